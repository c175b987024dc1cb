"""Two accounts of what is unsure, under which the same advice is worked out: draws, and the delta method."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from fishstan.biomass.advice.methods import WORTH_A_WARNING
from fishstan.biomass.advice.projection import WORTH_A_NOTE
from fishstan.continuous.forward import Forward, Now
from fishstan.continuous.period import Period
from fishstan.core.estimate import NUDGE
from fishstan.core.noted import warn_each
from fishstan.core.tracing import Values

_DIFFUSIONS = 3


class Posterior:
    """`p` holds equally likely draws. A node's noise is the same whatever is asked."""

    def __init__(self, p: Values, seed: Sequence[int]) -> None:
        self.p, self._seed = p, seed

    def noise(self, node: int, steps: int) -> np.ndarray:
        shape = _DIFFUSIONS, *self.p["K"].shape
        return np.array([np.random.default_rng([*self._seed, node + i]).standard_normal(shape) for i in range(steps)])

    def quantile(self, x: np.ndarray, share: float) -> float:
        return float(np.quantile(x, share))

    def below(self, x: np.ndarray, level: float) -> float:
        return float(np.mean(x < level))

    def at_management(self, forward: Forward, period: Period) -> tuple[Now, list[str]]:
        """A stated interim catch is an assumption: it is taken exactly, and says nothing of the stock."""
        now, noise = forward.fitted(period.grid.last), self.noise(period.grid.last, period.waiting)
        if period.interim is None:
            return forward.run(now, noise)[0], []
        if period.caught > now.node:
            now, noise = forward.run(now, noise[:1])[0], noise[1:]
        already = period.already(forward)
        wanted = np.maximum(period.interim - already, 0.0) + 0 * now.f
        now, taken = forward.take(now, noise, wanted)
        notes = []
        if (short := np.mean(taken < 0.9999 * wanted)) >= WORTH_A_NOTE:
            notes.append(f"In {short:.0%} of futures the stock cannot give the interim catch.")
        if (exceeded := np.mean(already > period.interim)) >= WORTH_A_NOTE:
            notes.append(
                f"In {exceeded:.0%} of futures the fit has taken more than the interim catch by the last index, at "
                f"{period.grid.time(period.grid.last):.7g}. That is not undone, and no more is taken. To have the fit "
                "allow for that catch, put it in the data."
            )
            if exceeded >= WORTH_A_WARNING:
                warn_each(notes[-1:])
        return now, notes


class Linear(Posterior):
    """Row 0 of `p` is an estimate, and each other row is that nudged along one independent error: first those of the
    `states`, then the parameters'. A row is added for each noise of the `steps` from the node `first`.

    A positive quantity is taken to be lognormal.
    """

    def __init__(self, p: Values, states: int, first: int, steps: int, catch_sd: float) -> None:
        own, extra = len(p["K"]), _DIFFUSIONS * steps
        self.p = {name: x[np.append(np.arange(own), np.zeros(extra, int))] if x.ndim else x for name, x in p.items()}
        self._noise = NUDGE * np.eye(extra, own + extra, own).reshape(steps, _DIFFUSIONS, -1, 1)
        self._first, self._catch_sd = first, catch_sd
        self._of_states = ~np.isin(np.arange(1, own + extra), np.arange(1 + states, own))
        self._news: tuple[float, np.ndarray] | None = None

    def noise(self, node: int, steps: int) -> np.ndarray:
        return self._noise[node - self._first :][:steps]

    def _expanded(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        logs = np.log(x[:, 0])
        return logs[0], (logs[1:] - logs[0]) / NUDGE

    def _moments(self, x: np.ndarray) -> tuple[float, float]:
        centre, slopes = self._expanded(x)
        if self._news is None:
            return centre, float(np.linalg.norm(slopes))
        (surprise, seen), own = self._news, self._of_states
        gain = slopes[own] @ seen[own] / (seen[own] @ seen[own] + self._catch_sd**2)
        return centre + gain * surprise, float(np.hypot(np.linalg.norm(slopes - gain * seen), gain * self._catch_sd))

    def quantile(self, x: np.ndarray, share: float) -> float:
        centre, sd = self._moments(x) if x[0, 0] > 0 else (-np.inf, 0.0)
        return float(np.exp(centre + special.ndtri(share) * sd))

    def below(self, x: np.ndarray, level: float) -> float:
        centre, sd = self._moments(x)
        return float(special.ndtr((np.log(level) - centre) / sd)) if level else 0.0

    def at_management(self, forward: Forward, period: Period) -> tuple[Now, list[str]]:
        """A stated interim catch is one more observation, which updates the states and not the parameters, as in SPiCT.
        The update is linear in the logs, so a catch that is far from the one expected is taken exactly instead."""
        now, noise = forward.fitted(period.grid.last), self.noise(period.grid.last, period.waiting)
        before = max(period.caught - now.node, 0)
        now, catch = forward.run(forward.run(now, noise[:before])[0], noise[before:])
        if period.interim is not None:
            expected, seen = self._expanded(catch + period.already(forward))
            if not 0.5 < period.interim / np.exp(expected) < 2:
                return super().at_management(forward, period)
            self._news = np.log(period.interim) - expected, seen
        return now, []
