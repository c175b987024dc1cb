"""What a user's functions do beyond the data: in later years, and at other covariates."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fishstan.biomass.calendar import Calendar
from fishstan.core.assessment import Assessment
from fishstan.core.tracing import Key, Traced, Values
from fishstan.engine.arrays import evaluate

YEARS_AHEAD = 200
_FEWEST_EFFECTS = 4
"""Unknowns that begin to act in so many different years are yearly effects, and not a regime or two."""
_MOST_ELEMENTS = 2000


# Yearly effects that stop


class LastEffect(NamedTuple):
    """The variable that holds the last of a function's yearly unknowns, and the year in which that begins to act."""

    name: str
    time: int


def some_values(assessment: Assessment, names: Sequence[str]) -> dict[str, np.ndarray]:
    """These variables as `Values`, with each unknown near the middle of its prior."""
    model, rng = assessment.model, np.random.default_rng(0)
    drawn = assessment.forward(names, {}, rng, (101,))
    found = {}
    for name in names:
        if name in drawn:
            value = np.median(drawn[name], axis=0)
        else:  # its prior is flat, say
            (shape,) = evaluate([model[name].shape], assessment.constants, rng)
            value = np.full(shape, 0.5)
        found[name] = np.asarray(value, dtype=model[name].dtype)[None, None]
    return found


def last_effect(
    function: Traced, p: Values, unknowns: Sequence[str], fixed: Mapping[str, float], clock: str, times: np.ndarray
) -> LastEffect | None:
    """Where the function's yearly unknowns end, if it has some and carries on without them until the last of `times`.

    Each element of each of the `unknowns` is nudged, to find the first time at which it changes the function's value.
    `clock` is the argument that takes the times, and `fixed` has the value of each other argument.
    """

    def argument(key: Key) -> np.ndarray:
        return times - key[1] if key[0] == clock else np.asarray(fixed[key[0]])

    def values(given: Values, rows: int) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.broadcast_to(function(given, argument), (rows, len(times)))

    try:
        usual = values(p, 1)
    except IndexError:  # it cannot be run on, and a projection says so
        return None
    beginnings = {}
    for name in unknowns:
        size = p[name].size
        nudges = np.eye(size) if size <= _MOST_ELEMENTS else np.eye(_MOST_ELEMENTS, size, size - _MOST_ELEMENTS)
        nudged = p[name] + 0.1 * (1 + abs(p[name])) * nudges.reshape(len(nudges), *p[name].shape[1:])
        acts = ~np.isclose(values({**p, name: nudged}, len(nudges)), usual, rtol=1e-12, atol=0, equal_nan=True)
        for first in acts[acts.any(axis=1)].argmax(axis=1):
            beginnings[int(times[first])] = name
    if len(beginnings) < _FEWEST_EFFECTS or max(beginnings) >= int(times[-1]):
        return None
    return LastEffect(beginnings[max(beginnings)], max(beginnings))


# Probes, which are saved with a fit. A change to their arguments would make every saved fit refuse its function.


def probed_years(calendar: Calendar) -> list[np.ndarray]:
    """The year of each probe, in sets that reach ever further, since what is looked up by year may end anywhere."""
    ahead = [np.arange(1, years + 1) for years in (1, 3, 10, 30, YEARS_AHEAD)]
    return [np.full(200, calendar.last), *(calendar.last + np.resize(years, 200) for years in ahead)]


def far_arguments(
    calendar: Calendar, K: float, years: np.ndarray, known: Mapping[str, np.ndarray] | None = None
) -> Callable[[Key], np.ndarray]:
    """A value of each argument for each probe, spread over all that a projection could ask for."""

    def argument(key: Key) -> np.ndarray:
        name, back = key
        step = 0.1 + 0.8 * zlib.crc32(f"{name} {back} {years[-1]}".encode()) / 2**32  # apart for each argument
        share = (np.arange(1, len(years) + 1) ** 2 * step) % 1
        if known and name in known:
            return known[name]
        if name in calendar.covariates:
            past = calendar.covariates[name].loc[calendar.first : calendar.last]
            return past.mean() + (past.std(ddof=0) or 1.0) * np.sinh(9 * (share - 0.5))  # up to 45 sds away
        P = 0.001 + 3 * share**3
        spread = {"P": P, "value": np.log(P), "catch": K * share**4, "walk": 4 * (share - 0.5), "time": years + share}
        return years - back if name == "year" else spread[name]

    return argument


def unless_ended(probe: Callable[[], np.ndarray], years: np.ndarray) -> np.ndarray:
    """A number for each probe; or NaN, if the function cannot be taken so far, as when a table by year has ended."""
    try:
        with np.errstate(all="ignore"):
            return np.broadcast_to(np.ravel(probe()), years.shape)
    except Exception:  # whatever a function makes of such arguments, its fit must still be saved
        return np.full(years.shape, np.nan)
