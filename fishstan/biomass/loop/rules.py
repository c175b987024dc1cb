"""Rules that need no model. Each sets the catch of many futures at once. A is the last advice, and I the index."""

from typing import Any

import numpy as np

from fishstan.biomass.loop.seen import Seen
from fishstan.errors import DataError, unknown

WINDOW = 5
"""The calendar years of index, and of catch, that a rule looks at."""
_BUFFER = 0.8
_YEARS_BETWEEN_BUFFERS = 3


def followed(seen: Seen, name: str | None) -> str:
    """The series that a rule follows: the one named, or else the longest of those that go on."""
    if name is None:
        return max(seen.series, key=lambda each: len(seen.observations(each)[0]))
    if name not in seen.series:
        raise unknown("index that goes on", name, seen.series)
    return name


class Index:
    """The series that a rule follows. `first` says whether this is the rule's first decision.

    Years are calendar years, counted back from the latest observation. One with no observation is left out of a mean.
    """

    def __init__(self, seen: Seen, name: str | None, memory: dict[Any, Any], fewest_years: int) -> None:
        self.first = "index" not in memory
        if self.first:
            memory["index"] = followed(seen, name)
        self.name = memory["index"]
        self.years, self.values = seen.observations(self.name)
        span = self.years[-1] - self.years[0] + 1 if len(self.years) else 0
        if span < fewest_years:
            raise DataError(
                f"it needs {fewest_years} values of {self.name}, or fewer that span as many years, and has seen "
                f"{len(self.years)}"
            )
        self.age = self.years[-1] - self.years
        self.lowest_at_first = memory.setdefault("lowest", self.values.min(axis=1))

    def mean(self, years: int, skipping: int = 0) -> np.ndarray:
        """Over so many years, after `skipping` the latest few."""
        inside = (self.age >= skipping) & (self.age < skipping + years)
        if not inside.any():
            end = self.years[-1] - skipping
            raise DataError(f"it needs a value of {self.name} from {end - years + 1} to {end}, and there is none")
        return self.values[:, inside].mean(axis=1)

    @property
    def ratio(self) -> np.ndarray:
        """The mean of the last two years over the mean of the three before."""
        return self.mean(2) / self.mean(3, skipping=2)

    @property
    def slope(self) -> np.ndarray:
        """That of its log over the last five years, by least squares."""
        inside = self.age < WINDOW
        if inside.sum() < 2:
            end = self.years[-1]
            raise DataError(f"it needs two values of {self.name} from {end - WINDOW + 1} to {end}, and there is one")
        years = self.years[inside] - self.years[inside].mean()
        return (np.log(self.values[:, inside]) * years).sum(axis=1) / (years**2).sum()

    def safeguard(self, trigger: float | None) -> np.ndarray:
        """b, which is below 1 when the last value is below the trigger: by default 1.4 times the lowest in history."""
        level = 1.4 * self.lowest_at_first if trigger is None else trigger
        return self.values[:, -1] / np.maximum(self.values[:, -1], level)


def _steadied(advice: np.ndarray, seen: Seen, b: np.ndarray, capped: bool) -> np.ndarray:
    """ICES holds advice within 0.7 A to 1.2 A, unless the index is below its trigger."""
    A = seen.advice[:, -1]
    return np.where(capped & (b == 1) & (A > 0), np.clip(advice, 0.7 * A, 1.2 * A), advice)


def _recent_catch(seen: Seen, years: int) -> np.ndarray:
    """The mean reported catch of the last few years. If nothing was caught in them, the last advice stands in."""
    catch = seen.recent_catch(years)
    return np.where(catch > 0, catch, seen.advice[:, -1])


def constant(seen: Seen, memory: Any, *, catch: float) -> np.ndarray:
    return np.full(len(seen), catch)


def two_over_three(
    seen: Seen, memory: Any, *, cap: float = 0.2, buffer: bool = False, multiplier: float = 1, index: str | None = None
) -> np.ndarray:
    """`buffer` says that the stock's status is poor or unknown. ICES then cuts the advice, but not at every turn."""
    ratio = Index(seen, index, memory, WINDOW).ratio
    advice = multiplier * seen.advice[:, -1] * np.clip(ratio, 1 - cap, 1 + cap)
    if buffer and seen.year - memory.get("buffered", -np.inf) >= _YEARS_BETWEEN_BUFFERS:
        memory["buffered"] = seen.year
        return _BUFFER * advice
    return advice


def rb(
    seen: Seen,
    memory: Any,
    *,
    multiplier: float = 0.5,
    trigger: float | None = None,
    capped: bool = True,
    index: str | None = None,
) -> np.ndarray:
    I = Index(seen, index, memory, WINDOW)
    b = I.safeguard(trigger)
    return _steadied(multiplier * seen.advice[:, -1] * I.ratio * b, seen, b, capped)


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
    return multiplier * _recent_catch(seen, 1) * Index(seen, index, memory, WINDOW).ratio


def index_slope(
    seen: Seen, memory: Any, *, gain: float = 0.4, start: float = 0.8, index: str | None = None
) -> np.ndarray:
    I = Index(seen, index, memory, WINDOW)
    A = start * _recent_catch(seen, WINDOW) if I.first and not seen.advice_stated else seen.advice[:, -1]
    return np.maximum(A * (1 + gain * I.slope), 0.0)


def index_target(
    seen: Seen, memory: Any, *, target: float = 1.5, floor: float = 0.8, multiplier: float = 1, index: str | None = None
) -> np.ndarray:
    if not 0 < floor < target:
        raise DataError(f"its floor, {floor:g}, must be above 0 and below its target, {target:g}")
    I = Index(seen, index, memory, WINDOW)
    half = memory.setdefault("half", multiplier * _recent_catch(seen, WINDOW) / 2)
    J = I.mean(WINDOW) / memory.setdefault("ten years", I.mean(10))
    return half * np.where(floor < J, 1 + (J - floor) / (target - floor), (J / floor) ** 2)


RULES: dict[str, Any] = {
    each.__name__: each for each in (constant, two_over_three, rb, rfb, index_ratio, index_slope, index_target)
} | {"chr": constant_harvest_rate}
FROM_LAST_ADVICE = ("two_over_three", "rb", "rfb", "index_slope")
"""The rules that multiply their own last advice, and so can never leave zero."""
FROM_PAST_CATCH = (*FROM_LAST_ADVICE, "index_ratio", "index_target")
"""Those that need some catch to start from."""
NEEDED = {
    "catch": "the catch",
    "f": "a stand-in for mean length over its reference, since a biomass model has no lengths",
    "H": "the catch for each unit of the index that is thought to be sustainable",
}
"""What is meant by the settings that have no default."""
