"""Harvest rules: each maps the state of a stock to the catch asked of it."""

import html
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fishstan.advice.draws import Noted, amount
from fishstan.checks.summary import figures
from fishstan.errors import DataError, unknown

TRIGGER, LIMIT = 0.5, 0.3
"""The B/Bmsy below which the ICES rule lowers F, and that below which it closes the fishery."""


@dataclass(frozen=True, eq=False)
class State:
    """What a rule is told at the start of `year`. Everything else is an array, with a value for each path."""

    year: int
    B: np.ndarray
    K: np.ndarray
    last_catch: np.ndarray
    _reference: Callable[[str], np.ndarray]

    @property
    def Bmsy(self) -> np.ndarray:
        return self._reference("Bmsy")

    @property
    def Fmsy(self) -> np.ndarray:
        return self._reference("Fmsy")


type Rule = Callable[[State], Any]


def ices_multiplier(B_Bmsy: np.ndarray) -> np.ndarray:
    """F/Fmsy = min(1, B / (0.5 Bmsy)), and zero below 0.3 Bmsy."""
    return np.where(B_Bmsy < LIMIT, 0.0, np.minimum(1.0, B_Bmsy / TRIGGER))


def ices(stock: State) -> np.ndarray:
    return stock.Fmsy * ices_multiplier(stock.B / stock.Bmsy) * stock.B


@dataclass(frozen=True, repr=False)
class IcesAdvice:
    """`catch` is the advice for `year`: that `percentile` of the catch at the rule's F.

    `B_Bmsy` and `F` are medians, and `below_trigger` and `below_limit` probabilities, at the start of that year.
    """

    year: int
    catch: float
    percentile: float
    B_Bmsy: float
    F: float
    below_trigger: float
    below_limit: float
    unit: str
    notes: tuple[str, ...]

    def table(self) -> pd.DataFrame:
        """The same figures as one row."""
        row = {name: getattr(self, name) for name in ("catch", "B_Bmsy", "F", "below_trigger", "below_limit")}
        return Noted(row, index=pd.Index([self.year], name="year")).noting(self.notes)

    def __repr__(self) -> str:
        said = (
            f"ICES rule for {self.year}: a catch of {figures(self.catch)} ({self.unit}), "
            f"which is percentile {self.percentile:g} of the catch at the rule's F.\n"
            f"Median B/Bmsy is then {self.B_Bmsy:.2f}. It is below {TRIGGER} with probability "
            f"{self.below_trigger:.2f}, and below {LIMIT} with probability {self.below_limit:.2f}."
        )
        return "\n".join([said, *(f"Note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        return f'<p style="white-space: pre-line">{html.escape(repr(self))}</p>'


def ices_advice(stock: State, percentile: float, unit: str, notes: Iterable[str]) -> IcesAdvice:
    status = stock.B / stock.Bmsy
    return IcesAdvice(
        year=stock.year,
        catch=float(np.percentile(ices(stock), percentile)),
        percentile=percentile,
        B_Bmsy=float(np.median(status)),
        F=float(np.median(stock.Fmsy * ices_multiplier(status))),
        below_trigger=float(np.mean(status < TRIGGER)),
        below_limit=float(np.mean(status < LIMIT)),
        unit=unit,
        notes=tuple(notes),
    )


# From a user's keywords to rules

_CONSTANT: dict[str, Callable[[float], Rule]] = {
    "catch": lambda value: lambda stock: value,
    "F": lambda value: lambda stock: value * stock.B,
    "F_Fmsy": lambda value: lambda stock: value * stock.Fmsy * stock.B,
}


def amounts(name: str, given: Any) -> list[float]:
    """A number, or a list of them, as a list."""
    if given is None:
        return []
    if isinstance(given, Mapping | pd.Series | pd.DataFrame):
        hint = " For a catch that changes by year, use catch_by_year=." * (name == "catch")
        raise DataError(f"{name} must be a number or a list of numbers, not a {type(given).__name__}.{hint}")
    given = given.tolist() if isinstance(given, np.ndarray | pd.Index) else given
    return [amount(name, each) for each in (given if isinstance(given, list | tuple | range) else [given])]


def schedules(given: Any, first: int) -> dict[str, dict[int, float]]:
    """Catches by year, as {option: {year: catch}}. Each runs without a gap from `first`."""
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.Series | pd.DataFrame) or not len(given):
        raise DataError(f"catch_by_year must give each catch its year, as in {{{first}: 150, {first + 1}: 120}}.")
    several = isinstance(given, pd.DataFrame) or all(isinstance(each, Mapping | pd.Series) for _, each in given.items())
    found = {}
    for name, catches in given.items() if several else [("by year", given)]:
        years = [year for year, _ in catches.items()]
        if not years or set(years) != set(range(first, first + len(years))):
            raise DataError(
                f"catch_by_year must have one catch for each year from {first} on, with no gap. It has {years!r:.100}."
            )
        found[str(name)] = {int(year): amount(f"The catch for {year}", value) for year, value in catches.items()}
    if len(found) < (len(list(given.items())) if several else 1):
        raise DataError("Two options of catch_by_year have the same name.")
    return found


def _named(given: Any) -> list[tuple[str, Rule]]:
    if given is None:
        return []
    each = given if isinstance(given, list | tuple) else [given]
    pairs: Any = (
        given.items() if isinstance(given, Mapping) else [(getattr(rule, "__name__", rule), rule) for rule in each]
    )
    for _, rule in pairs:
        if isinstance(rule, str) and rule != "ices":
            raise unknown("rule", rule, ["ices"])
        if not isinstance(rule, str) and not callable(rule):
            raise DataError(f'rule must be "ices", a function of the stock, or a dict of those, not {rule!r:.60}.')
    return [
        (name if isinstance(given, Mapping) or str(name).isidentifier() else "rule", ices if rule == "ices" else rule)
        for name, rule in pairs
    ]


def options(
    constants: Mapping[str, Any], by_year: Mapping[str, Mapping[int, float]], rule: Any
) -> tuple[pd.Index, list[Rule]]:
    """Each option's label and rule. Constants that are all of one kind are labelled by their values."""
    fixed = [(kind, value) for kind, given in constants.items() for value in amounts(kind, given)]
    others = [(name, _scheduled(catches)) for name, catches in by_year.items()] + _named(rule)
    if not fixed and not others:
        raise DataError("Say what to project: give catch=, F=, F_Fmsy=, catch_by_year= or rule=.")
    if not others and len({kind for kind, _ in fixed}) == 1:
        values = [value for _, value in fixed]
        whole = all(value.is_integer() and value < 2**53 for value in values)
        labels = pd.Index(values, name=fixed[0][0], dtype=int if whole else float)
    else:
        names = [f"{kind} {value:.12g}" for kind, value in fixed] + [str(name) for name, _ in others]
        labels = pd.Index(names, name="option")
    if labels.has_duplicates:
        twice = labels[labels.duplicated()][0]
        raise DataError(f"The option {twice} is given twice. Give each once, and name rules with a dict.")
    return labels, [_CONSTANT[kind](value) for kind, value in fixed] + [rule for _, rule in others]


def _scheduled(catches: Mapping[int, float]) -> Rule:
    return lambda stock: catches[stock.year]
