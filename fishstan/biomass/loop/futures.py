"""A loop's futures: which draw each is, and the random numbers that every procedure shares."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishstan.biomass.advice.futures import PURPOSE
from fishstan.biomass.loop.world import Block, World

_PURPOSES = {"process": PURPOSE, "catch": 41, "report": 42, "index": 43}


def shares(weights: Sequence[float], futures: int) -> np.ndarray:
    """How many futures each fit of an ensemble has."""
    return np.diff(np.round(np.cumsum([0, *weights]) / sum(weights) * futures)).astype(int)


def noise(source: Any, seed: int | None, years: int, futures: int, series: int) -> dict[str, np.ndarray]:
    """A row a future. Process errors are those of `project`, and no year's numbers depend on how many years follow."""
    found = {}
    for name, purpose in _PURPOSES.items():
        drawn = source._rng(purpose, seed).standard_normal((years, futures, series if name == "index" else 1))
        found[name] = np.moveaxis(drawn if name == "index" else drawn[..., 0], 1, 0)
    return found


def block(
    fit: Any, world: World, numbers: np.ndarray, errors: dict[str, np.ndarray], rng: np.random.Generator
) -> Block:
    """These futures, spread evenly over the fit's draws."""
    draws, values = fit._advice_draws, fit._p
    rows = draws.rows(len(numbers))
    p = world.process.continued({name: x[rows] for name, x in (values | draws.p).items()}, world.conditions.years, rng)
    errors = {name: x[numbers] for name, x in errors.items()}
    found = Block(numbers, p, draws.P[rows], draws.C[rows], errors)
    if world.conditions.autocorrelation:
        _correlate(fit, world, found)
    return found


def _correlate(fit: Any, world: World, block: Block) -> None:
    """Make each index's errors AR(1), going on from its last residual in that draw."""
    table, z, asked = fit._assessment.observations, block.errors["index"], world.conditions.autocorrelation
    scores = fit._assessment.indices(block.p, block.P).scores(table["value"].to_numpy())
    usual = np.median(fit._indices(400).scores(table["value"].to_numpy()), axis=0)
    for column, name in enumerate(world.records.series):
        own = np.flatnonzero(table["series"] == name)
        years = table["year"].to_numpy()[own]
        rho = _lag_one(pd.Series(usual[own], years)) if isinstance(asked, str) else asked
        world.notes.append(f"The errors of {name} have an autocorrelation of {rho:.2f}.")
        last, year = scores[:, own[-1]], years[-1]
        for step in range(z.shape[1]):
            kept = rho ** max(fit.data.years[-1] + 1 + step - year, 0)
            last = z[:, step, column] = kept * last + np.sqrt(1 - kept**2) * z[:, step, column]
            year = fit.data.years[-1] + 1 + step


def _lag_one(residuals: pd.Series) -> float:
    """From the pairs of consecutive years. It is 0 if there are none."""
    centred = residuals - residuals.mean()
    products = (centred * centred.reindex(centred.index - 1).to_numpy()).dropna()
    return float(np.clip(products.mean() / (centred**2).mean(), -0.9, 0.9)) if len(products) > 1 else 0.0
