"""What the caller has said about the tables, and what the reader says back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from fishstan.errors import DataError, unknown
from fishstan.tables.table import Table


def listed(names: Sequence[object]) -> str:
    return ", ".join(map(repr, names[:12])) + (f" and {len(names) - 12} more" if len(names) > 12 else "")


@dataclass(frozen=True)
class Choices:
    """The arguments of `read_stock` that bear on columns and values."""

    year_column: str | None = None
    catch_columns: Sequence[str] = ()
    sum_catches: bool = False
    absent_is_zero: bool = False
    index_columns: Sequence[str] = ()
    effort_columns: Sequence[str] = ()
    se_columns: Mapping[str, str] = field(default_factory=dict)
    se_scale: str | None = None
    limit_level: int | None = None
    covariate_columns: Sequence[str] = ()
    ignore_columns: Sequence[str] = ()
    stock_column: str | None = None
    first_year: int | None = None
    last_year: int | None = None

    def series(self) -> list[str]:
        return [*self.catch_columns, *self.index_columns, *self.effort_columns]

    def named(self) -> list[str]:
        """The columns that are asked for by name."""
        single = [name for name in (self.year_column, self.stock_column) if name is not None]
        return [*single, *self.series(), *self.se_columns, *self.se_columns.values(), *self.covariate_columns]

    def check(self, tables: Sequence[Table]) -> None:
        """Every column that an argument names must be somewhere, and have one use."""
        present, used = list(dict.fromkeys(c for table in tables for c in table.cells.columns)), self.named()
        for name in [*used, *self.ignore_columns]:
            if name not in present:
                raise unknown(f"column of {' or '.join(table.source for table in tables)}", name, present)
        if both := [name for name in used if name in self.ignore_columns]:
            raise DataError(f"{listed(both)} is in `ignore_columns` and is also asked for.")
        if both := [name for name in self.covariate_columns if used.count(name) > 1]:
            raise DataError(f"{listed(both[:1])} is asked for twice. A covariate can have no other use.")


class Notes:
    """Everything done beyond plain reading. `loud` is the part that bears on the numbers, and is warned of."""

    def __init__(self, earlier: "Notes | None" = None) -> None:
        self._said: dict[tuple[str, str, bool], tuple[str, ...]] = dict(earlier._said) if earlier else {}

    def say(self, start: str, item: str = "", end: str = "", *, loud: bool = False) -> None:
        """Notes that differ only in their `item` become one."""
        items = self._said.get((start, end, loud), ())
        self._said[start, end, loud] = items if item in items else (*items, item)

    def warn(self, start: str, item: str = "", end: str = "") -> None:
        self.say(start, item, end, loud=True)

    def lines(self, *, loud: bool = False) -> list[str]:
        return [start + ", ".join(items) + end for (start, end, its), items in self._said.items() if its or not loud]
