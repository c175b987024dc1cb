"""`fishstan.mle` for any state-space model: which priors count, the search, and the result."""

import html
import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr
from scipy import special

from fishstan.core.assessment import Assessment
from fishstan.core.catalog import located
from fishstan.core.noted import Noted
from fishstan.core.priors import Fixed
from fishstan.core.random_effects import plain_vectors, random_effects, starting
from fishstan.engine.bridges import unbridged
from fishstan.engine.density import Density
from fishstan.engine.laplace import Laplace, laplace, without_states
from fishstan.engine.settings import whole_number
from fishstan.engine.starts import starting_points
from fishstan.engine.summary import columns
from fishstan.engine.tape.opaque import term_nodes
from fishstan.engine.tape.program import SumProgram
from fishstan.engine.tape.stable import stable
from fishstan.errors import OUTSIDE, ConvergenceWarning, DataError, unknown

NUDGE = 1e-4
"""The share of an sd over which the delta method takes its slopes."""
_STARTS = 3
_IN_LOGS = ("log", "softlog", "loginterval")


class Estimate:
    """The result of `fishstan.mle` for a state-space model. `ok` is false if it has not converged, or the data do not
    determine it: `message` says which, and there are then no standard errors.

    `loglik` is the log of the likelihood with the `states` integrated out, times the `penalties`.
    """

    def __init__(
        self, assessment: Assessment, found: Laplace, values: xr.Dataset, states: list[str], penalties: list[str]
    ) -> None:
        self._assessment, self._values, self._of_states = assessment, values, len(found.of_states)
        self.states, self.penalties, self.data = states, penalties, assessment.data
        self.loglik, self.converged, self.ok = found.maximum.loglik, found.maximum.converged, found.maximum.ok
        self.message = found.maximum.message

    @property
    def name(self) -> str:
        data = self._assessment.about.name
        return (
            f"{data}, by " * bool(data) + self._assessment.name + " (simulated data)" * self._assessment.about.simulated
        )

    @property
    def notes(self) -> list[str]:
        each = self._assessment
        return [*[self.message] * (not self.ok), *each.about.notes, *each.notes, *self._for_advice()]

    def _for_advice(self) -> list[str]:
        record = self._assessment.record
        return [*record.caveats, *record.cautions]

    @property
    def estimates(self) -> pd.DataFrame:
        return self.summary()

    def summary(self, names: str | Sequence[str] | None = None) -> pd.DataFrame:
        """The main variables or `names`, such as "B", with standard errors and 95% limits by the delta method.

        The limits of a positive quantity are found on its log, whose standard error is `se_log`.
        """
        each, values = self._assessment, self._values
        chosen = each.headline(values) if names is None else [names] if isinstance(names, str) else list(names)
        for name in set(chosen) - set(values):
            raise unknown("variable", name, map(str, values))
        return self._tabled(values[chosen])

    def _tabled(self, values: xr.Dataset) -> Noted:
        labels, rows = columns(values)
        positive = np.concatenate(
            [np.full(x[0, 0].size, self._assessment.positive(str(name))) for name, x in values.items()]
        )
        centre, z = rows[:, 0, 0], special.ndtri([[0.025], [0.975]])
        se = np.linalg.norm(rows[:, 0] - rows[:, 0, :1], axis=1) / (NUDGE if self.ok else np.nan)
        with np.errstate(all="ignore"):
            se_log = np.where(positive & (centre > 0), se / centre, np.nan)
            low, high = np.where(np.isnan(se_log), centre + z * se, centre * np.exp(z * se_log))
        table = {"estimate": centre, "se": se, "se_log": se_log, "2.5%": low, "97.5%": high}
        return Noted(table, pd.Index(labels, name="quantity")).noting([self.message] * (not self.ok))

    def _lines(self) -> list[str]:
        return [
            f"{self.name}: maximum likelihood, with {', '.join(self.states) or 'no states'} integrated out",
            f"Log-likelihood {self.loglik:.3f}. {'Converged' if self.ok else 'NOT CONVERGED, or not determined'}.",
            *(f"Note: {note}" for note in self.notes),
            f"Priors that count as penalties: {'; '.join(self.penalties) or 'none'}.",
        ]

    def __repr__(self) -> str:
        return "\n".join([*self._lines(), "", repr(self.summary().noting([]))])

    def _repr_html_(self) -> str:
        return "".join(f"<p>{html.escape(x)}</p>" for x in self._lines()) + self.summary().noting([])._repr_html_()


def _states(assessment: Assessment, given: Any) -> list[str]:
    if given is None:
        return random_effects(assessment)
    free = [rv.name for rv in assessment.model.free_RVs]
    names = [given] if isinstance(given, str) else list(given)
    if strangers := [name for name in names if name not in free]:
        raise unknown("free variable", strangers[0], free)
    return names


def _terms(assessment: Assessment, density: Density, states: list[str], all_priors: bool) -> tuple[dict[str, Any], Any]:
    """(The terms of the objective, the priors among them in words.) A penalty on a positive parameter is the density of
    its log, so that a lognormal prior pulls toward its median."""
    model, record, terms, said = assessment.model, assessment.record, dict(density.formulas), {}
    single, penalties = dict(record.parts.get("single", {}).values()), {}
    named_starts = record.variables.keys() & starting(assessment)
    for rv in (rv for rv in model.free_RVs if rv.name not in states or rv.name in named_starts):
        priors: list[Any] = record.variables.get(rv.name) or [single.get(rv.name)]
        counts = np.array([all_priors or any(each is x for x in record.stated.values()) for each in priors])
        if not counts.all() or rv.name not in states:
            del terms[rv.name]
            if counts.any():
                (term,) = model.logp([rv], jacobian=False, sum=False)
                if getattr(model.rvs_to_transforms[rv], "name", None) in _IN_LOGS:
                    term += pt.log(*model.replace_rvs_by_values([rv]))
                penalties[rv.name] = term if counts.all() else term[np.flatnonzero(counts)]
    for name, potential in record.derived.items():
        if name in record.defaulted and not all_priors:
            del terms[potential]
    for name, prior in record.priors.items():
        if (all_priors or name not in record.defaulted) and not isinstance(prior, Fixed):
            said[name] = prior.statement
    words = [f"{name} ~ {prior}" for name, prior in (said | (record.plain if all_priors else {})).items()]
    return terms | dict(zip(penalties, stable(list(penalties.values()), model.check_bounds), strict=True)), words


def estimate(
    assessment: Assessment, integrate: Any = None, all_priors: bool | None = None, seed: int | None = None
) -> Any:
    """`all_priors` makes penalties of the default and plain priors too, and not only of those that were stated.

    `seed` chooses the points from which the search starts.
    """
    rng = np.random.default_rng(0 if seed is None else whole_number("seed", seed, 0))
    if not isinstance(all_priors, bool | None):
        raise DataError(f"all_priors must be True or False, not {all_priors!r:.40}.")
    all_priors = assessment.record.parts.get("all_priors", False) if all_priors is None else all_priors
    with unbridged(assessment.model):
        density = Density(assessment.model)
        names = _states(assessment, integrate)
        terms, penalties = _terms(assessment, density, names, all_priors)
        logp = SumProgram(density.lowering.graph, term_nodes(density.lowering, terms))

        def starts() -> Iterator[np.ndarray]:
            for _ in range(_STARTS):
                yield starting_points(density, 1, rng, assessment.start)[0]

        places = sorted(itertools.chain(*map(density.places, names)))
        found = laplace(logp, places, starts()) if places else without_states(logp, starts())
        changes = np.vstack([0 * found.point, found.of_states, found.of_parameters])
        values = assessment.reported(density.dataset((found.point + NUDGE * changes)[None]))
    if integrate is None and (vectors := plain_vectors(assessment, names)):
        assessment.notes.append(
            f"Each element of {', '.join(vectors)} is estimated as a parameter. If they are random effects, "
            f"give integrate={[*names, *vectors]}."
        )
    result = located(assessment.estimate)(assessment, found, values, names, penalties)
    if not result.ok:
        warnings.warn(f"{result.name}: {result.message}", ConvergenceWarning, stacklevel=2, skip_file_prefixes=OUTSIDE)
    return result
