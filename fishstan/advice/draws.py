"""What advice starts from: draws of a stock's parameters and past, and the table that carries its caveats."""

import html
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fishstan.checks.summary import Table
from fishstan.errors import DataError
from fishstan.factories.base import is_number
from fishstan.factories.process import Process


@dataclass(frozen=True, eq=False)
class Draws:
    """A row a draw. `p` holds the dynamics' parameters, and Bmsy and Fmsy if there are any, as columns.

    `P` is B/K at the start of each of `years`, and `C` the catch in all of them but the last.
    """

    process: Process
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
