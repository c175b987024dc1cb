"""A scalar graph laid out in the arrays that the interpreter in `tape` reads."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from fishstan.engine.tape import special, tape
from fishstan.engine.tape.scalars import CONSTANT, RESULT, Call, Graph

_CALL_COLUMNS = 10
_SPECIAL_CALLS = {op: Call(special.SPECIAL, np.array([1, op]), np.empty(0)) for op in special.OPS}


class Program:
    """The part of `graph` that `outputs` need, ordered so that like operations stand together."""

    def __init__(self, graph: Graph, outputs: Iterable[int]) -> None:
        self.graph = graph
        outputs = list(outputs)
        self._depth = _depths(graph, outputs)
        computed = sorted((node for node in self._depth if node >= graph.n_inputs), key=self._order)
        self.nodes = [*range(graph.n_inputs), *computed]
        self.slot = {node: slot for slot, node in enumerate(self.nodes)}
        self.slots = np.array([self.slot[node] for node in outputs], dtype=np.uint32)
        self._call_nodes = [node for node in computed if node in graph.calls or graph.ops[node] in special.OPS]
        self._call_tables: dict[bool, np.ndarray] = {}
        self._call_row = {node: row * _CALL_COLUMNS for row, node in enumerate(self._call_nodes)}
        self.runs, self.code = self.assemble(computed)
        scratch = max((len(graph.operands[node]) for node in self._call_nodes), default=0)
        self.memory = np.array([graph.constants.get(node, 0.0) for node in self.nodes] + [0.0] * scratch)

    def _order(self, node: int) -> tuple[bool, int, int, int]:
        return self.graph.ops[node] != CONSTANT, self._depth[node], self.graph.ops[node], node

    def assemble(self, nodes: Iterable[int]) -> tuple[np.ndarray, np.ndarray]:
        """The runs and code that compute `nodes`, which are in slot order."""
        runs: list[list[int]] = []
        code: list[list[int]] = []
        depth = 0
        for node in nodes:
            op = tape.CALL if node in self._call_row else self.graph.ops[node]
            if op in (CONSTANT, RESULT):
                continue
            operands = [self._call_row[node]] if op == tape.CALL else [self.slot[a] for a in self.graph.operands[node]]
            if not runs or runs[-1][0] != op or depth != self._depth[node]:  # no run may feed itself
                runs.append([op, len(code), 0])
            code.append([self.slot[node], *(operands * 3)[:3]])
            runs[-1][2], depth = len(code), self._depth[node]
        return np.array(runs, dtype=np.uint32).reshape(-1, 3), np.array(code, dtype=np.uint32).reshape(-1, 4)

    def call_table(self, gradient: bool) -> np.ndarray:
        """The calls, with addresses that hold in this process only."""
        if gradient not in self._call_tables:
            self._call_tables[gradient] = self._tabulate_calls(gradient)
        return self._call_tables[gradient]

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_call_tables": {}}

    def _tabulate_calls(self, gradient: bool) -> np.ndarray:
        rows: list[int] = []
        arguments: list[int] = []
        for node in self._call_nodes:
            call, operands = (
                self.graph.calls.get(node) or _SPECIAL_CALLS[self.graph.ops[node]],
                self.graph.operands[node],
            )
            rows += [call.block.c_forward.address, call.block.c_backward.address if gradient else 0]
            rows += [call.sizes.ctypes.data, len(call.sizes), call.table.ctypes.data, len(call.table)]
            rows += [len(self._call_nodes) * _CALL_COLUMNS + len(arguments), len(operands)]
            rows += [self.slot[node + 1 if node in self.graph.calls else node], len(self.nodes)]
            arguments += [self.slot[operand] for operand in operands]
        return np.array(rows + arguments, dtype=np.int64)

    def trace(self, point: np.ndarray) -> dict[int, float]:
        """The value of every node at one point."""
        v, rows = self.memory.copy(), np.array([point], dtype=float)
        tape.evaluate(self.runs, self.code, self.call_table(False), v, self.slots, rows, np.empty((1, len(self.slots))))
        return dict(zip(self.nodes, v.tolist(), strict=False))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The outputs at each point. The last axis holds the inputs, and then the outputs."""
        points = np.asarray(points, dtype=float)
        if points.shape[-1] != self.graph.n_inputs:
            raise ValueError(f"This program takes {self.graph.n_inputs} inputs, not {points.shape[-1]}.")
        rows = np.require(points.reshape(-1, points.shape[-1]), requirements=["C", "W"])
        values = np.empty((len(rows), len(self.slots)))
        tape.evaluate(self.runs, self.code, self.call_table(False), self.memory.copy(), self.slots, rows, values)
        return values.reshape(*points.shape[:-1], len(self.slots))


class SumProgram(Program):
    """A program for the sum of some nodes, such as a log-density, and for its gradient."""

    def __init__(self, graph: Graph, nodes: Iterable[int]) -> None:
        self.terms: Mapping[int, float] = graph.terms(nodes)
        super().__init__(graph, self.terms)
        self.weights = np.array(list(self.terms.values()))

    def total(self, points: np.ndarray) -> np.ndarray:
        """The sum at each point, taken a few points at a time so that their terms need little memory."""
        rows = np.reshape(points, (-1, np.shape(points)[-1]))
        with np.errstate(invalid="ignore", over="ignore"):
            totals = [_row_sums(self(rows[i : i + 256]) * self.weights) for i in range(0, len(rows), 256)]
        return np.concatenate(totals).reshape(np.shape(points)[:-1])

    @property
    def gradient_calls(self) -> np.ndarray:
        return self.call_table(True)

    def value_and_gradient(self, point: Sequence[float] | np.ndarray) -> tuple[float, np.ndarray]:
        v, bar, n = self.memory.copy(), np.empty(len(self.memory)), self.graph.n_inputs
        v[:n] = point
        total = tape.sum_and_gradient(self.runs, self.code, self.gradient_calls, v, self.slots, self.weights, bar)
        return total, bar[:n].copy()


def _row_sums(terms: np.ndarray) -> np.ndarray:
    """Summed exactly where huge terms cancel."""
    totals = terms.sum(axis=-1)
    for row in np.flatnonzero(abs(terms).max(axis=-1) > 1e6 * (1 + abs(totals))):
        totals[row] = math.fsum(terms[row])
    return totals


def _depths(graph: Graph, outputs: Iterable[int]) -> dict[int, int]:
    """For each node that `outputs` need, the length of its longest path from an input or a constant."""
    needed = set(outputs)
    for node in reversed(range(len(graph.ops))):
        if node in needed:
            needed.update(graph.operands[node])
            if node in graph.calls:  # a block writes all its results, wanted or not
                needed.update(range(node + 1, node + 1 + graph.calls[node].sizes[0]))
    depth: dict[int, int] = {}
    for node in sorted(needed):
        depth[node] = 1 + max([depth[operand] for operand in graph.operands[node]], default=-1)
    return depth
