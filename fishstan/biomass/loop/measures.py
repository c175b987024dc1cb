"""How well a procedure did. Futures are independent, and a future's years are not, so errors are among futures."""

import numpy as np

from fishstan.biomass.advice import status

MEANINGS = {
    "green": "the share of years with B at or above Bmsy and F at or below Fmsy",
    "below_limit": "the risk of being below the limit, on average over the years",
    "worst_year": "that risk in the year when it is highest",
    "ever_below": "the risk of being below the limit in any year",
    "catch": "the mean yearly catch",
    "variation": "the median, over futures, of the mean yearly change in catch, as a share of the later catch",
    "steady": "the share of futures in which that change is below 0.2",
    "not_overfished": "the share of years with B at or above Bmsy",
    "no_overfishing": "the share of years with F at or below Fmsy",
    "early_yield": "the share of the first ten years with a catch above half of MSY",
    "late_yield": "the same, of the last ten",
    "final_biomass": "the median biomass at the end, on the scale of the limit",
    "short": "the share of years in which the stock could not give the catch",
}
PROBABILITIES = tuple(name for name in MEANINGS if name not in ("catch", "variation", "final_biomass"))
_STEADY, _DECADE, _CLOSED = 0.2, 10, 1e-3

type Measure = tuple[float, float]
"""A value and its Monte Carlo standard error."""


def _mean(x: np.ndarray) -> Measure:
    """What was never seen in n futures is not known to be impossible: its error is given as 1 / n."""
    by_future = x.reshape(len(x), -1).mean(axis=1)
    if x.dtype == bool and (x.all() or not x.any()):
        return float(by_future[0]), 1 / len(x)
    return float(by_future.mean()), float(by_future.std(ddof=1) / len(x) ** 0.5) if len(x) > 1 else np.nan


def _median(x: np.ndarray) -> Measure:
    """Its error is half the distance between the quantiles that are one binomial error to either side."""
    low, middle, high = np.quantile(x, 0.5 + np.array([-0.5, 0, 0.5]) / len(x) ** 0.5)
    return float(middle), float(high - low) / 2 if len(x) > 1 else np.nan


def of_any_stock(size: np.ndarray, limit: float, catch: np.ndarray, short: np.ndarray) -> dict[str, Measure]:
    """`size` is the biomass at the end of each year, which that year's catch has had a say in."""
    below = size < limit
    found = {"below_limit": _mean(below), "worst_year": _mean(below[:, below.mean(axis=0).argmax()])}
    found |= {"ever_below": _mean(below.any(axis=1)), "catch": _mean(catch)}
    if catch.shape[1] > 1:
        earlier, later = catch[:, :-1], catch[:, 1:]
        least = _CLOSED * catch.mean(axis=1, keepdims=True)
        change = np.divide(abs(later - earlier), later, out=1.0 * (earlier > least), where=later > least).mean(axis=1)
        found |= {"variation": _median(change), "steady": _mean(change < _STEADY)}
    return found | {"final_biomass": _median(size[:, -1]), "short": _mean(short)}


def quadrants(B_Bmsy: np.ndarray, F_Fmsy: np.ndarray, short: np.ndarray) -> np.ndarray:
    """The place in `status.QUADRANTS`. A catch that the stock cannot give counts as overfishing."""
    return 2 * status.overfished(B_Bmsy) + (status.overfishing(F_Fmsy) | short)


def against_msy(quadrant: np.ndarray, catch: np.ndarray, MSY: np.ndarray) -> dict[str, Measure]:
    good = catch > MSY / 2
    found = {
        "green": _mean(quadrant == 0),
        "not_overfished": _mean(quadrant < 2),
        "no_overfishing": _mean(quadrant % 2 == 0),
    }
    return found | {"early_yield": _mean(good[:, :_DECADE]), "late_yield": _mean(good[:, -_DECADE:])}
