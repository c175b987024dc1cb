"""Read a table of runs."""

import inspect
import os
import re
from pathlib import Path
from typing import Any

import pandas as pd

from fishstan.engine.settings import whole_number
from fishstan.errors import DataError, unknown
from fishstan.spawners.runs.data import MEASURED, OLDEST, Runs, checked, slips_in
from fishstan.tables import limits
from fishstan.tables.slips import SlipNote
from fishstan.tables.table import Source
from fishstan.tables.tidy import Tidy, warn

TYPE = Runs
_NAMES = {"year": ("yr", "return year", "run year"), "escapement": ("spawners", "esc"), "harvest": ("catch",)}
_CVS = {
    f"{what}_cv": [form for name in (what, *_NAMES[what]) for form in (f"{name} cv", f"cv {name}")] for what in MEASURED
}
_AGE = re.compile(r"age[\W_]*([0-9]+)(?:\s*[(\[].*)?", re.IGNORECASE)


def read_runs(
    source: Source,
    *,
    age: int | None = None,
    name: str | None = None,
    simulated: bool = False,
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Runs:
    """Read a file or a frame with a row for each `year` of return.

    - `escapement` and `harvest`: numbers of fish. A blank is unknown, and a harvest of 0 is a year with no fishing
    - `escapement_cv` and `harvest_cv`: the CV of each, as a fraction, or in percent if its heading has %
    - `age4`, `age5` and so on: how many fish of each total age were counted. All blank, or all 0, is no sample

    age: the age at which all fish return, for a table with no age columns.
    """
    reading = {"sheet": sheet, "delimiter": delimiter, "decimal": decimal, "encoding": encoding}
    tidy = Tidy(source, "the table of runs", _NAMES, _CVS, **reading)
    years = tidy.numbers("year")
    tidy.refuse("year", (years % 1 != 0) | (years > limits.LAST_YEAR), "is not a year.")
    tidy.once_each({"year": years})
    headers = {name: header for name, header in tidy.columns.items() if name != "year"} | _age_headers(tidy, age)
    table = pd.DataFrame({name: tidy.table.numbers(header) for name, header in headers.items()})
    tidy.require_one_unit(*MEASURED)
    tidy.require_counts(*(header for header in headers.values() if header in tidy.others))
    tidy.note_unread_brackets(*(tidy.columns[name] for name in ("year", *_CVS) if name in tidy))
    for column in _CVS:
        if column in tidy:
            table[column] /= _cv_scale(tidy, headers[column])
    absent = [*(_CVS.keys() - headers.keys()), *([] if age is None else [f"age{age}"])]
    table = table.assign(**dict.fromkeys(absent, float("nan"))).set_axis(years.astype(int).tolist())
    rows = dict(zip(table.index, years.index, strict=True))

    def where(year: int, column: str) -> str:
        return tidy.table.where(rows[year], headers.get(column, column))

    table, notes = checked(table, where)
    notes += [SlipNote(f"{where(slip.year, slip.column)}: {slip.sentence}") for slip in slips_in(table)]
    if unused := [header for header in tidy.others if header not in headers.values()]:
        notes.append(f"These columns were not used: {', '.join(unused)}.")
    warn([*tidy.doubts, *notes])
    name = str(name or (Path(source).stem if isinstance(source, str | os.PathLike) else "runs"))
    return Runs(table, name, bool(simulated), (*tidy.notes, *notes))


def _cv_scale(tidy: Tidy, header: str) -> int:
    """What a column of CVs is to be divided by."""
    unit = tidy.table.unit(header)
    if unit.transform == "percentages":
        tidy.note(f"{tidy.source}: {tidy.table.with_unit(header)} holds CVs in percent, which were divided by 100.")
        return 100
    if unit.multiple > 1 or unit.measure or unit.transform == "logs":
        raise DataError(f"{tidy.source}: {tidy.table.with_unit(header)} has a unit, and a CV has none. Give CVs.")
    return 1


def _age_headers(tidy: Tidy, age: int | None) -> dict[str, str]:
    """Any other column that speaks of age is refused: leaving out an age would move its fish to other broods."""
    found: dict[str, str] = {}
    for header in tidy.others:
        if (match := _AGE.fullmatch(header.strip())) and int(match[1]) > 0:
            if found.setdefault(name := f"age{int(match[1])}", header) != header:
                raise DataError(f"{tidy.source} has two columns for one age: {found[name]} and {header}. Add them.")
        elif re.search(r"(?<![a-z])ages?[\W_]*[0-9]|^[0-9]+(\.[0-9])?$", header.strip(), re.IGNORECASE):
            raise DataError(
                f"{tidy.source}, column {header!r}: give one column of counts for each total age, from spawning to "
                "return, headed age4, age5 and so on. An age of 1.3 is a total age of 5."
            )
    if age is not None:
        whole_number("age", age, 1, OLDEST)
    if bool(found) == (age is not None):
        raise DataError(
            f"{tidy.source} has columns of ages, so leave out age=."
            if found
            else f"{tidy.source} has no column of ages, such as age4 and age5. If all fish return at one age, add an "
            "empty column such as age2, or give age=2 to fishstan.read_runs."
        )
    return found


def read(data: Any, **arguments: Any) -> Runs:
    valid = list(inspect.signature(read_runs).parameters)[1:]
    for key in arguments.keys() - set(valid):
        raise unknown("argument for reading runs", key, valid)
    return data if isinstance(data, Runs) else read_runs(data, **arguments)


def coords(runs: Runs) -> dict[str, Any]:
    years = {f"{what}_year": runs.years[runs.measured(what)[0]] for what in MEASURED}
    years |= {"fished_year": runs.years[runs.fished], "sample_year": runs.years[runs.sampled]}
    broods = {"brood": runs.broods, "parent_year": runs.broods[runs.early :]}
    return {"year": runs.years, "age": runs.ages, "young_age": runs.ages[:-1]} | broods | years
