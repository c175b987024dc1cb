"""Tidy tables, with a row a record and columns of known names, as the salmon readers take them."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from fishstan.errors import OUTSIDE, DataError, DataWarning, unknown
from fishstan.tables import units as _units
from fishstan.tables.names import key
from fishstan.tables.numbers import is_missing
from fishstan.tables.sources import Doubt
from fishstan.tables.table import Source, read_table


class Tidy:
    """A table whose columns are found by name, whatever their case, punctuation or unit.

    `required` and `optional` give each column's other accepted names. `others` are the columns left over.
    `notes` are the table's and its reader's, and `doubts` those of them that deserve a warning.
    """

    def __init__(
        self,
        source: Source,
        label: str,
        required: Mapping[str, Sequence[str]],
        optional: Mapping[str, Sequence[str]],
        **reading: Any,
    ) -> None:
        accepted = {name: [key(form) for form in (name, *forms)] for name, forms in {**required, **optional}.items()}
        known = {form for forms in accepted.values() for form in forms}
        if isinstance(source, pd.DataFrame) and not any(source.index.names):
            source = source.reset_index(drop=True)  # what filtering left of the row numbers is no column
        self.table = read_table(source, label=label, known=lambda cell: key(cell) in known, **reading)
        self.source, headers = self.table.source, list(self.table.cells.columns)
        self.notes = list(self.table.notes)
        self.columns: dict[str, str] = {}
        for name, forms in accepted.items():
            found = next(filter(None, ([header for header in headers if key(header) == form] for form in forms)), [])
            if len(found) > 1:
                raise DataError(f"{self.source} has more than one column for {name}: {', '.join(found)}. Keep one.")
            if found:
                self.columns[name] = found[0]
            elif name in required:
                raise DataError(f"{self.source} has no column {name!r}. Its columns are: {', '.join(headers)}.")
        self.others = [header for header in headers if header not in self.columns.values()]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def note(self, sentence: str, *, loud: bool = True) -> None:
        self.notes.append(Doubt(sentence) if loud else sentence)

    @property
    def doubts(self) -> list[str]:
        return [note for note in self.notes if isinstance(note, Doubt)]

    def require_one_unit(self, *names: str) -> None:
        """Raise unless these columns hold amounts in one unit, as far as their headings say."""
        table, headers = self.table, [self.columns[name] for name in names]
        for header in headers:
            if transform := table.unit(header).transform:
                raise DataError(
                    f"{self.source}: the heading {table.with_unit(header)} says that it holds {transform}. "
                    "Give the amounts themselves, and take that out of the heading."
                )
        for first, second in itertools.combinations(headers, 2):
            pair = f"{self.source}: {table.with_unit(first)} and {table.with_unit(second)}"
            one, other = table.unit(first), table.unit(second)
            if _units.clash(one, other):
                raise DataError(f"{pair} are in different units. Give them in one unit, and head them alike.")
            if one != other and (one.other or other.other or not (one.is_a_count and other.is_a_count)):
                self.note(f"{pair} were taken to be in one unit.")

    def require_counts(self, *headers: str) -> None:
        """Raise if a heading says that its column holds anything but single fish."""
        for header in headers:
            if not self.table.unit(header).is_a_count:
                raise DataError(
                    f"{self.source}: the heading {self.table.with_unit(header)} says that it is not a count of single "
                    "fish. Give such counts, and take the unit out of the heading."
                )
        self.note_unread_brackets(*headers)

    def note_unread_brackets(self, *headers: str) -> None:
        if unread := [self.table.with_unit(header) for header in headers if self.table.unit(header).other]:
            self.note(f"{self.source}: what is in brackets was not used, in {', '.join(unread)}.")

    def refuse(self, name: str, bad: pd.Series, problem: str) -> None:
        """Raise for the first row that `bad` marks."""
        if bad.any():
            row, column = bad.idxmax(), self.columns[name]
            cell = self.table.text(column)[row]
            raise DataError(f"{self.table.where(row, column)}: {repr(cell[:40]) if cell else 'a blank'} {problem}")

    def text(self, name: str) -> pd.Series:
        return self.table.text(self.columns[name]).map(str)

    def labels(self, name: str) -> pd.Series:
        """Names, with runs of spaces as one."""
        labels = self.text(name).map(lambda cell: " ".join(cell.split()))
        self.refuse(name, labels.map(is_missing), f"does not name the {name}.")
        return labels

    def numbers(self, name: str, least: float | None = 0.0) -> pd.Series:
        values = self.table.numbers(self.columns[name])
        self.refuse(name, values.isna(), "is not a number. Give the value; nothing is assumed in its place.")
        if least is not None:
            self.refuse(name, values < least, f"is below {least:g}.")
        return values

    def weeks(self, last: int) -> pd.Series:
        weeks = self.numbers("week", None)
        self.refuse("week", (weeks % 1 != 0) | (weeks < 1) | (weeks > last), f"is not a week from 1 to {last}.")
        return weeks.astype(int)

    def positions(self, name: str, valid: Sequence[Any], labels: pd.Series | None = None) -> pd.Series:
        """Each row's place in `valid`."""
        labels = self.labels(name) if labels is None else labels
        places = labels.map({str(label): place for place, label in enumerate(valid)})
        if places.isna().any():
            row = places.isna().idxmax()
            raise DataError(f"{self.table.where(row, self.columns[name])}: {unknown(name, labels[row], valid)}")
        return places.astype(int)

    def once_each(self, keys: Mapping[str, pd.Series], advice: str = "") -> None:
        """Raise if two rows have the same keys."""
        frame = pd.DataFrame(keys)
        if (again := frame.duplicated()).any():
            row = again.idxmax()
            first = (frame == frame.loc[row]).all(axis="columns").idxmax()
            cell = ", ".join(f"{name} {self.text(name)[row]}" for name in keys)
            raise DataError(f"{self.source}, rows {first} and {row}: {cell} is given twice. {advice}".strip())


def warn(notes: Sequence[str]) -> None:
    if notes:
        warnings.warn("\n".join(notes), DataWarning, stacklevel=2, skip_file_prefixes=OUTSIDE)
