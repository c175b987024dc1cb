"""`fit.plot` for the salmon model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishstan.core.plots.methods import Plots
from fishstan.core.plots.style import GREY, finished
from fishstan.errors import DataError, unknown
from fishstan.salmon import figures as salmon
from fishstan.salmon.plans import PlanEvaluation

_MOST_COHORTS = 6


def _chosen(what: str, given: Any, valid: Sequence[Any], default: Sequence[Any]) -> list[Any]:
    chosen = list(default) if given is None else list(given) if pd.api.types.is_list_like(given) else [given]
    for label in chosen or [given]:
        if label not in valid:
            raise unknown(what, label, valid)
    return chosen


class SalmonPlots(Plots):
    """`cohort` is one cohort or a list of them. Maps show the last six unless told otherwise."""

    def _default_names(self) -> list[str]:
        """The hyperparameters, or if they are all fixed, the last cohort's parameters."""
        posterior, last = self._fit._posterior, self._fit.data.releases.index[-1]
        if np.ptp(posterior["omega"].to_numpy(), axis=(0, 1)).any():
            return [name for name in ("omega", "scale", "effect") if name in posterior]
        return [f"theta[{last}, {name}]" for name in self._fit._assessment.hierarchy.parameters]

    def _cohorts(self, cohort: Any) -> list[Any]:
        cohorts = list(self._fit.data.releases.index)
        return _chosen("cohort", cohort, cohorts, cohorts[-_MOST_COHORTS:])

    def _done(self, drawn: Any) -> Any:
        """The usual mark would be lost in a dark corner of a map, so it goes above the first panel."""
        if self._fit.data.simulated:
            np.ravel(drawn)[0].set_title("simulated data", loc="right", fontsize="small", style="italic", color=GREY)
        return finished(drawn, False)

    def abundance(self, cohort: Any = None, *, ax: Any = None) -> Any:
        """Smoothed abundance by area and week."""
        means = self._fit.abundance()["mean"]
        maps = {each: means.xs(each) for each in self._cohorts(cohort)}
        return self._done(salmon.abundance(maps, self._fit.data.home, ax))

    def recoveries(self, cohort: Any = None, *, ax: Any = None) -> Any:
        """Observed and expected recoveries by area and week, and their residuals."""
        table = self._fit.residuals()
        tables = {each: table.xs(each) for each in self._cohorts(cohort)}
        return self._done(salmon.recoveries(tables, self._fit.data.home, ax))

    def movement(self, cohort: Any = None, *, weeks: Any = None, ax: Any = None) -> Any:
        """The movement matrices of one cohort, or the mean of all, in six weeks across the season or in `weeks`."""
        table, last = self._fit.movement(cohort), self._fit.data.weeks
        chosen = _chosen("week", weeks, range(1, last + 1), np.linspace(1, last, 6).round().astype(int).tolist())
        return self._done(salmon.movement({week: table.xs(week) for week in chosen}, self._fit.data.home, ax))

    def cohorts(self, *, ax: Any = None) -> Any:
        """Each cohort's posteriors, under the distribution of a new cohort (compare the paper's Fig. 2)."""
        theta, new = self._fit._draws["theta"], self._fit._new_cohorts()
        units = {"survival": "survival (%)", "mortality": "mortality (0.001 a week)"}
        labels = [units.get(name, name) for name in self._fit._assessment.hierarchy.parameters]
        posteriors = {
            name: pd.DataFrame(theta[..., p], columns=self._fit.data.releases.index) for p, name in enumerate(labels)
        }
        return self._done(salmon.cohorts(posteriors, dict(zip(labels, new.T, strict=True)), ax))

    def plans(self, evaluation: PlanEvaluation | None = None, *, ax: Any = None) -> Any:
        """Escapement and loss under each plan of `fit.evaluate_plans(...)`; the paper's plans by default (Fig. 3)."""
        evaluation = self._fit.evaluate_plans() if evaluation is None else evaluation
        if not isinstance(evaluation, PlanEvaluation):
            raise DataError("Give plot.plans what fit.evaluate_plans(...) returned.")
        return self._done(salmon.plans(evaluation.outcomes, evaluation.target, ax))
