"""Where a table starts and ends among the titles, comments and footnotes of a file, and what its columns are called."""

import itertools
import re
import statistics
import unicodedata
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from fishstan.errors import DataError
from fishstan.tables.numbers import is_missing, is_number, tidy
from fishstan.tables.sources import Doubt, Row, is_comment, split

_YEAR_NAME = re.compile(r"[\[XxYy]?_?((?:1[5-9]|2[01])[0-9]{2})(?:[.,]0+)?\]?")
_YEAR_CELL = re.compile(r"[0-9]{4}|[12][ ,.]?[0-9]{3}([.,][0-9]+)?|[12][.,][0-9]+[eE]\+?0?3")
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average)\b", re.IGNORECASE)


def _filled(row: list[str]) -> list[str]:
    return [cell.strip() for cell in row if cell.strip()]


def _extent(row: list[str]) -> int:
    """A row's length without its trailing empty cells."""
    return next((end for end in range(len(row), 0, -1) if row[end - 1].strip()), 0)


def _count_numbers(row: list[str]) -> int:
    return sum(map(is_number, row))


def _skipped(source: str, kind: str, rows: list[Row]) -> list[str]:
    if not rows:
        return []
    shown = "; ".join(f"row {number} ({' '.join(_filled(row))[:60]!r})" for number, row in rows[:3])
    return [f"{source}: skipped as {kind}: {shown}{f' and {len(rows) - 3} more' if len(rows) > 3 else ''}."]


def years_across(row: list[str]) -> dict[int, int]:
    """The year at each position, if this row names its columns by year: 2005, [2005], X2005 or Y2005."""
    found = {at: _YEAR_NAME.fullmatch(cell.strip()) for at, cell in enumerate(row)}
    years = {at: int(year[1]) for at, year in found.items() if year}
    steps = [later - earlier for earlier, later in itertools.pairwise(years.values())]
    in_order = len(steps) > 1 and min(steps) * max(steps) > 0 and abs(statistics.median_low(steps)) == 1
    return years if in_order and _count_numbers(row) <= len(years) + 1 else {}


def _header_position(rows: list[Row], known: Callable[[str], bool] | None) -> int | None:
    """The row with the most familiar names; failing that, the last wide row of text above the numbers."""
    top = [row for _, row in rows[:100]]
    if known is not None:
        across = next((at for at, row in enumerate(top) if years_across(row)), None)
        if across is not None and all(2 * len(_filled(row)) <= len(_filled(top[across])) for row in top[:across]):
            return across
        familiar = [(sum(map(known, row)), len(_filled(row))) if len(_filled(row)) > 1 else (0, 0) for row in top]
        for at, (row, below) in enumerate(itertools.zip_longest(top, top[1:], fillvalue=[""])):
            if familiar[at][0] and (_is_data(row) or _count_numbers(row) and row[0] == below[0]):
                familiar[at] = (0, 0)  # the rows of a long table have such words as catch in them
        best = familiar.index(max(familiar))
        if familiar[best][0] and 2 * _count_numbers(top[best]) <= len(top[best]) + 1:
            return best
    width = statistics.median_high(map(_extent, top))
    start = next((at for at, row in enumerate(top) if _count_numbers(row) and _extent(row) >= width), 1)
    above = [at for at in range(start) if not _count_numbers(top[at])]
    return max(above, key=lambda at: (len(_filled(top[at])), at), default=None)


def _is_data(row: list[str]) -> bool:
    return any(_YEAR_CELL.fullmatch(tidy(cell)) for cell in row)


def _commented_header(comments: list[Row], first: Row, delimiter: str | None) -> Row | None:
    """The header that NumPy and others write as the last comment above the data."""
    for number, row in [comment for comment in comments if comment[0] < first[0]][-1:]:
        cells = [row[0].strip().lstrip("# "), *row[1:]]
        if delimiter:
            cells = next(split(cells, delimiter, "The header"))[1]
        if len(_filled(cells)) > 1 and len(cells) >= _extent(first[1]) and not _count_numbers(cells):
            return number, cells
    return None


def _is_lone_total(body: list[Row], at: int) -> bool:
    """Under a column of names, "Total" is a total only if no other row shares it: else it names a stock."""
    label = _filled(body[at][1])[0]
    return bool(_TOTAL.fullmatch(label)) and sum(_filled(row)[0] == label for _, row in body) == 1


def _footnotes(body: list[Row]) -> int:
    """How many rows at the end are notes or totals."""
    count = 0
    for at in range(len(body) - 1, 0, -1):
        cells = _filled(body[at][1])
        if re.match(r"\W*[0-9]", cells[0]) or is_missing(cells[0]):
            break
        total = _TOTAL.match(cells[0]) and (is_number(_filled(body[0][1])[0]) or _is_lone_total(body, at))
        prose = not _count_numbers(cells) and (len(cells) == 1 or is_number(_filled(body[0][1])[0]))
        if not (total or prose or re.match(r"(sources?|notes?)\s*:", cells[0], re.IGNORECASE)):
            break
        count += 1
    return count if body and _count_numbers(body[0][1]) else 0


def _starts_with_units(body: list[Row]) -> bool:
    if len(body) < 2 or _count_numbers(body[0][1]) or not _count_numbers(body[1][1]):
        return False
    return not any(re.match(r"[12][0-9]{3}(?<!1000)", cell.strip()) for cell in body[0][1])


class Located(NamedTuple):
    """`units` is the row of units under the header, or empty. `notes` are on the rows that were skipped."""

    header: list[str]
    units: list[str]
    body: list[Row]
    notes: list[str]


def locate(
    rows: list[Row], source: str, delimiter: str | None, header_row: int | None, known: Callable[[str], bool] | None
) -> Located:
    comments = [row for row in rows if is_comment(row[1])]
    rows = [row for row in rows if not is_comment(row[1])]
    if not rows:
        raise DataError(f"{source} is empty.")
    if header_row is None:
        position = _header_position(rows, known)
    else:
        position = next((at for at, (number, _) in enumerate(rows) if number == header_row), None)
    header = _commented_header(comments, rows[0], delimiter) if position is None else rows[position]
    if header is None or header_row not in (None, header[0]):
        place = f" at row {header_row}" if header_row else ""
        raise DataError(
            f"{source}: no row of column names was found{place}. The table needs "
            "one, such as year,catch,cpue, with the years running down a column. `header_row` says where it is."
        )
    titles, body = ([row for row in rows if row[0] < header[0]], [row for row in rows if row[0] > header[0]])
    if header_row is None and sum(_count_numbers(row) > 1 for _, row in titles) > 1:
        raise DataError(
            f"{source} has numbers above the column names in row {header[0]}. Confirm the row with `header_row` or, "
            "if there are several tables, choose one with `cell_range`."
        )
    units = body[:1] if known is not None and not years_across(header[1]) and _starts_with_units(body) else []
    repeats = [row for row in body if row[1] == header[1]]
    body = [row for row in body[len(units) :] if row[1] != header[1]]
    end = len(body) - _footnotes(body)
    skipped = {
        "a title": titles,
        "a comment": [row for row in comments if row[0] > header[0]],
        "a row of units": units,
        "a repeat of the header": repeats,
        "a footnote or total": body[end:],
    }
    notes = [note for kind, found in skipped.items() for note in _skipped(source, kind, found)]
    return Located(header[1], units[0][1] if units else [], body[:end], notes)


def squared(header: list[str], body: list[Row], source: str, delimiter: str | None) -> tuple[list[str], list[str]]:
    """Give every row the header's length, in place. Returns the header, and notes."""
    if delimiter and all(len(row) == len(header) + 1 for _, row in body) and any(row[-1].strip() for _, row in body):
        header = ["", *header]  # R leaves its row names without a header
    width = len(header)
    short = []
    for number, row in body:
        if len(row) > width and row[width].lstrip().startswith("# "):
            del row[width:]
        if len(row) > width and delimiter and _extent(row) > width or len(row) < width and delimiter == " ":
            raise DataError(
                f"{source}, row {number} has {_extent(row)} cells under {width} column names. Look for a missing cell "
                f"(write NA) or a stray {delimiter!r} in a number or name, or give `delimiter` or `header_row`."
            )
        if delimiter and len(row) < _extent(header):
            short.append(str(number))
    width = width if delimiter else max(width, *(len(row) for _, row in body))
    for _, row in body:
        row[:] = row[:width] + [""] * (width - len(row))
    note = Doubt(f"{source}: the missing last cells of row {', '.join(short[:10])} were taken as empty.")
    return header + [""] * (width - len(header)), [note] if short else []


def column_names(header: list[str]) -> list[str]:
    """Unique names: `column 3` for a blank one, and `SE [2]` for the second `SE`."""
    names: list[str] = []
    seen: Counter[str] = Counter()
    for position, cell in enumerate(header, 1):
        base = name = " ".join(unicodedata.normalize("NFC", cell).split()) or f"column {position}"
        seen[base] += 1
        while name in names:
            name = f"{base} [{seen[base]}]"
            seen[base] += name in names
        names.append(name)
    return names
