"""Choosing the columns of catch and of effort. Their numbers must bear their names out."""

import itertools
import re

from fishstan.biomass.reading import evidence as _evidence
from fishstan.biomass.reading.choices import listed
from fishstan.biomass.reading.layout import Layout
from fishstan.tables import names as _names
from fishstan.tables import units as _units


def _not_fleets(layout: Layout, found: list[str]) -> tuple[str, list[str]] | None:
    """Why these catch columns must not be added, and those that may be used in their place."""
    numbers = {column: layout.numbers(column) for column in found}
    for column in found:
        if parts := _evidence.parts_of(column, numbers):
            return f"{column!r} is the sum of {listed(parts)}", [name for name in found if name not in parts]
    if layout.choices.catch_columns:
        return None
    if totals := [column for column in found if "total" in _names.key(column)]:
        return f"{listed(totals)} looks like a total already", totals[:1]
    for a, b in itertools.permutations(found[:30], 2):
        landed = re.match("land|desemb|debarq", _names.key(b)) and re.match("catch|captur", _names.key(a))
        part = landed and _names.fleet(a) == _names.fleet(b) and not (numbers[b] > numbers[a]).any()
        if _evidence.is_other_unit(numbers[a], numbers[b]) or part:
            return f"{b!r} seems to be all or a part of {a!r}", [name for name in found if name != b]
    return None


def _check_units(layout: Layout, found: list[str]) -> None:
    """Catches must be amounts, and those that are to be added must be in one unit."""
    table = layout.table
    for column in found:
        if transform := table.unit(column).transform:
            what = f"{layout.source}: the heading {table.with_unit(column)} says that it holds {transform}"
            if layout.choices.catch_columns:
                layout.notes.warn(f"{what}. It was used as the catch itself, as asked.")
            else:
                layout.ask(f"{what}. Give the catch itself, and name its column in `catch_columns`.")
    for first, second in itertools.combinations(found[:30], 2):
        if layout.choices.sum_catches and _units.clash(table.unit(first), table.unit(second)):
            layout.ask(
                f"{layout.source}: {table.with_unit(first)} and {table.with_unit(second)} are in different units, so "
                "they cannot be added. Give them in one unit, and head them alike."
            )
            break


def choose_catch(layout: Layout) -> None:
    choices, source = layout.choices, layout.source
    named = list(choices.catch_columns) or layout.having("catch")
    strangers = [] if choices.catch_columns or "index" in layout.holds else layout.having("unknown")
    for column in strangers if len(named + strangers) > 1 else ():
        values = layout.numbers(column)
        if _names.only_asides(column) or _evidence.is_counter(values) or named and _evidence.is_constant(values):
            layout.rule_out(column, "neither its name nor its numbers are those of a catch")
    strangers = [column for column in strangers if column in layout.free]
    found = layout.catch = layout.take(named + strangers)
    _check_units(layout, found)
    if not found:
        layout.ask(
            f"{source} has no catches that can be recognised among {listed(list(layout.table.cells.columns))}. "
            "Name the column with `catch_columns`, or give a table of them as `catch`."
        )
    elif len(found) > 1 and (fault := _not_fleets(layout, found)):
        call = f"catch_columns={fault[1]!r}" + ", with sum_catches=True if those are fleets" * (len(fault[1]) > 1)
        layout.ask(f"{source}: {fault[0]}, so adding them would count fish twice. Give {call}.")
    elif len(found) > 1 and not choices.sum_catches:
        layout.ask(
            f"{source} has several catch columns: {listed(found)}. If they are rival histories, or only one is a "
            f"catch, choose it, as in catch_columns={found[:1]!r}. If all are fleets, give sum_catches=True."
            + " If they are stocks, give `stock_column`."
            * bool(layout.shape.spread)
        )
    elif len(found) > 1 and strangers:
        layout.notes.warn(f"{source}: {listed(strangers)} added up as fleets. `catch_columns` confirms it.")


def _efforts(layout: Layout, needed: bool) -> list[str]:
    """Beside an index, an effort is only kept, and so must plainly be that of the fishery."""
    if asked := layout.choices.effort_columns:
        return [column for column in asked if column in layout.roles]
    plain = [column for column in layout.having("effort") if _names.is_effort(column) or column in layout.shape.roles]
    if layout.holds == ("effort",):
        return plain or layout.having("effort") or layout.having("unknown")
    return plain or layout.having("effort") if needed else plain * (len(plain) == 1 and "catch" in layout.holds)


def choose_effort(layouts: list[Layout], catches: Layout) -> None:
    """Take the effort of the first table that has some, and find the catch that each column of it took."""
    needed = not any(layout.index or layout.questions for layout in layouts)
    for layout in layouts:
        if found := layout.take(_efforts(layout, needed)):
            break
        if layout.holds == ("effort",):
            layout.ask(f"{layout.source} has no column of effort. Name it with `effort_columns`.")
    caught = [c for c, kind in layout.kinds.items() if kind == "numbers" and layout.roles[c] == "catch"]
    for column in found:
        mates = [c for c in dict.fromkeys(caught + layout.catch) if _names.fleet(c) == _names.fleet(column) != set()]
        mates = mates or caught * (layout is not catches)
        layout.effort[column] = mates[0] if len(mates) == 1 and (mates != layout.catch or len(found) > 1) else None
        values, totals = layout.numbers(column), layout.beside(catches, catches.catch).values()
        odd = _evidence.is_constant(values) or any(_evidence.factor(values, total) for total in totals)
        if odd and needed and not layout.choices.effort_columns:
            layout.ask(
                f"{layout.source}: {column!r} is constant, or a multiple of the catch, so it hardly measures effort. "
                f"Leave it out with {layout.ignoring([column])}."
            )
    if len(found) > 1 and len(set(layout.effort.values()) - {None}) < len(found):
        layout.ask(
            f"{layout.source} has several columns of effort: {listed(found)}. Choose the one that took the catch, "
            f"as in effort_columns={found[:1]!r}."
        )
