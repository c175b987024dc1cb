"""Kimura, Balsiger and Ito's two estimators, on plain arrays: the Kalman likelihood, and least squares (eq. 6)."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from fishstan.inference.mle import Maximum, Objective, maximise
from fishstan.kernels.kalman_blocks import REALISE, TERMS, block_sizes
from fishstan.kernels.kalman_delay import DELAY_DIFFERENCE, biomass_path, recruits_per_biomass
from fishstan.kernels.kalman_smoother import summarise_states

B, R, SIGMA2, Q = range(4)
"""Places in the vector of values: starting biomass, R, sigma2, then q for each series, then tau2 for each."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Data and assumptions. `known` is a vector of values, NaN for each that is to be estimated.

    `index` and `se` (of its log; zero for none) have a row a catch in `table`, and a column a series. With `virgin`,
    R and the starting biomass are tied by eq. 4. With `ratio`, each tau2 is sigma2 / ratio.
    """

    table: np.ndarray
    index: np.ndarray
    se: np.ndarray
    known: np.ndarray
    virgin: bool = False
    ratio: float | None = None

    @property
    def series(self) -> int:
        return self.index.shape[1]

    @functools.cached_property
    def sampling_variance(self) -> np.ndarray:
        return np.nan_to_num(self.se * self.index) ** 2

    def layout(self, *, variances: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """(scale, A), such that values = scale exp(A x) for a free vector x."""
        tau2 = np.arange(Q + self.series, len(self.known))
        leader, factor, known = np.arange(len(self.known)), np.ones(len(self.known)), self.known.copy()
        if self.virgin:
            leader[R], factor[R] = B, recruits_per_biomass(*self.table[:3])
        if not variances:
            known[SIGMA2] = known[tau2] = 1.0
        elif self.ratio is not None:
            leader[tau2], factor[tau2] = SIGMA2, 1 / self.ratio
        for i in np.flatnonzero(~np.isnan(known)):
            known[leader[i]] = known[i] / factor[i]
        free = np.unique(leader[np.isnan(known[leader])])
        return factor * np.nan_to_num(known[leader], nan=1.0), (leader[:, None] == free).astype(float)

    def inputs(self, values: np.ndarray) -> np.ndarray:
        """The x of the delay-difference Block."""
        h = values[Q + self.series :] + self.sampling_variance
        return np.concatenate([self.index.ravel(), values[: Q + self.series], h.ravel()])

    def kalman(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """The log-likelihood, and its gradient in the values."""
        (n, p), x = self.index.shape, self.inputs(values)
        sizes, terms, x_bar = block_sizes(n, 2, p, TERMS), np.empty(n), np.zeros(len(x))
        DELAY_DIFFERENCE.forward(sizes, self.table, x, terms)
        DELAY_DIFFERENCE.backward(sizes, self.table, x, np.ones(n), x_bar)
        return terms.sum(), np.concatenate([x_bar[n * p : -n * p], x_bar[-n * p :].reshape(n, p).sum(axis=0)])

    def states(self, values: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        sizes = block_sizes(len(self.index), 2, self.series, REALISE)
        return summarise_states(DELAY_DIFFERENCE, sizes, self.table, self.inputs(values), rng)

    def path(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Biomass without process error from B_1 = B_0, and its derivatives in B_1 and R."""
        return biomass_path(self.table, values[B], values[B], self.table[3], np.full(len(self.index) + 1, values[R]))

    @functools.cached_property
    def _logs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """For each observation, its year and series, its log, and its CV: 1 for all, unless each has its own."""
        year, series = np.nonzero(~np.isnan(self.index))
        se = self.se[year, series]
        return year, series, np.log(self.index[year, series]), se if np.all(se > 0) else np.ones(len(se))

    def sum_of_squares(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """Eq. 6, sum (log y - log(q B))^2 / cv^2, and its gradient in the values."""
        (year, series, log_index, cv), (path, by) = self._logs, self.path(values)
        gradient, q = np.zeros(len(values)), values[Q : Q + self.series]
        if not np.all(path > 0):
            return math.inf, gradient
        error = (log_index - np.log(q[series] * path[year])) / cv
        gradient[:SIGMA2] = -2 * (error / cv / path[year]) @ by[year]
        gradient[Q : Q + self.series] = -2 * np.bincount(series, error / cv, self.series) / q
        return error @ error, gradient

    def least_squares(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """The lognormal log-likelihood that eq. 6 maximises, at the best error variance, and its gradient."""
        (_, _, log_index, cv), (total, gradient) = self._logs, self.sum_of_squares(values)
        n, total = len(cv), max(total, 1e-300)
        loglik = -n / 2 * (math.log(2 * math.pi * total / n) + 1) - log_index.sum() - np.log(cv).sum()
        return loglik, -n / (2 * total) * gradient


@dataclass(frozen=True, eq=False)
class Solution:
    """The values at the maximum, their covariance by the delta method, and which of them were estimated."""

    values: np.ndarray
    covariance: np.ndarray
    estimated: np.ndarray
    maximum: Maximum


def solve(problem: Problem, *, least_squares: bool = False, searches: int = 4) -> Solution:
    """Search from the best few of a ladder of stock sizes.

    With only the variance ratio known, the search includes sigma2. Its maximum is that of eq. 10, which has sigma2
    profiled out, and the standard errors of the other parameters are the same.
    """
    scale, A = problem.layout(variances=not least_squares)
    loglik = problem.least_squares if least_squares else problem.kalman

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        values = scale * np.exp(A @ x)
        value, gradient = loglik(values)
        return value, (gradient * values) @ A

    first = A.argmax(axis=0)
    starts = [np.log(guess[first] / scale[first]) for guess in _guesses(problem)]
    maximum = maximise(objective, _best(objective, starts, searches))
    values = scale * np.exp(A @ maximum.x)
    jacobian = values[:, None] * A
    return Solution(values, jacobian @ maximum.covariance @ jacobian.T, A.any(axis=1), maximum)


def _best(objective: Objective, starts: list[np.ndarray], count: int) -> list[np.ndarray]:
    return sorted(starts, key=lambda x: -objective(x)[0])[:count]


def _guesses(problem: Problem) -> list[np.ndarray]:
    """Stocks from barely larger than the largest catch to far larger, each near balance with the mean catch."""
    (M, rho, omega), catch, index = problem.table[:3], problem.table[4:], problem.index
    level, spread = np.nanmean(index, axis=0), np.nanvar(index, axis=0) + 1e-4 * np.nanmean(index, axis=0) ** 2
    known_q = problem.known[Q : Q + problem.series]
    sizes = [*(catch.max() or level[0]) * np.geomspace(1.3, 300, 14), *(level / known_q)[~np.isnan(known_q)]]
    guesses = []
    for size in sizes:
        recruits = size * recruits_per_biomass(M - math.log1p(-min(catch.mean() / size, 0.9)), rho, omega)
        unfished = recruits / recruits_per_biomass(M, rho, omega)
        for start in (size, unfished):
            guesses.append(np.concatenate([[start, recruits, (0.2 * recruits) ** 2], level / size, spread / 4]))
    return guesses


def first_year(problem: Problem) -> np.ndarray:
    """The weights that give B_1, the one-year projection of B_0, from the vector of values."""
    rho, omega, s0 = problem.table[1:4]
    weights = np.zeros(len(problem.known))
    weights[B], weights[R] = (1 + rho) * s0 - rho * s0**2, 1 - rho * omega * s0
    return weights
