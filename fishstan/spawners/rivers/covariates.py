"""The columns of a table that describe its rivers."""

import dataclasses
import re

import pandas as pd

from fishstan.spawners.rivers.data import LATITUDE
from fishstan.tables.names import key, words
from fishstan.tables.numbers import Exact, is_missing, is_number
from fishstan.tables.table import Table
from fishstan.tables.tidy import Tidy

_NUMBER = r"[0-9]+(?:[.,][0-9]+)?"
_DEGREES = re.compile(
    rf"(?P<before>[NSEW+-])? *(?P<degrees>{_NUMBER}) *"
    rf"(?:(?:°|º|deg) *(?:(?P<minutes>{_NUMBER}) *['′’] *(?:(?P<seconds>{_NUMBER}) *(?:\"|″|''))?)?)?"
    r" *(?P<after>[NSEW])?",
    re.IGNORECASE,
)


def read_covariates(tidy: Tidy) -> pd.DataFrame:
    """The other columns of numbers that have one value a river. The table's notes name every column that is left."""
    rivers = tidy.labels("river")
    found = {}
    for header in tidy.others:
        table = _in_degrees(tidy, header) if _is_latitude(header) or _is_longitude(header) else tidy.table
        cells = [cell for cell in table.text(header) if not is_missing(cell)]
        if not cells or 2 * sum(map(is_number, cells)) < len(cells):
            _note_unread(tidy, header, cells)
            continue
        by_river = table.numbers(header).groupby(rivers, sort=False)
        if (counts := by_river.nunique()).max() > 1:
            tidy.note(f"The column {header!r} is no covariate, since it varies within {counts.idxmax()}.")
            continue
        found[header] = by_river.first()
        if _is_latitude(header) and key(header) not in LATITUDE:
            tidy.note(
                f"The column {header!r} looks like a latitude, but only one called latitude is used by default. "
                f"Rename it, or fit with covariates=[{header!r}]."
            )
    return pd.DataFrame(found, index=rivers.unique().tolist())


def _is_latitude(header: str) -> bool:
    return any(re.fullmatch(r"(dec|dd)?lat(itude?|dd|deg|dec)?", word) for word in words(header))


def _is_longitude(header: str) -> bool:
    return any(re.fullmatch(r"(dec|dd)?long?(itude?|dd|deg|dec)?", word) for word in words(header))


def _note_unread(tidy: Tidy, header: str, cells: list[str]) -> None:
    """A column of words only describes the rivers, but one with digits may have been meant as a covariate."""
    if not cells:
        tidy.note(f"The column {header!r} is no covariate, since it is empty.", loud=_is_latitude(header))
        return
    loud = _is_latitude(header) or any(re.match(r"\W*[0-9]", cell) for cell in cells)
    example = next(cell for cell in cells if not is_number(cell))
    tidy.note(f"The column {header!r} is no covariate, since {example[:40]!r} is not a number.", loud=loud)


def _in_degrees(tidy: Tidy, header: str) -> Table:
    """The table, with such cells of this column as 44.5°, 44.5N and 44°30'N written as numbers."""
    cells = tidy.table.cells.copy()
    cells[header] = pd.Series([_as_decimal(cell) for cell in cells[header]], cells.index, dtype=object)
    if len(changed := cells.index[cells[header] != tidy.table.cells[header]]):
        before, after = tidy.table.cells[header][changed[0]], cells[header][changed[0]]
        tidy.note(f"The column {header!r} is read as degrees north or east: {before!r} is {after}.", loud=False)
    return dataclasses.replace(tidy.table, cells=cells)


def _as_decimal(cell: str) -> str:
    match = _DEGREES.fullmatch(cell.replace("\u2212", "-"))
    if is_number(cell) or match is None or (match["before"] and match["after"]):
        return cell
    degrees, minutes, seconds = (float((match[x] or "0").replace(",", ".")) for x in ("degrees", "minutes", "seconds"))
    sign = -1 if (match["before"] or match["after"] or "N").upper() in "SW-" else 1
    return Exact(f"{sign * (degrees + minutes / 60 + seconds / 3600):.10g}")
