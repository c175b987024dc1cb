"""What makes a stock's numbers usable. Every Stock passes through here, however it is built."""

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from fishstan.errors import DataError, unknown
from fishstan.tables import limits


def spans(years: Iterable[int]) -> str:
    """Years in short: 1950-1953, 1960."""
    runs: list[list[int]] = []
    for year in sorted({int(year) for year in years}):
        if runs and year == runs[-1][1] + 1:
            runs[-1][1] = year
        else:
            runs.append([year, year])
    shown = ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs[:10])
    return shown + (f" and {sum(last - first + 1 for first, last in runs[10:])} more years" if runs[10:] else "")


def listed(values: Any, what: str) -> Any:
    if not isinstance(values, list | tuple | range | np.ndarray | pd.Series):
        raise DataError(f"{what} must be a list of numbers, not {values!r:.40}.")
    return values


def floats(values: Any, what: str) -> np.ndarray:
    """A copy as floats. Text and true/false are refused, and None is a missing value."""
    if not (isinstance(values, pd.Series | pd.Index) and values.dtype.kind in "iuf"):
        for value in values:
            if not (value is None or value is pd.NA or isinstance(value, numbers.Real) and not isinstance(value, bool)):
                raise DataError(f"{what} must hold numbers, and {value!r:.40} is not one.")
        try:
            return np.array([np.nan if value is None or value is pd.NA else value for value in values], dtype=float)
        except OverflowError:
            raise DataError(f"{what} holds a number that is too large.") from None
    return values.to_numpy(dtype=float, na_value=np.nan, copy=True)


def whole_years(labels: Any, what: str) -> np.ndarray:
    if len(labels) > limits.MAX_YEARS + 1:
        raise DataError(f"{what} has {len(labels):,} years; the limit is {limits.MAX_YEARS:,}.")
    years = floats(labels, f"The years of {what.lower()}")
    bad = ~((years >= limits.FIRST_YEAR) & (years <= limits.LAST_YEAR) & (years == np.floor(years)))
    if bad.any():
        raise DataError(
            f"{what} has the year {years[bad][0]:g}. Years must be whole numbers from {limits.FIRST_YEAR} "
            f"to {limits.LAST_YEAR}."
        )
    found, counts = np.unique(years, return_counts=True)
    if (counts > 1).any():
        raise DataError(f"{what} has more than one value for {spans(found[counts > 1])}.")
    return years.astype(np.int64)


def _refuse(bad: np.ndarray, years: Any, message: str) -> None:
    if bad.any():
        raise DataError(message.replace("YEARS", spans(np.asarray(years)[bad])))


def checked_catch(catch: Any) -> pd.Series:
    if not isinstance(catch, pd.Series):
        raise DataError(f"The catch must be a Series by year, not {type(catch).__name__}. `read_stock` takes tables.")
    if len(catch) > limits.MAX_YEARS:
        raise DataError(f"The catch has {len(catch):,} years; the limit is {limits.MAX_YEARS:,}.")
    years, values = whole_years(catch.index, "The catch"), floats(catch, "The catch")
    if len(years) < 2:
        raise DataError(f"At least two years of catch are needed, and there {'is one' if len(years) else 'are none'}.")
    if len(back := np.flatnonzero(np.diff(years) < 0)):
        raise DataError(f"The catch years are out of order: {years[back[0] + 1]} comes after {years[back[0]]}.")
    if len(gaps := np.setdiff1d(np.arange(years[0], years[-1] + 1), years)):
        raise DataError(f"The catch is missing for {spans(gaps)}. Write 0 if nothing was caught, or nan if unknown.")
    _refuse(np.isinf(values), years, "The catch is infinite in YEARS.")
    _refuse(values < 0, years, "The catch is negative in YEARS.")
    if not (values > 0).any():
        raise DataError("Every catch is zero or missing, so nothing shows how large the stock is.")
    return pd.Series(values, index=pd.Index(years, name="year"), name="catch")


def _by_series(frame: Any, what: str) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The years and values that each column has."""
    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            f"{what} must be a DataFrame with a row a year and a column a series, not {type(frame).__name__}."
        )
    if frame.shape[1] > limits.MAX_INDICES:
        raise DataError(f"{what} has {frame.shape[1]:,} series; the limit is {limits.MAX_INDICES}.")
    names = [str(name) for name in frame.columns]
    if len(set(names)) < len(names) or not all(name.strip() for name in names):
        raise DataError(f"{what} needs a different name for each series, and has {', '.join(map(repr, names))}.")
    years = whole_years(frame.index, what)
    columns = {str(name): floats(column, f"{what} {name!r}") for name, column in frame.items()}
    return {name: (years[~np.isnan(values)], values[~np.isnan(values)]) for name, values in columns.items()}


def checked_index(index: Any, catch_years: np.ndarray) -> pd.DataFrame:
    series = {} if index is None else _by_series(index, "The index")
    first, last = catch_years[0], catch_years[-1]
    if series and not any(len(years) > 1 for years, _ in series.values()):
        raise DataError("There is no usable abundance index: at least one series needs two or more observations.")
    for name, (years, values) in series.items():
        if not len(years):
            raise DataError(f"The index {name!r} has no observations. Leave it out.")
        what = f"The index {name!r}"
        _refuse(np.isinf(values), years, f"{what} is infinite in YEARS.")
        _refuse(values <= 0, years, f"{what} is zero or negative in YEARS. Write nan for a missing observation.")
        outside = (
            f"{what} has values for YEARS, but the catches cover {first}-{last}. Only the year after may be added."
        )
        _refuse((years < first) | (years > last + 1), years, outside)
    end = max([last, *(years.max() for years, _ in series.values())])
    grid = np.full((end - first + 1, len(series)), np.nan)
    for column, (years, values) in enumerate(series.values()):
        grid[years - first, column] = values
    return pd.DataFrame(grid, index=pd.Index(np.arange(first, end + 1), name="year"), columns=list(series))


def checked_se(se: Any, index: pd.DataFrame) -> pd.DataFrame:
    """An SE counts only where its index has an observation."""
    grid, first = np.full(index.shape, np.nan), index.index[0]
    for name, (years, values) in ({} if se is None else _by_series(se, "The SE table")).items():
        if not len(years):
            continue
        if name not in index.columns:
            raise unknown("index in the SE table", name, index.columns)
        _refuse((values < 0) | np.isinf(values), years, f"The SE of {name!r} is negative or infinite in YEARS.")
        inside = (years >= first) & (years <= index.index[-1])
        if not inside.any():
            raise DataError(f"The standard errors of {name!r} are for {spans(years)}, which the index does not cover.")
        grid[years[inside] - first, index.columns.get_loc(name)] = values[inside]
    return pd.DataFrame(np.where(index.isna(), np.nan, grid), index=index.index, columns=index.columns)


def beside_catch(series: Any, catch: pd.Series, name: str, what: str) -> pd.Series | None:
    """The effort, or the SE of the catch, over the catch years."""
    if series is None:
        return None
    if not isinstance(series, pd.Series):
        raise DataError(f"{what} must be a Series by year, not {type(series).__name__}.")
    years, values = whole_years(series.index, what), floats(series, what)
    _refuse((values < 0) | np.isinf(values), years, f"{what} is negative or infinite in YEARS.")
    _refuse(~np.isin(years, catch.index) & ~np.isnan(values), years, f"{what} is given for YEARS, outside the catches.")
    return pd.Series(values, index=years, name=name).reindex(catch.index)


def checked_covariates(covariates: Any, catch_years: np.ndarray) -> pd.DataFrame:
    """A row for every catch year, running on either way as far as there are values."""
    series = {} if covariates is None else _by_series(covariates, "The covariate")
    for name, (years, values) in series.items():
        _refuse(np.isinf(values), years, f"The covariate {name!r} is infinite in YEARS.")
    seen = np.concatenate([catch_years, *(years for years, _ in series.values())])
    rows = pd.Index(np.arange(seen.min(), seen.max() + 1), name="year")
    return pd.DataFrame({name: pd.Series(values, years) for name, (years, values) in series.items()}, rows, dtype=float)
