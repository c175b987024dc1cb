"""Which unknowns of a model are its latent states: the many that each meet only a few others in the density."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from fishstan.engine.circular import angles
from fishstan.engine.density import Density
from fishstan.engine.tape.program import SumProgram
from fishstan.engine.tape.tape import ADD, MUL, SUB, WHERE

_LONG, _MANY_SCALARS, _MOST_IN_A_TERM = 8, 20, 12
_WORK_A_STATE, _WORK_ANYWAY = 200, 40_000  # multiplications in factoring the curvature


def dependents(model: pm.Model) -> set[str]:
    """The free variables whose prior depends on another."""
    free = set(model.free_RVs)
    return {rv.name for rv in free if not free.isdisjoint(ancestors(rv.owner.inputs, blockers=free))}


def _members(mask: int) -> Iterator[int]:
    while mask:
        yield (place := mask.bit_length() - 1)
        mask ^= 1 << place


def _mask(places: list[int]) -> int:
    return sum(1 << place for place in places)


def _candidates(density: Density) -> list[list[int]]:
    """The places of each variable that might hold states: its prior depends on other unknowns, or it is long, and is
    either in a Potential or the longest. What enters a called block is left out, since that shows no curvature."""
    graph, children = density.logp.graph, dependents(density.model)
    called = {node for node in graph.calls if node in density.logp.slot}
    for node in sorted(density.logp.nodes, reverse=True):
        if node in called:
            called.update(graph.operands[node])
    barred = called | set(angles(density.model, density.shapes))
    sizes = {name: int(np.prod(shape)) for name, shape in density.shapes.items()}
    scalars, found, start = sum(size == 1 for size in sizes.values()), [], 0
    dependent = sum(sizes[name] for name in children)
    in_potentials = set(ancestors(density.model.potentials, blockers=density.model.free_RVs))
    for name, size in sizes.items():
        long = size >= _LONG or (size == 1 and scalars > _MANY_SCALARS)
        if name in children or (long and (density.model[name] in in_potentials or size > dependent)):
            found.append([place for place in range(start, start + size) if place not in barred])
        start += size
    return [places for places in found if places]


def _groups(logp: SumProgram, among: int) -> set[int]:
    """Sets of inputs, as bit masks, that meet in a term. A sum that is scaled, or is under a check, counts as many."""
    graph, reach = logp.graph, dict[int, int]()
    for node in sorted(logp.nodes):
        reach[node] = among & (1 << node) if node < graph.n_inputs else 0
        for operand in graph.operands[node]:
            reach[node] |= reach[operand]
    groups, seen, pending = set(), set(), [(node, 0) for node in logp.terms]
    while pending:
        node, factors = item = pending.pop()
        if item in seen:
            continue
        seen.add(item)
        op, operands = graph.ops[node], graph.operands[node]
        if reach[node].bit_count() > 1 and op in (ADD, SUB, WHERE):
            pending += [(operand, factors) for operand in operands[-2:]]
        elif op == MUL and min(reach[operand].bit_count() for operand in operands) <= 1 >= factors.bit_count():
            small, large = sorted(operands, key=lambda operand: reach[operand].bit_count())
            pending.append((large, factors | reach[small]))
        else:
            groups.add(reach[node] | factors)
    return groups


def _neighbours(groups: set[int], among: int) -> dict[int, int]:
    near = dict.fromkeys(_members(among), 0)
    for group in {group & among for group in groups}:
        for place in _members(group):
            near[place] |= group
    return near


def coupling(logp: SumProgram, states: Sequence[int]) -> sparse.csr_array:
    """Which of these states meet in a term."""
    groups = [*_groups(logp, _mask(list(states))), *(1 << place for place in states)]
    pairs = np.array([(row, place) for row, group in enumerate(groups) for place in _members(group)])
    members = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(groups), logp.graph.n_inputs))
    return sparse.csr_array(members.T @ members)[states][:, states]


def _work(order: list[int], near: Mapping[int, int]) -> int:
    """The multiplications that eliminating the states in this order takes."""
    rank, filled, left, work = {place: i for i, place in enumerate(order)}, defaultdict[int, int](int), _mask(order), 0
    for place in order:
        left ^= 1 << place
        if later := (near[place] | filled[place]) & left:
            filled[min(_members(later), key=rank.__getitem__)] |= later
            work += later.bit_count() ** 2
    return work


def _ordered(near: Mapping[int, int]) -> list[int]:
    """As written, or in reverse Cuthill-McKee order, whichever is less work. Nothing, if both are too much."""
    written = sorted(near)
    pairs = np.searchsorted(written, [(place, other) for place in written for other in _members(near[place])])
    matrix = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.reshape(-1, 2).T)), shape=(len(written),) * 2)
    banded = [written[i] for i in reverse_cuthill_mckee(matrix, symmetric_mode=True)]
    work, _, order = min((_work(order, near), i, order) for i, order in enumerate([written, banded]))
    return order if work <= max(_WORK_A_STATE * len(order), _WORK_ANYWAY) else []


def latent_states(density: Density) -> list[int]:
    """Their places in a point, in an order that keeps the curvature banded. None, if the model has no such part.

    Unknowns that meet far more others than most do are parameters. While what is left is dense, the variable that is
    most to blame is a parameter too.
    """
    if density.guide:
        return [density.places(name)[element] for name, element in density.guide.states]
    variables = _candidates(density)
    among = _mask([place for places in variables for place in places])
    groups = _groups(density.guiding or density.logp, among) if among else set()
    while among.bit_count() >= max(3, density.size / 4):
        near = _neighbours(groups, among)
        degree = {place: mask.bit_count() for place, mask in near.items()}
        usual = np.median(list(degree.values()))
        if dropped := [place for place in degree if degree[place] > 2 * usual + 4]:
            among &= ~_mask(dropped)
            continue
        if max((group & among).bit_count() for group in groups) <= _MOST_IN_A_TERM and (order := _ordered(near)):
            return order
        blame = [np.mean([degree[place] for place in places if place in degree] or [0]) for places in variables]
        worst = [places for places, each in zip(variables, blame, strict=True) if each == max(blame)]
        among &= ~_mask([place for places in worst for place in places])
    return []
