"""One stock's catches and abundance indices, by calendar year."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import InitVar, dataclass
from typing import Any

import numpy as np
import pandas as pd

from fishstan.biomass import display as _display
from fishstan.biomass import rules as _rules
from fishstan.biomass import slips as _slips
from fishstan.biomass import timing as _timing
from fishstan.core.copies import hands_out_copies
from fishstan.errors import DataError, unknown
from fishstan.tables import limits
from fishstan.tables.slips import with_slips

_NUMBERS = ("year", "catch", "catch_se", "index", "se", "effort", "timing", "covariate_year", "covariates")
_BESIDE_CATCH = {"catch_se": "The SE of the catch", "effort": "The effort"}


@hands_out_copies("catch", "index", "se", "catch_se", "covariates", "effort", "timing")
@dataclass(frozen=True, eq=False, repr=False)
class Stock:
    """Catches and indices. `read_stock` makes one from files or frames.

    `catch` runs over consecutive years, with NaN where it is not known; so do `effort` and `catch_se`, if given.
    `index` has a column a series (perhaps none) and NaN where there is no observation; its rows are the catch years,
    and also the year after if that year has an observation. `se` has the same rows and columns: standard errors of
    the log index, NaN where none was given. `covariates` has a column each, NaN in its gaps; its rows are the catch
    years, and run on as far as its values do.

    `timing` has a row for each value that is dated within its year: `series`, `kind` (catch, effort or index),
    `time`, `duration`, `value`, `se` and `sd_factor`. The yearly values rule: change one, and its rows follow.
    `notes` says whatever the reader did that was not plain reading, and `read_from` which column it put to which use.

    A Stock is checked whenever one is made: numbers that cannot be assessed raise a DataError, and a value that
    is far from its neighbours gets a note and a DataWarning. It never changes: each table that it hands out is a copy.
    For a stock with other values, use `dataclasses.replace(stock, catch=corrected)`.
    """

    catch: pd.Series
    index: pd.DataFrame = None  # type: ignore[assignment]
    se: pd.DataFrame = None  # type: ignore[assignment]
    catch_se: pd.Series | None = None
    name: str = "stock"
    catch_unit: str = ""
    index_unit: str = ""
    simulated: bool = False
    notes: tuple[str, ...] = ()
    read_from: tuple[tuple[str, str], ...] = ()
    covariates: pd.DataFrame = None  # type: ignore[assignment]
    effort: pd.Series | None = None
    timing: pd.DataFrame = None  # type: ignore[assignment]
    _screen: InitVar[bool] = True
    """Whether to look for far values. There is no need in a stock that fishstan has cut from another, or simulated."""

    def __post_init__(self, _screen: bool) -> None:
        for field, kind in {"name": str, "catch_unit": str, "index_unit": str, "simulated": bool}.items():
            if not isinstance(getattr(self, field), kind):
                wanted = "text" if kind is str else "true or false"
                raise DataError(f"A stock's `{field}` must be {wanted}, not {getattr(self, field)!r:.40}.")
        if not isinstance(self.notes, list | tuple) or not all(isinstance(note, str) for note in self.notes):
            raise DataError("A stock's `notes` must be a list of texts.")
        keep = functools.partial(object.__setattr__, self)
        keep("notes", tuple(self.notes))
        keep("catch", _rules.checked_catch(self.catch))
        keep("index", _rules.checked_index(self.index, self.years))
        keep("se", _rules.checked_se(self.se, self.index))
        for field, what in _BESIDE_CATCH.items():
            keep(field, _rules.beside_catch(getattr(self, field), self.catch, field, what))
        keep("covariates", _rules.checked_covariates(self.covariates, self.years))
        keep("timing", _timing.checked(self.timing, self._yearly()))
        if _screen:
            keep("notes", with_slips(self.notes, [slip.sentence for slip in self._far_values()]))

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
        """The years over which the catches run."""
        return self.catch.index.to_numpy(copy=True)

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

    @property
    def records(self) -> pd.DataFrame:
        """A row for each catch, effort and observation, as finely timed as it was given, in the columns of `timing`.

        An index that is only the catch divided by the effort is left out, so that no datum is here twice.
        """
        series = self._yearly()
        for name, index in self.index.items() if self.effort is not None else ():
            ratio, seen = self.catch / self.effort, index.dropna()
            if np.allclose(seen, ratio.reindex(seen.index), rtol=1e-9, atol=0):
                del series["index", str(name)]
        errors = {("index", str(name)): se for name, se in self.se.items()}
        errors |= {} if self.catch_se is None else {("catch", "catch"): self.catch_se}
        return _timing.records(self.timing, series, errors)

    def _yearly(self) -> dict[tuple[str, str], pd.Series]:
        effort = {} if self.effort is None else {("effort", "effort"): self.effort}
        return {("catch", "catch"): self.catch} | effort | {("index", str(k)): v for k, v in self.index.items()}

    def _far_values(self) -> list[_slips.Slip]:
        return _slips.in_stock(self._yearly(), self.timing)

    def plot(self, *, ax: Any = None) -> Any:
        """The catches and the indices, and any effort and covariates. Look at these before any fit."""
        from fishstan.biomass.plots.figures import stock  # Matplotlib is slow to import

        return stock(self, ax)

    def require_complete(self, model_name: str, *excused: str) -> None:
        """Raise a DataError unless there is an index, and a catch in every year. "index" or "catches" is excused."""
        faults = []
        if (gaps := self.catch.isna()).any() and "catches" not in excused:
            known = self.catch.index[~gaps]
            run = max(np.split(known.to_numpy(), np.flatnonzero(np.diff(known) > 1) + 1)[::-1], key=len)
            faults.append(
                f"{model_name} needs a whole year's catch in every year, and {self.name} has none for "
                f"{_rules.spans(self.years[gaps])}. Fill them in (0 if nothing was caught), or read only an unbroken "
                f"run of years: the longest is first_year={run[0]}, last_year={run[-1]}. The model "
                "production estimates missing catches."
            )
        if self.index.columns.empty and "index" not in excused:
            faults.append(
                f"{model_name} needs an abundance index, and {self.name} has none. Read one with `index` or "
                "`index_columns`, or fishing effort with `effort` or `effort_columns`. With catches alone, the model "
                "catch_only takes an assumed depletion in place of an index."
            )
        if faults:
            raise DataError(" ".join(faults))

    def until(self, year: int) -> "Stock":
        """The stock as it was known with `year` as its last: everything later is gone."""
        if not isinstance(year, int | np.integer):
            raise DataError(f"The last year must be a whole number, not {year!r}.")
        by_year = ("catch", "catch_se", "effort", "covariates")
        cut = {field: values.loc[:year] for field in by_year if (values := getattr(self, field)) is not None}
        cut["index"] = index = self.index.loc[:year].dropna(axis="columns", how="all")
        cut |= {"se": self.se.loc[:year, index.columns], "timing": self.timing[_timing.year_of(self.timing) <= year]}
        try:
            if index.columns.empty and not self.index.columns.empty:
                raise DataError("There is no usable abundance index by then.")
            return dataclasses.replace(self, **cut, _screen=False)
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
            "notes": [str(note) for note in self.notes],
            "year": self.years.tolist(),
            "catch": self.catch.tolist(),
            "index": self.index.to_dict("list"),
            "se": self.se.dropna(axis="columns", how="all").to_dict("list"),
        }
        plain |= {field: values.tolist() for field in _BESIDE_CATCH if (values := getattr(self, field)) is not None}
        if len(self.covariates.columns):
            plain |= {"covariate_year": self.covariates.index.tolist(), "covariates": self.covariates.to_dict("list")}
        return plain | ({"timing": _timing.as_lists(self.timing)} if len(self.timing) else {})

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> "Stock":
        """The reverse of `to_dict`. `year` and `catch` are required."""
        as_given = ("name", "catch_unit", "index_unit", "simulated", "notes", "timing")
        keys = dict.fromkeys((*_NUMBERS, *as_given))
        if not isinstance(plain, Mapping):
            raise DataError(f"A stock's data must be a table of year, catch and index, not {type(plain).__name__}.")
        for key in plain:
            if key not in keys:
                raise unknown("key in a stock's data", key, keys)
        if absent := [key for key in ("year", "catch") if key not in plain]:
            raise DataError(f"The stock's data has no {' and no '.join(f'`{key}`' for key in absent)}.")
        years = _rules.whole_years(_rules.listed(plain["year"], "`year`"), "The catch")
        rows = _rules.listed(plain.get("covariate_year", years), "`covariate_year`")
        return cls(
            catch=_rules.checked_catch(_column(plain["catch"], "`catch`", years)),
            index=_table(plain.get("index", {}), "index", years),
            se=_table(plain.get("se", {}), "se", years),
            covariates=_table(plain.get("covariates", {}), "covariates", _rules.whole_years(rows, "The covariate")),
            **{key: _column(plain[key], f"`{key}`", years) for key in _BESIDE_CATCH if key in plain},
            **{key: plain[key] for key in as_given if key in plain},
        )


def _column(values: Any, what: str, years: np.ndarray, *, may_run_on: bool = False) -> pd.Series:
    """A list with a value for each year, and perhaps one for the year after."""
    if may_run_on and len(_rules.listed(values, what)) == len(years) + 1:
        years = np.append(years, years[-1] + 1)
    if len(_rules.listed(values, what)) != len(years):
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
