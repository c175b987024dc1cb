"""Kimura, Balsiger and Ito's two estimators, on plain arrays: the Kalman likelihood, and least squares (eq. 6)."""

import math
from dataclasses import dataclass

import numpy as np

from fishstan.engine.mle import Maximum, Objective, maximise
from fishstan.kalman.delay import recruits_per_biomass
from fishstan.kalman.problem import B, Problem, Q, R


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
