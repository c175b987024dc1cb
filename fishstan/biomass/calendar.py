"""What each argument of `next_year` or an observation law is in a given year."""

import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fishstan.biomass.stock import Stock
from fishstan.core.tracing import Key
from fishstan.engine.settings import is_number
from fishstan.errors import DataError, unknown

BUILT_IN = ("P", "catch", "year")
_FAR = 3.0
"""The sds from its mean at which a covariate that is outside its historical range gets a note."""


def argument_name(column: object) -> str:
    """A covariate's column as the name of an argument: "SST (C)" is SST_C."""
    return re.sub(r"\W+", "_", str(column)).strip("_")


@dataclass(frozen=True, eq=False)
class Calendar:
    """The `first` and `last` years with a catch, and the covariates by year. A covariate's `usual` value is its mean
    over those years, which also stands in for years before them that the table does not have."""

    first: int
    last: int
    covariates: pd.DataFrame

    @classmethod
    def of(cls, stock: Stock) -> "Calendar":
        table = stock.covariates.rename(columns=argument_name)
        if stock.effort is not None and "effort" not in table:
            table = table.assign(effort=stock.effort)
        for name in table.columns[table.columns.duplicated() | table.columns.isin([*BUILT_IN, "series", "se"])]:
            raise DataError(f"A covariate cannot be called {name!r}: that name is taken. Rename its column.")
        return cls(int(stock.years[0]), int(stock.years[-1]), table)

    @property
    def offered(self) -> list[str]:
        return [*BUILT_IN, *self.covariates.columns]

    def usual(self, name: str) -> float:
        return float(self.covariates[name].loc[self.first : self.last].mean())

    def far_from_history(self, names: Sequence[str], years: int) -> list[str]:
        """A note for each of these covariates that, within so many years after the last catch, is far from any value
        that the model was fitted to."""
        notes = []
        for name in names:
            past = self.covariates[name].loc[self.first : self.last].dropna()
            ahead = self.covariates[name].loc[self.last + 1 : self.last + years].dropna()
            distances = (ahead[~ahead.between(past.min(), past.max())] - past.mean()).abs()
            if not distances.max() > _FAR * past.std(ddof=0):
                continue
            year = distances.idxmax()
            sds = f", {distances[year] / past.std():.0f} sds from its historical mean" if past.nunique() > 1 else ""
            notes.append(
                f"In {year}, {name} is {ahead[year]:.4g}{sds}. The model was fitted only to values from "
                f"{past.min():.4g} to {past.max():.4g}, so its effect there is an extrapolation. Check the unit."
            )
        return notes

    def covariate(self, name: str, years: np.ndarray) -> np.ndarray:
        values = self.covariates[name].reindex(years).to_numpy()
        values = np.where(np.isnan(values) & (years < self.first), self.usual(name), values)
        for year in years[np.isnan(values)][:1]:
            if year <= self.last:
                raise DataError(f"The covariate {name} has no value for {year}, and the model needs one.")
            raise DataError(
                f"The model needs {name} in {year}. Give it, as in covariates={{{name!r}: {self.usual(name):.3g}}} "
                "(its historical mean), or with a value for each year."
            )
        return values

    def arguments(self, P: Any, catch: Any, start: int, years: np.ndarray) -> Callable[[Key], Any]:
        """The arguments in each of `years`, along a last axis. `P` and `catch` are arrays or tensors, by year from
        `start` on. Before the first year the stock stands at its first P, and is not fished."""

        def argument(key: Key) -> Any:
            name, then = key[0], years - key[1]
            if name == "P":
                return P[..., np.maximum(then - start, 0)]
            if name == "catch":
                taken = catch[..., np.maximum(then - start, 0)]
                return taken if then.min() >= self.first else taken * (then >= self.first)
            return then if name == "year" else self.covariate(name, then)

        return argument

    def assuming(self, given: Mapping[str, Any], years: int) -> "Calendar":
        """With these covariates after the last catch: a number for all `years`, a list, or a value by year."""
        table = self.covariates.reindex(self.covariates.index.union(range(self.last + 1, self.last + 1 + years)))
        for name, values in given.items():
            if not isinstance(values, Mapping | pd.Series):
                listed = list(values) if isinstance(values, list | tuple | np.ndarray) else [values] * years
                values = dict(enumerate(listed, start=self.last + 1))
            for year, value in values.items():
                if not isinstance(year, int | np.integer) or year <= self.last:
                    raise DataError(f"{name} can be given for years after {self.last} only, and not for {year!r}.")
                table.loc[year, name] = finite(f"{name} in {year}", value)
        return dataclasses.replace(self, covariates=table.sort_index())

    def usual_in(self, year: int) -> "Calendar":
        """With any covariate that has no value in this year at its mean."""
        table = self.covariates.copy()
        table.loc[year] = table.loc[year].fillna({name: self.usual(name) for name in table})
        return dataclasses.replace(self, covariates=table)


def checked_names(given: Any, needed: Sequence[str]) -> dict[str, Any]:
    if not isinstance(given, Mapping | pd.DataFrame):
        raise DataError(f'Covariates are given by name, as in {{"sst": 1.5}}, not as {given!r:.60}.')
    named = {argument_name(name): values for name, values in given.items()}
    for name in named.keys() - set(needed):
        raise unknown("covariate of the dynamics", name, needed)
    return named


def finite(what: str, value: Any) -> float:
    if not is_number(value):
        raise DataError(f"{what} must be a number, not {value!r:.60}.")
    return float(value)
