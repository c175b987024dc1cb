"""Predictive checks of the salmon model."""

import numpy as np
import pandas as pd
from scipy import special, stats

from fishstan.engine.summary import Table
from fishstan.salmon.hierarchy import Hierarchy


def _distance(counts: np.ndarray, expected: np.ndarray, pooled: tuple[int, ...]) -> np.ndarray:
    """Freeman and Tukey's chi-square, which one fish in a nearly empty cell cannot swamp, for each draw."""
    gaps = np.sqrt(counts.sum(axis=pooled)) - np.sqrt(expected.sum(axis=pooled))
    return 4 * (gaps**2).reshape(len(gaps), -1).sum(axis=1)


def recovery_checks(observed: np.ndarray, replicates: np.ndarray, expected: np.ndarray) -> dict[str, float]:
    """How often replicates fit at least as badly as the data. The last two are [draw, cohort, week, area].

    `chi_square` takes every cell, `by_week` and `by_area` each cohort's totals, and `empty_cells` counts zeros.
    """
    p_values = {
        name: float(np.mean(_distance(replicates, expected, axes) >= _distance(observed[None], expected, axes)))
        for name, axes in {"chi_square": (), "by_week": (3,), "by_area": (2,)}.items()
    }
    more = (replicates == 0).sum(axis=(1, 2, 3)) - (observed == 0).sum()
    return p_values | {"empty_cells": float(np.mean(more > 0) + np.mean(more == 0) / 2)}


def spread_checks(hierarchy: Hierarchy, theta: np.ndarray, eta: np.ndarray, scale: np.ndarray) -> dict[str, float]:
    """How often new cohorts would lie as far out in each hyperdistribution as these do.

    The sum of squared normal scores of new cohorts is chi-square, so they need not be drawn.
    """
    shapes, p_values = hierarchy.shapes(eta), {}
    for p, name in enumerate(hierarchy.parameters):
        scores = special.ndtri(hierarchy.distribution(name, shapes, scale[:, None]).cdf(theta[..., p]))
        p_values[f"spread[{name}]"] = float(stats.chi2.sf((scores**2).sum(axis=1), theta.shape[1]).mean())
    return p_values


def check_table(p_values: dict[str, float]) -> pd.DataFrame:
    return Table({"p_value": pd.Series(p_values).rename_axis("check")})
