"""The cells that a stock's values came from, so that a far value can be named by its cell."""

from typing import NamedTuple

import pandas as pd

from fishstan.biomass.reading.columns import Columns
from fishstan.biomass.slips import Slip, in_series
from fishstan.biomass.stock import Stock
from fishstan.tables.slips import SlipNote


class _Origin(NamedTuple):
    """One column, and its records as `Columns.read` gives them."""

    columns: Columns
    column: str
    found: pd.DataFrame

    def cell_of(self, slip: Slip) -> str | None:
        same = (self.found.index == slip.year) & (self.found["value"] == slip.value).to_numpy()
        if not same.any():
            return None
        return self.columns.table.where(int(self.found["row"][same].iloc[0]), self.column)


class Origins:
    """The columns behind each series of one stock. Only the catch can have several, which are fleets."""

    def __init__(self) -> None:
        self._origins: dict[tuple[str, str], list[_Origin]] = {}

    def add(self, kind: str, series: str, columns: Columns, column: str, found: pd.DataFrame) -> None:
        self._origins.setdefault((kind, series), []).append(_Origin(columns, column, found))

    def notes_on_slips(self, stock: Stock) -> list[str]:
        """One for each far value of a fleet, and of the stock itself. A sum, a mean or a ratio has no cell."""
        notes: list[str] = []
        fleets = self._origins["catch", "catch"]
        if len(fleets) > 1:
            for fleet in fleets:
                for slip in in_series(
                    fleet.found.set_index("time")["value"], "catch", fleet.column, stock.catch.mean()
                ):
                    notes.append(f"{fleet.cell_of(slip)}: {slip.sentence}")  # no SlipNote: a Stock cannot check it
        for slip in stock._far_values():
            cells = [origin.cell_of(slip) for origin in self._origins.get((slip.kind, slip.series), [])]
            cell = next(filter(None, cells), None)
            notes.append(SlipNote(f"{cell}: {slip.sentence}" if cell else slip.sentence))
        return notes
