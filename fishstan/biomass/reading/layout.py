"""Which column of which table holds what."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from fishstan.errors import DataError, unknown
from fishstan.tables import limits
from fishstan.tables import names as _names
from fishstan.tables.numbers import is_missing, is_number
from fishstan.tables.table import Table


@dataclass(frozen=True)
class Choices:
    """The arguments of `read_stock` that bear on columns and values."""

    year_column: str | None = None
    catch_columns: Sequence[str] = ()
    sum_catches: bool = False
    index_columns: Sequence[str] = ()
    se_columns: Mapping[str, str] = field(default_factory=dict)
    se_scale: str | None = None
    covariate_columns: Sequence[str] = ()
    ignore_columns: Sequence[str] = ()
    stock_column: str | None = None
    first_year: int | None = None
    last_year: int | None = None

    def named(self) -> list[str]:
        """The columns that are asked for by name."""
        single = [name for name in (self.year_column, self.stock_column) if name is not None]
        errors = [*self.se_columns, *self.se_columns.values()]
        return [*single, *self.catch_columns, *self.index_columns, *errors, *self.covariate_columns]


@dataclass
class Notes:
    """Everything done beyond plain reading. `loud` is the part that bears on the numbers, and is warned of."""

    all: list[str] = field(default_factory=list)
    loud: list[str] = field(default_factory=list)

    def say(self, note: str, *, loud: bool = False) -> None:
        if note not in self.all:
            self.all.append(note)
            self.loud += [note] * loud

    def copy(self) -> "Notes":
        return Notes(list(self.all), list(self.loud))


@dataclass
class Layout:
    """One table's columns by their use. `holds` is what the table was given for: catch, index, both, or se."""

    table: Table
    holds: tuple[str, ...]
    year: str = ""
    stock: str | None = None
    catch: list[str] = field(default_factory=list)
    index: list[str] = field(default_factory=list)
    se: list[str] = field(default_factory=list)
    covariates: list[str] = field(default_factory=list)
    own_year: dict[str, str] = field(default_factory=dict)  # SPiCT gives each index a time column of its own
    labels: list[str] = field(default_factory=list)


def listed(names: Sequence[object]) -> str:
    return ", ".join(map(repr, names[:12])) + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def check_named(choices: Choices, tables: Sequence[Table]) -> None:
    """Every column that an argument names must be somewhere."""
    present = list(dict.fromkeys(column for table in tables for column in table.cells.columns))
    used = choices.named()
    for name in [*used, *choices.ignore_columns]:
        if name not in present:
            raise unknown(f"column of {' or '.join(table.source for table in tables)}", name, present)
    if both := [name for name in used if name in choices.ignore_columns]:
        raise DataError(f"{listed(both)} is in `ignore_columns` and is also asked for.")
    if both := [name for name in choices.covariate_columns if used.count(name) > 1]:
        raise DataError(f"{listed(both[:1])} is asked for twice. A covariate can have no other use.")


def _kind(table: Table, column: str) -> str:
    """empty, text, or numbers. One number is enough, so that a typing slip cannot make a series vanish."""
    given = [cell for cell in table.cells[column].unique() if not is_missing(cell)]
    if not given:
        return "empty"
    return (
        "numbers"
        if any(is_number(cell) or re.match(r"=|#[A-Z]|[<>~]? ?[0-9][0-9.,]*\s*\S{0,4}$", cell) for cell in given)
        else "text"
    )


def _could_be_years(table: Table, column: str) -> bool:
    return all(re.match(r"[12][0-9]{3}(?![0-9])", cell) for cell in table.cells[column])


def _year_column(table: Table, roles: dict[str, str], chosen: str | None, notes: Notes) -> str:
    if chosen in roles:
        return str(chosen)
    for wanted in ("year", "index year", "time"):
        if found := [column for column, role in roles.items() if role == wanted]:
            if wanted != "index year" and any(not table.cells[c].equals(table.cells[found[0]]) for c in found):
                raise DataError(f"{table.source} has several columns of years: {listed(found)}. Give `year_column`.")
            return found[0]
    first = next(iter(roles), "")
    if (roles.get(first) == "unknown" or first == "index") and _could_be_years(table, first):
        notes.say(f"{table.source}: no column is called year, so the years were taken from {first!r}.")
        return first
    raise DataError(
        f"{table.source} has no column of years among {listed(list(roles))}. Name it with `year_column`. "
        "Years must run down a column, not along a row."
    )


def _is_row_names(table: Table, column: str, year: str) -> bool:
    """Whether the first column only labels the rows: by whole numbers, or by the year."""
    cells = table.cells[column]
    if column != table.cells.columns[0]:
        return False
    if not _names.is_blank(column):  # pandas calls its row numbers "index"
        steps = {int(cell) - at if re.fullmatch(r"[0-9]{1,9}", cell) else None for at, cell in enumerate(cells)}
        return _names.key(column) in ("index", "i", "id", "row", "no") and len(steps) == 1 and None not in steps
    if cells.equals(table.cells[year]):
        return True
    shifted = _could_be_years(table, column) and not _could_be_years(table, year)
    return not shifted and (table.delimiter is None or cells.is_unique) and all(cell.isdigit() for cell in cells)


def _catch_columns(layout: Layout, roles: dict[str, str], choices: Choices) -> list[str]:
    source = layout.table.source
    if choices.catch_columns:
        found = [str(layout.table.text(column).name) for column in choices.catch_columns]
    else:
        wanted = ("catch",) if "index" in layout.holds else ("catch", "unknown")
        found = [column for column, role in roles.items() if role in wanted]
    if not found:
        columns = listed(list(layout.table.cells.columns))
        raise DataError(
            f"{source} has no catches that can be recognised among {columns}. Name the column with `catch_columns`, "
            "or give a table of them as `catch`."
        )
    if len(found) > 1 and not choices.sum_catches:
        raise DataError(
            f"{source} has several catch columns: {listed(found)}. If they are rival histories, choose one with "
            "`catch_columns`. If they are fleets, add them with `sum_catches`."
        )
    if len(found) > 1 and not choices.catch_columns and (totals := [c for c in found if "total" in _names.key(c)]):
        raise DataError(f"{source}: {listed(totals)} looks like a total already. List the fleets in `catch_columns`.")
    return found


def _index_columns(layout: Layout, roles: dict[str, str], choices: Choices, notes: Notes) -> list[str]:
    source = layout.table.source
    if choices.index_columns:
        return [str(layout.table.text(column).name) for column in choices.index_columns]
    with_se = {"".join(_names.subject(column)) for column, role in roles.items() if role == "se"}
    strangers = [column for column, role in roles.items() if role == "unknown"]
    doubtful = [c for c in strangers if _names.key(c) not in with_se and c not in choices.se_columns]
    if "catch" not in layout.holds:
        doubtful = [column for column in strangers if _names.is_blank(column)]
    found = [column for column, role in roles.items() if role in ("index", "unknown")]
    # In a table of indices alone, JPN_LL and JPN_LL_early are both indices.
    judged = found if "catch" in layout.holds else [column for column in found if roles[column] == "index"]
    derived = [
        c for c in judged[: limits.MAX_INDICES] if _names.may_be_derived(c, judged) and _names.key(c) not in with_se
    ]
    if derived or doubtful and (len(doubtful) < len(found) or any(map(_names.is_blank, doubtful))):
        raise DataError(
            f"{source}: it is not clear whether {listed(derived or doubtful)} is an abundance index. "
            "List the indices in `index_columns`, or leave columns out with `ignore_columns`."
        )
    if doubtful:
        notes.say(f"{source}: {listed(doubtful)} taken as abundance indices; `index_columns` confirms it.", loud=True)
    if not found:
        effort = " Effort is not an index: add a column of catch divided by effort." * ("effort" in roles.values())
        raise DataError(
            f"{source} has no usable abundance index among {listed(list(layout.table.cells.columns))}.{effort} "
            "Name its column with `index_columns`, or give a table of indices as `index`."
        )
    return found


def _own_years(layout: Layout, roles: dict[str, str]) -> dict[str, str]:
    """SPiCT's timeI goes with every index, and timeI2 with the index that ends in 2."""
    times = [column for column, role in roles.items() if role == "index year"]
    if len(times) < 2:
        return {column: time for column in layout.index for time in times}
    numbered = {re.sub(r"\D", "", time): time for time in times}
    for column in layout.index:
        if len(numbered) < len(times) or re.sub(r"\D", "", column) not in numbered:
            raise DataError(f"{layout.table.source}: which of {listed(times)} dates {column!r}? Number them alike.")
    return {column: numbered[re.sub(r"\D", "", column)] for column in layout.index}


def _check_distinct(layout: Layout) -> None:
    used = [layout.year, *layout.catch, *layout.index]
    if twice := [column for column in dict.fromkeys(used) if used.count(column) > 1]:
        raise DataError(f"{layout.table.source}: {listed(twice)} is asked for twice.")
    if len(layout.index) > limits.MAX_INDICES:
        raise DataError(f"{layout.table.source} has {len(layout.index)} indices; the limit is {limits.MAX_INDICES}.")


def lay_out(table: Table, holds: tuple[str, ...], choices: Choices, notes: Notes) -> Layout:
    """Give every column a use, or a note that says why it has none."""
    aside = (*choices.ignore_columns, *choices.covariate_columns)
    roles = {column: _names.role(column) for column in table.cells.columns if column not in aside}
    stocks = sorted((c for c, role in roles.items() if role == "stock" and any(table.cells[c])), key=_names.stock_rank)
    layout = Layout(table, holds, year=_year_column(table, roles, choices.year_column, notes))
    layout.covariates = [column for column in choices.covariate_columns if column in table.cells.columns]
    layout.stock = choices.stock_column if choices.stock_column in roles else next(iter(stocks), None)
    times = {column: role for column, role in roles.items() if role == "index year"}
    roles = {c: role for c, role in roles.items() if c not in (layout.year, layout.stock, *times)}
    kinds = {column: _kind(table, column) for column in roles}
    layout.labels = [c for c in roles if kinds[c] == "text" and _names.splits_rows(c) or roles[c] == "stock"]
    row_names = [column for column in roles if _is_row_names(table, column, layout.year)]
    live = {c: role for c, role in roles.items() if kinds[c] == "numbers" and c not in row_names}
    live |= {c: "se" for c in choices.se_columns.values() if c in roles}
    if "catch" in holds:
        layout.catch = _catch_columns(
            layout, {c: r for c, r in live.items() if c not in choices.index_columns}, choices
        )
    live = {column: role for column, role in live.items() if column not in layout.catch}
    if "index" in holds:
        layout.index = _index_columns(layout, live, choices, notes)
        layout.own_year = _own_years(layout, times)
        twins = [c for c in layout.index if re.sub(r" \[\d+\]$", "", c) in set(layout.index) - {c}]
        if twins and not choices.index_columns:
            raise DataError(f"{table.source}: two columns share a name. Rename {twins[0]!r}, or use `index_columns`.")
    wanted = ("se", "index", "unknown", "catch") if holds == ("se",) else ("se",)
    if holds == ("se",) and "se" in live.values() and {"index", "catch"} & set(live.values()):
        wanted = ("se",)
    layout.se = [column for column, role in live.items() if role in wanted and column not in layout.index]
    _check_distinct(layout)
    for column in roles:
        if column not in (*layout.catch, *layout.index, *layout.se):
            _note_unused(layout, column, "row names" if column in row_names else kinds[column], choices, notes)
    if ignored := [column for column in choices.ignore_columns if column in table.cells.columns]:
        notes.say(f"{table.source}: {listed(ignored)} left out, as asked.")
    return layout


def _note_unused(layout: Layout, column: str, kind: str, choices: Choices, notes: Notes) -> None:
    role = _names.role(column)
    chosen = all(
        getattr(choices, f"{part}_columns") for part in layout.holds if part in ("index", role, layout.holds[-1])
    )
    reasons = {"row names": "it holds row names", "empty": "it is empty", "text": "it holds no numbers"}
    reason = reasons.get(kind) or ("effort is not an abundance index" if role == "effort" else "")
    reason = reason or ("other columns were chosen" if chosen else f"it is not a {' or '.join(layout.holds)} column")
    loud = kind == "numbers" and not chosen and role != "year" or kind == "text" and role in ("catch", "index")
    notes.say(f"{layout.table.source}: column {column!r} was not used: {reason}.", loud=loud)
