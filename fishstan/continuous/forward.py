"""Running a stock forward in continuous time, with the model's own diffusions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fishstan.biomass.calendar import Calendar, checked_names
from fishstan.continuous.assessment import ContinuousAssessment
from fishstan.continuous.path import covariate_at
from fishstan.core.tracing import Values
from fishstan.errors import DataError

HIGHEST_F = 5.0
"""A catch that needs more than this is one that the stock cannot give."""


@dataclass(frozen=True, eq=False)
class Now:
    """A stock at a node, with a row a draw. `f` is the log of F, with its season averaged out."""

    node: int
    log_P: np.ndarray
    f: np.ndarray
    walk: np.ndarray


class Forward:
    """`p` is what `ContinuousAssessment.drawn` gives. Noise is standard normal, by (step, diffusion, draw, 1)."""

    def __init__(self, assessment: ContinuousAssessment, p: Values, covariates: Mapping[str, np.ndarray]) -> None:
        self.grid, self.diffusions, self.p = assessment.grid, assessment.dynamics.diffusions, p
        self._season, self._covariates = assessment.season(p, np.arange(self.grid.per_year)), covariates

    @classmethod
    def to(cls, assessment: ContinuousAssessment, p: Values, end: int, covariates: Any) -> tuple["Forward", list[str]]:
        """(One that knows its covariates up to node `end`, a note of what they are.)"""
        dynamics, times = assessment.dynamics, assessment.grid.time(np.arange(end + 1))
        given, last = (
            checked_names({} if covariates is None else covariates, dynamics.covariates),
            dynamics.calendar.last,
        )
        year = max(int(times[-2]), last)
        calendar = dynamics.calendar.assuming(given, year - last)
        known = {name: covariate_at(calendar, name, times, year) for name in dynamics.covariates}
        notes = [f"After {last}, {x} is {'as given' if x in given else 'as in the data'}." for x in known]
        notes += calendar.far_from_history(dynamics.covariates, year - last)
        return cls(assessment, p, known), notes

    @classmethod
    def over_the_data(
        cls, assessment: ContinuousAssessment, p: Values, calendar: Calendar | None = None, end: int | None = None
    ) -> "Forward":
        """With the covariates that the fit had; or those of another `calendar`, up to node `end`."""
        times, calendar = (
            assessment.grid.time(np.arange((end or assessment.grid.count) + 1)),
            calendar or assessment.dynamics.calendar,
        )
        return cls(
            assessment, p, {x: covariate_at(calendar, x, times, calendar.last) for x in assessment.dynamics.covariates}
        )

    def fitted(self, node: int) -> Now:
        p = self.p
        walk = p["walk"][:, [node]] if "walk" in p else 0 * p["K"]
        return Now(node, np.log(p["B"][:, [node]] / p["K"]), np.log(p["F"][:, [node]]), walk)

    def logs(self, now: Now) -> tuple[np.ndarray, np.ndarray]:
        """(log B, log F with its season)"""
        return now.log_P + np.log(self.p["K"]), now.f + self._season[..., [now.node % self.grid.per_year]]

    def step_catch(self, now: Now) -> np.ndarray:
        """The catch during the step that begins now."""
        return self.grid.step * np.exp(sum(self.logs(now)))

    def step(self, now: Now, noise: np.ndarray, steady_F: bool = False) -> Now:
        p, each, given = self.p, self.diffusions, {name: x[now.node] for name, x in self._covariates.items()}
        given |= {"F": np.exp(self.logs(now)[1]), "time": self.grid.time(now.node), "walk": now.walk}
        f = now.f if steady_F else each["log_F"].following(p, now.f, {}, noise[1])
        walk = each["later_walk"].following(p, now.walk, {}, noise[2]) if "later_walk" in each else now.walk
        return Now(now.node + 1, each["log_P"].following(p, now.log_P, given, noise[0]), f, walk)

    @np.errstate(all="ignore")
    def run(self, now: Now, noise: np.ndarray, steady_F: bool = False) -> tuple[Now, np.ndarray]:
        """(The stock after these steps, the catch during them.) Unless F is steady, its random walk goes on."""
        catch = 0 * now.log_P
        for each in noise:
            catch, now = catch + self.step_catch(now), self.step(now, each, steady_F)
        if np.isnan(now.log_P).any() or (now.log_P > 50).any():
            raise DataError(f"In some draws the dynamics run away by {self.grid.time(now.node):.7g}. Lower step.")
        return now, catch

    @np.errstate(all="ignore")
    def take(self, now: Now, noise: np.ndarray, wanted: np.ndarray) -> tuple[Now, np.ndarray]:
        """As `run`, at the steady F that takes this catch in each draw, found by the secant method."""
        some, most = wanted > 0, np.log(HIGHEST_F)
        f = np.minimum(np.log(wanted / (len(noise) * self.grid.step)) - self.logs(now)[0], most)
        slope, before = np.ones_like(f), None
        for _ in range(20):
            after, catch = self.run(replace(now, f=f), noise, steady_F=True)
            gap = np.where(some, np.log(catch / wanted), 0.0)
            if not ((abs(gap) > 1e-7) & ((f < most) | (gap > 0))).any():
                break
            if before is not None:
                slope = np.nan_to_num((gap - before[1]) / (f - before[0]), nan=1.0).clip(0.02, 1)
            before, f = (f, gap), np.minimum(f - gap / slope, most)
        return after, catch
