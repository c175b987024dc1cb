"""From columns whose uses are known to one stock's numbers, joined on year."""

import re
from typing import Any

import numpy as np
import pandas as pd

from fishstan.biomass.reading.layout import Choices, Layout, Notes, listed
from fishstan.biomass.reading.uncertainty import Pairs, to_log_scale
from fishstan.biomass.rules import spans
from fishstan.errors import DataError
from fishstan.tables import limits
from fishstan.tables.numbers import is_doubtful, is_missing, parse, tidy
from fishstan.tables.table import Table

_DATE = re.compile(r"([0-9]{4})[-/.][0-9]{1,2}[-/.][0-9]{1,2}(?:[ T].*)?|[0-9]{1,2}[-/.][0-9]{1,2}[-/.]([0-9]{4})")
_SEASON = re.compile(r"([0-9]{4})[-/\u2013]([0-9]{2}|[0-9]{4})")


def _year(cell: str) -> tuple[int, str] | None:
    """The calendar year in a cell, and how it was written if not plainly."""
    if date := _DATE.fullmatch(cell):
        return int(date[1] or date[2]), "dates were read as their calendar year"
    if (season := _SEASON.fullmatch(cell)) and str(int(season[1]) + 1).endswith(season[2]):
        return int(season[1]), "seasons were named after the year in which they start"
    if grouped := re.fullmatch(r"([12])[,. \u00a0\u202f']([0-9]{3})(?:[.,]0+)?", cell):
        return int(grouped[1] + grouped[2]), ""
    value = parse(cell, "," if "," in cell else ".")
    if value is None or not limits.FIRST_YEAR <= value < limits.LAST_YEAR + 1:
        return None
    value = round(value, 6)
    return int(value), "" if value.is_integer() else "decimal years were read as the calendar year in which they fall"


class Columns:
    """One table's rows for one stock, giving any column by year."""

    def __init__(self, layout: Layout, table: Table, choices: Choices, notes: Notes) -> None:
        self.layout, self.table, self.choices, self.notes = layout, table, choices, notes
        self._years: dict[str, np.ndarray] = {}
        if len(table.cells) > 20 * limits.MAX_YEARS:
            raise DataError(
                f"{table.source} has {len(table.cells):,} rows for one stock; the limit is {limits.MAX_YEARS:,} years."
            )
        for column in layout.labels:
            if len(found := [label for label in table.cells[column].unique() if not is_missing(label)]) > 1:
                raise DataError(
                    f"{table.source}: column {column!r} splits the rows into {listed(found)}. Give each series a "
                    "column of its own. If these are stocks, give `stock_column`; if mere remarks, `ignore_columns`."
                )

    def years(self, column: str) -> np.ndarray:
        """The year of each row, -1 where there is none."""
        if column not in self._years:
            years = self._years[column] = np.full(len(self.table.cells), -1)
            for at, (row, cell) in enumerate(self.table.cells[column].items()):
                if not is_missing(cell):
                    if (found := _year(tidy(cell))) is None:
                        raise DataError(
                            f"{self.table.where(row, column)}: {cell[:40]!r} is not a year from {limits.FIRST_YEAR} "
                            f"to {limits.LAST_YEAR}. Correct it, or name another column with `year_column`."
                        )
                    years[at] = found[0]
                    if found[1]:
                        self.notes.say(f"{self.table.source}, column {column!r}: {found[1]}.", loud=True)
            if (np.diff(years[years >= 0]) < 0).any():
                self.notes.say(f"{self.table.source}: the rows were put in order of year.")
        return self._years[column]

    def by_year(self, column: str, dated_as: str | None = None) -> pd.DataFrame:
        """`value` and `row` for each year in the span asked for that has a row."""
        year_column = self.layout.own_year.get(dated_as or column, self.layout.year)
        years, first, last = self.years(year_column), self.choices.first_year, self.choices.last_year
        outside = (years >= 0) & ((years < (first or 0)) | (years > (limits.LAST_YEAR if last is None else last)))
        if outside.any():
            self.notes.say(f"{self.table.source}: {spans(years[outside])} left out, as asked.")
        numbers = (self.table.rows(~outside) if outside.any() else self.table).numbers(column)
        self._note_thousands(numbers)
        years, rows, values = years[~outside], numbers.index.to_numpy(), numbers.to_numpy()
        if (undated := (years < 0) & ~np.isnan(values)).any():
            raise DataError(f"{self.table.where(rows[undated][0], year_column)}: the year is missing.")
        # Where a series has a time column of its own, or rows are parts of years, an empty cell is only padding.
        keep = (years >= 0) & (~np.isnan(values) | ~np.isin(years, years[~np.isnan(values)]))
        frame = pd.DataFrame({"value": values[keep], "row": rows[keep]}, index=years[keep]).sort_index(kind="stable")
        twice = frame.index.duplicated(keep=False) & frame["value"].notna().to_numpy()
        if twice.any():
            year = frame.index[twice][0]
            raise DataError(
                f"{self.table.source}, column {column!r}: the year {year} appears more than once, in rows "
                f"{listed(frame.loc[[year], 'row'].tolist())}. There must be one value a year; none are added or "
                "averaged. If the table holds several stocks, give `stock_column` and `stock`."
            )
        return frame[~frame.index.duplicated()]

    def _note_thousands(self, numbers: pd.Series) -> None:
        large = numbers.to_numpy() >= 1000
        if self.table.decimal is None and large.any():
            cells = self.table.cells[numbers.name].loc[numbers.index[large]]
            for cell, value in zip(cells, numbers[large], strict=True):
                if is_doubtful(tidy(cell)):
                    what = f"{self.table.source}, column {numbers.name!r}: {cell!r} was read as {value:g}"
                    self.notes.say(f"{what}, and others like it. `decimal` confirms the decimal mark.", loud=True)
                    return

    def refuse_negative(self, found: pd.DataFrame, column: str, what: str) -> None:
        if (negative := found["value"] < 0).any():
            year = found.index[negative][0]
            where = self.table.where(found.at[year, "row"], column)
            raise DataError(f"{where}: the {what} for {year} is negative ({found.at[year, 'value']:g}).")


def _catch(columns: Columns, covariate_years: pd.Index) -> pd.Series:
    names, source, notes = columns.layout.catch, columns.table.source, columns.notes
    fleets = {name: columns.by_year(name) for name in names}
    for name, found in fleets.items():
        columns.refuse_negative(found, name, "catch")
    given = np.unique(np.concatenate([found.index[found["value"].notna()] for found in fleets.values()]))
    if not len(given):
        raise DataError(f"{source} has no catches in {listed(names)} for the years asked for.")
    years = pd.RangeIndex(given[0], given[-1] + 1)
    for name, found in fleets.items():
        if len(gaps := years.difference(found.index[found["value"].notna()])):
            row = found["row"].get(gaps[0])
            near = found["row"].iloc[min(found.index.searchsorted(gaps[0]), len(found) - 1)]
            where = columns.table.where(row, name) if row is not None else f"{source}, near row {near}"
            raise DataError(
                f"{where}: the catch is missing for {spans(gaps)}. Every year needs one: write 0 if nothing was "
                "caught, check for a mistyped year, or shorten the series with `first_year` or `last_year`."
            )
    if len(blank := fleets[names[0]].index.difference(years)):
        loud = not blank.isin(covariate_years).all()
        notes.say(f"{source}: no catch is given for {spans(blank)}, so catches run over {spans(years)}.", loud=loud)
    if len(names) > 1:
        notes.say(f"{source}: the catch is the sum of {listed(names)}, as asked.")
    return pd.Series(np.sum([found["value"].reindex(years) for found in fleets.values()], axis=0), index=years)


def _index(columns: Columns, name: str, catch_years: pd.Index) -> pd.Series:
    found, notes = columns.by_year(name), columns.notes
    what, values = f"{columns.table.source}: index {name!r}", found["value"]
    if (values <= 0).any():
        notes.say(f"{what} is zero or negative in {spans(values.index[values <= 0])}, taken as missing.", loud=True)
    values = values[values > 0]
    first, last = catch_years[0], catch_years[-1] + 1
    if len(outside := values.index[(values.index < first) | (values.index > last)]):
        raise DataError(
            f"{columns.table.where(found.at[outside[0], 'row'], name)}: the index has values for {spans(outside)}, but "
            f"their catch is missing: catches cover {spans(catch_years)}. Add it, or leave those years out with "
            + (f"first_year={first}." if outside[0] < first else f"last_year={last}.")
        )
    if len(values) < 2:
        fate = "has one observation, which shows no trend" if len(values) else "has no observations and was left out"
        notes.say(f"{what} {fate}.", loud=True)
    return values


def _se(tables: dict[str, Columns], role: str, column: str, owner: str, values: pd.Series) -> pd.Series:
    columns = tables[role]
    found, notes, source = columns.by_year(column, dated_as=owner), columns.notes, columns.table.source
    spare = found.index[found["value"] > 0].difference(values.index)
    found = found[found.index.isin(values.index)]
    columns.refuse_negative(found, column, "standard error")
    given = found["value"].reindex(values.index).rename(column)
    se = to_log_scale(given, values, source, role == "se", columns.choices.se_scale, notes)
    if len(spare):
        notes.say(f"{source}: column {column!r} was not used for {spans(spare)}, where {owner!r} has no value.")
    if se.isna().any():
        notes.say(f"{source}: {owner!r} has no standard error for {spans(se.index[se.isna()])}.", loud=True)
    return se


def _covariates(tables: dict[str, Columns]) -> pd.DataFrame:
    found: dict[str, pd.Series] = {}
    for columns in tables.values():
        for name in columns.layout.covariates:
            values = columns.by_year(name)["value"].dropna()
            if len(clash := (values - found.get(name, values)).dropna().loc[lambda gap: gap != 0]):
                raise DataError(f"Two tables give the covariate {name!r}, and differ in {spans(clash.index)}.")
            found[name] = values.combine_first(found.get(name, values))
    return pd.DataFrame({name: found[name] for name in tables["catch"].choices.covariate_columns})


def stock_fields(tables: dict[str, Columns], pairs: Pairs) -> dict[str, Any]:
    """The arguments of `Stock` that come from the tables."""
    catches, indices, notes = tables["catch"], tables["index"], tables["catch"].notes
    covariates = _covariates(tables)
    catch = _catch(catches, covariates.index)
    if catch.index[0] < 1000:
        notes.say(f"{catches.table.source}: {spans(catch.index)} are not calendar years; used as they are.", loud=True)
    index = {name: values for name in indices.layout.index if len(values := _index(indices, name, catch.index))}
    se, catch_se = {}, None
    uses = [("year", catches, [catches.layout.year]), ("catch", catches, catches.layout.catch)]
    uses += [("year of index", indices, list(dict.fromkeys(indices.layout.own_year.values())))]
    uses += [("index", indices, list(index))]
    uses += [("covariate", columns, columns.layout.covariates) for columns in dict.fromkeys(tables.values())]
    for (kind, owner), (role, column) in pairs.items():
        if kind == "catch" and len(catches.layout.catch) > 1:
            notes.say(f"Column {column!r} was not used: the fleets' SEs do not give the SE of their sum.", loud=True)
        elif kind == "catch":
            catch_se = _se(tables, role, column, owner, catch).reindex(catch.index)
            uses.append(("SE of log catch", tables[role], [column]))
        elif owner in index:
            se[owner] = _se(tables, role, column, owner, index[owner])
            uses.append((f"SE of log {owner}", tables[role], [column]))
    if se and (bare := [name for name in index if name not in se]):
        notes.say(f"No standard errors were found for {listed(bare)}, though other indices have them.", loud=True)
    read_from = [(use, f"{', '.join(map(repr, names))} in {of.table.source}") for use, of, names in uses if names]
    frames = {"index": pd.DataFrame(index).sort_index(), "se": pd.DataFrame(se).sort_index()}
    return frames | {"catch": catch, "catch_se": catch_se, "covariates": covariates, "read_from": tuple(read_from)}
