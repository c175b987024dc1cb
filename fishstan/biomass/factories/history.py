"""What a stock's history of catches says about its size and its fishery. No single catch decides any of it."""

import numpy as np
import pandas as pd

ALONE = 2.0
"""A largest catch that is over this many times the next may be a slip of the pen."""
HALF_LIFE = 10
"""The years over which a catch loses half of its weight in `recent_weights`."""
_UNDER_WAY = 0.3
"""A fishery is under way once its catch has reached this share of the usual one."""
_NEXT_TO_NOTHING = 0.05
"""This is added to a share before its log is taken, so that a closed year is not infinitely far from a fished one."""


def largest_catch(catch: pd.Series | np.ndarray) -> float:
    """The largest catch; or the next, if the largest stands alone."""
    taken = _taken(catch)
    if len(taken) > 1 and taken[-1] > ALONE * taken[-2]:
        return float(taken[-2])
    return float(taken[-1]) if len(taken) else 0.0


def usual_catch(catch: pd.Series) -> float:
    """The catch of the years that gave the fish: half of all that was caught came in years with at least this much.

    Closed and exploratory years hardly move it. The largest catch counts as no more than the next.
    """
    taken = _taken(catch)
    if len(taken) > 1:
        taken[-1] = taken[-2]
    return float(taken[np.searchsorted(taken.cumsum(), taken.sum() / 2)])


def _taken(catch: pd.Series | np.ndarray) -> np.ndarray:
    """The known catches above zero, in rising order."""
    values = np.asarray(catch, dtype=float)
    return np.sort(values[values > 0])


def _shares(catch: pd.Series) -> pd.Series:
    """Each known catch as a share of the usual one, and no more than 1."""
    return (catch.dropna() / usual_catch(catch)).clip(upper=1)


def recent_weights(catch: pd.Series) -> pd.Series:
    """Weights for the years that were fished, which add up to 1. A year counts by its catch, and for less with age."""
    shares = _shares(catch)
    shares = shares[shares > 0]
    age = shares.index[-1] - shares.index.to_numpy()
    weights = shares * 0.5 ** (age / HALF_LIFE)
    return weights / weights.sum()


def traits(catch: pd.Series) -> dict[str, float]:
    """The logs of four things that go with how hard a stock is fished:

    age      the years since the fishery got under way
    start    the first three catches, as a share of the usual one. It is small if the record saw the fishery begin
    end      the last three, likewise. It is small if the fishery has been cut back
    swing    how far the log of that share moves from one year to the next
    """
    shares = _shares(catch)
    steps = np.log(shares + _NEXT_TO_NOTHING).diff().abs().fillna(0)
    found = {
        "age": shares.index[-1] - shares.index[shares >= _UNDER_WAY][0] + 1,
        "start": shares.iloc[:3].mean() + _NEXT_TO_NOTHING,
        "end": shares.iloc[-3:].mean() + _NEXT_TO_NOTHING,
        "swing": steps.mean() + _NEXT_TO_NOTHING,
    }
    return {name: float(np.log(value)) for name, value in found.items()}
