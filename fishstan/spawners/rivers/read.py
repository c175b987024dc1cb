"""Read spawners and recruits by river."""

import inspect
import os
from pathlib import Path
from typing import Any

import pandas as pd

from fishstan.errors import DataError, unknown
from fishstan.spawners.rivers.covariates import read_covariates
from fishstan.spawners.rivers.data import Rivers, slips_in
from fishstan.tables.numbers import is_missing
from fishstan.tables.slips import SlipNote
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
    tidy.require_one_unit("stock", "recruits")
    pairs = _whole_pairs(tidy, _pairs(tidy))
    covariates, tables = read_covariates(tidy), [tidy]
    if rivers is not None:
        second = Tidy(rivers, "the table of rivers", _RIVER, {}, **reading)
        second.once_each({"river": second.labels("river")})
        tidy.positions("river", second.labels("river").tolist())
        given = read_covariates(second)
        if len(twice := given.columns.intersection(covariates.columns)):
            raise DataError(f"{tidy.source} and {second.source} both have the column {twice[0]!r}. Keep one.")
        covariates = given.join(covariates)
        tables.append(second)
    slips = [
        SlipNote(f"{tidy.table.where(slip.row, tidy.columns[slip.column])}: {slip.sentence}")
        for slip in slips_in(pairs)
    ]
    warn([*slips, *(doubt for table in tables for doubt in table.doubts)])
    name = str(name or (Path(source).stem if isinstance(source, str | os.PathLike) else "rivers"))
    notes = [note for table in tables for note in table.notes]
    return Rivers(pairs, covariates, name, bool(simulated), (*notes, *slips))


def _whole_pairs(tidy: Tidy, pairs: pd.DataFrame) -> pd.DataFrame:
    """The rows that have both numbers. One with neither needs no note if it only names a river that has no pairs."""
    given = pairs[["stock", "recruits"]].count(axis="columns")
    whole = pairs[given == 2]
    lacking = (given == 1) | ((given == 0) & pairs["river"].isin(whole["river"]))
    if lacking.any():
        rows = ", ".join(map(str, pairs.index[lacking]))
        tidy.note(f"These rows lack a stock or recruits, and are left out: {rows}.")
    return whole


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
