"""Turn a PyTensor graph into scalar operations, so that it runs on the tape without being compiled.

A tensor becomes either a plain array, if it depends on no input, or a `Nodes` array of the scalar graph's nodes.
"""

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.scan.op import Scan
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, Elemwise
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.subtensor import unflatten_index_variables

from fishstan.engine.block_op import BlockOp
from fishstan.engine.tape.elementary import SPELLINGS, CannotLower
from fishstan.engine.tape.matrices import MATRIX_OPS
from fishstan.engine.tape.scalars import Call, Graph
from fishstan.engine.tape.tape import ADD, MUL, WHERE

MOST_NODES = 200_000
"""A tensor that takes more scalar operations than this is quicker compiled than lowered and interpreted."""


@dataclass(frozen=True)
class Nodes:
    ids: np.ndarray


_LOGICAL = ("AND", "OR", "XOR", "Invert")
_UNCHANGED = ("ViewOp", "DeepCopyOp", "TensorFromScalar", "ScalarFromTensor", "TensorFromXTensor", "XTensorFromTensor")
_MOVERS = (
    *("DimShuffle", "Reshape", "JoinDims", "SplitDims", "SpecifyShape", "Alloc", "Split", "Repeat", "ExtractDiag"),
    *("Subtensor", "AdvancedSubtensor"),
)
"""Ops that only move the elements of their first input about."""


def _perform(node: Apply, inputs: Sequence[Any]) -> list[Any]:
    """Run one Op in Python."""
    outputs: list[list[Any]] = [[None] for _ in node.outputs]
    with np.errstate(all="ignore"):
        node.op.perform(node, list(inputs), outputs)
    return [output[0] for output in outputs]


def _constant(node: Apply, inputs: Sequence[Any]) -> list[Any]:
    try:
        outputs = _perform(node, inputs)
    except (NotImplementedError, AttributeError) as error:  # an Op that runs only once it has been compiled
        raise CannotLower(f"{node.op} cannot be run in Python") from error
    return [np.zeros_like(*outputs)] if type(node.op).__name__ == "AllocEmpty" else outputs


def _plain(node: Apply, inputs: Sequence[Any]) -> Sequence[Any]:
    if any(isinstance(value, Nodes) for value in inputs):
        raise CannotLower(f"{node.op} has an index, a size or a condition that depends on a parameter")
    return inputs


def _shape(value: Any) -> tuple[int, ...]:
    return np.shape(value.ids if isinstance(value, Nodes) else value)


def _part(value: Any, place: Any) -> Any:
    return Nodes(np.asarray(value.ids[place])) if isinstance(value, Nodes) else np.asarray(value[place])


def _is_whole(variable: Variable) -> bool:
    """Whether it is of an integer type, or was until it was cast or broadcast."""
    while (node := variable.owner) and type(getattr(node.op, "scalar_op", node.op)).__name__ in ("Cast", "DimShuffle"):
        variable = node.inputs[0]
    return "int" in variable.dtype and not isinstance(variable, Constant | SharedVariable)


def _scalar_name(node: Apply) -> str:
    """Which of `SPELLINGS` does the scalar operation of an Elemwise or a reduction."""
    name, (output,) = type(getattr(node.op, "scalar_op", node.op)).__name__, node.outputs[:1]
    if name == "Cast":
        whole = "float" in output.dtype or "float" not in node.inputs[0].dtype
        name = "NonZero" if output.dtype == "bool" else "Identity" if whole else "Trunc"
    elif name == "TrueDiv" and _is_whole(node.inputs[0]):
        name = "ExactDiv"  # k / n must be 1 at k = n
    elif name == "Add" and output.dtype == "bool":
        name = "OR"
    if name not in SPELLINGS or (name in _LOGICAL and output.dtype != "bool") or "complex" in output.dtype:
        raise CannotLower(f"the tape has no {node.op}")
    return name


class Lowering:
    """Lowers variables into one scalar graph, whose inputs are the variables in `shapes`, laid end to end."""

    def __init__(self, shapes: Mapping[Variable, tuple[int, ...]]) -> None:
        self.shapes, start = dict(shapes), 0
        self._values: dict[Variable, Any] = {}
        for variable, shape in shapes.items():
            self._values[variable] = Nodes(np.arange(start, start + math.prod(shape)).reshape(shape))
            start += math.prod(shape)
        self.graph = Graph(start)
        self._limit = math.inf

    def __call__(self, variable: Variable) -> np.ndarray:
        """The nodes that hold the elements of `variable`, in its shape."""
        return self._ids(self.value(variable))

    def value(self, variable: Variable) -> Any:
        self._limit = len(self.graph.ops) + MOST_NODES
        return self._run(toposort([variable], blockers=self._values), self._values, [variable])[0]

    def _run(self, nodes: Iterable[Apply], values: dict[Variable, Any], outputs: Sequence[Variable]) -> list[Any]:
        def known(variable: Variable) -> Any:
            if variable in values:
                return values[variable]
            if isinstance(variable, Constant):
                return variable.data
            if isinstance(variable, SharedVariable):
                return variable.get_value(borrow=True)
            raise CannotLower(f"{variable} is not an input")

        for node in nodes:
            values.update(zip(node.outputs, self._apply(node, list(map(known, node.inputs))), strict=True))
        return list(map(known, outputs))

    def _inner(self, op: Any) -> Callable[[Sequence[Any]], list[Any]]:
        """The inner graph of an Op, as a function of its inputs."""
        inputs, outputs = op.inner_inputs, op.inner_outputs
        nodes = list(toposort(outputs))
        return lambda values: self._run(nodes, dict(zip(inputs, values, strict=True)), outputs)

    def _afford(self, nodes: int) -> None:
        if len(self.graph.ops) + nodes > self._limit:
            raise CannotLower(f"it takes more than {MOST_NODES:,} operations")

    def _ids(self, value: Any) -> np.ndarray:
        if isinstance(value, Nodes):
            return value.ids
        if not isinstance(value, np.ndarray | np.generic | float | int) or np.size(value) > 5 * MOST_NODES:
            raise CannotLower("it holds a constant that is huge, or is not an array")
        return np.array([self.graph.constant(x) for x in np.ravel(value).tolist()], dtype=int).reshape(np.shape(value))

    def _wrap(self, ids: Any, variable: Variable) -> Any:
        """Nodes that all turned out constant become a plain array again, so that they can serve as an index."""
        ids = np.asarray(ids, dtype=int)
        if all(node in self.graph.constants for node in ids.flat):
            return np.array([self.graph.constants[node] for node in ids.flat], variable.dtype).reshape(ids.shape)
        return Nodes(ids)

    def _stack(self, parts: Sequence[Any], variable: Variable) -> Any:
        if any(isinstance(part, Nodes) for part in parts):
            return Nodes(np.array([self._ids(part) for part in parts]))
        return np.array(parts, variable.dtype)

    def _apply(self, node: Apply, inputs: list[Any]) -> list[Any]:
        op, name = node.op, type(node.op).__name__
        if isinstance(op, RNGConsumerOp):
            raise CannotLower(f"{op} is random")
        if name in _UNCHANGED:
            return inputs[:1]
        lowered = any(isinstance(value, Nodes) for value in inputs)
        if isinstance(op, OpFromGraph) and not (lowered and name in ("LogSumExp", "LogAddExp")):
            return self._inner(op)(inputs)
        if isinstance(op, Scan):
            return self._unroll(node, inputs)
        if isinstance(op, Blockwise):
            return self._each_block(node, inputs)
        if isinstance(op, CheckAndRaise):
            return [self._checked(node, inputs[0], inputs[1:])]
        if name == "IfElse":
            branches = zip(inputs[1 : 1 + op.n_outs], inputs[1 + op.n_outs :], node.outputs, strict=True)
            return [self._choose(inputs[0], *each) for each in branches]
        if not lowered:
            return _constant(node, inputs)
        if name in ("Shape", "Shape_i"):
            return _perform(node, [inputs[0].ids])
        return [self._wrap(ids, output) for ids, output in zip(self._lower(node, inputs), node.outputs, strict=True)]

    def _lower(self, node: Apply, inputs: list[Any]) -> Sequence[Any]:
        op, name = node.op, type(node.op).__name__
        if isinstance(op, Elemwise) or name == "LogAddExp":
            return [self._map(functools.partial(SPELLINGS[_scalar_name(node)], self.graph), inputs)]
        if isinstance(op, CAReduce) or name == "LogSumExp":
            return [self._reduce(node, inputs[0])]
        if isinstance(op, BlockOp):
            sizes, table = (np.require(value, requirements=["C", "W"]) for value in _plain(node, inputs[:2]))
            return [self.graph.call(Call(op.block, sizes, table), self._ids(inputs[2]).tolist())]
        if name in _MOVERS:
            return _perform(node, [self._ids(inputs[0]), *_plain(node, inputs[1:])])
        if name == "MakeVector":
            return [[self._ids(value) for value in inputs]]
        if name == "Join":
            return [np.concatenate([self._ids(value) for value in inputs], axis=op.axis)]
        if name in ("IncSubtensor", "AdvancedIncSubtensor"):
            return [self._write(op, self._ids(inputs[0]), self._ids(inputs[1]), _plain(node, inputs[2:]))]
        if name == "CumOp":
            combine = np.frompyfunc(functools.partial(self.graph.apply, ADD if op.mode == "add" else MUL), 2, 1)
            return [combine.accumulate(self._ids(inputs[0]).astype(object), axis=op.axis)]
        if name in MATRIX_OPS:
            first, last = _shape(inputs[0]), _shape(inputs[-1])
            cubic = name not in ("Dot", "SolveTriangular", "CholeskySolve")
            self._afford(math.prod(first) * (math.prod(last[1:]) + cubic * first[0]))
            return MATRIX_OPS[name](self.graph, op, *map(self._ids, inputs))
        raise CannotLower(f"the tape has no {op}")

    def _map(self, function: Callable[..., int], inputs: Sequence[Any]) -> np.ndarray:
        shape = np.broadcast_shapes(*map(_shape, inputs))
        self._afford(math.prod(shape))
        arrays = [ids if ids.shape == shape else np.broadcast_to(ids, shape) for ids in map(self._ids, inputs)]
        return np.array(list(map(function, *(a.ravel().tolist() for a in arrays))), dtype=int).reshape(shape)

    def _reduce(self, node: Apply, value: Nodes) -> np.ndarray:
        name, ids = _scalar_name(node), value.ids
        if name in _LOGICAL and node.inputs[0].dtype != "bool":
            ids = self._map(functools.partial(SPELLINGS["NonZero"], self.graph), [value])
        axes = range(ids.ndim) if node.op.axis is None else [axis % ids.ndim for axis in node.op.axis]
        kept = tuple(length for axis, length in enumerate(ids.shape) if axis not in axes)
        moved = np.moveaxis(ids, axes, range(len(kept), ids.ndim))
        rows = moved.reshape(math.prod(kept), math.prod(ids.shape[axis] for axis in axes)).tolist()
        return np.array([SPELLINGS[name](self.graph, *row) for row in rows], dtype=int).reshape(kept)

    def _choose(self, condition: Any, yes: Any, no: Any, output: Variable) -> Any:
        if not isinstance(condition, Nodes):
            return yes if condition else no
        if _shape(no) not in ((), _shape(yes)):
            raise CannotLower("a shape depends on a parameter")
        return self._wrap(self._map(functools.partial(self.graph.apply, WHERE), [condition, yes, no]), output)

    def _checked(self, node: Apply, value: Any, checks: list[Any]) -> Any:
        """An invalid parameter gives minus infinity, as in PyMC. Any other failed assertion gives NaN."""
        impossible = getattr(node.op, "can_be_replaced_by_ninf", False)
        if not impossible and not all(np.all(check) for check in checks if not isinstance(check, Nodes)):
            raise node.op.exc_type(node.op.msg)
        valid = self.graph.reduce(MUL, [int(self._ids(check)) for check in checks], 1.0)
        if valid == self.graph.one:
            return value
        if "float" not in node.outputs[0].dtype:
            raise CannotLower("an index or a size is checked against a parameter")
        return self._choose(Nodes(np.array(valid)), value, -math.inf if impossible else math.nan, node.outputs[0])

    def _write(self, op: Any, into: np.ndarray, new: np.ndarray, indices: Sequence[Any]) -> np.ndarray:
        """Set or add at some places, which may repeat."""
        places = np.arange(into.size).reshape(into.shape)[tuple(unflatten_index_variables(indices, op.idx_list))]
        pairs = zip(np.ravel(places).tolist(), np.broadcast_to(new, np.shape(places)).ravel().tolist(), strict=True)
        parts: dict[int, list[int]] = {}
        for place, node in pairs:
            if op.set_instead_of_inc or getattr(op, "ignore_duplicates", False):
                parts.pop(place, None)
            parts.setdefault(place, [] if op.set_instead_of_inc else [int(into.flat[place])]).append(node)
        result = into.copy()
        result.flat[list(parts)] = [self.graph.reduce(ADD, nodes, 0.0) for nodes in parts.values()]
        return result

    def _each_block(self, node: Apply, inputs: list[Any]) -> list[Any]:
        """A Blockwise: its core Op, once for each place in the batch."""
        core, depth = node.op._create_dummy_core_node(node.inputs), node.op.batch_ndim(node)
        sizes = [_shape(value)[:depth] for value in inputs]
        batch = np.broadcast_shapes(*sizes)
        if 0 in batch:
            raise CannotLower("a batch is empty")
        results = [
            self._apply(
                core, [_part(value, tuple(np.mod(place, size))) for value, size in zip(inputs, sizes, strict=True)]
            )
            for place in np.ndindex(batch)
        ]
        places = np.arange(len(results)).reshape(batch)
        return [
            _part(self._stack(parts, output), places) for output, *parts in zip(node.outputs, *results, strict=True)
        ]

    def _unroll(self, node: Apply, inputs: list[Any]) -> list[Any]:
        """A Scan: its inner graph, once for each step. A state's array starts with the values before the first."""
        info, step = node.op.info, self._inner(node.op)
        counts = [1, info.n_seqs, len(info.tap_array), info.n_untraced_sit_sot, info.n_nit_sot]
        edges = np.cumsum(counts).tolist()
        (steps,), sequences, starts, carried, lengths, fixed = (
            inputs[a:b] for a, b in zip([0, *edges], [*edges, None], strict=True)
        )
        _plain(node, [steps, *lengths])
        if info.n_mit_mot or steps < 1:
            raise CannotLower("a scan is empty, or is the gradient of another")
        traces = [
            [_part(start, i) for i in range(-min(taps))] for start, taps in zip(starts, info.tap_array, strict=True)
        ]
        traces += [[] for _ in lengths]
        for t in range(int(steps)):
            past = [trace[tap] for trace, taps in zip(traces, info.tap_array, strict=False) for tap in taps]
            results = step([*(_part(sequence, t) for sequence in sequences), *past, *carried, *fixed])
            for trace, result in zip(traces, results, strict=False):
                trace.append(result)
            carried = results[len(traces) : len(traces) + len(carried)]
            if info.as_while and _plain(node, results[-1:])[0]:
                break
        kept = [*(_shape(start)[0] for start in starts), *map(int, lengths)]
        if not info.as_while and any(len(trace) < n for trace, n in zip(traces, kept, strict=True)):
            raise CannotLower("a scan leaves part of its array unwritten")
        return [*map(self._stack, (trace[-n:] for trace, n in zip(traces, kept, strict=True)), node.outputs), *carried]
