"""Residuals of the indices, and tests of whether they look like noise."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import scipy  # scipy.stats is slow to import, and this way waits until it is used
from scipy import special

from fishstan.engine.summary import Table

LEVEL = 0.05
FEWEST = 4
"""An index with fewer observations is not tested."""
FEWEST_FOR_RUNS = 6
"""With fewer, no order of the signs has a p-value below LEVEL."""
FEWEST_FOR_AUTOCORRELATION = 7
"""With fewer, not even the smoothest residuals are correlated enough to fail Ljung and Box's test."""
POOLED = "all indices"
NOISE_TESTS = ("p_bias", "p_autocorrelation", "p_normality")


def _signs(residuals: np.ndarray) -> np.ndarray:
    """Whether each is positive. One that is zero or unknown has no sign, and is left out."""
    return residuals[abs(residuals) > 0] > 0


def runs_test(residuals: np.ndarray) -> tuple[int, float]:
    """(runs, p) for too few runs of one sign, by the normal approximation. With a positives and b negatives in n,

        E(runs) = 1 + 2ab/n,    var(runs) = 2ab (2ab - n) / (n^2 (n - 1)).

    If all have one sign that variance is zero, and p is the chance that n tosses of a coin all fall alike.
    With too few residuals for the test to be able to fail, p is NaN.
    """
    positive = _signs(residuals)
    n, runs = len(positive), int(np.count_nonzero(np.diff(positive))) + bool(len(positive))
    if n < FEWEST_FOR_RUNS:
        return runs, np.nan
    if runs == 1:
        return runs, 2.0 ** (1 - n)
    pairs = 2.0 * positive.sum() * (n - positive.sum())
    return runs, float(special.ndtr((runs - 1 - pairs / n) / np.sqrt(pairs * (pairs - n) / (n**2 * (n - 1)))))


def ljung_box(residuals: np.ndarray) -> float:
    """The p-value of autocorrelation at lags 1 to 4, or to a fifth of the length if that is less."""
    n, centred = len(residuals), residuals - residuals.mean()
    if n < FEWEST_FOR_AUTOCORRELATION:
        return np.nan
    lags = np.arange(1, min(max(n // 5, 1), 4) + 1)
    r = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)
    return float(scipy.stats.chi2.sf(n * (n + 2) * np.sum(r**2 / (n - lags)), len(lags)))


def log_error(observed: pd.Series, predicted: pd.Series) -> pd.Series:
    """log observed - log predicted. Normal errors allow a prediction below zero, which is infinitely far off."""
    with np.errstate(divide="ignore"):
        return np.log(observed) - np.log(predicted.clip(lower=0))


def by_series(
    table: pd.DataFrame,
    describe: Callable[[pd.DataFrame], Mapping[str, object]],
    pooled: Callable[[pd.DataFrame], Mapping[str, object]] | None = None,
) -> pd.DataFrame:
    """A row for each series of a table by (series, year), and if there are several, a `pooled` row for them all."""
    rows = [(name, describe(own)) for name, own in table.groupby(level="series", sort=False)]
    if pooled and len(rows) > 1:
        rows.append((POOLED, pooled(table)))
    return Table([row for _, row in rows], index=pd.Index([name for name, _ in rows], name="series"))


def _verdict(*p_values: float) -> str:
    """One failure is enough, and a pass needs every test to have been made."""
    if any(p < LEVEL for p in p_values):
        return "fail"
    return "untested" if np.isnan(p_values).any() else "pass"


def fit_tests(table: pd.DataFrame) -> pd.DataFrame:
    """RMSE and the runs test of each series' `residual`. Four or more that all have one sign fail, whatever p is."""

    def size(own: pd.DataFrame) -> dict[str, object]:
        return {"n": len(own), "rmse": np.sqrt(np.mean(own["residual"] ** 2)), "runs_test": ""}

    def tested(own: pd.DataFrame) -> dict[str, object]:
        residuals = own["residual"].to_numpy()
        runs, p = runs_test(residuals)
        one_sign = runs == 1 and len(_signs(residuals)) >= FEWEST
        return size(own) | {"runs": runs, "p_value": p, "runs_test": "fail" if one_sign else _verdict(p)}

    found = by_series(table, tested, size)
    return found[["n", "rmse", "runs", "p_value", "runs_test"]].astype({"runs": "Int64"})


def noise_tests(table: pd.DataFrame) -> pd.DataFrame:
    """Student's t for bias, Ljung and Box for autocorrelation, and Shapiro and Wilk for normality, by series."""

    def tested(own: pd.DataFrame) -> dict[str, object]:
        z, p = own["residual"].to_numpy(), [np.nan] * 3
        if len(z) >= FEWEST and np.ptp(z) > 0:
            p = [scipy.stats.ttest_1samp(z, 0.0).pvalue, ljung_box(z), scipy.stats.shapiro(z).pvalue]
        described = {"n": len(z), "mean": z.mean(), "sd": own["residual"].std()}
        return described | dict(zip(NOISE_TESTS, p, strict=True)) | {"result": _verdict(*p)}

    return by_series(table, tested)
