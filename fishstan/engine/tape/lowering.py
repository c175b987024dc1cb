"""Turn a PyTensor graph into scalar operations, so that it runs on the tape without being compiled.

A tensor becomes either a plain array, if it depends on no input, or a `Nodes` array of the scalar graph's nodes.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, Elemwise
from pytensor.tensor.random.op import RNGConsumerOp

from fishstan.engine.block_op import BlockOp
from fishstan.engine.tape import tape
from fishstan.engine.tape.scalars import Call, Graph
from fishstan.engine.tape.tape import ADD, EQUAL, LESS, LESS_EQUAL, MAX, MUL, SUB, WHERE


class CannotLower(NotImplementedError):
    """The graph holds an operation that the tape does not have."""


@dataclass(frozen=True)
class Nodes:
    ids: np.ndarray


_DIRECT = {
    "Sub": SUB,
    "Sqr": tape.SQUARE,
    "Reciprocal": tape.RECIPROCAL,
    "Exp": tape.EXP,
    "Log": tape.LOG,
    "Log1p": tape.LOG1P,
    "Expm1": tape.EXPM1,
    "Sqrt": tape.SQRT,
    "Pow": tape.POW,
    "Sigmoid": tape.SIGMOID,
    "Softplus": tape.SOFTPLUS,
    "GammaLn": tape.LGAMMA,
    "Erfc": tape.ERFC,
    "LT": LESS,
    "LE": LESS_EQUAL,
    "EQ": EQUAL,
    "Switch": WHERE,
}
_ASSOCIATIVE = {"Add": (ADD, 0.0), "Mul": (MUL, 1.0), "Maximum": (MAX, -math.inf), "AND": (MUL, 1.0), "OR": (MAX, 0.0)}
_LOGICAL = ("AND", "OR", "Invert")

# Ops that only move elements about, and which of their inputs hold those elements.
_MOVERS = dict.fromkeys(("Join", "MakeVector"), slice(None)) | dict.fromkeys(
    (
        *("DimShuffle", "Reshape", "JoinDims", "SplitDims", "SpecifyShape", "Alloc", "Split", "Repeat", "ExtractDiag"),
        *("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"),
        *("ViewOp", "DeepCopyOp", "TensorFromScalar", "ScalarFromTensor"),
    ),
    slice(0, 1),
)
_SETTERS = ("IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1")


def _composites(g: Graph) -> dict[str, Callable[..., int]]:
    """Scalar operations that the tape spells with its own."""

    def negate(a: int) -> int:
        return g.apply(MUL, a, g.constant(-1.0))

    def minimum(a: int, b: int) -> int:
        return negate(g.apply(MAX, negate(a), negate(b)))

    def absolute(a: int) -> int:
        return g.apply(MAX, a, negate(a))

    return {
        "Neg": negate,
        "Abs": absolute,
        "Sign": lambda a: g.apply(SUB, g.apply(LESS, g.zero, a), g.apply(LESS, a, g.zero)),
        "Minimum": minimum,
        "TrueDiv": lambda a, b: g.apply(MUL, a, g.apply(tape.RECIPROCAL, b)),
        "GT": lambda a, b: g.apply(LESS, b, a),
        "GE": lambda a, b: g.apply(LESS_EQUAL, b, a),
        "NEQ": lambda a, b: g.apply(SUB, g.one, g.apply(EQUAL, a, b)),
        "Invert": lambda a: g.apply(SUB, g.one, a),
        "IsNan": lambda a: g.apply(SUB, g.one, g.apply(EQUAL, a, a)),
        "IsInf": lambda a: g.apply(EQUAL, absolute(a), g.constant(math.inf)),
        "Clip": lambda a, low, high: minimum(g.apply(MAX, a, low), high),
        "Erf": lambda a: g.apply(SUB, g.one, g.apply(tape.ERFC, a)),
        "Identity": lambda a: a,
        "Second": lambda a, b: b,
    }


def _perform(node: Apply, inputs: Sequence[Any]) -> list[Any]:
    outputs: list[list[Any]] = [[None] for _ in node.outputs]
    with np.errstate(all="ignore"):
        node.op.perform(node, list(inputs), outputs)
    return [output[0] for output in outputs]


def _constant(node: Apply, inputs: Sequence[Any]) -> list[Any]:
    try:
        return _perform(node, inputs)
    except (NotImplementedError, AttributeError) as error:  # an Op that runs only once it has been compiled
        raise CannotLower(f"{node.op} cannot be run in Python") from error


class Lowering:
    """Lowers variables into one scalar graph. `values` starts with the variables that are its inputs."""

    def __init__(self, graph: Graph, values: Mapping[Variable, Any], largest: float = math.inf) -> None:
        self.graph, self.largest = graph, largest
        self.values = dict(values)
        self._composites = _composites(graph)

    @classmethod
    def of(cls, shapes: Mapping[Variable, tuple[int, ...]], largest: float = math.inf) -> "Lowering":
        """A lowering whose inputs are these variables, laid end to end. It refuses arrays longer than `largest`."""
        values, start = {}, 0
        for variable, shape in shapes.items():
            values[variable] = Nodes(np.arange(start, start + math.prod(shape)).reshape(shape))
            start += math.prod(shape)
        return cls(Graph(start), values, largest)

    def __call__(self, variable: Variable) -> np.ndarray:
        """The nodes that hold the elements of `variable`, in its shape."""
        return self.ids(self.value(variable))

    def value(self, variable: Variable) -> Any:
        for node in toposort([variable], blockers=self.values):
            inputs = [self._known(source) for source in node.inputs]
            self.values.update(zip(node.outputs, self._apply(node, inputs), strict=True))
        return self._known(variable)

    def ids(self, value: Any) -> np.ndarray:
        if isinstance(value, Nodes):
            return value.ids
        if np.size(value) > self.largest:
            raise CannotLower(f"an array has {np.size(value)} elements")
        return np.array([self.graph.constant(x) for x in np.ravel(value).tolist()], dtype=int).reshape(np.shape(value))

    def _known(self, variable: Variable) -> Any:
        if variable in self.values:
            return self.values[variable]
        if isinstance(variable, Constant):
            return variable.data
        if isinstance(variable, SharedVariable):
            return variable.get_value(borrow=True)
        raise CannotLower(f"{variable} is not an input")

    def _wrap(self, ids: Any, variable: Variable) -> Any:
        """Nodes that all turned out constant become a plain array again, so that they can serve as an index."""
        ids = np.asarray(ids).astype(int)
        if all(node in self.graph.constants for node in ids.flat):
            return np.array([self.graph.constants[node] for node in ids.flat], variable.dtype).reshape(ids.shape)
        return Nodes(ids)

    def _apply(self, node: Apply, inputs: list[Any]) -> list[Any]:
        op = node.op
        if isinstance(op, RNGConsumerOp):
            raise CannotLower(f"{op} is random")
        if isinstance(op, OpFromGraph):
            inner = Lowering(self.graph, dict(zip(op.inner_inputs, inputs, strict=True)), self.largest)
            return [inner.value(output) for output in op.inner_outputs]
        if isinstance(op, CheckParameterValue):
            valid = self.graph.reduce(MUL, [int(self.ids(check)) for check in inputs[1:]], 1.0)
            where = functools.partial(self.graph.apply, WHERE, valid)
            return [self._wrap(self._map(where, [inputs[0], -math.inf]), node.outputs[0])]
        if not any(isinstance(value, Nodes) for value in inputs):
            return _constant(node, inputs)
        if type(op).__name__ in ("Shape", "Shape_i"):
            return _perform(node, [inputs[0].ids])
        return [self._wrap(ids, output) for ids, output in zip(self._lower(node, inputs), node.outputs, strict=True)]

    def _lower(self, node: Apply, inputs: list[Any]) -> list[Any]:
        op, name = node.op, type(node.op).__name__
        if isinstance(op, Elemwise):
            return [self._map(self._scalar(node), inputs)]
        if isinstance(op, CAReduce):
            return [self._reduce(node, self.ids(inputs[0]))]
        if isinstance(op, BlockOp):
            sizes, table = (np.require(value, requirements=["C", "W"]) for value in _plain(node, inputs[:2]))
            return [self.graph.call(Call(op.block, sizes, table), self.ids(inputs[2]).tolist())]
        if isinstance(op, CheckAndRaise) and all(np.all(check) for check in _plain(node, inputs[1:])):
            return [self.ids(inputs[0])]
        if name in _MOVERS or (name in _SETTERS and op.set_instead_of_inc):
            return self._move(node, inputs, _MOVERS.get(name, slice(0, 2)))
        if name == "CumOp" and op.axis is not None:
            combine = np.frompyfunc(functools.partial(self.graph.apply, ADD if op.mode == "add" else MUL), 2, 1)
            return [combine.accumulate(self.ids(inputs[0]).astype(object), axis=op.axis)]
        if name == "Dot" or (isinstance(op, Blockwise) and type(op.core_op).__name__ == "Dot"):
            return [self._matmul(*(self.ids(value) for value in inputs))]
        raise CannotLower(f"the tape has no {op}")

    def _map(self, function: Callable[..., int], inputs: Sequence[Any]) -> np.ndarray:
        arrays = np.broadcast_arrays(*(self.ids(value) for value in inputs))
        if arrays[0].size > self.largest:
            raise CannotLower(f"an array has {arrays[0].size} elements")
        return np.array(list(map(function, *(a.ravel().tolist() for a in arrays))), dtype=int).reshape(arrays[0].shape)

    def _scalar(self, node: Apply) -> Callable[..., int]:
        name = type(node.op.scalar_op).__name__
        if name in _LOGICAL and any(source.dtype != "bool" for source in node.inputs):
            raise CannotLower(f"the tape has no bitwise {name}")
        if name in _DIRECT:
            return functools.partial(self.graph.apply, _DIRECT[name])
        if name in _ASSOCIATIVE:
            op, empty = _ASSOCIATIVE[name]
            return lambda *operands: self.graph.reduce(op, operands, empty)
        if name == "Cast" and (node.outputs[0].dtype == "float64" or node.inputs[0].dtype == "bool"):
            return self._composites["Identity"]
        if name in self._composites:
            return self._composites[name]
        raise CannotLower(f"the tape has no {name}")

    def _reduce(self, node: Apply, ids: np.ndarray) -> np.ndarray:
        name = type(node.op.scalar_op).__name__
        if name not in _ASSOCIATIVE or (name in _LOGICAL and node.inputs[0].dtype != "bool"):
            raise CannotLower(f"the tape has no {node.op}")
        axes = tuple(range(ids.ndim)) if node.op.axis is None else node.op.axis
        kept = tuple(length for axis, length in enumerate(ids.shape) if axis not in axes)
        moved = np.moveaxis(ids, axes, range(len(kept), ids.ndim))
        rows = moved.reshape(math.prod(kept), math.prod(ids.shape[axis] for axis in axes)).tolist()
        op, empty = _ASSOCIATIVE[name]
        return np.array([self.graph.reduce(op, row, empty) for row in rows], dtype=int).reshape(kept)

    def _move(self, node: Apply, inputs: list[Any], carried: slice) -> list[Any]:
        """Run the Op itself on node numbers, which floats hold exactly."""
        if any(output.dtype not in ("float64", "int64") for output in node.outputs) and len(inputs[carried]) > 1:
            raise CannotLower(f"{node.op} would round node numbers")
        positions = range(len(inputs))[carried]
        numbered = [self.ids(value).astype(float) if i in positions else value for i, value in enumerate(inputs)]
        return _perform(node, _plain(node, numbered))

    def _matmul(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        if min(a.ndim, b.ndim) < 2:
            raise CannotLower("the tape multiplies matrices only")
        pairs = [Nodes(a[..., :, None, :]), Nodes(np.swapaxes(b, -1, -2)[..., None, :, :])]
        products = self._map(functools.partial(self.graph.apply, MUL), pairs)
        return np.apply_along_axis(lambda row: self.graph.reduce(ADD, row.tolist(), 0.0), -1, products)


def _plain(node: Apply, inputs: list[Any]) -> list[Any]:
    if any(isinstance(value, Nodes) for value in inputs):
        raise CannotLower(f"{node.op} has an index, a size or a condition that depends on a parameter")
    return inputs
