"""What any work on many stocks is given: a model, the stocks, and each one's priors."""

import dataclasses
import os
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fishstan.biomass.reading.read import _plain, read_stocks
from fishstan.biomass.stock import Stock
from fishstan.core.card import Card
from fishstan.errors import DataError, unknown

type Stocks = dict[str, Any]
"""By name: a Stock, a function's own kind of data, or the DataError that reading gave."""


def for_any_stock(card: Card) -> Card:
    """The card without its data."""
    maker = card.maker()
    if not maker.of_biomass:
        raise DataError(f"A batch takes a biomass model, such as schaefer, and {card.factory} is not one.")
    if not maker.takes_data:
        raise DataError("A batch needs a function of the data that builds the model, since each stock has its own.")
    return Card(card.factory, priors=card.priors, options=card.options, function=card.function, edition=card.edition)


def named_stocks(table: Any, reading: Mapping[str, Any], any_data: bool) -> Stocks:
    table = [table] if isinstance(table, Stock) else table
    if not isinstance(table, Mapping | list | tuple):
        return read_stocks(table, **reading)
    if reading:
        raise DataError(f"{', '.join(reading)} tells how to read a table, and these stocks are already read.")
    pairs = list(table.items() if isinstance(table, Mapping) else [(getattr(each, "name", ""), each) for each in table])
    if (
        not pairs
        or not (any_data and isinstance(table, Mapping))
        and not all(isinstance(stock, Stock | DataError) for _, stock in pairs)
    ):
        raise DataError("Give a path or a DataFrame with a column of stocks, or a list or dict of Stocks.")
    stocks: Stocks = {}
    for name, stock in ((_plain(str(name)), stock) for name, stock in pairs):
        if name in stocks:
            raise DataError(f"Two stocks are called {name!r}. Give a dict, with a name for each.")
        stocks[name] = dataclasses.replace(stock, name=name) if isinstance(stock, Stock) else stock
    return stocks


def own_priors(given: Any, stocks: Sequence[str] | None) -> dict[str, Mapping[str, Any]]:
    """A name that is not among `stocks` is an error: its priors would otherwise go unused in silence."""
    if isinstance(given, str | os.PathLike):
        try:
            given = tomllib.loads(Path(given).expanduser().read_text(encoding="utf-8-sig"))
        except (OSError, ValueError) as error:
            raise DataError(f"Cannot read the priors by stock from {given}, as TOML: {error}") from None
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(isinstance(priors, Mapping) for priors in given.values()):
        raise DataError('priors_by_stock must hold a table of priors for each stock, as in {"cod": {"r": 0.3}}.')
    by_stock = {_plain(str(name)): priors for name, priors in given.items()}
    for name in by_stock:
        if stocks is not None and name not in stocks:
            raise unknown("stock in priors_by_stock", name, stocks)
    return by_stock
