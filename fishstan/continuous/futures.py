"""The futures of a projection in continuous time, a management year at a time."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishstan.biomass.advice.futures import Outlook, Paths, Rule, State
from fishstan.continuous.assessment import ContinuousAssessment
from fishstan.continuous.forward import Forward
from fishstan.continuous.period import Period
from fishstan.continuous.samples import Posterior


@dataclasses.dataclass(frozen=True, eq=False)
class Level:
    """What a rule returns to ask for an instantaneous F, and not for a catch."""

    F: Any


def constant(kind: str, value: float | str) -> Rule:
    if kind == "catch":
        return lambda stock: value
    if isinstance(value, str):
        return lambda stock: Level(stock.status_quo_F)
    return lambda stock: Level(value * stock.Fmsy if kind == "F_Fmsy" else value)


class Futures(Outlook):
    """Within a management year F is steady, but for its season. `first` is the stock when management begins."""

    def __init__(
        self, assessment: ContinuousAssessment, sample: Posterior, period: Period, years: int, covariates: Any
    ) -> None:
        self.sample = sample
        self.period = period
        self.K = sample.p["K"]
        self.interim = ()
        self._steps = period.grid.per_year
        self._forward, assumed = Forward.to(assessment, sample.p, period.node + years * self._steps, covariates)
        self.first, short = sample.at_management(self._forward, period)
        self.years = period.start + np.arange(years + 1)
        self.notes: Sequence[str] = [period.note(), *assumed, *short]
        self._last_catch = self._catch_of_the_year_before(assessment.data.records)
        self._status_quo = sample.p["F"][:, period.grid.last]

    def _modelled_catches(self) -> np.ndarray:
        """By future and node, the catch in each step until management begins: as fitted, and then as simulated."""
        forward, period = self._forward, self.period
        catches = [forward.step_catch(forward.fitted(node)) for node in range(period.grid.last)]
        now = forward.fitted(period.grid.last)
        for noise in self.sample.noise(now.node, period.waiting):
            in_the_interim = period.interim is not None and now.node >= period.caught
            if in_the_interim:
                now = dataclasses.replace(now, f=self.first.f)
            now, catch = forward.run(now, noise[None], steady_F=in_the_interim)
            catches.append(catch)
        return np.hstack(catches)

    def _catch_of_the_year_before(self, records: pd.DataFrame) -> np.ndarray:
        """In each future, that of the twelve months before management begins: as recorded, and else as modelled."""
        period = self.period
        records = records[records["kind"] == "catch"]
        begins, duration, value = (records[name].to_numpy() for name in ("time", "duration", "value"))
        edges = period.start - 1 + np.arange(self._steps + 1)[:, None] / self._steps
        shared = (np.minimum(edges[1:], begins + duration) - np.maximum(edges[:-1], begins)).clip(0)  # by step, record
        recorded = (shared / duration * value).sum()
        unrecorded = (1 - shared.sum(axis=1) * self._steps).clip(0)

        modelled = self._modelled_catches()
        if period.interim is not None:
            unrecorded[np.arange(period.node - self._steps, period.node) >= period.caught] = 1
            taken = modelled[:, period.caught :].sum(axis=1, keepdims=True)
            too_much = taken > period.interim  # as when the fit has taken more already: the stated catch stands
            modelled[:, period.caught :] *= np.divide(period.interim, taken, out=np.ones_like(taken), where=too_much)
        return recorded + modelled[:, -self._steps :] @ unrecorded

    def reference(self, name: str) -> np.ndarray:
        return self.sample.p[name]

    @np.errstate(divide="ignore")
    def run(self, rule: Rule) -> Paths:
        now, K, last = self.first, self.K[:, 0], self._last_catch
        P, taken, short, F = [np.exp(now.log_P)], list[Any](), list[Any](), list[Any]()
        for year in self.years[:-1].astype(int).tolist():
            known = P[-1][:, 0] * K, K.copy(), last.copy(), self._status_quo.copy()
            asked = rule(State(year, *known, lambda name: self.reference(name)[:, 0].copy()))
            noise = self.sample.noise(now.node, self._steps)
            if isinstance(asked, Level):
                level = dataclasses.replace(now, f=np.log(asked.F + 0 * K)[:, None])
                (now, catch), wanted = self._forward.run(level, noise, steady_F=True), np.zeros(1)
            else:
                now, catch = self._forward.take(now, noise, wanted := self._checked(asked, year)[:, None])
            last = catch[:, 0]
            for values, new in ((P, np.exp(now.log_P)), (taken, catch), (F, np.exp(now.f))):
                values.append(new)
            short.append(catch < 0.9999 * wanted)
        return Paths(*map(np.hstack, (P, taken, short, F)))
