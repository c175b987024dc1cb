"""How biomass changes from year to year. Each law is written once, for the density, the simulator and projections.

Everything is a share of K: P = B/K and c = C/K. `xp` is NumPy or `pytensor.tensor`, and `p` holds the parameters.
`P` and `c` are lists: last year's values first, then the year before's, as far back as `lags`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Values = Mapping[str, Any]
TINY = 1e-12


def _nonzero(xp: Any, x: Any) -> Any:
    """Stands in for a zero at which a formula has a limit, which it then gives to twelve figures."""
    return xp.where(abs(x) < TINY, TINY, x)


@dataclass(frozen=True)
class Production:
    """Surplus production: P' = P + g(P) - c, with g(P) = r/(m-1) P (1 - P^(m-1)).

    Schaefer's curve is m = 2, and Fox's the limit m = 1. With `shape` None, m is a parameter.
    """

    shape: float | None = 2.0
    lags = 1

    @property
    def names(self) -> tuple[str, ...]:
        return ("r", "m") if self.shape is None else ("r",)

    def growth(self, xp: Any, p: Values, P: Any) -> Any:
        if self.shape == 2:
            return p["r"] * P * (1 - P)
        if self.shape == 1:
            return -p["r"] * P * xp.log(P)
        bend = _nonzero(xp, p["m"] - 1)
        return -p["r"] / bend * P * xp.expm1(bend * xp.log(P))

    def expected(self, xp: Any, p: Values, P: Sequence[Any], c: Sequence[Any]) -> Any:
        return P[0] + self.growth(xp, p, P[0]) - c[0]

    def available(self, p: Values, P: Any) -> Any:
        """The catch that would leave nothing."""
        return np.maximum(P + self.growth(np, p, P), 0.0)

    def optimum(self, xp: Any, p: Values) -> tuple[Any, Any]:
        """(Bmsy/K, Fmsy) = (m^(-1/(m-1)), r/m)."""
        xp, m = (xp, p["m"]) if self.shape is None else (np, self.shape)
        bend = _nonzero(xp, m - 1)
        return xp.exp(-xp.log1p(bend) / bend), p["r"] / m

    def yield_curve(self, p: Values, points: int) -> tuple[np.ndarray, np.ndarray]:
        """Equilibrium biomass, rising, and the yield there."""
        P = np.linspace(TINY, 1.0, points) * np.ones_like(p["r"])
        return P, self.growth(np, p, P)


@dataclass(frozen=True)
class DelayDifference:
    """The Deriso-Schnute equation, with a pulse of fishing at the start of the year (Meyer and Millar 1999, eq. 6):

        P_t+1 = (1 + rho) s_t P_t - rho s_t s_t-1 P_t-1 + r_t+1 - rho omega s_t r_t,    s_t = exp(-M) (P_t - c_t) / P_t

    Recruitment r_t is r, or with a `curve`, r f(S) at the spawners S = P - c of `lag` years before.
    """

    curve: bool = False
    lag: int = 1

    @property
    def lags(self) -> int:
        return self.lag + 1 if self.curve else 2

    @property
    def names(self) -> tuple[str, ...]:
        return ("r", "M", "rho", "omega", *(("h", "gamma") if self.curve else ()))

    def expected(self, xp: Any, p: Values, P: Sequence[Any], c: Sequence[Any]) -> Any:
        rho, omega, natural = p["rho"], p["omega"], xp.exp(-p["M"])
        left, left_before = P[0] - c[0], P[1] - c[1]
        s = natural * left / P[0]
        recruits = recruits_before = p["r"]
        if self.curve:
            recruits, recruits_before = (
                p["r"] * self.recruitment(xp, p, P[i] - c[i]) for i in (self.lag - 1, self.lag)
            )
        return (1 + rho) * natural * left - s * (rho * natural * left_before + rho * omega * recruits_before) + recruits

    @staticmethod
    def _bend(xp: Any, p: Values) -> tuple[Any, Any]:
        gamma = _nonzero(xp, p["gamma"])
        return xp.expm1(gamma * xp.log(5 * p["h"])) / 0.8, gamma

    def recruitment(self, xp: Any, p: Values, spawners: Any) -> Any:
        """Schnute's curve (Meyer and Millar's eq. 10), scaled so that f(1) = 1 and f(0.2) = h, the steepness:

            f(S) = S (1 + a (1 - S))^(1/gamma),    a = ((5h)^gamma - 1) / 0.8

        Beverton and Holt's is gamma = -1, Ricker's the limit gamma = 0, and Schaefer's gamma = 1.
        """
        (a, gamma), S = self._bend(xp, p), xp.maximum(spawners, 0.0)
        return S * xp.exp(xp.log1p(xp.maximum(a * (1 - S), TINY - 1)) / gamma)

    @staticmethod
    def per_recruit(xp: Any, p: Values, harvest_rate: Any) -> Any:
        """Equilibrium biomass for each unit of recruitment."""
        s = xp.exp(-p["M"]) * (1 - harvest_rate)
        return (1 - p["rho"] * p["omega"] * s) / ((1 - s) * (1 - p["rho"] * s))

    def equilibrium(self, p: Values, harvest_rate: Any) -> Any:
        P = p["r"] * self.per_recruit(np, p, harvest_rate)
        if not self.curve:
            return P
        (a, gamma), escaping = self._bend(np, p), np.maximum(1 - harvest_rate, TINY)
        return np.maximum(1 - np.expm1(-gamma * np.log(P * escaping)) / a, 0.0) / escaping

    def available(self, p: Values, P: Any) -> Any:
        return P

    def optimum(self, xp: Any, p: Values) -> tuple[Any, Any]:
        """(Bmsy/K, Fmsy), by search, so for NumPy only. Fmsy is 1 where yield rises until every fish is caught."""
        low, high = np.zeros_like(p["r"]), np.ones_like(p["r"])
        for _ in range(10):
            rates = low + (high - low) * np.linspace(0, 1, 9)
            best = np.argmax(rates * self.equilibrium(p, rates), axis=-1, keepdims=True)
            low, rate, high = (np.take_along_axis(rates, np.clip(best + i, 0, 8), axis=-1) for i in (-1, 0, 1))
        return self.equilibrium(p, rate), rate

    def yield_curve(self, p: Values, points: int) -> tuple[np.ndarray, np.ndarray]:
        rates = np.linspace(1.0, 0.0, points) ** 2
        P = self.equilibrium(p, rates)
        return P, rates * P


Dynamics = Production | DelayDifference
