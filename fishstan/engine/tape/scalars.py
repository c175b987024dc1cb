"""A graph of scalar operations, simplified as it is built. `program.Program` lays it out as a tape."""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from fishstan.engine.tape import tape
from fishstan.engine.tape.tape import (
    ADD,
    CALL,
    EQUAL,
    EXP,
    LESS,
    LESS_EQUAL,
    LOG,
    MAX,
    MUL,
    RECIPROCAL,
    SQRT,
    SQUARE,
    SUB,
)

INPUT, CONSTANT, RESULT = -1, -2, -3

_FOLD: dict[int, Callable[..., Any]] = {
    ADD: operator.add,
    SUB: operator.sub,
    MUL: operator.mul,
    SQUARE: np.square,
    RECIPROCAL: np.reciprocal,
    EXP: np.exp,
    LOG: np.log,
    tape.LOG1P: np.log1p,
    tape.EXPM1: np.expm1,
    SQRT: np.sqrt,
    tape.POW: np.power,
    MAX: np.maximum,
    tape.SIGMOID: special.expit,
    tape.SOFTPLUS: lambda x: np.logaddexp(0.0, x),
    tape.LGAMMA: special.gammaln,
    tape.ERFC: special.erfc,
    LESS: operator.lt,
    LESS_EQUAL: operator.le,
    EQUAL: operator.eq,
}


@dataclass(frozen=True)
class Call:
    """One use of a Block, or of anything else with its `c_forward` and `c_backward`."""

    block: Any
    sizes: np.ndarray
    table: np.ndarray


class Graph:
    """Nodes are integers, numbered so that operands come first. The first `n_inputs` are the inputs.

    Equal expressions share a node, constants are folded, and comparisons with zero are settled when the sign is
    known, which removes most of the support checks in a log-density.
    """

    def __init__(self, n_inputs: int) -> None:
        self.n_inputs = n_inputs
        self.ops: list[int] = [INPUT] * n_inputs
        self.operands: list[tuple[int, ...]] = [()] * n_inputs
        self.constants: dict[int, float] = {}
        self.calls: dict[int, Call] = {}
        self._positive: set[int] = set()
        self._known: dict[Any, int] = {}
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    def _append(self, op: int, operands: tuple[int, ...]) -> int:
        self.ops.append(op)
        self.operands.append(operands)
        return len(self.ops) - 1

    def constant(self, value: float) -> int:
        value = float(value)
        key = "nan" if math.isnan(value) else value
        if key not in self._known:
            node = self._known[key] = self._append(CONSTANT, ())
            self.constants[node] = value
            if value > 0:
                self._positive.add(node)
        return self._known[key]

    def apply(self, op: int, *operands: int) -> int:
        key = (op, operands)
        node = self._known.get(key)
        if node is None:
            node = self._simplified(op, operands)
            if node is None:
                node = self._append(op, operands)
                if self._is_positive(op, operands):
                    self._positive.add(node)
            self._known[key] = node
        return node

    def call(self, call: Call, arguments: Iterable[int]) -> list[int]:
        node = self._append(CALL, tuple(arguments))
        self.calls[node] = call
        return [self._append(RESULT, (node,)) for _ in range(call.sizes[0])]

    def reduce(self, op: int, nodes: Sequence[int], empty: float) -> int:
        """Combine pairwise, so that the result is few steps from any one operand."""
        if len(nodes) < 2:
            return nodes[0] if nodes else self.constant(empty)
        half = len(nodes) // 2
        return self.apply(op, self.reduce(op, nodes[:half], empty), self.reduce(op, nodes[half:], empty))

    def _is_positive(self, op: int, operands: tuple[int, ...]) -> bool:
        signs = [node in self._positive for node in operands]
        if op in (ADD, MUL, SQUARE, RECIPROCAL, SQRT):
            return all(signs)
        return op in (EXP, tape.SIGMOID, tape.SOFTPLUS) or (op == MAX and any(signs)) or (op == tape.POW and signs[0])

    def _simplified(self, op: int, operands: tuple[int, ...]) -> int | None:
        a, b = operands[0], operands[-1]
        if op == tape.WHERE:
            if a in self.constants:
                return operands[1] if self.constants[a] != 0 else b
            return b if operands[1] == b else None
        if a in self.constants and b in self.constants:
            with np.errstate(all="ignore"):
                return self.constant(_FOLD[op](*(np.float64(self.constants[node]) for node in operands)))
        if op in (ADD, MUL) and b not in self.constants and (a in self.constants or a > b):
            return self.apply(op, b, a)  # one order, with any constant last
        if (op in (ADD, SUB) and b == self.zero) or (op in (MUL, tape.POW) and b == self.one):
            return a
        if op == MUL and b == self.zero and a in self._positive:
            return b
        if op in (ADD, SUB, MUL):
            return self._rescaled(op, a, b)
        if op == tape.POW and self.constants.get(b) in (2.0, 0.5, -1.0):
            return self.apply({2.0: SQUARE, 0.5: SQRT, -1.0: RECIPROCAL}[self.constants[b]], a)
        if op in (LESS, LESS_EQUAL, EQUAL):
            return self._compared(op, a, b)
        return self._cheap_log(a) if op == LOG else None

    def _scaling(self, node: int) -> tuple[int, float]:
        """(x, c) such that node = x c."""
        if self.ops[node] == MUL and self.operands[node][1] in self.constants:
            return self.operands[node][0], self.constants[self.operands[node][1]]
        return node, 1.0

    def _rescaled(self, op: int, a: int, b: int) -> int | None:
        """Merge constant factors, and carry minus signs outward until a sum takes them in."""
        (x, c), (y, d) = self._scaling(a), self._scaling(b)
        if op == SUB and a == self.zero:
            return self.apply(MUL, b, self.constant(-1.0))
        if op != MUL:
            if d == -1:
                return self.apply(SUB if op == ADD else ADD, a, y)
            return self.apply(SUB, b, x) if op == ADD and c == -1 else None
        if b in self.constants:
            return self.apply(MUL, x, self.constant(c * self.constants[b])) if x != a else None
        if -1 in (c, d):
            return self.apply(MUL, self.apply(MUL, *((x, b) if c == -1 else (a, y))), self.constant(-1.0))
        return None

    def _compared(self, op: int, a: int, b: int) -> int | None:
        if a in self._positive and self.constants.get(b, 1.0) <= 0:
            return self.zero
        if b in self._positive and self.constants.get(a, 1.0) <= 0:
            return self.zero if op == EQUAL else self.one
        return None

    def _cheap_log(self, node: int) -> int | None:
        """log(node) without taking a logarithm, if it is built of exponentials and positive constants."""
        op, operands = self.ops[node], self.operands[node]
        if op == EXP:
            return operands[0]
        if op == CONSTANT and node in self._positive:
            return self.apply(LOG, node)
        if op not in (MUL, SQRT, SQUARE, RECIPROCAL) or node not in self._positive:
            return None
        logs = [log for log in map(self._cheap_log, operands) if log is not None]
        if len(logs) < len(operands):
            return None
        if op == MUL:
            return self.apply(ADD, *logs)
        return self.apply(MUL, logs[0], self.constant({SQRT: 0.5, SQUARE: 2.0, RECIPROCAL: -1.0}[op]))

    def terms(self, nodes: Iterable[int]) -> dict[int, float]:
        """The sum of `nodes`, multiplied out into weights on nodes that are not themselves sums.

        A log-density split this finely lets a Gibbs update skip every term that its coordinate is not in.
        """
        weights = [0.0] * len(self.ops)
        for node in nodes:
            weights[node] += 1.0
        terms = {}
        for node in reversed(range(len(weights))):
            weight, op, operands = weights[node], self.ops[node], self.operands[node]
            if weight == 0.0:
                continue
            if op in (ADD, SUB):
                weights[operands[0]] += weight
                weights[operands[1]] += weight if op == ADD else -weight
            elif op == MUL and 0 < abs(self.constants.get(operands[1], 0.0)) < math.inf:
                weights[operands[0]] += weight * self.constants[operands[1]]
            else:
                terms[node] = weight
        offset = sum(terms.pop(node) * self.constants[node] for node in list(terms) if node in self.constants)
        return terms | {self.constant(offset): 1.0}
