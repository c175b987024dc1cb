"""Values that are so far from their neighbours that a digit may have slipped. They are named, and never changed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishstan.errors import Caution
from fishstan.tables.tidy import warn

FEWEST_VALUES = 4
"""Fewer do not show how much a series usually moves."""
FROM_EACH, FROM_BOTH = 3.0, 5.0
"""The least factor by which a slip differs from each neighbour, and from the geometric mean of those beside it."""
STEPS_UP, STEPS_DOWN, STEPS_IF_MINOR = 3.0, 6.0, 15.0
"""How many of the series' usual steps a slip must be. A real series dips for a year more often than it spikes."""
NEARBY_STEPS = 6
"""The usual step is the mean of this many on each side."""


class FarValue(NamedTuple):
    """The value at this `place` in its series."""

    place: int
    value: float
    neighbours: tuple[float, float]

    def sentence(self, subject: str) -> str:
        side = "above" if self.value > max(self.neighbours) else "below"
        first, second = self.neighbours
        return (
            f"{subject} is {self.value:.7g}, far {side} its neighbours ({first:.7g} and {second:.7g}). "
            "Check it for a slipped digit: it is used as it stands."
        )


class SlipNote(Caution):
    """A note on a far value, which is dropped once that value is corrected."""


def far_values(
    series: pd.Series, *, minor: float = 0.0, record: float = math.inf, steps_up: float = STEPS_UP
) -> list[FarValue]:
    """The far values of a series that is in order of time. Zeros and gaps are passed over.

    minor: where a value and its neighbours are all below this, it takes more to be far.
    record: a value that is this many times every other is far, however much the series moves.
    steps_up: for a series in which spikes are common.
    """
    places = np.flatnonzero(series.to_numpy() > 0)
    values = series.to_numpy(dtype=float)[places].tolist()
    if len(values) < FEWEST_VALUES:
        return []
    logs = np.log(values)
    second_largest = sorted(values)[-2]
    found = []
    for at, value in enumerate(values):
        before, after = _nearest_two(at, len(values))
        neighbours = values[before], values[after]
        if min(neighbours) / FROM_EACH <= value <= max(neighbours) * FROM_EACH:
            continue
        if value < min(neighbours) and _is_beside_zero(series, places[at]):
            continue  # a fishery that opens or closes
        is_minor = max(value, *neighbours) < minor
        steps_needed = steps_up if value > max(neighbours) else STEPS_DOWN
        if is_minor:
            steps_needed = STEPS_IF_MINOR
        if _stands_out(logs, at, steps_needed) or (value > record * second_largest and not is_minor):
            found.append(FarValue(int(places[at]), value, neighbours))
    return found


def _nearest_two(at: int, count: int) -> tuple[int, int]:
    if at == 0:
        return 1, 2
    if at == count - 1:
        return at - 2, at - 1
    return at - 1, at + 1


def _is_beside_zero(series: pd.Series, place: int) -> bool:
    return bool((series.iloc[max(place - 1, 0) : place + 2] == 0).any())


def _stands_out(logs: np.ndarray, at: int, steps_needed: float) -> bool:
    """Whether the jump to this value is large, both in itself and against the steps between the others near it."""
    beside = [place for place in (at - 1, at + 1) if 0 <= place < len(logs)]
    jump = logs[at] - logs[beside].mean()
    steps = np.abs(np.diff(np.delete(logs, at)))
    start = max(min(at - NEARBY_STEPS, len(steps) - 2 * NEARBY_STEPS), 0)
    usual_step = steps[start : start + 2 * NEARBY_STEPS].mean()
    return bool(abs(jump) > max(math.log(FROM_BOTH), steps_needed * usual_step))


def with_slips(notes: Sequence[str], sentences: Sequence[str]) -> tuple[str, ...]:
    """The notes, with one for each of these sentences on far values. Those that are new are warned of."""
    kept: list[str] = []
    for note in notes:
        if any(each in note for each in sentences):
            kept.append(SlipNote(note))  # a saved note comes back as plain text
        elif not isinstance(note, SlipNote):
            kept.append(note)
    new = [SlipNote(each) for each in sentences if not any(each in note for note in kept)]
    warn(new)
    return (*kept, *new)
