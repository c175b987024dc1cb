"""One stock's rows of one table: any column as dated records, and as a value a year."""

import numpy as np
import pandas as pd

from fishstan.biomass import timing as _timing
from fishstan.biomass.reading import times as _times
from fishstan.biomass.reading.choices import Notes, listed
from fishstan.biomass.reading.layout import Layout
from fishstan.biomass.rules import spans
from fishstan.errors import DataError
from fishstan.tables import limits
from fishstan.tables.numbers import is_doubtful, is_missing, tidy
from fishstan.tables.table import Table

_UNUSUAL = ", with other than the usual number of values. If the seasons are separate surveys, name them apart."


class Columns:
    def __init__(self, layout: Layout, table: Table, notes: Notes) -> None:
        self.layout, self.table, self.notes = layout, table, notes
        self.choices, self.source = layout.choices, table.source
        self._times: dict[tuple[str, ...], np.ndarray] = {}
        if len(table.cells) > 20 * limits.MAX_YEARS:
            raise DataError(
                f"{table.source} has {len(table.cells):,} rows for one stock; the limit is {limits.MAX_YEARS:,} years."
            )
        for column in layout.labels:
            if len(found := [label for label in table.cells[column].unique() if not is_missing(label)]) > 1:
                raise DataError(
                    f"{table.source}: column {column!r} splits the rows into {listed(found)}. If these are stocks, "
                    f"give stock_column={column!r}; if mere remarks, `ignore_columns`. Or give each series a column."
                )

    def warn(self, item: str, end: str = "") -> None:
        self.notes.warn(f"{self.source}: ", item, end)

    def clock(self, column: str) -> _times.Clock:
        return self.layout.clocks.get(column, self.layout.shape.times.main)

    def _dated(self, clock: _times.Clock) -> np.ndarray:
        """For each row: its year (-1 if none), its place in the year, and the number of parts to the year."""
        if (key := tuple(clock.columns())) not in self._times:
            cells, found = self.table.cells[clock.year], []
            for row, cell, moment in zip(cells.index, cells.tolist(), _times.moments(cells), strict=True):
                if moment is None and not is_missing(cell):
                    raise DataError(
                        f"{self.table.where(row, clock.year)}: {cell[:40]!r} is not a year from {limits.FIRST_YEAR} to "
                        f"{limits.LAST_YEAR}. Correct it, name another column with `year_column`, or, if another "
                        "table starts there, choose one with `cell_range`."
                    )
                found.append(moment[:3] if moment else (-1, 0, 0))
                if moment and moment[3]:
                    self.notes.warn(f"{self.source}, column ", repr(clock.year), f": {moment[3]}.")
            times = self._times[key] = np.array(found, dtype=float).reshape(-1, 3)
            if clock.part is not None and len(times):
                times[:, 1:] = [clock.parts.get(cell, (0.0, 1)) for cell in self.table.cells[clock.part]]
            if (np.diff(times[times[:, 0] >= 0, 0]) < 0).any() and not self.layout.shape.spread:
                self.notes.say(f"{self.source}: the rows were put in order of year.")
        return self._times[key]

    def read(self, column: str, dated_as: str | None = None) -> pd.DataFrame:
        """`time`, `parts`, `value`, `row` and any extras, by year and in order of time, for the years asked for."""
        clock, first, last = self.clock(dated_as or column), self.choices.first_year, self.choices.last_year
        years, at, parts = self._dated(clock).T
        outside = (years >= 0) & ((years < (first or 0)) | (years > (limits.LAST_YEAR if last is None else last)))
        if outside.any():
            self.notes.say(f"{self.source}: {spans(years[outside])} left out, as asked.")
        table = self.table.rows(~outside) if outside.any() else self.table
        years, values = years[~outside].astype(np.int64), table.numbers(column).to_numpy()
        self._note_thousands(table.cells[column], values)
        if (undated := (years < 0) & ~np.isnan(values)).any():
            raise DataError(f"{table.where(table.cells.index[undated][0], clock.year)}: the year is missing.")
        found = {"time": years + at[~outside], "parts": parts[~outside], "value": values, "row": table.cells.index}
        found |= {use: table.numbers(name).to_numpy() for use, name in self.layout.shape.extras.items()}
        # Where a series has a time column of its own, or rows are parts of years, an empty cell is only padding.
        blank = np.isnan(values) & np.isin(years, years[~np.isnan(values)])
        keep = np.flatnonzero((years >= 0) & ~blank)
        keep = keep[np.argsort(found["time"][keep], kind="stable")]
        frame = pd.DataFrame({name: np.asarray(each)[keep] for name, each in found.items()}, index=years[keep])
        return frame if frame.index.is_unique else self._once_each(frame, column)

    def _once_each(self, frame: pd.DataFrame, column: str) -> pd.DataFrame:
        frame = frame[frame["value"].notna().to_numpy() | ~frame.index.duplicated()]
        if column in self.layout.covariates:
            frame = frame.drop_duplicates(["time", "value"])
        if (twice := frame["time"].duplicated(keep=False)).any():
            rows = frame[frame["time"] == frame["time"][twice].iloc[0]]
            raise DataError(
                f"{self.source}, column {column!r}: the {'time' if rows['time'].iloc[0] % 1 else 'year'} "
                f"{rows['time'].iloc[0]:.7g} appears more than once, in rows {listed(rows['row'].tolist())}. If the "
                "table holds several stocks, give `stock_column` and `stock`. If the rows are parts of a year, it "
                "needs a column called month, quarter or half, with nothing else in it."
            )
        return frame

    def _note_thousands(self, cells: pd.Series, values: np.ndarray) -> None:
        large = (values >= 1000) & (self.table.decimal is None)
        for cell, value in zip(cells.to_numpy()[large], values[large], strict=True):
            if is_doubtful(tidy(cell)):
                what = f"{self.source}, column {cells.name!r}: {cell!r} was read as {value:g}"
                self.notes.warn(f"{what}, and others like it. `decimal` confirms the decimal mark.")
                return

    def refuse_negative(self, found: pd.DataFrame, column: str, what: str) -> None:
        for at in np.flatnonzero(found["value"].to_numpy() < 0):
            where, value = self.table.where(int(found["row"].iloc[at]), column), found["value"].iloc[at]
            raise DataError(f"{where}: the {what} for {found.index[at]} is negative ({value:g}).")

    def possible(self, column: str, kind: str) -> pd.DataFrame:
        """A series' records, without those that can only stand for a missing value."""
        found = self.read(column)
        values = found["value"].to_numpy()
        if (bad := values <= 0 if kind == "index" else values < 0).any():
            item = f"{column!r} is {'zero or ' * (kind == 'index')}negative in {spans(found.index[bad])}"
            self.notes.warn(f"{self.source}: {kind} ", item, ", taken as missing.")
        return found[~bad & ~np.isnan(values)]

    def beside(self, records: pd.DataFrame, column: str, owner: str) -> pd.DataFrame:
        """A column of SEs or limits, with a row for each record of the series that it belongs to."""
        found = self.read(column, dated_as=None if self.layout.holds == ("se",) else owner)
        if len(spare := found.index[found["value"] > 0].difference(records.index)):
            note = f"column {column!r} was not used for {spans(spare)}, where {owner!r} has no value"
            self.notes.say(f"{self.source}: {note}.")
        if records.index.is_unique and found.index.is_unique:
            return found.reindex(records.index)
        return found.set_index("time").reindex(records["time"]).set_axis(records.index)

    def means(self, found: pd.DataFrame, column: str) -> pd.Series:
        """An index or a covariate by year: the mean of its values, unless the year has not the usual number."""
        if found.index.is_unique:
            return found["value"]
        yearly = _timing.by_year(found, "index")
        self.warn(repr(column), " has several values a year. Yearly models use their mean.")
        if yearly.hasnans:
            self.warn(f"{column!r} has no mean for {spans(yearly.index[yearly.isna()])}", _UNUSUAL)
        return yearly.dropna()
