"""A model's `next_year` with its process error. The density, the simulator and projections all evaluate this."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace, vectorize_graph

from fishstan.biomass.calendar import BUILT_IN, Calendar
from fishstan.core.tracing import Key, Traced, Values
from fishstan.errors import DataError

FLOOR = 0.001
"""Under lognormal errors, the least that next year's P is expected to be."""
TINY = 1e-12
_LEAST = 1e-300
FRESH_DRAWS = (
    'For a yearly effect that is drawn afresh in each year ahead, give biomass_path walks={"w": sd}. '
    "In next_year, w is then a random walk, and w - fishstan.lag(w) is independent from year to year."
)


@dataclass(frozen=True, eq=False)
class Process:
    """P_1 = first, then P_t+1 = step(this year and those before), each with an error of sd sigma, normal or lognormal.

    On arrays, `p` holds the draws of `names` and of K, and years run along the last axis. `reference` has the value of
    each covariate, and of the year, at which reference points are found. `rho` is the errors' autocorrelation, and
    `walks` has the sd of each random walk that `step` reads. `sigma` is None if there is no error.
    `frozen` is a caution for every projection, if `step` reads a yearly unknown that does not go on.
    """

    step: Traced
    sigma: Traced | None
    first: Traced
    catch: Traced
    lognormal: bool
    calendar: Calendar
    reference: dict[str, float]
    rho: Traced | None = None
    escapement: float = 0.0
    walks: dict[str, Traced] = field(default_factory=dict)
    frozen: str | None = None

    @property
    def names(self) -> list[str]:
        """The model's variables that it reads."""
        parts = (self.step, self.sigma, self.first, self.catch, self.rho, *self.walks.values())
        return list(dict.fromkeys(name for part in parts if part for name in part.variables))

    @property
    def covariates(self) -> list[str]:
        return [name for name in self.step.names if name not in BUILT_IN]

    @property
    def lags(self) -> int:
        """How many years it remembers, this one included."""
        return 1 + bool(self.rho) + max((back for _, back in self.step.arguments), default=0)

    @property
    def years(self) -> np.ndarray:
        """Those with a catch."""
        return np.arange(self.calendar.first, self.calendar.last + 1)

    def catches(self, p: Values) -> np.ndarray:
        """The true catches, by year."""
        catch = self.catch(p)
        return catch[..., 0, :] if catch.ndim > 1 else catch

    def sd(self, p: Values) -> np.ndarray:
        return self.sigma(p) if self.sigma else np.zeros(())

    def _bounded(self, step: Any, P: Any, maximum: Callable[[Any, Any], Any]) -> Any:
        """Below `escapement` times this year's P, the step gives way to a hyperbola of the same slope, which never
        falls below a quarter of that."""
        if not self.escapement:
            return maximum(step, FLOOR) if self.lognormal else step
        knee = self.escapement * P
        return maximum(step, 0.25 * knee + 0.5625 * knee / (0.75 + maximum(1 - step / knee, 0.0)))

    def log_density(self, p: Mapping[str, Any], P: Any) -> Any:
        """Of a whole path, as a tensor. Here `p` holds tensors."""
        parts = self.sigma, self.first, self.catch, self.rho
        sigma, first, catch, rho = (vectorize_graph(x.output, x.inputs(p)) if x else pt.zeros(()) for x in parts)
        argument = self.calendar.arguments(P, catch, self.calendar.first, self.years)
        step = vectorize_graph(self.step.output, self.step.inputs(p, lambda key: pt.as_tensor(argument(key))))
        step = pt.broadcast_to(self._bounded(step, P[:-1], pt.maximum), self.years.shape)
        expected = pt.concatenate([first[None], step])
        errors, jacobian = (pt.log(P) - pt.log(expected), pt.log(P)) if self.lognormal else (P - expected, 0.0)
        if self.rho:
            errors = pt.concatenate([errors[:2], errors[2:] - rho * errors[1:-1]])
            sigma = pt.concatenate([pt.full(2, sigma), pt.full(len(self.years) - 1, sigma * pt.sqrt(1 - rho**2))])
        return (-0.5 * (errors / sigma) ** 2 - pt.log(sigma) - 0.5 * np.log(2 * np.pi) - jacobian).sum()

    def without_error(self, p: Mapping[str, Any]) -> Any:
        """The path that has no error, as a tensor. Here `p` holds tensors."""
        first, catch = (vectorize_graph(x.output, x.inputs(p)) for x in (self.first, self.catch))
        argument = self.calendar.arguments(None, catch, self.calendar.first, self.years)
        known, past = [key for key in self.step.arguments if key[0] != "P"], range(self.lags)[::-1]
        keys, names = [*known, *(("P", back) for back in past)], list(self.step.variables)

        def one_year(*values: Any) -> Any:
            given: dict[Any, Any] = dict(zip([*keys, *names], values, strict=True))
            step = graph_replace(self.step.output, self.step.inputs(given, given.__getitem__))
            return self._bounded(step, given["P", 0], pt.maximum)

        later = pytensor.scan(
            one_year,
            sequences=[pt.as_tensor(argument(key)) for key in known],
            outputs_info={"initial": pt.full(self.lags, first) if past[0] else first, "taps": [-1 - x for x in past]},
            non_sequences=[p[name] for name in names],
            n_steps=len(self.years),
            return_updates=False,
        )
        return pt.specify_shape(pt.concatenate([first[None], later]), len(self.years) + 1)

    def expected(self, p: Values, P: np.ndarray, catch: np.ndarray, start: int, years: np.ndarray) -> np.ndarray:
        """The P that the dynamics give a year after each of `years`. `P` and `catch` are by year from `start` on."""
        argument = self.calendar.arguments(P, catch, start, years)
        with np.errstate(all="ignore"):
            return self._bounded(self._step(p, argument), np.maximum(argument(("P", 0)), _LEAST), np.maximum)

    def following(self, p: Values, P: np.ndarray, catch: np.ndarray, start: int, year: int, noise: Any) -> np.ndarray:
        """The P a year after `year`, with the error that standard normal `noise` gives. The error of the first P is
        not carried on."""
        error = self.sd(p) * noise
        if self.rho and year > self.calendar.first:
            before = self.expected(p, P, catch, start, np.array([year - 1]))
            rho, last = self.rho(p), self._apart(P[..., [year - start]], before)
            error = rho * last + np.sqrt(1 - rho**2) * error
        return self._with(self.expected(p, P, catch, start, np.array([year])), error)

    def initial(self, p: Values, noise: Any) -> np.ndarray:
        return self._with(self.first(p), self.sd(p) * noise)

    def _step(self, p: Values, argument: Callable[[Key], Any]) -> np.ndarray:
        try:
            return self.step(p, argument)
        except IndexError:
            raise DataError(
                "next_year looks up something by year that ends with the data, so the stock cannot be run forward. "
                f"If it is known, make it a covariate. {FRESH_DRAWS}"
            ) from None

    @np.errstate(over="ignore", invalid="ignore")
    def _with(self, expected: Any, error: Any) -> np.ndarray:
        return expected * np.exp(error) if self.lognormal else expected + error

    def _apart(self, P: np.ndarray, expected: np.ndarray) -> np.ndarray:
        return np.log(P) - np.log(expected) if self.lognormal else P - expected

    def deviations(self, p: Values, P: np.ndarray) -> np.ndarray:
        """Each year's process error: a difference in P, or in log P if errors are lognormal."""
        later = self.expected(p, P, self.catches(p), self.calendar.first, self.years)
        found = np.concatenate([self._apart(P[..., :1], self.first(p)), self._apart(P[..., 1:], later)], axis=-1)
        return found if self.sigma else np.zeros_like(found)

    def simulate(self, p: Values, noise: np.ndarray) -> np.ndarray:
        """The path that standard normal `noise` gives, under exactly the law of the density."""
        P, catch, start = np.ones(noise.shape), self.catches(p), self.calendar.first
        P[..., :1] = self.initial(p, noise[..., :1])
        for row, year in enumerate(self.years, start=1):
            P[..., [row]] = self.following(p, P, catch, start, year, noise[..., [row]])
        return P

    def continued(self, p: Values, years: int, rng: np.random.Generator | None) -> dict[str, np.ndarray]:
        """`p`, with each walk gone on for so many years. Without `rng` it stands still."""
        longer, shape = dict(p), (years, len(self.walks), *p["K"].shape)
        noise = np.moveaxis(rng.standard_normal(shape) if rng else np.zeros(shape), 0, -1)
        for (name, sd), z in zip(self.walks.items(), noise, strict=True):
            longer[name] = np.concatenate([p[name], p[name][..., -1:] + (sd(p)[..., None] * z).cumsum(-1)], axis=-1)
        return longer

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
        """The most that can be caught in each of `years`: the biomass, or that and its growth if it is fished after,
        less the `escapement`."""
        argument = self.calendar.arguments(P, catch, start, years)
        whole = now = argument(("P", 0))
        if self.fished_after_growth(p):
            whole = self._step(p, lambda key: np.zeros(1) if key == ("catch", 0) else argument(key))
        return np.maximum(whole - self.escapement * now, 0) * p["K"]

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
        return np.maximum(self.following(p, P, catch, start, year, noise), 0.0), taken
