"""How people spell numbers, and the absence of one."""

import re
from collections.abc import Iterable

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "nat", "null", "none", "nd", "n.d.", "missing", "\\n"}
    | {"-", "--", "\u2013", "\u2014", ".", "..", "...", "\u2026", "?"}
)
_SPACES = " \u00a0\u202f\u2009'\u2019"
_TO_ASCII = {0x2212: "-"} | {code: chr(code - 0xFEE0) for code in range(0xFF0B, 0xFF1A)}  # minus; full-width forms
_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
_PLAIN = {mark: re.compile(rf"[+-]?(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}([{other}{_SPACES}])[0-9]{{3}}(?:\1[0-9]{{3}})*(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}
_CERTAIN = re.compile(r"|NA|-?(?![1-9][0-9]{0,2}\.[0-9]{3}$)[0-9]{1,30}(?:\.[0-9]+)?")


class Exact(str):
    """A cell that a workbook or a frame held as a number, so that its decimal mark is not in doubt."""


def tidy(cell: str) -> str:
    """A cell without what may surround a number: spaces, a spreadsheet's text marker or a trailing comment."""
    if isinstance(cell, Exact):
        return cell
    cell = cell.partition(" #")[0].strip().lstrip("'")
    return cell if cell.isascii() else cell.translate(_TO_ASCII)


def all_plain(cells: Iterable[str]) -> bool:
    """Whether each cell is empty, NA or a number with a decimal point that no other mark could explain."""
    return all(map(_CERTAIN.fullmatch, cells))


def is_missing(cell: str) -> bool:
    return tidy(cell).lower() in MISSING


def parse(cell: str, mark: str) -> float | None:
    """The value of a tidy cell if `mark` is the decimal mark, or None if it is then no number."""
    if isinstance(cell, Exact):
        return float(cell)
    if _PLAIN[mark].fullmatch(cell):
        return float(cell.replace(",", "."))
    if grouped := _GROUPED[mark].fullmatch(cell):
        return float(cell.replace(grouped[1], "").replace(",", "."))
    return None


def is_number(cell: str) -> bool:
    cell = tidy(cell)
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def is_doubtful(cell: str) -> bool:
    """Whether a tidy cell is one number with a decimal point and another with a decimal comma, as 1,234 is."""
    if cell[-4:-3] not in (".", ","):
        return False
    point, comma = parse(cell, "."), parse(cell, ",")
    return point is not None and comma is not None and point != comma


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove: 0,25 and 1.234,5 prove a comma, and 1,234 proves nothing."""
    shown = set()
    for cell in cells:
        if "." in cell or "," in cell:
            possible = [mark for mark in ".," if parse(tidy(cell), mark) is not None]
            if len(possible) == 1:
                shown.add(possible[0])
    return shown
