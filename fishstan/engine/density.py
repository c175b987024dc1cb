"""A PyMC model's log-density, its variables and its likelihood terms as programs for the tape."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from fishstan.engine.tape.lowering import Lowering
from fishstan.engine.tape.program import Program, SumProgram


def coordinate_labels(shapes: Mapping[str, tuple[int, ...]]) -> list[str]:
    """A name for each element of these variables, counting from zero."""
    return [f"{name}{list(place) if place else ''}" for name, shape in shapes.items() for place in np.ndindex(shape)]


class _Named:
    """A program whose outputs are named arrays."""

    def __init__(self, lowering: Lowering, variables: Mapping[str, Any]) -> None:
        nodes = {name: lowering(variable) for name, variable in variables.items()}
        self.shapes = {name: ids.shape for name, ids in nodes.items()}
        self.program = Program(lowering.graph, [node for ids in nodes.values() for node in ids.ravel().tolist()])

    def __call__(self, points: np.ndarray) -> dict[str, np.ndarray]:
        edges = np.cumsum([math.prod(shape) for shape in self.shapes.values()])
        parts = np.split(self.program(points), edges[:-1], axis=-1)
        return {
            name: part.reshape((*points.shape[:-1], *shape))
            for (name, shape), part in zip(self.shapes.items(), parts, strict=True)
        }


class Density:
    """A point is the model's free variables, each on its unbounded scale, laid end to end.

    `example` gives a value of each free variable, from which their shapes are taken.
    """

    def __init__(self, model: pm.Model, example: Mapping[str, Any]) -> None:
        self.model = model
        self.shapes = {rv.name: np.shape(example[rv.name]) for rv in model.free_RVs}
        self.lowering = Lowering.of({model.rvs_to_values[rv]: self.shapes[rv.name] for rv in model.free_RVs})
        self.size = self.lowering.graph.n_inputs
        factors = model.logp(sum=False)
        self.terms = [node for factor in factors for node in self.lowering(factor).ravel().tolist()]
        self._observed = {rv.name: factors[len(model.free_RVs) + i] for i, rv in enumerate(model.observed_RVs)}
        for rv in model.free_RVs:
            self.lowering.values[rv] = self.lowering.value(self._transformed(rv, "backward", model.rvs_to_values[rv]))

    def _transformed(self, rv: Any, direction: str, value: Any) -> Any:
        transform = self.model.rvs_to_transforms[rv]
        return value if transform is None else getattr(transform, direction)(value, *rv.owner.inputs)

    @functools.cached_property
    def logp(self) -> SumProgram:
        return SumProgram(self.lowering.graph, self.terms)

    @functools.cached_property
    def _variables(self) -> _Named:
        return _Named(self.lowering, {v.name: v for v in (*self.model.free_RVs, *self.model.deterministics)})

    @functools.cached_property
    def _unbounded(self) -> Program:
        lowering = Lowering.of({rv: self.shapes[rv.name] for rv in self.model.free_RVs})
        return _Named(lowering, {rv.name: self._transformed(rv, "forward", rv) for rv in self.model.free_RVs}).program

    def places(self, name: str) -> range:
        """Where a free variable stands in a point. It is empty if there is no such variable."""
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()])
        end = dict(zip(self.shapes, ends.tolist(), strict=True)).get(name)
        return range(0) if end is None else range(end - math.prod(self.shapes[name]), end)

    def point(self, values: Mapping[str, Any]) -> np.ndarray:
        """The point at which the free variables have these natural values."""
        return self._unbounded(np.concatenate([np.ravel(values[name]) for name in self.shapes]))

    def log_likelihood(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Each observed variable's terms."""
        return _Named(self.lowering, self._observed)(points)

    def _labelled(self, arrays: Mapping[str, np.ndarray], leading: tuple[str, ...]) -> xr.Dataset:
        variables, coords = {}, dict[str, np.ndarray]()
        for name, values in arrays.items():
            named = self.model.named_vars_to_dims.get(name) or [None] * (values.ndim - len(leading))
            dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(named)]
            variables[name] = (*leading, *dims), values
            coords |= {dim: np.arange(length) for dim, length in zip(leading, values.shape, strict=False)}
            coords |= {dim: np.array(self.model.coords[dim]) for dim in dims if self.model.coords.get(dim) is not None}
        return xr.Dataset(variables, coords)

    def dataset(self, points: np.ndarray) -> xr.Dataset:
        """The free variables and Deterministics at points of shape (chain, draw, size)."""
        return self._labelled(self._variables(points), ("chain", "draw"))

    def constants(self) -> xr.Dataset:
        """The model's `pm.Data`, by which PyMC tells that a posterior belongs to it."""
        return self._labelled({data.name: data.get_value() for data in self.model.data_vars}, ())
