"""When management begins, and what happens between the data and then."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fishstan.biomass.advice.rules import STATUS_QUO, amounts
from fishstan.continuous.forward import Forward
from fishstan.continuous.grid import Grid
from fishstan.engine.settings import whole_number
from fishstan.engine.summary import figures
from fishstan.errors import DataError

_LONGEST = 10


@dataclass(frozen=True)
class Period:
    """Management begins at the time `start`, which is nearest to `node`. The catches end at the node `caught`, and
    `interim` is what is caught from there to `node`, if that is stated."""

    grid: Grid
    start: float
    node: int
    caught: int
    interim: float | None

    @classmethod
    def of(cls, grid: Grid, year: int | None, month: int, interim: Any) -> "Period":
        ends = grid.records["time"] + grid.records["duration"]
        within = (whole_number("month", month, 1, 12) - 1) / 12
        soonest = int(np.ceil(ends.max() - within - 1e-6))
        year = soonest if year is None else whole_number("year", year, soonest, soonest + _LONGEST)
        start, caught = (
            round(year + within, 4) if within else year,
            grid.node(ends[grid.records["kind"] == "catch"].max()),
        )
        node, given = max(int(grid.node(start)), grid.last), amounts("interim", interim)
        if len(given) > 1:
            raise DataError("interim is one catch here: that of the whole time from the last catch to the advice.")
        if (catch := None if given in ([], [STATUS_QUO]) else given[0]) is not None and node <= max(
            int(caught), grid.last
        ):
            raise DataError(
                f"The advice begins in {start:g}, where the data end, so there is no time for an interim catch. "
                f"For advice a year later, give year={year + 1}."
            )
        return cls(grid, start, node, int(caught), catch)

    @property
    def waiting(self) -> int:
        """The steps from the end of the data."""
        return self.node - self.grid.last

    def already(self, forward: Forward) -> np.ndarray:
        """The part of the interim's catch that falls before the last index, and so is in the fit."""
        nodes = range(self.caught, self.grid.last)
        return sum((forward.step_catch(forward.fitted(node)) for node in nodes), np.zeros(1))

    def note(self) -> str:
        since = f" From {self.grid.time(self.caught):.7g} until then, "
        meanwhile = "F goes on as a random walk." if self.interim is None else f"the catch is {figures(self.interim)}."
        return f"Management years begin at {self.start:g}." + (since + meanwhile) * (self.node > self.caught)
