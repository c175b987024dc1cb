"""When an index is observed: how often, whether it has stopped, and in which years ahead."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from fishstan.biomass.stock import Stock

_LAST_GAPS = 3
"""The spacing is the median of so many gaps, so that one missed survey does not change it."""
_RECENT_YEARS = 3
"""An index goes on if it was observed in the last so many years of any observations."""


@dataclass(frozen=True)
class Schedule:
    """An index was `last` observed in one year, and is observed again every `spacing` years."""

    last: int
    spacing: int

    @classmethod
    def of(cls, stock: Stock, name: str) -> "Schedule":
        years = stock.index[name].dropna().index.to_numpy()
        gaps = np.diff(years)[-_LAST_GAPS:]
        spacing = math.ceil(np.median(gaps)) if len(gaps) else 1
        return cls(int(years[-1]), spacing)

    def stale_in(self, year: int) -> bool:
        """Whether it has no value for this year or the one before, though one was due."""
        return year - self.last >= max(self.spacing, 2)

    def due_in(self, year: int) -> bool:
        return (year - self.last) % self.spacing == 0

    def next_after(self, year: int) -> int:
        return year + self.spacing - (year - self.last) % self.spacing


def continuing(stock: Stock, chosen: Collection[str] | None = None) -> list[str]:
    """The indices that go on: those chosen, or else those that were observed lately or are not yet due again."""
    if chosen:
        return [name for name in stock.index.columns if name in chosen]
    schedules = {name: Schedule.of(stock, name) for name in stock.index.columns}
    latest = max(each.last for each in schedules.values())
    return [name for name, each in schedules.items() if latest - each.last < max(each.spacing, _RECENT_YEARS)]
