"""The slope and curvature of a log-density in its states, near a path, as nodes that follow the parameters."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fishstan.engine.tape import tape
from fishstan.engine.tape.program import SumProgram
from fishstan.engine.tape.scalars import Graph
from fishstan.engine.tape.tape import ADD, DIV, EXP, LOG, MAX, MUL, RECIPROCAL, SQRT, SQUARE, SUB


@dataclass
class Expansion:
    """A node near the path: its value there, its slope by state, and its curvature by pair of states (i >= j)."""

    value: int
    slope: dict[int, int] = field(default_factory=dict)
    curvature: dict[tuple[int, int], int] = field(default_factory=dict)


def line(g: Graph, offset: float, parts: Iterable[tuple[int, float]]) -> int:
    """offset + the sum of node x weight."""
    products = [g.apply(MUL, node, g.constant(weight)) for node, weight in parts if weight != 0]
    return g.apply(ADD, g.reduce(ADD, products, 0.0), g.constant(offset))


def _times(g: Graph, a: int, b: int) -> int:
    """The product, with its constant factors gathered outside, where they often cancel."""
    (x, c), (y, d) = ((g.one, g.constants[node]) if node in g.constants else g.scaling(node) for node in (a, b))
    return g.apply(MUL, g.apply(MUL, x, y), g.constant(c * d)) if c * d else g.zero


def _combined(g: Graph, parts: Iterable[tuple[int, Mapping[Any, int]]]) -> dict[Any, int]:
    """The sum of factor x derivatives."""
    terms = defaultdict(list)
    for factor, derivatives in parts:
        for key, node in derivatives.items():
            terms[key].append(node if factor == g.one else _times(g, node, factor))
    return {key: nodes[0] if len(nodes) == 1 else g.reduce(ADD, nodes, 0.0) for key, nodes in terms.items()}


def _chained(g: Graph, value: int, parts: Sequence[tuple[int, Expansion]]) -> Expansion:
    parts = [(factor, operand) for factor, operand in parts if factor != g.zero and operand.slope]
    slope = _combined(g, [(factor, operand.slope) for factor, operand in parts])
    return Expansion(value, slope, _combined(g, [(factor, operand.curvature) for factor, operand in parts]))


def _bent(g: Graph, result: Expansion, factor: int, a: Expansion, b: Expansion) -> Expansion:
    """Add factor x a' b' to the curvature."""
    scaled = _combined(g, [(factor, a.slope)])
    outer = {(i, j): _times(g, scaled[i], b.slope[j]) for i in scaled for j in b.slope if j <= i}
    return Expansion(result.value, result.slope, _combined(g, [(g.one, result.curvature), (g.one, outer)]))


def _slopes(op: int, numbers: Sequence[float]) -> list[float]:
    """`numbers` are the operands and then the result."""
    a, b, y = np.float64(numbers[0]), np.float64(numbers[:-1][:2][-1]), numbers[-1]
    with np.errstate(all="ignore"):
        slopes = (-y * y,) if op == RECIPROCAL else (1 / a,) if op == LOG else tape.rare_slopes(op, a, b, y)
    return [float(slope) if math.isfinite(slope) else 0.0 for slope in slopes]


def _tangent(g: Graph, op: int, operands: Sequence[Expansion], numbers: Sequence[float]) -> Expansion:
    slopes = _slopes(op, numbers)
    used = [(slope, operand, x) for slope, operand, x in zip(slopes, operands, numbers, strict=False) if slope != 0]
    offset = numbers[-1] - sum(slope * x for slope, _, x in used)
    value = line(g, offset, [(operand.value, slope) for slope, operand, _ in used])
    return _chained(g, value, [(g.constant(slope), operand) for slope, operand, _ in used])


def _second_derivative(op: int, numbers: Sequence[float]) -> float:
    """By the first operand, for a function that is smooth."""
    if op not in (RECIPROCAL, LOG, SQRT, tape.POW, tape.SIGMOID, tape.SOFTPLUS, tape.LGAMMA, tape.LOG_ERFC, tape.COS):
        return 0.0
    step, slope = 1e-5 * (abs(numbers[0]) or 1.0), _slopes(op, numbers)[0]
    moved = [numbers[0] + step, *numbers[1:-1], numbers[-1] + slope * step]
    return (_slopes(op, moved)[0] - slope) / step


class Expander:
    """Expands the nodes of a density into `g`. `numbers` holds each node's value on the reference path, and
    `path` has a node of `g` for each state: the point about which it is expanded.

    The square of a residual has the Gauss-Newton curvature, which cannot be negative. Terms that are not made of
    such squares, as for counts, have their true curvature.

    A floor, a switch and the like give way to their tangents at the reference. That keeps the result smooth for all
    values of the parameters. So does a logarithm of what might not be positive.
    Sums, products, exp, expm1 and log1p are kept: a tangent would give expm1(b x) / b a pole at b = 0.
    """

    def __init__(self, density: SumProgram, numbers: Mapping[int, float], g: Graph, path: Mapping[int, int]) -> None:
        self.source, self.terms, self.numbers, self.g, self.path = density.graph, density.terms, numbers, g, path

    def system(self, states: list[int], nodes: list[int], copies: Mapping[int, int]) -> Expansion:
        """Minus the terms among `nodes`, expanded in `states`. `copies` holds the other nodes that they need."""
        near = self.expanded(states, nodes, copies)
        return self.total(near, near)

    def total(self, near: Mapping[int, Expansion], nodes: Iterable[int]) -> Expansion:
        parts = [(self.g.constant(-self.terms[node]), near[node]) for node in nodes if node in self.terms]
        return _chained(self.g, self.g.zero, parts)

    def expanded(self, states: list[int], nodes: list[int], copies: Mapping[int, int]) -> dict[int, Expansion]:
        g, near = self.g, {i: Expansion(self.path[i], {i: self.g.one}) for i in states}
        residuals, outermost, whole = self._roles(states, nodes)
        for node in nodes:
            op, sources = self.source.ops[node], self.source.operands[node]
            operands = [near.get(source) or Expansion(copies[source]) for source in sources]
            if node in residuals:
                (a,) = operands
                slope = _combined(g, [(_times(g, a.value, g.constant(2)), a.slope)])
                square = Expansion(g.apply(SQUARE, a.value), slope)
                near[node] = _bent(g, square, g.constant(2), a, a) if node in outermost else square
            else:
                near[node] = self._expand(op, operands, [self.numbers[x] for x in (*sources, node)], node in whole)
        return near

    def _roles(self, states: Iterable[int], nodes: list[int]) -> tuple[set[int], set[int], set[int]]:
        """(Squares of residuals, nodes that reach a term other than through one, those of them that hold none)."""
        ops, operands, moving = self.source.ops, self.source.operands, {*states, *nodes}
        exponential, residuals, squared = set[int](), set[int](), set[int]()
        for node in nodes:
            varying = moving.intersection(operands[node])
            if ops[node] == EXP or (ops[node] in (MUL, DIV, RECIPROCAL, SQRT, SQUARE) and varying <= exponential):
                exponential.add(node)
            elif ops[node] == SQUARE:
                residuals.add(node)
            if node in residuals or not squared.isdisjoint(varying):
                squared.add(node)
        outermost = set(self.terms)
        for node in reversed(nodes):
            if node in outermost and node not in residuals:
                outermost.update(operands[node][-2:])
        return residuals, outermost, outermost - squared

    def _expand(self, op: int, operands: Sequence[Expansion], numbers: Sequence[float], whole: bool) -> Expansion:
        g, a, b = self.g, operands[0], operands[-1]
        if op in (ADD, SUB):
            return _chained(g, g.apply(op, a.value, b.value), [(g.one, a), (g.constant(1 if op == ADD else -1), b)])
        if op == DIV:
            inverse = Expansion(g.apply(RECIPROCAL, b.value))
            if b.slope:
                inverse = self._expand(RECIPROCAL, [b], [numbers[1], 1 / (numbers[1] or math.nan)], whole)
            return self._expand(MUL, [a, inverse], (), whole)
        if op in (MUL, SQUARE):
            product = _chained(g, g.apply(MUL, a.value, b.value), [(b.value, a), (a.value, b)])
            crossed = whole and a.slope and b.slope
            return _bent(g, _bent(g, product, g.one, a, b), g.one, b, a) if crossed else product
        if (exact := self._derivatives(op, a.value)) is None:
            result = _tangent(g, op, operands, numbers)
            bend = g.constant(_second_derivative(op, numbers) if whole else 0.0)
        else:
            value, slope, bend = exact
            result = _chained(g, value, [(slope, a)])
        return _bent(g, result, bend, a, a) if whole and bend != g.zero else result

    def _derivatives(self, op: int, x: int) -> tuple[int, int, int] | None:
        """A function of one operand with its first two derivatives, if it is safe for every value of the parameters."""
        g = self.g
        if op in (EXP, tape.EXPM1):
            return g.apply(op, x), g.apply(EXP, x), g.apply(EXP, x)
        if op == tape.SOFTPLUS:
            slope = g.apply(tape.SIGMOID, x)
            return g.apply(op, x), slope, g.apply(MUL, slope, g.apply(SUB, g.one, slope))
        if op == tape.LOG1P:
            x = g.apply(MAX, x, g.constant(-0.99))
            slope = g.apply(RECIPROCAL, g.apply(ADD, x, g.one))
            return g.apply(op, x), slope, g.negate(g.apply(SQUARE, slope))
        if op not in (LOG, RECIPROCAL, SQRT) or not g.is_positive(x):
            return None
        value, inverse, power = g.apply(op, x), g.apply(RECIPROCAL, x), {LOG: 0.0, RECIPROCAL: -1.0, SQRT: 0.5}[op]
        slope = inverse if op == LOG else line(g, 0.0, [(g.apply(MUL, value, inverse), power)])
        return value, slope, line(g, 0.0, [(g.apply(MUL, slope, inverse), power - 1)])
