"""One ARMS update, replayed step by step, to show how its envelope adapts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm

from fishstan.engine.circular import angles
from fishstan.engine.density import Density, coordinate_labels
from fishstan.engine.gibbs import arms
from fishstan.engine.gibbs import sweep as gibbs
from fishstan.engine.gibbs.op import Sweeper
from fishstan.engine.starts import Suggest, starting_points
from fishstan.engine.summary import columns
from fishstan.errors import DataError, unknown

_MOST_FRAMES, _TUNE = 6, 500


@dataclass(frozen=True)
class Frame:
    """Log densities by x, less the highest. `candidate` is the x drawn from this envelope."""

    curves: pd.DataFrame
    abscissae: pd.Series
    candidate: float
    accepted: bool


def _visited(
    density: Density, point: np.ndarray, coordinate: int, centre: float, spread: float, seed: int
) -> np.ndarray:
    """The values at which one update computed the density, in order."""
    *arrays, memory = gibbs.Conditionals.of(density.logp, [coordinate])
    v, visited, tallies = memory.copy(), np.empty(2 * arms.MOST_POINTS), np.empty((1, 3))
    v[: len(point)] = point
    tuning, control = np.array([[centre, spread**2, spread, 0.0, 0.0]]), np.array([gibbs.ARMS, seed, 1, 0])
    gibbs.sweep(*arrays, v, tuning, control, np.empty((1, len(point))), tallies, visited)
    return visited[: int(tallies[0, 0] - tallies[0, 2])]  # after a Metropolis rejection the last is the old value again


def _frames(
    density: Density, point: np.ndarray, coordinate: int, centre: float, spread: float, seed: int
) -> list[Frame]:
    """The envelope before each candidate, with the other coordinates held at `point`. x is on the unbounded scale."""

    def conditional(x: np.ndarray) -> np.ndarray:
        points = np.tile(point, (len(x), 1))
        points[:, coordinate] = x
        return density.logp.total(points)

    visited = _visited(density, point, coordinate, centre, spread, seed)
    heights, margin = conditional(visited), 0.15 * np.ptp(visited)
    grid = np.union1d(np.linspace(visited.min() - margin, visited.max() + margin, 400), visited)
    curve = conditional(grid)
    top, found = np.nanmax(curve), []
    for count in range(len(arms.START), len(visited)):
        known = pd.Series(heights[:count], visited[:count])[lambda y: np.isfinite(y)].sort_index()
        if len(known) < 3 or not (known.iloc[0] < known.iloc[1] and known.iloc[-1] < known.iloc[-2]):
            continue  # still reaching outward for tails that fall
        pieces = gibbs.envelope_pieces(np.column_stack([known.index, known]), np.array([-np.inf, np.inf]))
        own = pieces[np.searchsorted(pieces[:, arms.RIGHT], grid)]
        line = own[:, arms.PEAK_Y] + own[:, arms.SLOPE] * (grid - own[:, arms.PEAK_X])
        curves = pd.DataFrame({"conditional": curve - top, "envelope": line - top}, grid)
        found.append(Frame(curves, known - top, visited[count], count == len(visited) - 1))
    return found if len(found) <= _MOST_FRAMES else [*found[: _MOST_FRAMES - 1], found[-1]]


def replay(
    model: pm.Model, name: str | None, rng: np.random.Generator, suggest: Suggest | None = None
) -> tuple[list[Frame], str]:
    """Tune a chain, and replay its next update of one free variable, by default the first: (frames, label for x)."""
    density = Density(model)
    (start,) = starting_points(density, 1, rng, suggest)
    free = density.dataset(start[None, None])
    owners = {
        label: each
        for each, shape in density.shapes.items()
        for label in (columns(free[[each]])[0] if free[each].shape[2:] == shape else coordinate_labels({each: shape}))
    }
    labels = list(owners)
    name = name or labels[0]
    if name not in labels:
        raise unknown("free variable", name, labels)
    conditionals = gibbs.Conditionals.of(density.logp, range(density.size), angles(model, density.shapes))
    sweeper = Sweeper(density.logp, conditionals, labels, gibbs.ARMS)
    (point,), tuning, _ = sweeper(start, gibbs.untuned(start), rng, thin=_TUNE, tune=True)
    centre, variance = tuning[labels.index(name), [gibbs.CENTRE, gibbs.VARIANCE]]
    frames = _frames(density, point, labels.index(name), centre, variance**0.5, int(rng.integers(2**63)))
    if not frames:
        raise DataError(f"The envelope for {name} has a tail cut off by a bound, which this figure cannot show.")
    transform = model.rvs_to_transforms[model[owners[name]]]
    return frames, name if transform is None else f"{name}, on the sampler's {transform.name} scale"
