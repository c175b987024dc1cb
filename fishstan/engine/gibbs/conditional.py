"""One coordinate's full conditional, read from a tape, and the random numbers for updating it.

A `target` is the tuple (runs, code, calls, slots, weights, v, counts, visited). A `site` says which part of it
belongs to one coordinate: (its slot, first run, run after the last, first term, term after the last). `v` always holds
the results for the value that was tried last.
"""

import math
from typing import Any

import numpy as np

from fishstan.engine.jit import bare
from fishstan.engine.tape.tape import run_forward

EVALUATIONS, REJECTIONS, REFUSALS, ZEROS, STREAM = range(5)
"""The places in `counts`: densities computed, candidates rejected, Metropolis moves refused, values found to be
impossible, and the random state."""


@bare
def current(target: Any, site: Any) -> float:
    """The log conditional density, up to a constant, at the value in `v`. NaN and overflow count as impossible."""
    slots, weights, v = target[3], target[4], target[5]
    total = 0.0
    for i in range(site[3], site[4]):
        total += weights[np.uint64(i)] * v[slots[np.uint64(i)]]
    return total if total < math.inf else -math.inf


@bare
def density(target: Any, site: Any, x: float) -> float:
    """Move the coordinate to x, and return the log conditional density there."""
    counts, visited = target[6], target[7]
    if counts[EVALUATIONS] < len(visited):
        visited[counts[EVALUATIONS]] = x
    counts[EVALUATIONS] += 1
    target[5][site[0]] = x
    run_forward(target[0], site[1], site[2], target[1], target[2], target[5])
    height = current(target, site)
    if height == -math.inf:
        counts[ZEROS] += 1
    return height


@bare
def uniform(counts: Any) -> float:
    """Strictly between 0 and 1, by SplitMix64 (Steele, Lea and Flood 2014)."""
    z = np.uint64(counts[STREAM]) + np.uint64(0x9E3779B97F4A7C15)
    counts[STREAM] = np.int64(z)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


@bare
def improper(target: Any, site: Any, scale: float) -> bool:
    """Whether, very far out on either side, the density falls no faster than 1/|x|, so that it has no finite mass."""
    x, found = target[5][site[0]], False
    for side in (-1.0, 1.0):
        far, further = density(target, site, side * 1e8 * scale), density(target, site, side * 1e14 * scale)
        found |= further > -math.inf and further >= far - 1.000001 * math.log(1e6)
    density(target, site, x)
    return found
