"""What `fishstan.mle` returns for the Kalman model."""

import dataclasses
import functools
import itertools
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fishstan.core.priors import Fixed
from fishstan.engine.settings import is_number, whole_number
from fishstan.engine.summary import Table
from fishstan.errors import OUTSIDE, ConvergenceWarning, DataError, unknown
from fishstan.kalman.assessment import KalmanAssessment
from fishstan.kalman.problem import SIGMA2, B, Problem, Q
from fishstan.kalman.solve import solve
from fishstan.kalman.tables import residual_table, understated_variances

if TYPE_CHECKING:
    from fishstan.kalman.plots import EstimatePlots

_METHODS = {"kalman": "maximum likelihood by Kalman filter", "least_squares": "least squares"}


def estimate(assessment: KalmanAssessment, **settings: Any) -> "KalmanEstimate":
    """Fit by maximum likelihood, and warn if the result cannot be relied on."""
    result = KalmanEstimate(assessment, **settings)
    if not result.ok:
        warnings.warn(f"{result.name}: {result.message}", ConvergenceWarning, stacklevel=2, skip_file_prefixes=OUTSIDE)
    return result


def _with_ratio(problem: Problem, ratio: Any) -> Problem:
    """The problem with only sigma2 / tau2 known."""
    if not (is_number(ratio) and ratio > 0):
        raise DataError(f"variance_ratio, which is sigma2 / tau2, must be a number above 0, not {ratio!r}.")
    known = problem.known.copy()
    known[SIGMA2] = known[Q + problem.series :] = np.nan
    return dataclasses.replace(problem, known=known, ratio=ratio)


class KalmanEstimate:
    """A fit by maximum likelihood or by least squares. It is `ok` if it `converged` and is not `singular`."""

    def __init__(
        self, assessment: KalmanAssessment, method: str = "kalman", variance_ratio: float | None = None
    ) -> None:
        if not isinstance(method, str) or method not in _METHODS:
            raise unknown("method", method, _METHODS)
        if method == "least_squares" and variance_ratio is not None:
            raise DataError("Least squares has no process error, so it takes no variance_ratio.")
        self._assessment, self.method, self.data = assessment, method, assessment.data
        self._problem = (
            assessment.problem if variance_ratio is None else _with_ratio(assessment.problem, variance_ratio)
        )
        self._solution = solve(self._problem, least_squares=method == "least_squares")
        found = self._solution.maximum
        self.loglik, self.converged, self.singular, self.ok = found.loglik, found.converged, found.singular, found.ok
        self.message = found.message
        if self._filtered and not self.ok and np.isnan(self._problem.known[[SIGMA2, -1]]).all() and not variance_ratio:
            self.message += " The two variances can seldom be told apart: give sigma2, tau2 or variance_ratio."

    @property
    def _filtered(self) -> bool:
        return self.method == "kalman"

    @property
    def name(self) -> str:
        simulated = " (simulated data)" if self.data.simulated and "simulated" not in self.data.name.lower() else ""
        return f"{self.data.name}{simulated}, {_METHODS[self.method]}"

    @property
    def notes(self) -> list[str]:
        """What a reader of the results should know."""
        notes, (_, _, _, cv) = [*self.data.notes, *self._assessment.notes], self._problem.logs
        if self._filtered:
            notes += understated_variances(self._problem, self.residuals())
        if self._problem.ratio:
            notes.append(f"sigma2 / tau2 is held at {self._problem.ratio:g}, in place of any stated variances.")
            if self._problem.series > 1:
                notes.append("One ratio gives every index the same tau2, which suits only indices in the same unit.")
        if unused := self._unused_priors():
            notes.append(f"This fit does not use the prior on {', '.join(unused)}.")
        if not self._filtered and self._problem.se.any():
            weighted = (
                "Each square is weighted by 1 / se^2."
                if np.any(cv != 1)
                else "Some observations have no se, so none is used."
            )
            notes = [note for note in notes if "added to tau2" not in note] + [weighted]
        return notes

    def _unused_priors(self) -> list[str]:
        return [name for name, prior in self._assessment.stated.items() if not isinstance(prior, Fixed)]

    @functools.cached_property
    def _rows(self) -> dict[str, np.ndarray]:
        """Each reported quantity, as weights on the vector of values."""
        model, p = self._assessment, self._problem.series
        unit = np.eye(len(model.names))
        rows = {"B0" if self._filtered else "B1": unit[B], "R": unit[1]} | dict(
            zip(model.each("lambda"), unit[Q:], strict=False)
        )
        if self._filtered:
            variances = {
                model.names[i]: unit[i] for i in (SIGMA2, *range(Q + p, len(unit))) if self._solution.estimated[i]
            }
            rows |= variances
        return rows

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the estimates, from the Hessian. NaN unless the fit is `ok`."""
        weights, names = np.array(list(self._rows.values())), list(self._rows)
        return pd.DataFrame(weights @ self._solution.covariance @ weights.T, names, names)

    @property
    def estimates(self) -> pd.DataFrame:
        """`estimate` and `se` by parameter. `lambda` is the catchability q; a value that was given has an se of 0."""
        values = [weights @ self._solution.values for weights in self._rows.values()]
        columns = {"estimate": values, "se": np.sqrt(np.diag(self.covariance))}
        return Table(columns, index=pd.Index(list(self._rows), name="parameter"))

    @property
    def sum_of_squares(self) -> float | None:
        """Eq. 6 at a least-squares fit, and None for the Kalman filter."""
        return None if self._filtered else float(self._problem.sum_of_squares(self._solution.values)[0])

    @functools.cached_property
    def _states(self) -> dict[str, np.ndarray]:
        return self._problem.states(self._solution.values, np.random.default_rng(0))

    def states(self) -> pd.DataFrame:
        """Biomass by year, `filtered` (given the index so far) and `smoothed` (given all of it), with their sds.

        The sds take the estimates as exact. Least squares has no process error, so the two agree and have sds of 0.
        """
        path = self._problem.path(self._solution.values)[0][:-1]
        names = ("filtered", "filtered_sd", "smoothed", "smoothed_sd")
        columns = [self._states[name][:, 0] for name in names] if self._filtered else [path, 0.0, path, 0.0]
        return Table(dict(zip(names, columns, strict=True)), index=pd.Index(self._assessment.years, name="year"))

    def draw_states(self, draws: int = 1000, *, seed: int | None = None) -> pd.DataFrame:
        """Biomass paths given the whole index and the estimates, a row a draw."""
        if not self._filtered:
            raise DataError("Least squares has no process error, and so one path only: see states().")
        draws = whole_number("draws", draws, 1)
        rng = np.random.default_rng(seed)
        paths = [self._problem.states(self._solution.values, rng)["sampled"][:, 0] for _ in range(draws)]
        return pd.DataFrame(paths, columns=pd.Index(self._assessment.years, name="year")).rename_axis("draw")

    def residuals(self) -> pd.DataFrame:
        """Each observation, its one-step-ahead prediction with an sd, and the standardised `residual`.

        For least squares the prediction is the fitted path, and the residual is that of the logs.
        """
        if self._filtered:
            return residual_table(self._assessment, self._states["error"][None], self._states["error_sd"][None])
        problem, values = self._problem, self._solution.values
        fitted = problem.path(values)[0][:-1, None] * values[Q : Q + problem.series]
        (year, series, _, cv), log_sd = problem.logs, np.full(fitted.shape, np.nan)
        log_sd[year, series] = cv * np.sqrt(problem.sum_of_squares(values)[0] / len(cv))
        table = residual_table(self._assessment, (problem.index - fitted)[None], (fitted * log_sd)[None])
        return table.assign(residual=np.log(table["observed"] / table["predicted"]) * table["predicted"] / table["sd"])

    def profile(self, **grids: Any) -> pd.DataFrame:
        """The log-likelihood at each combination of these values, maximised over the other parameters.

        Name any of B0 (B1 for least squares), R, q, sigma2, tau2 and variance_ratio. The default is the paper's
        Fig. 1, q against variance_ratio, or q alone for least squares.
        """
        grids = {name: _grid(name, values) for name, values in (grids or self._default_grids()).items()}
        names = self._assessment.names if self._filtered else ["B1", "R", "", *self._assessment.each("q")]
        valid = [name for name in names if name] + ["variance_ratio"] * self._filtered
        for name in grids.keys() - valid:
            raise unknown("parameter to profile", name, valid)
        tied = [{names[0], "R"}] * self._problem.virgin
        if self._problem.ratio or "variance_ratio" in grids:
            tied.append({"sigma2", *self._assessment.each("tau2")})
        for group in tied:
            if len(both := sorted(group & grids.keys())) > 1:
                raise DataError(f"{' and '.join(both)} are tied to each other here. Profile one of them.")
        rows = []
        for combination in itertools.product(*grids.values()):
            held = dict(zip(grids, combination, strict=True))
            rows.append(held | self._held(held, names))
        return Table(rows)

    def _default_grids(self) -> dict[str, np.ndarray]:
        values, p = self._solution.values, self._problem.series
        grids = {self._assessment.each("q")[0]: values[Q] * np.linspace(0.5, 1.5, 11)}
        if not self._filtered:
            return grids
        centre = np.log10(np.clip(values[SIGMA2] / values[Q + p] * values[Q] ** 2, 0.1, 10) / values[Q] ** 2)
        return grids | {"variance_ratio": 10.0 ** (np.round(centre) + np.arange(-2, 3))}

    def _held(self, held: dict[str, float], names: list[str]) -> dict[str, Any]:
        problem = _with_ratio(self._problem, held["variance_ratio"]) if "variance_ratio" in held else self._problem
        known = problem.known.copy()
        for name in held.keys() & set(names):
            if problem.virgin and names.index(name) < SIGMA2:
                known[:SIGMA2] = np.nan
            known[names.index(name)] = held[name]
        try:
            found = solve(
                dataclasses.replace(problem, known=known), least_squares=not self._filtered, searches=2
            ).maximum
        except DataError:  # no stock with these values can give the catches
            return {"loglik": -np.inf, "converged": False}
        return {"loglik": found.loglik, "converged": found.converged}

    @property
    def plot(self) -> "EstimatePlots":
        from fishstan.kalman.plots import EstimatePlots

        return EstimatePlots(self)

    def __repr__(self) -> str:
        measure = f"Log-likelihood {self.loglik:.3f}" if self._filtered else f"Sum of squares {self.sum_of_squares:.5g}"
        notes = [f"Note: {note}" for note in self.notes]
        return "\n".join([self.name, f"{measure}. {self.message}", *notes, "", repr(self.estimates)])


def _grid(name: str, values: Any) -> list[float]:
    grid = np.ravel(values).tolist()
    if not grid or not all(is_number(value) and value > 0 for value in grid):
        raise DataError(f"To profile {name}, give a list of numbers above 0, not {values!r}.")
    return grid
