"""Workbooks (.xlsx, .xls and .ods) as numbered rows of text, and ranges of cells."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

from fishstan.errors import DataError, unknown
from fishstan.tables import limits
from fishstan.tables.numbers import is_number
from fishstan.tables.sources import Row, as_cell, bounded

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
RANGE = re.compile(r"\$?([A-Z]{1,3})\$?([0-9]{1,7})?:\$?([A-Z]{1,3})\$?([0-9]{1,7})?", re.IGNORECASE)


def within(rows: list[Row], cell_range: str) -> list[Row]:
    """The cells of a range such as B3:F20. B3:F runs to the last row."""
    if not (found := RANGE.fullmatch(cell_range.strip())):
        raise DataError(f"`cell_range` must be two corners, such as 'B3:F20', not {cell_range!r:.40}.")
    left, right = (sum((ord(c) - 64) * 26**at for at, c in enumerate(found[side].upper()[::-1])) for side in (1, 3))
    top, bottom = int(found[2] or 1), float(found[4] or "inf")
    cut = ((number, row[left - 1 : right]) for number, row in rows if top <= number <= bottom)
    if not (kept := bounded(cut, cell_range)):
        raise DataError(f"The cells {cell_range} are empty. Name the top left corner first.")
    return kept


def _sheet_rows(values: Any, formulas: Any, source: str) -> Iterator[Row]:
    """A formula with no stored result is kept as its text, so that it cannot pass for an empty cell."""
    values.reset_dimensions()
    formulas.reset_dimensions()
    for number, (row, written) in enumerate(zip(values.iter_rows(), formulas.values, strict=True), 1):
        if number > 2**20:  # the most that a spreadsheet has
            raise DataError(f"{source} has more rows than the limit of {limits.MAX_ROWS:,}.")
        pairs = zip(row, written, strict=True)
        yield (
            number,
            [as_cell(raw if cell.value is None and cell.data_type == "n" else cell.value) for cell, raw in pairs],
        )


def _wanted(names: list[str], sheet: str | None, source: str) -> list[str]:
    if sheet is not None and sheet not in names:
        raise unknown(f"sheet of {source}", sheet, names)
    return names if sheet is None else [sheet]


def _sheets(raw: bytes, source: str, sheet: str | None) -> Iterator[tuple[str, Iterable[Row]]]:
    """openpyxl reads .xlsx, as it can tell a formula with no result from an empty cell; calamine reads the rest."""
    entries = zipfile.ZipFile(io.BytesIO(raw)).infolist() if raw.startswith(b"PK") else []
    if sum(entry.file_size for entry in entries) > limits.MAX_FILE_BYTES:
        raise DataError(f"{source} unpacks to more than the limit of {limits.MAX_FILE_BYTES // 10**6} MB.")
    if entries and not any(entry.filename in ("content.xml", "xl/workbook.bin") for entry in entries):
        import openpyxl  # a quarter of a second that CSV users need not wait

        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=only) for only in (True, False)
        )
        for name in _wanted([page.title for page in values.worksheets], sheet, source):
            yield name, _sheet_rows(values[name], formulas[name], source)
    else:
        from python_calamine import CalamineWorkbook

        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        for name in _wanted(book.sheet_names, sheet, source):
            page = book.get_sheet_by_name(name)
            if math.prod(page.end or (0,)) > limits.MAX_CELLS:
                raise DataError(f"{source} has more cells than the limit of {limits.MAX_CELLS:,}.")
            yield name, enumerate((list(map(as_cell, row)) for row in page.to_python(skip_empty_area=False)), 1)


def workbook_rows(raw: bytes, source: str, sheet: str | None, notes: list[str]) -> tuple[list[Row], str]:
    """The rows and the name of the sheet asked for, or else of the only sheet with a table of numbers."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
            sheets = {name: bounded(rows, source) for name, rows in _sheets(raw, source, sheet)}
    except (DataError, KeyboardInterrupt, SystemExit, ImportError):
        raise
    except BaseException as error:  # each layer fails in its own way, and a panic in calamine is no Exception
        raise DataError(f"{source} is damaged, has a password, or is no workbook. Save it as .xlsx or CSV.") from error
    filled = [name for name, rows in sheets.items() if rows]
    tables = [name for name in filled if sum(any(map(is_number, row)) for _, row in sheets[name][:200]) > 1] or filled
    if not tables:
        raise DataError(f"{source} is empty.")
    if len(tables) > 1:
        raise DataError(
            f"{source} has several sheets: {', '.join(map(repr, tables))}. Choose one with `sheet`, "
            "or say which holds the catch and which the index with `sheets`."
        )
    if others := [name for name in filled if name != tables[0]]:
        notes.append(f"{source}: sheets with no table of numbers were not read: {', '.join(map(repr, others))}.")
    return sheets[tables[0]], tables[0]
