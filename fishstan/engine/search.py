"""Searches in one dimension, for many draws at once."""

from collections.abc import Callable

import numpy as np

_GOLDEN = (5**0.5 - 1) / 2


def boundary(holds: Callable[[np.ndarray], np.ndarray], inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
    """Where `holds` stops being true, by bisection."""
    for _ in range(44):
        still = holds(middle := (inside + outside) / 2)
        inside, outside = np.where(still, middle, inside), np.where(still, outside, middle)
    return inside


def summit(
    height: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    best: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    steps: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(The highest point found, its height, the width left to search), from a point `x` whose height is `best`.

    It is a golden section, which keeps the best point so far even at a jump.
    """
    for _ in range(steps):
        upward = high - x > x - low
        trial = x + (1 - _GOLDEN) * np.where(upward, high - x, low - x)
        better = (found := height(trial)) > best
        worse = np.where(better, x, trial)
        low, high = np.where(better == upward, worse, low), np.where(better == upward, high, worse)
        x, best = np.where(better, trial, x), np.where(better, found, best)
    return x, best, high - low
