"""Angles: coordinates in which a model's density repeats every full turn."""

import math
from collections.abc import Mapping

import numpy as np
import pymc as pm
from pymc.logprob.transforms import CircularTransform


def angles(model: pm.Model, shapes: Mapping[str, tuple[int, ...]]) -> list[int]:
    """Their places, when these free variables (or their value variables) are laid end to end."""
    turning = set()
    for rv in model.free_RVs:
        transform = model.rvs_to_transforms[rv]
        if isinstance(getattr(transform, "transform_list", [transform])[-1], CircularTransform):
            turning |= {rv.name, model.rvs_to_values[rv].name}
    sizes = [math.prod(shape) for shape in shapes.values()]
    return np.flatnonzero(np.repeat([name in turning for name in shapes], sizes)).tolist()
