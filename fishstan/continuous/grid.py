"""The nodes on which time runs, and where each record of a stock falls among them."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishstan.biomass.rules import spans
from fishstan.biomass.stand_ins import without_zeros
from fishstan.biomass.stock import Stock
from fishstan.biomass.timing import year_of
from fishstan.core.record import current
from fishstan.engine.settings import is_number
from fishstan.errors import DataError

KINDS = ("catch", "index", "effort")
_MOST_NODES, _SLACK, _KNOTS_APART = 10_000, 1e-6, 0.15


def usable_records(stock: Stock, zeros: str) -> pd.DataFrame:
    """The stock's records, by kind and series. An index is at the middle of any time that it covers."""
    table = stock.records
    point = table["kind"] == "index"
    table["time"] += point * table["duration"] / 2
    table["duration"] *= ~point
    for kind, own in table[table["value"] == 0].groupby("kind"):
        every = table[table["kind"] == kind]
        if zeros == "small":
            rates = (every["value"] / every["duration"]).to_numpy()
            small = pd.Series(without_zeros(rates, every["value"].sum() / every["duration"].sum()), every.index)
            table.loc[own.index, "value"] = small[own.index] * own["duration"]
            fate = "as a small value"
        else:
            table = table.drop(own.index)
            fate = "as missing, so F does not fall there"
        said = f"The {kind} is zero in {spans(year_of(own))}, and has no log. It is taken {fate}."
        current("continuous_path")[1].caveats.append(said)
    return table.sort_values("kind", key=lambda kind: kind.map(KINDS.index), kind="stable").reset_index(drop=True)


@dataclass(frozen=True, eq=False)
class Grid:
    """Node i is at `first` + i / `per_year`. `last` is the node at which the data end and status is given, and the
    path runs on to node `count`."""

    records: pd.DataFrame
    first: float
    per_year: int
    last: int
    count: int

    @classmethod
    def of(cls, records: pd.DataFrame, step: float, until: float | None) -> "Grid":
        if is_number(step) and 0 < step < 1 / _MOST_NODES:
            raise DataError(
                f"step is too small: at {step:.3g} years, one year would pass the limit of {_MOST_NODES:,} steps. "
                "Give a step such as 1/16."
            )
        if not is_number(step) or not 0 < step <= 1 or abs(1 / step - round(1 / step)) > 0.01:
            raise DataError(f"step must divide a year into equal parts, as 1/16 and 1/12 do, not {step!r:.40}.")
        per_year, first = round(1 / step), float(records["time"].min())
        if until is not None and not (is_number(until) and abs(until - first) <= _MOST_NODES):
            raise DataError(
                f"until must be a time soon after the data, in years: the limit is {_MOST_NODES:,} steps, "
                f"and it is {until!r:.40}."
            )
        ends = (records["time"] + records["duration"] - first).to_numpy() * per_year
        last = int(np.where(records["duration"] > 0, np.ceil(ends - _SLACK) - 1, _nearest(ends)).max())
        count = last + 1 if until is None else math.ceil((until - first) * per_year - _SLACK)
        if count <= last:
            raise DataError(f"until must be a time after the data, which end at {first + last / per_year:.7g}.")
        if count > _MOST_NODES:
            raise DataError(f"These years would take {count:,} steps, and the limit is {_MOST_NODES:,}. Raise step.")
        return cls(records, first, per_year, last, count)

    @property
    def step(self) -> float:
        return 1 / self.per_year

    def time(self, node: np.ndarray | int) -> np.ndarray:
        return np.round(self.first + np.asarray(node) / self.per_year, 11)

    @property
    def times(self) -> np.ndarray:
        return self.time(np.arange(self.count + 1))

    def node(self, time: np.ndarray | pd.Series | float) -> np.ndarray:
        """The nearest, and the earlier in a tie."""
        return _nearest((np.asarray(time) - self.first) * self.per_year)

    def covered(self, records: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(Record, node, weight). An interval takes from each step the years that they share; an index has one node."""
        start = (records["time"].to_numpy() - self.first) * self.per_year
        end, point = start + records["duration"].to_numpy() * self.per_year, records["duration"].to_numpy() == 0
        low = np.where(point, _nearest(start), np.floor(start + _SLACK)).astype(int)
        lengths = np.where(point, 1, np.maximum(np.ceil(end - _SLACK) - low, 1)).astype(int)
        row = np.repeat(np.arange(len(records)), lengths)
        node = low[row] + np.arange(len(row)) - (lengths.cumsum() - lengths)[row]
        shared = (np.minimum(end[row], node + 1) - np.maximum(start[row], node)) / self.per_year
        return row, node, np.where(point[row], 1.0, shared)

    @functools.cached_property
    def knots(self) -> np.ndarray:
        """The nodes that the data say most about: the ends of intervals, then indices, then one a year."""
        spans, chosen = self.records[self.records["duration"] > 0], [0, self.count]
        times = [spans["time"], spans["time"] + spans["duration"], self.records["time"]]
        for node in self.node(np.concatenate(times)).tolist():
            chosen += [node] * (min(abs(node - each) for each in chosen) > _KNOTS_APART * self.per_year)
        ordered = sorted(chosen)
        filled = (
            np.linspace(a, b, -((a - b) // self.per_year) + 1) for a, b in zip(ordered, ordered[1:], strict=False)
        )
        return np.unique(np.concatenate(list(filled)).round().astype(int))


def _nearest(steps: np.ndarray) -> np.ndarray:
    return np.ceil(steps - 0.5 - _SLACK).astype(int)


def season_basis(times: np.ndarray) -> np.ndarray:
    """A cyclic quadratic B-spline with four knots a year. The first coefficient is 0, and so has no column."""
    z = 4 * abs((times[:, None] - np.array([1, 3, 5]) / 8 + 0.5) % 1 - 0.5)
    return np.where(z <= 0.5, 0.75 - z**2, np.where(z <= 1.5, (1.5 - z) ** 2 / 2, 0.0))
