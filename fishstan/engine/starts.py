"""Where chains start: apart from each other, where the density is not zero, and not on a peak that holds no mass."""

import contextlib
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pymc.distributions.distribution import support_point

from fishstan.engine.density import Density
from fishstan.engine.states import dependents
from fishstan.engine.tape.lowering import CannotLower, Lowering
from fishstan.engine.tape.opaque import log_density_terms, term_nodes
from fishstan.engine.tape.program import Program, SumProgram
from fishstan.errors import DataError

type Suggest = Callable[[np.random.Generator], Mapping[str, Any]]
_TRIES, _GENERATIONS, _MOST_BLOCKS, _PASSES, _WORTH_A_MOVE = 50, 50, 24, 5, 5.0
_FEWEST_SCOUTS, _MOST_SCOUTS, _SCOUTED_OPERATIONS = 4, 16, 30_000


def _centres(density: Density) -> Program:
    """The middle of each variable's prior, given the others, on its unbounded scale. Zero where none is known."""
    model, lowering, centres = density.model, Lowering(density.lowering.shapes), {}
    for rv in model.free_RVs:
        with contextlib.suppress(NotImplementedError):
            transform, centre = model.rvs_to_transforms[rv], support_point(rv)
            centres[rv.name] = centre if transform is None else transform.forward(centre, *rv.owner.inputs)
    nodes = np.full(density.size, lowering.graph.zero)
    for name, centre in zip(centres, model.replace_rvs_by_values(list(centres.values())), strict=True):
        with contextlib.suppress(CannotLower):
            nodes[density.places(name)] = np.broadcast_to(lowering(centre), density.shapes[name]).ravel()
    return Program(lowering.graph, nodes.tolist())


def _values(variables: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Those that are numbers or can be worked out without compiling."""
    found = {}
    for name, value in variables.items():
        with contextlib.suppress(CannotLower):
            if value is not None and not isinstance(value, str):
                found[name] = np.asarray(Lowering({}).value(value) if hasattr(value, "owner") else value, dtype=float)
    return found


class _Search:
    """Guesses at a start, and improves it one variable at a time by steps of every size."""

    def __init__(self, density: Density, rng: np.random.Generator) -> None:
        model, self.density, self.rng, self.centres = density.model, density, rng, _centres(density)
        self.initial = _values({rv.name: value for rv, value in model.rvs_to_initial_values.items()})
        observed = _values({rv.name: model.rvs_to_values[rv] for rv in model.observed_RVs})
        self.observed = [values.ravel() for values in observed.values() if values.size]
        self.places, children = {name: list(density.places(name)) for name in density.shapes}, dependents(model)
        chained = [places[0] for name, places in self.places.items() if name in children and len(places) == 1]
        self.paths = [places for places in [*self.places.values(), chained] if len(places) > 2]
        self.blocks = [places for places in self.places.values() if len(chained) < 8 or set(places) - set(chained)]
        self.blocks += [chained] if len(chained) > 2 else []
        self.natural = np.array(
            [model.rvs_to_transforms[model[name]] is None for name in self.places for _ in self.places[name]]
        )
        self.on_path = np.isin(np.arange(density.size), [place for places in self.paths for place in places])

    def _holding(self, point: np.ndarray, given: Mapping[str, Any]) -> dict[int, float]:
        if not given:
            return {}
        shaped = {name: np.broadcast_to(value, self.density.natural_shapes[name]) for name, value in given.items()}
        moved = self.density.point(self.density.values(point) | shaped)
        return {place: moved[place] for name in given for place in self.places[name] if np.isfinite(moved[place])}

    def guess(self, kind: int, given: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray, set[int]]:
        """(A point, the middle of the priors given that point, the places of `given`).

        Parameters are scattered about the middle of their priors. By `kind`, a series follows its prior, is level, or
        is the data or their logarithm.
        """
        point, noise = np.zeros(self.density.size), self.rng.uniform(-1, 1, self.density.size)
        scatter = noise * np.where(self.on_path, 0.0, self.rng.uniform(0.5, 2))
        for generation in range(_GENERATIONS):
            centre = np.nan_to_num(self.centres(point), posinf=0.0, neginf=0.0)
            before, point = point, centre + scatter * np.where(abs(centre) > 50, 0.4 * abs(centre), 1.0)
            if generation < 3:
                held = self._holding(point, given)
            point[list(held)] = list(held.values())
            if np.array_equal(before, point):
                break
        for places in self.paths if kind else ():
            data = min(self.observed, key=lambda values: abs(len(values) - len(places)), default=np.zeros(1))
            data = data[np.linspace(0, len(data) - 1, len(places)).round().astype(int)]
            point[places] = (point[places[0]], data, np.log(np.maximum(abs(data), 1e-3 * abs(data).mean())))[kind - 1]
        point = np.nan_to_num(point, posinf=0.0, neginf=0.0)
        point += 0.2 * noise * self.on_path * np.where(abs(point) > 50, abs(point), 1.0)
        point[list(held)] = list(held.values())
        return point, centre, set(held)

    def score(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(How many terms are impossible, the sum of the others)"""
        terms = self.density.logp(points) * self.density.logp.weights
        possible = np.isfinite(terms)
        return (~possible).sum(axis=-1), np.where(possible, terms, 0.0).sum(axis=-1)

    def _culprits(self, point: np.ndarray) -> list[list[int]]:
        """The coordinates that enter an impossible term."""
        logp = self.density.logp
        blamed = {node for node, value in zip(logp.terms, logp(point), strict=True) if not np.isfinite(value)}
        for node in sorted(logp.nodes, reverse=True) if blamed else ():
            if node in blamed:
                blamed.update(logp.graph.operands[node])
        return [[place] for place in range(self.density.size) if place in blamed]

    def _moves(self, point: np.ndarray, centre: np.ndarray, places: list[int], lost: bool) -> np.ndarray:
        """Copies of `point` with `places` shifted, or drawn in toward `centre`.

        A series is never drawn in, nor a log scale shifted far, since either leads down the neck of a funnel.
        """
        powers = np.concatenate([np.arange(-30, 40, 2.0), np.arange(-3, 8, 0.1 if lost else 2.0)])
        steps = 2 ** (powers + self.rng.uniform(0, 2))
        steps = steps[steps < (math.inf if self.natural[places].all() else 64 if lost else 10), None]
        moves = [point[places] + steps, point[places] - steps]
        if lost or not self.on_path[places].any():
            moves.append(centre[places] + (point - centre)[places] * 0.1 ** np.arange(1, 10, 2)[:, None])
        tried = np.tile(point, (sum(map(len, moves)), 1))
        tried[:, places] = np.concatenate(moves)
        return tried

    def improve(self, point: np.ndarray, centre: np.ndarray, held: set[int]) -> np.ndarray:
        """Small gains are passed over, so that the points stay apart."""
        wrong, total = self.score(point)
        for _ in range(_PASSES):
            before = point
            for blocks in (self.blocks, self._culprits(point)):
                for i in self.rng.permutation(len(blocks))[:_MOST_BLOCKS]:
                    if not (places := [place for place in blocks[i] if place not in held]):
                        continue
                    tried = self._moves(point, centre, places, bool(wrong))
                    wrongs, totals = self.score(tried)
                    best = np.lexsort([-totals, wrongs])[0]
                    if wrongs[best] < wrong or (wrongs[best] == wrong and totals[best] > total + _WORTH_A_MOVE):
                        point, wrong, total = tried[best], wrongs[best], totals[best]
            if point is before:
                break
        return point


def _no_start(density: Density, point: np.ndarray) -> DataError:
    names = [
        name
        for name, term in log_density_terms(density.model).items()
        if not np.isfinite(SumProgram(density.lowering.graph, term_nodes(density.lowering, {name: term})).total(point))
    ]
    return DataError(
        "No starting values were found at which the model can have given these data: at the best of those tried, the "
        f"density of {', '.join(names[:5]) or 'the whole'} is zero or NaN. Check that the data are values that it can "
        "take, and that the priors are in the units of the data, or give a possible `initval`."
    )


def _possible(density: Density, wanted: int, rng: np.random.Generator, suggest: Suggest) -> np.ndarray:
    """Up to `wanted` points. Given values are kept, unless that leads nowhere."""
    search, found, failed = _Search(density, rng), list[np.ndarray](), list[np.ndarray]()
    while len(found) < wanted and len(failed) < (wanted if len(found) > 1 else _TRIES):
        given, stuck = search.initial | dict(suggest(rng)), not found and len(failed) >= 8
        point, centre, held = search.guess((len(found) + len(failed)) % 4, {} if len(failed) > 20 else given)
        point = search.improve(point, centre, set() if stuck else held)
        (found if np.isfinite(density.logp.total(point)) else failed).append(point)
    if not found:
        raise _no_start(density, min(failed, key=lambda point: search.score(point)[0]))
    return np.array(found)


def _scouted(density: Density, points: np.ndarray, chains: int, rng: np.random.Generator, cores: int) -> np.ndarray:
    """Run a few steps of NUTS from each point. Of the runs that may hold any of the mass, take those farthest apart.

    Height alone would favour a funnel's neck, so the width of each run's peak is judged from its gradients.
    """
    from fishstan.engine.nuts.nutpie_chains import run_chains

    logp = density.logp
    try:
        smooth = [point for point in points if np.isfinite(logp.value_and_gradient(point)[1]).all()]
    except DataError:  # a term has no gradient
        smooth = []
    if not smooth:
        return points[np.arange(chains) % len(points)]
    smooth *= math.ceil(chains / len(smooth))
    seeds = rng.integers(2**63, size=len(smooth))
    runs = run_chains(logp, np.array(smooth), seeds, cores, lambda done: None, tune=70, draws=12, maxdepth=4)
    slopes = np.array([[logp.value_and_gradient(point)[1] for point in run] for run in runs.points])
    mass = runs.stats["lp"].mean(axis=1) - 0.5 * np.log((slopes**2).mean(axis=1) + 1e-100).sum(axis=1)
    order = np.argsort(-mass)
    kept = runs.points[order[~(mass[order] < mass[order[0]] - 10 - density.size / 4)]]
    middles, chosen = kept.mean(axis=1) / (np.median(kept.std(axis=1), axis=0) + 1e-100), [0]
    while len(chosen) < min(chains, len(kept)):
        chosen.append(int(np.argmax(np.min([abs(middles - middles[i]).max(axis=1) for i in chosen], axis=0))))
    return np.array([kept[chosen[i % len(chosen)], -1 - 3 * (i // len(chosen)) % 12] for i in range(chains)])


def starting_points(
    density: Density, chains: int, rng: np.random.Generator, suggest: Suggest | None = None, cores: int = 1
) -> np.ndarray:
    """A point for each chain. Possible suggestions for every free variable are taken as they are."""

    def suggested(rng: np.random.Generator) -> dict[str, Any]:
        return {name: value for name, value in (suggest(rng) if suggest else {}).items() if name in density.shapes}

    points: list[np.ndarray] = []
    for _ in range(_TRIES * chains):
        if len(values := suggested(rng)) < len(density.shapes):
            break
        if np.isfinite(density.logp.total(point := density.point(values))):
            points.append(point)
        if len(points) == chains:
            return np.array(points)
    affordable = _MOST_SCOUTS // 2 if density.logp.graph.calls else _SCOUTED_OPERATIONS // (len(density.logp.code) + 1)
    wanted = max(min(affordable, _MOST_SCOUTS), _FEWEST_SCOUTS, chains)
    with np.errstate(all="ignore"):
        return _scouted(density, _possible(density, wanted, rng, suggested), chains, rng, cores)
