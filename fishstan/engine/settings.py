"""How a model is to be sampled."""

import math
import numbers
import os
from dataclasses import dataclass
from typing import Any

from fishstan.errors import DataError, unknown

SAMPLERS = ("nuts", "arms", "slice", "metropolis")
_LEAST = {"seed": 0, "draws": 1, "tune": 0, "chains": 1, "thin": 1, "max_draws": 100}
_MOST_CHAINS = 1000
_LONGEST_CHAIN = 100_000_000
"""Iterations. The quickest sampler takes hours over so many, and only a slip would ask for them."""


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def whole_number(name: str, value: object, least: int, most: int = 2**63 - 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        limit = f"of at least {least}" if most == 2**63 - 1 else f"from {least} to {most:,}"
        raise DataError(f"{name} must be a whole number {limit}, not {value!r}.")
    return int(value)


def usable_cores(cores: int | None) -> int:
    if cores is not None:
        return whole_number("cores", cores, 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Settings:
    """Everything that decides the draws. The number of cores does not, and so is not here.

    `draws`, `tune` and `max_draws` count by chain. Without `draws`, sampling goes on until the checks pass or a
    chain has made `max_draws` iterations. None leaves a choice to the sampler.
    """

    sampler: str = "nuts"
    seed: int | None = None
    draws: int | None = None
    tune: int | None = None
    chains: int = 4
    thin: int | None = None
    target_accept: float | None = None
    max_draws: int | None = None

    def __post_init__(self) -> None:
        if self.sampler not in SAMPLERS:
            raise unknown("sampler", self.sampler, SAMPLERS)
        for name, least in _LEAST.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        whole_number("chains", self.chains or 1, 1, _MOST_CHAINS)
        if self.iterations > _LONGEST_CHAIN:
            raise DataError(
                f"These settings ask for {self.iterations:,} iterations a chain, which need too much time or memory: "
                f"the limit is {_LONGEST_CHAIN:,}. Lower {self.lengths}."
            )
        if self.target_accept is not None:
            if self.sampler != "nuts":
                raise DataError(f"target_accept sets the step size of NUTS, and means nothing to {self.sampler}.")
            if not isinstance(self.target_accept, float) or not 0 < self.target_accept < 1:
                raise DataError(f"target_accept must be a number between 0 and 1, not {self.target_accept!r}.")
        if self.sampler == "nuts" and self.tune is not None and self.tune < 50:
            raise DataError(f"NUTS needs at least 50 tuning steps to choose its step size, not tune={self.tune}.")

    @property
    def iterations(self) -> int:
        """About how many a chain makes at first: its tuning, and its draws before they are thinned."""
        return (self.tune or 0) + (self.draws or 1) * (self.thin or 1)

    @property
    def lengths(self) -> str:
        """Those of the settings that make a chain long, in words."""
        given = {name: getattr(self, name) for name in ("tune", "draws", "thin")}
        return " or ".join(f"{name}={value:,}" for name, value in given.items() if value)
