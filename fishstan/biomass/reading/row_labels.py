"""Leading columns that only label a table's rows, as pandas and R write them. They hold no data."""

import dataclasses
import re

import numpy as np
import pandas as pd

from fishstan.biomass.reading import times as _times
from fishstan.biomass.reading.choices import Choices, Notes
from fishstan.tables import header as _header
from fishstan.tables import names as _names
from fishstan.tables.table import Table

_NAMES = ("index", "i", "id", "row", "no")
"""pandas calls its row numbers "index", which is also a name for an index of abundance."""
_ENOUGH = 5
"""Fewer whole numbers than this may rise, or be close together, by chance."""


def without_row_labels(table: Table, choices: Choices, notes: Notes) -> Table:
    while len(table.cells.columns) > 2:
        first, *others = table.cells.columns
        cells = table.cells[first]
        if first in (*choices.named(), *choices.ignore_columns) or 1 in _header.years_across([first, *others]):
            break
        if _names.is_blank(first) and _only_labels(table, first):
            is_certain = True
        elif _names.key(first) in _NAMES and _are_whole(cells) and _may_be_row_numbers(cells):
            is_certain = _mostly_counts(cells)
        else:
            break
        if is_certain:
            notes.say(f"{table.source}: column ", repr(first), " was not used: it holds row names.")
        else:
            end = " was not used: it seems to hold row names. If it is an abundance index, name it in `index_columns`."
            notes.warn(f"{table.source}: column ", repr(first), end)
        table = dataclasses.replace(table, cells=table.cells[others])
    return table


def _are_whole(cells: pd.Series) -> bool:
    return all(re.fullmatch(r"[0-9]{1,9}", cell) for cell in cells)


def _only_labels(table: Table, column: str) -> bool:
    """For a column with no name. In a text file, numbers that repeat may be codes, unless they are counting."""
    cells, others = table.cells[column], table.cells.drop(columns=column)
    dates = [name for name in others if _names.when(name) and _times.could_be_years(others[name])]
    if any(cells.equals(others[name]) for name in dates):
        return True
    if not _are_whole(cells) or (_times.could_be_years(cells) and not dates):
        return False
    return table.delimiter is None or cells.is_unique or _mostly_counts(cells)


def _mostly_counts(cells: pd.Series) -> bool:
    """Whether whole numbers go up by one, but for rows that were dropped or frames that were joined."""
    numbers = cells.to_numpy().astype(int)
    by_one = np.diff(numbers) == 1
    if by_one.all():
        return True
    return bool(len(numbers) >= _ENOUGH and by_one.mean() >= 0.75 and (cells.is_unique or numbers.min() == 0))


def _may_be_row_numbers(cells: pd.Series) -> bool:
    """Also those that a filter has thinned, or a sort has shuffled."""
    if _mostly_counts(cells):
        return True
    if len(cells) < _ENOUGH or not cells.is_unique:
        return False
    numbers = cells.to_numpy().astype(int)
    return bool((np.diff(numbers) > 0).all() or (np.diff(np.sort(numbers)) == 1).mean() >= 0.75)
