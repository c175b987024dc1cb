"""Tukey's running-median smoother 4(3RSR)2H, twice."""

from collections.abc import Sequence

import numpy as np

from fishstan.biomass.stock import Stock
from fishstan.errors import DataError


def _median3(x: np.ndarray) -> np.ndarray:
    """3R: medians of three, repeated until nothing changes. The ends are copied."""
    while True:
        smooth = np.concatenate([x[:1], np.median([x[:-2], x[1:-1], x[2:]], axis=0), x[-1:]])
        if np.array_equal(smooth, x):
            return x
        x = smooth


def _split(x: np.ndarray) -> np.ndarray:
    """S: part each peak or valley that is two points wide, and give each point Tukey's end value from its own side."""
    parted = x.copy()
    for i in range(2, len(x) - 3):
        if x[i] == x[i + 1] and (x[i] - x[i - 1]) * (x[i + 1] - x[i + 2]) > 0:
            parted[i] = np.median([x[i], x[i - 1], 3 * x[i - 1] - 2 * x[i - 2]])
            parted[i + 1] = np.median([x[i + 1], x[i + 2], 3 * x[i + 2] - 2 * x[i + 3]])
    return parted


def _once(x: np.ndarray) -> np.ndarray:
    fours = np.median([x[:-3], x[1:-2], x[2:-1], x[3:]], axis=0)
    between = np.concatenate([x[:1], [x[:2].mean()], fours, [x[-2:].mean()], x[-1:]])  # 4: falls between the years
    between = _median3(_split(_median3(between)))  # 3RSR
    y = np.concatenate([x[:1], (between[1:-2] + between[2:-1]) / 2, x[-1:]])  # 2: back on the years
    return np.concatenate([y[:1], (y[:-2] + 2 * y[1:-1] + y[2:]) / 4, y[-1:]])  # H


def running_median(x: np.ndarray) -> np.ndarray:
    """Smooth `x`, smooth what is left over, and add the two. Fewer than four values are returned as they are."""
    x = np.asarray(x, dtype=float)
    if len(x) < 4:
        return x
    smooth = _once(x)
    return smooth + _once(x - smooth)


def smooth_index(stock: Stock, given: Sequence[float] | None = None) -> np.ndarray:
    """A running-median smooth of a stock's index, with a value an observation; or the `given` one, checked."""
    index = stock.observations["value"].to_numpy()
    if given is None:
        return np.maximum(running_median(index), index.min())  # smoothing twice can undershoot a collapse
    if len(given) != len(index) or min(given) <= 0:
        raise DataError(
            f"smooth must have a positive value for each of {len(index)} observations. It has {len(given)}."
        )
    return np.array(given, dtype=float)
