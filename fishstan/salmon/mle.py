"""Maximum likelihood for each salmon cohort on its own (Newman 2000, section 3.4)."""

import html
import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from fishstan.engine.mle import Maximum, maximise
from fishstan.engine.summary import Table
from fishstan.errors import Caution, ConvergenceWarning, DataError
from fishstan.salmon.assessment import SalmonAssessment
from fishstan.salmon.fit import abundance_table

_FLAT = 0.04  # less curvature than this leaves a parameter unknown to a factor of e^5, even with the others known


@dataclass(frozen=True, eq=False, repr=False)
class CohortEstimates:
    """`estimates` has a row for each cohort and parameter: `estimate`, `se`, and a 95% interval that is symmetric in
    the logarithm. `cohorts` has each one's `loglik` and whether its search `converged`."""

    estimates: pd.DataFrame
    cohorts: pd.DataFrame
    notes: tuple[str, ...]
    _assessment: SalmonAssessment = field(repr=False)
    _rows: np.ndarray = field(repr=False)

    @property
    def loglik(self) -> float:
        return float(self.cohorts["loglik"].sum())

    @property
    def converged(self) -> bool:
        return bool(self.cohorts["converged"].all())

    def abundance(self) -> pd.DataFrame:
        """Smoothed abundance, as for a fit, but with the estimates taken as the truth."""
        return abundance_table(self._assessment, np.tile(self._rows, (500, 1, 1)), np.random.default_rng(0))

    def _heading(self) -> list[str]:
        data, likelihood = self._assessment.data, self._assessment.options["likelihood"]
        title = (
            f"{data.name}{' (simulated data)' * data.simulated}: maximum likelihood ({likelihood}), cohort by cohort"
        )
        return [title, *(f"Note: {note}" for note in self.notes)]

    def __repr__(self) -> str:
        return "\n".join([*self._heading(), repr(self.estimates)])

    def _repr_html_(self) -> str:
        return "".join(f"<p>{html.escape(line)}</p>" for line in self._heading()) + self.estimates._repr_html_()


class _Search:
    """One cohort's likelihood in z, the log of each parameter's distance from its lower bound."""

    def __init__(self, assessment: SalmonAssessment, cohort: int) -> None:
        self.model, self.cohort = assessment.cohort_model, cohort
        self.names = assessment.hierarchy.parameters + ["dispersion"] * assessment.overdispersed
        self.places = [self.model.names.index(name) for name in self.names]
        self.floor = (np.array(self.names) == "dispersion").astype(float)
        dispersion = 2.0 if assessment.overdispersed else assessment.priors["dispersion"].parameters[0]
        self.rough = self.model.rows(assessment.rough | {"dispersion": dispersion})[cohort]

    def row(self, z: np.ndarray) -> np.ndarray:
        row = self.rough.copy()
        row[self.places] = self.floor + np.exp(z)
        return row

    def climb(self, starts: list[np.ndarray], moving: np.ndarray) -> Maximum:
        """The maximum over the parameters that are `moving`, the others staying as in the first start."""

        def objective(part: np.ndarray) -> tuple[float, np.ndarray]:
            z = starts[0].copy()
            z[moving] = part
            value, gradient = self.model.loglik(self.row(z), self.cohort)
            return value, (gradient[self.places] * np.exp(z))[moving]

        return maximise(objective, [start[moving] for start in starts])

    def run(self) -> tuple[np.ndarray, np.ndarray, Maximum]:
        """z, which of its entries the data determine, and the maximum over those."""
        first = np.log(self.rough[self.places] - self.floor)
        shifts = [{}, {"move2": -3.0, "move1": 0.3}, {"move2": 1.5, "move1": -0.3, "initial": 0.4}]
        starts = [first + [shift.get(name, 0.0) for name in self.names] for shift in shifts]
        moving = np.ones(len(first), bool)
        best = self.climb(starts, moving)
        z, flat = best.x.copy(), np.abs(np.diag(best.hessian)) < _FLAT
        if flat.any() and not flat.all():
            moving, best = ~flat, self.climb([z], ~flat)
            z[moving] = best.x
        return z, moving, best


def fit_cohorts(assessment: SalmonAssessment) -> CohortEstimates:
    tables, searches, rows, notes = {}, {}, [], [*assessment.data.notes, *assessment.likelihood_notes()]
    constants = assessment.cohort_model.constant(assessment.cohort_model.counts, special.gammaln)
    for k, cohort in enumerate(assessment.data.releases.index):
        search = _Search(assessment, k)
        z, moving, best = search.run()
        se = np.full(len(z), np.nan)
        se[moving] = best.se
        with np.errstate(over="ignore"):
            low, high = (search.floor + np.exp(z + side * special.ndtri(0.975) * se) for side in (-1, 1))
        columns = {"estimate": search.floor + np.exp(z), "se": np.exp(z) * se, "2.5%": low, "97.5%": high}
        tables[cohort] = pd.DataFrame(columns, search.names)
        searches[cohort] = {"loglik": best.loglik + constants[k], "converged": best.ok}
        rows.append(search.row(z))
        if not best.ok:
            notes.append(Caution(f"Cohort {cohort}: {best.message}"))
        elif not moving.all():
            notes.append(
                f"Cohort {cohort}: the likelihood is flat in {', '.join(np.array(search.names)[~moving])}, which is at "
                "a limit or beyond what the data can tell. It has no standard error, and the others take it as known."
            )
    estimates = Table(pd.concat(tables, names=["cohort", "parameter"]))
    cohorts = Table(pd.DataFrame.from_dict(searches, orient="index").rename_axis("cohort"))
    return CohortEstimates(estimates, cohorts, tuple(notes), assessment, np.array(rows))


def estimate(assessment: SalmonAssessment) -> CohortEstimates:
    """Each cohort's estimates. Hyperparameters play no part, and the `fixed` option holds a parameter still."""
    if unused := sorted(assessment.stated.keys() - {"dispersion"}):
        raise DataError(f"Maximum likelihood fits each cohort alone, so it has no use for a prior on {unused[0]}.")
    result = fit_cohorts(assessment)
    if not result.converged:
        lines = [note for note in result.notes if isinstance(note, Caution)]
        warnings.warn("\n".join(lines), ConvergenceWarning, stacklevel=4)
    return result
