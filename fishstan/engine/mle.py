"""Maximum likelihood for any function with an exact gradient: the maximum, its Hessian, and whether to trust them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from fishstan.errors import DataError

type Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""x -> (log-likelihood, its gradient). Impossible values of x give minus infinity."""

_STEP = 1e-5
_GAIN_LEFT = 1e-6  # log-likelihood that one more Newton step may promise
_FLAT = 1e-4  # a curvature below this is a standard error above 100, on a log scale


@dataclass(frozen=True, eq=False)
class Maximum:
    """Where a search ended. `covariance` is the inverse of minus the Hessian, and NaN unless the fit is `ok`."""

    x: np.ndarray
    loglik: float
    gradient: np.ndarray
    hessian: np.ndarray
    covariance: np.ndarray
    converged: bool
    singular: bool

    @property
    def ok(self) -> bool:
        return self.converged and not self.singular

    @property
    def se(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    @property
    def message(self) -> str:
        if not self.converged:
            return (
                "The search did not converge: the likelihood was still rising where it stopped, perhaps at the edge "
                "of what is possible. These are not maximum-likelihood estimates, and have no standard errors."
            )
        if self.singular:
            return (
                "The Hessian is singular: the likelihood is flat in some direction, so the data do not determine "
                "these estimates, and they have no standard errors. Fix a parameter, or use priors."
            )
        return "Converged."


def hessian(objective: Objective, x: np.ndarray, longest: float = _STEP) -> np.ndarray:
    """Central differences of the exact gradient; NaN if a neighbouring point is impossible."""
    rows = np.empty((len(x), len(x)))
    for i, direction in enumerate(np.eye(len(x))):
        step = longest
        for _ in range(4):  # a very sharp peak needs a shorter step
            (above, rising), (below, falling) = objective(x + step * direction), objective(x - step * direction)
            rows[i] = (rising - falling) / (2 * step) if np.isfinite(above) and np.isfinite(below) else np.nan
            if not abs(rows[i, i]) * step**2 > 1e-4:
                break
            step = 1e-3 / np.sqrt(abs(rows[i, i]))
    return (rows + rows.T) / 2


def maximise(objective: Objective, starts: Iterable[np.ndarray], *, iterations: int = 200) -> Maximum:
    """The highest point that a trust-region Newton search reaches from any of `starts`.

    x must be unbounded, and on a scale where 1 is a large change, such as logs and logits.
    """
    points = [np.array(start, float) for start in starts]
    ends = [_climb(objective, x, iterations) if len(x) else x for x in points if np.isfinite(objective(x)[0])]
    if not ends:
        raise DataError("The likelihood is zero at every starting point, so the search cannot begin.")
    return examine(objective, max(ends, key=lambda x: objective(x)[0]))


def examine(objective: Objective, x: np.ndarray, step: float = _STEP) -> Maximum:
    """Judge a point by its own gradient and Hessian, whatever the optimiser made of it."""
    (loglik, gradient), curvature = objective(x), hessian(objective, x, step)
    covariance, converged, singular = np.full_like(curvature, np.nan), False, True
    if not len(x):  # nothing was left to estimate
        return Maximum(x, float(loglik), gradient, curvature, covariance, converged=True, singular=False)
    if np.isfinite(loglik) and np.isfinite(curvature).all():
        values, vectors = np.linalg.eigh(-curvature)
        floor = max(_FLAT, 1e-11 * values[-1])
        gain = np.sum((vectors.T @ gradient) ** 2 / np.maximum(values, floor)) / 2
        converged, singular = bool(gain < _GAIN_LEFT and values[0] > -floor), bool(values[0] < floor)
        if converged and not singular:
            covariance = (vectors / values) @ vectors.T
    return Maximum(x, float(loglik), gradient, curvature, covariance, converged, singular)


def _climb(objective: Objective, start: np.ndarray, iterations: int) -> np.ndarray:
    def descent(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = objective(x)
        return (-value, -gradient) if np.isfinite(value) and np.isfinite(gradient).all() else (np.inf, np.zeros(len(x)))

    def curvature(x: np.ndarray) -> np.ndarray:
        matrix = -hessian(objective, x)
        return matrix if np.isfinite(matrix).all() and matrix.any() else np.eye(len(x))

    options = {"gtol": 1e-6, "maxiter": iterations, "initial_trust_radius": 0.25, "max_trust_radius": 2.0}
    with np.errstate(all="ignore"):
        return optimize.minimize(descent, start, jac=True, hess=curvature, method="trust-exact", options=options).x
