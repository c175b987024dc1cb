"""Which columns date the rows, and the year and the place within it that each cell gives."""

import calendar
import dataclasses
import math
import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fishstan.biomass.reading.choices import Choices, listed
from fishstan.errors import DataError
from fishstan.tables import limits
from fishstan.tables import names as _names
from fishstan.tables.numbers import is_missing, parse, tidy
from fishstan.tables.table import Table

_MONTHS = ["jan|ene", "feb|fev", "mar", "apr|abr|avr", "may|mai", "jun|juin", "jul|juil", "aug|ago|aou", "sep|set"]
_MONTHS += ["oct|out", "nov", "dec|dic|dez"]
_IN_A_YEAR = {"month": 12, "quarter": 4, "half": 2, "m": 12, "q": 4, "t": 4, "h": 2, "s": 2}
_DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ T].*)?|(\d\d?)[-/.](\d\d?)[-/.](\d{4})(?: .*)?", re.ASCII)
_SPELLED = re.compile(r"(?:([0-9]{1,2})[-/ .]+([^\W\d]+)|([^\W\d]+)[ .]+([0-9]{1,2}))[-/ .,]+([0-9]{4})")
_SEASON = re.compile(r"(\d{4})[-/\u2013](\d\d|\d{4})", re.ASCII)
_PART = re.compile(r"(\d{4})(?:[-/_ ]|(?=[A-Za-z]))(\w{1,10})|(\w{1,10})\.?[-/_ ](\d{4})")
_DATES = "dates were read as their calendar year"

type Moment = tuple[int, float, int, str]  # year, place in it, parts to the year (0 unknown, -1 a date), and a note


def _part(cell: str, unit: str) -> tuple[float, int] | None:
    """The middle of a month, quarter or half year, and how many of them make a year."""
    text = _names.plain(tidy(cell)).lower()
    text = text if (value := parse(text, ".")) is None else f"{value:g}"
    if month := next((at for at, name in enumerate(_MONTHS, 1) if re.match(name, text)), 0):
        return (month - 0.5) / 12, 12
    found = re.fullmatch(r"([mqths]?)[a-z]* ?([0-9]{1,2}(?:[.,][0-9]+)?)(?: ?[a-z]+)?", text)
    if not found or not (count := _IN_A_YEAR.get(unit) or _IN_A_YEAR.get(found[1]) or unit.isdigit() and int(unit)):
        return None
    number = float(found[2].replace(",", "."))
    return ((number - (0.5 if number.is_integer() else 1)) / count, count) if 1 <= number < count + 1 else None


def name_a_years_parts(names: list[str]) -> list[str]:
    """Those that name every month, quarter or half in turn, such as Q1 to Q4. Empty if there are none."""
    parts = {name: part for name in names if len(_names.words(name)) < 3 and (part := _part(name, ""))}
    count = len(parts)
    in_turn = list(parts.values()) == [((at + 0.5) / count, count) for at in range(count)]
    return list(parts) * (in_turn and (count > 2 or all(name.lower().startswith(("sem", "half")) for name in parts)))


def _date(year: int, month: int, day: int) -> Moment:
    if not (year and 1 <= month <= 12 and 1 <= day <= (days := calendar.monthrange(year, month)[1])):
        return year, 0.0, 0, _DATES + ", as their month is not clear"
    return year, (month - 1 + (day - 1) / days) / 12, -1, _DATES


def _moment(cell: str, order: tuple[int, int] | None, seasons: bool) -> Moment | None:
    if date := _DATE.fullmatch(cell):
        if date[1]:
            return _date(int(date[1]), int(date[2]), int(date[3]))
        return _date(int(date[6]), *((int(date[order[0]]), int(date[order[1]])) if order else (0, 0)))
    if (date := _SPELLED.fullmatch(cell)) and (month := _part(date[2] or date[3], "")) and month[1] == 12:
        return _date(int(date[5]), math.ceil(month[0] * 12), int(date[1] or date[4]))
    if seasons and _is_season(cell):
        return int(cell[:4]), 0.0, 0, "seasons were named after the year in which they start"
    if grouped := re.fullmatch(r"([12])[,. \u00a0\u202f']([0-9]{3})(?:[.,]0+)?", cell):
        return int(grouped[1] + grouped[2]), 0.0, 0, ""
    if (value := parse(cell, "," if "," in cell else ".")) is not None:
        year, at = divmod(round(value, 6), 1)
        note = "decimal years were put in the calendar year in which they fall; `timing` keeps them" if at else ""
        return (int(year), round(at, 6), 0, note) if limits.FIRST_YEAR <= year <= limits.LAST_YEAR else None
    found = _PART.fullmatch(cell)
    part = found and _part(label := found[2] or found[3], "month" if label.isdigit() else "")
    return (int(found[1] or found[4]), *part, _DATES) if found and part else None


def _is_season(cell: str) -> bool:
    return bool((season := _SEASON.fullmatch(cell)) and str(int(season[1]) + 1).endswith(season[2]))


def moments(cells: pd.Series) -> list[Moment | None]:
    """Each cell's time; None if it has none. The whole column shows what 2005-06 or 01/04/2005 means."""
    distinct = {cell: tidy(cell) for cell in set(cells.tolist())}
    dates = {(int(d[4]), int(d[5])) for cell in distinct.values() if (d := _DATE.fullmatch(cell)) and d[6]}
    day_first, month_first = (
        any(date[at] > 12 for date in dates) or {date[at] for date in dates} == {1} for at in (0, 1)
    )
    if day_first and month_first:
        day_first = not any(date[1] > 12 for date in dates)
    order = (5, 4) if day_first else (4, 5) if month_first else None
    pairs = [cell for cell in distinct.values() if _SEASON.fullmatch(cell)]
    seasons = 2 * sum(map(_is_season, pairs)) > len(pairs)
    found = {cell: _moment(text, order, seasons) for cell, text in distinct.items()}
    return [found[cell] for cell in cells.tolist()]


def years(cells: pd.Series) -> np.ndarray:
    """Each cell's year, -1 if it has none."""
    return np.array([moment[0] if moment else -1 for moment in moments(cells)], dtype=np.int64)


@dataclass(frozen=True)
class Clock:
    """The columns that date a series. `parts` gives, for each cell of the `part` column, what `_part` does."""

    year: str
    part: str | None = None
    parts: dict[str, tuple[float, int]] = field(default_factory=dict)

    def columns(self) -> list[str]:
        return [column for column in (self.year, self.part) if column is not None]


def _parts(cells: pd.Series, unit: str, repeats: bool) -> dict[str, tuple[float, int]]:
    """What each cell stands for, or nothing unless the numbers agree with the column's name."""
    given = {cell: parse(tidy(cell).replace(",", "."), ".") for cell in set(cells.tolist()) if not is_missing(cell)}
    numbers = {number for number in given.values() if number is not None}
    if unit in ("time", "season") and given and None not in given.values():
        if max(numbers) < 1 and min(numbers) >= 0 and max(numbers) > 0:
            return {cell: (number or 0.0, 0) for cell, number in given.items()}
        counted = repeats and len(numbers) in (2, 3, 4, 6) and numbers == set(range(1, len(numbers) + 1))
        months = max(numbers) > 4 and (repeats or len(numbers) < 4)
        unit = "" if unit == "time" else str(len(numbers)) if counted else "month" if months else ""
    found = {cell: part for cell in given if (part := _part(cell, unit))}
    return found if len(found) == len(given) else {}


def could_be_years(cells: pd.Series) -> bool:
    given = [cell for cell in set(cells.tolist()) if not is_missing(cell)]
    return bool(given) and 10 * sum(not re.search(r"(?<![\d.,])[12]\d{3}(?!\d)", cell) for cell in given) <= len(given)


def year_column(table: Table, columns: list[str], chosen: str | None) -> str | None:
    """The column that its name and its cells show to hold the years."""
    if chosen in columns:
        return chosen
    dated = [c for c in columns if _names.when(c) and could_be_years(table.cells[c])]
    for found in ([c for c in columns if _names.role(c) == "year"], [c for c in dated if _names.role(c) != "catch"]):
        found = [column for column in found if column in dated] or found
        rivals = [c for c in found if not re.search(r" \[\d+\]$", c) and not (_names.when(c) or ("", ()))[1]]
        if any((years(table.cells[column]) != years(table.cells[rivals[0]])).any() for column in rivals[1:]):
            raise DataError(f"{table.source} has several columns of years: {listed(rivals)}. Give `year_column`.")
        if found:
            return (rivals or found)[0]
    return next((column for column in columns if _names.role(column) == "time"), None)


class Times:
    """A table's columns of time: the `main` clock, and those that date only some series."""

    def __init__(self, table: Table, year: str, columns: list[str], choices: Choices, repeats: bool) -> None:
        self.table, self.main = table, Clock(year)
        self.others: dict[str, tuple[tuple[str, ...], dict[str, tuple[float, int]]]] = {}  # column: subject, parts
        own = years(table.cells[year])
        for column in [column for column in columns if column != year and column not in choices.series()]:
            cells, (unit, about) = table.cells[column], _names.when(column) or ("", ())
            if _names.role(column) == "se" or not unit and not could_be_years(cells):
                continue
            if unit and (parts := _parts(cells, unit, repeats)) and (not about or _is_steady(parts, repeats)):
                if about or self.main.part and len(parts) <= len(self.main.parts):
                    self.others[column] = about, parts
                else:
                    self.others |= {self.main.part: ((), self.main.parts)} if self.main.part else {}
                    self.main = dataclasses.replace(self.main, part=column, parts=parts)
            elif could_be_years(cells):
                found = moments(cells)
                lags = np.array([moment[0] - at for moment, at in zip(found, own, strict=True) if moment and at >= 0])
                finer = len(lags) and not lags.any() and any(moment and moment[1] for moment in found)
                if finer and not about and len(lags) == (own >= 0).sum() and choices.year_column != year:
                    self.others[self.main.year] = (), {}
                    self.main = dataclasses.replace(self.main, year=column)
                elif unit and _looks_dated(found) or len(lags) > 2 and not lags.any():
                    self.others[column] = about or (("i",) if finer else ()), {}
        if self.main.part and any(moment and moment[1] for moment in moments(table.cells[self.main.year])):
            self.others[self.main.part], self.main = ((), self.main.parts), Clock(self.main.year)

    def columns(self) -> list[str]:
        return [*self.main.columns(), *self.others]

    def clocks(self, series: dict[str, str]) -> dict[str, Clock]:
        """The clock of each series (given with its kind) that has one of its own."""
        order, own = list(self.table.cells.columns), dict[str, Clock]()
        indices = [column for column, kind in series.items() if kind == "index"]
        for column, (about, parts) in sorted(self.others.items(), key=lambda item: len(item[1][0])):
            kind, number = _names.role(" ".join(about)), [word for word in about if word.isdigit()]
            owners = _names.namesakes(about, list(series))
            if not about and not parts and re.search(r" \[\d+\]$", column):  # tables side by side
                owners = [name for name in series if order.index(name) > order.index(column)]
            elif about in (("i",), ("index",)) or not owners and kind in ("catch", "effort"):
                owners = [name for name in series if series[name] == kind]
            elif not owners and (kind == "index" or number == list(about) != []):
                numbered = [name for name in indices if [w for w in _names.words(name) if w.isdigit()] == number]
                owners = numbered if number and numbered else indices if len(indices) == 1 and not number else []
            for name in owners:
                clock = own.get(name, self.main)
                own[name] = Clock(clock.year, column, parts) if parts else Clock(column)
        loose = [c for c, (about, parts) in self.others.items() if about and not parts and Clock(c) not in own.values()]
        main = years(self.table.cells[self.main.year])
        loose = [c for c in loose if ((found := years(self.table.cells[c])) != main)[found >= 0].any()]
        if loose and (undated := [name for name in indices if name not in own]):
            raise DataError(
                f"{self.table.source}: does {listed(loose)} date {listed(undated)}? Name or number each column of "
                f"time after its series, or leave it out with ignore_columns={loose!r}."
            )
        return own


def _is_steady(parts: dict[str, tuple[float, int]], repeats: bool) -> bool:
    """A survey keeps to about one time of year, which `cpue_season` as a series of small numbers would not."""
    return repeats or all(re.fullmatch(r"\D*\d*([.,]0)?", cell) for cell in parts) or len(parts) < 3


def _looks_dated(found: list[Moment | None]) -> bool:
    """Whether values such as 1250 and 1890 are years, and not the tonnes of a `catch per year`."""
    given = np.array([moment[0] for moment in found if moment])
    return len(given) > 0 and given.min() > 1700 and np.median(np.abs(np.diff(given, prepend=given[0]))) <= 5
