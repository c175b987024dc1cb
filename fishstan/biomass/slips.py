"""The catches, efforts and index values of a stock that are far from their neighbours."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishstan.tables.slips import far_values

MINOR_SHARE = 0.25
"""Catches below this share of the mean year's are often erratic, and seldom matter."""
RECORD = 5.0
"""A catch of this many times any other is always named."""


class Slip(NamedTuple):
    """A far value, of a `kind` and a `series` as in `Stock.records`."""

    kind: str
    series: str
    year: int
    value: float
    sentence: str


def in_series(values: pd.Series, kind: str, series: str, yearly_mean: float) -> list[Slip]:
    """`values` are indexed by time. If a year has several, each is set beside those of its season in other years."""
    times = values.index.to_numpy(dtype=float)
    years = np.floor(times + 1e-9).astype(int)
    by_season = len(np.unique(years)) < len(years)
    seasons = np.floor(12 * (times - years) + 0.1) if by_season else np.zeros(len(times))
    minor = 0.0 if kind == "index" else MINOR_SHARE * yearly_mean
    record = RECORD if kind == "catch" else math.inf
    subject = f"The {kind}" if series == kind else f"The {kind} {series!r}"
    found = []
    for season in np.unique(seasons):
        rows = np.flatnonzero(seasons == season)
        for far in far_values(values.iloc[rows], minor=minor, record=record):
            row = rows[far.place]
            when = f"at {times[row]:.6g}" if by_season else f"in {years[row]}"
            found.append(Slip(kind, series, int(years[row]), far.value, far.sentence(f"{subject} {when}")))
    return found


def in_stock(by_year: Mapping[tuple[str, str], pd.Series], timing: pd.DataFrame) -> list[Slip]:
    """`by_year` is by kind and series. Where a part of a year is far, the whole year is not named as well."""
    found = []
    for (kind, series), yearly in by_year.items():
        in_parts = []
        if len(timing):
            parts = timing[(timing["kind"] == kind) & (timing["series"] == series)]
            if np.floor(parts["time"]).duplicated().any():
                in_parts = in_series(parts.set_index("time")["value"], kind, series, yearly.mean())
        named = {slip.year for slip in in_parts}
        found += in_parts
        found += [slip for slip in in_series(yearly, kind, series, yearly.mean()) if slip.year not in named]
    return found
