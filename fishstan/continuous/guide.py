"""The sampler's guide: the model with one step from each knot to the next, by the midpoint rule."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from fishstan.continuous.diffusion import tensor
from fishstan.continuous.grid import season_basis
from fishstan.continuous.observation import Observed, log_amount
from fishstan.continuous.path import Dynamics
from fishstan.engine.bridges import Bridges, Guide


def guide(model: pm.Model, dynamics: Dynamics, observed: Mapping[str, Observed], first_states: list[str]) -> Guide:
    grid, p, knots = dynamics.grid, model.named_vars, dynamics.grid.knots
    lengths = np.diff(knots)
    span, later = np.repeat(np.arange(len(lengths)), lengths), (lengths - 1) / (2 * lengths)

    def mean(values: Any) -> Any:
        return pt.zeros(len(lengths))[span].inc(values[:-1]) / lengths

    ends, wiggles = {}, {}
    for name, each in dynamics.diffusions.items():
        value, bridges = model.rvs_to_values[model[name]], model.rvs_to_transforms[model[name]]
        assert isinstance(bridges, Bridges)
        ends[name] = pt.concatenate([tensor(each.first, p)[None], value[knots[1:] - 1]])
        wiggles[name] = tensor(each.sd, p) * grid.step**0.5 * bridges.wiggle(value)
    rises = {name: pt.diff(x) for name, x in ends.items()}
    middles = {name: ends[name][:-1] + later * rises[name] for name in ends}
    season = (season_basis(grid.times) * tensor(dynamics.season, p)).sum(axis=1) if dynamics.season else 0.0
    uneven = (1 - lengths**-2.0) / 12  # the variance of a span's share of the way along
    log_F = middles["log_F"] + pt.log(mean(pt.exp(wiggles["log_F"] + season))) + uneven / 2 * rises["log_F"] ** 2
    middles |= {name: middles[name] + mean(wiggles[name]) for name in middles.keys() - {"log_F"}}
    inputs = {"F": pt.exp(log_F), "walk": middles.get("later_walk")}
    squares = []
    for name, each in dynamics.diffusions.items():
        given = {key: inputs[key] if key in inputs else mean(tensor(x, p)) for key, x in each.inputs.items()}
        error = rises[name] - lengths * grid.step * each.drift_at(p, given | {"value": middles[name]})
        squares.append(error / (tensor(each.sd, p) * np.sqrt(lengths * grid.step)))
    for kind, law in observed.items():
        row, node, weight = grid.covered(law.records)
        if kind == "index":
            along = (node - knots[span[node]]) / lengths[span[node]]
            line = ends["log_P"][span[node]] + along * rises["log_P"][span[node]]
            logs = pt.log(p["K"]) + pt.switch(along > 0, line + wiggles["log_P"][node], ends["log_P"][span[node]])
        else:
            (row, part), place = np.unique([row, span[node]], axis=1, return_inverse=True)
            amounts = pt.exp(log_amount(kind, pt.log(p["K"]) + middles["log_P"], log_F))
            logs = pt.log(pt.zeros(len(law.records))[row].inc(np.bincount(place, weight) * amounts[part]))
        squares.append((np.log(law.records["value"].to_numpy()) - logs - tensor(law.offset, p)) / tensor(law.sd, p))
    states = [(name, 0) for name in first_states] + [(name, int(knot) - 1) for knot in knots[1:] for name in ends]
    return Guide(-0.5 * sum((each**2).sum() for each in squares), states, first_states)
