"""The real stocks on which `production`'s defaults are learned and tried: a long table of stock, year, catch and
biomass, from the RAM Legacy Stock Assessment Database. It is not part of fishstan."""

import dataclasses
import hashlib
import os
import re
import warnings

import numpy as np

import fishstan

FOLDS, NOISE = 5, 0.2
_KINDS = (
    "ROCKLOBSTER|LOBSTER|ROCK|THORNH|ANCH|HERR|LINGCOD|COD|SOLE|FLOUN|MACK|HAKE|POLL|CRAB|MARLIN|SNAP|GROUP|SARD|OREO|"
    "LING|RED|DOG|SQUID|TUNA|PERCH|WHIT|SKA"
)


def _number(text: str) -> int:
    return int(hashlib.sha256(text.encode()).hexdigest(), 16)


def group(stock: str) -> str:
    """The kind of fish, from the database's code: a word in it, or else its first three letters. Model-labelled."""
    return match[0] if (match := re.search(_KINDS, stock)) else stock[:3]


def fold(stock: str) -> int:
    return _number(group(stock)) % FOLDS


def read(table: str | None = None) -> dict[str, fishstan.Stock]:
    if not (table := table or os.environ.get("FISHSTAN_STOCKS")):
        raise SystemExit("This needs a table of real stocks: give --stocks FILE.")
    with warnings.catch_warnings(action="ignore"):
        return fishstan.read_stocks(table, index_columns=["biomass"])


def with_noise(stocks: dict[str, fishstan.Stock]) -> dict[str, fishstan.Stock]:
    """Each biomass as a simulated index."""

    def noisy(name: str, stock: fishstan.Stock) -> fishstan.Stock:
        errors = np.random.default_rng(_number(name)).lognormal(0, NOISE, stock.index.shape)
        return dataclasses.replace(stock, index=stock.index * errors, simulated=True)

    return {name: noisy(name, stock) for name, stock in stocks.items()}
