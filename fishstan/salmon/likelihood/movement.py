"""Newman's (2000) beta movement between the areas of a coast, tabulated once and read with its slopes.

A fish at distance p from the river mouth, as a share of the coast on its side, moves in week t of T to a beta
distribution with mean r (p + 0.01) and second shape b (his equations 3.3 and 3.4):

    r = logistic(4.6 - 0.01 move1 t),      b = 1 + 200 move2 logistic(4.6 - t^2 / T)

A week's matrix depends on r and b alone, so one table serves every week, cohort and season length. Its axes are
arcsin(sqrt(r)) and b^(-1/4). Both are bounded, so no parameter value lies outside it. It holds the coefficients
of a bicubic B-spline, which are positive and sum to 1 down each column: so does every matrix read from it.

No fish crosses the mouth, so a matrix is stored column by column with only the rows that `reach` gives.
"""

import functools
import math

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from fishstan.engine.jit import inner

OFFSET = 0.01
R_STEPS, B_STEPS = 160, 40
_LAST_ANGLE = math.atan(math.exp(2.3))  # arcsin(sqrt(r)) where move1 = 0, and the mean is at most 0.99995
_SMALLEST = 1e-12  # no move on one side is impossible, so no stray fish has a likelihood of zero


@inner
def reach(area: int, home: int, areas: int) -> tuple[int, int]:
    """The range of areas that a fish in `area` can move to."""
    return (home if area > home else 0), (home + 1 if area < home else areas)


@inner
def entries(home: int, areas: int) -> int:
    """The length of one stored matrix."""
    return (home + 1) ** 2 + (areas - home) ** 2 - 1


def home_area(edges: np.ndarray, mouth: float) -> int:
    """The area that holds the river mouth."""
    return int(np.clip(np.searchsorted(edges, mouth, side="right") - 1, 0, len(edges) - 2))


def _cdf_integral(limit: float, b: float, means: np.ndarray) -> np.ndarray:
    """The integral, over the mean from 0 to each of `means`, of the chance of landing below `limit`."""
    if math.isinf(b):
        return np.minimum(means, limit)
    width = math.sqrt(limit / b) * (1 - limit)  # the chance falls from 1 to 0 over about this distance
    grid = limit + width * np.sinh(np.linspace(math.asinh(-limit / width), math.asinh((1 - limit) / width), 120))
    chance = np.r_[1.0, special.betainc(grid[1:-1] * b / (1 - grid[1:-1]), b, limit), 0.0]
    return CubicSpline(grid, chance).antiderivative()(means)


def _one_side(cuts: np.ndarray, r: np.ndarray, b: float) -> np.ndarray:
    """[r, from, to] for the segments between `cuts`, which run from 0 at the mouth to 1."""
    means = r[:, None] * (cuts + OFFSET)
    below = np.zeros((len(r), len(cuts) - 1, len(cuts)))
    below[..., -1] = 1.0
    for k in range(1, len(cuts) - 1):
        below[..., k] = np.diff(_cdf_integral(cuts[k], b, means)) / np.diff(means)
    return np.diff(below)


def _stored_matrices(edges: np.ndarray, mouth: float, r: np.ndarray, b: float) -> np.ndarray:
    """[r, entry], by integration. The home area's fish are on each side of the mouth in proportion to length."""
    areas, home = len(edges) - 1, home_area(edges, mouth)
    moves = np.zeros((len(r), areas, areas))
    for outwards, far_edges in (
        (np.arange(home, -1, -1), edges[home::-1]),
        (np.arange(home, areas), edges[home + 1 :]),
    ):
        distance = np.r_[0.0, np.abs(far_edges - mouth)]
        if distance[-1] > 0:
            side = _one_side(distance / distance[-1], r, b)
            side[:, 0] *= distance[1] / (edges[home + 1] - edges[home])
            moves[:, outwards[:, None], outwards] += side
    return np.hstack([moves[:, area, slice(*reach.py_func(area, home, areas))] for area in range(areas)])


def _to_coefficients(steps: int) -> np.ndarray:
    """Turns values at evenly spaced nodes into the B-spline coefficients of their not-a-knot cubic spline."""
    system = np.zeros((steps + 3, steps + 3))
    for node in range(steps + 1):
        system[node + 1, node : node + 3] = np.array([1, 4, 1]) / 6
    system[0, :5] = system[-1, -5:] = [1, -4, 6, -4, 1]
    return np.linalg.inv(system)[:, 1:-1]


@functools.lru_cache(maxsize=2)
def movement_table(edges: tuple[float, ...], mouth: float) -> np.ndarray:
    """The spline's coefficients for a coast, flat in the order [r, b, entry]. Callers share it: do not change it."""
    coast = np.array(edges)
    areas, home = len(edges) - 1, home_area(coast, mouth)
    r = np.maximum(np.sin(np.linspace(0, _LAST_ANGLE, R_STEPS + 1)) ** 2, 1e-12)
    shapes = [math.inf, *np.linspace(0, 1, B_STEPS + 1)[1:] ** -4]
    values = np.stack([_stored_matrices(coast, mouth, r, b) for b in shapes], axis=1)
    table = np.maximum(np.tensordot(_to_coefficients(R_STEPS), _to_coefficients(B_STEPS) @ values, 1), _SMALLEST)
    lengths = [len(range(*reach.py_func(area, home, areas))) for area in range(areas)]
    table /= np.repeat(np.add.reduceat(table, np.cumsum([0, *lengths[:-1]]), axis=2), lengths, axis=2)
    return table.ravel()


@inner
def _basis(position: float, steps: int) -> tuple[int, tuple[float, ...], tuple[float, ...]]:
    """The first of the four B-splines that cover a position in [0, 1], their values and their slopes."""
    first = min(int(position * steps), steps - 1)
    s = position * steps - first
    c = 1.0 - s
    values = (c * c * c / 6, 2 / 3 - s * s * (1 - s / 2), 2 / 3 - c * c * (1 - c / 2), s * s * s / 6)
    return first, values, (-c * c / 2 * steps, s * (1.5 * s - 2) * steps, c * (2 - 1.5 * c) * steps, s * s / 2 * steps)


@inner
def read_week(
    table: np.ndarray,
    move1: float,
    move2: float,
    week: int,
    weeks: int,
    moves: np.ndarray,
    by_move1: np.ndarray,
    by_move2: np.ndarray,
) -> None:
    """Add a week's stored matrix to `moves`, and its derivatives to the other two unless they are empty."""
    odds = math.exp(2.3 - 0.005 * move1 * week)
    angle_slope = -0.005 * week * odds / (1 + odds * odds) / _LAST_ANGLE
    b_slope = 200.0 / (1 + math.exp(min(week * week / weeks - 4.6, 700.0)))
    b = 1 + move2 * b_slope
    root = 1 / math.sqrt(math.sqrt(b))
    root_slope = -0.25 * root / b * b_slope
    row, along_r, slope_r = _basis(math.atan(odds) / _LAST_ANGLE, R_STEPS)
    column, (w0, w1, w2, w3), (s0, s1, s2, s3) = _basis(root, B_STEPS)
    n = len(moves)
    for i in range(4):
        at = ((row + i) * (B_STEPS + 3) + column) * n
        c0, c1, c2, c3 = table[at:], table[at + n :], table[at + 2 * n :], table[at + 3 * n :]
        weight, weight1, weight2 = along_r[i], slope_r[i] * angle_slope, along_r[i] * root_slope
        for e in range(n):
            moves[e] += weight * (w0 * c0[e] + w1 * c1[e] + w2 * c2[e] + w3 * c3[e])
        for e in range(len(by_move1)):
            by_move1[e] += weight1 * (w0 * c0[e] + w1 * c1[e] + w2 * c2[e] + w3 * c3[e])
        for e in range(len(by_move2)):
            by_move2[e] += weight2 * (s0 * c0[e] + s1 * c1[e] + s2 * c2[e] + s3 * c3[e])
