"""From an assessment to its `idata`, under any sampler."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from fishstan.errors import DataError
from fishstan.factories.base import Assessment
from fishstan.inference.chains import Chains, Sampler, Verdict
from fishstan.inference.density import Density
from fishstan.inference.progress import Progress
from fishstan.inference.settings import Settings, usable_cores
from fishstan.kernels import jit

_TRIES, _MOST_NUMBERS = 50, 200_000_000
type Judge = Callable[[xr.Dataset, xr.Dataset], Verdict]
"""(posterior, sample_stats) -> whether they will do"""


@contextlib.contextmanager
def announcing_compiles(show: bool | None) -> Iterator[None]:
    """Say once, unless told to keep quiet, that the wait is for compiling."""
    said = show is False

    def say() -> None:
        nonlocal said
        if not said:
            print("fishstan is compiling its samplers. This happens once; later runs start at once.", file=sys.stderr)
            said = True

    jit.compile_listeners.append(say)
    try:
        yield
    finally:
        jit.compile_listeners.remove(say)


def starting_points(assessment: Assessment, density: Density, chains: int, rng: np.random.Generator) -> np.ndarray:
    """A dispersed point for each chain, at which the density is finite."""
    points: list[np.ndarray] = []
    for _ in range(_TRIES * chains):
        point = density.point(assessment.start(rng))
        if np.isfinite(density.logp.total(point)):
            points.append(point)
        if len(points) == chains:
            return np.array(points)
    raise DataError(
        f"No starting values were found at which {assessment.name} can have given these data. "
        "Check that the priors are in the units of the data."
    )


def _check_size(settings: Settings, density: Density) -> None:
    held = settings.chains * (settings.draws or 1000) * ((settings.thin or 1) if settings.sampler == "nuts" else 1)
    if held * density.size > _MOST_NUMBERS:
        raise DataError(
            f"{held:,} draws of {density.size:,} variables need too much memory: "
            f"the limit is {_MOST_NUMBERS:,} numbers. Ask for fewer draws or chains."
        )


def _sampler(name: str) -> Callable[..., Sampler]:
    if name == "nuts":
        from fishstan.inference.nuts import Nuts

        return Nuts
    from fishstan.inference.gibbs import Gibbs

    return Gibbs


def _stats(chains: Chains) -> xr.Dataset:
    coords = {"chain": np.arange(len(chains.points)), "draw": np.arange(chains.draws)}
    return xr.Dataset({name: (("chain", "draw"), values) for name, values in chains.stats.items()}, coords)


def sample(
    assessment: Assessment, settings: Settings, judge: Judge, cores: int | None = None, progress: bool | None = None
) -> tuple[xr.DataTree, Any]:
    """Sample, going on until `judge` is content unless `settings.draws` is given. Returns (idata, verdict)."""
    start_rng, sampler_rng, predictive_rng = np.random.default_rng(settings.seed).spawn(3)
    with announcing_compiles(progress), Progress(progress) as bar:
        density = Density(assessment.model(), assessment.start(start_rng))
        _check_size(settings, density)
        starts = starting_points(assessment, density, settings.chains, start_rng)
        sampler = _sampler(settings.sampler)(density, starts, settings, sampler_rng, usable_cores(cores), bar)
        clock = time.perf_counter()
        chains, rounds, seconds = sampler.first(), 1, 0.0
        while True:
            seconds += time.perf_counter() - clock
            posterior = assessment.reported(density.dataset(chains.points))
            verdict, clock = judge(posterior, _stats(chains)), time.perf_counter()
            # Converged, or a lone chain that never can be.
            enough = verdict.shortfall <= 1 and not verdict.too_divergent
            better = None if enough or settings.draws else sampler.again(chains, verdict)
            if better is None:
                break
            chains, rounds = better, rounds + 1
        groups = assessment.complete(posterior, density.log_likelihood(chains.points), predictive_rng)
    record = {"sampler": settings.sampler, "rounds": rounds, "sampling_time": seconds} | sampler.record()
    groups.setdefault("constant_data", density.constants())
    groups["sample_stats"] = _stats(chains).assign_attrs(record)
    for name, unit in assessment.units().items():
        if name in groups["posterior"]:
            groups["posterior"][name].attrs["units"] = unit
    return xr.DataTree.from_dict(groups), verdict
