"""From a user's keywords to harvest rules, each of which maps the state of a stock to the catch asked of it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fishstan.biomass.advice.draws import harvest_rate, level
from fishstan.biomass.advice.futures import Rule
from fishstan.biomass.advice.ices import IcesRule
from fishstan.core.amounts import amount
from fishstan.engine.settings import whole_number
from fishstan.errors import DataError, unknown

STATUS_QUO = "status_quo"
MOST_YEARS, _MOST_OPTION_YEARS = 200, 1500

_CONSTANT: dict[str, Callable[[float], Rule]] = {
    "catch": lambda value: lambda stock: value,
    "F": lambda value: lambda stock: value * stock.B,
    "F_Fmsy": lambda value: lambda stock: value * stock.Fmsy * stock.B,
}


def _constant(kind: str, value: float | str) -> Rule:
    return (lambda stock: stock.status_quo_F * stock.B) if isinstance(value, str) else _CONSTANT[kind](value)


def _value(name: str, given: Any) -> float | str:
    if name in ("F", "interim") and isinstance(given, str):
        if given.lower().replace(" ", "_").replace("-", "_") != STATUS_QUO:
            raise DataError(f'{name} must be a number or "{STATUS_QUO}", not {given!r:.60}.')
        return STATUS_QUO
    if name == "F_Fmsy":
        return level(name, given, "Fmsy")
    return harvest_rate(name, given) if name == "F" else amount(name, given)


def amounts(name: str, given: Any) -> list[Any]:
    """A value, or a list of them, as a list. Each is a number or STATUS_QUO."""
    if given is None:
        return []
    if isinstance(given, Mapping | pd.Series | pd.DataFrame):
        hint = " For a catch that changes by year, use catch_by_year=." * (name == "catch")
        raise DataError(f"{name} must be a number or a list of numbers, not a {type(given).__name__}.{hint}")
    given = given.tolist() if isinstance(given, np.ndarray | pd.Index) else given
    return [_value(name, each) for each in (given if isinstance(given, list | tuple | range) else [given])]


def interim(given: Any) -> list[Rule]:
    """A rule for each year between the data and the advice."""
    return [_constant("catch", value) for value in amounts("interim", given)]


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


def _pairs(given: Any) -> list[tuple[Any, Any]]:
    if isinstance(given, Mapping):
        return list(given.items())
    each = [] if given is None else given if isinstance(given, list | tuple) else [given]
    return [(getattr(rule, "__name__", rule), rule) for rule in each]


def has_ices(given: Any) -> bool:
    return any(isinstance(rule, str) and rule == "ices" for _, rule in _pairs(given))


def _named(given: Any, settings: Mapping[str, Any]) -> list[tuple[str, Rule]]:
    ices, pairs = IcesRule.of(settings), _pairs(given)
    for _, rule in pairs:
        if isinstance(rule, str) and rule != "ices":
            raise unknown("rule", rule, ["ices"])
        if not isinstance(rule, str) and not callable(rule):
            raise DataError(f'rule must be "ices", a function of the stock, or a dict of those, not {rule!r:.60}.')
    if settings and not has_ices(given):
        raise DataError(f'{", ".join(settings)} can be given only with rule="ices".')
    return [
        (name if isinstance(given, Mapping) or str(name).isidentifier() else "rule", ices if rule == "ices" else rule)
        for name, rule in pairs
    ]


def planned(
    constants: Mapping[str, Any],
    catch_by_year: Any,
    first: int,
    years: int | None,
    rule: Any,
    ices: Mapping[str, Any],
    constant: Callable[[str, Any], Rule] = _constant,
    waiting: int = 0,
) -> tuple[int, pd.Index, list[Rule], list[bool]]:
    """How many years a projection from `first` has, and its options. `constant` makes the rule for a constant."""
    by_year = schedules(catch_by_year, first)
    lengths = [len(catches) for catches in by_year.values()]
    years = whole_number("years", max(lengths, default=5) if years is None else years, 1, MOST_YEARS)
    if min(lengths, default=years) < years:
        raise DataError(f"catch_by_year has catches for {min(lengths)} years, and {years} are projected.")
    labels, chosen, derived = _options(constants, by_year, rule, ices, constant)
    if len(labels) * (years + waiting) > _MOST_OPTION_YEARS:
        raise DataError(
            f"{len(labels)} options over {years + waiting} years are too many to hold at once: options x years may "
            f"be {_MOST_OPTION_YEARS:,}. Project them in groups, which share their random numbers all the same."
        )
    return years, labels, chosen, derived


def _options(
    constants: Mapping[str, Any],
    by_year: Mapping[str, Mapping[int, float]],
    rule: Any,
    ices: Mapping[str, Any],
    constant: Callable[[str, Any], Rule],
) -> tuple[pd.Index, list[Rule], list[bool]]:
    """Each option's label, its rule, and whether its catches come from the fit and not from the user.

    Constants that are all of one kind are labelled by their values.
    """
    fixed = [(kind, value) for kind, given in constants.items() for value in amounts(kind, given)]
    others = [(name, _scheduled(catches)) for name, catches in by_year.items()] + _named(rule, ices)
    if not fixed and not others:
        raise DataError("Say what to project: give catch=, F=, F_Fmsy=, catch_by_year= or rule=.")
    if not others and len({kind for kind, _ in fixed}) == 1 and ("F", STATUS_QUO) not in fixed:
        values = [value for _, value in fixed]
        whole = all(value.is_integer() and value < 2**53 for value in values)
        labels = pd.Index(values, name=fixed[0][0], dtype=int if whole else float)
    else:
        names = [f"{kind} {'status quo' if value == STATUS_QUO else format(value, '.12g')}" for kind, value in fixed]
        names += [str(name) for name, _ in others]
        labels = pd.Index(names, name="option")
    if labels.has_duplicates:
        twice = labels[labels.duplicated()][0]
        raise DataError(f"The option {twice} is given twice. Give each once, and name rules with a dict.")
    derived = [kind != "catch" for kind, _ in fixed] + [place >= len(by_year) for place in range(len(others))]
    return labels, [constant(kind, value) for kind, value in fixed] + [rule for _, rule in others], derived


def _scheduled(catches: Mapping[int, float]) -> Rule:
    return lambda stock: catches[stock.year]
