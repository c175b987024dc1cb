"""Slice sampling (Neal 2003) and random-walk Metropolis, for one coordinate."""

import math
from typing import Any

from fishstan.engine.gibbs.conditional import REFUSALS, REJECTIONS, current, density, uniform
from fishstan.engine.jit import bare

MOST_STEPS, _MOST_SHRINKS = 200, 500
_LEAPS, _SHORTEST_LEAP, _LONGEST_LEAP = 4, 0.3, 3000.0


@bare
def slice_update(target: Any, site: Any, x: float, height: float, width: float, steps: int) -> None:
    """Stepping out and shrinkage (Neal's figures 3 and 5), from x, where the log density is `height`."""
    counts = target[6]
    level = height + math.log(uniform(counts))
    left = x - width * uniform(counts)
    right = left + width
    to_left = int(steps * uniform(counts))
    for _ in range(to_left):
        if density(target, site, left) <= level:
            break
        left -= width
    for _ in range(steps - 1 - to_left):
        if density(target, site, right) <= level:
            break
        right += width
    for _ in range(_MOST_SHRINKS):
        candidate = left + (right - left) * uniform(counts)
        if density(target, site, candidate) > level:
            return
        counts[REJECTIONS] += 1
        if candidate < x:
            left = candidate
        else:
            right = candidate
    density(target, site, x)


@bare
def leap(target: Any, site: Any, spread: float) -> None:
    """Metropolis moves of every order of length, to cross gaps that the other kernels take for the end."""
    counts, x, height = target[6], target[5][site[0]], current(target, site)
    for _ in range(_LEAPS):
        length = spread * _SHORTEST_LEAP * math.exp(uniform(counts) * math.log(_LONGEST_LEAP / _SHORTEST_LEAP))
        candidate = x + (length if uniform(counts) < 0.5 else -length)
        y = density(target, site, candidate)
        if y - height > math.log(uniform(counts)):
            x, height = candidate, y
    density(target, site, x)


@bare
def metropolis_update(target: Any, site: Any, x: float, height: float, step: float) -> None:
    counts = target[6]
    normal = math.sqrt(-2.0 * math.log(uniform(counts))) * math.cos(2.0 * math.pi * uniform(counts))
    if not density(target, site, x + step * normal) - height > math.log(uniform(counts)):
        counts[REFUSALS] += 1
        density(target, site, x)
