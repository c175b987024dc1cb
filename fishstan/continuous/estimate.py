"""The result of `fishstan.mle` in continuous time."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fishstan.biomass.advice.ices import IcesAdvice
from fishstan.continuous.advice import other_points
from fishstan.continuous.assessment import ContinuousAssessment
from fishstan.continuous.ices import advise
from fishstan.continuous.period import Period
from fishstan.continuous.samples import Linear
from fishstan.core.estimate import Estimate
from fishstan.errors import DataError


class ContinuousEstimate(Estimate):
    """An `Estimate` with reference points and advice. Their keywords are those of a fit's."""

    _assessment: ContinuousAssessment

    @functools.cached_property
    def _p(self) -> dict[str, np.ndarray]:
        return self._assessment.drawn(self._values)

    def _for_advice(self) -> list[str]:
        return [*super()._for_advice(), self._assessment.reference_points(self._p)[1]]

    def reference_points(
        self, kind: str | None = None, *, time: float | None = None, covariates: Mapping[str, float] | None = None
    ) -> pd.DataFrame:
        """MSY, Bmsy, Fmsy, and against them the status where the data end."""
        points, notes = other_points(self._assessment, self._p, kind, time, covariates)
        return self._tabled(points).noting([*[self.message] * (not self.ok), *notes, *super()._for_advice()])

    def ices_advice(
        self, *, year: int | None = None, month: int = 1, interim: Any = None, covariates: Any = None, **rule: float
    ) -> IcesAdvice:
        """The catch advised by the ICES rule for one management year, by the delta method."""
        if not self.ok:
            raise DataError(f"There is no advice without standard errors. {self.message}")
        each, grid = self._assessment, self._assessment.grid
        period, catches = Period.of(grid, year, month, interim), each.observed_kinds["catch"]
        sd = float(np.median(catches.law(self._p).sd.reshape(-1, len(catches.records))[0]))
        sample = Linear(self._p, self._of_states, grid.last, period.waiting + grid.per_year, sd)
        return advise(each, sample, period, covariates, rule, self._for_advice())
