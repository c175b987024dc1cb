"""Profiles and escapement goals, from the range of spawners that gives enough yield in each draw."""

import html
from dataclasses import dataclass

import numpy as np

from fishstan.engine.summary import figures


@dataclass(frozen=True)
class EscapementGoal:
    """From `lower` to `upper` spawners, the yield is at least `share` of MSY with at least this `probability`."""

    lower: float
    upper: float
    share: float
    probability: float
    notes: list[str]

    def __repr__(self) -> str:
        goal = (
            f"An escapement of {figures(self.lower, 3)} to {figures(self.upper, 3)} sustains {100 * self.share:g}% of "
            f"MSY or more, with a probability of at least {100 * self.probability:g}%."
        )
        return "\n".join([goal, *(f"Note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        return f'<p style="white-space: pre-line">{html.escape(repr(self))}</p>'


def overfishing(fewest: np.ndarray, S: np.ndarray) -> np.ndarray:
    """The share of draws in which each of `S` is too few."""
    return 1 - np.searchsorted(np.sort(fewest), S, side="right") / len(fewest)


def optimal(fewest: np.ndarray, most: np.ndarray, S: np.ndarray) -> np.ndarray:
    """The share of draws in which each of `S` is neither too few nor too many."""
    return (np.searchsorted(np.sort(fewest), S, side="right") - np.searchsorted(np.sort(most), S)) / len(fewest)
