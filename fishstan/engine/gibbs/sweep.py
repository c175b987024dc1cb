"""Gibbs sweeps: each coordinate in turn is drawn from its full conditional, by one of three kernels."""

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from fishstan.engine.gibbs.arms import MOST_POINTS, arms_update, envelope
from fishstan.engine.gibbs.conditional import EVALUATIONS, STREAM, ZEROS, current, density, improper, uniform
from fishstan.engine.gibbs.slice import MOST_STEPS, leap, metropolis_update, slice_update
from fishstan.engine.jit import bare, jit
from fishstan.engine.tape.program import SumProgram
from fishstan.engine.tape.tape import run_forward

ARMS, SLICE, METROPOLIS, ARMS_UNCORRECTED = range(4)
KERNELS = {"arms": ARMS, "slice": SLICE, "metropolis": METROPOLIS}
FINE, IMPROPER, IMPOSSIBLE = range(3)
CENTRE, VARIANCE, STEP, TUNED, EDGES = range(5)
"""The columns of `tuning`, which has a row a coordinate: its running mean and variance, which place the first
abscissae of ARMS; the width of a slice or a Metropolis step; the number of sweeps tuned on; and the share of updates
that met an impossible value."""
_ANGLE, _TURN = 5, 2 * math.pi


class Conditionals(NamedTuple):
    """A tape for each coordinate: the instructions and terms that depend on it. The last site is the whole tape."""

    sites: np.ndarray
    runs: np.ndarray
    code: np.ndarray
    calls: np.ndarray
    slots: np.ndarray
    weights: np.ndarray
    memory: np.ndarray

    @classmethod
    def of(cls, program: SumProgram, coordinates: Sequence[int], angles: Collection[int] = ()) -> "Conditionals":
        """`program` must outlive the result, whose `calls` point into it. The density repeats in `angles`."""
        users: dict[int, list[int]] = {node: [] for node in program.nodes}
        for node in program.nodes:
            for operand in program.graph.operands[node]:
                users[operand].append(node)
        parts = []
        for coordinate in coordinates:
            reached, frontier = {coordinate}, {coordinate}
            while frontier:
                frontier = {user for node in frontier for user in users[node]} - reached
                reached |= frontier
            ordered = sorted(reached, key=program.slot.__getitem__)
            parts.append(
                (coordinate, *program.assemble(ordered[1:]), [node for node in ordered if node in program.terms])
            )
        parts.append((0, program.runs, program.code, []))
        sites, all_runs, terms, n_runs, n_code = [], [], [], 0, 0  # type: ignore[var-annotated]
        for coordinate, runs, code, own_terms in parts:
            spans = n_runs, n_runs + len(runs), len(terms), len(terms) + len(own_terms)
            sites.append([coordinate, *spans, coordinate in angles])
            all_runs.append(runs + np.array([0, n_code, n_code], dtype=np.uint32))
            n_runs, n_code, terms = n_runs + len(runs), n_code + len(code), terms + own_terms
        return cls(
            np.array(sites, dtype=np.int64),
            np.concatenate(all_runs),
            np.concatenate([part[2] for part in parts]),
            program.call_table(gradient=False),
            np.array([program.slot[node] for node in terms], dtype=np.uint32),
            np.array([program.terms[node] for node in terms], dtype=float),
            program.memory,
        )


def untuned(centre: np.ndarray) -> np.ndarray:
    return np.column_stack([centre, np.ones((len(centre), 2)), np.zeros((len(centre), 2))])


@bare
def _adapt(tuning: Any, k: int, kernel: int, old: float, new: float, edge: bool) -> None:
    gain = 3.0 / (tuning[k, TUNED] + 6.0)  # forgets the first sweeps, when the chain was still on its way
    tuning[k, TUNED] += 1.0
    tuning[k, VARIANCE] += gain * ((new - tuning[k, CENTRE]) ** 2 - tuning[k, VARIANCE])
    tuning[k, CENTRE] += gain * (new - tuning[k, CENTRE])
    tuning[k, EDGES] += gain * ((1.0 if edge else 0.0) - tuning[k, EDGES])
    if kernel == METROPOLIS:
        tuning[k, STEP] *= math.exp(math.sqrt(gain) * ((1.0 if new != old else 0.0) - 0.44))
    else:
        tuning[k, STEP] += gain * (3.0 * abs(new - old) - tuning[k, STEP])


@bare
def _turn(target: Any, site: Any, centre: float) -> None:
    """Bring an angle within half a turn of `centre`."""
    x = target[5][site[0]]
    if abs(x - centre) > math.pi:
        density(target, site, x - _TURN * np.floor((x - centre) / _TURN + 0.5))


@bare
def _update(target: Any, site: Any, kernel: int, tuning: Any, k: int, angle: bool, work: Any) -> bool:
    """Returns whether an impossible value was met. Which kernels run never depends on the current value."""
    counts, x, height = target[6], target[5][site[0]], current(target, site)
    centre, spread, step = tuning[k, CENTRE], math.sqrt(tuning[k, VARIANCE]), tuning[k, STEP]
    reach, counts[ZEROS], doubtful = math.pi if angle else math.inf, 0, False
    if kernel == METROPOLIS:
        metropolis_update(target, site, x, height, step)
    elif kernel != SLICE:
        work[2][0], work[2][1] = centre - reach, centre + reach
        done = arms_update(target, site, x, height, centre, min(spread, 0.5 * reach), work, kernel == ARMS)
        doubtful = not done or counts[ZEROS] > 0  # what the envelope took for the end may be a gap
        if done and doubtful:
            x, height = target[5][site[0]], current(target, site)
    if kernel == SLICE or doubtful:
        slice_update(target, site, x, height, _TURN if angle else step, 1 if angle else MOST_STEPS)
    return counts[ZEROS] > 0


@jit
def sweep(
    sites: Any, runs: Any, code: Any, calls: Any, slots: Any, weights: Any, v: Any,
    tuning: Any, control: Any, points: Any, tallies: Any, visited: Any,
) -> tuple[int, int]:  # fmt: skip
    """From the point at the head of `v`, fill each row of `points` after `thin` more sweeps, and the same row of
    `tallies` with those sweeps' mean counts. `control` is (kernel, seed, thin, whether to tune). The first values
    tried are left in `visited`. Returns FINE, or what went wrong, with the site at which it did."""
    kernel, thin, adapting = control[0], control[2], control[3] != 0
    counts = np.empty(5, np.int64)
    target = (runs, code, calls, slots, weights, v, counts, visited)
    work = (np.empty((MOST_POINTS, 2)), np.empty((2 * MOST_POINTS, 6)), np.empty(2))
    counts[STREAM] = control[1]
    run_forward(runs, sites[-1, 1], sites[-1, 2], code, calls, v)
    for row in range(len(points)):
        counts[0] = counts[1] = counts[2] = 0
        for repeat in range(thin):
            for k in range(len(sites) - 1):
                site = (sites[k, 0], sites[k, 1], sites[k, 2], sites[k, 3], sites[k, 4])
                angle, centre, spread = sites[k, _ANGLE] != 0, tuning[k, CENTRE], math.sqrt(tuning[k, VARIANCE])
                if current(target, site) == -math.inf:
                    return IMPOSSIBLE, k
                if angle:
                    _turn(target, site, centre)
                elif row == 0 and repeat == 0:
                    evaluations = counts[EVALUATIONS]
                    if improper(target, site, 1.0 + spread + abs(centre)):
                        return IMPROPER, k
                    counts[EVALUATIONS] = evaluations
                x = v[site[0]]
                edge = _update(target, site, kernel, tuning, k, angle, work)
                if angle:
                    _turn(target, site, centre)
                if adapting:
                    _adapt(tuning, k, kernel, x, v[site[0]], edge)
                    if angle:
                        tuning[k, STEP] = min(tuning[k, STEP], _TURN)
                if tuning[k, EDGES] > 1e-3 and uniform(counts) < 20.0 * tuning[k, EDGES]:
                    leap(target, site, spread)
        for i in range(points.shape[1]):
            points[row, i] = v[i]
        for i in range(3):
            tallies[row, i] = counts[i] / thin
    return FINE, 0


@jit
def envelope_pieces(hull: Any, bounds: Any) -> Any:
    """The rows of `arms.envelope`, for a picture of it."""
    pieces = np.empty((2 * len(hull), 6))
    return pieces[: envelope(hull, len(hull), bounds, pieces)]
