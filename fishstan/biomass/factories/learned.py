"""Default priors that were learned from full assessments. benchmarks/learn_defaults.py writes them to learned.toml."""

import functools
import math
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from fishstan.biomass.factories.history import recent_weights, traits, usual_catch
from fishstan.biomass.stock import Stock
from fishstan.core.derived_priors import derived_prior
from fishstan.core.named_priors import split_label
from fishstan.core.priors import Fixed, LogNormal, LogStudent, Prior, Removed
from fishstan.core.record import Record, current, note

LEARNED = Path(__file__).with_name("learned.toml")
PRESSURE = "mean_F_Fmsy"
TAILS = 4
"""The degrees of freedom of the prior on fishing pressure. With such heavy tails it gives way to data that disagree."""
_KNOWN_SCALE = 10
"""A catchability is known if 95% of its prior lies within this factor."""


@functools.cache
def _learned() -> dict[str, Any]:
    return tomllib.loads(LEARNED.read_text(encoding="utf-8"))


def default_priors(catch: pd.Series, learned: Mapping[str, Any] | None = None) -> dict[str, Prior]:
    """The priors for a stock with these catches. `learned` stands in for the contents of learned.toml."""
    learned = learned or _learned()
    found: dict[str, Prior] = {}
    for name, each in learned["priors"].items():
        unit = usual_catch(catch) if name == "K" else 1.0
        found[name] = LogNormal(median=each["median"] * unit, log_sd=each["log_sd"])
    pressure = learned["pressure"]
    median = pressure["median"] * math.exp(pressure_shift(traits(catch), pressure["traits"]))
    return found | {PRESSURE: LogStudent(median=float(f"{median:.3g}"), log_scale=pressure["log_scale"], nu=TAILS)}


def pressure_shift(own: Mapping[str, Any], learned: Mapping[str, Mapping[str, float]]) -> Any:
    """How far these traits move the log of the median fishing pressure. Each is first brought within the range of the
    stocks that it was learned from."""
    return sum(
        each["slope"] * (np.clip(own[name], each["low"], each["high"]) - each["centre"])
        for name, each in learned.items()
    )


def fishing_pressure(stock: Stock, F_Fmsy: Any) -> None:
    """Put a prior on the mean of F/Fmsy, which is given for each year with a catch.

    A relative index says little of a stock's size, and what it does say leans toward too large a stock, because good
    years bring large catches and so hide their effect. This prior supplies the size. It is left out where the size is
    known: there it could only drag the growth rate away from its own prior.
    """
    record = current("prior")[1]
    catch = (record.basis or stock).catch.loc[: stock.years[-1]]
    weights = recent_weights(catch)
    rows = weights.index.to_numpy() - stock.years[0]
    mean = pt.exp((weights.to_numpy() * pt.log(F_Fmsy[rows])).sum())
    default = None if _size_is_known(record) else default_priors(catch)[PRESSURE]
    derived_prior(PRESSURE, mean, default, "F/Fmsy in the years of large and recent catches")
    never_had_one = isinstance(record.pinned.get(PRESSURE), Removed)
    if _has_absolute_index(record) and not record.states(PRESSURE) and not never_had_one:
        note(f"Catchability is stated, and sets the stock's size. So there is no default prior on {PRESSURE}.")


def _has_absolute_index(record: Record) -> bool:
    for name, prior in record.priors.items():
        if split_label(name)[0] in ("q", "q_effort"):
            low, high = prior.interval()
            if high <= _KNOWN_SCALE * low:
                return True
    return False


def _size_is_known(record: Record) -> bool:
    fixed = {name for name, prior in record.priors.items() if isinstance(prior, Fixed)}
    return _has_absolute_index(record) or {"K", "r"} <= fixed or {"K", "Fmsy"} <= fixed
