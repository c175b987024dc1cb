"""Evaluate a PyTensor graph with NumPy, for many draws at once and without compiling it.

An array may have more axes than its variable. The extra ones come first, count the draws, and broadcast. Common
operations treat all draws together; any other is run for each draw in turn, which is slower and just as right.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.scalar.basic import get_scalar_type
from pytensor.scan.op import Scan
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.type import TensorType
from scipy import special

type Shape = tuple[int, ...]

_SAME = ("ViewOp", "DeepCopyOp", "TensorFromScalar", "ScalarFromTensor", "SpecifyShape")
_MOVERS = ("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Reshape", "JoinDims", "SplitDims", "Alloc")
"""Operations that only move the elements of their first input about."""
_SAMPLERS = {
    "halfnormal": lambda rng, loc, scale, size: loc + np.abs(rng.normal(0.0, scale, size)),
    "t": lambda rng, nu, mu, sigma, size: mu + sigma * rng.standard_t(nu, size),
}
"""In place of PyTensor's, which take a second to import scipy.stats."""
_REDUCING = {"Add": np.add, "Mul": np.multiply, "Maximum": np.maximum, "Minimum": np.minimum}
_REDUCING |= {"AND": np.bitwise_and, "OR": np.bitwise_or}  # type: ignore[dict-item]
_ELEMENTWISE: dict[str, Any] = {
    name: lambda *values, combine=combine: functools.reduce(combine, values) for name, combine in _REDUCING.items()
} | {
    "Cast": np.asarray,
    "Identity": np.asarray,
    "Second": lambda a, b: np.broadcast_arrays(a, b)[1],
    "Clip": np.clip,
    "Softplus": lambda x: np.logaddexp(0.0, x),
    "Log1mexp": lambda x: np.where(x < -math.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
    "Erfcx": special.erfcx,
}


class CannotDraw(ValueError):
    """A random variable has been given parameters that it cannot have."""


def evaluate(
    outputs: Sequence[Variable],
    given: Mapping[Variable, Any],
    rng: np.random.Generator | None = None,
    draws: Shape = (),
) -> list[np.ndarray]:
    """The outputs, when some variables have `given` values. Any other random one is drawn anew for each of `draws`."""
    with np.errstate(all="ignore"):
        return [np.asarray(value) for value in _Run(rng, draws).graph(outputs, given)]


def _leading(variable: Variable, value: Any) -> Shape:
    """The axes of a value that count draws."""
    return value.shape[: value.ndim - getattr(variable.type, "ndim", 0)] if isinstance(value, np.ndarray) else ()


def _core(variable: Variable, value: Any) -> Shape:
    return np.shape(value)[len(_leading(variable, value)) :]


@functools.lru_cache(maxsize=64)
def _ordered(outputs: tuple[Variable, ...], given: frozenset[Variable]) -> list[Apply]:
    return list(toposort(outputs, blockers=given))


@functools.cache
def _ufunc(name: str) -> Any:
    return getattr(special if name.startswith("scipy.special.") else np, name.rpartition(".")[2], None)


class _Run:
    def __init__(self, rng: np.random.Generator | None, draws: Shape) -> None:
        self.rng, self.draws = rng, draws

    def graph(self, outputs: Sequence[Variable], given: Mapping[Variable, Any]) -> list[Any]:
        known, nodes = dict(given), _ordered(tuple(outputs), frozenset(given))
        if any(isinstance(node.op, Scan) and node.op.info.as_while for node in nodes):  # its length differs by draw
            draws = np.broadcast_shapes(self.draws, *map(_leading, given, given.values()))
            if draws:
                return self._singly(
                    lambda one, values: one.graph(outputs, dict(zip(given, values, strict=True))),
                    list(given),
                    list(given.values()),
                    outputs,
                    draws,
                )
        for node in nodes:
            values = self.node(node, [self._value(source, known) for source in node.inputs])
            known.update({output: x for output, x in zip(node.outputs, values, strict=True) if output not in given})
        return [self._value(output, known) for output in outputs]

    def _value(self, variable: Variable, known: Mapping[Variable, Any]) -> Any:
        if isinstance(variable.type, RandomType):
            if self.rng is None:
                raise ValueError("The graph is random, and no generator was given.")
            return self.rng
        if variable in known:
            return known[variable]
        return variable.get_value(borrow=True) if isinstance(variable, SharedVariable) else _data(variable)

    def node(self, node: Apply, inputs: list[Any]) -> list[Any]:
        op, name = node.op, type(node.op).__name__
        if isinstance(op, Elemwise):
            return _elementwise(node, inputs)
        if name in _SAME:
            return inputs[:1]
        if isinstance(op, OpFromGraph):
            return self.graph(op.inner_outputs, dict(zip(op.inner_inputs, inputs, strict=True)))
        if isinstance(op, Scan) and not op.info.n_mit_mot:
            return self._scan(node, inputs)
        if isinstance(op, RandomVariable):
            return [self.rng, self._random(node, inputs)]
        if isinstance(op, CheckParameterValue):
            valid = np.asarray(functools.reduce(np.logical_and, inputs[1:], True))
            return [np.where(valid.reshape(valid.shape + (1,) * node.outputs[0].type.ndim), inputs[0], -np.inf)]
        if hasattr(op, "on_draws"):  # an Op of our own, which knows how to treat many draws
            return [op.on_draws(node, inputs)]
        if not self._spread(node, inputs):
            return _perform(node, inputs)
        if name in ("Shape", "Shape_i"):
            return _perform(node, [np.broadcast_to(0.0, _core(node.inputs[0], inputs[0]))])
        if (together := _together(node, inputs)) is not None:
            return [together]
        setting = getattr(op, "set_instead_of_inc", False)
        if name in _MOVERS or setting:
            return [self._moved(node, inputs, 1 + setting)]
        return self._each(node, inputs)

    def _spread(self, node: Apply, inputs: Sequence[Any]) -> Shape:
        """The draws that this node's results have."""
        random = any(isinstance(source.type, RandomType) for source in node.inputs)
        return np.broadcast_shapes(self.draws * random, *map(_leading, node.inputs, inputs))

    def _each(self, node: Apply, inputs: Sequence[Any]) -> list[Any]:
        draws = self._spread(node, inputs)
        return self._singly(lambda one, values: one.node(node, values), node.inputs, inputs, node.outputs, draws)

    def _singly(
        self,
        run: Callable[["_Run", list[Any]], Any],
        sources: Sequence[Variable],
        inputs: Sequence[Any],
        outputs: Sequence[Variable],
        draws: Shape,
    ) -> list[Any]:
        """The outputs of `run`, called for one draw at a time."""
        spread = {
            i: np.broadcast_to(value, draws + _core(source, value))
            for i, (source, value) in enumerate(zip(sources, inputs, strict=True))
            if _leading(source, value)
        }
        results = [
            run(_Run(self.rng, ()), [spread[i][at] if i in spread else value for i, value in enumerate(inputs)])
            for at in np.ndindex(draws)
        ]
        return [
            self.rng if isinstance(output.type, RandomType) else np.reshape(values, draws + np.shape(values[0]))
            for output, values in zip(outputs, zip(*results, strict=True), strict=True)
        ]

    def _moved(self, node: Apply, inputs: list[Any], carried: int) -> np.ndarray:
        """Run the operation on the elements' numbers, and then fetch those elements from every draw."""
        numbered, parts, count = list(inputs), [], 0
        for i in range(carried):
            leading, core = _leading(node.inputs[i], inputs[i]), _core(node.inputs[i], inputs[i])
            parts.append(np.reshape(inputs[i], (*leading, math.prod(core))))
            numbered[i], count = count + np.arange(math.prod(core)).reshape(core), count + math.prod(core)
        numbers = np.asarray(self._each(node, numbered)[0], dtype=int)
        draws, core = self._spread(node, inputs), _core(node.outputs[0], numbers)
        parts = [np.broadcast_to(part, (*draws, part.shape[-1])) for part in parts]
        wanted = np.broadcast_to(numbers, draws + core).reshape(*draws, -1)
        flat = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
        return np.take_along_axis(flat, wanted, axis=-1).reshape(draws + core)

    def _random(self, node: Apply, inputs: list[Any]) -> np.ndarray:
        op, (_, size, *parameters), draws = node.op, inputs, self._spread(node, inputs)
        sampler: Any = _SAMPLERS.get(op.name, op.rng_fn)
        if size is None:
            shapes = map(_core, node.inputs[2:], parameters)
            size = np.broadcast_shapes(*(s[: len(s) - n] for s, n in zip(shapes, op.ndims_params, strict=True)))
        try:
            return np.asarray(sampler(self.rng, *parameters, (*draws, *size)), op.dtype)
        except (ValueError, TypeError) as error:
            if not draws:
                raise CannotDraw(*error.args) if isinstance(error, ValueError) else error from error
            return self._each(node, inputs)[1]

    def _scan(self, node: Apply, inputs: list[Any]) -> list[Any]:
        op, info = node.op, node.op.info

        def by_step(sources: Sequence[Variable], values: Sequence[Any]) -> list[list[Any]]:
            return [
                list(np.moveaxis(x, len(_leading(source, x)), 0)) for source, x in zip(sources, values, strict=True)
            ]

        taps = [*info.mit_sot_in_slices, *info.sit_sot_in_slices, *[(0,)] * info.n_nit_sot]
        sequences = by_step(op.outer_seqs(node.inputs), op.outer_seqs(inputs))
        buffers = by_step(*(op.outer_mitsot(each) + op.outer_sitsot(each) for each in (list(node.inputs), inputs)))
        traces = [buffer[: -min(own)] for buffer, own in zip(buffers, taps, strict=False)]
        traces += [[] for _ in range(info.n_nit_sot)]
        carried, inner_inputs, inner_outputs = op.outer_untraced_sit_sot(inputs), op.inner_inputs, op.inner_outputs
        for step in range(int(inputs[0])):
            past = [trace[tap] for trace, own in zip(traces, taps, strict=True) for tap in own if tap]
            values = [*(each[step] for each in sequences), *past, *carried, *op.outer_non_seqs(inputs)]
            results = self.graph(inner_outputs, dict(zip(inner_inputs, values, strict=True)))
            for trace, result in zip(traces, results, strict=False):
                trace.append(result)
            carried = results[len(traces) : len(traces) + len(carried)]
            if info.as_while and results[-1]:
                break
        stacked = [
            np.stack(np.broadcast_arrays(*trace), axis=-output.type.ndim)
            for trace, output in zip(traces, node.outputs, strict=False)
        ]
        return [*stacked, *carried]


def _data(variable: Variable) -> Any:
    if not isinstance(variable, Constant):
        raise ValueError(f"{variable} has no value.")
    return variable.data


def _elementwise(node: Apply, inputs: Sequence[Any]) -> list[np.ndarray]:
    scalar = node.op.scalar_op
    spec = getattr(scalar, "nfunc_spec", None)
    function = _ELEMENTWISE.get(type(scalar).__name__) or (spec and spec[1] == len(inputs) and _ufunc(spec[0]))
    if function:
        if node.outputs[0].dtype.startswith("float"):  # NumPy would work on small integers in half precision
            inputs = [np.asarray(value, dtype=float) for value in inputs]
        return [np.asarray(function(*inputs), dtype=node.outputs[0].dtype)]
    inner = scalar.make_node(*(get_scalar_type(source.dtype)() for source in node.inputs))

    def one(*values: Any) -> Any:
        results = _perform(inner, values)
        return results[0] if len(results) == 1 else tuple(results)

    results = np.vectorize(one, otypes=[output.dtype for output in node.outputs])(*inputs)
    return list(results) if len(node.outputs) > 1 else [results]


def _together(node: Apply, inputs: Sequence[Any]) -> np.ndarray | None:
    """The result for all draws, if NumPy has the operation. Axes are counted from the end."""
    op, name, x = node.op, type(node.op).__name__, inputs[0]
    ndim = getattr(node.inputs[0].type, "ndim", 0)
    if isinstance(op, DimShuffle):
        lead = x.ndim - ndim
        kept = x.transpose(*range(lead), *(lead + axis for axis in (*op.shuffle, *op.drop)))
        return kept.reshape(x.shape[:lead] + tuple(1 if axis == "x" else x.shape[lead + axis] for axis in op.new_order))
    if isinstance(op, CAReduce) and (combine := _REDUCING.get(type(op.scalar_op).__name__)):
        axes = range(ndim) if op.axis is None else op.axis
        return combine.reduce(x.astype(node.outputs[0].dtype, copy=False), axis=tuple(axis - ndim for axis in axes))
    if name == "MakeVector":
        return np.stack(np.broadcast_arrays(*inputs), axis=-1).astype(op.dtype)
    if name == "Join":
        draws = np.broadcast_shapes(*map(_leading, node.inputs, inputs))
        parts = [
            np.broadcast_to(part, draws + _core(source, part)) for source, part in zip(node.inputs, inputs, strict=True)
        ]
        return np.concatenate(parts, axis=op.axis % ndim - ndim)
    if name == "Subtensor" and not any(isinstance(entry, slice) for entry in op.idx_list):
        return x[(*np.indices(x.shape[: x.ndim - ndim], sparse=True), *inputs[1:])]
    if name == "CumOp" and op.axis is not None:
        return (np.cumsum if op.mode == "add" else np.cumprod)(x, axis=op.axis % ndim - ndim)
    if type(getattr(op, "core_op", op)).__name__ == "Dot" and ndim == node.inputs[1].type.ndim >= 2:
        return x @ inputs[1]
    return None


def _perform(node: Apply, inputs: Sequence[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    values = [
        np.asarray(x) if isinstance(each.type, TensorType) else x for each, x in zip(node.inputs, inputs, strict=True)
    ]
    try:
        node.op.perform(node, values, storage)
    except (NotImplementedError, AttributeError):  # an Op that runs only once it has been compiled
        return _compiled(node)(*values)
    return [each[0] for each in storage]


@functools.lru_cache(maxsize=16)
def _compiled(node: Apply) -> Any:
    inputs = [source.type() for source in node.inputs]
    return pytensor.function(inputs, node.op.make_node(*inputs).outputs, on_unused_input="ignore")
