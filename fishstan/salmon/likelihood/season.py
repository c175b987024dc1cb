"""One cohort's season (Newman 2000, section 3), and the derivatives of it.

The likelihoods, the smoother, the predictive checks and the plans all start from `season`. With n_t the expected
fish in each area in week t, and F = 0.00002 sum_fleets q effort / length, M = 0.001 mortality:

    n_0 = releases x survival / 100, spread as Beta(initial, initial2) from south to north
    n_1 = M_1 n_0,    n_t = M_t S_t n_(t-1),    S_(t+1) = exp(-M - F_t),    H_t = F_t / (M + F_t) (1 - S_(t+1))

In the last week, H is 1 wherever the fish are counted. Every function takes the vectors of a `Block`:

    sizes   length of y, areas, weeks, fleets, home area, where the coast starts in `table`, where the cohort does
    table   the movement table; the coast (edges from 0 to 1, last week's H); for each cohort, its releases and
            then 0.00002 effort / length as [fleet, week, area]
    x       the parameters named below, each fleet's q, and for a likelihood the recoveries as [week, area]
"""

import math

import numpy as np

from fishstan.engine.jit import inner, jit
from fishstan.salmon.likelihood.movement import entries, reach, read_week
from fishstan.salmon.likelihood.special import beta_shares

SURVIVAL, INITIAL, INITIAL2, MORTALITY, MOVE1, MOVE2, DISPERSION, FIRST_Q = range(8)
FISH, HARVEST, STAYING, LEAVING, FORCE = range(5)
"""The layers of a season's `cells`: n_t, H_t, S_(t+1), S_t n_(t-1) and M + F_t, each as [week, area]."""

Season = tuple[np.ndarray, np.ndarray, np.ndarray]
"""cells; stored movement matrices [value or slope, week, entry]; initial shares [value or slope, area]."""


@inner
def possible(sizes: np.ndarray, table: np.ndarray, x: np.ndarray) -> bool:
    for i in range(FIRST_Q + sizes[3]):
        if not 0 <= x[i] < 1e100:
            return False
    shapes = 0 < x[INITIAL] < 1e6 and 0 < x[INITIAL2] < 1e6
    return shapes and x[SURVIVAL] <= 100 and (x[DISPERSION] == 1 or 1 < x[DISPERSION] < table[sizes[6]])


@inner
def _dying(force: float) -> tuple[float, float]:
    """exp(-Z), and (1 - exp(-Z)) / Z."""
    if force == 0:
        return 1.0, 1.0
    staying = math.exp(-force)
    return staying, (1 - force * (0.5 - force * (1 / 6 - force / 24)) if force < 1e-3 else (1 - staying) / force)


@inner
def season(sizes: np.ndarray, table: np.ndarray, x: np.ndarray, layers: int) -> Season:
    """The expected course of the season. `layers` is 3 if `pull_season` is to follow, and otherwise 1."""
    areas, weeks, fleets, home, coast, cohort = sizes[1], sizes[2], sizes[3], sizes[4], sizes[5], sizes[6]
    cells = np.zeros((5, weeks, areas))
    moves = np.zeros((layers, weeks, entries(home, areas)))
    shares = np.zeros((3, areas))
    beta_shares(table[coast : coast + areas + 1], x[INITIAL], x[INITIAL2], shares)
    slopes, last = (moves.shape[2] if layers > 1 else 0), layers - 1
    for t in range(weeks):
        week, fish = moves[0, t], cells[FISH, t]
        read_week(table, x[MOVE1], x[MOVE2], t + 1, weeks, week, moves[last // 2, t, :slopes], moves[last, t, :slopes])
        e = 0
        for a in range(areas):
            if t == 0:
                leaving = table[cohort] * x[SURVIVAL] / 100 * shares[0, a]
            else:
                leaving = cells[FISH, t - 1, a] * cells[STAYING, t - 1, a]
            cells[LEAVING, t, a] = leaving
            first, stop = reach(a, home, areas)
            for to in range(first, stop):
                fish[np.uintp(to)] += week[np.uintp(e)] * leaving
                e += 1
            fishing = 0.0
            for f in range(fleets):
                fishing += x[FIRST_Q + f] * table[cohort + 1 + (f * weeks + t) * areas + a]
            cells[FORCE, t, a] = fishing + 0.001 * x[MORTALITY]
            cells[STAYING, t, a], share = _dying(cells[FORCE, t, a])
            cells[HARVEST, t, a] = fishing * share if t < weeks - 1 else table[coast + areas + 1 + a]
    return cells, moves, shares


@inner
def _pull_mortality(
    sizes: np.ndarray, table: np.ndarray, x: np.ndarray, cells: np.ndarray, bars: np.ndarray, x_bar: np.ndarray
) -> None:
    areas, weeks, fleets, cohort = sizes[1], sizes[2], sizes[3], sizes[6]
    for t in range(weeks - 1):
        for a in range(areas):
            force, staying = cells[FORCE, t, a], cells[STAYING, t, a]
            if force < 1e-3:
                share = 1 - force * (0.5 - force * (1 / 6 - force / 24))
                share_slope = force * (1 / 3 - force / 8) - 0.5
            else:
                share = (1 - staying) / force
                share_slope = (staying - share) / force
            fishing = force - 0.001 * x[MORTALITY]
            force_bar = bars[HARVEST, t, a] * fishing * share_slope - bars[STAYING, t, a] * staying
            x_bar[MORTALITY] += 0.001 * force_bar
            for f in range(fleets):
                pressure = table[cohort + 1 + (f * weeks + t) * areas + a]
                x_bar[FIRST_Q + f] += (force_bar + bars[HARVEST, t, a] * share) * pressure


@inner
def pull_season(
    sizes: np.ndarray, table: np.ndarray, x: np.ndarray, course: Season, bars: np.ndarray, x_bar: np.ndarray
) -> None:
    """Add to x_bar the gradient that reaches it from `bars`, the gradient in the first four layers of the cells."""
    cells, moves, shares = course
    areas, weeks, home = sizes[1], sizes[2], sizes[4]
    percent = table[sizes[6]] / 100
    for t in range(weeks - 1, -1, -1):
        week, by_move1, by_move2, fish_bar = moves[0, t], moves[1, t], moves[2, t], bars[FISH, t]
        e = 0
        for a in range(areas):
            leaving_bar, move1_bar, move2_bar = bars[LEAVING, t, a], 0.0, 0.0
            first, stop = reach(a, home, areas)
            for to in range(first, stop):
                bar = fish_bar[np.uintp(to)]
                leaving_bar += bar * week[np.uintp(e)]
                move1_bar += bar * by_move1[np.uintp(e)]
                move2_bar += bar * by_move2[np.uintp(e)]
                e += 1
            x_bar[MOVE1] += move1_bar * cells[LEAVING, t, a]
            x_bar[MOVE2] += move2_bar * cells[LEAVING, t, a]
            if t > 0:
                bars[FISH, t - 1, a] += leaving_bar * cells[STAYING, t - 1, a]
                bars[STAYING, t - 1, a] += leaving_bar * cells[FISH, t - 1, a]
            else:
                x_bar[SURVIVAL] += leaving_bar * percent * shares[0, a]
                x_bar[INITIAL] += leaving_bar * percent * x[SURVIVAL] * shares[1, a]
                x_bar[INITIAL2] += leaving_bar * percent * x[SURVIVAL] * shares[2, a]
    _pull_mortality(sizes, table, x, cells, bars, x_bar)


@jit
def seasons(sizes: np.ndarray, table: np.ndarray, x: np.ndarray, cells: np.ndarray, moves: np.ndarray) -> None:
    """`season` for each row of `sizes` and `x`: fills cells[row], and moves[row] if there is one. NaN if impossible."""
    for row in range(len(x)):
        sound = possible(sizes[row], table, x[row])
        cells_out = cells[row].reshape(-1)
        for i in range(len(cells_out)):
            cells_out[i] = math.nan
        if sound:
            found, stored, _ = season(sizes[row], table, x[row], np.int64(1))
            flat = found.reshape(-1)
            for i in range(len(cells_out)):
                cells_out[i] = flat[i]
            if row < len(moves):
                for t in range(stored.shape[1]):
                    for e in range(stored.shape[2]):
                        moves[row, t, e] = stored[0, t, e]
