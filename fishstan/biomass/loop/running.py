"""Running every procedure on every block of futures, here or on workers. Where a block runs cannot change it."""

import functools
import pickle
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fishstan._version import __version__
from fishstan.biomass.loop.assessor import ESTIMATES, Assessor
from fishstan.biomass.loop.conditions import Conditions
from fishstan.biomass.loop.procedures import ASSESS, Procedure
from fishstan.biomass.loop.world import Block, World
from fishstan.core import pools
from fishstan.core.card import Card
from fishstan.engine.progress import Progress
from fishstan.engine.sampling import announcing_compiles
from fishstan.engine.settings import usable_cores
from fishstan.errors import DataError

_ASSESSED, _CALLED, _TOGETHER = 4, 100, 5000
"""The futures in a block: of "assess", of a user's function, and of any other rule."""
_WORTH_WORKERS, _A_REFIT = 8.0, 0.1
"""Seconds of work for which to start processes, and about what a refit takes."""

type Arrays = dict[str, np.ndarray]


class Runner:
    """All that a block needs, which is rebuilt from the fits' cards on a worker."""

    def __init__(
        self,
        cards: Sequence[Card],
        procedures: Mapping[str, Procedure],
        conditions: Conditions,
        covariates: Mapping[str, Any],
        seed: list[int],
        worlds: Sequence[World] = (),
    ) -> None:
        self._given = cards, procedures, conditions, covariates, seed
        self.cards, self.procedures, self.conditions, self.seed = cards, procedures, conditions, seed
        assessments: Any = (card.assess(check=False) for card in cards)
        self.worlds = worlds or [World(each, conditions, covariates) for each in assessments]
        self.assessors = {
            (name, member): Assessor(each.settings, card, world.records.stock, seed)
            for name, each in procedures.items()
            for member, (card, world) in enumerate(zip(cards, self.worlds, strict=True))
            if each.rule == ASSESS
        }

    @functools.cached_property
    def packed(self) -> bytes | None:
        """None if a function cannot be sent to another process."""
        import cloudpickle

        try:
            return cloudpickle.dumps(self._given)
        except (pickle.PicklingError, TypeError):
            return None

    def run(self, name: str, member: int, block: Block) -> Arrays:
        procedure, assessor, memory = self.procedures[name], self.assessors.get((name, member)), dict[Any, Any]()
        world, first = self.worlds[member], self.worlds[member].process.calendar.last + 1

        def decide(seen: Any) -> np.ndarray:
            def where(row: int) -> str:
                return f"The procedure {name!r}, for the year {seen.year} in future {block.numbers[row]},"

            if assessor:
                return assessor.decide(seen, memory, block.numbers, where)
            return procedure.decide(seen, memory, where)

        found = world.run(block, decide, procedure.every(self.conditions.interval))
        estimates, refitted = np.full((*found["catch"].shape, len(ESTIMATES)), np.nan), np.zeros(found["catch"].shape)
        for year, medians in memory.get("estimates", {}).items():
            estimates[:, year - first], refitted[:, year - first] = medians, 1
        return found | {"estimates": estimates, "refitted": refitted} if assessor else found


@dataclass(frozen=True, eq=False)
class Job:
    name: str
    member: int
    block: Block
    packed: bytes | None = None
    version: str = __version__


@functools.lru_cache(maxsize=1)
def _runner(packed: bytes) -> Runner:
    return Runner(*pickle.loads(packed))


def _on_a_worker(job: Job) -> Arrays | str:
    """The block's arrays, or what went wrong."""
    if job.version != __version__:
        return f"A worker has fishstan {__version__}, and the loop has {job.version}."
    with pools.ONE_AT_A_TIME:
        try:
            return _runner(job.packed).run(job.name, job.member, job.block)
        except Exception as error:
            return str(error) if isinstance(error, DataError) else f"A worker raised {type(error).__name__}: {error}"


def _jobs(runner: Runner, blocks: Sequence[Block], name: str) -> list[Job]:
    rule = runner.procedures[name].rule
    size = _ASSESSED if rule == ASSESS else _CALLED if callable(rule) else _TOGETHER
    return [
        Job(name, i, each.rows(slice(at, at + size)))
        for i, each in enumerate(blocks)
        for at in range(0, len(each), size)
    ]


def _outcomes(
    runner: Runner, blocks: Sequence[Block], workers: int | None, scheduler: Any
) -> Iterator[tuple[Job, Any]]:
    """Built-in rules run here, at once. The rest go to workers if any were asked for, or if that would be quicker."""
    asked, heavy, seconds = scheduler is not None or (workers or 1) > 1, list[Job](), 0.0
    for name, each in runner.procedures.items():
        jobs, how = _jobs(runner, blocks, name), runner.conditions
        if each.rule == ASSESS:
            seconds += _A_REFIT * how.futures * how.years / each.every(how.interval)
        elif not (callable(each.rule) and asked):
            here, start = jobs[:1] if callable(each.rule) else jobs, time.perf_counter()
            yield from ((job, runner.run(name, job.member, job.block)) for job in here)
            jobs = jobs[len(here) :]
            seconds += (time.perf_counter() - start) * len(jobs)
        heavy += jobs
    wanted = heavy and (asked or (usable_cores(workers) > 1 and seconds > _WORTH_WORKERS))
    if wanted and runner.packed is None and asked:
        raise DataError("A procedure or a model holds something that cannot be sent to a worker. Give workers=1.")
    if not wanted or runner.packed is None:
        yield from ((job, runner.run(job.name, job.member, job.block)) for job in heavy)
        return
    with pools.opened(_on_a_worker, workers, scheduler) as pool:
        sent = [Job(job.name, job.member, job.block, runner.packed) for job in heavy]
        yield from pools.outcomes(sent, pool, lambda why: f"A block of futures could not be run. {why}")


def run_all(
    runner: Runner, blocks: Sequence[Block], workers: int | None, scheduler: Any, progress: bool | None
) -> Iterator[tuple[Job, Arrays]]:
    """Each block of each procedure, as it ends."""
    weights = {name: 100 if each.rule == ASSESS else 1 for name, each in runner.procedures.items()}
    with announcing_compiles(progress), Progress(progress) as bar:
        bar.stage(f"{runner.conditions.futures:,} futures", runner.conditions.futures * sum(weights.values()))
        done = 0
        for job, outcome in _outcomes(runner, blocks, workers, scheduler):
            if isinstance(outcome, str):
                raise DataError(outcome)
            bar.update(done := done + len(job.block) * weights[job.name])
            yield job, outcome
