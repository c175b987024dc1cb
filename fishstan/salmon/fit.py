"""A fit of the salmon model."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fishstan.core.fit import Fit
from fishstan.engine.settings import is_number, whole_number
from fishstan.engine.summary import Table
from fishstan.errors import DataError, unknown
from fishstan.salmon import checks
from fishstan.salmon.assessment import SalmonAssessment
from fishstan.salmon.plans import Loss, PlanEvaluation, newman_loss, newman_plans, simulate_plans

if TYPE_CHECKING:
    from fishstan.salmon.plots import SalmonPlots

_ABUNDANCE, _PLANS, _NEW_COHORTS = range(1, 4)
_DRAWS = 500
_MISFIT, _TOO_SPREAD = 0.002, 0.01  # p-values that earn a caution; shrinkage blunts the second check


def interval_columns(draws: np.ndarray) -> dict[str, np.ndarray]:
    """The mean, sd and 95% interval of draws along the first axis, each flattened."""
    low, median, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    columns = {"mean": draws.mean(axis=0), "sd": draws.std(axis=0), "2.5%": low, "median": median, "97.5%": high}
    return {name: values.ravel() for name, values in columns.items()}


def abundance_table(assessment: SalmonAssessment, rows: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """Smoothed abundance, from rows of parameters [draw, cohort, parameter]."""
    model = assessment.cohort_model
    parts = [pd.DataFrame(interval_columns(model.abundance(rng, rows[:, k], k))) for k in range(rows.shape[1])]
    return Table(pd.concat(parts).set_axis(assessment.data.recoveries.to_series().index))


class SalmonFit(Fit):
    """What `fishstan.fit` returns for the salmon model. Tables by cell are indexed by cohort, week and area."""

    _assessment: SalmonAssessment

    @functools.cached_property
    def _draws(self) -> dict[str, np.ndarray]:
        return self._assessment.pooled(self._posterior)

    def _some_rows(self) -> np.ndarray:
        rows = self._draws["rows"]
        return rows[np.linspace(0, len(rows) - 1, _DRAWS).astype(int)]

    def _replicated(self) -> tuple[np.ndarray, np.ndarray]:
        """Replicate and expected recoveries, each [draw, cohort, week, area]."""
        replicates, model = self.idata["posterior_predictive"]["recoveries"], self._assessment.cohort_model
        rows = self._assessment.pooled(self._posterior.sel(draw=replicates["draw"].to_numpy()))["rows"]
        expected = np.stack([model.expected(rows[:, k], k).astype("float32") for k in range(rows.shape[1])], axis=1)
        return replicates.to_numpy().reshape(expected.shape), expected

    def abundance(self) -> pd.DataFrame:
        """Tagged fish in each area as each week's fishing starts, given all the recoveries: a row a cell."""
        return self._abundance.copy()

    @functools.cached_property
    def _abundance(self) -> pd.DataFrame:
        return abundance_table(self._assessment, self._some_rows(), self._rng(_ABUNDANCE))

    def residuals(self) -> pd.DataFrame:
        """Observed and expected recoveries, the 95% predictive interval, and a standardized `residual`.

        That is the gap between the square roots of observed and expected, which is NaN in a cell with no fishing.
        """
        replicates, expected = self._replicated()
        observed, mean = self.data.recoveries.to_series(), expected.mean(axis=0, dtype=float)
        low, high = np.quantile(replicates, [0.025, 0.975], axis=0).astype(float)
        dispersion = self._draws["rows"][..., self._assessment.cohort_model.names.index("dispersion")].mean(axis=0)
        counts, due = (values / dispersion[:, None, None] for values in (self.data.recoveries.to_numpy(), mean))
        residual = np.where(mean > 0, np.sqrt(counts) + np.sqrt(counts + 1) - np.sqrt(4 * due + 1), np.nan)
        columns = {"expected": mean, "2.5%": low, "97.5%": high, "residual": residual}
        return Table({"observed": observed} | {name: values.ravel() for name, values in columns.items()})

    def movement(self, cohort: Any = None) -> pd.DataFrame:
        """Each week's mean movement matrix, of one cohort or of all: a row for each week and area `to`, and a column,
        which sums to 1 within a week, for each area `from`."""
        cohorts, rows = list(self.data.releases.index), self._some_rows()
        if cohort is not None and cohort not in cohorts:
            raise unknown("cohort", cohort, cohorts)
        chosen = range(len(cohorts)) if cohort is None else [cohorts.index(cohort)]
        model, areas = self._assessment.cohort_model, self.data.areas.index
        moves = np.mean([model.course(rows[::5, k], k, moves=True)[1].mean(axis=0) for k in chosen], axis=0)
        index = pd.MultiIndex.from_product([range(1, model.weeks + 1), areas], names=["week", "to"])
        return pd.DataFrame(moves.swapaxes(1, 2).reshape(len(index), -1), index, areas.rename("from"))

    def ppc(self) -> pd.DataFrame:
        """Posterior predictive p-values. One near 0 says that the recoveries fit worse than the model's own would,
        or, for a `spread`, that cohorts differ more than that parameter's hyperdistribution allows."""
        return checks.check_table(self._p_values)

    @functools.cached_property
    def _p_values(self) -> dict[str, float]:
        step = max(len(self._draws["theta"]) // 2000, 1)
        theta, eta, scale = (self._draws[name][::step] for name in ("theta", "eta", "scale"))
        cells = checks.recovery_checks(self.data.recoveries.to_numpy(), *self._replicated())
        return cells | checks.spread_checks(self._assessment.hierarchy, theta, eta, scale)

    def _cautions(self) -> list[str]:
        found, hierarchy = super()._cautions(), self._assessment.hierarchy
        if failed := [name for name in ("chi_square", "by_week", "by_area") if self._p_values[name] < _MISFIT]:
            remedy = "" if self._assessment.overdispersed else " Try dispersion=LogUniform(lower=1, upper=100)."
            found.append(
                f"The recoveries stray further from the model than it allows ({', '.join(failed)} in ppc()), "
                f"so its intervals are too narrow. Look at plot.recoveries().{remedy}"
            )
        for name in hierarchy.parameters:
            if self._p_values[f"spread[{name}]"] < _TOO_SPREAD:
                found.append(
                    f"Cohorts differ in {name} more than its hyperdistribution allows, so plans will look too certain. "
                    f"Give scale[{name}] another value, or a prior."
                )
        if "survival" in hierarchy.parameters:
            highest = self._posterior["theta"].sel(parameter="survival").quantile(0.975, ["chain", "draw"]).to_series()
            if highest.max() > 0.97 * hierarchy.max_survival and hierarchy.max_survival < 100:
                found.append(
                    f"Survival of cohort {highest.idxmax()} presses on its limit, {hierarchy.max_survival:g}%. "
                    "Raise max_survival."
                )
        return found

    def _hyperparameters(self, rng: np.random.Generator, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """Draws of eta = (log omega, effects), and of the scales."""
        chosen = rng.integers(len(self._draws["eta"]), size=draws)
        return self._draws["eta"][chosen], self._draws["scale"][chosen]

    def _new_theta(self, rng: np.random.Generator, draws: int, covariates: Mapping[str, float] | None) -> np.ndarray:
        hierarchy = self._assessment.hierarchy
        needed, given = sorted({name for _, name in hierarchy.effects}), covariates or {}
        if not isinstance(given, Mapping) or set(given) != set(needed) or not all(map(is_number, given.values())):
            wanted = f"a number for each of {', '.join(needed)}" if needed else "nothing, as this fit has none"
            raise DataError(f"`covariates` must give the new cohort {wanted}. It is {covariates!r}.")
        eta, scale = self._hyperparameters(rng, draws)
        return hierarchy.draw(rng, hierarchy.shapes(eta, pd.DataFrame(dict(given), index=[0]))[:, 0], scale)

    def newman_plans(self) -> dict[str, pd.DataFrame]:
        """The paper's three plans as tidy tables of effort, which `evaluate_plans` tries unless given others."""
        return newman_plans(self.data)

    def evaluate_plans(
        self,
        plans: Mapping[str, Any] | None = None,
        *,
        releases: float = 70_000,
        release_cv: float = 0.005,
        target: float = 2_000,
        loss: Loss | None = None,
        covariates: Mapping[str, float] | None = None,
        draws: int = 4_000,
        seed: int | None = None,
    ) -> PlanEvaluation:
        """Simulate a new cohort under each plan, with the uncertainty in omega. The defaults are the paper's.

        A plan is effort: a frame with a row a week and a column an area, or a tidy table (a frame or a file) of
        `week`, `area`, `effort` and, where fleets share an area, `fleet`. `loss` takes the outcomes, a frame with a
        row a draw, and returns a number for each. `covariates` are the new cohort's, if the fit has any.
        """
        limits = {"releases": (releases, 1, 1e12), "release_cv": (release_cv, 0, 0.25), "target": (target, 1, 1e12)}
        for name, (value, least, most) in limits.items():
            if not (is_number(value) and least <= value <= most):
                raise DataError(f"`{name}` must be a number from {least:g} to {most:g}, not {value!r}.")
        if loss is not None and not callable(loss):
            raise DataError(f"`loss` must be a function of the outcomes, not {loss!r}.")
        draws = whole_number("draws", draws, 2, 1_000_000)
        rng = self._rng(_PLANS, None if seed is None else whole_number("seed", seed, 0))
        rows = self._assessment.rows(self._new_theta(rng, draws, covariates), 1.0)
        released = np.maximum(np.rint(rng.normal(releases, release_cv * releases, draws)), 1)
        chosen = self.newman_plans() if plans is None else plans
        scored = loss or (lambda outcomes: newman_loss(outcomes["escapement"], target))
        notes = [
            f"{self.name}{' (simulated data)' * (self.data.simulated and 'simulated' not in self.name.lower())}: "
            f"{draws:,} new cohorts of {releases:,.0f} tagged fish, with a target escapement of {target:,.0f}.",
            *([] if self.convergence().ok else ["The fit has NOT CONVERGED."]),
            *self._cautions(),
        ]
        return PlanEvaluation(simulate_plans(self.data, chosen, rows, released, scored, rng), target, tuple(notes))

    def _new_cohorts(self) -> np.ndarray:
        """Draws from the hyperdistributions, at the mean of any covariates."""
        hierarchy = self._assessment.hierarchy
        typical = {name: float(hierarchy.covariates[name].mean()) for _, name in hierarchy.effects}
        return self._new_theta(self._rng(_NEW_COHORTS), 200_000, typical)

    @property
    def plot(self) -> "SalmonPlots":
        """Plots: abundance, recoveries, movement, cohorts, plans and traces."""
        from fishstan.salmon.plots import SalmonPlots

        return SalmonPlots(self)
