"""Status and advice from a fit in continuous time. F is an instantaneous rate."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishstan.biomass.advice import rules, status
from fishstan.biomass.advice.draws import far_above, level
from fishstan.biomass.advice.futures import PURPOSE
from fishstan.biomass.advice.ices import IcesAdvice, IcesRule
from fishstan.biomass.advice.methods import WORTH_A_WARNING, Projection
from fishstan.biomass.advice.model_error import ModelError, with_model_error
from fishstan.biomass.calendar import checked_names, finite
from fishstan.continuous.assessment import ContinuousAssessment
from fishstan.continuous.futures import Futures, constant
from fishstan.continuous.ices import advise, projected
from fishstan.continuous.path import REFERENCES
from fishstan.continuous.period import Period
from fishstan.continuous.samples import Posterior
from fishstan.core.amounts import probability
from fishstan.core.fit import Fit
from fishstan.core.noted import Noted, warn_each
from fishstan.core.tracing import Values
from fishstan.engine.settings import whole_number
from fishstan.engine.summary import describe, spread
from fishstan.errors import DataError, unknown

PATHS = 8000
"""About how many futures an option has. They add at most 0.006 to the standard error of a probability."""


def node_at(assessment: ContinuousAssessment, time: float | None) -> int:
    grid = assessment.grid
    node = grid.last if time is None else int(grid.node(finite("time", time)))
    if not 0 <= node <= grid.last:
        raise DataError(f"time must be from {grid.first:.7g} to {grid.time(grid.last):.9g}, not {time!r}.")
    return node


def other_points(
    assessment: ContinuousAssessment, p: Values, kind: str | None, time: float | None, covariates: Any
) -> tuple[xr.Dataset, list[str]]:
    """(Reference points by draw, what they are for.)"""
    if kind not in (None, *REFERENCES):
        raise unknown("kind of reference point", kind, REFERENCES)
    given = checked_names({} if covariates is None else covariates, assessment.dynamics.covariates)
    given = {name: finite(name, value) for name, value in given.items()}
    points, said = assessment.reference_points(p, kind, node_at(assessment, time), given)
    asked = [f"{name} = {value:.7g}" for name, value in (given | ({} if time is None else {"time": time})).items()]
    notes = [said, *[f"These are for {', '.join(asked)}, in place of any that another note gives."] * bool(asked)]
    return xr.Dataset({name: (("chain", "draw"), x.T) for name, x in points.items()}), notes


class ContinuousAdvice(Fit):
    """Methods of `ContinuousFit`. A management year begins in the `month` of a `year`: by default, in the first January
    that is not before the end of the data. `interim` is the whole catch from the last one recorded until then. Without
    it, F goes on meanwhile as a random walk."""

    _assessment: ContinuousAssessment

    @functools.cached_property
    def _p(self) -> dict[str, np.ndarray]:
        return self._assessment.drawn(self._posterior)

    @functools.cached_property
    def _kind_of_reference(self) -> str:
        return self._assessment.reference_points(self._p)[1]

    @property
    def _unit(self) -> str:
        return self._assessment.units()["B"]

    @property
    def _times(self) -> pd.Index:
        return pd.Index(self._assessment.grid.times[: self._assessment.grid.last + 1], name="time")

    def _assumed(self) -> list[str]:
        return []

    def biomass(self, *, relative: bool = False) -> pd.DataFrame:
        """Biomass at each step, or B/K if `relative`: its median, and 50% and 95% intervals."""
        times = pd.Index(self._assessment.grid.times, name="time")
        return spread(self._p["B"] / (self._p["K"] if relative else 1), times)

    def fishing(self, *, seasonal: bool = False) -> pd.DataFrame:
        """Instantaneous F at each step. Any season is averaged out, unless it is asked for."""
        nodes = np.arange(len(self._times))
        F = self._p["F"][:, nodes] * np.exp(seasonal * self._assessment.season(self._p, nodes))
        return Noted(spread(F, self._times)).noting(["F is an instantaneous rate, per year."])

    def _status_in(self, time: float | None) -> tuple[float, np.ndarray, np.ndarray]:
        node, p = node_at(self._assessment, time), self._p
        return self._times[node], p["B"][:, node] / p["Bmsy"][:, 0], p["F"][:, node] / p["Fmsy"][:, 0]

    def _model_error(self) -> ModelError:
        return ModelError.of("continuous")

    def status(self, *, model_error: bool = False) -> pd.DataFrame:
        """At each step until the data end, the median and the 50% and 95% intervals of `B_Bmsy` and `F_Fmsy`.

        model_error: widen the intervals by the error that such models show against full assessments.
        """
        p, steps = self._p, len(self._times)
        B = p["B"][:, :steps] / p["Bmsy"]
        F = p["F"][:, :steps] / p["Fmsy"]
        B, F, said = with_model_error(model_error, self._model_error(), B, F)
        table = pd.concat({"B_Bmsy": spread(B, self._times), "F_Fmsy": spread(F, self._times)}, axis="columns")
        return Noted(table).noting([*said, *self._advice_notes()])

    def kobe(self, time: float | None = None, *, model_error: bool = False) -> pd.DataFrame:
        """The `probability` of each quadrant of the Kobe plot, at `time` or where the data end.

        model_error: allow for the error that such models show against full assessments.
        """
        time, B, F = self._status_in(time)
        B, F, said = with_model_error(model_error, self._model_error(), B, F)
        return status.quadrants(B, F).noting([f"This is the status at {time:.9g}.", *said, *self._advice_notes()])

    def reference_points(
        self, kind: str | None = None, *, time: float | None = None, covariates: Mapping[str, float] | None = None
    ) -> pd.DataFrame:
        """MSY, Bmsy, Fmsy, and against them the status where the data end.

        kind: "deterministic" or "stochastic", in place of the fit's. The second is refused where its formulae fail.
        time, covariates: where productivity changes, those for which they are wanted.
        """
        points, notes = other_points(self._assessment, self._p, kind, time, covariates)
        others = [note for note in self._advice_notes() if note != self._kind_of_reference]
        return Noted(describe(points)).noting([*notes, *others])

    def _sample(self, seed: int | None) -> Posterior:
        count, seed = len(self._p["K"]), self.seed if seed is None else whole_number("seed", seed, 0)
        size = count * round(PATHS / count) if count < PATHS else PATHS
        rows = (2 * np.arange(size) + 1) * count // (2 * size)
        return Posterior({name: x[rows] if x.ndim else x for name, x in self._p.items()}, [seed, PURPOSE])

    def ices_advice(
        self,
        *,
        year: int | None = None,
        month: int = 1,
        interim: Any = None,
        covariates: Any = None,
        seed: int | None = None,
        **rule: float,
    ) -> IcesAdvice:
        """The catch advised by the ICES rule for one management year.

        rule: the `trigger`, `limit`, `percentile`, `biomass_percentile` and `F_percentile` of a yearly fit's advice.
        """
        period = Period.of(self._assessment.grid, year, month, interim)
        return advise(self._assessment, self._sample(seed), period, covariates, rule, self._advice_notes())

    def project(
        self,
        catch: Any = None,
        years: int | None = None,
        *,
        F: Any = None,
        F_Fmsy: Any = None,
        catch_by_year: Any = None,
        rule: Any = None,
        year: int | None = None,
        month: int = 1,
        interim: Any = None,
        covariates: Any = None,
        seed: int | None = None,
        **ices: float,
    ) -> Projection:
        """Run the stock forward under each option, as a yearly fit's `project` does. `F` is instantaneous.

        A management year goes by the calendar year in which it begins. A rule's first `last_catch` is that of
        the twelve months before management begins, with whatever part of the interim falls in them.
        """
        period, constants = (
            Period.of(self._assessment.grid, year, month, interim),
            {"catch": catch, "F": F, "F_Fmsy": F_Fmsy},
        )
        years, labels, chosen, derived = rules.planned(
            constants, catch_by_year, int(period.start), years, rule, ices, constant
        )
        futures = Futures(self._assessment, self._sample(seed), period, years, covariates)
        chosen = [projected(each, futures) if isinstance(each, IcesRule) else each for each in chosen]
        projection = Projection(futures, labels, chosen, [*self._advice_notes(), *futures.notes])
        projection._source = self
        projection._excess = far_above(projection._largest_catches(derived), self.data.catch)
        projection.notes += projection._excess
        warn_each(projection._shortfall_notes(WORTH_A_WARNING))
        return projection

    def max_catch(
        self,
        risk: float = 0.05,
        *,
        threshold: float = 0.3,
        years: int = 5,
        relative_to: str = "K",
        when: str = "end",
        year: int | None = None,
        month: int = 1,
        interim: Any = None,
        covariates: Any = None,
        seed: int | None = None,
    ) -> float:
        """The largest constant catch that keeps within `risk` the probability of falling below `threshold`."""
        risk, threshold = probability("risk", risk), level("threshold", threshold, relative_to)
        period, years = (
            Period.of(self._assessment.grid, year, month, interim),
            whole_number("years", years, 1, rules.MOST_YEARS),
        )
        self._advice_notes()
        futures = Futures(self._assessment, self._sample(seed), period, years, covariates)
        catch = futures.max_catch(risk, threshold, relative_to, when)
        warn_each([*self._cautions(), *far_above({"the advice": catch}, self.data.catch)])
        return catch
