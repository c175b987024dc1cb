"""Rules that need no model. Each sets the catch of many futures at once. A is the last advice, and I the index."""

from typing import Any

import numpy as np

from fishstan.biomass.loop.seen import Seen
from fishstan.errors import DataError, unknown


class Index:
    """The series that a rule follows: the one named, or else the longest of those that go on. `history` is what there
    was of it at the first decision, and `first` says whether this is that decision."""

    def __init__(self, seen: Seen, name: str | None, memory: dict[Any, Any], fewest: int) -> None:
        self.first = "index" not in memory
        if self.first:
            if name is not None and name not in seen.series:
                raise unknown("index that goes on", name, seen.series)
            chosen = name or max(seen.series, key=lambda each: len(seen.observations(each)[0]))
            memory |= {"index": chosen, "history": seen.observations(chosen)[1]}
        (self.years, self.values), self.history = seen.observations(memory["index"]), memory["history"]
        if len(self.years) < fewest:
            raise DataError(f"it needs {fewest} values of {memory['index']}, and has seen {len(self.years)}")

    @property
    def ratio(self) -> np.ndarray:
        """The mean of the last two over the mean of the three before."""
        return self.values[:, -2:].mean(axis=1) / self.values[:, -5:-2].mean(axis=1)

    def safeguard(self, trigger: float | None) -> np.ndarray:
        """b, which is below 1 when the last value is below the trigger: by default 1.4 times the lowest in history."""
        level = 1.4 * self.history.min(axis=1) if trigger is None else trigger
        return self.values[:, -1] / np.maximum(self.values[:, -1], level)


def _steadied(advice: np.ndarray, seen: Seen, b: np.ndarray, capped: bool) -> np.ndarray:
    """ICES holds advice within 0.7 A to 1.2 A, unless the index is below its trigger."""
    A = seen.advice[:, -1]
    return np.where(capped & (b == 1) & (A > 0), np.clip(advice, 0.7 * A, 1.2 * A), advice)


def constant(seen: Seen, memory: Any, *, catch: float) -> np.ndarray:
    return np.full(len(seen), catch)


def two_over_three(
    seen: Seen, memory: Any, *, cap: float = 0.2, buffer: bool = False, multiplier: float = 1, index: str | None = None
) -> np.ndarray:
    ratio = Index(seen, index, memory, 5).ratio
    return multiplier * seen.advice[:, -1] * np.clip(ratio, 1 - cap, 1 + cap) * (0.8 if buffer else 1)


def rb(
    seen: Seen,
    memory: Any,
    *,
    multiplier: float = 0.5,
    trigger: float | None = None,
    capped: bool = True,
    index: str | None = None,
) -> np.ndarray:
    I = Index(seen, index, memory, 5)
    return _steadied(
        multiplier * seen.advice[:, -1] * I.ratio * I.safeguard(trigger), seen, I.safeguard(trigger), capped
    )


def rfb(
    seen: Seen,
    memory: Any,
    *,
    f: float,
    multiplier: float = 0.95,
    trigger: float | None = None,
    capped: bool = True,
    index: str | None = None,
) -> np.ndarray:
    return rb(seen, memory, multiplier=f * multiplier, trigger=trigger, capped=capped, index=index)


def constant_harvest_rate(
    seen: Seen,
    memory: Any,
    *,
    H: float,
    multiplier: float = 0.5,
    trigger: float | None = None,
    capped: bool = True,
    index: str | None = None,
) -> np.ndarray:
    I = Index(seen, index, memory, 1)
    return _steadied(multiplier * H * I.values[:, -1] * I.safeguard(trigger), seen, I.safeguard(trigger), capped)


def index_ratio(seen: Seen, memory: Any, *, multiplier: float = 1, index: str | None = None) -> np.ndarray:
    return multiplier * seen.recent_catch(1) * Index(seen, index, memory, 5).ratio


def index_slope(
    seen: Seen, memory: Any, *, gain: float = 0.4, start: float = 0.8, index: str | None = None
) -> np.ndarray:
    I = Index(seen, index, memory, 5)
    years = I.years[-5:] - I.years[-5:].mean()
    slope = (np.log(I.values[:, -5:]) * years).sum(axis=1) / (years**2).sum()
    A = start * seen.recent_catch(5) if I.first else seen.advice[:, -1]
    return np.maximum(A * (1 + gain * slope), 0.0)


def index_target(
    seen: Seen, memory: Any, *, target: float = 1.5, floor: float = 0.8, multiplier: float = 1, index: str | None = None
) -> np.ndarray:
    if not 0 < floor < target:
        raise DataError(f"its floor, {floor:g}, must be above 0 and below its target, {target:g}")
    I = Index(seen, index, memory, 5)
    half = memory.setdefault("half", multiplier * seen.recent_catch(5) / 2)
    J = I.values[:, -5:].mean(axis=1) / I.history[:, -10:].mean(axis=1)
    return half * np.where(floor < J, 1 + (J - floor) / (target - floor), (J / floor) ** 2)


RULES: dict[str, Any] = {
    each.__name__: each for each in (constant, two_over_three, rb, rfb, index_ratio, index_slope, index_target)
} | {"chr": constant_harvest_rate}
NEEDED = {
    "catch": "the catch",
    "f": "a stand-in for mean length over its reference, since a biomass model has no lengths",
    "H": "the catch for each unit of the index that is thought to be sustainable",
}
"""What is meant by the settings that have no default."""
