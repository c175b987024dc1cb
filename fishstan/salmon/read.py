"""Read tagged cohorts from four tidy tables."""

import numbers
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishstan.errors import DataError
from fishstan.salmon.cohorts import LAST_WEEK, Cohorts, check_coast
from fishstan.tables import limits
from fishstan.tables.table import Source
from fishstan.tables.tidy import Tidy, warn

__all__ = ["Cohorts", "read_cohorts"]

MAX_WEEKS, MAX_AREAS = 366, 100  # the movement table takes 25 kB x areas^2
_COHORT, _FLEET = {"cohort": ("year",)}, {"fleet": ("country",)}
_CELL = {"week": (), "area": ()}
_COLUMNS: dict[str, tuple[Mapping[str, Sequence[str]], Mapping[str, Sequence[str]]]] = {
    "releases": (_COHORT | {"releases": ("released", "release")}, {}),
    "recoveries": (_COHORT | _CELL | {"recoveries": ("recovered", "recovery")}, _FLEET),
    "effort": (_COHORT | _CELL | {"effort": ()}, _FLEET),
    "areas": ({"area": (), "south": (), "north": ()}, _FLEET | {"mouth": ()}),
}


def read_cohorts(
    source: str | os.PathLike[str] | None = None,
    *,
    releases: Source | None = None,
    recoveries: Source | None = None,
    effort: Source | None = None,
    areas: Source | None = None,
    mouth: float | None = None,
    weeks: int | None = None,
    name: str | None = None,
    simulated: bool = False,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Cohorts:
    """Read four tables, each a file or a frame. Any not given comes from `source`: a folder with releases.csv,
    recoveries.csv, effort.csv and areas.csv, or a workbook with sheets of those names.

    - releases: `cohort`, `releases`; further columns of numbers are covariates
    - recoveries: `cohort`, `week`, `area`, `recoveries`; a cell with no row had none
    - effort: `cohort`, `week`, `area`, `effort`, and `fleet` if fleets share an area; a cell with no row was closed
    - areas: `area`, `south`, `north`, the `fleet` (or `country`) that fishes it, and `mouth` in the river's row

    Weeks count from 1. The last, which is `weeks` or else the latest in the tables, holds the escapement.
    `mouth`, the river's place on the scale of the boundaries, may be given here instead.
    """
    if weeks is not None and (not isinstance(weeks, numbers.Integral) or not 2 <= weeks <= MAX_WEEKS):
        raise DataError(f"`weeks` must be a whole number from 2 to {MAX_WEEKS}, not {weeks!r}.")
    given = {"releases": releases, "recoveries": recoveries, "effort": effort, "areas": areas}
    reading = {"delimiter": delimiter, "decimal": decimal, "encoding": encoding}
    tables = {role: _table(role, source, table, reading) for role, table in given.items()}
    tables["areas"].require_one_unit("south", "north", *(["mouth"] if "mouth" in tables["areas"] else []))
    for role in ("releases", "recoveries"):
        tables[role].require_counts(tables[role].columns[role])
    if transform := tables["effort"].table.unit(tables["effort"].columns["effort"]).transform:
        raise DataError(f"{tables['effort'].source} says that its effort is in {transform}. Give the effort itself.")
    notes = [str(note) for table in tables.values() for note in table.notes]
    coast, mouth = _coast(tables["areas"], mouth)
    released, covariates = _releases(tables["releases"], notes)
    for role in ("recoveries", "effort", "areas"):
        if tables[role].others:
            notes.append(f"{tables[role].source}: these columns were not used: {', '.join(tables[role].others)}.")
    last = weeks or max(int(tables[role].weeks(MAX_WEEKS).max()) for role in ("recoveries", "effort"))
    fishing = _effort(tables["effort"], released.index, coast, last, notes)
    counts = _recoveries(tables["recoveries"], released.index, coast, last)
    name = str(name or (Path(source).stem if source else "") or "cohorts")
    cohorts = Cohorts(released, counts, fishing, coast, mouth, covariates, name, bool(simulated), tuple(notes))
    if not cohorts.summary()["escapement"].any():
        raise DataError(
            f"No cohort has a recovery in {cohorts.home} in week {last}, the last. {LAST_WEEK} "
            "Add the returns to the river as recoveries in that area, in a week after the fishing has ended."
        )
    warn(notes)
    return cohorts


def _table(role: str, source: Any, table: Source | None, reading: Mapping[str, Any]) -> Tidy:
    sheet = None
    if table is None:
        if not isinstance(source, str | os.PathLike):
            raise DataError(f"The cohorts need a table of {role}: give {role}=, or a folder or workbook with all four.")
        path = Path(source).expanduser()
        if path.is_file() and path.suffix.lower() not in (".xlsx", ".xlsm"):
            raise DataError(
                f"{path.name} is one table, and cohorts need four. Give a folder or a workbook that has them, "
                "or read_cohorts(releases=, recoveries=, effort=, areas=)."
            )
        table, sheet = (path / f"{role}.csv", None) if path.is_dir() else (path, role)
    return Tidy(table, f"the {role} table", *_COLUMNS[role], sheet=sheet, **reading)


def _coast(table: Tidy, mouth: Any) -> tuple[pd.DataFrame, float]:
    names = table.labels("area")
    table.once_each({"area": names})
    if len(names) > MAX_AREAS:
        raise DataError(f"{table.source} has {len(names)} areas, and the limit is {MAX_AREAS}. Merge some.")
    coast = pd.DataFrame({"area": names, "south": table.numbers("south", None), "north": table.numbers("north", None)})
    if "fleet" in table:
        coast["fleet"] = table.labels("fleet")
    if mouth is None:
        marked = table.table.numbers(table.columns["mouth"]).dropna().unique() if "mouth" in table else []
        if len(marked) != 1:
            raise DataError(
                f"Say where the river mouth is: give mouth=, or one value in a `mouth` column of {table.source}."
            )
        mouth = marked[0]
    if isinstance(mouth, bool) or not isinstance(mouth, numbers.Real):
        raise DataError(f"`mouth` must be a number on the scale of the areas' boundaries, not {mouth!r}.")
    coast = coast.sort_values("south").set_index("area")
    check_coast(coast, float(mouth))
    return coast, float(mouth)


def _cohort_labels(table: Tidy) -> pd.Series:
    """A spreadsheet's 1986.0 is 1986."""
    return table.labels("cohort").map(lambda label: re.sub(r"^([0-9]+)[.,]0{1,2}$", r"\1", label))


def _releases(table: Tidy, notes: list[str]) -> tuple[pd.Series, pd.DataFrame]:
    labels = _cohort_labels(table)
    table.once_each({"cohort": labels}, "Add a cohort's tag groups together.")
    if labels.str.fullmatch(r"0|[1-9][0-9]{0,8}").all():
        labels = labels.astype(int)
    columns = {}
    for column in table.others:
        try:
            columns[column] = table.table.numbers(column)
        except DataError as error:
            notes.append(f"The column {column!r} is not kept as a covariate. {error}")
    covariates = pd.DataFrame(columns, index=labels.index).set_axis(labels.tolist()).sort_index()
    return table.numbers("releases", 1).set_axis(labels.tolist()).sort_index(), covariates


def _cells(table: Tidy, cohorts: pd.Index, coast: pd.DataFrame, last: int) -> dict[str, pd.Series]:
    return {
        "cohort": table.positions("cohort", list(cohorts), _cohort_labels(table)),
        "week": table.weeks(last) - 1,
        "area": table.positions("area", list(coast.index)),
    }


def _recoveries(table: Tidy, cohorts: pd.Index, coast: pd.DataFrame, last: int) -> xr.DataArray:
    cells = _cells(table, cohorts, coast, last)
    table.once_each(cells | ({"fleet": table.labels("fleet")} if "fleet" in table else {}), "Add them together.")
    _all_present(table, cells["cohort"], cohorts, "If it had no recoveries, give it a row with 0.")
    counts = np.zeros((len(cohorts), last, len(coast)))
    np.add.at(counts, tuple(cells.values()), table.numbers("recoveries").to_numpy())
    return xr.DataArray(counts, dims=("cohort", "week", "area"))


def _effort(table: Tidy, cohorts: pd.Index, coast: pd.DataFrame, last: int, notes: list[str]) -> xr.DataArray:
    cells = _cells(table, cohorts, coast, last)
    _all_present(table, cells["cohort"], cohorts, "If nobody fished, give it a row with 0.")
    if cells["week"].min() > 0:
        raise DataError(
            f"{table.source} starts in week {cells['week'].min() + 1}, but weeks count from 1, the start of the "
            "season, and movement depends on their numbers. Renumber them; or, if nobody fished in week 1, add a row "
            "with 0."
        )
    if "fleet" in table:
        fleet = table.labels("fleet")
    else:
        fleet = cells["area"].map(dict(enumerate(coast.get("fleet", ["all"] * len(coast)))))
    table.once_each(cells | ({"fleet": fleet} if "fleet" in table else {}), "Add them, or tell them apart by `fleet`.")
    fleets = pd.DataFrame({"area": cells["area"], "fleet": fleet}).sort_values(["area", "fleet"])["fleet"].unique()
    shape = len(cohorts), len(fleets), last, len(coast)
    if np.prod(shape) > limits.MAX_CELLS:
        raise DataError(f"{shape[0]} cohorts and {shape[1]} fleets make over {limits.MAX_CELLS:,} cells of effort.")
    effort = np.zeros(shape)
    effort[cells["cohort"], pd.Index(fleets).get_indexer(fleet), cells["week"], cells["area"]] = table.numbers("effort")
    if effort[:, :, -1].any():
        notes.append(f"Week {last} is the last, when every fish left is counted, so its effort has no effect.")
    return xr.DataArray(effort, {"fleet": list(fleets)}, ("cohort", "fleet", "week", "area"))


def _all_present(table: Tidy, positions: pd.Series, cohorts: pd.Index, advice: str) -> None:
    absent = cohorts.delete(positions.unique())
    if len(absent):
        raise DataError(f"{table.source} has no row for cohort {absent[0]}. {advice}")


def read_plan(plan: Source, label: str, cohorts: Cohorts) -> np.ndarray:
    """Effort [fleet, week, area] from a tidy table, or from a frame with a row a week and a column an area."""
    areas = list(cohorts.areas.index)
    if isinstance(plan, pd.DataFrame) and "effort" not in [str(column).strip().lower() for column in plan.columns]:
        wide = plan if "week" in plan.columns else plan.rename_axis("week").reset_index()
        plan = wide.melt("week", var_name="area", value_name="effort")
    table = Tidy(plan, label, _CELL | {"effort": ()}, _FLEET)
    cells = {"week": table.weeks(cohorts.weeks) - 1, "area": table.positions("area", areas)}
    amounts = table.numbers("effort")
    if "fleet" in table:
        fleet = table.positions("fleet", cohorts.fleets)
    else:
        fished = (cohorts.effort.sum(["cohort", "week"]) > 0).to_numpy() | (len(cohorts.fleets) == 1)
        unclear = pd.Series(fished.sum(axis=0)[cells["area"]] != 1, amounts.index) & (amounts > 0)
        table.refuse("area", unclear, "has not been fished by exactly one fleet. Give the plan a `fleet` column.")
        fleet = pd.Series(fished.argmax(axis=0)[cells["area"]], amounts.index)
    table.once_each(cells | ({"fleet": fleet} if "fleet" in table else {}))
    effort = np.zeros(cohorts.effort.shape[1:])
    effort[fleet, cells["week"], cells["area"]] = amounts
    return effort
