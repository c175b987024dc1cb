"""The conditions under which procedures are tried, checked once."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fishstan.biomass.advice.draws import harvest_rate
from fishstan.core.amounts import amount, not_a_percentage
from fishstan.engine.settings import is_number, whole_number
from fishstan.errors import DataError, unknown

CASES = {"hyperstable": 0.5, "creep": 0.02, "productivity_fall": 0.25}
"""Each robustness case, with its usual size."""
_SIZES = {
    "hyperstable": (3.0, "the power of biomass that the index follows"),
    "creep": (0.2, "the yearly rise in catchability, as a share"),
    "productivity_fall": (1.0, "the share of production that is lost"),
}
_MOST_NUMBERS = 20_000_000


@dataclass(frozen=True)
class Conditions:
    """The keywords of `closed_loop`, which describes them."""

    years: int = 30
    futures: int = 1000
    lag: int = 2
    interval: int | None = None
    max_change: Any = None
    last_advice: float | None = None
    implementation_bias: float = 1.0
    implementation_cv: float = 0.0
    reporting_bias: float = 1.0
    reporting_cv: float = 0.0
    max_harvest_rate: float | None = None
    process_error: float = 1.0
    observation_error: float = 1.0
    autocorrelation: float | str = 0.0
    indices: Any = None
    robustness: Any = None

    @classmethod
    def of(cls, given: Mapping[str, Any], others: tuple[str, ...]) -> "Conditions":
        for key in given.keys() - {each.name for each in dataclasses.fields(cls)}:
            raise unknown("option of closed_loop", key, [*(each.name for each in dataclasses.fields(cls)), *others])
        usual: dict[str, Any] = {"robustness": {}}
        checked = {key: _CHECKS[key](key, value) for key, value in given.items() if value is not None}
        found = cls(**usual | checked)
        if found.years * found.futures > _MOST_NUMBERS:
            raise DataError(f"years x futures may be {_MOST_NUMBERS:,}, and {found.years * found.futures:,} is asked.")
        return found

    def limited(self, advice: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """A closure is held to `max_change` like any other advice. A closed fishery may reopen at any catch."""
        if self.max_change is None:
            return advice
        down, up = self.max_change
        return np.where(previous > 0, np.clip(advice, (1 - down) * previous, (1 + up) * previous), advice)

    def describe(self) -> list[str]:
        """What a reader of the results must know of them, a sentence each."""
        found = [f"The catch of year t is set from data up to year t - {self.lag}." * bool(self.lag)]
        if self.max_change:
            found.append("Advice may fall by {:.0%} and rise by {:.0%} at a decision.".format(*self.max_change))
        for what, of, bias, cv in (
            ("taken", "advice", self.implementation_bias, self.implementation_cv),
            ("reported", "catch taken", self.reporting_bias, self.reporting_cv),
        ):
            found += [f"The catch {what} averages {bias:g} times the {of}, with a CV of {cv:g}."] * (
                (bias, cv) != (1, 0)
            )
        for what, scale in (("Process", self.process_error), ("Observation", self.observation_error)):
            found += [f"{what} errors are {scale:g} times those fitted."] * (scale != 1)
        said = {
            "hyperstable": "The indices follow biomass to the power {:g}.",
            "creep": "Catchability rises by {:.1%} a year.",
            "productivity_fall": "Production is {:.0%} lower than fitted. Status is judged by the MSY that is left.",
        }
        return [*filter(None, found), *(said[case].format(size) for case, size in self.robustness.items())]


def _bias(name: str, value: Any) -> float:
    if not 0.25 <= amount(name, value) <= 4:
        raise DataError(f"{name} is a multiple, from 0.25 to 4: 1.1 for a tenth more. {value:g} cannot be meant.")
    return float(value)


def _change(name: str, value: Any) -> tuple[float, float]:
    down, up = value if isinstance(value, list | tuple) and len(value) == 2 else (value, value)
    meaning = "a share of the last advice"
    return not_a_percentage(name, down, 1, meaning), not_a_percentage(name, up, 3, meaning)


def _correlation(name: str, value: Any) -> float | str:
    if not (value == "fitted" if isinstance(value, str) else is_number(value) and -1 < value < 1):
        raise DataError(f'{name} must be a number between -1 and 1, or "fitted", not {value!r:.60}.')
    return value if isinstance(value, str) else float(value)


def _names(name: str, value: Any) -> list[str]:
    names = list(value) if isinstance(value, list | tuple) else [value]
    if not names or not all(isinstance(each, str) for each in names):
        raise DataError(f"{name} must be a name or a list of names, not {value!r:.60}.")
    return names


def _indices(name: str, value: Any) -> list[str] | dict[str, int]:
    """Their names, or for each name the years between its observations."""
    if not isinstance(value, Mapping):
        return _names(name, value)
    return {each: whole_number(f"The spacing of {each}", value[each], 1, 200) for each in _names(name, list(value))}


def _cases(name: str, value: Any) -> dict[str, float]:
    given = value if isinstance(value, Mapping) else dict.fromkeys(_names(name, value))
    for case in given.keys() - set(CASES):
        raise unknown("robustness case", case, CASES)
    return {case: not_a_percentage(case, CASES[case] if x is None else x, *_SIZES[case]) for case, x in given.items()}


_CHECKS: dict[str, Any] = {
    "years": lambda name, value: whole_number(name, value, 1, 200),
    "futures": lambda name, value: whole_number(name, value, 1, 1_000_000),
    "lag": lambda name, value: whole_number(name, value, 0, 10),
    "interval": lambda name, value: whole_number(name, value, 1, 200),
    "max_change": _change,
    "last_advice": amount,
    "max_harvest_rate": harvest_rate,
    "autocorrelation": _correlation,
    "indices": _indices,
    "robustness": _cases,
    **dict.fromkeys(("implementation_bias", "reporting_bias"), _bias),
    **dict.fromkeys(
        ("implementation_cv", "reporting_cv"), lambda name, value: not_a_percentage(name, value, 2, "a CV")
    ),
    **dict.fromkeys(
        ("process_error", "observation_error"),
        lambda name, value: not_a_percentage(name, value, 5, "a multiple of the fitted error"),
    ),
}
