"""Text files and frames, each turned into numbered rows of text."""

import codecs
import csv
import datetime
import itertools
import numbers
import re
import statistics
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fishstan.errors import DataError, unknown
from fishstan.tables import limits
from fishstan.tables.numbers import Exact, is_number

type Row = tuple[int, list[str]]

DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|", "space": " "}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_COMMENT = re.compile(r'\s*"?#(?!N/?A\b|[A-Z/0]+[!?])')  # not a spreadsheet's #N/A or #REF!
_LINE = re.compile(r"([^\r\n]*)(?:\r\n?|\n|\Z)")
_WORD = re.compile(r'"((?:[^"]|"")*)"|(#(?!N/A).*)|(\S+)')


class Doubt(str):
    """A note on something that may have been misread, which deserves a warning."""


def contents(path: Path, limit: int) -> bytes:
    """A file's bytes, if there is such a file and it is not too large."""
    try:
        if path.is_dir():
            raise DataError(f"{path} is a folder. Name a file in it.")
        too_large = path.stat().st_size > limit
        with path.open("rb") as file:
            raw = b"" if too_large else file.read(limit + 1)  # a pipe has no size to ask for
    except FileNotFoundError:
        raise DataError(f"There is no file {path}.") from None
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None
    if too_large or len(raw) > limit:
        raise DataError(f"{path.name} is larger than the limit of {limit // 10**6} MB.")
    return raw


def bounded(rows: Iterable[Row], source: str) -> list[Row]:
    """The rows that hold something, refused as soon as they pass a limit."""
    kept, cells = [], 0
    for number, row in rows:
        cells += len(row)
        if number > limits.MAX_ROWS and any(row):
            raise DataError(f"{source} has more rows than the limit of {limits.MAX_ROWS:,}.")
        if cells > limits.MAX_CELLS:
            raise DataError(f"{source} has more cells than the limit of {limits.MAX_CELLS:,}.")
        if any(row[limits.MAX_COLUMNS :]):
            raise DataError(f"{source}, row {number} has more columns than the limit of {limits.MAX_COLUMNS:,}.")
        if "".join(row).strip():
            kept.append((number, row[: limits.MAX_COLUMNS]))
    return kept


def _evident_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    start = raw[:400]
    for encoding, high, low in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def decode(raw: bytes, source: str, encoding: str | None, notes: list[str]) -> str:
    """The text of a file. A byte-order mark outranks `encoding`."""
    encoding = _evident_encoding(raw) or encoding
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise DataError(f"Unknown encoding {encoding!r}. Common ones are utf-8, cp1252 and utf-16.") from None
    except UnicodeError:
        if encoding:
            raise DataError(f"{source} is not valid {encoding} text. Check `encoding`, or save it again.") from None
        text = raw.decode("cp1252", errors="replace")
        garbled = re.search(r"[^\x00-\x7f]{3}|[\xc2\xc3][^\x00-\x7f]|\ufffd", text)
        note = f"{source} is not UTF-8 and was read as Windows-1252. If names look wrong, give `encoding`."
        notes.append(Doubt(note) if garbled else note)
    text = text.rstrip("\x1a\x00").replace("\ufeff", "").replace("\u200b", "")
    if binary := re.search(r"[\x00-\x08]", text):
        row = text.count("\n", 0, binary.start()) + 1
        raise DataError(f"{source} is not plain text: row {row} holds {binary[0]!r}. Save the table as CSV or .xlsx.")
    return text


def is_comment(row: list[str]) -> bool:
    return bool(_COMMENT.match(row[0]))


def _words(line: str) -> list[str]:
    return [word[3] or word[1].replace('""', '"') for word in _WORD.finditer(line) if word[2] is None]


def split(lines: Iterable[str], delimiter: str, source: str) -> Iterator[Row]:
    """Each record with the line that it starts on. A comment is a record of one cell."""
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if _COMMENT.match(line):
            yield number, [line.strip()]
        elif delimiter == " ":
            yield number, _words(line)
        elif '"' not in line:
            yield number, line.rstrip("\n").split(delimiter)
        else:
            record = itertools.chain([line], (later for _, later in numbered))
            yield number, _quoted(record, delimiter, f"{source}, row {number}")


def _quoted(lines: Iterator[str], delimiter: str, where: str) -> list[str]:
    """One record, which may run over several lines. Spaces outside its quotes are not part of a cell."""
    padding = re.compile(rf'(?:^|(?<=[{delimiter}])) *("(?:[^"]|"")*") *(?=[{delimiter}]|$)')
    unpadded = (padding.sub(r"\1", line) if '" ' in line or ' "' in line else line for line in lines)
    try:
        return next(csv.reader(unpadded, delimiter=delimiter, strict=True))
    except csv.Error:
        raise DataError(f"{where}: a quotation mark is not closed, or has text straight after it.") from None


def _fitness(lines: list[str], delimiter: str) -> tuple[float, bool]:
    """The share of a typical row's digits that fall in cells that are numbers, and whether most rows split at all."""
    rows: list[list[str]] = []
    try:
        rows.extend(row for _, row in split(lines, delimiter, "") if any(row))
    except DataError:
        rows.append([""])  # the sample may end inside a quoted cell
    shares = []
    for row in rows:
        digits = [sum(map(str.isdigit, cell)) for cell in row]
        if sum(digits):
            in_numbers = sum(count for count, cell in zip(digits, row, strict=True) if is_number(cell))
            shares.append(in_numbers / sum(digits) if len(row) > 1 else 0.0)
    return statistics.median_high(shares or [0.0]), 2 * sum(len(row) > 1 for row in rows) > len(rows)


def _splits_evenly(lines: list[str], delimiter: str) -> bool:
    """Whether every line, the header too, has the same number of cells, and more than one."""
    try:
        widths = {len(row) for _, row in split(lines, delimiter, "")}
    except DataError:
        return False
    return len(widths) == 1 and widths != {1}


def _lines(text: str, start: int, end: int) -> Iterator[str]:
    """The lines that begin before `end`, without another copy of the text."""
    found = itertools.takewhile(lambda line: line.start() < end, _LINE.finditer(text, start))
    return (line[1] + "\n" for line in found)


def _narrowed(rows: Iterator[Row], only: Callable[[str], bool], source: str) -> Iterator[Row]:
    """The columns that `only` names, and the first and last, which show notes and short rows. Like cells are shared."""
    header: list[str] = []
    for number, row in rows:
        if not header and sum(map(only, row)) > 2:
            header, keep = row, [at for at, name in enumerate(row) if only(name) or at in (0, len(row) - 1)]
            below = list(itertools.islice(rows, 1))
            if below and len(below[0][1]) == len(row) + 1 and below[0][1][-1].strip():
                header, keep = ["", *row], [0, *(at + 1 for at in keep)]  # R leaves its row names without a header
            yield number, [header[at] for at in keep]
            break
        yield number, row
    for number, row in itertools.chain(below, rows) if header else ():
        if any(row[len(header) :]):
            raise DataError(f"{source}, row {number} has {len(row)} cells under {len(header)} column names.")
        yield number, [sys.intern(row[at]) for at in keep if at < len(row)]


def text_rows(
    text: str, source: str, delimiter: str | None, only: Callable[[str], bool] | None
) -> tuple[list[Row], str]:
    """The rows of a text file, and its delimiter."""
    start, end = 0, len(text.rstrip(" \t\r\n,;"))  # a spreadsheet may export a million empty rows
    if max(text.count("\n", 0, end), text.count("\r", 0, end)) >= limits.MAX_ROWS:
        raise DataError(f"{source} has more rows than the limit of {limits.MAX_ROWS:,}.")
    if declared := re.match(r'"?sep=([\t;,|])"?[\t;,]*(?=[\r\n])', text):
        delimiter, start = delimiter or declared[1], declared.end()
    if delimiter is None:
        lines = (line[:5000] for line in _lines(text, start, end) if line.strip() and not _COMMENT.match(line))
        sample = list(itertools.islice(lines, 60))
        even = [candidate for candidate in DELIMITERS.values() if _splits_evenly(sample, candidate)]
        # Spaces within cells, as in a location code, can free more numbers than the true delimiter does.
        candidates = [candidate for candidate in DELIMITERS.values() if candidate != " " or " " in even or not even]
        delimiter = max(candidates, key=lambda candidate: _fitness(sample, candidate))
    delimiter = DELIMITERS.get(delimiter, delimiter)
    if delimiter not in DELIMITERS.values():
        raise unknown("delimiter", delimiter, DELIMITERS)
    rows = split(_lines(text, start, end), delimiter, source)
    return bounded(rows if only is None else _narrowed(rows, only, source), source), delimiter


def as_cell(value: Any) -> str:
    """A value from a workbook or a frame as text, with nothing rounded."""
    if isinstance(value, str):
        return str(value)
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, numbers.Real):
        text = str(value) if isinstance(value, numbers.Integral) else repr(float(value)).removesuffix(".0")
        return "" if text == "nan" else Exact(text)
    return value.strftime("%Y-%m-%d") if isinstance(value, datetime.date) else str(value)


def frame_rows(frame: pd.DataFrame, source: str) -> list[Row]:
    """A frame's headers as row 0, then its rows from 1. Its index is a column if it is named or could be years."""
    if len(frame) > limits.MAX_ROWS or frame.size > limits.MAX_CELLS or frame.shape[1] > limits.MAX_COLUMNS:
        raise DataError(
            f"{source} passes the limits of {limits.MAX_ROWS:,} rows, {limits.MAX_COLUMNS:,} columns "
            f"and {limits.MAX_CELLS:,} cells."
        )
    header = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    columns = [frame.iloc[:, position].tolist() for position in range(len(header))]
    for level, name in reversed(list(enumerate(frame.index.names))):
        labels = frame.index.get_level_values(level)
        if str(name) not in header and (name is not None or not labels.equals(pd.RangeIndex(len(frame)))):
            header.insert(0, "" if name is None else str(name))
            columns.insert(0, labels.tolist())
    body = ([as_cell(value) for value in row] for row in zip(*columns, strict=True))
    return [(0, header), *bounded(enumerate(body, 1), source)]
