"""A Stock as the data of a model."""

from typing import Any

import numpy as np

from fishstan.biomass.reading.read import as_stock, read_stock
from fishstan.biomass.stock import Stock

TYPE = Stock


def read(data: Any, **arguments: Any) -> Stock:
    return read_stock(data, **arguments) if arguments else as_stock(data)


def path_years(stock: Stock) -> np.ndarray:
    """The years of a biomass path: those with a catch, and one more."""
    return np.append(stock.years, stock.years[-1] + 1)


def coords(stock: Stock) -> dict[str, Any]:
    table = stock.observations
    return {
        "year": path_years(stock),
        "catch_year": stock.years,
        "series": list(stock.index.columns),
        "observation": [f"{series} {year}" for series, year in zip(table["series"], table["year"], strict=True)],
    }
