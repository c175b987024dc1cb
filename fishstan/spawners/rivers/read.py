"""Read spawners and recruits by river."""

import inspect
import os
from pathlib import Path
from typing import Any

import pandas as pd

from fishstan.errors import DataError, unknown
from fishstan.spawners.rivers.data import Rivers
from fishstan.tables.numbers import is_missing, is_number
from fishstan.tables.table import Source
from fishstan.tables.tidy import Tidy, warn

TYPE = Rivers
_RIVER = {"river": ("population", "stream")}
_PAIRS = _RIVER | {"stock": ("spawners", "escapement", "s"), "recruits": ("recruitment", "r")}
_BROOD = {"year": ("brood year", "brood", "cohort", "obs")}


def read_rivers(
    source: Source,
    rivers: Source | None = None,
    *,
    name: str | None = None,
    simulated: bool = False,
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Rivers:
    """Read a file or a frame with a row a brood: its `river`, its `stock` of spawners, and its `recruits`.

    Both are in one unit that can be compared among rivers, such as eggs for each square metre. Any other column of
    numbers that is constant within each river is a covariate. A row with neither stock nor recruits only names a river.

    rivers: a second table, with a row for each `river` and its covariates.
    """
    reading = {"delimiter": delimiter, "decimal": decimal, "encoding": encoding}
    tidy = Tidy(source, "the table of pairs", _PAIRS, _BROOD, sheet=sheet, **reading)
    pairs, notes = _pairs(tidy), list[str]()
    whole = pairs.notna().all(axis="columns")
    if len(halves := pairs.index[pairs[["stock", "recruits"]].notna().sum(axis="columns") == 1]):
        notes.append(f"These rows lack a stock or recruits, and are left out: {', '.join(map(str, halves))}.")
    covariates, tables = _covariates(tidy, notes), [tidy.table]
    if rivers is not None:
        second = Tidy(rivers, "the table of rivers", _RIVER, {}, **reading)
        second.once_each({"river": second.labels("river")})
        tidy.positions("river", second.labels("river").tolist())
        given = _covariates(second, notes)
        for column in given.columns.intersection(covariates.columns):
            raise DataError(f"{tidy.source} and {second.source} both have the column {column!r}. Keep one.")
        covariates, tables = given.join(covariates), [*tables, second.table]
    warn([*(doubt for table in tables for doubt in table.doubts), *notes])
    name = str(name or (Path(source).stem if isinstance(source, str | os.PathLike) else "rivers"))
    return Rivers(pairs[whole], covariates, name, bool(simulated), (*(x for t in tables for x in t.notes), *notes))


def _pairs(tidy: Tidy) -> pd.DataFrame:
    pairs = pd.DataFrame({"river": tidy.labels("river")})
    spelling = pairs["river"].groupby(pairs["river"].str.casefold()).transform("first")
    tidy.refuse("river", pairs["river"] != spelling, "differs from an earlier river only in case. Spell them alike.")
    for column in ("stock", "recruits"):
        pairs[column] = tidy.table.numbers(tidy.columns[column])
        tidy.refuse(column, pairs[column] <= 0, "is not above 0, as a lognormal model needs. A blank leaves it out.")
    if "year" in tidy:
        dated = ~tidy.text("year").map(is_missing)
        tidy.once_each({"river": pairs["river"][dated], "year": tidy.text("year")[dated]})
    return pairs


def _covariates(tidy: Tidy, notes: list[str]) -> pd.DataFrame:
    """The other columns of numbers that have one value a river. A column of words only describes the rivers."""
    rivers, found = tidy.labels("river"), {}
    for header in tidy.others:
        cells = [cell for cell in tidy.table.text(header) if not is_missing(cell)]
        if cells and 2 * sum(map(is_number, cells)) >= len(cells):
            by_river = tidy.table.numbers(header).groupby(rivers, sort=False)
            if (counts := by_river.nunique()).max() == 1:
                found[header] = by_river.first()
            else:
                notes.append(f"The column {header!r} is no covariate, since it varies within {counts.idxmax()}.")
    return pd.DataFrame(found, index=rivers.unique().tolist())


def read(data: Any, **arguments: Any) -> Rivers:
    """A pair of tables is the pairs and then the rivers."""
    valid = list(inspect.signature(read_rivers).parameters)[1:]
    for key in arguments.keys() - set(valid):
        raise unknown("argument for reading rivers", key, valid)
    if isinstance(data, Rivers):
        return data
    return read_rivers(*(data if isinstance(data, tuple | list) and len(data) == 2 else [data]), **arguments)


def coords(rivers: Rivers) -> dict[str, Any]:
    numbers = rivers.pairs.groupby("river").cumcount() + 1
    return {"river": rivers.names, "pair": [f"{x} {n}" for x, n in zip(rivers.pairs["river"], numbers, strict=True)]}
