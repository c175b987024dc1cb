"""What stands in for a standard error that is blank, or for a zero that has no log."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from fishstan.biomass.rules import spans
from fishstan.biomass.stock import Stock
from fishstan.core.record import current, note

SHARE_OF_MEAN, SHARE_OF_NEARBY = 0.01, 0.1
"""A zero is taken as the first share of the series' mean, or the second of the least value near it if that is less."""
NEARBY = 5
"""How many positive values on each side of a zero count as near it."""


def _as_first_saved(rule: str) -> bool:
    """Whether this is a saved fit or card of the first edition, which keeps its model. A caveat then gives the rule."""
    record = current("prior")[1]
    caveat = f"As when this fit was saved, {rule}. To mend that, give its data to fishstan.fit."
    if record.edition == 1 and caveat not in record.caveats:
        record.caveats.append(caveat)
    return record.edition == 1


def standard_errors(table: pd.DataFrame, own_error: Collection[str] = ()) -> np.ndarray:
    """The `se` of each row of a table that also has `series` and `year`, with a note on every one that was blank.

    A blank must not make its value the most trusted, so it takes the median SE of its series. A series with none takes
    the median of all the others' SEs, unless it is in `own_error`: the model then estimates its whole error.
    """
    se = table["se"].to_numpy(dtype=float, copy=True)
    if not (se > 0).any():
        return np.zeros(len(se))
    if np.isnan(se).any() and _as_first_saved("a blank SE is taken as 0, so that its value is trusted most"):
        return np.nan_to_num(se)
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


def errors_by_year(stock: Stock) -> pd.DataFrame:
    """`stock.se` with its blanks filled, for a model in which each index has its own error. The record keeps it."""
    table = stock.observations
    table["se"] = standard_errors(table, own_error=list(stock.index.columns))
    se = table.pivot(index="year", columns="series", values="se").reindex_like(stock.se)
    current("prior")[1].parts["se"] = se
    return se


def without_zeros(values: np.ndarray, mean: float) -> np.ndarray:
    """A series in order of time, with each zero as a number that is well below the real values around it."""
    filled = np.array(values, dtype=float)
    if (values == 0).any() and _as_first_saved("a zero is taken as 1% of the mean, however small the values near it"):
        return np.where(values == 0, SHARE_OF_MEAN * mean, filled)
    positive = np.flatnonzero(values > 0)
    for place in np.flatnonzero(values == 0):
        earlier = int(np.searchsorted(positive, place))
        nearby = values[positive[max(earlier - NEARBY, 0) : earlier + NEARBY]]
        filled[place] = min(SHARE_OF_MEAN * mean, SHARE_OF_NEARBY * nearby.min(initial=np.inf))
    return filled
