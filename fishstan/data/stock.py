"""One stock's catches and abundance indices, by calendar year."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fishstan.errors import DataError, unknown


@dataclass(frozen=True, eq=False)
class Stock:
    """Catches and indices. `read_stock` makes one from files or frames.

    `catch` runs over consecutive years. `index` has a column a series and NaN where there is no observation; its
    rows are the catch years, and also the year after if that year has an observation. `se` has the same rows and
    columns: standard errors of the log index, NaN where none was given. `catch_se` is the same for the catches.
    `notes` says whatever the reader did that was not plain reading.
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

    def __post_init__(self) -> None:
        catch = self.catch.astype(float).rename("catch").rename_axis("year")
        last = max([catch.index[-1], *self.index.dropna(how="all").index])
        years = pd.Index(np.arange(catch.index[0], last + 1), name="year")
        index = self.index.astype(float).reindex(years)
        se = index * np.nan if self.se is None else self.se.astype(float).reindex_like(index).where(index.notna())
        for field, value in {"catch": catch, "index": index, "se": se}.items():
            object.__setattr__(self, field, value)

    def __eq__(self, other: object) -> bool:
        """Stocks are equal when their numbers, years and series names are."""
        if not isinstance(other, Stock):
            return NotImplemented
        mine, theirs = self.to_dict(), other.to_dict()
        return all(repr(mine.get(key)) == repr(theirs.get(key)) for key in ("year", "catch", "catch_se", "index", "se"))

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
        index = self.index.loc[:year].dropna(axis="columns", how="all")
        catch_se = None if self.catch_se is None else self.catch_se.loc[:year]
        return dataclasses.replace(self, catch=self.catch.loc[:year], index=index, catch_se=catch_se)

    def without(self, series: str) -> "Stock":
        """The stock with one index left out."""
        if series not in self.index.columns:
            raise unknown("index", series, self.index.columns)
        if len(self.index.columns) == 1:
            raise DataError(f"{series!r} is the only index, so it cannot be left out.")
        return dataclasses.replace(self, index=self.index.drop(columns=series))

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
        return plain if self.catch_se is None else plain | {"catch_se": self.catch_se.tolist()}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> "Stock":
        years = plain["year"]

        def table(columns: Mapping[str, list[float]]) -> pd.DataFrame:
            return pd.DataFrame(columns).rename(index=lambda row: years[0] + row)

        return cls(
            catch=pd.Series(plain["catch"], index=years),
            index=table(plain["index"]),
            se=table(plain.get("se", {})),
            catch_se=pd.Series(plain["catch_se"], index=years) if "catch_se" in plain else None,
            notes=tuple(plain.get("notes", ())),
            **{key: plain[key] for key in ("name", "catch_unit", "index_unit", "simulated") if key in plain},
        )
