"""Model error: how far a biomass model's status lies from a full assessment's, beyond what its posterior allows.

benchmarks/status.py measures it, and writes model_error.toml.
"""

import functools
import math
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fishstan.engine.summary import figures
from fishstan.errors import DataError

MEASURED = Path(__file__).with_name("model_error.toml")
_LIKE = {"fox": "schaefer", "pella_tomlinson": "schaefer"}
"""Models whose error was not measured, each with one that is like it. Any other is given `production`'s."""
_DRAWS = 20_000
"""The draws are repeated until there are this many, so that the added errors bring little noise of their own."""


@functools.cache
def _measured() -> dict[str, Any]:
    return tomllib.loads(MEASURED.read_text(encoding="utf-8"))


@dataclass(frozen=True)
class ModelError:
    """The log-sds of lognormal errors in B/Bmsy and F/Fmsy, as measured for `model` on so many `stocks`."""

    model: str
    stocks: int
    B_log_sd: float
    F_log_sd: float
    correlation: float

    @classmethod
    def of(cls, factory: str) -> "ModelError":
        model = factory if factory in _measured() else _LIKE.get(factory, "production")
        return cls(model, **_measured()[model])

    def widened(self, B: np.ndarray, F: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Draws of B/Bmsy and F/Fmsy, a row each, times these errors. A row has the same error in all its years."""
        times = math.ceil(_DRAWS / len(B))
        first, second = np.random.default_rng(0).standard_normal((2, times * len(B)))
        second = self.correlation * first + math.sqrt(1 - self.correlation**2) * second
        B, F = np.repeat(B, times, axis=0), np.repeat(F, times, axis=0)
        return (B.T * np.exp(self.B_log_sd * first)).T, (F.T * np.exp(self.F_log_sd * second)).T

    @property
    def note(self) -> str:
        return (
            f"Model error is added: a log-sd of {self.B_log_sd:g} in B/Bmsy and {self.F_log_sd:g} in F/Fmsy. That is "
            f"what {self.model}, with its default priors, showed against the full assessments of {self.stocks} stocks."
        )

    def in_words(self, year: int, B: np.ndarray, F: np.ndarray) -> str:
        """The widened status of one year, in a sentence."""
        B, F = self.widened(B, F)
        return (
            f"Allowing for how far such a model can be from a full assessment, B/Bmsy in {year} is {_range(B)} and "
            f"F/Fmsy is {_range(F)} (95% intervals), and the probability of overfishing is {np.mean(F > 1):.0%}."
        )


def _range(draws: np.ndarray) -> str:
    low, high = np.quantile(draws, [0.025, 0.975])
    return f"{figures(low, 2)} to {figures(high, 2)}"


def with_model_error(
    wanted: Any, error: ModelError, B: np.ndarray, F: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The draws, widened if that is `wanted`, and the notes that say so."""
    if not isinstance(wanted, bool | np.bool_):
        raise DataError(f"model_error must be True or False, not {wanted!r:.40}.")
    if not wanted:
        return B, F, []
    return *error.widened(B, F), [error.note]
