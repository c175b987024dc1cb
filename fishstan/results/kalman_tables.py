"""Tables that the Bayesian and the maximum-likelihood Kalman results share."""

import numpy as np
import pandas as pd

from fishstan.checks.summary import Table
from fishstan.factories.kimura import KimuraKalman


def residual_table(model: KimuraKalman, error: np.ndarray, sd: np.ndarray) -> pd.DataFrame:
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
