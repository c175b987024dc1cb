"""What a column's numbers say about it, whatever its name. NaN is a missing value throughout."""

import itertools

import numpy as np
import pandas as pd

from fishstan.errors import DataError
from fishstan.tables.numbers import parse, tidy
from fishstan.tables.table import Table

ENOUGH = 5  # with fewer values than this, a likeness between columns may be chance
_UNITS = np.outer([1, 2.20462, 1 / 2.20462], [1e-6, 1e-3, 1, 1e3, 1e6]).ravel()


def figures(table: Table, column: str) -> np.ndarray:
    """A column's numbers as far as they can be made out. Its faults are raised later, if it is used."""
    try:
        found = table.numbers(column).to_numpy()
    except DataError:
        found = np.array([parse(cell, "." if "." in cell else ",") for cell in map(tidy, table.cells[column])], float)
    return np.where(np.abs(found) < 1e100, found, np.nan)  # larger ones would overflow in a product


def _seen(*columns: np.ndarray) -> list[np.ndarray]:
    """The rows in which all are positive."""
    keep = np.logical_and.reduce([column > 0 for column in columns])
    return [column[keep] for column in columns]


def _rounding(values: np.ndarray) -> float:
    """The most that rounding can have moved any of these values."""
    return next((0.5 / 10**at for at in range(7) if np.array_equal(values.round(at), values, equal_nan=True)), 0.0)


def is_whole(values: np.ndarray) -> bool:
    return _rounding(values) == 0.5


def is_constant(values: np.ndarray) -> bool:
    (seen,) = _seen(values)
    return len(seen) >= ENOUGH - 1 and seen.min() == seen.max()


def is_code(values: np.ndarray) -> bool:
    """Whether these are a few whole numbers that keep recurring, or whole numbers that all could be months."""
    (seen,) = _seen(values)
    distinct = len(np.unique(seen))
    return len(seen) >= ENOUGH and is_whole(seen) and (distinct <= min(12, len(seen) / 2) or seen.max() <= 12)


def is_counter(values: np.ndarray) -> bool:
    seen = values[~np.isnan(values)]
    return len(seen) >= ENOUGH and is_whole(seen) and bool((np.diff(seen) == 1).all())


def is_signed(values: np.ndarray) -> bool:
    """Whether there are more negative values than a code for a missing one would explain."""
    return len(np.unique(values[values < 0])) > 2


def factor(a: np.ndarray, b: np.ndarray, *, over: np.ndarray | None = None) -> float | None:
    """k, if a = k b (or k b / over) but for rounding."""
    a, b, over = _seen(a, b, np.ones(len(a)) + 1e-9 if over is None else over)
    if len(a) < ENOUGH:
        return None
    ratios = a * over / b
    k = float(np.median(ratios))
    if np.median(np.abs(ratios / k - 1)) > 0.05:
        return None
    slack = 0.001 + 1.5 * (_rounding(a) / a + _rounding(b) / b + _rounding(over) / over)
    telling = np.ptp(np.log(a)) > 8 * np.median(slack)
    return k if telling and np.mean(np.abs(ratios / k - 1) <= slack + np.median(slack)) >= 0.9 else None


def is_other_unit(a: np.ndarray, b: np.ndarray) -> bool:
    return bool((k := factor(a, b)) and np.isclose(k, _UNITS, rtol=0.005, atol=0).any())


def parts_of(total: str, columns: dict[str, np.ndarray]) -> list[str]:
    """Two or more columns that add up to `total`, but for rounding and the odd slip."""
    rows = np.flatnonzero(columns[total] > 0)[-60:]
    target = columns[total][rows]
    parts = {name: np.nan_to_num(values[rows]) for name, values in columns.items() if name != total}
    parts = {name: part for name, part in parts.items() if part.any() and np.mean(part > 1.01 * target) <= 0.2}
    if len(rows) < 3 or len(parts) < 2:
        return []
    if len(parts) <= 12:
        picks = np.array(list(itertools.product((0, 1), repeat=len(parts))))
    else:
        picks = np.concatenate([np.tri(len(parts)), np.tri(len(parts))[:, ::-1]])
    rounding = picks @ [_rounding(part) for part in parts.values()] + _rounding(target)
    slack = np.minimum(rounding[:, None], 0.02 * target) + 0.001 * target
    close = np.abs(picks @ np.array(list(parts.values())) - target) <= slack
    fits = (picks.sum(axis=1) > 1) & (close.mean(axis=1) >= (0.8 if len(rows) > 2 * ENOUGH else 1))
    best = picks[np.argmax(close.mean(axis=1) * fits)]
    return list(itertools.compress(parts, best)) if fits.any() else []


def brackets(low: np.ndarray, middle: np.ndarray, high: np.ndarray) -> bool:
    given = (middle > 0) & ~np.isnan(low + high)
    inside = (low <= middle) & (middle <= high) & (low < high)
    return given.sum() > 1 and inside[given].mean() >= 0.8 and np.median(high[given] / middle[given]) < 8


def lopsidedness(low: np.ndarray, middle: np.ndarray, high: np.ndarray) -> tuple[float, float]:
    """How far from the centre of its limits a series mostly is, as a share of their width: in logs, and as it is."""

    def off_centre(low: np.ndarray, middle: np.ndarray, high: np.ndarray) -> float:
        wide = high > low
        shares = np.abs((middle - low)[wide] / (high - low)[wide] - 0.5)
        return float(np.quantile(shares, 0.8)) if len(shares) else np.inf

    in_logs = np.inf if (low[middle > 0] < 0).any() else off_centre(*map(np.log, _seen(low, middle, high)))
    return in_logs, off_centre(low, middle, high)


def look_like_limits(low: np.ndarray, middle: np.ndarray, high: np.ndarray) -> bool:
    """Whether two columns keep closer to either side of a third than separate series would."""
    enough = len(_seen(middle, high)[0]) >= ENOUGH and brackets(low, middle, high)
    if not enough or np.median(np.divide(*_seen(high, middle))) > 3:
        return False
    steady = np.log(np.divide(*_seen(high, middle))).std() < 0.3 * np.log(_seen(middle)[0]).std()
    return min(lopsidedness(low, middle, high)) < (0.15 if steady else 0.04)


def correlation(a: np.ndarray, b: np.ndarray, *, changes: bool = False) -> float:
    """Between the logs, or between their changes from row to row. NaN if there are too few."""
    a, b = (np.diff(np.log(each)) if changes else np.log(each) for each in _seen(a, b))
    return float(pd.Series(a).corr(pd.Series(b))) if len(a) >= ENOUGH and min(a.std(), b.std()) > 1e-9 else np.nan
