"""Reading an assessor's own tables into a Stock."""

import dataclasses
import numbers
import os
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from fishstan.biomass.reading.arguments import READ_ARGUMENTS
from fishstan.biomass.reading.layout import Choices, Layout, Notes, check_named, lay_out, listed
from fishstan.biomass.reading.uncertainty import SCALES, pair_up
from fishstan.biomass.reading.values import Columns, stock_fields
from fishstan.biomass.stock import Stock
from fishstan.errors import OUTSIDE, DataError, DataWarning, unknown
from fishstan.tables import names as _names
from fishstan.tables.table import Source, Table, read_table


def read_stock(
    source: Source | None = None,
    *,
    catch: Source | None = None,
    index: Source | None = None,
    se: Source | None = None,
    **arguments: Any,
) -> Stock:
    """Read one stock from one table (`source`), or from separate tables of catch, index and SE, joined on year.

    A table is a CSV or text file, an .xlsx workbook, a DataFrame or a Series. Print the result to see how it was
    understood. Whatever was done beyond plain reading is in its `notes`, and those that bear on the numbers also make
    one DataWarning. What is ambiguous raises a DataError that names the argument that settles it:

    - columns: `year_column`, `catch_columns`, `sum_catches`, `index_columns`, `se_columns`, `se_scale`,
      `covariate_columns`, `ignore_columns`
    - rows: `stock_column`, `stock`, `first_year`, `last_year`
    - the file: `sheet`, `sheets`, `header_row`, `delimiter`, `decimal`, `encoding`
    - labels: `name`, `catch_unit`, `index_unit`, `simulated`
    """
    reading = _Reading(source, arguments | {"catch": catch, "index": index, "se": se})
    names = reading.names()
    if len(names) > 1:
        raise DataError(
            f"{reading.layouts['catch'].table.source} holds {len(names)} stocks: {listed(names)}. "
            "Choose one with `stock`."
        )
    stock, loud = reading.stock(names[0])
    _warn(loud)
    return stock


def read_stocks(source: Source | None = None, **arguments: Any) -> dict[str, Stock | DataError]:
    """Read every stock in a long table, with the arguments of `read_stock`.

    A stock that cannot be used has its DataError in its place. A fault of the whole table is raised.
    """
    reading = _Reading(source, arguments)
    names = reading.names()
    if len(names) > 1 and "name" in reading.arguments:
        raise DataError(f"`name` names one stock, and there are {len(names)}. They are named by their stock column.")
    stocks: dict[str, Stock | DataError] = {}
    noted = []
    for name in names:
        try:
            stocks[name], loud = reading.stock(name)
        except DataError as error:
            stocks[name] = error
        else:
            noted += [f"{name}: {note}" for note in loud if note not in reading.notes.loud]
    more = [f"And {len(noted) - 5} more: see each stock's `notes`."] * (len(noted) > 5)
    _warn([*reading.notes.loud, *noted[:5], *more])
    return stocks


def as_stock(data: Stock | Source) -> Stock:
    """A Stock as it is, or the stock in a file or frame that needs no arguments."""
    return data if isinstance(data, Stock) else read_stock(data)


def _warn(notes: list[str]) -> None:
    if notes:
        warnings.warn("\n".join(notes), DataWarning, stacklevel=2, skip_file_prefixes=OUTSIDE)


def _checked(name: str, value: Any) -> Any:
    """An argument in the form that its kind promises. Whole numbers may stand for text: a sheet can be called 2020."""
    if name not in READ_ARGUMENTS:
        raise unknown("argument for reading a stock", name, READ_ARGUMENTS)

    def is_whole(item: Any) -> bool:
        return isinstance(item, numbers.Integral) and not isinstance(item, bool)

    def are_text(*items: Any) -> bool:
        return all(isinstance(item, str) or is_whole(item) for item in items)

    kind = READ_ARGUMENTS[name][0]
    if value is None or kind == "path" or kind == "flag" and isinstance(value, bool):
        return value
    if kind == "int" and is_whole(value):
        return int(value)
    if kind in ("text", "list") and are_text(value):
        return str(value) if kind == "text" else [str(value)]
    if kind == "list" and isinstance(value, Sequence | pd.Index) and are_text(*value):
        return [str(item) for item in value]
    if kind == "pairs" and isinstance(value, Mapping) and are_text(*value, *value.values()):
        return {str(key): str(item) for key, item in value.items()}
    wanted = {"flag": "true or false", "int": "a whole number", "list": "a list of names", "pairs": "a table of names"}
    raise DataError(f"`{name}` must be {wanted.get(kind, 'text')}, not {value!r:.60}.")


class _Reading:
    """The tables of one call, with their columns' uses settled once for all the stocks in them."""

    def __init__(self, source: Source | None, arguments: dict[str, Any]) -> None:
        checked = {name: _checked(name, value) for name, value in arguments.items()}
        self.arguments = {name: value for name, value in checked.items() if value is not None}
        self.choices = Choices(**self._given(*(field.name for field in dataclasses.fields(Choices))))
        if self.choices.se_scale not in (None, *SCALES):
            raise unknown("se_scale", self.choices.se_scale, SCALES)
        self.notes = Notes()
        tables = self._tables(source)
        check_named(self.choices, list(tables.values()))
        self.layouts: dict[str, Layout] = {}
        for holds, table in tables.items():
            for note in table.notes:
                self.notes.say(str(note), loud=note in table.doubts)
            self.layouts |= dict.fromkeys(holds, lay_out(table, holds, self.choices, self.notes))
        self.pairs = pair_up(self.layouts, self.choices, self.notes)
        self.groups = {role: _groups(layout) for role, layout in self.layouts.items()}
        named = self.arguments.get("catch", source)
        self.default_name = Path(named).stem if isinstance(named, str | os.PathLike) else "stock"

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: self.arguments[name] for name in names if name in self.arguments}

    def _tables(self, source: Source | None) -> dict[tuple[str, ...], Table]:
        """Each table under what it holds. `source` holds whichever of catch and index has no table of its own."""
        apart, sheets = self._given("catch", "index", "se"), self.arguments.get("sheets", {})
        if source is not None and {"catch", "index"} <= set(apart):
            raise DataError("Give either one table, or `catch` and `index`, but not all three.")
        for role in sheets:
            if role not in ("catch", "index", "se"):
                raise unknown("key of `sheets`", role, ("catch", "index", "se"))
            apart.setdefault(role, source)
        rest = tuple(role for role in ("catch", "index") if role not in apart)
        sources = ({rest: source} if rest else {}) | {(role,): table for role, table in apart.items()}
        tables = {}
        for holds, table in sources.items():
            if table is None:
                raise DataError(f"No {' or '.join(holds)} was given. Give one table, or both `catch` and `index`.")
            if isinstance(table, pd.Series):
                table = table.to_frame(holds[0] if table.name is None else table.name)
            options = self._given("sheet", "header_row", "delimiter", "decimal", "encoding")
            options |= {"sheet": sheets[holds[0]]} if holds[0] in sheets else {}
            label = "the table" if len(holds) > 1 else f"the {holds[0]} table"
            tables[holds] = read_table(table, label=label, known=self._is_column_name, **options)
        if (sheets or "sheet" in self.arguments) and not any("(sheet " in table.source for table in tables.values()):
            raise DataError(f"A sheet was asked for, but {next(iter(tables.values())).source} is not a workbook.")
        return tables

    def _is_column_name(self, cell: str) -> bool:
        return cell.strip() in self.choices.named() or _names.is_familiar(cell)

    def names(self) -> list[str]:
        """The stocks asked for, in the order of the tables."""
        found = list(dict.fromkeys(name for groups in self.groups.values() for name in groups))
        wanted, source = self.arguments.get("stock"), self.layouts["catch"].table.source
        wanted = None if wanted is None else _plain(wanted)
        if wanted is not None and not found:
            raise DataError(f"{source} has no column of stocks to find {wanted!r} in. Name it with `stock_column`.")
        if wanted is not None and wanted not in found:
            raise unknown(f"stock in {source}", wanted, found)
        if len(found) > 1 and wanted is None:
            for layout in self.layouts.values():
                if layout.stock is None:
                    raise DataError(f"{layout.table.source} has no column of stocks, though another table has several.")
        return [wanted] if wanted is not None else found or [self.arguments.get("name", self.default_name)]

    def stock(self, name: str) -> tuple[Stock, list[str]]:
        """One stock, and those of its notes that deserve a warning."""
        notes = self.notes.copy()
        tables: dict[str, Columns] = {}
        for role, layout in self.layouts.items():
            table = layout.table
            if layout.stock is not None:
                if name not in self.groups[role] and role != "se":
                    raise DataError(f"{table.source} has no rows for the stock {name!r}.")
                _note_near_misses(name, self.groups[role], table, notes)
                table = table.rows(self.groups[role].get(name, []))
            shared = next((columns for columns in tables.values() if columns.layout is layout), None)
            tables[role] = shared or Columns(layout, table, self.choices, notes)
        fields = stock_fields(tables, self.pairs)
        labels: dict[str, Any] = {"name": name} | self._given("name", "catch_unit", "index_unit", "simulated")
        try:
            return Stock(**fields, **labels, notes=tuple(notes.all)), notes.loud
        except DataError as error:
            sources = dict.fromkeys(columns.table.source for columns in tables.values())
            raise DataError(f"{' and '.join(sources)}: {error}") from None


def _plain(name: str) -> str:
    """A stock's name without the differences that cannot be seen."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def _note_near_misses(name: str, groups: dict[str, list[int]], table: Table, notes: Notes) -> None:
    """A mistyped name in a stock's first or last row would shorten the stock and leave no gap to give it away."""
    mine = groups.get(name, [])
    for other, rows in groups.items():
        stray = len(rows) == 1 and bool(mine) and rows[0] in (mine[0] - 1, mine[-1] + 1)
        if other != name and (stray or other.casefold() == name.casefold()):
            row = table.cells.index[rows[0]]
            notes.say(f"{table.source}, row {row}: {other!r} was taken as another stock than {name!r}.", loud=True)


def _groups(layout: Layout) -> dict[str, list[int]]:
    """The positions of each stock's rows."""
    groups: dict[str, list[int]] = {}
    if layout.stock is not None:
        for at, (row, name) in enumerate(layout.table.cells[layout.stock].items()):
            if not name:
                raise DataError(
                    f"{layout.table.where(row, layout.stock)}: the stock's name is missing. Write it in every row, "
                    "or leave the column out with `ignore_columns`."
                )
            groups.setdefault(_plain(name), []).append(at)
    return groups
