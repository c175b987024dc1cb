"""What cannot be lowered is compiled whole by PyTensor. That costs time, and never changes a result."""

import copy
import functools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.gradient import NullTypeGradError
from pytensor.graph.basic import Variable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors, toposort

from fishstan.engine.block import BLOCK_SIGNATURE
from fishstan.engine.block_op import BlockOp
from fishstan.engine.tape.lowering import CannotLower, Lowering
from fishstan.engine.tape.program import Program
from fishstan.engine.tape.scalars import Call
from fishstan.engine.tape.stable import rewritten, stable
from fishstan.errors import DataError

type Shapes = Mapping[Variable, tuple[int, ...]]


def _of_one_vector(outputs: Sequence[Any], shapes: Shapes) -> tuple[Any, list[Any]]:
    """(x, `outputs` as functions of x), where x holds the variables end to end. Data are fixed as they are now."""
    x, start = pt.dvector("x"), 0
    replacements = {}
    for variable, shape in shapes.items():
        part = x[start : start + math.prod(shape)].reshape(shape).astype(variable.dtype)
        replacements[variable], start = variable.type.filter_variable(part), start + math.prod(shape)
    for variable in ancestors(outputs):
        if isinstance(variable, SharedVariable) and variable not in shapes:
            if isinstance(variable.type, pt.TensorType):
                replacements[variable] = pt.TensorConstant(variable.type, variable.get_value())
            else:
                replacements[variable] = pytensor.shared(copy.deepcopy(variable.get_value()))
    return x, clone_replace(list(outputs), replacements)


def _compile(x: Any, outputs: list[Any]) -> Any:
    return pm.pytensorf.compile([x], outputs, random_seed=0, mode="NUMBA", on_unused_input="ignore")


class _Compiled:
    """The sum of one term, with a Block's two C functions. They keep no state, so threads may share them."""

    def __init__(self, name: str, term: Any, shapes: Shapes) -> None:
        self._name = name
        self._x, (self._total,) = _of_one_vector([pt.as_tensor(term, allow_xtensor_conversion=True)], shapes)
        self._total = self._total.sum().astype("float64")

    def _jitted(self, output: Any) -> Any:
        function = _compile(self._x, [output])
        if len(function.maker.inputs) > 1:  # the others are random generators
            raise DataError(f"The density of {self._name} is itself random, as with a minibatch, so it cannot be used.")
        return function.vm.jit_fn

    @functools.cached_property
    def c_forward(self) -> Any:
        total = self._jitted(self._total)

        def call(sizes: Any, n_sizes: Any, table: Any, n_table: Any, x: Any, n_x: Any, y: Any, _: Any) -> None:
            try:
                y[0] = total(numba.carray(x, n_x))[0].item()
            except Exception:
                y[0] = np.nan

        return _callback(call)

    @functools.cached_property
    def c_backward(self) -> Any:
        try:
            gradient = self._jitted(pt.grad(*rewritten([self._total]), self._x, disconnected_inputs="ignore"))
        except (NullTypeGradError, NotImplementedError) as error:
            raise DataError(
                f'The density of {self._name} has no gradient, which NUTS needs. Use sampler="slice".'
            ) from error

        def call(sizes: Any, n_sizes: Any, table: Any, n_table: Any, x: Any, n_x: Any, y_bar: Any, x_bar: Any) -> None:
            try:
                slopes = gradient(numba.carray(x, n_x))[0]
                for i in range(n_x):
                    x_bar[i] += y_bar[0] * slopes[i]
            except Exception:
                x_bar[0] = np.nan

        return _callback(call)


def _callback(call: Callable[..., None]) -> Any:
    with warnings.catch_warnings(action="ignore", category=numba.NumbaWarning):
        return numba.cfunc(BLOCK_SIGNATURE)(call)


def _calls_a_block(term: Any) -> bool:
    return any(isinstance(node.op, BlockOp) for node in toposort([term]))


def log_density_terms(model: pm.Model) -> dict[str, Any]:
    """A model's log-density in its stable form: a term for each free variable, observed variable and Potential."""
    names = [variable.name for variable in (*model.free_RVs, *model.observed_RVs, *model.potentials)]
    terms = model.logp(sum=False)
    formulas = [term for term in terms[len(model.basic_RVs) :] if not _calls_a_block(term)]
    return dict(zip(names, stable(terms, model.check_bounds, always=formulas), strict=True))


def term_nodes(lowering: Lowering, terms: Mapping[str, Any]) -> list[int]:
    """Nodes that add up to the sum of these named terms, each lowered or else compiled."""
    nodes = []
    for name, term in terms.items():
        try:
            nodes += lowering(term).ravel().tolist()
        except CannotLower:
            reached = set(ancestors([term]))
            used = {variable: shape for variable, shape in lowering.shapes.items() if variable in reached}
            used = used or lowering.shapes  # a call needs an argument
            arguments = [node for variable in used for node in lowering(variable).ravel().tolist()]
            nodes += lowering.graph.call(Call(_Compiled(name, term, used), np.array([1]), np.empty(0)), arguments)
    return nodes


class Arrays:
    """Named tensors, each lowered or else compiled, as a function of points whose last axis is the inputs."""

    def __init__(self, lowering: Lowering, tensors: Mapping[str, Any]) -> None:
        self._names, self._ids, self._compiled = list(tensors), dict[str, np.ndarray](), dict[str, Any]()
        for name, tensor in tensors.items():
            try:
                self._ids[name] = lowering(tensor)
            except CannotLower:
                self._compiled[name] = tensor
        self._program = Program(lowering.graph, [node for ids in self._ids.values() for node in ids.ravel().tolist()])
        if self._compiled:
            self._function = _compile(*_of_one_vector(list(self._compiled.values()), lowering.shapes))

    def __call__(self, points: np.ndarray) -> dict[str, np.ndarray]:
        points = np.asarray(points, dtype=float)
        leading, values, arrays, start = points.shape[:-1], self._program(points), {}, 0
        for name, ids in self._ids.items():
            arrays[name], start = values[..., start : start + ids.size].reshape(leading + ids.shape), start + ids.size
        if self._compiled:
            rows = [self._function(point) for point in points.reshape(-1, points.shape[-1])]
            for name, *parts in zip(self._compiled, *rows, strict=True):
                if len({np.shape(part) for part in parts}) > 1:
                    raise DataError(f"The shape of {name} changes from draw to draw, so it cannot be kept.")
                arrays[name] = np.array(parts, dtype=float).reshape(leading + np.shape(parts[0]))
        return {name: arrays[name] for name in self._names}
