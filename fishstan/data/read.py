"""Another name for the stock reader."""

from fishstan.biomass.reading.read import read_stock, read_stocks

__all__ = ["read_stock", "read_stocks"]
