"""The exact likelihood of a cohort's recoveries.

Fish are independent, and each is recovered in at most one cell, with chance p = H n / releases. So the cells and
the fish never seen again are one multinomial draw. With a `dispersion` above 1 they are Dirichlet-multinomial, with
that multiple of the multinomial variance. Both accept fractional counts. The multinomial coefficient depends on
the data alone, and is left to the caller.
"""

import math

import numpy as np

from fishstan.engine.block import Block
from fishstan.engine.jit import inner, jit
from fishstan.salmon.likelihood.season import DISPERSION, FIRST_Q, FISH, HARVEST, possible, pull_season, season
from fishstan.salmon.likelihood.special import log_rising


@inner
def _term(count: float, chance: float, concentration: float) -> tuple[float, float, float]:
    """One category's log-likelihood, and its slopes in the chance and the concentration (0 for a multinomial)."""
    if count == 0:
        return 0.0, 0.0, 0.0
    if not chance > 1e-290:
        return -math.inf, 0.0, 0.0
    if concentration == 0:
        return count * math.log(chance), count / chance, 0.0
    value, slope = log_rising(concentration * chance, count)
    return value, slope * concentration, slope * chance


@jit
def evaluate(sizes: np.ndarray, table: np.ndarray, x: np.ndarray, weight: float, x_bar: np.ndarray) -> float:
    """The log-likelihood. Unless `weight` is 0, that multiple of its gradient is added to x_bar."""
    if not possible(sizes, table, x):
        return -math.inf
    areas, weeks, releases, counts = sizes[1], sizes[2], table[sizes[6]], x[FIRST_Q + sizes[3] :]
    course = season(sizes, table, x, 1 if weight == 0 else 3)
    cells = course[0]
    extra = x[DISPERSION] - 1
    concentration = (releases - x[DISPERSION]) / extra if extra > 0 else 0.0
    bars = np.zeros((4, weeks, areas))
    total, concentration_bar, unseen, unseen_chance = 0.0, 0.0, releases, 1.0
    for t in range(weeks):
        for a in range(areas):
            chance = cells[FISH, t, a] * cells[HARVEST, t, a] / releases
            value, bars[FISH, t, a], slope = _term(counts[t * areas + a], chance, concentration)
            total += value
            concentration_bar += slope
            unseen -= counts[t * areas + a]
            unseen_chance -= chance
    value, unseen_bar, slope = _term(unseen, unseen_chance, concentration)
    whole, whole_slope = log_rising(concentration, releases) if extra > 0 else (0.0, 0.0)
    total += value - whole
    if unseen < 0 or not math.isfinite(total):
        return -math.inf
    if weight != 0:
        for t in range(weeks):
            for a in range(areas):
                bar = weight * (bars[FISH, t, a] - unseen_bar) / releases
                bars[FISH, t, a] = bar * cells[HARVEST, t, a]
                bars[HARVEST, t, a] = bar * cells[FISH, t, a]
        pull_season(sizes, table, x, course, bars, x_bar)
        if extra > 0:
            x_bar[DISPERSION] -= weight * (concentration_bar + slope - whole_slope) * (releases - 1) / (extra * extra)
    return total


@jit
def _forward(sizes: np.ndarray, table: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    y[0] = evaluate(sizes, table, x, 0.0, y)


@jit
def _backward(sizes: np.ndarray, table: np.ndarray, x: np.ndarray, y_bar: np.ndarray, x_bar: np.ndarray) -> None:
    evaluate(sizes, table, x, y_bar[0], x_bar)


EXACT = Block(__name__, "EXACT", _forward, _backward)
