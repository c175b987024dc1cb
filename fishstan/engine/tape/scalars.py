"""A graph of scalar operations, simplified as it is built. `program.Program` lays it out as a tape."""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.special

from fishstan.engine.tape import special, tape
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
    tape.SIGMOID: scipy.special.expit,
    tape.SOFTPLUS: lambda x: np.logaddexp(0.0, x),
    tape.LGAMMA: scipy.special.gammaln,
    tape.ERFC: scipy.special.erfc,
    LESS: operator.lt,
    LESS_EQUAL: operator.le,
    EQUAL: operator.eq,
    special.DIV: np.divide,
    special.FLOOR: np.floor,
    special.ERF: scipy.special.erf,
    special.ERFCX: scipy.special.erfcx,
    special.LOG_ERFC: lambda x: math.log(2.0) + scipy.special.log_ndtr(-math.sqrt(2.0) * x),
    special.SIN: np.sin,
    special.COS: np.cos,
    special.TANH: np.tanh,
    special.ATAN2: np.arctan2,
    special.LOG1MEXP: lambda x: np.log1p(-np.exp(x)) if x < -0.7 else np.log(-np.expm1(x)),
    special.LOGADDEXP: np.logaddexp,
}
_ALWAYS_POSITIVE = (EXP, tape.SIGMOID, tape.SOFTPLUS, tape.ERFC, special.ERFCX)
_POWERS = {SQRT: 0.5, SQUARE: 2.0, RECIPROCAL: -1.0}
_DEEPEST = 40  # how far a simplification may recurse


@dataclass(frozen=True)
class Call:
    """One use of a Block, or of anything else with its `c_forward` and `c_backward`."""

    block: Any
    sizes: np.ndarray
    table: np.ndarray


class Graph:
    """Nodes are integers, numbered so that operands come first. The first `n_inputs` are the inputs.

    Equal expressions share a node, and constants are folded. A support check is dropped when the sign is known: it
    could fail only by underflow. Any other comparison is kept, since it may guard against just that.
    """

    def __init__(self, n_inputs: int) -> None:
        self.n_inputs = n_inputs
        self.ops: list[int] = [INPUT] * n_inputs
        self.operands: list[tuple[int, ...]] = [()] * n_inputs
        self.constants: dict[int, float] = {}
        self.calls: dict[int, Call] = {}
        self.logs: dict[int, int] = {}
        self._positive: set[int] = set()
        self._exponential: dict[int, int] = {}  # positive products with an exponential factor, and how deep it lies
        self._known: dict[Any, int] = {}
        self.zero, self.one = self.constant(0.0), self.constant(1.0)
        self._truths = {self.zero, self.one}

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
                self._classify(node, op, operands)
            self._known[key] = node
        return node

    def call(self, call: Call, arguments: Iterable[int]) -> list[int]:
        node = self._append(CALL, tuple(arguments))
        self.calls[node] = call
        return [self._append(RESULT, (node,)) for _ in range(call.sizes[0])]

    def reduce(self, op: int | Callable[..., int], nodes: Sequence[int], empty: float) -> int:
        """Combine pairwise, by an operation or a function of (graph, a, b), so that no operand lies deep."""
        if len(nodes) < 2:
            return nodes[0] if nodes else self.constant(empty)
        half = len(nodes) // 2
        a, b = self.reduce(op, nodes[:half], empty), self.reduce(op, nodes[half:], empty)
        return self.apply(op, a, b) if isinstance(op, int) else op(self, a, b)

    def is_positive(self, node: int) -> bool:
        return node in self._positive

    def negate(self, node: int) -> int:
        return self.apply(MUL, node, self.constant(-1.0))

    def know_log(self, node: int, log: int) -> None:
        """Note a logarithm of `node` that holds where the node itself overflows or underflows."""
        if node not in self.constants:
            self.logs[node], self._exponential[node] = log, 0

    def _classify(self, node: int, op: int, operands: tuple[int, ...]) -> None:
        a, b = operands[0], operands[-1]
        logical = a in self._truths and b in self._truths and (op in (MUL, MAX) or (op == SUB and a == self.one))
        if logical or op in (LESS, LESS_EQUAL, EQUAL):
            self._truths.add(node)
        elif self._is_positive(op, operands):
            self._positive.add(node)
            if op in (EXP, tape.SIGMOID, tape.ERFC):
                self._exponential[node] = 0
            elif op == MUL or op in _POWERS:
                depths = [self._exponential[operand] for operand in operands if operand in self._exponential]
                if depths and max(depths) < _DEEPEST:
                    self._exponential[node] = max(depths) + 1

    def _is_positive(self, op: int, operands: tuple[int, ...]) -> bool:
        signs = [node in self._positive for node in operands]
        if op in (ADD, MUL, SQUARE, RECIPROCAL, SQRT):
            return all(signs)
        return op in _ALWAYS_POSITIVE or (op == MAX and any(signs)) or (op == tape.POW and signs[0])

    def _simplified(self, op: int, operands: tuple[int, ...]) -> int | None:
        a, b = operands[0], operands[-1]
        if op == tape.WHERE:
            return self._where(*operands)
        if a in self.constants and b in self.constants:
            with np.errstate(all="ignore"):
                return self.constant(_FOLD[op](*(np.float64(self.constants[node]) for node in operands)))
        if op in (ADD, MUL) and b not in self.constants and (a in self.constants or a > b):
            return self.apply(op, b, a)  # one order, with any constant last
        if (op in (ADD, SUB) and b == self.zero) or (op in (MUL, tape.POW) and b == self.one):
            return a
        if op == MUL and b == self.zero and (a in self._positive or a in self._truths):
            return b
        if op == MAX and a in self._truths and b in self._truths and self.zero in (a, b):
            return a if b == self.zero else b
        if op in (ADD, SUB, MUL):
            return self._rescaled(op, a, b)
        if op == tape.POW and self.constants.get(b) in (2.0, 0.5, -1.0):
            return self.apply({2.0: SQUARE, 0.5: SQRT, -1.0: RECIPROCAL}[self.constants[b]], a)
        if op in (LESS, LESS_EQUAL, EQUAL):
            return self._compared(op, a, b)
        return self._log(a) if op == LOG else None

    def scaling(self, node: int) -> tuple[int, float]:
        """(x, c) such that node = x c."""
        if self.ops[node] == MUL and self.operands[node][1] in self.constants:
            return self.operands[node][0], self.constants[self.operands[node][1]]
        return node, 1.0

    def _rescaled(self, op: int, a: int, b: int) -> int | None:
        """Merge constant factors, and carry minus signs outward until a sum takes them in."""
        (x, c), (y, d) = self.scaling(a), self.scaling(b)
        if op == SUB and a == self.zero:
            return self.apply(MUL, b, self.constant(-1.0))
        if op != MUL:
            if d == -1:
                return self.apply(SUB if op == ADD else ADD, a, y)
            return self.apply(SUB, b, x) if op == ADD and c == -1 else None
        if b in self.constants:
            merged = c * self.constants[b]
            return self.apply(MUL, x, self.constant(merged)) if x != a and 1e-300 < abs(merged) < 1e300 else None
        if -1 in (c, d):
            return self.apply(MUL, self.apply(MUL, *((x, b) if c == -1 else (a, y))), self.constant(-1.0))
        return None

    def _where(self, condition: int, yes: int, no: int) -> int | None:
        if condition in self.constants:
            return yes if self.constants[condition] != 0 else no
        if yes == no:
            return yes
        if -math.inf in (self.constants.get(yes), self.constants.get(no)):
            exact = self._without_underflow(condition, _DEEPEST)
            return None if exact == condition else self.apply(tape.WHERE, exact, yes, no)
        return None

    def _without_underflow(self, condition: int, depth: int) -> int:
        """The condition as it would be if no positive number were ever rounded to zero."""
        op, operands = self.ops[condition], self.operands[condition]
        if op in (LESS, LESS_EQUAL, EQUAL):
            a, b = operands
            if a in self._positive and b == self.zero:
                return self.zero
            if b in self._positive and a == self.zero:
                return self.zero if op == EQUAL else self.one
        elif condition in self._truths and depth and operands:
            key = ("without underflow", condition)
            if key not in self._known:
                self._known[key] = self.apply(op, *(self._without_underflow(each, depth - 1) for each in operands))
            return self._known[key]
        return condition

    def _compared(self, op: int, a: int, b: int) -> int | None:
        """Settle what holds even if a positive number has underflowed."""
        if a in self._positive and (self.constants.get(b, 1.0) < 0 or (op == LESS and b == self.zero)):
            return self.zero
        if b in self._positive and (self.constants.get(a, 1.0) < 0 or (op == LESS_EQUAL and a == self.zero)):
            return self.zero if op == EQUAL else self.one
        return None

    def _log(self, node: int) -> int | None:
        """log(node) in a form that needs no logarithm, or that holds where the node itself underflows."""
        op, operands = self.ops[node], self.operands[node]
        if op == EXP or node in self.logs:
            return self.logs.get(node, operands[0])
        if op == tape.ERFC:
            return self.apply(special.LOG_ERFC, *operands)
        if op == tape.SIGMOID:
            return self.negate(self.apply(tape.SOFTPLUS, self.negate(*operands)))
        if node not in self._exponential:
            return None
        logs = [self.apply(LOG, operand) for operand in operands]
        if op == MUL:
            return self.apply(ADD, *logs)
        return self.apply(MUL, logs[0], self.constant(_POWERS[op]))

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
