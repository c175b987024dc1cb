"""Posterior predictive checks. Residuals are in sds, with a row a draw."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fishstan.engine.summary import Table

type Statistics = Mapping[str, np.ndarray]


def correlation(a: np.ndarray, b: Any) -> np.ndarray:
    a, b = (x - np.mean(x, axis=-1, keepdims=True) for x in (a, b))
    return (a * b).sum(axis=-1) / np.sqrt((a**2).sum(axis=-1) * (b**2).sum(axis=-1) + 1e-300)


def shape_of(residuals: np.ndarray) -> dict[str, np.ndarray]:
    centred = residuals - residuals.mean(axis=-1, keepdims=True)
    skewness = (centred**3).mean(axis=-1) / (centred**2).mean(axis=-1) ** 1.5
    return {"skewness": skewness, "largest residual": np.abs(residuals).max(axis=-1)}


def compared(realized: Statistics, predicted: Statistics) -> np.ndarray:
    """A row a statistic: its mean in the data, its mean in replicates, and how often a replicate's is the larger."""
    return np.array([[x.mean(), predicted[name].mean(), np.mean(predicted[name] > x)] for name, x in realized.items()])


def table(rows: np.ndarray, names: list[str]) -> pd.DataFrame:
    return Table(rows, pd.Index(names, name="check"), ["realized", "predicted", "p_value"])
