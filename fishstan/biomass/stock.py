"""One stock's catches and abundance indices, by calendar year."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fishstan.biomass import display as _display
from fishstan.biomass import rules as _rules
from fishstan.errors import DataError, unknown
from fishstan.tables import limits

_NUMBERS = ("year", "catch", "catch_se", "index", "se", "covariate_year", "covariates")


@dataclass(frozen=True, eq=False, repr=False)
class Stock:
    """Catches and indices. `read_stock` makes one from files or frames.

    `catch` runs over consecutive years. `index` has a column a series and NaN where there is no observation; its
    rows are the catch years, and also the year after if that year has an observation. `se` has the same rows and
    columns: standard errors of the log index, NaN where none was given. `catch_se` is the same for the catches.
    `covariates` has a column each, NaN in its gaps; its rows are the catch years, and run on as far as its values do.
    `notes` says whatever the reader did that was not plain reading, and `read_from` which column it put to which use.

    A Stock is checked whenever one is made: numbers that cannot be assessed raise a DataError.
    """

    catch: pd.Series
    index: pd.DataFrame
    se: pd.DataFrame = None  # type: ignore[assignment]
    catch_se: pd.Series | None = None
    name: str = "stock"
    catch_unit: str = ""
    index_unit: str = ""
    simulated: bool = False
    notes: tuple[str, ...] = ()
    read_from: tuple[tuple[str, str], ...] = ()
    covariates: pd.DataFrame = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        for field, kind in {"name": str, "catch_unit": str, "index_unit": str, "simulated": bool}.items():
            if not isinstance(getattr(self, field), kind):
                wanted = "text" if kind is str else "true or false"
                raise DataError(f"A stock's `{field}` must be {wanted}, not {getattr(self, field)!r:.40}.")
        if not isinstance(self.notes, list | tuple) or not all(isinstance(note, str) for note in self.notes):
            raise DataError("A stock's `notes` must be a list of texts.")
        catch = _rules.checked_catch(self.catch)
        index = _rules.checked_index(self.index, catch.index.to_numpy())
        se, catch_se = _rules.checked_se(self.se, index), _rules.checked_catch_se(self.catch_se, catch)
        checked = {"catch": catch, "index": index, "se": se, "catch_se": catch_se, "notes": tuple(self.notes)}
        checked["covariates"] = _rules.checked_covariates(self.covariates, catch.index.to_numpy())
        for field, value in checked.items():
            object.__setattr__(self, field, value)

    def __repr__(self) -> str:
        return _display.as_text(self, values=False)

    def __str__(self) -> str:
        """How the file was understood, and every value."""
        return _display.as_text(self, values=True)

    def _repr_html_(self) -> str:
        return _display.as_html(self)

    def __eq__(self, other: object) -> bool:
        """Stocks are equal when their numbers, years and series names are."""
        if not isinstance(other, Stock):
            return NotImplemented
        mine, theirs = self.to_dict(), other.to_dict()
        return all(repr(mine.get(key)) == repr(theirs.get(key)) for key in _NUMBERS)

    @property
    def years(self) -> np.ndarray:
        """The years with a catch."""
        return self.catch.index.to_numpy()

    @property
    def observations(self) -> pd.DataFrame:
        """A row an observation, series by series: `series`, `year`, `value` and `se`."""
        series, row = np.nonzero(self.index.notna().to_numpy().T)
        return pd.DataFrame(
            {
                "series": self.index.columns[series],
                "year": self.index.index[row],
                "value": self.index.to_numpy()[row, series],
                "se": self.se.to_numpy()[row, series],
            }
        )

    def until(self, year: int) -> "Stock":
        """The stock as it was known with `year` as its last: later catches and observations are gone."""
        if not isinstance(year, int | np.integer):
            raise DataError(f"The last year must be a whole number, not {year!r}.")
        index = self.index.loc[:year].dropna(axis="columns", how="all")
        catch_se = None if self.catch_se is None else self.catch_se.loc[:year]
        se = self.se.loc[:year, index.columns]
        cut: dict[str, Any] = {"catch": self.catch.loc[:year], "covariates": self.covariates.loc[:year]}
        try:
            return dataclasses.replace(self, index=index, se=se, catch_se=catch_se, **cut)
        except DataError as error:
            raise DataError(f"{self.name} cannot be cut off at {year}. {error}") from None

    def without(self, series: str) -> "Stock":
        """The stock with one index left out."""
        if series not in self.index.columns:
            raise unknown("index", series, self.index.columns)
        if len(self.index.columns) == 1:
            raise DataError(f"{series!r} is the only index, so it cannot be left out.")
        return dataclasses.replace(self, index=self.index.drop(columns=series), se=self.se.drop(columns=series))

    def to_dict(self) -> dict[str, Any]:
        """Plain lists and strings, as a card holds them. Index lists start at the first year."""
        plain = {
            "name": self.name,
            "catch_unit": self.catch_unit,
            "index_unit": self.index_unit,
            "simulated": self.simulated,
            "notes": list(self.notes),
            "year": self.years.tolist(),
            "catch": self.catch.tolist(),
            "index": self.index.to_dict("list"),
            "se": self.se.dropna(axis="columns", how="all").to_dict("list"),
        }
        if len(self.covariates.columns):
            plain |= {"covariate_year": self.covariates.index.tolist(), "covariates": self.covariates.to_dict("list")}
        return plain if self.catch_se is None else plain | {"catch_se": self.catch_se.tolist()}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> "Stock":
        """The reverse of `to_dict`. `year`, `catch` and `index` are required."""
        labels = ("name", "catch_unit", "index_unit", "simulated", "notes")
        keys = (*_NUMBERS, *labels)
        if not isinstance(plain, Mapping):
            raise DataError(f"A stock's data must be a table of year, catch and index, not {type(plain).__name__}.")
        for key in plain:
            if key not in keys:
                raise unknown("key in a stock's data", key, keys)
        if absent := [key for key in ("year", "catch", "index") if key not in plain]:
            raise DataError(f"The stock's data has no {' and no '.join(f'`{key}`' for key in absent)}.")
        years = _rules.whole_years(_listed(plain["year"], "`year`"), "The catch")
        catch = _rules.checked_catch(_column(plain["catch"], "`catch`", years))
        rows = _rules.whole_years(_listed(plain.get("covariate_year", years), "`covariate_year`"), "The covariate")
        return cls(
            covariates=_table(plain.get("covariates", {}), "covariates", rows),
            catch=catch,
            index=_table(plain["index"], "index", years),
            se=_table(plain.get("se", {}), "se", years),
            catch_se=_column(plain["catch_se"], "`catch_se`", years) if "catch_se" in plain else None,
            **{key: plain[key] for key in labels if key in plain},
        )


def _listed(values: Any, what: str) -> Any:
    if not isinstance(values, list | tuple | range | np.ndarray):
        raise DataError(f"{what} must be a list of numbers, not {values!r:.40}.")
    return values


def _column(values: Any, what: str, years: np.ndarray, *, may_run_on: bool = False) -> pd.Series:
    """A list with a value for each year, and perhaps one for the year after."""
    if may_run_on and len(_listed(values, what)) == len(years) + 1:
        years = np.append(years, years[-1] + 1)
    if len(_listed(values, what)) != len(years):
        hint = " Write nan for each year with no observation." * may_run_on
        raise DataError(f"{what} has {len(values)} values for {len(years)} years.{hint}")
    return pd.Series(_rules.floats(values, what), index=years)


def _table(columns: Any, key: str, years: np.ndarray) -> pd.DataFrame:
    if not isinstance(columns, Mapping):
        raise DataError(f"`{key}` must be a table with a list for each series, such as {key} = {{ cpue = [...] }}.")
    if len(columns) > limits.MAX_INDICES:
        raise DataError(f"`{key}` has {len(columns):,} series; the limit is {limits.MAX_INDICES}.")
    return pd.DataFrame(
        {name: _column(row, f"`{key}.{name}`", years, may_run_on=True) for name, row in columns.items()}
    )
