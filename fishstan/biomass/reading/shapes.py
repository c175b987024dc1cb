"""Long tables, and years along a row, brought to one shape: years down a column, and a column a series."""

import dataclasses
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fishstan.biomass.reading import times as _times
from fishstan.biomass.reading.choices import Choices, Notes, listed
from fishstan.biomass.reading.row_labels import without_row_labels
from fishstan.errors import DataError
from fishstan.tables import header as _header
from fishstan.tables import limits
from fishstan.tables import names as _names
from fishstan.tables.numbers import is_missing, is_number
from fishstan.tables.table import Table

_FLAGGED = re.compile(r"([0-9][0-9.,]*) [EFINPX]|(0) 0")  # FAO's marks for an estimate, or a negligible amount
_NOT_KNOWN = ("...", "\u2026", "L", "M", "O", "Q")  # beside which it writes a 0
_EXTRAS = {"duration": "duration", "dtc": "duration", "sdfactor": "sd_factor", "stdevfac": "sd_factor"}


@dataclass
class Shape:
    """A table with a column a series. `holds` is what it was given for: catch, index, both, effort or se.

    If it was long, `spread` gives the new columns of each old one, by label, and `roles` what is known of them.
    """

    table: Table
    holds: tuple[str, ...]
    times: _times.Times
    stock: str | None
    extras: dict[str, str]
    spread: dict[str, dict[str, str]] = field(default_factory=dict)
    roles: dict[str, str] = field(default_factory=dict)


def kind_of(cells: pd.Series) -> str:
    """empty, text, or numbers. One number is enough, so that a typing slip cannot make a series vanish."""
    given = [cell for cell in cells.unique() if not is_missing(cell)]
    numeric = (is_number(cell) or re.match(r"=|#[A-Z]|[<>~]? ?[0-9][0-9.,]*\s*\S{0,4}$", cell) for cell in given)
    return "empty" if not given else "numbers" if any(numeric) else "text"


def _years_down(table: Table, years: dict[int, int], notes: Notes) -> tuple[Table, list[str]]:
    """A table with a column a year as a long one, and its columns of labels."""
    cells, names = table.cells, list(table.cells.columns)
    if len(cells) * len(years) > limits.MAX_ROWS:
        raise DataError(f"{table.source} has more values than the limit of {limits.MAX_ROWS:,}.")
    totals = cells.iloc[:, 0].str.match(r"(?i)(totals? +-|totales +-|totaux +-|FAO\.? )")
    if totals.any() and not totals.all():
        notes.say(f"{table.source}: skipped as a footnote or total: row {listed(cells.index[totals].tolist())}.")
        cells = cells[~totals]
    flags = [at for at in range(min(years), len(names)) if at not in years and _names.key(names[at]) in ("s", "symbol")]
    after = [name for at, name in enumerate(names) if at > min(years) and at not in (*years, *flags)]
    labels = names[: min(years)] + [name for name in after if kind_of(cells[name]) == "text"]
    if unused := [name for name in after if name not in labels]:
        notes.warn(f"{table.source}: {listed(unused)} not used: the other columns are years.")
    parts, known = [], cells[labels].to_numpy(object)
    for at, year in years.items():
        values = cells.iloc[:, at].map(lambda c: found[1] or found[2] if (found := _FLAGGED.fullmatch(c)) else c)
        if at + 1 in flags:
            values = values.mask(cells.iloc[:, at + 1].isin(_NOT_KNOWN), "")
        parts.append(np.column_stack([known, [str(year)] * len(cells), values.to_numpy(object)]))
    alike = (cells[name].iloc[0] for name in labels if cells[name].nunique() == 1)
    value = next((cell for cell in alike if _names.role(cell) in ("catch", "effort", "index")), "value")
    labels = ["series" if _names.is_blank(name) or _names.role(name) == "year" else name for name in labels]
    header = _header.column_names([*labels, "year", value])
    long = pd.DataFrame(np.concatenate(parts), np.tile(cells.index, len(years)), header, dtype=object)
    notes.say(f"{table.source}: the years run along a row.")
    return dataclasses.replace(table, cells=long.sort_index(kind="stable")), header[:-2]


def _parts_down(table: Table, parts: list[str]) -> Table:
    """A table with a column a month or a quarter as one with a row for each."""
    others = [name for name in table.cells.columns if name not in parts and "total" not in _names.key(name)]
    long = pd.concat(table.cells[others].assign(season=name, value=table.cells[name]) for name in parts)
    return dataclasses.replace(table, cells=long.astype(object).sort_index(kind="stable"))


def _are_kinds(labels: pd.Series) -> bool:
    return all(_names.role(label) in ("catch", "effort", "index") for label in labels.unique())


def _labels(shape: Shape, columns: list[str], stated: list[str]) -> list[str]:
    """The columns that tell the series of a long table apart: by their name, or as no time comes twice within one."""
    cells, found = shape.table.cells, list[str]()

    def groups(*by: str) -> int:
        keys = [*filter(None, [shape.stock]), *found, *by]
        return len(cells[keys].drop_duplicates()) if keys else 1

    for column in sorted(columns, key=lambda c: (not _names.splits_rows(c), -cells[c].nunique())):
        labels, named = cells[column], _names.splits_rows(column) or column in stated
        numeric = column not in stated and any(map(is_number, labels.unique()))
        dates = (_names.when(column) or ("season",))[0] != "season"
        if labels.nunique() < 2 or _names.is_unit(column) or dates or numeric and not named:
            continue
        times = shape.times.main.columns()
        twice = len(cells) - groups(*times)
        parts = labels.value_counts().min() > 1 and 4 * twice > len(cells) == groups(*times, column)
        named = named or _are_kinds(labels)
        if numeric:
            codes = labels.str.fullmatch(r"[0-9]{1,4}\w?").all() and 3 * labels.nunique() <= len(cells)
            named = parts = codes and (parts or any(map(_names.is_value, columns)))
        if (named or parts) and groups(column) > groups():
            found.append(column)
    return found


def _value_columns(roles: dict[str, str], holds: tuple[str, ...], choices: Choices, source: str) -> list[str]:
    """The columns of a long table that hold its series' values. None, if catch and index are side by side."""
    asked = [column for column in roles if column in choices.series()]
    wanted = {"se"} if holds == ("se",) else {*holds, *["effort"] * ("catch" in holds)}
    named = [column for column, role in roles.items() if role in wanted and _names.side(column)[0] == ""]
    unknown = [column for column, role in roles.items() if role == "unknown" and _names.side(column)[0] == ""]
    others = [column for column in named if roles[column] not in map(roles.get, asked)]
    found = asked + others * ("catch" in holds) if asked else named or list(filter(_names.is_value, unknown)) or unknown
    if not found and "effort" in roles.values():
        found = [column for column, role in roles.items() if role in ("catch", "effort")]
    kinds = sorted(roles[column] for column in found)
    if len(found) == 1 and not (len(holds) > 1 and kinds == ["catch"] and unknown) or kinds == ["catch", "effort"]:
        return found
    if len(holds) > 1 or not found:
        return []
    cure = "Leave out the others with `ignore_columns`" if holds == ("se",) else f"Name one in `{holds[0]}_columns`"
    raise DataError(f"{source} is a long table, and any of {listed(found)} could hold its values. {cure}.")


def _spread(shape: Shape, labels: list[str], columns: list[str], choices: Choices, notes: Notes) -> None:
    """Give each label columns of its own. The rows stay as they are, so that messages can name them."""
    table, cells = shape.table, shape.table.cells
    texts = [c for c in columns if c not in labels and kind_of(cells[c]) == "text"]
    roles = {c: _names.role(c) for c in columns if c not in (*labels, *texts) and kind_of(cells[c]) == "numbers"}
    roles |= {column: "se" for column in choices.se_columns.values() if column in roles}
    if not (values := _value_columns(roles, shape.holds, choices, table.source)):
        return
    for column in labels:
        if (blank := (cells[column] == "") & ~cells[values[0]].map(is_missing)).any():
            raise DataError(f"{table.where(blank.idxmax(), column)}: the name is missing. Write it in every row.")
    parts = [[f"{column} {cell}" if is_number(cell) else cell for cell in cells[column]] for column in labels]
    spellings: dict[str, str] = {}  # North and north are one series
    written = (" ".join(unicodedata.normalize("NFKC", " ".join(row)).split()) for row in zip(*parts, strict=True))
    label = np.array([spellings.setdefault(name.casefold().rstrip("."), name) for name in written], dtype=object)
    names = [name for name in dict.fromkeys(label) if name]
    errors = [c for c in roles if c not in values and (roles[c] == "se" or _names.side(c) != ("", None))]
    if len(names) > limits.MAX_INDICES or len(names) * len(values + errors) * len(cells) > limits.MAX_CELLS:
        raise DataError(f"{table.source} has {len(names):,} series in {listed(labels)}: too many. See `stock_column`.")
    shape.roles = {
        column: "not data" for column in roles if column not in values + errors and roles[column] != "effort"
    }
    kinds = next((c for c in texts if _are_kinds(cells[c])), None)
    kept = {column: cells[column].to_numpy() for column in cells.columns if column not in (*labels, *values, *errors)}
    for name in names:
        mine = label == name
        for column in values + [c for c in errors if kind_of(cells[c][mine]) != "empty"]:
            new = _header.column_names([*kept, name if [column] == values else f"{name} {column}"])[-1]
            kept[new] = np.where(mine, cells[column].to_numpy(), "")
            shape.spread.setdefault(column, {})[name] = new
            role = _names.role(cells[kinds][mine].iloc[0]) if kinds and column in values else roles[column]
            if role == "unknown" and column in values and shape.holds == ("index",) and labels != ["variable"]:
                role = "index" if _names.role(name) not in ("catch", "effort", "se") else role
            shape.roles |= {new: role} if role != "unknown" else {}
    added = [name for name, new in shape.spread[values[0]].items() if new in choices.catch_columns] or names
    for column in [column for column in texts if (cells[column].groupby(label).nunique() <= 1).all()]:
        units = pd.unique(kept.pop(column)[np.isin(label, added)]).tolist()  # it only describes the series
        if choices.sum_catches and "catch" in shape.holds and _names.is_unit(column) and len(units) > 1:
            raise DataError(f"{table.source}: catches in {listed(units)} cannot be added. Choose in `catch_columns`.")
    shape.table = dataclasses.replace(table, cells=pd.DataFrame(kept, cells.index, dtype=object))
    in_turn = not cells.duplicated([*filter(None, [shape.stock]), shape.times.main.year]).any()  # or is it one series?
    notes.say(f"{table.source}: the rows were split by {listed(labels)} into the series {listed(names)}.", loud=in_turn)


def shaped(table: Table, holds: tuple[str, ...], choices: Choices, notes: Notes) -> Shape:
    """Find a table's columns of time and of stocks, and give each series a column."""
    table = without_row_labels(table, choices, notes)
    stated: list[str] = []
    down = (_names.role(column) == "year" and _times.could_be_years(cells) for column, cells in table.cells.items())
    if (years := _header.years_across(list(table.cells.columns))) and not any(down):
        table, stated = _years_down(table, years, notes)
    parts = _times.name_a_years_parts([c for c in table.cells.columns if c not in choices.named()])
    rest = (c for c in table.cells.columns if c not in parts and "total" not in _names.key(c))
    if parts and holds in (("catch",), ("effort",)) and all(_names.role(c) in ("year", "stock") for c in rest):
        notes.say(f"{table.source}: {listed(parts)} are the parts of each year. Any total of them was not used.")
        table = _parts_down(table, parts)
    cells = table.cells
    columns = [c for c in cells.columns if c not in (*choices.ignore_columns, *choices.covariate_columns)]
    stocks = sorted((c for c in columns if _names.role(c) == "stock" and any(cells[c])), key=_names.stock_rank)
    stock = choices.stock_column if choices.stock_column in columns else next(iter(stocks), None)
    if (year := _times.year_column(table, columns, choices.year_column)) is None:
        year = next(iter(columns), "")
        if not (year and (_names.role(year) == "unknown" or year == "index") and _times.could_be_years(cells[year])):
            raise DataError(
                f"{table.source} has no column of years among {listed(columns)}. Name it with `year_column`."
            )
        notes.say(f"{table.source}: no column is called year, so the years were taken from {year!r}.")
    keys = [column for column in (stock, year) if column is not None]
    columns = [column for column in columns if column not in (stock, *stocks)]
    times = _times.Times(table, year, columns, choices, repeats=bool(cells.duplicated(keys).any()))
    columns = [column for column in columns if column not in times.columns()]
    extras = {_EXTRAS[_names.key(column)]: column for column in columns if _names.key(column) in _EXTRAS}
    shape = Shape(table, holds, times, stock, extras)
    columns = [column for column in columns if column not in extras.values()]
    if labels := _labels(shape, [column for column in columns if column not in choices.named()], stated):
        _spread(shape, labels, columns, choices, notes)
    if not shape.spread:  # beside other columns, a duration may be that of a haul
        shape.extras = {use: column for use, column in extras.items() if _names.key(column) == "dtc"}
    return shape


def respelled(choices: Choices, spread: Mapping[str, Mapping[str, str]]) -> Choices:
    """The choices, with each column of a long table replaced by those that it became."""
    changes: dict[str, object] = {
        use: [new for old in getattr(choices, use) for new in spread.get(old, {"": old}).values()]
        for use in ("catch_columns", "index_columns", "effort_columns")
    }
    pairs: dict[str, str] = {}
    for owner, se in choices.se_columns.items():
        owners, errors = spread.get(owner, {owner: owner}), spread.get(se, {owner: se})
        pairs |= {owners[label]: new for label, new in errors.items() if label in owners} or {owner: se}
    return dataclasses.replace(choices, se_columns=pairs, **changes)  # type: ignore[arg-type]
