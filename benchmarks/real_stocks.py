"""The real stocks on which `production`'s defaults are learned and tried, from the RAM Legacy Stock Assessment
Database. They are not part of fishstan.

Each table is long, with a stock, a year, a catch and a biomass in each row. A table of assessed stocks also has the
columns `stockid`, `species`, `group`, `B_Bmsy` and `F_Fmsy`.
"""

import dataclasses
import hashlib
import os
import warnings

import numpy as np
import pandas as pd

import fishstan

FOLDS = 5
NOISE = 0.2
STATUS = {"F_Fmsy": "F_Fmsy", "B_Bmsy": "B_Bmsy"}


def _number(text: str) -> int:
    return int(hashlib.sha256(text.encode()).hexdigest(), 16)


def _path(table: str | None, variable: str) -> str:
    if not (table := table or os.environ.get(f"FISHSTAN_{variable.upper()}")):
        raise SystemExit(f"This needs a table of real stocks: give --{variable} FILE.")
    return table


def read(table: str | None = None) -> dict[str, fishstan.Stock]:
    with warnings.catch_warnings(action="ignore"):
        return fishstan.read_stocks(_path(table, "stocks"), index_columns=["biomass"])


@dataclasses.dataclass(frozen=True)
class Assessed:
    """Stocks with their full assessments' status as covariates, and each one's species and group of species."""

    stocks: dict[str, fishstan.Stock]
    species: dict[str, str]
    groups: dict[str, str]

    @classmethod
    def read(cls, table: str | None = None) -> "Assessed":
        path = _path(table, "assessed")
        with warnings.catch_warnings(action="ignore"):
            stocks = fishstan.read_stocks(path, index_columns=["biomass"], covariate_columns=list(STATUS))
        about = pd.read_csv(path).groupby("stockid").first()
        return cls(stocks, about["species"].to_dict(), about["group"].to_dict())

    def fold(self, stock: str) -> int:
        """The stocks of a species are in one fold."""
        return _number(self.species[stock]) % FOLDS


def with_noise(stocks: dict[str, fishstan.Stock]) -> dict[str, fishstan.Stock]:
    """Each biomass as a simulated index."""

    def noisy(name: str, stock: fishstan.Stock) -> fishstan.Stock:
        errors = np.random.default_rng(_number(name)).lognormal(0, NOISE, stock.index.shape)
        return dataclasses.replace(stock, index=stock.index * errors, simulated=True)

    return {name: noisy(name, stock) for name, stock in stocks.items()}
