"""From fits and procedures to a `ClosedLoop`."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from fishstan._version import __version__
from fishstan.biomass.assessment import NO_PEAK_SHARE
from fishstan.biomass.calendar import checked_names
from fishstan.biomass.equilibrium import Equilibrium
from fishstan.biomass.loop import assumptions, futures, procedures, running
from fishstan.biomass.loop.assessor import ESTIMATES
from fishstan.biomass.loop.conditions import Conditions
from fishstan.biomass.loop.result import ClosedLoop
from fishstan.biomass.loop.size import refuse_oversize, refuse_too_many_workers
from fishstan.biomass.loop.world import Block, World
from fishstan.core.noted import warn_each
from fishstan.core.storage import LOOP_GROUP
from fishstan.engine.settings import whole_number
from fishstan.errors import DataError, unknown

_OTHERS = ("seed", "covariates", "workers", "scheduler", "progress")
_FLAGS = ("short", "refitted", "overrode")


def simulate(source: Any, given: Any, options: Mapping[str, Any], loops: int = 1) -> ClosedLoop:
    """`source` is a fit or an ensemble. `loops` is how many such results the caller will hold at once."""
    seed, covariates, workers, scheduler, progress = map(options.get, _OTHERS)
    how = Conditions.of({key: value for key, value in options.items() if key not in _OTHERS}, _OTHERS)
    seed = None if seed is None else whole_number("seed", seed, 0)
    workers, tried = None if workers is None else whole_number("workers", workers, 1), procedures.named(given)
    if workers and scheduler is None:
        refuse_too_many_workers(workers)
    members = source._members()
    refuse_oversize(how, tried, [fit.data for fit, _ in members], loops, scheduler is not None)
    counts = futures.shares([weight for _, weight in members], how.futures)
    fits, counts = [fit for (fit, _), count in zip(members, counts, strict=True) if count], counts[counts > 0]
    offered = list(dict.fromkeys(name for fit in fits for name in fit._assessment.process.calendar.covariates))
    covariates, series = (
        checked_names({} if covariates is None else covariates, offered),
        [x for f in fits for x in f.data.index],
    )
    for name in set(how.indices or ()) - set(series):
        raise unknown("index", name, dict.fromkeys(series))
    worlds = [World(fit._assessment, how, covariates) for fit in fits]
    errors = futures.noise(source, seed, how.years, how.futures, len(names := list(dict.fromkeys(series))))
    blocks, walking = [], source._rng(45, seed)
    assumed = [f"{name} is as given, in the years ahead." for name in covariates]
    doubts = []
    for fit, world, numbers in zip(fits, worlds, np.split(np.arange(how.futures), counts.cumsum()[:-1]), strict=True):
        own = errors | {"index": errors["index"][..., [names.index(name) for name in world.records.series]]}
        blocks.append(futures.block(fit, world, numbers, own, walking.spawn(1)[0]))
        first = world.rehearse(blocks[-1])
        doubts += assumptions.cautions(world, tried, first)
        assumed += assumptions.notes(world, tried, first) + world.notes
    for fit in fits:
        if any(each.rule == procedures.ASSESS and "model" not in each.settings for each in tried.values()):
            fit._need_msy()
    streams = source._rng(44, seed).integers(2**32, size=2).tolist()
    runner = running.Runner([fit._card for fit in fits], tried, how, covariates, streams, worlds)
    notes = [*source._advice_notes(), *source._outlook(), *how.describe(), *dict.fromkeys(assumed)]
    data = _collected(runner, blocks, running.run_all(runner, blocks, workers, scheduler, progress))
    doubts = list(dict.fromkeys(doubts + assumptions.lasting_closures(data, tried, how)))
    about = {
        "name": getattr(source, "name", "An ensemble"),
        "unit": source._unit,
        "simulated": any(fit.data.simulated for fit in fits),
        "unconverged": source._unconverged(),
        "cautions": [*source._cautions(), *doubts],
        "notes": notes + doubts,
        "procedures": {name: [repr(each), each.every(how.interval)] for name, each in tried.items()},
        "conditions": dataclasses.asdict(how) | {"seed": seed},
        "records": [world.records.to_dict() | {"late": world.late} for world in worlds],
        "fishstan": __version__,
    }
    tree = xr.DataTree.from_dict({LOOP_GROUP: data.assign(_stocks(worlds, blocks))})
    tree.attrs["card"] = json.dumps(about)
    loop = ClosedLoop(tree)
    warn_each([*doubts, *loop._failures(), *loop._overrides()])
    return loop


def _reference_points(world: World, block: Block) -> dict[str, np.ndarray]:
    """Those of the fit, unless the future is less productive."""
    if "Bmsy" not in block.p or not world.conditions.robustness.get("productivity_fall"):
        return {name: block.p[name] for name in ("Bmsy", "Fmsy") if name in block.p}
    depletion, most, peaked = Equilibrium(world.process, block.p).peak()
    if np.mean(~peaked) > NO_PEAK_SHARE:
        raise DataError(
            "With so great a fall in productivity there is no MSY to judge the stock by. Give a smaller one."
        )
    return {"Bmsy": block.p["K"] * depletion, "Fmsy": most / depletion}


def _stocks(worlds: Sequence[World], blocks: Sequence[Block]) -> dict[str, Any]:
    """What is true of each future whatever the procedure."""
    shared = min(block.C.shape[1] for block in blocks)
    each = [{"K": block.p["K"]} | _reference_points(world, block) for world, block in zip(worlds, blocks, strict=True)]
    found: dict[str, Any] = {
        name: ("future", np.concatenate([x[name][:, 0] for x in each]))
        for name in each[0]
        if all(name in x for x in each)
    }
    return found | {
        "member": ("future", np.repeat(range(len(blocks)), [len(block) for block in blocks])),
        "past_P": (("future", "past_year"), np.concatenate([block.P[:, -shared - 1 : -1] for block in blocks])),
        "past_catch": ("past_year", np.median(np.concatenate([block.C[:, -shared:] for block in blocks]), axis=0)),
    }


def _collected(runner: running.Runner, blocks: Sequence[Block], ending: Any) -> xr.Dataset:
    how, names, last = runner.conditions, list(runner.procedures), runner.worlds[0].process.calendar.last
    series = list(dict.fromkeys(name for world in runner.worlds for name in world.records.series))
    coords: dict[str, Any] = {
        "procedure": names,
        "future": np.arange(how.futures),
        "year": last + 1 + np.arange(how.years + 1),
        "catch_year": last + 1 + np.arange(how.years),
        "past_year": last - np.arange(min(block.C.shape[1] for block in blocks))[::-1],
        "series": series,
        "estimate": list(ESTIMATES),
    }
    later = {"P": ("year",), "index": ("catch_year", "series"), "estimates": ("catch_year", "estimate")}
    arrays: dict[str, Any] = {}
    for job, found in ending:
        for name, values in found.items():
            dims = ("procedure", "future", *later.get(name, ("catch_year",)))
            if name not in arrays:
                shape = [len(coords[dim]) for dim in dims]
                arrays[name] = dims, np.zeros(shape, bool) if name in _FLAGS else np.full(shape, np.nan)
            rows = arrays[name][1][names.index(job.name), job.block.numbers[0] : job.block.numbers[-1] + 1]
            own = [series.index(each) for each in runner.worlds[job.member].records.series]
            rows[..., own if name == "index" else slice(None)] = values
    return xr.Dataset(dict(sorted(arrays.items())), coords)
