"""What a procedure is shown. Nothing here holds, or leads to, anything that it could not yet know."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fishstan.biomass.stock import Stock


@dataclass(frozen=True, eq=False)
class Seen:
    """The data of some futures, a row each, when the catch of `year` is set.

    `past` is the real data so far. `catch` and `index` go on from its last catch, by year, and `index` then by
    `series`, whose standard errors are `se`. `advice` is that of every year since those catches, and at least the last.
    `advice_stated` says whether the user gave the advice that was in force at first, or the last catch stands for it.
    """

    year: int
    past: Stock
    series: list[str]
    se: np.ndarray
    catch: np.ndarray
    index: np.ndarray
    advice: np.ndarray
    covariates: pd.DataFrame
    advice_stated: bool

    def __len__(self) -> int:
        return len(self.advice)

    @property
    def simulated(self) -> bool:
        """Whether any of it is, so that futures differ."""
        return bool(self.catch.shape[1] or self.index.shape[1])

    def rows(self, chosen: Any) -> "Seen":
        return dataclasses.replace(self, catch=self.catch[chosen], index=self.index[chosen], advice=self.advice[chosen])

    @functools.cached_property
    def catches(self) -> np.ndarray:
        return np.hstack([np.tile(self.past.catch.to_numpy(), (len(self), 1)), self.catch])

    def recent_catch(self, years: int) -> np.ndarray:
        """The mean over so many calendar years, which end with the last known catch. Unknown ones are left out."""
        known = np.flatnonzero(~np.isnan(self.catches[0]))
        return self.catches[:, known[known > known[-1] - years]].mean(axis=1)

    def observations(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """(The years in which this series was observed, its values in them.)"""
        past = self.past.index[name].dropna() if name in self.past.index else pd.Series(dtype=float)
        new = self.index[..., self.series.index(name)] if name in self.series else self.catch[:, :0]
        later = np.flatnonzero(~np.isnan(new[0]))
        years = np.append(past.index.to_numpy(dtype=int), self.past.years[-1] + 1 + later)
        return years, np.hstack([np.tile(past.to_numpy(), (len(self), 1)), new[:, later]])

    @functools.cached_property
    def _layout(self) -> tuple[pd.Index, pd.Index, pd.Index, np.ndarray, tuple[Any, ...], np.ndarray]:
        """The catches' years; the index's years, columns and real values; where new values go, and which have any."""
        first, past, begun = self.past.years[0], len(self.past.years), ~np.isnan(self.index[0]).all(axis=0)
        columns = pd.Index(dict.fromkeys([*self.past.index.columns, *np.array(self.series)[begun].tolist()]))
        years, rows = (pd.RangeIndex(first, first + past + x.shape[1], name="year") for x in (self.catch, self.index))
        place = slice(past, None), columns.get_indexer(np.array(self.series)[begun])
        return years, rows, columns, self.past.index.reindex(index=rows, columns=columns).to_numpy(), place, begun

    def catch_of(self, row: int) -> pd.Series:
        return pd.Series(self.catches[row], self._layout[0], name="catch", copy=True)

    def index_of(self, row: int) -> pd.DataFrame:
        _, years, columns, real, place, begun = self._layout
        values = real.copy()
        values[place] = self.index[row][:, begun]
        return pd.DataFrame(values, years, columns, copy=False)

    def stock(self, row: int) -> Stock:
        catch, index, past = self.catch_of(row), self.index_of(row), self.past
        se = pd.concat(
            [past.se, pd.DataFrame(dict(zip(self.series, self.se, strict=True)), index.index[len(past.se) :])]
        )
        catch_se = None if past.catch_se is None else past.catch_se.reindex(catch.index).ffill()
        about = past.name, past.catch_unit, past.index_unit, past.simulated or self.simulated
        se = se.reindex(columns=index.columns)
        return Stock(catch, index, se, catch_se, *about, covariates=self.covariates, timing=past.timing, _screen=False)


class Data:
    """What a function of your own is given, for one future.

    year: the year whose catch is to be set.
    advice: the catch that was last advised.
    memory: a dict that is kept from one decision to the next, in this future alone.
    """

    def __init__(self, seen: Seen, row: int, memory: dict[Any, Any]) -> None:
        self._seen, self._row, self.memory = seen, row, memory
        self.year, self.advice = seen.year, float(seen.advice[row, -1])

    @functools.cached_property
    def catch(self) -> pd.Series:
        """The reported catches, by year."""
        return self._seen.catch_of(self._row)

    @functools.cached_property
    def index(self) -> pd.DataFrame:
        """The indices, with a row a year and a column a series."""
        return self._seen.index_of(self._row)

    @functools.cached_property
    def stock(self) -> Stock:
        """All the data, as `fishstan.fit` takes them."""
        return self._seen.stock(self._row)
