"""Signs that a converged fit may still be wrong. They read only draws and tables, and so suit any model."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from fishstan.core.assessment import split_label
from fishstan.core.priors import Prior

type Cautions = dict[str, str]
"""A few words for a table, and the sentences that explain them."""
type PriorDraws = Mapping[str, tuple[Prior, np.ndarray]]
"""Each prior that is not fixed, with the posterior draws of what it is on."""

EDGE, PILED, TOUCHING = 0.02, 0.2, 0.25
FAR, THIN = 3.0, 0.1
OVERDRAWN = 0.1
UNEXPLAINED, MISSED, CHANCE, FEWEST = 0.5, 2.0, 0.01, 5
_ENOUGH_DRAWS = 400


def prior_quantity(name: str, posterior: xr.Dataset) -> np.ndarray | None:
    """The draws of the quantity that the prior of this name is on, if the posterior holds it."""
    stem, label = split_label(name)
    squared = stem in ("tau", "sigma")
    values = posterior.get(stem + "2" if squared else stem)
    if values is None or bool(label) != (values.ndim == 3):
        return None
    if label:
        members = [str(member) for member in values[values.dims[-1]].to_numpy()]
        matches = [m for m in members if label == f"[{m}]"] or [m for m in members if label.startswith(f"[{m}+")]
        if not matches:
            return None
        values = values[..., members.index(matches[0])]
    return np.sqrt(values.to_numpy()).ravel() if squared else values.to_numpy().ravel()


def _touches(draws: np.ndarray, bound: float) -> bool:
    """Whether the nearest twentieth of the draws come within a quarter of the median's distance from the bound, as
    they do within two sds of a normal's peak. Distance is in the log, if it can be, so that 1e-30 is far from 1e-3."""
    distance = np.abs(np.log(draws / bound) if min(bound, draws.min()) > 0 else draws - bound)
    nearest, middle = np.quantile(distance, [0.05, 0.5])
    return bool(nearest <= TOUCHING * middle)


@np.errstate(all="ignore")  # a vague prior has quantiles that overflow
def piled_on_bounds(priors: PriorDraws) -> Cautions:
    """Posteriors that touch a bound other than zero, and have over 20% in the 2% of the prior that is next to it."""
    found = {}
    for name, (prior, draws) in priors.items():
        low, high = prior.interval(1 - 2 * EDGE)
        for side, bound, near in zip(("lower", "upper"), prior.support, (draws < low, draws > high), strict=True):
            if near.mean() > PILED and np.isfinite(bound) and bound != 0 and _touches(draws, bound):
                found[f"{name} piled on a bound"] = (
                    f"{name} is piled against its prior's {side} bound, {bound:g}: "
                    "the bound is setting the answer, not the data."
                )
    return found


def _thin_at(prior: Prior, value: float) -> bool:
    """Whether the prior's density is under a tenth of its peak, for the value and for its log alike. It is not at the
    ends of a flat or vague prior, nor near zero under a half-normal: those are no tails."""
    probabilities = special.ndtr(np.linspace(-6, 6, 97))
    edges = prior.quantile(probabilities)
    densities = np.diff(probabilities) / np.diff([edges, np.log(edges) if edges[0] >= 0 else edges])
    peaks = np.nan_to_num(densities, posinf=0).max(axis=1)
    return bool(np.all(densities[:, np.searchsorted(edges[1:-1], value)] < THIN * peaks))


@np.errstate(all="ignore")
def far_in_tails(priors: PriorDraws) -> Cautions:
    """Posteriors whose median is as far into a tail of the prior as three sds are into a normal's."""
    found = {}
    for name, (prior, draws) in priors.items():
        median, (low, high) = float(np.median(draws)), prior.interval(special.erf(FAR / 2**0.5))
        if not low <= median <= high and _thin_at(prior, median):
            found[f"{name} far in its prior's tail"] = (
                f"{name} is far out in its prior's tail. Its median is {median:.3g}, and 95% of the prior is from "
                f"{prior.quantile(0.025):.3g} to {prior.quantile(0.975):.3g}. The prior and the data disagree, so one "
                "of them, or the model, is wrong."
            )
    return found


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
    fitted = np.median(expected[:: max(1, len(expected) // _ENOUGH_DRAWS)], axis=0)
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
