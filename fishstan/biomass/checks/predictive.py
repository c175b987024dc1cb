"""Millar and Meyer's (2000) four posterior predictive checks."""

import math

import numpy as np
import pandas as pd
import scipy  # scipy.stats is slow to import, and this way waits until it is used

from fishstan.engine.summary import Table

CHECKS = ("autocorrelation", "constant_variance", "normality", "chi_square")
_FEWEST_ORDERS = 100
"""Ranks that can fall in n orders give no p-value below 1 / 2n, and the checklist fails one below 0.005."""


def _correlation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return (a * b).sum(axis=1) / np.sqrt((a * a).sum(axis=1) * (b * b).sum(axis=1))


def _centred_ranks(values: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Ranks within each series, since the levels of two indices cannot be compared."""
    ranks = np.empty_like(values)
    for name in np.unique(series):
        own = series == name
        ranks[:, own] = (scipy.stats.rankdata(values[:, own], axis=1) - (own.sum() + 1) / 2) / own.sum()
    return ranks


def discrepancies(errors: np.ndarray, expected: np.ndarray, observations: pd.DataFrame) -> pd.DataFrame:
    """T1 to T4 of their section 3.2, a row a draw, from errors e that are standard normal if the model is right.

    autocorrelation     the sum of e_t-1 e_t over successive years of one index, over one less than their number
    constant_variance   Spearman's correlation of |e| with the expected index. The paper prints the signed e, but
                        only the absolute one tests the variance, and only it gives the paper's p-value.
    normality           the Kolmogorov-Smirnov distance of e from the normal
    chi_square          the sum of e^2

    The first two are NaN if the data are too few for them to fail.
    """
    series, n = observations["column"].to_numpy(), len(observations)
    successive = (np.diff(series) == 0) & (np.diff(observations["year"]) == 1)
    products = (errors[:, :-1] * errors[:, 1:])[:, successive]
    below = np.sort(scipy.special.ndtr(errors), axis=1) - np.arange(n) / n
    orders = math.prod(math.factorial(count) for count in np.unique(series, return_counts=True)[1])
    spearman = _correlation(_centred_ranks(np.abs(errors), series), _centred_ranks(expected, series))
    found = (
        products.sum(axis=1) / max(successive.sum() - 1, 1) if successive.any() else np.nan,
        spearman if orders > _FEWEST_ORDERS else np.nan,
        np.maximum(below, 1 / n - below).max(axis=1),
        (errors**2).sum(axis=1),
    )
    return pd.DataFrame(dict(zip(CHECKS, found, strict=True)))


def p_values(realized: pd.DataFrame, predicted: pd.DataFrame) -> pd.DataFrame:
    """The share of draws in which replicated data are further from the model than the real data. Ties count half."""
    share = ((predicted > realized) + 0.5 * (predicted == realized)).mean().where(realized.notna().all())
    return Table({"p_value": share, "realized": realized.mean(), "predicted": predicted.mean()}).rename_axis("check")
