"""What advice starts from: draws of a stock's parameters and past, and the table that carries its caveats."""

import html
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fishstan.engine.settings import is_number
from fishstan.engine.summary import Table, figures
from fishstan.errors import DataError, unknown

FAR_ABOVE, FAR_ABOVE_WORDS = 2.5, "Far above any past catch"
"""Advice of over this many times the largest past catch carries a caution."""
_HIGHEST = {"K": 1.5, "Bmsy": 4.0, "Fmsy": 10.0}


@dataclass(frozen=True, eq=False)
class Draws:
    """A row a draw. `p` holds the dynamics' parameters, and Bmsy and Fmsy if there are any, as columns.

    `P` is B/K at the start of each of `years`, and `C` the catch in all of them but the last. `process` runs the stock
    on, and is None for a fit that was loaded without its model.
    """

    process: Any
    p: dict[str, np.ndarray]
    P: np.ndarray
    C: np.ndarray
    years: np.ndarray

    def __len__(self) -> int:
        return len(self.P)

    def resampled(self, size: int, years: int | None = None) -> "Draws":
        """`size` rows spread evenly over the draws, with only the last `years` years if that is given."""
        rows, kept = (2 * np.arange(size) + 1) * len(self) // max(2 * size, 1), min(years or math.inf, len(self.years))
        first = len(self.years) - int(kept)
        p = {name: values[rows] for name, values in self.p.items()}
        return Draws(self.process, p, self.P[rows, first:], self.C[rows, first:], self.years[first:])


def pooled(parts: Sequence[Draws], name: str) -> np.ndarray:
    """One parameter's column, over all the parts."""
    return np.concatenate([part.p[name] for part in parts])


def amount(name: str, value: Any, most: float = math.inf) -> float:
    """A number from zero to `most`, or an error that names it."""
    if not is_number(value) or not 0 <= value <= most:
        limits = "of zero or more" if most == math.inf else f"from 0 to {most:g}"
        raise DataError(f"{name} must be a number {limits}, not {value!r:.60}.")
    return float(value)


def _not_a_percentage(name: str, value: Any, most: float, meaning: str) -> float:
    if (number := amount(name, value)) > most:
        hint = f" If it is a percentage, give {number / 100:g}." * (number / 100 <= most)
        raise DataError(f"{name} is {meaning}, and {number:g} is too large to be meant.{hint}")
    return number


def level(name: str, value: Any, of: str) -> float:
    """A multiple of K, Bmsy or Fmsy."""
    if of not in _HIGHEST:
        raise unknown("relative_to", of, ("K", "Bmsy"))
    return _not_a_percentage(name, value, _HIGHEST[of], f"a multiple of {of}")


def harvest_rate(name: str, value: Any) -> float:
    """A stock can give a little more than its biomass in a year, since it also grows."""
    return _not_a_percentage(name, value, 2, "the share of the biomass that is caught in a year")


def probability(name: str, value: Any) -> float:
    if (number := _not_a_percentage(name, value, 1, "a probability")) in (0, 1):
        raise DataError(f"{name} must be a probability between 0 and 1, such as 0.05, not {value!r}.")
    return number


def percentage(name: str, value: Any) -> float:
    if 0 < (number := amount(name, value, 100)) < 1:
        raise DataError(f"{name} runs from 0 to 100, and {number:g} looks like a fraction. Give {100 * number:g}.")
    return number


def beyond_past_catches(catches: Mapping[str, float], parts: Sequence[Draws]) -> list[str]:
    """A caution if any of these catches, by name, is far above the largest that the stock has given."""
    largest = max(float(np.median(part.C, axis=0).max()) for part in parts)
    far = [f"{name} is {figures(catch)}" for name, catch in catches.items() if catch > FAR_ABOVE * largest]
    caution = (
        f"{FAR_ABOVE_WORDS}: {', '.join(far)}, and the largest on record is {figures(largest)}. The data "
        "cannot show that the stock can give so much. Check the fit to the index, and the priors on K and productivity."
    )
    return [caution] * bool(far)


class Noted(Table):
    """A table that prints its caveats, `attrs["notes"]`, beneath it."""

    @property
    def _constructor(self) -> type["Noted"]:
        return Noted

    def noting(self, notes: Iterable[str]) -> Self:
        self.attrs["notes"] = list(notes)
        return self

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *(f"Note: {note}" for note in self.attrs.get("notes", ()))])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>Note: {html.escape(note)}</p>" for note in self.attrs.get("notes", ()))
        return super()._repr_html_() + notes
