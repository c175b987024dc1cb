"""From a PyMC model to converged draws, under any sampler."""

import contextlib
import dataclasses
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pymc as pm
import xarray as xr

from fishstan.engine import jit
from fishstan.engine.chains import Chains, Sampler
from fishstan.engine.convergence import Convergence, convergence
from fishstan.engine.density import Density
from fishstan.engine.progress import Progress
from fishstan.engine.settings import Settings, usable_cores
from fishstan.engine.starts import Suggest, starting_points
from fishstan.errors import DataError

_MOST_NUMBERS = 200_000_000
_STATISTICS = 20
"""About how many numbers a sampler records with each draw, however small the model."""


@dataclass(frozen=True)
class Drawn:
    """`points` are the draws as `density` takes them, of shape (chain, draw, size)."""

    density: Density
    points: np.ndarray
    posterior: xr.Dataset
    sample_stats: xr.Dataset
    convergence: Convergence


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


def _check_size(settings: Settings, density: Density) -> None:
    """NUTS holds every iteration until its run ends, those of tuning too. The others hold only what they keep."""
    length = settings.draws or 1000
    if settings.sampler == "nuts":
        length = length * (settings.thin or 1) + (settings.tune or 0)
    held = settings.chains * length
    if held * max(density.size, _STATISTICS) > _MOST_NUMBERS:
        asked = " or ".join(filter(None, [f"chains={settings.chains}", settings.lengths]))
        raise DataError(
            f"{held:,} draws of {density.size:,} variables, with the sampler's statistics, need too much memory: "
            f"the limit is {_MOST_NUMBERS:,} numbers. Lower {asked}."
        )


def _within_memory(settings: Settings, density: Density) -> Settings:
    """With a `max_draws` at which NUTS stops, and says that it has not converged, before memory runs out."""
    if settings.sampler != "nuts" or settings.max_draws is None:
        return settings
    most = _MOST_NUMBERS // (settings.chains * max(density.size, _STATISTICS))
    return dataclasses.replace(settings, max_draws=min(settings.max_draws, max(most, 100)))


def _check_dimensions(model: pm.Model) -> None:
    """Before sampling, since afterwards the draws would be lost."""
    used = (dim for dims in model.named_vars_to_dims.values() for dim in dims)
    if slashed := [dim for dim in used if "/" in str(dim)]:
        raise DataError(f"A fit cannot hold the dimension {slashed[0]!r}. Give it a name with no slash.")


def _sampler(name: str) -> Callable[..., Sampler]:
    if name == "nuts":
        from fishstan.engine.nuts.sampler import Nuts

        return Nuts
    from fishstan.engine.gibbs.sampler import Gibbs

    return Gibbs


def _stats(chains: Chains) -> xr.Dataset:
    coords = {"chain": np.arange(len(chains.points)), "draw": np.arange(chains.draws)}
    return xr.Dataset({name: (("chain", "draw"), values) for name, values in chains.stats.items()}, coords)


def _judged(posterior: xr.Dataset, variables: xr.Dataset, sample_stats: xr.Dataset) -> Convergence:
    """If every reported quantity is fixed, only the model's own variables can show whether the chains moved."""
    varies = any(np.any(values != values[:1, :1]) for values in (each.to_numpy() for each in posterior.values()))
    return convergence(posterior if varies else variables, sample_stats)


def draw(
    model: pm.Model,
    settings: Settings,
    *,
    suggest: Suggest | None = None,
    report: Callable[[xr.Dataset], xr.Dataset] | None = None,
    rng: np.random.Generator | None = None,
    cores: int | None = None,
    progress: bool | None = None,
) -> Drawn:
    """Sample, going on until the convergence checks pass unless `settings.draws` is given.

    suggest: gives natural starting values, by name, for some or all of the free variables.
    report: turns the model's variables into the posterior that is kept, and that must converge.
    rng: by default, one made from `settings.seed`.
    """
    start_rng, sampler_rng = (rng or np.random.default_rng(settings.seed)).spawn(2)
    with announcing_compiles(progress), Progress(progress) as bar:
        density, cores = Density(model), usable_cores(cores)
        _check_size(settings, density)
        _check_dimensions(model)
        settings = _within_memory(settings, density)
        starts = starting_points(density, settings.chains, start_rng, suggest, cores)
        sampler = _sampler(settings.sampler)(density, starts, settings, sampler_rng, cores, bar)
        clock = time.perf_counter()
        chains, rounds, seconds = sampler.first(), 1, 0.0
        while True:
            seconds += time.perf_counter() - clock
            variables = density.dataset(chains.points)
            posterior = report(variables) if report else variables
            verdict, clock = _judged(posterior, variables, _stats(chains)), time.perf_counter()
            # Converged, or a lone chain that never can be.
            enough = verdict.shortfall <= 1 and not verdict.too_divergent
            better = None if enough or settings.draws else sampler.again(chains, verdict)
            if better is None:
                break
            chains, rounds = better, rounds + 1
    record = {"sampler": settings.sampler, "rounds": rounds, "sampling_time": seconds} | sampler.record()
    return Drawn(density, chains.points, posterior, _stats(chains).assign_attrs(record), verdict)
