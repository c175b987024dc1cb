"""Prior and posterior densities on one grid."""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from fishstan.core.priors import Prior

_POINTS = 240


def _smoothed(values: np.ndarray, total: int, edges: np.ndarray, bandwidth: float) -> np.ndarray:
    """A binned kernel estimate, reflected at the ends, which may be the bounds of a prior."""
    width = edges[1] - edges[0]
    return gaussian_filter1d(np.histogram(values, edges)[0] / (total * width), bandwidth / width, mode="reflect")


def _bandwidth(values: np.ndarray) -> float:
    return 1.1 * min(values.std(), np.ptp(np.quantile(values, [0.25, 0.75])) / 1.34) * len(values) ** -0.2


def curves(draws: np.ndarray, prior: Prior | np.ndarray | None) -> pd.DataFrame:
    """The density of `draws` and of a prior, given exactly or by its own draws, over a little more than the posterior.

    A posterior that spans a factor of ten or more is shown as the density of its log, and attrs["log"] is set.
    """
    low, high = np.quantile(draws, [0.001, 0.999])
    log = bool(low > 0 and high > 10 * low and np.quantile(draws, 0.25) < 0.8 * np.median(draws) < 0.3 * high)
    scale = np.log if log else np.asarray
    with np.errstate(divide="ignore", invalid="ignore"):
        bounds = np.nan_to_num(
            scale(prior.support if isinstance(prior, Prior) else (0.0 if low > 0 else -np.inf, np.inf)), nan=-np.inf
        )
        low, high, values = scale(low), scale(high), scale(draws)
        margin = 0.2 * (high - low)
        edges = np.linspace(max(low - margin, bounds[0]), min(high + margin, bounds[1]), _POINTS + 1)
        grid = (edges[1:] + edges[:-1]) / 2
        table = pd.DataFrame(
            {"posterior": _smoothed(values, len(values), edges, _bandwidth(values))}, np.exp(grid) if log else grid
        )
        if isinstance(prior, Prior):
            table["prior"] = np.exp(prior.logpdf(table.index.to_numpy()) + (grid if log else 0))
        elif prior is not None:
            table["prior"] = _smoothed(scale(prior), len(prior), edges, (high - low) / 25)
    table.attrs["log"] = log
    return table
