"""The one place where a path or a frame becomes a table of cells, and a column of cells becomes numbers."""

import dataclasses
import functools
import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fishstan.errors import DataError, unknown
from fishstan.tables import header as _header
from fishstan.tables import limits
from fishstan.tables import sources as _sources
from fishstan.tables import units as _units
from fishstan.tables import workbooks as _workbooks
from fishstan.tables.numbers import MISSING, Exact, all_plain, is_doubtful, marks_shown, parse, tidy

type Source = str | os.PathLike[str] | pd.DataFrame | pd.Series


@dataclass(frozen=True, eq=False)
class Table:
    """`cells` holds text, "" where a cell is empty, and is indexed by the row numbers that its owner sees.

    `source` names the table in messages, and `notes` says what was skipped or assumed in finding it.
    """

    cells: pd.DataFrame
    source: str
    notes: tuple[str, ...] = ()
    decimal: str | None = None
    delimiter: str | None = None
    _marks: Callable[[], set[str]] = set  # the decimal marks that the whole file proves, found only if needed
    _unit_row: dict[str, str] = dataclasses.field(default_factory=dict)  # by column, if the file has such a row

    @property
    def doubts(self) -> tuple[str, ...]:
        """The notes that deserve a warning."""
        return tuple(note for note in self.notes if isinstance(note, _sources.Doubt))

    def where(self, row: int, column: str) -> str:
        return f"{self.source}, row {row}, column {column!r}"

    def unit_text(self, column: str) -> str:
        """What the column's heading, or a row of units under it, says of its unit."""
        return f"{_units.stated_in(column)} {self._unit_row.get(column, '')}".strip()

    def unit(self, column: str) -> _units.Unit:
        return _units.parsed(self.unit_text(column))

    def with_unit(self, column: str) -> str:
        """A column's name for a message about its unit."""
        below = self._unit_row.get(column, "").strip()
        return f"{column!r} (in {below!r})" if below else repr(column)

    def rows(self, keep: Any) -> "Table":
        """Some of the rows, by position or by a mask. They keep their numbers."""
        return dataclasses.replace(self, cells=self.cells.iloc[np.asarray(keep)])

    def text(self, column: str) -> pd.Series:
        if column not in self.cells.columns:
            raise unknown(f"column of {self.source}", column, self.cells.columns)
        return self.cells[column]

    def numbers(self, column: str) -> pd.Series:
        """A column as finite floats by row number, NaN where a cell is empty or says NA."""
        text = self.text(column).tolist()
        if self.decimal != "," and all_plain(text):
            plain = [np.nan if cell in ("", "NA") else float(cell) for cell in text]
            return pd.Series(plain, index=self.cells.index, dtype=float, name=column)
        cells = dict(enumerate(map(tidy, text)))
        given = {row: cell for row, cell in cells.items() if cell.lower() not in MISSING}
        mark = self.decimal or self._decimal_mark(column, given)
        values = {row: parse(cell, mark) for row, cell in given.items()}
        for row, value in values.items():
            if value is None or not math.isfinite(value):
                raise DataError(f"{self.where(self.cells.index[row], column)}: {_not_a_number(given[row], mark)}")
        return pd.Series([values.get(row, np.nan) for row in cells], index=self.cells.index, dtype=float, name=column)

    def _decimal_mark(self, column: str, cells: dict[int, str]) -> str:
        """The mark that the column proves, or else the file. 1,234 and 1.234 prove nothing, and may need `decimal`."""
        shown = marks_shown(cells.values())
        doubtful = {row: cell for row, cell in cells.items() if is_doubtful(cell)}
        if not doubtful:
            return "," if shown == {","} else "."
        shown = shown or self._marks()
        used = {"," if "," in cell else "." for cell in doubtful.values()}
        plain = [abs(parse(cell, ".") or parse(cell, ",") or 0) for row, cell in cells.items() if row not in doubtful]
        if len(shown) == 1 and used == shown:
            return next(iter(shown))
        if len(shown) == 1 and len(used) == 1 and max(plain, default=100) >= 100:
            return next(iter(shown))  # the other mark groups thousands, and nothing in the column is at odds with that
        if (
            used == {"."}
            and not shown
            and (self.delimiter == "," or self.delimiter != ";" and max(plain, default=0) < 100)
        ):
            return "."
        if used == {","} and not shown and self.delimiter == "," and max(plain, default=0) >= 100:
            return "."
        row, cell = next(iter(doubtful.items()))
        raise DataError(
            f"{self.where(self.cells.index[row], column)}: {cell!r} is {parse(cell, '.'):g} if the decimal mark is a "
            f"point and {parse(cell, ','):g} if it is a comma. Say which with decimal='.' or decimal=','."
        )


def _not_a_number(cell: str, mark: str) -> str:
    if cell.endswith("%"):
        return f"{cell[:40]!r} is a percentage. Write it as a fraction."
    if cell.startswith("="):
        return f"the formula {cell[:40]!r} has no stored result. Open the workbook in a spreadsheet and save it."
    if (
        not isinstance(cell, Exact)
        and parse(cell, mark) is None
        and parse(cell, "." if mark == "," else ",") is not None
    ):
        return f"{cell!r} is not a number with {mark!r} as the decimal mark. Use one mark throughout; see `decimal`."
    return f"{cell[:40]!r} is not a finite number. Correct it, or write NA if there is no value."


def read_table(
    source: Source,
    *,
    sheet: str | None = None,
    cell_range: str | None = None,
    header_row: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    trim: bool = True,
    label: str = "the table",
    known: Callable[[str], bool] | None = None,
    narrow: bool = False,
) -> Table:
    """Read a CSV or text file, a workbook, a DataFrame or a Series, leaving every cell as text.

    `trim=False` keeps the spaces around cells. `label` names a frame in messages. `known` says whether a cell is a
    column name that the caller expects, which helps to tell the header from titles and a row of units. With `narrow`,
    other columns may be dropped as they are read, to save memory.
    """
    if decimal not in (None, ".", ","):
        raise DataError(f"`decimal` must be '.' or ',', not {decimal!r}.")
    notes: list[str] = []
    unit_row: list[str] = []
    only = known if narrow else None
    if isinstance(source, pd.DataFrame | pd.Series):
        name, delimiter, frame = label, None, pd.DataFrame(source)
        wanted = [only is not None and only(str(column)) for column in frame.columns]
        (_, header), *body = _sources.frame_rows(frame.loc[:, wanted] if any(wanted) else frame, name)
    else:
        rows, name, delimiter = _file_rows(source, sheet, delimiter, encoding, only, notes)
        if cell_range is not None:
            rows, name = _workbooks.within(rows, cell_range), f"{name}, cells {cell_range}"
        header, unit_row, body, skipped = _header.locate(rows, name, delimiter, header_row, known)
        notes += skipped
    if not body:
        raise DataError(f"{name} has no rows of data.")
    header, padded = _header.squared(header, body, name, delimiter)
    grid = [row for _, row in body]
    for row in grid if trim else ():
        row[:] = [cell if isinstance(cell, Exact) else cell.strip() for cell in row]
    cells = pd.DataFrame(grid, index=[row for row, _ in body], columns=_header.column_names(header), dtype=object)
    units = dict(zip(cells.columns, unit_row, strict=False))
    cells = cells.loc[
        :, [bool(title.strip()) or any(row[at].strip() for row in grid) for at, title in enumerate(header)]
    ]
    marks = functools.cache(lambda: marks_shown(cells.to_numpy().ravel()))
    return Table(cells, name, (*notes, *padded), decimal, delimiter, marks, units)


def _file_rows(
    source: object,
    sheet: str | None,
    delimiter: str | None,
    encoding: str | None,
    only: Callable[[str], bool] | None,
    notes: list[str],
) -> tuple[list[_sources.Row], str, str | None]:
    """A file's rows, its name in messages, and its delimiter if it is text."""
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"A table must be a file's path, a DataFrame or a Series, not {type(source).__name__}.")
    if "\n" in str(source) or "\0" in str(source):
        raise DataError("A table must be given as a file's path, not as the file's text.")
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path.expanduser fails on Excel's ~$ names)
    raw = _sources.contents(path, limits.MAX_FILE_BYTES if only is None else limits.MAX_RECORD_BYTES)
    if raw.startswith(_workbooks.SIGNATURES):
        rows, sheet = _workbooks.workbook_rows(raw, path.name, sheet, notes)
        return rows, f"{path.name} (sheet {sheet!r})", None
    text = _sources.decode(raw, path.name, encoding, notes)
    del raw
    rows, delimiter = _sources.text_rows(text, path.name, delimiter, only)
    return rows, path.name, delimiter
