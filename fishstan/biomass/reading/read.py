"""Reading an assessor's own tables into a Stock."""

import dataclasses
import numbers
import os
import re
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from fishstan.biomass.reading.arguments import READ_ARGUMENTS
from fishstan.biomass.reading.choices import Choices, Notes, listed
from fishstan.biomass.reading.columns import Columns
from fishstan.biomass.reading.fishery import choose_catch, choose_effort
from fishstan.biomass.reading.indices import choose_indices
from fishstan.biomass.reading.layout import Layout
from fishstan.biomass.reading.shapes import respelled, shaped
from fishstan.biomass.reading.uncertainty import SCALES, pair_up
from fishstan.biomass.reading.values import Values
from fishstan.biomass.stock import Stock
from fishstan.errors import OUTSIDE, DataError, DataWarning, unknown
from fishstan.tables import names as _names
from fishstan.tables.table import Source, Table, read_table
from fishstan.tables.workbooks import RANGE

_TABLES = ("catch", "index", "effort", "se")
_MOST_NOTES = 5
"""In the warning for many stocks. Far values are all listed, since each can set a stock's advice."""


def read_stock(
    source: Source | None = None,
    *,
    catch: Source | None = None,
    index: Source | None = None,
    effort: Source | None = None,
    se: Source | None = None,
    **arguments: Any,
) -> Stock:
    """Read one stock from one table (`source`), or from tables of catch, index, effort and SE, joined on year.

    A table is a CSV or text file, a workbook, a DataFrame or a Series. Print the result to see how it was
    understood. Whatever was done beyond plain reading is in its `notes`, and those that bear on the numbers also make
    one DataWarning. What is ambiguous raises a DataError that names the argument that settles it:

    - columns: `year_column`, `catch_columns`, `sum_catches`, `absent_is_zero`, `index_columns`, `effort_columns`,
      `se_columns`, `se_scale`, `limit_level`, `covariate_columns`, `ignore_columns`
    - rows: `stock_column`, `stock`, `first_year`, `last_year`
    - the file: `sheet`, `sheets`, `cell_range`, `header_row`, `delimiter`, `decimal`, `encoding`
    - labels: `name`, `catch_unit`, `index_unit`, `simulated`
    """
    reading = _Reading(source, arguments | {"catch": catch, "index": index, "effort": effort, "se": se})
    names = reading.names()
    if len(names) > 1:
        raise DataError(
            f"{reading.layouts['catch'].table.source} holds {len(names)} stocks: {listed(names)}. "
            "Choose one with `stock`."
        )
    found = reading.stock(names[0])
    _warn([*found.slips, *found.loud])
    return found.stock


def read_stocks(source: Source | None = None, **arguments: Any) -> dict[str, Stock | DataError]:
    """Read every stock in a long table, with the arguments of `read_stock`.

    A stock that cannot be used has its DataError in its place. A fault of the whole table is raised.
    """
    reading = _Reading(source, arguments)
    names = reading.names()
    if len(names) > 1 and "name" in reading.arguments:
        raise DataError(f"`name` names one stock, and there are {len(names)}. They are named by their stock column.")
    stocks: dict[str, Stock | DataError] = {}
    shared = reading.notes.lines(loud=True)
    noted: list[str] = []
    slips: list[str] = []
    for name in names:
        try:
            found = reading.stock(name)
        except DataError as error:
            stocks[name] = error
        else:
            stocks[name] = found.stock
            slips += [f"{name}: {note}" for note in found.slips]
            noted += [f"{name}: {note}" for note in found.loud if note not in shared]
    if len(noted) > _MOST_NOTES:
        noted[_MOST_NOTES:] = [f"And {len(noted) - _MOST_NOTES} more: see each stock's `notes`."]
    _warn([*slips, *shared, *noted])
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


class _Found(NamedTuple):
    """A stock, its notes on far values, and the other notes that deserve a warning."""

    stock: Stock
    slips: list[str]
    loud: list[str]


class _Reading:
    """The tables of one call, with their columns' uses settled once for all the stocks in them."""

    def __init__(self, source: Source | None, arguments: dict[str, Any]) -> None:
        checked = {name: _checked(name, value) for name, value in arguments.items()}
        self.arguments = {name: value for name, value in checked.items() if value is not None}
        self.choices = Choices(**self._given(*(field.name for field in dataclasses.fields(Choices))))
        if self.choices.se_scale not in (None, *SCALES):
            raise unknown("se_scale", self.choices.se_scale, SCALES)
        if not 50 <= self.arguments.get("limit_level", 95) < 100:
            raise DataError(f"`limit_level` is a percentage from 50 to 99, not {self.choices.limit_level}.")
        self.notes = Notes()
        shapes = [shaped(table, holds, self.choices, self.notes) for holds, table in self._tables(source).items()]
        self.choices = respelled(self.choices, {old: new for shape in shapes for old, new in shape.spread.items()})
        self.choices.check([shape.table for shape in shapes])
        self.layouts: dict[str, Layout] = {}
        for shape in shapes:
            self.layouts |= dict.fromkeys(shape.holds, Layout(shape, self.choices, self.notes))
        self._judge()
        self.pairs = pair_up(self.layouts, self.choices, self.notes)
        self.groups = {role: _groups(layout) for role, layout in self.layouts.items()}
        named = self.arguments.get("catch", source)
        self.default_name = Path(named).stem if isinstance(named, str | os.PathLike) else "stock"

    def _judge(self) -> None:
        """Give the columns their uses, or ask at once about all that are in doubt."""
        layouts, catches = self.layouts, self.layouts["catch"]
        choose_catch(catches)
        if "index" in layouts and (catches.catch or layouts["index"] is not catches):
            choose_indices(layouts["index"], catches, list(layouts["se"].roles) if "se" in layouts else [])
        tables = list(dict.fromkeys(layouts[role] for role in ("effort", "index", "catch") if role in layouts))
        choose_effort(tables, catches)
        if questions := [question for layout in tables[::-1] for question in layout.questions]:
            raise DataError("\n".join(questions))
        for layout in dict.fromkeys(layouts.values()):
            layout.finish()

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: self.arguments[name] for name in names if name in self.arguments}

    def _tables(self, source: Source | None) -> dict[tuple[str, ...], Table]:
        """Each table under what it holds. `source` holds whichever of catch and index has no table of its own."""
        apart, sheets = self._given(*_TABLES), self.arguments.get("sheets", {})
        if source is not None and {"catch", "index"} <= set(apart):
            raise DataError("Give either one table, or `catch` and `index`, but not all three.")
        for role in sheets:
            if role not in _TABLES:
                raise unknown("key of `sheets`", role, _TABLES)
            apart.setdefault(role, source)
        rest = tuple(role for role in ("catch", "index") if role not in apart)
        if rest == ("index",) and (
            source is None or "catch" in sheets and "sheet" not in self.arguments and "effort" in apart
        ):
            rest = ()
        tables = {}
        for holds, table in (
            ({rest: source} if rest else {}) | {(role,): each for role, each in apart.items()}
        ).items():
            if table is None:
                raise DataError(f"No {holds[0]} was given. Give one table, or tables as `catch` and `index`.")
            if isinstance(table, pd.Series):
                table = table.to_frame(holds[0] if table.name is None else table.name)
            options = self._given("sheet", "cell_range", "header_row", "delimiter", "decimal", "encoding")
            if holds[0] in sheets:
                sheet, _, cells = sheets[holds[0]].rpartition("!")
                ranged = {"cell_range": cells} | ({"sheet": sheet.strip("'")} if sheet else {})
                options |= ranged if RANGE.fullmatch(cells) else {"sheet": sheets[holds[0]]}
            label = "the table" if len(holds) > 1 else f"the {holds[0]} table"
            tables[holds] = read_table(table, label=label, known=self._is_column_name, **options)
            for note in tables[holds].notes:
                self.notes.say(str(note), loud=note in tables[holds].doubts)
        sources = [table.source for table in tables.values()]
        if (sheets or self._given("sheet", "cell_range")) and not re.search(r"\(sheet |, cells ", " ".join(sources)):
            raise DataError(f"A sheet or a range of cells was asked for, but {sources[0]} is not a workbook.")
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

    def stock(self, name: str) -> _Found:
        notes = Notes(self.notes)
        tables: dict[str, Columns] = {}
        for role, layout in self.layouts.items():
            table = layout.table
            if layout.stock is not None:
                if name not in self.groups[role] and role != "se":
                    raise DataError(f"{table.source} has no rows for the stock {name!r}.")
                _note_near_misses(name, self.groups[role], table, notes)
                table = table.rows(self.groups[role].get(name, []))
            shared = next((columns for columns in tables.values() if columns.layout is layout), None)
            tables[role] = shared or Columns(layout, table, notes)
        values = Values(tables, self.pairs)
        fields = values.fields()
        labels: dict[str, Any] = {"name": name} | self._given("name", "catch_unit", "index_unit", "simulated")
        try:
            stock = Stock(**fields, **labels, notes=tuple(notes.lines()), _screen=False)
        except DataError as error:
            sources = dict.fromkeys(columns.table.source for columns in tables.values())
            raise DataError(f"{' and '.join(sources)}: {error}") from None
        if slips := values.origins.notes_on_slips(stock):
            stock = dataclasses.replace(stock, notes=(*stock.notes, *slips), _screen=False)
        return _Found(stock, slips, notes.lines(loud=True))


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
