"""Which column of which table holds what."""

import functools
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fishstan.biomass.reading import evidence as _evidence
from fishstan.biomass.reading import times as _times
from fishstan.biomass.reading.choices import Choices, Notes, listed
from fishstan.biomass.reading.shapes import Shape, kind_of
from fishstan.errors import DataError
from fishstan.tables import names as _names
from fishstan.tables.table import Table


@dataclass(eq=False)
class Layout:
    """One table's columns by their use. `free` has the role of each column of numbers that has no use yet."""

    shape: Shape
    choices: Choices
    notes: Notes
    free: dict[str, str] = field(default_factory=dict)
    catch: list[str] = field(default_factory=list)
    index: list[str] = field(default_factory=list)
    effort: dict[str, str | None] = field(default_factory=dict)  # with the column of its own catch, if it has one
    se: list[str] = field(default_factory=list)
    limits: dict[str, tuple[str, str]] = field(default_factory=dict)
    clocks: dict[str, _times.Clock] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)  # why the numbers rule a column out
    questions: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        shape, choices, cells = self.shape, self.choices, self.shape.table.cells
        self.table: Table = shape.table
        self.source, self.holds = self.table.source, shape.holds
        self.stock, self.year = shape.stock, shape.times.main.year
        self.covariates = [column for column in choices.covariate_columns if column in cells.columns]
        taken = (*choices.ignore_columns, *self.covariates, self.stock, *shape.times.columns(), *shape.extras.values())
        self.roles = {c: shape.roles.get(c) or _names.role(c) for c in cells.columns if c not in taken}
        self.kinds = {c: kind_of(cells[c]) for c in self.roles}
        self.labels = [c for c, role in self.roles.items() if role == "stock" or self._is_label(c)]
        self.free = {column: role for column, role in self.roles.items() if self.kinds[column] == "numbers"}
        self.free |= {column: "se" for column in choices.se_columns.values() if column in self.roles}
        for column, role in list(self.free.items()):
            unnamed = role == "unknown" and column not in choices.named() and _names.is_blank(column)
            if unnamed and 2 * len(rows := cells.index[cells[column] != ""].tolist()) < len(cells):
                self.rule_out(column, f"it has no name, and only stray cells, in row {listed(rows)}")

    def _is_label(self, column: str) -> bool:
        return self.kinds[column] == "text" and _names.splits_rows(column)

    @functools.cached_property
    def figures(self) -> pd.DataFrame:
        """The numbers of every column that has some, by stock and year, with a row for each time."""
        cells, numeric = self.table.cells, [column for column, kind in self.kinds.items() if kind == "numbers"]
        keys = [cells[self.stock].tolist() if self.stock else [""] * len(cells), _times.years(cells[self.year])]
        frame = pd.DataFrame({c: _evidence.figures(self.table, c) for c in numeric}, pd.MultiIndex.from_arrays(keys))
        if self.shape.spread:
            within = [cells[column].to_numpy() for column in self.shape.times.main.columns()]
            frame = frame.groupby([*map(np.asarray, keys), *within]).first().droplevel(list(range(2, 2 + len(within))))
        return frame.sort_index(kind="stable")

    def numbers(self, column: str) -> np.ndarray:
        return self.figures[column].to_numpy() if column in self.figures else np.full(len(self.figures), np.nan)

    def beside(self, other: "Layout", columns: list[str]) -> dict[str, np.ndarray]:
        """Columns of another table, against the rows of this one."""
        frame = other.figures[[column for column in columns if column in other.figures]]
        if other is not self:
            rows, levels = self.figures.index, [0, 1] if self.stock and other.stock else [1]
            frame = frame.groupby(level=levels).sum(min_count=1).reindex(rows if len(levels) > 1 else rows.droplevel(0))
        return {str(name): values.to_numpy() for name, values in frame.items()}

    def having(self, *roles: str) -> list[str]:
        return [column for column, role in self.free.items() if role in roles and column not in self.choices.series()]

    def take(self, columns: list[str]) -> list[str]:
        for column in columns:
            self.table.text(column)
            self.free.pop(column, None)
        return columns

    def rule_out(self, column: str, reason: str) -> None:
        self.reasons[self.take([column])[0]] = reason

    def ask(self, question: str) -> None:
        self.questions.append(question)

    def ignoring(self, columns: list[str]) -> str:
        """The argument that leaves these columns out."""
        return f"ignore_columns={[*self.choices.ignore_columns, *columns]!r}"

    def finish(self) -> None:
        """Find the columns of SEs and the series' clocks, and say why each other column has no use."""
        if self.holds == ("index",) and not (self.index or self.effort):
            why = "".join(f" {column!r} is none: {reason}." for column, reason in self.reasons.items())
            raise DataError(
                f"{self.source} has no usable abundance index among {listed(list(self.table.cells.columns))}.{why} "
                "If another column is one, name it in `index_columns`."
            )
        wanted: tuple[str, ...] = ("se",)
        if self.holds == ("se",) and not (self.having("se") and {"index", "catch"} & set(self.free.values())):
            wanted = ("se", "index", "unknown", "catch")
        self.se = self.take([column for column, role in self.free.items() if role in wanted])
        series = {c: kind for kind in ("catch", "effort", "index", "se") for c in getattr(self, kind)}
        used = [self.year, *self.catch, *self.index, *self.effort]
        if twice := [column for column in dict.fromkeys(used) if used.count(column) > 1]:
            raise DataError(f"{self.source}: {listed(twice)} is asked for twice.")
        apart = self.holds == ("se",)
        self.clocks = self.shape.times.clocks({c: kind for c, kind in series.items() if kind != "se" or apart})
        used += [*self.se, *filter(None, self.effort.values())]
        used += [column for owner, pair in self.limits.items() for column in pair if owner in self.index]
        for column in self.roles:
            if column not in used:
                self._note_unused(column)
        clocks = {column for clock in self.clocks.values() for column in clock.columns()}
        for column in [column for column in self.shape.times.others if column not in clocks]:
            self.notes.say(f"{self.source}: column ", repr(column), " was not used: other columns give the time.")
        if ignored := [column for column in self.choices.ignore_columns if column in self.table.cells.columns]:
            self.notes.say(f"{self.source}: {listed(ignored)} left out, as asked.")

    def _note_unused(self, column: str) -> None:
        kind, role = self.kinds[column], self.roles[column]
        chosen = getattr(self.choices, f"{role if role in self.holds else self.holds[-1]}_columns")
        reasons = {"empty": "it is empty", "text": "it holds no numbers"}
        reason = (
            self.reasons.get(column) or reasons.get(kind) or "effort is not an abundance index" * (role == "effort")
        )
        reason = reason or ("other columns were chosen" if chosen else f"it is no {' or '.join(self.holds)} column")
        loud = kind == "numbers" and not chosen and role != "year" or kind == "text" and role in ("catch", "index")
        self.notes.say(f"{self.source}: column ", repr(column), f" was not used: {reason}.", loud=loud)
