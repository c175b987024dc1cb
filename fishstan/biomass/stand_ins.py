"""What stands in for a standard error that is blank, or for a zero that has no log."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from fishstan.biomass.rules import spans
from fishstan.core.record import note

SHARE_OF_MEAN, SHARE_OF_NEARBY = 0.01, 0.1
"""A zero is taken as the first share of the series' mean, or the second of the least value near it if that is less."""
NEARBY = 5
"""How many positive values on each side of a zero count as near it."""


def standard_errors(table: pd.DataFrame, own_error: Collection[str] = ()) -> np.ndarray:
    """The `se` of each row of a table that also has `series` and `year`, with a note on every one that was blank.

    A blank must not make its value the most trusted, so it takes the median SE of its series. A series with none takes
    the median of all the others' SEs, unless it is in `own_error`: the model then estimates its whole error.
    """
    se = table["se"].to_numpy(dtype=float, copy=True)
    if not (se > 0).any():
        return np.zeros(len(se))
    usual_of_all = float(np.median(se[se > 0]))
    for name in table["series"].unique():
        rows = (table["series"] == name).to_numpy()
        blank = rows & np.isnan(se)
        if not blank.any():
            continue
        if (given := rows & (se > 0)).any():
            usual = float(np.median(se[given]))
            note(f"{name} has no SE in {spans(table['year'][blank])}. Its usual SE, {usual:.3g}, is used there.")
        elif name in own_error:
            usual = 0.0
            note(f"{name} has no SEs, so the size of its errors is estimated from its values alone.")
        else:
            usual = usual_of_all
            note(f"{name} has no SEs. The usual SE of the other series, {usual:.3g}, is used for it.")
        se[blank] = usual
    return se


def without_zeros(values: np.ndarray, mean: float) -> np.ndarray:
    """A series in order of time, with each zero as a number that is well below the real values around it."""
    filled = np.array(values, dtype=float)
    positive = np.flatnonzero(values > 0)
    for place in np.flatnonzero(values == 0):
        earlier = int(np.searchsorted(positive, place))
        nearby = values[positive[max(earlier - NEARBY, 0) : earlier + NEARBY]]
        filled[place] = min(SHARE_OF_MEAN * mean, SHARE_OF_NEARBY * nearby.min(initial=np.inf))
    return filled
