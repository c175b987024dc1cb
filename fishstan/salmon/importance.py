"""Hyperparameters by maximum likelihood, from draws of the cohorts' parameters (Newman 2000, section 4).

Each hyperdistribution has one free shape w, and a log-density w s(theta) - A(w) + terms free of w. Draws made under
shapes psi give the likelihood of any others by importance sampling (his equation 4.6):

    l(w) = sum over cohorts of log mean over draws of h(theta | w) / h(theta | psi)

The paper averages the product over cohorts. Given psi the cohorts are independent, so the product of their averages
has the same limit, and less Monte Carlo error. With one draw a cohort, l is the ordinary likelihood of those values.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special


@dataclass(frozen=True)
class ImportanceLikelihood:
    """`statistic` is s as [draw, cohort, parameter], and `normaliser` gives A and its derivative.

    The log shapes [cohort, parameter] are `design @ eta`, and `psi` is the eta under which the draws were made.
    """

    statistic: np.ndarray
    design: np.ndarray
    normaliser: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    psi: np.ndarray

    def _weights(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cohort's term of l, and its draws' weights [draw, cohort], which sum to 1."""
        shapes, under = np.exp(self.design @ eta), np.exp(self.design @ self.psi)
        log_ratio = np.einsum("dkp,kp->dk", self.statistic, shapes - under)
        total = special.logsumexp(log_ratio, axis=0)
        constant = (self.normaliser(shapes)[0] - self.normaliser(under)[0]).sum(axis=1)
        return total - np.log(len(log_ratio)) - constant, np.exp(log_ratio - total)

    def __call__(self, eta: np.ndarray, without: int | None = None) -> tuple[float, np.ndarray]:
        """l and its gradient, with one cohort left out if `without` is its number."""
        terms, weights = self._weights(eta)
        shapes, kept = np.exp(self.design @ eta), np.arange(len(terms)) != without
        slopes = (np.einsum("dk,dkp->kp", weights, self.statistic) - self.normaliser(shapes)[1]) * shapes
        return terms[kept].sum(), np.einsum("kp,kpe->e", slopes[kept], self.design[kept])

    def maximise(self, without: int | None = None) -> np.ndarray:
        """The best eta. Raises ArithmeticError if there is none to be found."""

        def loss(eta: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self(eta, without)
            return -value, -gradient

        bounds = [(start - 15, start + 15) for start in self.psi]
        with np.errstate(over="ignore", invalid="ignore"):
            best = optimize.minimize(loss, self.psi, jac=True, bounds=bounds, options={"ftol": 1e-14, "gtol": 1e-7})
        if not np.abs(best.jac).max() < 1e-2:
            raise ArithmeticError("The likelihood of the hyperparameters has no maximum.")
        return best.x

    def jackknife(self) -> np.ndarray:
        """The best eta with each cohort left out in turn, as [cohort, eta]."""
        return np.array([self.maximise(without) for without in range(len(self.design))])


def jackknife_covariance(estimates: np.ndarray) -> np.ndarray:
    """Newman's equation 4.7, from the estimates [cohort left out, quantity]."""
    deviations = estimates - estimates.mean(axis=0)
    return (len(estimates) - 1) / len(estimates) * deviations.T @ deviations
