"""A PyMC model's log-density, its variables and its likelihood terms as programs for the tape."""

import contextlib
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.utils import replace_rvs_by_values
from pytensor.tensor.random.op import RandomVariable

from fishstan.engine.tape.lowering import CannotLower, Lowering
from fishstan.engine.tape.opaque import Arrays, log_density_terms, term_nodes
from fishstan.engine.tape.program import SumProgram
from fishstan.engine.tape.stable import rewritten, stable
from fishstan.errors import DataError


def coordinate_labels(shapes: Mapping[str, tuple[int, ...]]) -> list[str]:
    """A name for each element of these variables, counting from zero."""
    return [f"{name}{list(place) if place else ''}" for name, shape in shapes.items() for place in np.ndindex(shape)]


def _unbounded(model: pm.Model, rv: Any) -> Any:
    transform = model.rvs_to_transforms[rv]
    return rv if transform is None else transform.forward(rv, *rv.owner.inputs)


def _shape(rv: Any) -> tuple[int, ...]:
    """Read from the type or the size, or else worked out. Only as a last resort is the variable drawn."""
    if None not in rv.type.shape:
        return rv.type.shape
    with contextlib.suppress(CannotLower):
        if isinstance(rv.owner.op, RandomVariable):
            size = Lowering({}).value(rv.owner.op.size_param(rv.owner))
            if size is not None and len(size) == rv.ndim:
                return tuple(size.tolist())
        return tuple(Lowering({}).value(*rewritten([pt.as_tensor(rv.shape)])).tolist())
    return pytensor.function([], rv, mode="FAST_COMPILE")().shape


class Density:
    """A point is the model's free variables, each on its unbounded scale, laid end to end.

    `shapes` are their shapes in a point, and `natural_shapes` those in the model: a simplex has one element more.
    """

    def __init__(self, model: pm.Model) -> None:
        if discrete := [rv.name for rv in model.free_RVs if "float" not in rv.dtype]:
            raise DataError(
                f"fishstan samples continuous unknowns only, and these are discrete: {', '.join(discrete)}. "
                "Sum them out, as pm.Mixture does, leave out missing counts, or use pm.sample."
            )
        self.model, self._free, self._observed = model, list(model.free_RVs), list(model.observed_RVs)  # it may grow
        self.natural_shapes = {rv.name: _shape(rv) for rv in model.free_RVs}
        size = sum(map(math.prod, self.natural_shapes.values()))
        self.shapes = {name: value.shape for name, value in self._forward(np.ones(size)).items()} if size else {}
        self.size = sum(map(math.prod, self.shapes.values()))
        if not self.size:
            raise DataError("This model has no free variable, so there is nothing to sample. Give one a prior.")
        self.lowering = Lowering({model.rvs_to_values[rv]: self.shapes[rv.name] for rv in model.free_RVs})
        self.formulas = log_density_terms(model)
        self.terms = term_nodes(self.lowering, self.formulas)
        self.guide = vars(model).get("_guide")

    def _arrays(self, lowering: Lowering, variables: list[Any], tensors: list[Any]) -> Arrays:
        names = [variable.name for variable in variables]
        return Arrays(lowering, dict(zip(names, stable(tensors, self.model.check_bounds), strict=True)))

    @functools.cached_property
    def logp(self) -> SumProgram:
        return SumProgram(self.lowering.graph, self.terms)

    @functools.cached_property
    def guiding(self) -> SumProgram | None:
        """A simpler density, whose curvature rescales the states in place of this one's.

        It is that of the model's `Guide`, if it has one. Otherwise it leaves out the Potentials that are tagged
        `broad`: each would tie many states together, and so hide the band in which all else lies.
        """
        if not self.guide:
            broad = {each.name for each in self.model.potentials if getattr(each.tag, "broad", False)}
            terms = {name: formula for name, formula in self.formulas.items() if name not in broad}
            return SumProgram(self.lowering.graph, term_nodes(self.lowering, terms)) if broad else None
        terms = {name: self.formulas[name] for name in self.guide.priors}
        (terms[""],) = self.model.replace_rvs_by_values([self.guide.term])
        return SumProgram(self.lowering.graph, term_nodes(self.lowering, terms))

    @functools.cached_property
    def _variables(self) -> Arrays:
        variables = [*self.model.free_RVs, *self.model.deterministics]
        return self._arrays(self.lowering, variables, self.model.replace_rvs_by_values(variables))

    @functools.cached_property
    def _natural(self) -> tuple[Lowering, dict[str, Any]]:
        """(A lowering whose inputs are the natural values, the model's value variables as if it had no transforms)"""
        values = {rv: rv.type(rv.name) for rv in self.model.free_RVs}
        lowering = Lowering({value: self.natural_shapes[rv.name] for rv, value in values.items()})
        values = self.model.rvs_to_values | values
        return lowering, {"rvs_to_values": values, "rvs_to_transforms": dict.fromkeys(values)}

    @functools.cached_property
    def _forward(self) -> Arrays:
        (lowering, untransformed), free = self._natural, self.model.free_RVs
        tensors = replace_rvs_by_values([_unbounded(self.model, rv) for rv in free], **untransformed)
        return self._arrays(lowering, free, tensors)

    @functools.cached_property
    def _priors(self) -> Arrays:
        (lowering, untransformed), free = self._natural, self._free
        return self._arrays(lowering, free, transformed_conditional_logp(free, **untransformed))

    @functools.cached_property
    def _likelihoods(self) -> Arrays:
        return Arrays(self.lowering, {rv.name: self.formulas[rv.name] for rv in self._observed})

    def places(self, name: str) -> range:
        """Where a free variable stands in a point. It is empty if there is no such variable."""
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()])
        end = dict(zip(self.shapes, ends.tolist(), strict=True)).get(name)
        return range(0) if end is None else range(end - math.prod(self.shapes[name]), end)

    def point(self, values: Mapping[str, Any]) -> np.ndarray:
        """The point at which the free variables have these natural values. Leading axes give many points."""
        return _end_to_end(self._forward(_end_to_end(values, self.natural_shapes)), self.shapes)

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The natural value of each free variable and Deterministic."""
        return self._variables(points)

    def log_likelihood(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Each observed variable's terms."""
        return self._likelihoods(points)

    def log_prior(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Each free variable's terms, as densities of its natural value: they hold no Jacobian."""
        return self._priors(_end_to_end(self.values(points), self.natural_shapes))

    def labelled(self, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
        return labelled(self.model, arrays)

    def dataset(self, points: np.ndarray) -> xr.Dataset:
        """The free variables and Deterministics at points of shape (chain, draw, size)."""
        return self.labelled(self.values(points))

    def constants(self) -> xr.Dataset:
        """The model's `pm.Data`, by which PyMC tells that a posterior belongs to it."""
        return labelled(self.model, {data.name: data.get_value() for data in self.model.data_vars}, ())


def labelled(
    model: pm.Model, arrays: Mapping[str, np.ndarray], leading: tuple[str, ...] = ("chain", "draw")
) -> xr.Dataset:
    """Arrays named after the model's variables, with its dims. A joint density lacks its variable's last dims."""
    variables, coords = {}, dict[str, np.ndarray]()
    for name, values in arrays.items():
        named, dims = model.named_vars_to_dims.get(name) or (), []
        for axis, length in enumerate(values.shape[len(leading) :]):
            dim = named[axis] if axis < len(named) else None
            labels = model.coords.get(dim)
            dims.append(dim if dim and (labels is None or len(labels) == length) else f"{name}_dim_{axis}")
            if labels is not None and dims[-1] == dim:
                coords[dim] = _labels(labels)
        variables[name] = (*leading, *dims), values
        coords |= {dim: np.arange(length) for dim, length in zip(leading, values.shape, strict=False)}
    return xr.Dataset(variables, coords)


def _labels(labels: Any) -> np.ndarray:
    """As an array. Tuples, as from a MultiIndex, become text, which can be saved."""
    return np.array([str(label) if isinstance(label, tuple) else label for label in labels])


def _end_to_end(values: Mapping[str, Any], shapes: Mapping[str, tuple[int, ...]]) -> np.ndarray:
    """Join variables of these shapes along one last axis. Any axes in front of a shape are broadcast."""
    parts = []
    for name, shape in shapes.items():
        value = np.asarray(values[name], dtype=float)
        leading = value.shape[: max(value.ndim - len(shape), 0)]
        if value.shape != leading + shape:
            raise DataError(f"{name} has shape {shape} in the model, but its value has shape {value.shape}.")
        parts.append(value.reshape(*leading, math.prod(shape)))
    leading = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return np.concatenate([np.broadcast_to(part, leading + part.shape[-1:]) for part in parts], axis=-1)
