"""The same readers as `fishstan.read_stock` and `fishstan.read_stocks`."""

from fishstan.biomass.reading.read import read_stock, read_stocks

__all__ = ["read_stock", "read_stocks"]
