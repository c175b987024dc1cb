"""Where chains start."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fishstan.engine.density import Density
from fishstan.errors import DataError

type Suggest = Callable[[np.random.Generator], Mapping[str, Any]]
_TRIES = 50


def starting_points(
    density: Density, chains: int, rng: np.random.Generator, suggest: Suggest, cores: int = 1
) -> np.ndarray:
    """A dispersed point for each chain, at which the density is finite."""
    points: list[np.ndarray] = []
    for _ in range(_TRIES * chains):
        point = density.point(suggest(rng))
        if np.isfinite(density.logp.total(point)):
            points.append(point)
        if len(points) == chains:
            return np.array(points)
    raise DataError(
        "No starting values were found at which the model can have given these data. "
        "Check that the priors are in the units of the data."
    )
