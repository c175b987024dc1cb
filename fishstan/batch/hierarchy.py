"""The distribution of parameters among stocks, from fits that were made one stock at a time (Hogg and others 2010).

Stock s has draws x_sd, made under a prior p_s. If the parameters are independent normals among stocks, with means mu
and sds tau, then the likelihood of those is

    the product over s of the mean over d of  N(x_sd | mu, tau) / p_s(x_sd).
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from fishstan.engine.mle import maximise

_MU_SD, _TAU_SD = 5.0, 2.0
"""Of the normal prior on mu and the half-normal one on tau, in sds of all the draws together."""
_PROPOSALS, _ROUNDS, _FREEDOM = 1000, 3, 7


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Draws of `mu` and `tau`, a row each. `ess` is their effective number, and `stock_ess` that of each stock's
    draws once they are weighed."""

    mu: np.ndarray
    tau: np.ndarray
    ess: float
    stock_ess: np.ndarray


def _ess(weights: np.ndarray) -> np.ndarray:
    return 1 / (weights**2).sum(axis=-1)


def estimate(draws: np.ndarray, log_prior: np.ndarray, rng: np.random.Generator) -> Hierarchy:
    """`draws` are by (stock, draw, parameter), and `log_prior` by (stock, draw). The posterior is sampled by
    importance, from a t distribution that starts at its mode."""
    centre, scale, count = draws.mean(axis=(0, 1)), draws.std(axis=(0, 1)), draws.shape[-1]
    x = (draws - centre) / scale
    powers = np.concatenate([x, x**2], axis=-1)

    def weighed(point: np.ndarray) -> tuple[float, np.ndarray]:
        """(The log posterior of mu and log tau, each draw's weight.)"""
        mu, tau = point[:count], np.exp(point[count:])
        logs = powers @ np.append(mu / tau**2, -0.5 / tau**2) - log_prior
        top = logs.max(axis=1, keepdims=True)
        totals = (weights := np.exp(logs - top)).sum(axis=1, keepdims=True)
        each = np.log(tau) - 0.5 * (mu / _MU_SD) ** 2 - 0.5 * (tau / _TAU_SD) ** 2
        each -= len(x) * (np.log(tau) + 0.5 * (mu / tau) ** 2)
        return float((top + np.log(totals)).sum() + each.sum()), weights / totals

    def with_slope(point: np.ndarray) -> tuple[float, np.ndarray]:
        (value, weights), mu, tau = weighed(point), point[:count], np.exp(point[count:])
        first, second = np.split(weights.ravel() @ powers.reshape(-1, 2 * count), 2)
        by_mu = (first - len(x) * mu) / tau**2 - mu / _MU_SD**2
        by_tau = (second - 2 * mu * first + len(x) * mu**2) / tau**2 - len(x) + 1 - (tau / _TAU_SD) ** 2
        return value, np.append(by_mu, by_tau)

    mode = maximise(with_slope, [np.zeros(2 * count)])
    middle, spread = mode.x, mode.covariance if mode.ok else np.eye(2 * count) / len(x)
    for _ in range(_ROUNDS):
        proposal = stats.multivariate_t(middle, spread, _FREEDOM)
        points = proposal.rvs(_PROPOSALS, rng)
        with np.errstate(all="ignore"):
            logs = np.nan_to_num([weighed(point)[0] for point in points], nan=-np.inf)
        if (ess := _ess(weights := special.softmax(logs - proposal.logpdf(points)))) > _PROPOSALS / 4:
            break
        middle = weights @ points
        spread = (spread + (points - middle).T * weights @ (points - middle)) / 2
    chosen = points[np.searchsorted(weights.cumsum(), (np.arange(4000) + 0.5) / 4000)]
    mu, tau = centre + scale * chosen[:, :count], scale * np.exp(chosen[:, count:])
    return Hierarchy(mu, tau, float(ess), _ess(weighed(weights @ points)[1]))
