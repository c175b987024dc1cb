"""Slice sampling (Neal 2003) and random-walk Metropolis, for one coordinate."""

import math
from typing import Any

from fishstan.kernels.conditional import REFUSALS, REJECTIONS, density, uniform
from fishstan.kernels.jit import bare

_MOST_STEPS, _MOST_SHRINKS = 200, 500


@bare
def slice_update(target: Any, site: Any, x: float, height: float, width: float) -> None:
    """Stepping out and shrinkage (Neal's figures 3 and 5), from x, where the log density is `height`."""
    counts = target[6]
    level = height + math.log(uniform(counts))
    left = x - width * uniform(counts)
    right = left + width
    to_left = int(_MOST_STEPS * uniform(counts))
    for _ in range(to_left):
        if density(target, site, left) <= level:
            break
        left -= width
    for _ in range(_MOST_STEPS - 1 - to_left):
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
def metropolis_update(target: Any, site: Any, x: float, height: float, step: float) -> None:
    counts = target[6]
    normal = math.sqrt(-2.0 * math.log(uniform(counts))) * math.cos(2.0 * math.pi * uniform(counts))
    if not density(target, site, x + step * normal) - height > math.log(uniform(counts)):
        counts[REFUSALS] += 1
        density(target, site, x)
