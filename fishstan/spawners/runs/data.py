"""The runs of one river, and the rules that their table must keep."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishstan.core.copies import hands_out_copies
from fishstan.errors import DataError, unknown
from fishstan.tables import limits
from fishstan.tables.slips import far_values, with_slips
from fishstan.tables.tidy import warn

MEASURED = ("escapement", "harvest")
COLUMNS = ("escapement", "escapement_cv", "harvest", "harvest_cv")
FEWEST_BROODS, OLDEST = 3, 30
_LARGEST_CV = 3.0

type Where = Callable[[int, str], str]
"""Names the cell of a year and a column."""


@hands_out_copies("table")
@dataclass(frozen=True, eq=False, repr=False)
class Runs:
    """Escapement, harvest and age counts by year of return. `read_runs` makes one from a file or a frame.

    `table` is indexed by year. It has `escapement`, `harvest`, a `_cv` for each, and a column such as `age4` for each
    age at return. NaN is unknown. `notes` says whatever was done that was not plain reading. Runs never change:
    `table` is a copy.
    """

    table: pd.DataFrame
    name: str = "runs"
    simulated: bool = False
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        table, notes = checked(self.table, lambda year, column: f"Year {year}, column {column!r}")
        object.__setattr__(self, "table", table)
        warn(notes)
        slips = [slip.sentence for slip in slips_in(table)]
        object.__setattr__(self, "notes", with_slips((*self.notes, *notes), slips))

    def __eq__(self, other: object) -> bool:
        return self.table.equals(other.table) if isinstance(other, Runs) else NotImplemented

    def __repr__(self) -> str:
        head = (
            f"{self.name}{' (simulated)' * self.simulated}: {len(self.years)} runs from {self.years[0]} to "
            f"{self.years[-1]}, of age {', '.join(map(str, self.ages))}"
        )
        return "\n".join([head, self.table.round(3).to_string(na_rep=""), *(f"Note: {note}" for note in self.notes)])

    @property
    def years(self) -> np.ndarray:
        return self.table.index.to_numpy(copy=True)

    @property
    def ages(self) -> np.ndarray:
        return _ages(self.table)

    @property
    def step(self) -> int:
        """The years from one run to the next: 2, if there are fish only in alternate years."""
        return int(self.years[1] - self.years[0])

    @property
    def broods(self) -> np.ndarray:
        """The years in which the fish of these runs, and of the next, were spawned."""
        return np.arange(self.years[0] - self.ages[-1], self.years[-1] + self.step - self.ages[0] + 1, self.step)

    @property
    def early(self) -> int:
        """How many broods were spawned before the first year."""
        return int(self.ages[-1] // self.step)

    @property
    def brood_of(self) -> np.ndarray:
        """For each run, the next included, and each age: the place among `broods` of the fish that return then."""
        return np.arange(len(self.years) + 1)[:, None] + (self.ages[-1] - self.ages) // self.step

    @property
    def fished(self) -> np.ndarray:
        """The places of the years whose harvest is not known to be zero."""
        return np.flatnonzero(self.table["harvest"] != 0)

    @property
    def counts(self) -> np.ndarray:
        """Fish aged, by year and age. A year with no sample has zeros."""
        return self.table.iloc[:, len(COLUMNS) :].to_numpy().astype(int)

    @property
    def sampled(self) -> np.ndarray:
        """The places of the years whose counts say something of the ages: none, if there is only one."""
        return np.flatnonzero((self.counts.sum(axis=1) > 0) & (len(self.ages) > 1))

    def measured(self, what: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(Places among the years, values, CVs) of the "escapement" or the "harvest", where there is a positive one."""
        if what not in MEASURED:
            raise unknown("measurement", what, MEASURED)
        rows = np.flatnonzero(self.table[what] > 0)
        return rows, self.table[what].to_numpy()[rows], self.table[f"{what}_cv"].to_numpy()[rows]

    @property
    def typical(self) -> float:
        """A run of the usual size: the median escapement and the median harvest together."""
        return float(self.table[list(MEASURED)].median().sum())

    def to_dict(self) -> dict[str, Any]:
        """Plain lists and strings, as a card holds them."""
        about = {"name": self.name, "simulated": self.simulated, "notes": [str(note) for note in self.notes]}
        return about | {"table": self.table.reset_index().to_dict("list")}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> "Runs":
        try:
            table, about = pd.DataFrame(plain["table"]), {k: plain[k] for k in ("name", "simulated") if k in plain}
        except (KeyError, TypeError, ValueError) as error:
            raise DataError(f"The runs' data need a `table` of columns of one length: {error}") from None
        return cls(table, notes=tuple(plain.get("notes", ())), **about)


class Slip(NamedTuple):
    year: int
    column: str
    sentence: str


def slips_in(table: pd.DataFrame) -> list[Slip]:
    """The escapements and harvests that are far from their neighbours."""
    found = []
    for what in MEASURED:
        for far in far_values(table[what]):
            year = int(table.index[far.place])
            found.append(Slip(year, what, far.sentence(f"The {what} in {year}")))
    return found


def _ages(table: pd.DataFrame) -> np.ndarray:
    return np.array([int(column[3:]) for column in table.columns[len(COLUMNS) :]])


def checked(given: pd.DataFrame, where: Where) -> tuple[pd.DataFrame, list[str]]:
    """(The table, with a row for every run from the first to the last; notes on what that took.)"""
    table, notes = _squared(given), list[str]()

    def refuse(column: str, bad: pd.Series, problem: str) -> None:
        if bad.any():
            value = table.loc[bad.idxmax(), column]
            raise DataError(f"{where(bad.idxmax(), column)}: {'a blank' if pd.isna(value) else f'{value:g}'} {problem}")

    for column in table:
        refuse(column, table[column] < 0, "is negative. If it marks a missing value, leave the cell blank.")
        refuse(column, np.isinf(table[column]), "is not a finite number.")
    aged = list(table.columns[len(COLUMNS) :])
    anything = (table[[*MEASURED, *aged * (len(aged) > 1)]] > 0).any(axis="columns")
    for what in MEASURED:
        cv, seen = table[f"{what}_cv"], table[what] > 0
        refuse(cv.name, seen & cv.isna(), f"leaves the {what} of that year with no CV. Give one: 0.05 is near exact.")
        refuse(cv.name, seen & (cv == 0), "would make a count exact, which the model cannot take. Give 0.01.")
        percent = (cv > _LARGEST_CV) | ((cv[seen] > 1).all() and seen.sum() > 2)
        refuse(cv.name, seen & percent, "is too large for a CV. Give a fraction: 0.2 for 20%.")
    if len(aged) > 1:
        total = table[aged].sum(axis="columns")
        for column in aged:
            refuse(column, table[column] % 1 > 0, "is not a count. Give fish aged: the share times the sample size.")
            refuse(column, table[column].isna() & (total > 0), "stands among counts. Write 0 if none was of this age.")
        if not total.any():
            raise DataError("No fish were aged, so runs cannot be traced to broods. Give counts, or keep only one age.")
        for column in table[aged].columns[table[aged].sum() == 0]:
            notes.append(f"No fish of age {column[3:]} was ever counted, so that age is left out.")
            del table[column]
    if not (table["escapement"] > 0).any() or table["harvest"].isna().all():
        lacking = "harvest. Write 0 where there was no fishing" if (table["escapement"] > 0).any() else "escapement"
        raise DataError(f"No year has a known {lacking}.")
    seen, ages = table.index[anything].to_numpy(), _ages(table)
    step = math.gcd(*np.diff(seen), *ages)
    years = pd.Index(np.arange(seen[0], seen[-1] + 1, step), name="year")
    has_run = (table.index - seen[0]) % step == 0
    none = table["escapement"].eq(0) & has_run
    refuse("escapement", none, "spawners could have no recruits. Leave it blank if unknown, or give a small number.")
    if (needed := ages[-1] // step + FEWEST_BROODS) > len(years):
        raise DataError(
            f"{where(years[-1], table.columns[-1])}: the runs end here, after only {len(years)}. Fish return at age "
            f"{ages[-1]}, so it takes {needed} runs to follow {FEWEST_BROODS} broods to their last return."
        )
    if empty := table.index[has_run].difference(years).tolist():
        notes.append(
            f"No fish are given for {', '.join(map(str, empty))}, so the runs are those of {years[0]} to {years[-1]}, "
            f"and the next run is that of {years[-1] + step}."
        )
    if step > 1 and not table.index.equals(years):
        notes.append(f"There are fish only once in {step} years, so the years between are taken to have no run.")
    if absent := years.difference(table.index).tolist():
        notes.append(f"There is no row for {', '.join(map(str, absent))}: nothing is taken as known of those runs.")
    return table.reindex(years).fillna(dict.fromkeys(table.columns[len(COLUMNS) :], 0.0)), notes


def _squared(given: Any) -> pd.DataFrame:
    """Numbers by year, in order, under the columns in their order."""
    if not isinstance(given, pd.DataFrame):
        raise DataError(f"Runs needs a DataFrame, not a {type(given).__name__}. For a file, use fishstan.read_runs.")
    table = given.set_index("year") if "year" in given else given
    aged = sorted((x for x in table if re.fullmatch(r"age[1-9]\d*", str(x))), key=lambda name: int(name[3:]))
    for column in (set(table) ^ {*COLUMNS, *aged}) or ["age"] * (not aged):
        raise DataError(f"The columns of runs are {', '.join(COLUMNS)}, and age2 or the like. Check {column!r}.")
    if int(aged[-1][3:]) > OLDEST:
        raise DataError(
            f"The column {aged[-1]!r} is for fish of over {OLDEST} years. Give total ages: an age of 1.3, or 52, is 5."
        )
    years = table.index
    if years.dtype.kind not in "iu" or not years.is_unique or len(years) and np.ptp(years) >= limits.MAX_YEARS:
        raise DataError(f"The years of runs must be whole numbers, each once, within {limits.MAX_YEARS:,} years.")
    try:
        return table[[*COLUMNS, *aged]].astype(float).sort_index()
    except (TypeError, ValueError) as error:
        raise DataError(f"The table of runs must hold numbers: {error}") from None
