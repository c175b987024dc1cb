"""Kimura, Balsiger and Ito's model on plain arrays: its Kalman likelihood, its states, and least squares."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fishstan.engine.kalman.blocks import REALISE, SIMULATE, TERMS, block_sizes
from fishstan.engine.kalman.smoother import summarise_states
from fishstan.kalman.delay import DELAY_DIFFERENCE, biomass_path, coefficients, recruits_per_biomass, survivals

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

    def replicate(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A draw of the index, with the same gaps."""
        x, index = self.inputs(values), np.empty(self.index.size)
        x[: index.size] = np.where(np.isnan(x[: index.size]), np.nan, rng.standard_normal(index.size))
        DELAY_DIFFERENCE.forward(block_sizes(len(self.index), 2, self.series, SIMULATE), self.table, x, index)
        return index.reshape(self.index.shape)

    def path(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Biomass without process error from B_1 = B_0, and its derivatives in B_1 and R."""
        return biomass_path(self.table, values[B], values[B], self.table[3], np.full(len(self.index) + 1, values[R]))

    @functools.cached_property
    def logs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """For each observation, its year and series, its log, and its CV: 1 for all, unless each has its own."""
        year, series = np.nonzero(~np.isnan(self.index))
        se = self.se[year, series]
        return year, series, np.log(self.index[year, series]), se if np.all(se > 0) else np.ones(len(se))

    def sum_of_squares(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """Eq. 6, sum (log y - log(q B))^2 / cv^2, and its gradient in the values."""
        (year, series, log_index, cv), (path, by) = self.logs, self.path(values)
        gradient, q = np.zeros(len(values)), values[Q : Q + self.series]
        if not np.all(path > 0):
            return math.inf, gradient
        error = (log_index - np.log(q[series] * path[year])) / cv
        gradient[:SIGMA2] = -2 * (error / cv / path[year]) @ by[year]
        gradient[Q : Q + self.series] = -2 * np.bincount(series, error / cv, self.series) / q
        return error @ error, gradient

    def least_squares(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """The lognormal log-likelihood that eq. 6 maximises, at the best error variance, and its gradient."""
        (_, _, log_index, cv), (total, gradient) = self.logs, self.sum_of_squares(values)
        n, total = len(cv), max(total, 1e-300)
        loglik = -n / 2 * (math.log(2 * math.pi * total / n) + 1) - log_index.sum() - np.log(cv).sum()
        return loglik, -n / (2 * total) * gradient


@dataclass(frozen=True)
class FilterProcess:
    """The filter's state equation, with as much of a `Process` as a projection uses."""

    M: float
    rho: float
    omega: float
    lags, covariates, walks = 2, (), ()

    def advance(self, p: Any, P: np.ndarray, catch: np.ndarray, wanted: Any, noise: Any, year: int) -> tuple[Any, Any]:
        """One year: (next year's B/K, the catch taken). No more is taken than there is, and B stays at 0 or above."""
        before, now = (np.maximum(P[:, [i]], 0.0) * p["K"] for i in (-2, -1))
        taken = np.minimum(wanted, now)
        s_before, s = (
            survivals(c.flatten(), b.flatten(), self.M)[:, None] for c, b in ((catch[:, -1], before), (taken, now))
        )
        first, second, third = coefficients.py_func(self.rho, self.omega, s, s_before)
        recruits = p["R"] * (1 + third) + np.sqrt(p["sigma2"] * (1 + third**2)) * noise
        return np.maximum(first * now + second * before + recruits, 0.0) / p["K"], taken
