"""What every sampler returns, and what it is told about why that was not enough."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


@dataclass(frozen=True)
class Chains:
    """`points` has shape (chain, draw, size), and each of `stats` (chain, draw)."""

    points: np.ndarray
    stats: dict[str, np.ndarray]

    @property
    def draws(self) -> int:
        return self.points.shape[1]

    def then(self, more: "Chains") -> "Chains":
        stats = {name: np.concatenate([values, more.stats[name]], axis=1) for name, values in self.stats.items()}
        return Chains(np.concatenate([self.points, more.points], axis=1), stats)

    def every(self, step: int) -> "Chains":
        """Each `step`-th draw. A divergence in between is kept, on the next draw that is."""
        kept = np.s_[:, step - 1 :: step]
        stats = {name: values[kept] for name, values in self.stats.items()}
        if "diverging" in stats:
            whole = self.stats["diverging"][:, : self.draws // step * step]
            stats["diverging"] = whole.reshape(len(whole), -1, step).any(axis=-1)
        return Chains(self.points[kept], stats)


class Verdict(Protocol):
    @property
    def too_divergent(self) -> bool: ...

    @property
    def shortfall(self) -> float:
        """About how many times as many draws are needed."""


class Sampler(Protocol):
    def first(self) -> Chains:
        """Tune, and make the draws asked for, or a first lot of them."""

    def again(self, chains: Chains, verdict: Verdict) -> Chains | None:
        """Better chains than these, or None if the cap is reached."""

    def record(self) -> dict[str, int | float]:
        """The settings that it ended with."""
