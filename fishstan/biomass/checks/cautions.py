"""Signs that a converged fit may still be wrong. They read only draws and tables, and so suit any model."""

import numpy as np
import pandas as pd
from scipy import special

from fishstan.core.cautions import Cautions

OVERDRAWN = 0.1
UNEXPLAINED, MISSED, CHANCE, FEWEST = 0.5, 2.0, 0.01, 5


def harvest_above_one(years: np.ndarray, B: np.ndarray, C: np.ndarray) -> Cautions:
    """Catches above the biomass in over a tenth of draws. `B` is by (draw, year), and `C` is too, or by year."""
    above = B < C
    share = above.any(axis=1).mean()
    if share <= OVERDRAWN:
        return {}
    return {
        "harvest rate above 1": (
            f"In {share:.0%} of draws a harvest rate (most often that of {years[above.mean(axis=0).argmax()]}) is "
            "above 1. The catch is more than the stock could give from the biomass at the start of the year. Do not "
            "trust K, MSY or F: check the catches and their unit, and the priors on size, productivity and "
            "catchability."
        )
    }


def _chance_of_so_smooth(errors: np.ndarray) -> float:
    """The p-value of von Neumann's ratio, from the beta law that has its mean and variance under normal noise."""
    n, ratio = len(errors), np.sum(np.diff(errors) ** 2) / np.sum((errors - errors.mean()) ** 2)
    shape = ((n * n - 1) / (n - 2) - 1) / 2
    return float(special.betainc(shape, shape, ratio / 4))


def ignored_indices(observations: pd.DataFrame, expected: np.ndarray) -> Cautions:
    """Indices with a swing that the fit takes for noise. `observations` has `series`, `year` and `value`, and
    `expected` is by (draw, observation).

    The errors hold over half the variance of the log index, span over a factor of two, and are too smooth for noise.
    """
    fitted = np.median(expected, axis=0)
    series, years, values = (observations[column].to_numpy() for column in ("series", "year", "value"))
    names, found = pd.unique(series), {}
    for name in names:
        own = np.flatnonzero((series == name) & (fitted > 0) & (values > 0))
        own = own[np.argsort(years[own])]
        errors = np.log(values[own] / fitted[own])
        if len(own) < FEWEST or errors.var() <= UNEXPLAINED * np.log(values[own]).var():
            continue
        if np.ptp(errors) > np.log(MISSED) and _chance_of_so_smooth(errors) < CHANCE / len(names):
            found[f"{name} ignored"] = (
                f"The index {name} is being treated as noise. It moves by a factor of "
                f"{values[own].max() / values[own].min():.1f} over runs of years that the fit does not follow. Status "
                "and advice do not reflect it. Look at fit.plot.index(), and allow more process error or less "
                "observation error if the index is to be believed."
            )
    return found
