"""Numbers that users give, checked for being what is meant: a share where a share is due, and not a percentage."""

import math
from typing import Any

from fishstan.engine.settings import is_number
from fishstan.errors import DataError

NO_UNIT, NO_INDEX_UNIT = "catch units", "index units"
"""They stand for the units of data that were given without one."""


def with_unit(number: str, unit: str) -> str:
    return number if unit == NO_UNIT else f"{number} {unit}"


def titled(name: str, unit: str | None) -> str:
    return name if not unit or unit in (NO_UNIT, NO_INDEX_UNIT) else f"{name} ({unit})"


def unit_in_words(unit: str) -> str:
    return "the unit of the recorded catches" if unit == NO_UNIT else unit


def amount(name: str, value: Any, most: float = math.inf) -> float:
    """A number from zero to `most`, or an error that names it."""
    if not is_number(value) or not 0 <= value <= most:
        limits = "of zero or more" if most == math.inf else f"from 0 to {most:g}"
        raise DataError(f"{name} must be a number {limits}, not {value!r:.60}.")
    return float(value)


def not_a_percentage(name: str, value: Any, most: float, meaning: str) -> float:
    if (number := amount(name, value)) > most:
        hint = f" If it is a percentage, give {number / 100:g}." * (number / 100 <= most)
        raise DataError(f"{name} is {meaning}, and {number:g} is too large to be meant.{hint}")
    return number


def probability(name: str, value: Any) -> float:
    if (number := not_a_percentage(name, value, 1, "a probability")) in (0, 1):
        raise DataError(f"{name} must be a probability between 0 and 1, such as 0.05, not {value!r}.")
    return number


def percentage(name: str, value: Any) -> float:
    if 0 < (number := amount(name, value, 100)) < 1:
        raise DataError(f"{name} runs from 0 to 100, and {number:g} looks like a fraction. Give {100 * number:g}.")
    return number
