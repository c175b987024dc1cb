"""Tables that the Bayesian and the maximum-likelihood Kalman results share."""

import numpy as np
import pandas as pd
from scipy import special

from fishstan.engine.summary import Table
from fishstan.kalman.assessment import KalmanAssessment
from fishstan.kalman.problem import SIGMA2, Problem, Q


def residual_table(model: KalmanAssessment, error: np.ndarray, sd: np.ndarray) -> pd.DataFrame:
    """A row an observation, in the data's own unit, from one-step errors and their sds (draw, year, series)."""
    series, row = np.nonzero(model.index.notna().to_numpy().T)
    error, sd, divisor = error[:, row, series], sd[:, row, series], model.options["index_divisor"]
    observed = model.data.index.to_numpy()[row, series]
    columns = {
        "series": model.index.columns[series],
        "year": model.years[row],
        "observed": observed,
        "predicted": observed - divisor * error.mean(axis=0),
        "sd": divisor * np.sqrt((sd**2).mean(axis=0) + error.var(axis=0)),
        "residual": (error / sd).mean(axis=0),
    }
    return Table(columns)


def understated_variances(problem: Problem, residuals: pd.DataFrame) -> list[str]:
    """A note if both variances were given, and the residuals are too large for them (chi-square p below 0.001)."""
    squares = residuals["residual"] ** 2
    estimated = np.isnan([problem.known[SIGMA2], *problem.known[Q + problem.series :]]).any()
    if estimated or special.chdtrc(len(squares), squares.sum()) > 0.001:
        return []
    return [
        f"The one-step-ahead errors have {squares.mean():.1f} times the variance that the given sigma2 and tau2 "
        "allow, so intervals and standard errors are too narrow."
    ]
