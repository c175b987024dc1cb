"""A change of variables under which a state-space posterior is close to a standard normal.

Given the parameters, the states are nearly Gaussian, but their spread follows the variances, which makes a funnel
that NUTS crosses slowly. So the states are written as

    x = m(parameters) + U(parameters)^-1 z

where U'U is the curvature of the log-density in the states, and m one Newton step from a reference path.
Both are read off the density's own graph. U is banded, so the cost is linear in the number of states. The map is one to
one and its Jacobian is included: a poor reference slows sampling down, but cannot change the posterior.
"""

import copy
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

from fishstan.engine.nuts.expansion import Expander, Expansion, line
from fishstan.engine.tape import tape
from fishstan.engine.tape.program import Program, SumProgram
from fishstan.engine.tape.scalars import CONSTANT, RESULT, Graph
from fishstan.engine.tape.tape import ADD, LOG, MAX, MUL, RECIPROCAL, SQRT, SQUARE, SUB

_LEAST_PIVOT, _RIDGE = 1e-10, 0.01
_CLEAR_CORRELATION, _DRAWS_A_COLUMN = 0.3, 8
_TURN = 2 * math.pi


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


def _loose_ends(density: SumProgram, states: Sequence[int]) -> list[int]:
    """States that enter only one term, as in the years after the last observation, each after those that it needs."""
    graph, inside, wanted = density.graph, dict[int, frozenset[int]](), set(states)
    for node in sorted(density.nodes):
        parts = [inside[operand] for operand in graph.operands[node] if inside[operand]]
        inside[node] = frozenset({node} & wanted).union(*parts) if len(parts) != 1 else parts[0]
    terms = defaultdict(set)
    for term in density.terms:
        for state in inside[term]:
            terms[state].add(term)
    ends, pending = [], list(states)
    while pending:
        if len(terms[state := pending.pop()]) == 1:
            (term,) = terms[state]
            if all(len(terms[other]) > 1 for other in inside[term] - {state}):
                ends.append(state)
                for other in inside[term]:
                    terms[other].remove(term)
                pending += inside[term]
    return ends[::-1]


def _in_time(states: list[int]) -> list[int]:
    """As they are or reversed, so that each mostly comes after the one that was written before it."""
    rank = {state: i for i, state in enumerate(states)}
    return states if sum(np.sign(rank[i + 1] - rank[i]) for i in rank if i + 1 in rank) >= 0 else states[::-1]


def _blocks(density: SumProgram, blocks: list[list[int]]) -> tuple[list[int], list[tuple[list[int], list[int]]]]:
    """(The nodes that no state enters, and each block of states with the nodes whose latest state is in it.)"""
    latest, nodes = {state: i for i, block in enumerate(blocks) for state in block}, defaultdict(list)
    for node in sorted(density.nodes)[density.graph.n_inputs :]:
        latest[node] = max([latest.get(operand, -1) for operand in density.graph.operands[node]], default=-1)
        nodes[latest[node]].append(node)
    return nodes[-1], [(block, nodes[i]) for i, block in enumerate(blocks) if block]


def _less_products(g: Graph, start: int, pairs: Iterable[tuple[int, int]]) -> int:
    return g.apply(SUB, start, g.reduce(ADD, [g.apply(MUL, a, b) for a, b in pairs], 0.0))


class _Factored:
    """A Newton system as LDL', with `states` eliminated in order. Only entries that can be other than zero are kept."""

    def __init__(self, g: Graph, system: Expansion, states: list[int], least: np.ndarray) -> None:
        self.g, self.states, rank = g, states, {state: i for i, state in enumerate(states)}
        rows: dict[int, dict[int, int]] = {state: {} for state in states}
        for pair, node in system.curvature.items():
            first, second = sorted(pair, key=rank.__getitem__)
            rows[first][second] = node
        self.pull = {state: system.slope.get(state, g.zero) for state in states}
        self.variance, self.lower = dict[int, int](), dict[int, dict[int, int]]()
        for i, row in rows.items():
            self.variance[i] = g.apply(RECIPROCAL, g.apply(MAX, row.pop(i, g.zero), g.constant(least[i])))
            self.lower[i] = {j: g.apply(MUL, node, self.variance[i]) for j, node in row.items()}
            for j, factor in self.lower[i].items():
                self.pull[j] = _less_products(g, self.pull[j], [(factor, self.pull[i])])
                for k in (k for k in row if rank[k] >= rank[j]):
                    rows[j][k] = _less_products(g, rows[j].get(k, g.zero), [(factor, row[k])])

    def steps(self) -> dict[int, int]:
        """Each state's step from the reference, with the inputs as z."""
        g, steps = self.g, dict[int, int]()
        for i in reversed(self.states):
            noise = g.apply(MUL, i, g.apply(SQRT, self.variance[i]))
            later = [(factor, steps[j]) for j, factor in self.lower[i].items()]
            steps[i] = _less_products(g, _less_products(g, noise, [(self.pull[i], self.variance[i])]), later)
        return steps


def _plus(g: Graph, into: dict[Any, int], more: Mapping[Any, int]) -> None:
    into |= {key: g.apply(ADD, into[key], node) if key in into else node for key, node in more.items()}


def _outlooks(
    expander: Expander, blocks: list[tuple[list[int], list[int]]], copies: Mapping[int, int], least: np.ndarray
) -> dict[int, tuple[int, dict[int, int]]]:
    """What the terms of later states say of each, once those states are integrated out near the reference: a slope,
    and a curvature with itself and with earlier states. Each block holds one state."""
    g, states, outlooks = expander.g, [state for (state,), _ in blocks], {}
    near = expander.expanded(states, sorted(node for _, nodes in blocks for node in nodes), copies)
    rank, pull = {state: i for i, state in enumerate(states)}, dict.fromkeys(states, g.zero)
    rows: dict[int, dict[int, int]] = {state: {} for state in states}
    for (i,), nodes in reversed(blocks):
        outlooks[i], own = (pull[i], dict(rows[i])), expander.total(near, [i, *nodes])
        _plus(g, pull, own.slope)
        for pair, node in own.curvature.items():
            earlier, later = sorted(pair, key=rank.__getitem__)
            _plus(g, rows[later], {earlier: node})
        variance = g.apply(RECIPROCAL, g.apply(MAX, rows[i].pop(i, g.zero), g.constant(least[i])))
        for j, node in rows[i].items():
            factor = g.apply(MUL, node, variance)
            pull[j] = _less_products(g, pull[j], [(factor, pull[i])])
            for k in (k for k in rows[i] if rank[k] <= rank[j]):
                rows[j][k] = _less_products(g, rows[j].get(k, g.zero), [(factor, rows[i][k])])
    return outlooks


def _path(
    g: Graph, draws: np.ndarray, reference: np.ndarray, states: Sequence[int], leaders: Mapping[int, int]
) -> dict[int, int]:
    """A node for each state: its reference, moved along its regression on the parameters whose nodes are `leaders`."""
    if not leaders:
        return {i: g.constant(reference[i]) for i in states}
    x, y = (draws[:, list(places)] - draws[:, list(places)].mean(axis=0) for places in (leaders, states))
    sd = np.maximum(x.std(axis=0), _LEAST_PIVOT)
    x /= sd
    slopes = np.linalg.solve(x.T @ x / len(x) + _RIDGE * np.eye(len(sd)), x.T @ y / len(x)).T / sd
    offsets = reference[list(states)] - slopes @ reference[list(leaders)]
    rows = zip(states, offsets, slopes, strict=True)
    return {i: line(g, offset, zip(leaders.values(), row, strict=True)) for i, offset, row in rows}


class _Skew:
    """x = centre + slope u + bend (sqrt(1 + u^2) - 1) for each column of `draws`: a line with a different slope on each
    side, which takes the 3%, 50% and 97% points of a standard normal to those of the draws."""

    def __init__(self, draws: np.ndarray) -> None:
        low, self.centre, high = np.quantile(draws, [0.03, 0.5, 0.97], axis=0)
        u = 1.881
        self.slope = np.where(high > low, (high - low) / (2 * u), 1e-3 * abs(self.centre) + 1e-9)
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
        return line(g, centre - bend, [(u, slope), (root, bend)]), g.apply(LOG, line(g, slope, [(rise, bend)]))


def _cut(angles: np.ndarray) -> float:
    """The middle of the widest arc that holds none of these angles."""
    ordered = np.sort(angles % _TURN)
    gaps = np.diff(ordered, append=ordered[0] + _TURN)
    return float(ordered[gaps.argmax()] + gaps.max() / 2)


class Transport:
    """New coordinates for `density`, fitted to `draws` from it, a row each.

    The inputs in `states` are rescaled as above. Those in `correlated` are made symmetric, and then uncorrelated. The
    circle of each of `angles` is cut where the draws are fewest, and stretched to a line.

    A loose end is placed after the other states, given their true values and not the reference's. So it is rescaled
    exactly, and can follow a stock onto its floor. With `in_turn` every state is placed so, in the order of time. That
    costs more, but stays right as the variance of curved dynamics goes to zero, where one Newton step does not.

    A `guide`, in the same graph, is expanded in place of the density. With `moving`, the reference path moves with the
    parameters, as the draws' does. That suits states which range far, as log F does when K is loose.
    """

    def __init__(
        self,
        density: SumProgram,
        draws: np.ndarray,
        states: Sequence[int],
        correlated: Sequence[int],
        angles: Sequence[int] = (),
        in_turn: bool = False,
        guide: SumProgram | None = None,
        moving: bool = False,
    ) -> None:
        true, density = density, guide or density
        source, reference = density.graph, np.median(draws, axis=0)
        g, self.correlated, self.cuts = Graph(source.n_inputs), list(correlated), {i: _cut(draws[:, i]) for i in angles}
        for i, cut in self.cuts.items():
            reference[i] = cut + np.median((draws[:, i] - cut) % _TURN)
        copies, jacobians = self._parameters(g, self._unrolled(draws)[:, self.correlated])
        ends = _loose_ends(density, states)
        tied = list(itertools.filterfalse(set(ends).__contains__, states))
        groups = [[state] for state in _in_time(tied)] if in_turn else [tied]
        stateless, blocks = _blocks(density, groups + [[state] for state in ends])
        leaders = [i for i in self.correlated if i not in self.cuts] if moving else []
        path = _path(g, draws, reference, states, {i: copies[i] for i in leaders})
        expander = Expander(density, density.trace(reference), g, path)
        _copy(source, stateless, g, copies)
        least = _LEAST_PIVOT / np.maximum(reference**2 + draws.var(axis=0), 1.0)
        outlooks = _outlooks(expander, blocks[: len(tied)], copies, least) if in_turn else {}
        self._factors, self._least, steps = [], least, dict[int, int]()
        for block, nodes in blocks:
            system = expander.system(block, nodes, copies)
            if (i := block[0]) in outlooks:
                slope, row = outlooks[i]
                shifts = [g.apply(MUL, node, steps[j]) for j, node in row.items() if j != i]
                _plus(g, system.slope, {i: g.reduce(ADD, [slope, *shifts], 0.0)})
                _plus(g, system.curvature, {(i, i): row.get(i, g.zero)})
            factored = _Factored(g, system, block, least)
            steps |= factored.steps()
            copies |= {i: g.apply(ADD, steps[i], path[i]) for i in block}
            _copy(source, nodes, g, copies)
            jacobians += [line(g, 0.0, [(g.apply(LOG, node), 0.5)]) for node in factored.variance.values()]
            self._factors.append((factored.variance, factored.lower))
        _copy(source, sorted(set(true.nodes) - set(copies)), g, copies)
        terms = [g.apply(MUL, copies[node], g.constant(weight)) for node, weight in true.terms.items()]
        self.logp = SumProgram(g, terms + jacobians)
        outputs = [copies[i] for i in range(source.n_inputs)]
        for variance, lower in self._factors:
            outputs += [*variance.values(), *(node for row in lower.values() for node in row.values())]
        self._parts = Program(g, outputs)
        self.backward = copy.copy(self._parts)
        self.backward.slots = self._parts.slots[: source.n_inputs]

    def _unrolled(self, points: np.ndarray) -> np.ndarray:
        points = points.copy()
        for i, cut in self.cuts.items():
            points[..., i] = special.logit(np.clip((points[..., i] - cut) / _TURN % 1, 1e-9, 1 - 1e-9))
        return points

    def _parameters(self, g: Graph, draws: np.ndarray) -> tuple[dict[int, int], list[int]]:
        """(A node for each input, the log-Jacobians). Those of the states are still to be replaced."""
        self.skew = _Skew(draws)
        self.factor = _cholesky(self.skew.inverse(draws))
        copies, jacobians = {i: i for i in range(g.n_inputs)}, []
        for column, (i, row) in enumerate(zip(self.correlated, self.factor, strict=True)):
            copies[i], jacobian = self.skew.nodes(g, column, line(g, 0.0, zip(self.correlated, row, strict=True)))
            jacobians.append(jacobian)
        for i, cut in self.cuts.items():
            jacobians += [g.negate(g.apply(tape.SOFTPLUS, side)) for side in (copies[i], g.negate(copies[i]))]
            copies[i] = line(g, cut, [(g.apply(tape.SIGMOID, copies[i]), _TURN)])
        return copies, jacobians

    def curved_at(self, moved: np.ndarray) -> bool:
        """Whether the expansion has a peak, at these parameters. Where it has none, its Newton step has no bound."""
        parts, start = self._parts(moved), len(moved)
        for variance, lower in self._factors:
            if np.any(parts[start : start + len(variance)] * self._least[list(variance)] > 0.99):
                return False
            start += len(variance) + sum(map(len, lower.values()))
        return True

    def forward(self, point: np.ndarray) -> np.ndarray:
        """The new coordinates of a point. Given what comes before a block, z = U (x - m)."""
        moved, start = self._unrolled(point), len(point)
        moved[self.correlated] = np.linalg.solve(self.factor, self.skew.inverse(moved[self.correlated]))
        for variance, lower in self._factors:
            moved[list(variance)] = 0.0
            parts = self._parts(moved)
            offset, sd = point - parts[: len(point)], np.sqrt(parts[start : start + len(variance)])
            start += len(variance)
            for (i, row), scale in zip(lower.items(), sd, strict=True):
                moved[i] = (offset[i] + parts[start : start + len(row)] @ offset[list(row)]) / scale
                start += len(row)
        return moved


def _cholesky(draws: np.ndarray) -> np.ndarray:
    """Of the draws' covariance, keeping only the groups of columns that are correlated beyond doubt, and that are small
    enough for these draws to describe."""
    covariance = np.atleast_2d(np.cov(draws.T)) + 1e-9 * np.eye(draws.shape[1])
    sd = np.sqrt(np.diag(covariance))
    group = connected_components(abs(covariance) > _CLEAR_CORRELATION * np.outer(sd, sd))[1]
    small = np.bincount(group)[group] * _DRAWS_A_COLUMN <= len(draws)
    linked = ((group == group[:, None]) & small) | np.eye(len(sd), dtype=bool)
    factor = np.linalg.cholesky(covariance * linked + 1e-4 * np.diag(sd**2))
    return np.where(abs(factor) > 0.1 * np.diag(factor)[:, None], factor, 0.0)
