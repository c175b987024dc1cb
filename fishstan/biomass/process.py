"""A model's `next_year` with its process error. The density, the simulator and projections all evaluate this."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph

from fishstan.biomass.calendar import BUILT_IN, Calendar
from fishstan.core.tracing import Key, Traced, Values
from fishstan.errors import DataError

FLOOR = 0.001
"""Under lognormal errors, the least that next year's P is expected to be."""
TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Process:
    """P_1 = first, then P_t+1 = step(this year and those before), each with an error of sd sigma, normal or lognormal.

    On arrays, `p` holds the draws of `names` and of K, and years run along the last axis. `reference` has the value of
    each covariate, and of the year, at which reference points are found.
    """

    step: Traced
    sigma: Traced
    first: Traced
    catch: Traced
    lognormal: bool
    calendar: Calendar
    reference: dict[str, float]

    @property
    def names(self) -> list[str]:
        """The model's variables that it reads."""
        parts = (self.step, self.sigma, self.first, self.catch)
        return list(dict.fromkeys(name for part in parts for name in part.variables))

    @property
    def covariates(self) -> list[str]:
        return [name for name in self.step.names if name not in BUILT_IN]

    @property
    def lags(self) -> int:
        """How many years it remembers, this one included."""
        return 1 + max((back for _, back in self.step.arguments), default=0)

    @property
    def years(self) -> np.ndarray:
        """Those with a catch."""
        return np.arange(self.calendar.first, self.calendar.last + 1)

    def catches(self, p: Values) -> np.ndarray:
        """The true catches, by year."""
        catch = self.catch(p)
        return catch[..., 0, :] if catch.ndim > 1 else catch

    def log_density(self, p: Mapping[str, Any], P: Any) -> Any:
        """Of a whole path, as a tensor. Here `p` holds tensors."""
        sigma, first, catch = (vectorize_graph(x.output, x.inputs(p)) for x in (self.sigma, self.first, self.catch))
        argument = self.calendar.arguments(P, catch, self.calendar.first, self.years)
        step = vectorize_graph(self.step.output, self.step.inputs(p, lambda key: pt.as_tensor(argument(key))))
        step = pt.broadcast_to(pt.maximum(step, FLOOR) if self.lognormal else step, self.years.shape)
        expected = pt.concatenate([first[None], step])
        errors, jacobian = (pt.log(P) - pt.log(expected), pt.log(P)) if self.lognormal else (P - expected, 0.0)
        return (-0.5 * (errors / sigma) ** 2 - pt.log(sigma) - 0.5 * np.log(2 * np.pi) - jacobian).sum()

    def following(self, p: Values, P: np.ndarray, catch: np.ndarray, start: int, years: np.ndarray) -> np.ndarray:
        """The P expected a year after each of `years`. `P` and `catch` are by year from `start` on."""
        step = self._step(p, self.calendar.arguments(P, catch, start, years))
        return np.maximum(step, FLOOR) if self.lognormal else step

    def _step(self, p: Values, argument: Callable[[Key], Any]) -> np.ndarray:
        try:
            return self.step(p, argument)
        except IndexError:
            raise DataError(
                "next_year looks up something by year that ends with the data, so the stock cannot be run forward. "
                "Make it a covariate, or hold its last value, as in r[pt.minimum(year, last) - first]."
            ) from None

    def with_error(self, p: Values, expected: Any, noise: Any) -> np.ndarray:
        error = self.sigma(p) * noise
        with np.errstate(over="ignore", invalid="ignore"):
            return expected * np.exp(error) if self.lognormal else expected + error

    def deviations(self, p: Values, P: np.ndarray) -> np.ndarray:
        """Each year's process error: a difference in P, or in log P if errors are lognormal."""
        later = self.following(p, P, self.catches(p), self.calendar.first, self.years)
        scale: Any = np.log if self.lognormal else np.asarray
        return np.concatenate([scale(P[..., :1]) - scale(self.first(p)), scale(P[..., 1:]) - scale(later)], axis=-1)

    def simulate(self, p: Values, noise: np.ndarray) -> np.ndarray:
        """The path that standard normal `noise` gives, under exactly the law of the density."""
        P, catch, start = np.empty(noise.shape), self.catches(p), self.calendar.first
        P[..., :1] = self.with_error(p, self.first(p), noise[..., :1])
        for row, year in enumerate(self.years[:, None], start=1):
            P[..., [row]] = self.with_error(p, self.following(p, P, catch, start, year), noise[..., [row]])
        return P

    def steady(self, p: Values, P: Any, c: Any) -> np.ndarray:
        """Next year's P, if P and c = catch / K have always been these, and the covariates their `reference`."""
        given = {"P": P, "catch": c * p["K"]} | self.reference
        return self._step(p, lambda key: np.asarray(given[key[0]]))

    def fished_after_growth(self, p: Values) -> bool:
        """Whether this year's catch is simply taken off next year's biomass, so that its growth can be caught."""
        few, P = {name: values[:8] for name, values in p.items()}, np.array([0.5, 0.9])

        def step(c: float) -> np.ndarray:
            given = {"P": P, "catch": 0.0} | self.reference
            return self._step(few, lambda key: c * few["K"] if key == ("catch", 0) else np.asarray(given[key[0]]))

        return bool(np.allclose(step(0.0) - step(0.03), 0.03, rtol=1e-7, atol=0))

    def available(self, p: Values, P: np.ndarray, catch: np.ndarray, start: int, years: np.ndarray) -> np.ndarray:
        """The most that can be caught in each of `years`: the biomass, or that and its growth if it is fished after."""
        argument = self.calendar.arguments(P, catch, start, years)
        if not self.fished_after_growth(p):
            return argument(("P", 0)) * p["K"]
        return np.maximum(self._step(p, lambda key: np.zeros(1) if key == ("catch", 0) else argument(key)), 0) * p["K"]

    def advance(
        self, p: Values, P: np.ndarray, catch: np.ndarray, wanted: Any, noise: Any, year: int
    ) -> tuple[Any, Any]:
        """One year of a projection: (next year's P, the catch taken). `P` ends with `year`, `catch` a year sooner.

        No more is taken than the stock can give, and biomass does not go below zero. Only the last `lags` years are
        read. `wanted`, `noise` and both results are columns.
        """
        P, now = np.maximum(P[..., -self.lags :], TINY), np.array([year])
        start, earlier = year + 1 - P.shape[-1], catch[..., catch.shape[-1] - P.shape[-1] + 1 :]
        if not self.fished_after_growth(p):
            earlier = np.minimum(earlier, P[..., :-1] * p["K"])
        taken = np.minimum(wanted, self.available(p, P, earlier, start, now))
        catch = np.concatenate([np.broadcast_to(earlier, P[..., 1:].shape), taken], axis=-1)
        return np.maximum(self.with_error(p, self.following(p, P, catch, start, now), noise), 0.0), taken
