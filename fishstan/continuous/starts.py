"""Where chains start: on a path that follows the index, with the F that gives the catches."""

from typing import Any

import numpy as np
import pandas as pd

from fishstan.continuous.grid import season_basis
from fishstan.continuous.observation import log_amount
from fishstan.core.variables import quantiles

_SCATTER, _HIGHEST_F = 0.4, 3.0
_SHARES = np.linspace(0.002, 0.998, 400)


def _parameters(assessment: Any, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """From the middle of each prior, and within a factor of 1.5 of its median however vague it is."""
    model, paths = assessment.model, assessment.dynamics.diffusions
    names = [rv.name for rv in model.free_RVs if rv.name not in paths]
    found = {}
    for name, sample in assessment.forward(names, {}, rng, (101,)).items():
        middle, drawn = np.median(sample, axis=0), np.quantile(sample, rng.uniform(0.2, 0.8), axis=0)
        if priors := assessment.record.variables.get(name):
            middle = quantiles(priors, np.full(middle.shape, 0.5))
        reach = abs(middle) * _SCATTER if (sample > 0).all() else _SCATTER
        joint = model[name].owner.op.ndim_supp
        found[name] = np.asarray(sample[0] if joint else np.clip(drawn, middle - reach, middle + reach))
    return found


def _through(times: np.ndarray, records: pd.DataFrame, logs: pd.Series) -> np.ndarray:
    """By time, the level of these logs: the mean of each half year, joined by lines."""
    middles = records["time"] + records["duration"] / 2
    means = pd.DataFrame({"time": middles, "log": logs}).groupby(np.floor(2 * middles)).mean()
    return np.interp(times, means["time"], means["log"])


def start(assessment: Any, rng: np.random.Generator) -> dict[str, Any]:
    grid, dynamics, given = assessment.grid, assessment.dynamics, _parameters(assessment, rng)
    if any(rv.name not in given and rv.name not in dynamics.diffusions for rv in assessment.model.free_RVs):
        return {}  # a flat prior
    p, table, times = assessment.parameters(given), grid.records, grid.times
    table = table.assign(log=np.log(table["value"] / table["duration"].where(table["duration"] > 0, 1.0)))
    catch, index, effort = (table[table["kind"] == kind] for kind in ("catch", "index", "effort"))
    year = np.floor(catch["time"] - catch["time"].min() + 1e-6)
    yearly = catch["value"].groupby(year).transform("sum") / catch["duration"].groupby(year).transform("sum")
    rate = _through(times, catch, np.log(yearly))
    if len(index):
        trend = _through(times, index, index["log"] - index.groupby("series")["log"].transform("mean"))
    else:
        trend = rate - _through(times, effort, effort.groupby(np.floor(effort["time"]))["log"].transform("mean"))
    width = 2 * grid.per_year + 1
    trend = np.convolve(np.pad(trend, width // 2, "edge"), np.ones(width) / width, "valid")
    log_P = dynamics.diffusions["log_P"].first(p) + rng.uniform(0.6, 1) * (trend - trend[0])
    f = np.minimum(rate - log_P - np.log(p["K"]), np.log(_HIGHEST_F))
    season = season_basis(times) @ dynamics.season(p) if dynamics.season else np.zeros(len(times))
    f -= np.log(np.exp(season).mean())
    paths = {"log_F": f, "log_P": log_P, "later_walk": np.zeros(len(times))}
    for name, each in dynamics.diffusions.items():
        wander = np.append(0, rng.normal(0, each.sd(p) * grid.step**0.5, grid.count).cumsum())
        given[name] = (paths[name] + wander - np.interp(times, times[grid.knots], wander[grid.knots]))[1:]
    _match(assessment, given, dynamics.diffusions["log_F"].first, f[:1])
    for kind, each in assessment.observed_kinds.items():
        row, node, weight = grid.covered(each.records)
        amounts = np.bincount(row, weight * np.exp(log_amount(kind, log_P + np.log(p["K"]), f + season))[node])
        wanted = np.log(each.records["value"].to_numpy() / amounts)
        _match(assessment, given, each.offset, wanted)
    return given


def _match(assessment: Any, given: dict[str, Any], part: Any, wanted: np.ndarray) -> None:
    """Move each prior that `part` alone depends on, such as a catchability, to where `part` is nearest `wanted`."""
    others = assessment.behind(["K", *assessment.dynamics.diffusions["log_P"].first.variables])
    for rv in assessment.behind(list(part.variables)):
        priors = assessment.record.variables.get(rv.name)
        for place in np.ndindex(given[rv.name].shape) if priors and rv not in others else ():
            trials = np.repeat(given[rv.name][None], len(_SHARES), axis=0)
            trials[:, *place] = priors[place[0] if len(priors) > 1 else 0].quantile(_SHARES)
            values = part(assessment.parameters(given | {rv.name: trials}, list(part.variables)))
            given[rv.name] = trials[np.nanargmin(((values.reshape(len(trials), -1) - wanted) ** 2).sum(axis=1))]
