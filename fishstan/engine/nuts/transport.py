"""A change of variables under which a state-space posterior is close to a standard normal.

Given the parameters, the states are nearly Gaussian, but their spread follows the variances, which makes a funnel
that NUTS crosses slowly. So the states are written as

    x = m(parameters) + U(parameters)^-1 z

where U'U is the Gauss-Newton curvature of the log-density in the states, and m one Newton step from a reference path.
Both are read off the density's own graph. U is banded, so the cost is linear in the number of years. The map is one to
one and its Jacobian is included: a poor reference slows sampling down, but cannot change the posterior.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fishstan.engine.tape import tape
from fishstan.engine.tape.program import Program, SumProgram
from fishstan.engine.tape.scalars import CONSTANT, RESULT, Graph
from fishstan.engine.tape.tape import ADD, LOG, MAX, MUL, RECIPROCAL, SQRT, SQUARE, SUB

_LEAST_PIVOT = 1e-10
_CLEAR_CORRELATION = 0.3


@dataclass
class _Expansion:
    """A node near the reference path: its value there, its slope by state, and its Gauss-Newton curvature by pair."""

    value: int
    slope: dict[int, int] = field(default_factory=dict)
    curvature: dict[tuple[int, int], int] = field(default_factory=dict)


def _line(g: Graph, offset: float, parts: Iterable[tuple[int, float]]) -> int:
    """offset + the sum of node x weight."""
    products = [g.apply(MUL, node, g.constant(weight)) for node, weight in parts if weight != 0]
    return g.apply(ADD, g.reduce(ADD, products, 0.0), g.constant(offset))


def _combined(g: Graph, parts: Iterable[tuple[int, Mapping[Any, int]]]) -> dict[Any, int]:
    """The sum of factor x derivatives."""
    terms = defaultdict(list)
    for factor, derivatives in parts:
        for key, node in derivatives.items():
            terms[key].append(g.apply(MUL, node, factor))
    return {key: g.reduce(ADD, nodes, 0.0) for key, nodes in terms.items()}


def _chained(g: Graph, value: int, parts: Sequence[tuple[int, _Expansion]]) -> _Expansion:
    parts = [(factor, operand) for factor, operand in parts if factor != g.zero]
    slope = _combined(g, [(factor, operand.slope) for factor, operand in parts])
    return _Expansion(value, slope, _combined(g, [(factor, operand.curvature) for factor, operand in parts]))


def _slopes(op: int, numbers: Sequence[float], result: float) -> tuple[float, ...]:
    a, b = np.float64(numbers[0]), np.float64(numbers[-1] if op != tape.WHERE else numbers[1])
    with np.errstate(all="ignore"):
        common = {RECIPROCAL: -result * result, LOG: 1 / a}
    return (common[op],) if op in common else tape.rare_slopes(op, a, b, result)


def _expand(g: Graph, op: int, operands: Sequence[_Expansion], numbers: Sequence[float], result: float) -> _Expansion:
    """A log, a floor and the like give way to their tangents at the reference, where their operands were `numbers`.
    That keeps the map smooth for all values of the parameters. Sums, products and squares are kept, and so are exp,
    expm1 and log1p: a tangent would give a ratio such as expm1(b x) / b a pole at b = 0."""
    a, b = operands[0], operands[-1]
    if op in (ADD, SUB):
        return _chained(g, g.apply(op, a.value, b.value), [(g.one, a), (g.constant(1 if op == ADD else -1), b)])
    if op == MUL:
        return _chained(g, g.apply(MUL, a.value, b.value), [(b.value, a), (a.value, b)])
    if op == SQUARE:
        twice = _combined(g, [(g.constant(2), a.slope)])
        curvature = {(i, j): g.apply(MUL, twice[i], a.slope[j]) for i in twice for j in twice if j <= i}
        return _Expansion(g.apply(SQUARE, a.value), _combined(g, [(a.value, twice)]), curvature)
    if op in (tape.EXP, tape.EXPM1):
        return _chained(g, g.apply(op, a.value), [(g.apply(tape.EXP, a.value), a)])
    if op == tape.LOG1P:
        safe = g.apply(MAX, a.value, g.constant(-0.99))
        return _chained(g, g.apply(op, safe), [(g.apply(RECIPROCAL, g.apply(ADD, safe, g.one)), a)])
    slopes = _slopes(op, numbers, result)
    used = [(slope, operand, x) for slope, operand, x in zip(slopes, operands, numbers, strict=False) if slope != 0]
    value = _line(g, result - sum(slope * x for slope, _, x in used), [(each.value, slope) for slope, each, _ in used])
    return _chained(g, value, [(g.constant(slope), operand) for slope, operand, _ in used])


def _copy(source: Graph, nodes: Iterable[int], g: Graph, copies: dict[int, int]) -> None:
    """Enter in `copies` the nodes of `g` that do to the copies of their operands what `nodes` do to them."""
    for node in nodes:
        op, operands = source.ops[node], [copies[operand] for operand in source.operands[node]]
        if op == CONSTANT:
            copies[node] = g.constant(source.constants[node])
        elif op == tape.CALL:
            results = g.call(source.calls[node], operands)
            copies.update(zip(range(node, node + 1 + len(results)), [g.zero, *results], strict=True))
        elif op != RESULT:
            copies[node] = g.apply(op, *operands)


def _blocks(density: SumProgram, states: range) -> tuple[list[int], dict[range, list[int]]]:
    """(The nodes that no state enters, and for each block of states the nodes whose latest state is in it.)

    A final state that enters only its own transition is a block alone. Placed after the others, at their true values
    and not the reference's, it is rescaled exactly, and can follow the stock onto the floor. The rest are one block.
    """
    latest: dict[int, int] = {}
    for node in sorted(density.nodes):
        operands = density.graph.operands[node]
        latest[node] = node if node in states else max((latest[operand] for operand in operands), default=-1)
    entered, end = Counter(latest[node] for node in density.terms), states.stop
    while end > states.start and entered[end - 1] == 1:
        end -= 1
    nodes = defaultdict(list)
    for node, state in latest.items():
        if node >= density.graph.n_inputs:
            nodes[state if state < 0 or state >= end else states.start].append(node)
    blocks = [range(states.start, end), *(range(i, i + 1) for i in range(end, states.stop))]
    return nodes[-1], {block: nodes[block.start] for block in blocks if block}


def _newton_system(
    density: SumProgram, numbers: Mapping[int, float], block: range, nodes: list[int], g: Graph, copies: dict[int, int]
) -> _Expansion:
    """Minus the terms among `nodes`, expanded in `block` about the reference, where nodes hold `numbers`."""
    near = {i: _Expansion(g.constant(numbers[i]), {i: g.one}) for i in block}
    for node in nodes:
        op, operands = density.graph.ops[node], density.graph.operands[node]
        expansions = [near.get(operand) or _Expansion(copies[operand]) for operand in operands]
        near[node] = _expand(g, op, expansions, [numbers[x] for x in operands], numbers[node])
    return _chained(
        g, g.zero, [(g.constant(-density.terms[node]), near[node]) for node in near if node in density.terms]
    )


def _less_products(g: Graph, start: int, pairs: Iterable[tuple[int, int]]) -> int:
    return g.apply(SUB, start, g.reduce(ADD, [g.apply(MUL, a, b) for a, b in pairs], 0.0))


def _rescaled_steps(g: Graph, system: _Expansion, states: range) -> tuple[dict[int, int], list[int]]:
    """Solve by banded LDL': each state's step from the reference, with the inputs as z, and each one's log-Jacobian."""
    width = max((i - j for i, j in system.curvature), default=0)
    lower: dict[tuple[int, int], int] = {}
    scaled: dict[tuple[int, int], int] = {}
    variance, pull, steps = {}, {}, {}  # type: dict[int, int], dict[int, int], dict[int, int]
    for i in states:
        band = range(max(i - width, states.start), i)
        for j in band:
            earlier = [(scaled[i, k], lower[j, k]) for k in range(band.start, j)]
            scaled[i, j] = _less_products(g, system.curvature.get((i, j), g.zero), earlier)
            lower[i, j] = g.apply(MUL, scaled[i, j], variance[j])
        pivot = _less_products(g, system.curvature.get((i, i), g.zero), [(scaled[i, j], lower[i, j]) for j in band])
        variance[i] = g.apply(RECIPROCAL, g.apply(MAX, pivot, g.constant(_LEAST_PIVOT)))
        pull[i] = _less_products(g, system.slope.get(i, g.zero), [(lower[i, j], pull[j]) for j in band])
    for i in reversed(states):
        later = [(lower[j, i], steps[j]) for j in range(i + 1, min(i + width + 1, states.stop))]
        own = g.apply(SUB, g.apply(MUL, i, g.apply(SQRT, variance[i])), g.apply(MUL, pull[i], variance[i]))
        steps[i] = _less_products(g, own, later)
    return steps, [g.apply(MUL, g.apply(LOG, variance[i]), g.constant(0.5)) for i in states]


class _Skew:
    """x = centre + slope u + bend (sqrt(1 + u^2) - 1) for each column of `draws`: a line with a different slope on each
    side, which takes the 3%, 50% and 97% points of a standard normal to those of the draws."""

    def __init__(self, draws: np.ndarray) -> None:
        low, self.centre, high = np.quantile(draws, [0.03, 0.5, 0.97], axis=0)
        u = 1.881
        self.slope = np.maximum((high - low) / (2 * u), 1e-9)
        bend = (high + low - 2 * self.centre) / (2 * (np.hypot(1, u) - 1))
        self.bend = np.clip(bend, -0.7 * self.slope, 0.7 * self.slope)

    def inverse(self, x: np.ndarray) -> np.ndarray:
        y, spare = x - self.centre + self.bend, self.slope**2 - self.bend**2
        return (self.slope * y - self.bend * np.sqrt(y**2 + spare)) / spare

    def nodes(self, g: Graph, column: int, u: int) -> tuple[int, int]:
        """x and log dx/du."""
        centre, slope, bend = (float(each[column]) for each in (self.centre, self.slope, self.bend))
        root = g.apply(SQRT, g.apply(ADD, g.apply(SQUARE, u), g.one))
        rise = g.apply(MUL, u, g.apply(RECIPROCAL, root))
        return _line(g, centre - bend, [(u, slope), (root, bend)]), g.apply(LOG, _line(g, slope, [(rise, bend)]))


class Transport:
    """New coordinates for `density`, fitted to `draws` from it, a row each.

    The inputs in `states` are rescaled as above. Those in `correlated` are made symmetric, and then uncorrelated.
    """

    def __init__(self, density: SumProgram, draws: np.ndarray, states: range, correlated: Sequence[int]) -> None:
        source, reference = density.graph, np.median(draws, axis=0)
        g, self.correlated = Graph(source.n_inputs), list(correlated)
        self.skew = _Skew(draws[:, self.correlated])
        self.factor = _cholesky(self.skew.inverse(draws[:, self.correlated]))
        copies, jacobians = {i: i for i in range(source.n_inputs) if i not in states}, []
        for column, (i, row) in enumerate(zip(self.correlated, self.factor, strict=True)):
            copies[i], jacobian = self.skew.nodes(g, column, _line(g, 0.0, zip(self.correlated, row, strict=True)))
            jacobians.append(jacobian)
        (stateless, self.blocks), numbers = _blocks(density, states), density.trace(reference)
        _copy(source, stateless, g, copies)
        for block, nodes in self.blocks.items():
            steps, scales = _rescaled_steps(g, _newton_system(density, numbers, block, nodes, g, copies), block)
            copies |= {i: g.apply(ADD, step, g.constant(reference[i])) for i, step in steps.items()}
            _copy(source, nodes, g, copies)
            jacobians += scales
        terms = [g.apply(MUL, copies[node], g.constant(weight)) for node, weight in density.terms.items()]
        self.logp = SumProgram(g, terms + jacobians)
        self.backward = Program(g, [copies[i] for i in range(source.n_inputs)])

    def forward(self, point: np.ndarray) -> np.ndarray:
        """The new coordinates of a point. Given what comes before it a block is linear in z, so probing finds z."""
        moved = point.copy()
        moved[self.correlated] = np.linalg.solve(self.factor, self.skew.inverse(point[self.correlated]))
        for block in self.blocks:
            moved[block] = 0.0
            probes = np.tile(moved, (len(block) + 1, 1))
            probes[1:, block] = np.eye(len(block))
            paths = self.backward(probes)[:, block]
            moved[block] = np.linalg.solve((paths[1:] - paths[0]).T, point[block] - paths[0])
        return moved


def _cholesky(draws: np.ndarray) -> np.ndarray:
    """Of the draws' covariance, keeping only the groups of columns that are correlated beyond doubt."""
    covariance = np.atleast_2d(np.cov(draws.T)) + 1e-9 * np.eye(draws.shape[1])
    sd = np.sqrt(np.diag(covariance))
    linked = abs(covariance) > _CLEAR_CORRELATION * np.outer(sd, sd)
    while not np.array_equal(linked, wider := linked.astype(float) @ linked > 0):
        linked = wider
    factor = np.linalg.cholesky(covariance * linked + 1e-4 * np.diag(sd**2))
    return np.where(abs(factor) > 0.1 * np.diag(factor)[:, None], factor, 0.0)
