"""Adaptive rejection Metropolis sampling (Gilks, Best and Tan 1995), for one coordinate.

`hull` has a row for each abscissa, rising: x and the log density there. `pieces` has a row for each straight piece
of the log envelope, with the columns below. Neither depends on the current point (Gilks, Neal, Best and Tan
1997), which enters only in the Metropolis step at the end.
"""

import math
from typing import Any

import numpy as np

from fishstan.engine.gibbs.conditional import REFUSALS, REJECTIONS, density, uniform
from fishstan.engine.jit import bare

LEFT, RIGHT, PEAK_X, PEAK_Y, SLOPE, MASS = range(6)
"""Its ends, its higher end and the height there, its slope, and the envelope's mass up to its right end."""
MOST_POINTS, GAP = 100, -1
START = (-1.6, -0.5, 0.5, 1.6)
"""The first abscissae, in spreads from the centre."""


@bare
def _insert(hull: Any, n: int, bounds: Any, x: float, y: float) -> int:
    """Add a point and return the new count. An impossible point beyond the others bounds the envelope instead.
    If the point shows a gap in the support, for which there is no envelope, the count is GAP from then on."""
    if n == GAP:
        return n
    if y == -math.inf:
        if n == 0 or x < hull[0, 0]:
            bounds[0] = max(bounds[0], x)
        elif x > hull[n - 1, 0]:
            bounds[1] = min(bounds[1], x)
        else:
            return GAP
        return n
    if not bounds[0] <= x <= bounds[1]:
        return GAP
    i = n
    while i > 0 and hull[i - 1, 0] > x:
        i -= 1
    if i > 0 and hull[i - 1, 0] == x:
        return n
    for j in range(n, i, -1):
        hull[j, 0], hull[j, 1] = hull[j - 1, 0], hull[j - 1, 1]
    hull[i, 0], hull[i, 1] = x, y
    return n + 1


@bare
def _piece(pieces: Any, k: int, left: float, right: float, x: float, y: float, slope: float) -> int:
    """The line through (x, y), from `left` to `right`."""
    peak = right if slope > 0.0 else left
    pieces[k, LEFT], pieces[k, RIGHT], pieces[k, SLOPE] = left, right, slope
    pieces[k, PEAK_X], pieces[k, PEAK_Y] = peak, y + slope * (peak - x)
    return k + 1


@bare
def _chord(hull: Any, i: int) -> float:
    return (hull[i + 1, 1] - hull[i, 1]) / (hull[i + 1, 0] - hull[i, 0])


@bare
def envelope(hull: Any, n: int, bounds: Any, pieces: Any) -> int:
    """Fill `pieces` and return their number. Between two abscissae the envelope is the lower of the two neighbouring
    chords, extended, or the chord between them where that is higher. The tails extend the end chords."""
    chord, before = _chord(hull, np.int64(0)), math.inf
    k = _piece(pieces, np.int64(0), bounds[0], hull[0, 0], hull[0, 0], hull[0, 1], chord)
    for i in range(n - 1):
        x0, y0, x1, y1 = hull[i, 0], hull[i, 1], hull[i + 1, 0], hull[i + 1, 1]
        after = _chord(hull, i + 1) if i < n - 2 else -math.inf
        if not before > chord > after:
            k = _piece(pieces, k, x0, x1, x0, y0, chord)
        elif i == 0:
            k = _piece(pieces, k, x0, x1, x1, y1, after)
        elif i == n - 2:
            k = _piece(pieces, k, x0, x1, x0, y0, before)
        else:
            corner = min(x0 + (x1 - x0) * (chord - after) / (before - after), x1)
            k = _piece(pieces, _piece(pieces, k, x0, corner, x0, y0, before), corner, x1, x1, y1, after)
        before, chord = chord, after
    k = _piece(pieces, k, hull[n - 1, 0], bounds[1], hull[n - 1, 0], hull[n - 1, 1], before)
    top, mass = -math.inf, 0.0
    for i in range(k):
        top = max(top, pieces[i, PEAK_Y])
    for i in range(k):
        if pieces[i, PEAK_Y] - top > -700.0:
            width, steepness = pieces[i, RIGHT] - pieces[i, LEFT], abs(pieces[i, SLOPE])
            flat = steepness * width < 1e-7
            mass += math.exp(pieces[i, PEAK_Y] - top) * (
                width if flat else (1.0 - math.exp(-steepness * width)) / steepness
            )
        pieces[i, MASS] = mass
    return k


@bare
def _height(pieces: Any, k: int, x: float) -> float:
    for i in range(k):
        if pieces[i, LEFT] <= x <= pieces[i, RIGHT]:
            return pieces[i, PEAK_Y] + pieces[i, SLOPE] * (x - pieces[i, PEAK_X])
    return -math.inf


@bare
def _candidate(pieces: Any, k: int, counts: Any) -> tuple[float, int]:
    """A draw from the envelope, and the piece that it lies in."""
    mass, i = uniform(counts) * pieces[k - 1, MASS], 0
    while i < k - 1 and pieces[i, MASS] < mass:
        i += 1
    width, steepness, u = pieces[i, RIGHT] - pieces[i, LEFT], abs(pieces[i, SLOPE]), uniform(counts)
    flat = steepness * width < 1e-7
    distance = u * width if flat else -math.log(1.0 - u * (1.0 - math.exp(-steepness * width))) / steepness
    return pieces[i, PEAK_X] + (-distance if pieces[i, SLOPE] > 0.0 else distance), i


@bare
def _reach(hull: Any, n: int, bounds: Any) -> float:
    """A point further out on a side whose tail does not fall yet, or NaN if both tails have finite mass."""
    span = hull[n - 1, 0] - hull[0, 0]
    if bounds[0] == -math.inf and not hull[0, 1] < hull[1, 1]:
        return hull[0, 0] - 0.5 * span
    if bounds[1] == math.inf and not hull[n - 1, 1] < hull[n - 2, 1]:
        return hull[n - 1, 0] + 0.5 * span
    return math.nan


@bare
def arms_update(
    target: Any, site: Any, x: float, height: float, centre: float, spread: float, work: Any, correct: bool
) -> bool:
    """Update from x, where the log density is `height`. Without `correct` the Metropolis step is left out, which is
    right for log-concave densities only. Returns False, with nothing decided, if no envelope could be made to fit.
    `work` ends with the bounds of the coordinate, which are narrowed to any impossible points met."""
    (hull, pieces, bounds), counts, n = work, target[6], np.int64(0)
    for place in START:
        n = _insert(hull, n, bounds, centre + place * spread, density(target, site, centre + place * spread))
    for _ in range((MOST_POINTS - len(START)) // 2):
        if n <= 0:
            return False
        if n < 3:  # the others were impossible: look between the possible ones and the nearest bound
            edge = bounds[0] if bounds[0] > -math.inf else bounds[1]
            extra = 0.5 * (hull[0, 0] + (hull[1, 0] if n == 2 else edge))
        else:
            extra = _reach(hull, n, bounds)
        if extra != extra:
            k = envelope(hull, n, bounds, pieces)
            if not 0.0 < pieces[k - 1, MASS] < math.inf:
                return False
            candidate, i = _candidate(pieces, k, counts)
            y, above = (
                density(target, site, candidate),
                pieces[i, PEAK_Y] + pieces[i, SLOPE] * (candidate - pieces[i, PEAK_X]),
            )
            if y >= above or uniform(counts) < math.exp(y - above):
                odds = max(y - above, 0.0) - max(height - _height(pieces, k, x), 0.0)
                if correct and odds < 0.0 and not math.log(uniform(counts)) < odds:
                    counts[REFUSALS] += 1
                    density(target, site, x)
                return True
            counts[REJECTIONS] += 1
            n = _insert(hull, n, bounds, candidate, y)
            width = pieces[i, RIGHT] - pieces[i, LEFT]
            if (
                abs(candidate - pieces[i, PEAK_X]) < 1e-4 * width < math.inf
            ):  # a spike, which one point does not flatten
                extra = pieces[i, LEFT] + 0.5 * width
        if extra == extra:
            n = _insert(hull, n, bounds, extra, density(target, site, extra))
    return False
