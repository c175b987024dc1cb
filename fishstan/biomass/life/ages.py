"""What a stock with ages can sustain. Arrays have a row a draw, and ages run from 0 along the last axis."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from fishstan.engine.search import boundary, summit

_F = np.geomspace(1e-4, 20, 60)


class Ages:
    """`p` holds columns of Linf, k, t0, b, L50, Lc, M and h. There is no plus group."""

    def __init__(self, p: Mapping[str, np.ndarray], max_age: int, ricker: bool) -> None:
        self.ages, self.M, self.h, self.ricker = np.arange(max_age + 1), p["M"], p["h"], ricker
        length = p["Linf"] * np.maximum(-np.expm1(-p["k"] * (self.ages - p["t0"])), 0.0)
        mature, self.selected = (special.expit((length - p[half]) / (0.1 * p[half])) for half in ("L50", "Lc"))
        self.weight = (length / p["Linf"]) ** p["b"]
        self.eggs = self.weight * mature
        self.unfished = (np.exp(-self.M * self.ages) * self.eggs).sum(axis=1, keepdims=True)
        self.by_age = np.exp(-self.M * self.ages) * self.eggs / self.unfished
        self.compensation = (5 * self.h) ** 1.25 if ricker else 4 * self.h / (1 - self.h)

    def generation_time(self) -> np.ndarray:
        return self.by_age @ self.ages

    @np.errstate(over="ignore")
    def growth_rate(self) -> np.ndarray:
        """The instantaneous rate that solves Euler and Lotka's equation for a scarce stock. It is NaN where the eggs
        of age 0 alone replace it, so that there is none."""

        def growing(rate: np.ndarray) -> np.ndarray:
            return self.compensation * (self.by_age * np.exp(-rate * self.ages)).sum(axis=1, keepdims=True) > 1

        rate = boundary(growing, np.zeros_like(self.M), np.full_like(self.M, 30.0))[:, 0]
        return np.where(rate < 29, rate, np.nan)

    def equilibrium(self, F: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """(Yield, exploitable biomass), for each recruit to the unfished stock."""
        Z = self.M + self.selected * F
        alive = np.exp(Z - Z.cumsum(axis=1))
        share = (alive * self.eggs).sum(axis=1, keepdims=True) / self.unfished
        if self.ricker:
            recruits = (1 + np.log(share) / np.log(self.compensation)) / share
        else:
            recruits = (4 * self.h * share - (1 - self.h)) / ((5 * self.h - 1) * share)
        exploitable = np.maximum(recruits, 0) * alive * self.weight * self.selected
        caught = exploitable * F * -np.expm1(-Z) / Z
        return caught.sum(axis=1, keepdims=True), exploitable.sum(axis=1, keepdims=True)

    def at_msy(self) -> tuple[np.ndarray, np.ndarray]:
        """(Yield over exploitable biomass, that biomass over its unfished value). NaN, if the yield has no peak."""
        yields = np.hstack([self.equilibrium(F)[0] for F in _F])
        best = yields.argmax(axis=1, keepdims=True)
        low, F, high = (_F[(best + step).clip(0, len(_F) - 1)] for step in (-1, 0, 1))
        F = summit(lambda F: self.equilibrium(F)[0], F, yields.max(axis=1, keepdims=True), low, high, 30)[0]
        most, biomass = self.equilibrium(np.where((best > 0) & (best < len(_F) - 1), F, np.nan))
        return (most / biomass)[:, 0], (biomass / self.equilibrium(0.0)[1])[:, 0]


def shape_for(peak: np.ndarray) -> np.ndarray:
    """The m for which m^(-1/(m-1)) is this Bmsy/K."""

    def lower(log_m: np.ndarray) -> np.ndarray:
        return -1 / special.exprel(log_m) < np.log(peak)

    return np.where(np.isnan(peak), np.nan, np.exp(boundary(lower, np.full_like(peak, -9), np.full_like(peak, 9))))
