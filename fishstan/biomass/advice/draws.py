"""What advice starts from: draws of a stock's parameters and past, and the table that carries its caveats."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fishstan.biomass.factories.history import largest_catch
from fishstan.core.amounts import not_a_percentage
from fishstan.engine.summary import figures
from fishstan.errors import Caution, unknown

FAR_ABOVE = 2.5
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

    def rows(self, size: int) -> np.ndarray:
        return (2 * np.arange(size) + 1) * len(self) // max(2 * size, 1)

    def continued(self, years: int, rng: np.random.Generator) -> "Draws":
        """With any random walk in the dynamics gone on for so many years."""
        return replace(self, p=self.process.continued(self.p, years, rng)) if self.process.walks else self

    def resampled(self, size: int, years: int | None = None) -> "Draws":
        """`size` rows spread evenly over the draws, with only the last `years` years if that is given."""
        rows, kept = self.rows(size), min(years or math.inf, len(self.years))
        first = len(self.years) - int(kept)
        p = {name: values[rows] for name, values in self.p.items()}
        return Draws(self.process, p, self.P[rows, first:], self.C[rows, first:], self.years[first:])


def pooled(parts: Sequence[Draws], name: str) -> np.ndarray:
    """One parameter's column, over all the parts."""
    return np.concatenate([part.p[name] for part in parts])


def level(name: str, value: Any, of: str) -> float:
    """A multiple of K, Bmsy or Fmsy."""
    if of not in _HIGHEST:
        raise unknown("relative_to", of, ("K", "Bmsy"))
    return not_a_percentage(name, value, _HIGHEST[of], f"a multiple of {of}")


def harvest_rate(name: str, value: Any) -> float:
    """A stock can give a little more than its biomass in a year, since it also grows."""
    return not_a_percentage(name, value, 2, "the share of the biomass that is caught in a year")


def beyond_past_catches(catches: Mapping[str, float], parts: Sequence[Draws]) -> list[str]:
    return far_above(catches, max((np.median(part.C, axis=0) for part in parts), key=largest_catch))


def far_above(catches: Mapping[str, float], past: Any) -> list[str]:
    """A caution if any of these catches, by name, is far above the largest of the `past` ones."""
    largest = largest_catch(past)
    far = [f"{name} is {figures(catch)}" for name, catch in catches.items() if catch > FAR_ABOVE * largest]
    if not far:
        return []
    alone = f", but for one of {figures(np.nanmax(past))} that stands alone" if np.nanmax(past) > largest else ""
    caution = Caution(
        f"Far above any past catch: {', '.join(far)}, and the largest on record is {figures(largest)}{alone}. The data "
        "cannot show that the stock can give so much. Check the fit to the index, and the priors on K and productivity."
    )
    return [caution]
