"""Newman's Gaussian likelihood of a cohort's recoveries (his equations 3.1 and 3.2), by the Kalman filter.

With G = M_t S_t, and n the *expected* abundance, so that no matrix depends on the recoveries:

    n_t = G n_(t-1) + w,    Var w = diag(G n) - G diag(n) G'        n_0 is known, as in the paper
    c_t = H_t n_t + v,      Var v = diag(n h (dispersion - h)) + 1/12

A cell with no fishing is unobserved. The 1/12 is the variance of rounding to whole fish: without it the density
grows without limit as a cell with no recoveries empties.
"""

import math

import numpy as np

from fishstan.engine.block import Block
from fishstan.engine.jit import inner, jit
from fishstan.engine.kalman.filter import run_adjoint, run_filter, system_size, unpack, workspace
from fishstan.salmon.likelihood.movement import reach
from fishstan.salmon.likelihood.season import (
    DISPERSION,
    FIRST_Q,
    FISH,
    HARVEST,
    LEAVING,
    MOVE1,
    MOVE2,
    STAYING,
    Season,
    possible,
    pull_season,
    season,
)

ROUNDING = 1 / 12


@inner
def _fill(sizes: np.ndarray, x: np.ndarray, course: Season, system: tuple[np.ndarray, ...]) -> None:
    cells, moves, _ = course
    y, n0, _, G, _, Q, H, noise = system
    areas, weeks, home, counts = sizes[1], sizes[2], sizes[4], x[FIRST_Q + sizes[3] :]
    for t in range(weeks):
        e = 0
        for a in range(areas):
            if t == 0:
                n0[a] = cells[LEAVING, 0, a]
            staying, before = (cells[STAYING, t - 1, a], cells[FISH, t - 1, a]) if t > 0 else (1.0, n0[a])
            first, stop = reach(a, home, areas)
            for i in range(first, stop):
                G[t, i, a] = moves[0, t, e] * staying
                e += 1
            for i in range(first, stop):
                for j in range(first, stop):
                    Q[t, i, j] -= G[t, i, a] * G[t, j, a] * before
            fish, harvest = cells[FISH, t, a], cells[HARVEST, t, a]
            Q[t, a, a] += fish
            H[t, a, a] = harvest
            noise[t, a] = fish * harvest * (x[DISPERSION] - harvest) + ROUNDING
            y[t, a] = counts[t * areas + a] if harvest > 0 else math.nan


@inner
def _pull(
    sizes: np.ndarray, x: np.ndarray, course: Season, G: np.ndarray, bar: tuple[np.ndarray, ...], x_bar: np.ndarray
) -> np.ndarray:
    """The pullback of `_fill`: what does not go straight to x_bar is returned, as the gradient in the cells."""
    cells, moves, _ = course
    _, n0_bar, _, G_bar, _, Q_bar, H_bar, noise_bar = bar
    areas, weeks, home = sizes[1], sizes[2], sizes[4]
    bars = np.zeros((4, weeks, areas))
    for t in range(weeks):
        e = 0
        for a in range(areas):
            staying, before = (
                (cells[STAYING, t - 1, a], cells[FISH, t - 1, a]) if t > 0 else (1.0, cells[LEAVING, 0, a])
            )
            staying_bar, before_bar = 0.0, 0.0
            first, stop = reach(a, home, areas)
            for i in range(first, stop):
                along = 0.0
                for j in range(first, stop):
                    along += Q_bar[t, i, j] * G[t, j, a]
                entry_bar = G_bar[t, i, a] - 2 * before * along
                before_bar -= along * G[t, i, a]
                staying_bar += entry_bar * moves[0, t, e]
                x_bar[MOVE1] += entry_bar * staying * moves[1, t, e]
                x_bar[MOVE2] += entry_bar * staying * moves[2, t, e]
                e += 1
            if t > 0:
                bars[STAYING, t - 1, a] += staying_bar
                bars[FISH, t - 1, a] += before_bar
            else:
                bars[LEAVING, 0, a] += before_bar + n0_bar[a]
            fish, harvest = cells[FISH, t, a], cells[HARVEST, t, a]
            bars[FISH, t, a] += Q_bar[t, a, a] + noise_bar[t, a] * harvest * (x[DISPERSION] - harvest)
            bars[HARVEST, t, a] += H_bar[t, a, a] + noise_bar[t, a] * fish * (x[DISPERSION] - 2 * harvest)
            x_bar[DISPERSION] += noise_bar[t, a] * fish * harvest
    return bars


@jit
def fill_system(sizes: np.ndarray, table: np.ndarray, x: np.ndarray, flat: np.ndarray) -> None:
    """Write the cohort's state-space system into a vector of zeros, in the Kalman kernel's layout."""
    if possible(sizes, table, x):
        _fill(sizes, x, season(sizes, table, x, np.int64(1)), unpack(flat, sizes[2], sizes[1], sizes[1]))


@jit
def evaluate(sizes: np.ndarray, table: np.ndarray, x: np.ndarray, weight: float, x_bar: np.ndarray) -> float:
    """The log-likelihood. Unless `weight` is 0, that multiple of its gradient is added to x_bar."""
    if not possible(sizes, table, x):
        return -math.inf
    areas, weeks = sizes[1], sizes[2]
    course = season(sizes, table, x, 1 if weight == 0 else 3)
    system = unpack(np.zeros(system_size(weeks, areas, areas)), weeks, areas, areas)
    _fill(sizes, x, course, system)
    work, terms = workspace(weeks, areas, areas), np.empty(weeks)
    if not run_filter(system, work, terms, False):
        return -math.inf
    total = 0.0
    for t in range(weeks):
        total += terms[t]
        terms[t] = weight
    if weight != 0:
        bar = unpack(np.zeros(system_size(weeks, areas, areas)), weeks, areas, areas)
        run_adjoint(system, work, terms, bar)
        pull_season(sizes, table, x, course, _pull(sizes, x, course, system[3], bar, x_bar), x_bar)
    return total


@jit
def _forward(sizes: np.ndarray, table: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    y[0] = evaluate(sizes, table, x, 0.0, y)


@jit
def _backward(sizes: np.ndarray, table: np.ndarray, x: np.ndarray, y_bar: np.ndarray, x_bar: np.ndarray) -> None:
    evaluate(sizes, table, x, y_bar[0], x_bar)


GAUSSIAN = Block(__name__, "GAUSSIAN", _forward, _backward)
