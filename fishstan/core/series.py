"""`fishstan.latent_series`: unknowns that are each normal about some function of those before."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from fishstan.core.record import current
from fishstan.core.sequence import sequence_variable
from fishstan.core.tracing import Traced, Values
from fishstan.engine.arrays import evaluate
from fishstan.errors import DataError, unknown

_WHOLE = ("values", 0)


def latent_series(name: str, law: Callable[[Any], tuple[Any, Any]], *, dims: str | Sequence[str]) -> Any:
    """Add a series of unknowns to the current model, and return it. Unlike a Potential, it can be simulated.

    law: given the whole series, returns (the mean, the sd) of each element, which is normal given those before it.
        An element's mean and sd may depend on earlier ones in any way, and not on itself or on later ones.
    dims: its dimension, or several, of which the first is time.
    """
    model, record = current("latent_series")
    dims = (dims,) if isinstance(dims, str) else tuple(dims)
    for dim in dims:
        if model.coords.get(dim) is None:
            raise unknown("dimension of the model", dim, model.coords)
    shape = tuple(len(model.coords[dim]) for dim in dims)
    values = pt.tensor(name, shape=shape)
    returned = law(values)
    if not isinstance(returned, tuple) or len(returned) != 2:
        raise DataError(f"The law of {name} must return a mean and an sd, as in `return expected, sigma`.")
    mean, sd = (Traced.of(pt.as_tensor(each).astype("float64"), {_WHOLE: values}) for each in returned)
    series = Series(mean, sd, shape)
    _check(name, series, model)
    record.parts["series"] = record.parts.get("series", {}) | {name: series}
    return sequence_variable(name, series, "LatentSeries", np.zeros(shape), dims)


@dataclass(frozen=True, eq=False)
class Series:
    """On arrays, values have the axes of `p`'s draws, and then `shape`."""

    mean: Traced
    sd: Traced
    shape: tuple[int, ...]

    @property
    def names(self) -> list[str]:
        return list(self.mean.variables | self.sd.variables)

    def log_density(self, p: Mapping[str, Any], values: Any) -> Any:
        values = pt.specify_shape(values, self.shape)
        inputs = [(part.output, part.inputs(p, lambda key: values)) for part in (self.mean, self.sd)]
        mean, sd = (given[x] if x in given else graph_replace(x, given) if given else x for x, given in inputs)
        return pm.logp(pm.Normal.dist(mean, sd), values, warn_rvs=False).sum()

    def moments(self, p: Values, values: np.ndarray) -> list[np.ndarray]:
        """The mean and the sd of each element."""
        found = []
        for part in (self.mean, self.sd):
            x, lacking = part(p, lambda key: values), len(self.shape) - part.output.ndim
            own = x.ndim - part.output.ndim
            found.append(np.broadcast_to(x.reshape(x.shape[:own] + (1,) * lacking + x.shape[own:]), values.shape))
        return found

    def scores(self, p: Values, values: np.ndarray) -> np.ndarray:
        """Each element's surprise, in sds. Under the model these are independent and standard normal."""
        mean, sd = self.moments(p, values)
        return (values - mean) / sd

    @np.errstate(all="ignore")
    def simulate(self, p: Values, noise: np.ndarray) -> np.ndarray:
        spread = np.expand_dims(noise, -1 - len(self.shape))
        values = np.zeros(spread.shape)
        for step in range(self.shape[0]):
            now: Any = (..., step, *[slice(None)] * (len(self.shape) - 1))
            mean, sd = self.moments(p, values)
            values[now] = mean[now] + sd[now] * spread[now]
        return values.reshape(noise.shape)


def _any_value(variable: Any, model: pm.Model, rng: np.random.Generator) -> np.ndarray:
    if hasattr(variable, "get_value"):
        return variable.get_value()
    dims = model.named_vars_to_dims.get(variable.name) or [None] * variable.ndim
    shape = [len(model.coords.get(dim) or ()) or size for dim, size in zip(dims, variable.type.shape, strict=True)]
    return rng.uniform(0.3, 0.7, evaluate([variable.shape], {}, rng)[0] if None in shape else shape)


def _check(name: str, series: Series, model: pm.Model) -> None:
    """A law that looks ahead still gives a number for a density, but it is not the density of anything."""
    rng, steps = np.random.default_rng(0), series.shape[0]
    p = {each: _any_value(model.root[each], model.root, rng) for each in series.names}
    first, other = rng.uniform(0.3, 0.7, (2, *series.shape))
    earlier = np.tri(steps + 1, steps, -1, dtype=bool).reshape(steps + 1, steps, *[1] * (first.ndim - 1))
    try:
        found = series.moments(p, np.where(earlier, first, other))
    except ValueError as error:
        raise DataError(f"The law of {name} must give a mean and an sd that fit its shape, {series.shape}.") from error
    for part in found:
        for step in range(steps):
            if not np.allclose(part[step, step], part[-1, step], rtol=1e-10, atol=0, equal_nan=True):
                raise DataError(
                    f"The law of {name} looks ahead: element {step}, counting from 0, depends on itself or on a later "
                    "one. Each may depend only on those before it."
                )
