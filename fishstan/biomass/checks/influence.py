"""How much of the answer comes from the priors."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import scipy  # scipy.stats is slow to import, and this way waits until it is used

from fishstan.core.priors import LogUniform, Prior
from fishstan.engine.summary import Table

SENSITIVE = 0.05
"""The threshold of Kallioinen and others (2024), which ArviZ also uses."""
_POWERS = (0.99, 1.01)


def vague(prior: Prior) -> bool:
    """Whether a prior is flat in the log over more than six powers of ten, as the default on catchability is.

    Its moments only echo its upper bound, and its density 1/x says only that the scale is logarithmic.
    """
    return isinstance(prior, LogUniform) and prior.support[1] > 1e6 * prior.support[0]


def prior_against_posterior(priors: Mapping[str, Prior], draws: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Each prior's mean and CV beside the posterior's, and the ratios of the means and of the squared CVs.

    A ratio is blank if the prior has no such moment, or is `vague`. So are
    the ratios and CVs of a quantity that can be negative.
    """
    rows = {}
    for name, prior in priors.items():
        with np.errstate(all="ignore"):
            mean, variance = (x if np.isfinite(x) else np.nan for x in prior.moments())
        if vague(prior):
            mean = variance = np.nan
        x, positive = draws[name], 1.0 if prior.support[0] >= 0 else np.nan
        centre = float(mean) * positive
        prior_cv, cv = np.sqrt(variance) / centre, x.std() / x.mean() * positive
        rows[name] = [float(mean), x.mean(), x.mean() / centre, prior_cv, cv, (cv / prior_cv) ** 2]
    columns = ["prior_mean", "posterior_mean", "mean_ratio", "prior_cv", "posterior_cv", "variance_ratio"]
    return Table(list(rows.values()), index=pd.Index(list(rows), name="parameter"), columns=columns, dtype=float)


def power_scaling(draws: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    """ArviZ's sensitivity of each of `draws` (quantity, chain, draw) to the power of a density (chain, draw)."""
    from arviz_stats.base import array_stats

    if np.ptp(log_density) < 1e-9:  # no power changes a flat density
        return np.zeros(len(draws))
    centred = log_density - log_density.mean()
    lower, upper = (np.exp(array_stats.power_scale_lw(centred, power, axis=(0, 1))) for power in _POWERS)
    return np.array([array_stats.power_scale_sense(each, lower, upper, *_POWERS) for each in draws], dtype=float)


def _reading(prior: float, likelihood: float) -> str:
    if prior < SENSITIVE:
        return "insensitive"
    return "prior and data both pull" if likelihood >= SENSITIVE else "prior dominates"


def sensitivity(
    draws: Mapping[str, np.ndarray], log_priors: Mapping[str, np.ndarray], log_likelihood: np.ndarray
) -> pd.DataFrame:
    """Power-scaling sensitivity of each quantity to all the priors together, and to the likelihood (chain, draw).

    Raising one prior to a power moves a quantity's mean rank at a rate equal to the covariance of that rank with
    the log prior. `main_prior` is the one that moves it fastest.
    """
    values = np.array([x.reshape(log_likelihood.shape) for x in draws.values()])
    terms = np.array([np.zeros(log_likelihood.size), *log_priors.values()])
    prior = power_scaling(values, terms.sum(axis=0).reshape(log_likelihood.shape))
    likelihood = power_scaling(values, log_likelihood)
    ranks = scipy.stats.rankdata(values.reshape(len(values), -1), axis=1)
    pulls = np.abs((ranks - ranks.mean(axis=1, keepdims=True)) @ (terms - terms.mean(axis=1, keepdims=True)).T)
    table = {
        "prior": prior,
        "likelihood": likelihood,
        "reading": list(map(_reading, prior, likelihood)),
        "main_prior": np.where(prior >= SENSITIVE, np.array(["", *log_priors])[pulls.argmax(axis=1)], ""),
    }
    return Table(table, index=pd.Index(list(draws), name="quantity"))
