"""The futures of a projection in continuous time, a management year at a time."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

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
    """Within a management year F is steady, but for its season."""

    def __init__(
        self, assessment: ContinuousAssessment, sample: Posterior, period: Period, years: int, covariates: Any
    ) -> None:
        self._sample, self._steps, self.K, self.interim = sample, period.grid.per_year, sample.p["K"], ()
        self._forward, assumed = Forward.to(assessment, sample.p, period.node + years * self._steps, covariates)
        self._first, short = sample.at_management(self._forward, period)
        self.years = period.start + np.arange(years + 1)
        self.notes: Sequence[str] = [period.note(), *assumed, *short]
        self._last_catch = np.full(len(self.K), assessment.data.catch.dropna().iloc[-1])
        self._status_quo = sample.p["F"][:, period.grid.last]

    def reference(self, name: str) -> np.ndarray:
        return self._sample.p[name]

    @np.errstate(divide="ignore")
    def run(self, rule: Rule) -> Paths:
        now, K, last = self._first, self.K[:, 0], self._last_catch
        P, taken, short, F = [np.exp(now.log_P)], list[Any](), list[Any](), list[Any]()
        for year in self.years[:-1].astype(int).tolist():
            known = P[-1][:, 0] * K, K.copy(), last.copy(), self._status_quo.copy()
            asked = rule(State(year, *known, lambda name: self.reference(name)[:, 0].copy()))
            noise = self._sample.noise(now.node, self._steps)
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
