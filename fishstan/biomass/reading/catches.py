"""One stock's catch: summed over fleets and the parts of each year, with a note on every gap."""

import numpy as np
import pandas as pd

from fishstan.biomass import timing as _timing
from fishstan.biomass.reading.choices import listed
from fishstan.biomass.reading.columns import Columns
from fishstan.biomass.rules import spans
from fishstan.errors import DataError

_PARTS = np.array([2, 3, 4, 6, 12])


def _confirm_whole_years(columns: Columns, column: str) -> None:
    """A month beside one catch a year is a survey's, if there is a survey. Otherwise it may be the catch's."""
    clock = columns.clock(column)
    what = f"{column!r} has one value a year, which {clock.part or clock.year!r} puts in a part of it."
    if not columns.layout.index or column in columns.layout.clocks:
        cure = f"give {columns.layout.ignoring([clock.part])}" if clock.part else "write only the year"
        raise DataError(f"{columns.source}: {what} Add the other parts or, if it is the whole year's, {cure}.")
    columns.warn(what, " That was taken as the time of the index only.")


def _intervals(columns: Columns, found: pd.DataFrame, column: str) -> pd.DataFrame:
    """Values for equal parts of the year, each with the `time` at which it starts and its `duration`."""
    years, parts = found.index.to_numpy(), found["parts"].to_numpy()
    at = found["time"].to_numpy() - years
    if (parts <= 0).any():
        step = np.diff(at)[np.diff(years) == 0].min()
        count = _PARTS[np.argmin(np.abs(_PARTS * step - 1))]
        if abs(count * step - 1) > 0.13:
            raise DataError(
                f"{columns.source}: the times in {columns.clock(column).year!r} do not divide the year into halves, "
                f"quarters or months. Give the year and its part in two columns, with one {column!r} for each."
            )
        whole = (years < years[found.index.duplicated()][0]) & (at == 0)  # a series may start with whole years
        if (whole := whole & (whole.sum() > 1)).any():
            columns.warn(repr(column), f" has one value a year in {spans(years[whole])}, taken as the whole year's.")
        at = at + 0.07 * (parts == 0) / count  # February may be written .08
        parts = np.where(whole, 1, np.where(parts > 0, parts, count))
    found = found.assign(time=years + np.floor(at * parts + 1e-6).clip(0, parts - 1) / parts, duration=1 / parts)
    if columns.choices.absent_is_zero:
        count, split = int(parts.max()), np.unique(years[parts == parts.max()])
        closed = np.setdiff1d(np.arange(count), np.round(found["time"][parts == count] % 1 * count))
        zeros = {"time": np.add.outer(split, closed / count).ravel(), "duration": 1 / count, "value": 0.0}
        found = pd.concat([found, pd.DataFrame(zeros, index=np.repeat(split, len(closed)))])
    return found.sort_values("time")


def totals(columns: Columns, found: pd.DataFrame, column: str) -> tuple[pd.Series, pd.DataFrame | None]:
    """A catch or an effort by year, NaN for a part year; and its records, if those may say more."""
    found = found[found["value"].notna().to_numpy()]
    if "duration" in found:
        for row in found["row"][~(found["duration"] > 0)]:
            raise DataError(f"{columns.table.where(row, columns.layout.shape.extras['duration'])}: give a duration.")
    elif found.index.is_unique:
        if (found["parts"].to_numpy() > 1).any():
            _confirm_whole_years(columns, column)
        return found["value"], found.assign(time=found.index, duration=1.0) if "sd_factor" in found else None
    else:
        found = _intervals(columns, found, column)
    _timing.refuse_overlap(found, f"{column!r} in {columns.source}")
    yearly = _timing.by_year(found, "catch")
    if not found.index.is_unique:
        columns.warn(repr(column), " summed over the parts of each year. The stock's `timing` keeps the parts.")
    if len(partial := yearly.index[yearly.isna()]):
        if len(partial) == len(yearly):
            raise DataError(
                f"{columns.source}: {column!r} does not cover any one year. If there is no fishing in the months or "
                "quarters that are never given, say so with absent_is_zero=True."
            )
        end = ", which is not taken for the whole. Write 0 for a time with no fishing."
        columns.warn(f"{column!r} covers only part of {spans(partial)}", end)
    return yearly, found


class Catch:
    """`fleets` has the rows of each column, `yearly` their sum, and `records` its parts within the year."""

    def __init__(self, columns: Columns) -> None:
        self.columns, names = columns, columns.layout.catch
        self.fleets = fleets = {name: columns.read(name) for name in names}
        for name, found in fleets.items():
            columns.refuse_negative(found, name, "catch")
        if columns.choices.absent_is_zero:
            columns.notes.say(f"{columns.source}: a fleet or a season with no catch given caught nothing, as asked.")
            zeros = pd.concat(fleets.values()).dropna(subset="value").assign(value=0.0)
            fleets = {name: pd.concat([found.dropna(subset="value"), zeros]) for name, found in fleets.items()}
            fleets = {name: found.drop_duplicates("time").sort_values("time") for name, found in fleets.items()}
        sums, records = zip(*(totals(columns, found, name) for name, found in fleets.items()), strict=True)
        self.yearly, self.records = sums[0], records[0]
        if len(names) > 1:
            columns.notes.say(f"{columns.source}: the catch is the sum of {listed(names)}, as asked.")
            self.yearly = pd.concat(sums, axis="columns").sort_index().sum(axis="columns", skipna=False)
            if self.records is not None:
                parts = pd.concat(records).groupby(["time", "duration"])["value"].sum(min_count=len(names))
                self.records = parts.dropna().reset_index()
        if not self.yearly.count():
            cure = " If a fleet with no value caught nothing, give absent_is_zero=True." * (len(names) > 1)
            raise DataError(f"{columns.source} has no catches in {listed(names)} for the years asked for.{cure}")
        if self.records is not None:  # a part year at either end is no gap
            self.yearly = self.yearly.loc[self.yearly.first_valid_index() : self.yearly.last_valid_index()]

    def spanning(self, indices: list[pd.Series], covariates: pd.DataFrame) -> pd.Series:
        """The catch over every year that it or an index calls for."""
        first = min([self.yearly.index[0], *(index.index[0] for index in indices)])
        last = max([self.yearly.index[-1], *(index.index[-1] - 1 for index in indices)])
        catch, columns = self.yearly.reindex(pd.RangeIndex(first, last + 1)), self.columns
        if first < 1000:
            columns.warn(spans(catch.index), " are not calendar years; used as they are.")
        if catch.hasnans:
            self._note_gaps(catch.index[catch.isna()])
        found = next(iter(self.fleets.values()))
        blank = np.setdiff1d(found.index[found["value"].isna().to_numpy()], catch.index)
        if len(blank) and not columns.layout.shape.spread:
            note = f"{columns.source}: no catch is given for {spans(blank)}, so catches run over {spans(catch.index)}."
            columns.notes.say(note, loud=not np.isin(blank, covariates.index).all())
        return catch

    def _note_gaps(self, gaps: pd.Index) -> None:
        columns = self.columns
        name, found = min(self.fleets.items(), key=lambda fleet: fleet[1]["value"][fleet[1].index == gaps[0]].count())
        where, cure = columns.source, "write 0 if nothing was caught"
        if len(found) and not columns.layout.shape.spread:
            row = found["row"].iloc[min(found.index.searchsorted(gaps[0]), len(found) - 1)]
            where = columns.table.where(row, name) if gaps[0] in found.index else f"{where}, near row {row}"
        if len(self.fleets) > 1:
            cure = "give absent_is_zero=True if a fleet with no value caught nothing"
        columns.notes.warn(
            f"{where}: the catch is missing for {spans(gaps)}, which production and continuous estimate. Check for a "
            "mistyped "
            f"year, {cure}, or shorten the series with `first_year` or `last_year`."
        )
