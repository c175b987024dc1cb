"""Records within the year: catches and effort over intervals, and indices at decimal times."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fishstan.biomass import rules as _rules
from fishstan.errors import DataError, unknown
from fishstan.tables import limits

COLUMNS = {
    "series": str,
    "kind": str,
    "time": float,
    "duration": float,
    "value": float,
    "se": float,
    "sd_factor": float,
}
_DEFAULTS = {"se": np.nan, "sd_factor": 1.0}

type Yearly = Mapping[tuple[str, str], pd.Series]  # by kind and series


@functools.cache
def _none() -> pd.DataFrame:
    return pd.DataFrame(columns=list(COLUMNS)).astype(COLUMNS)


def year_of(records: pd.DataFrame) -> np.ndarray:
    return np.floor(records["time"].to_numpy() + 1e-9).astype(np.int64)


def by_year(records: pd.DataFrame, kind: str) -> pd.Series:
    """The sum of each year's catches or efforts, or the mean of its index. NaN if only part of the year is covered."""
    years = records.groupby(year_of(records))
    if kind == "index":
        shares = years.size().value_counts(normalize=True)  # means over different seasons cannot be compared
        return years["value"].mean().where(years.size() == shares.index[shares >= min(0.2, shares.max())].max())
    return years["value"].sum().where((years["duration"].sum() - 1).abs() < 0.02)


def _typed(timing: Any) -> pd.DataFrame:
    if not isinstance(timing, pd.DataFrame | Mapping):
        raise DataError(f"A stock's `timing` must be a table with the columns {', '.join(COLUMNS)}.")
    for name in set(timing) - set(COLUMNS):
        raise unknown("column of a stock's timing", name, COLUMNS)
    if absent := [name for name in COLUMNS if name not in timing and name not in _DEFAULTS]:
        raise DataError(f"A stock's `timing` has no {', '.join(absent)}.")
    given = {name: _rules.listed(timing[name], f"`timing.{name}`") for name in timing}
    if len(set(map(len, given.values()))) > 1:
        raise DataError("The columns of a stock's `timing` must be lists of one length.")
    columns = {
        name: _rules.floats(values, f"The timing's {name}") if COLUMNS[name] is float else list(values)
        for name, values in given.items()
    }
    return pd.DataFrame(_DEFAULTS | columns)[list(COLUMNS)].astype(COLUMNS)


def _check(records: pd.DataFrame, kind: str, what: str) -> None:
    time, duration, value, se, factor = (records[name].to_numpy() for name in list(COLUMNS)[2:])
    interval = kind != "index"
    good = (time >= limits.FIRST_YEAR) & (time < limits.LAST_YEAR + 1) & np.isfinite(duration + value + factor)
    good &= ((duration > 0) & (value >= 0) if interval else (duration >= 0) & (value > 0)) & (factor > 0) & ~(se < 0)
    if not good.all():
        raise DataError(f"The record of {what} at {time[~good][0]:g} has an impossible time, duration, value or error.")
    refuse_overlap(records if interval else records.assign(duration=0.0), what)


def refuse_overlap(records: pd.DataFrame, what: str) -> None:
    time = records["time"].to_numpy()
    if (clash := np.diff(time) <= (records["duration"].to_numpy()[:-1] - 0.02).clip(0)).any():
        raise DataError(f"The records of {what} overlap at {time[1:][clash][0]:g}. Is one a total of others?")


def checked(timing: Any, yearly: Yearly) -> pd.DataFrame:
    """The records, brought into line with the yearly values, so that changing those cannot leave stale ones here."""
    if timing is None or isinstance(timing, pd.DataFrame) and timing.empty:
        return _none().copy()
    kept = [_none()]
    for (kind, name), records in _typed(timing).sort_values("time", kind="stable").groupby(["kind", "series"]):
        if kind not in ("catch", "effort", "index") or kind != "index" and name != kind:
            raise DataError(
                f"The timing has the {kind} {name!r}. A series is an index, or 'catch' or 'effort' in both."
            )
        _check(records, str(kind), repr(name))
        if (series := yearly.get((str(kind), str(name)))) is not None:
            own, stated = (each.reindex(year_of(records)).to_numpy() for each in (by_year(records, str(kind)), series))
            same = np.isclose(own, stated, rtol=1e-12, atol=0, equal_nan=True) | (np.isnan(own) & (kind == "index"))
            scale = np.where(same, 1.0, stated / np.where(own > 0, own, np.nan))
            kept.append(records.assign(value=records["value"] * scale)[~np.isnan(scale)])
    return pd.concat(kept, ignore_index=True)


def records(timing: pd.DataFrame, yearly: Yearly, errors: Yearly) -> pd.DataFrame:
    """Every value of these series. One with no timing covers its whole year or, for an index, is at its start."""
    found = [_none()]
    for (kind, name), series in yearly.items():
        timed = timing[(timing["kind"] == kind) & (timing["series"] == name)]
        plain = series.dropna().drop(year_of(timed), errors="ignore")
        rest = {"series": name, "kind": kind, "time": plain.index, "duration": float(kind != "index"), "value": plain}
        rows = pd.concat([timed, pd.DataFrame(_DEFAULTS | rest).astype(COLUMNS)]).sort_values("time")
        if (kind, name) in errors:  # a year's only record has that year's SE
            alone = ~pd.Index(years := year_of(rows)).duplicated(keep=False) & series.reindex(years).notna().to_numpy()
            rows["se"] = np.where(alone, errors[kind, name].reindex(years), rows["se"])
        found.append(rows)
    return pd.concat(found, ignore_index=True)


def as_lists(timing: pd.DataFrame) -> dict[str, list[Any]]:
    usual = {"se": timing["se"].isna().all(), "sd_factor": (timing["sd_factor"] == 1).all()}
    return {name: timing[name].tolist() for name in COLUMNS if not usual.get(name)}
