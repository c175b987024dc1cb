"""Where a biomass model's chains start, and whether the stock can survive its catches at all."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from fishstan.biomass.process import FLOOR
from fishstan.core.variables import quantiles

_TRIALS, _SAMPLE, _CANDIDATES = 200, 1000, 24
_LOWEST_P, _HIGHEST_F = 0.25, 0.5

type Given = dict[str, np.ndarray]
"""Values of the free variables, each with the axes (draw, 1) and then its own."""


def _first(passes: np.ndarray) -> int:
    return int(np.argmax(passes)) if passes.any() else len(passes) - 1


class Starts:
    """For a `BiomassAssessment`. Which variable plays which part is read from the model's graph."""

    def __init__(self, assessment: Any) -> None:
        self.assessment, self.process, self.table = assessment, assessment.process, assessment.observations
        self.names = [rv.name for rv in assessment.model.free_RVs if rv is not assessment.path]
        self.sample = assessment.forward(self.names, {}, np.random.default_rng(0), (_SAMPLE,))
        self.scale = self._only(["K"])

    def _only(self, names: Sequence[str]) -> str | None:
        """The one free number on which these variables depend, if there is just one."""
        behind = self.assessment.behind(names)
        return behind[0].name if len(behind) == 1 and not behind[0].ndim else None

    def quantile(self, name: str, share: np.ndarray) -> np.ndarray:
        """Of a free variable's prior. `share` has the axes (draw, 1), and perhaps the variable's own."""
        sample, priors = self.sample[name], self.assessment.record.variables.get(name)
        own = sample.shape[1:]
        share = np.broadcast_to(share.reshape(share.shape + (1,) * (2 + len(own) - share.ndim)), (len(share), 1, *own))
        if priors:
            return quantiles(priors, share)
        ranks = (share[:, 0] * _SAMPLE).astype(int)
        if self.assessment.model[name].owner.op.ndim_supp:  # its elements belong together
            return sample[ranks.reshape(len(ranks), -1)[:, 0], None]
        return np.take_along_axis(np.sort(sample, axis=0), ranks, axis=0)[:, None]

    def _drawn(self, rng: np.random.Generator, size: int, mass: float) -> Given:
        """From the central `mass` of each prior."""
        shares = {name: rng.uniform(-0.5, 0.5, (size, 1, *self.sample[name].shape[1:])) for name in self.names}
        return {name: self.quantile(name, 0.5 + mass * share) for name, share in shares.items()}

    def _paths(self, given: Given, noise: float) -> tuple[Any, np.ndarray]:
        p = self.assessment.parameters(given, ["K", *self.process.names])
        return p, self.process.simulate(p, np.full((len(p["K"]), len(self.assessment.years)), noise))

    def gone_by(self) -> int | None:
        """The year by which the stock has collapsed in every trial, with K at the top of its prior and a process error
        of one sd in its favour every year. So is the first P in half the trials: far above K, a stock can crash."""
        given = self._drawn(np.random.default_rng(0), _TRIALS, 0.998)
        for name, step in ((self._only(list(self.process.first.variables)), 2), (self.scale, 1)):
            if name:
                given[name][::step] = self.quantile(name, np.array([[0.9999]]))
        p, P = self._paths(given, 1.0)
        collapsed = ~(FLOOR * np.exp(self.process.sd(p)) * 1.001 < P[:, :-1])
        return int(self.assessment.years[collapsed.argmax(axis=1).max()]) if collapsed.any(axis=1).all() else None

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        """Parameters from the middle of their priors, with K raised until the stock survives its catches.

        The path lies anywhere from the dynamics' own to the index's, so that chains set out on both sides of the choice
        between observation and process error. It keeps off the floor, where a chain would stay for ever.
        """
        if len(self.sample) < len(self.names):  # a flat prior
            return {}
        given, rising = self._drawn(rng, 1, 0.8), 1 - rng.uniform(0.1, 0.9) * 0.6 ** np.arange(16)[:, None]
        ladder = {self.scale: self.quantile(self.scale, rising)} if self.scale else {}
        p, paths = self._paths(given | ladder, 0.0)
        survives = paths.min(axis=1) > _LOWEST_P * paths[:, 0]
        choice, pull = _first(survives), rng.uniform() if survives.any() else 1.0
        P = np.minimum(paths[choice], 3.0) if survives.any() else np.full(paths.shape[1], paths[0, 0])
        given |= {name: values[[choice]] for name, values in ladder.items()}
        toward = self._toward_the_index(given, P) if self.process.sigma and len(self.table) else 0.0
        P = np.clip(P * np.exp(pull * toward), 10 * FLOOR, max(1.5, P.max()))
        choice = max(choice, _first((self.process.catches(p) < _HIGHEST_F * p["K"] * P[:-1]).all(axis=1)))
        given |= {name: values[[choice]] for name, values in ladder.items()}
        given = self._with_room(self._level_with_the_index(given, P), P)
        return {name: values[0, 0] for name, values in given.items()} | {"P": P, "B": P * p["K"][choice]}

    def _misfit(self, given: Given, P: np.ndarray) -> np.ndarray:
        """Log observed over expected, by (draw, observation)."""
        p = self.assessment.parameters(given)
        expected = self.assessment.indices(p, P * np.ones_like(p["K"])).expected
        with np.errstate(all="ignore"):
            return np.log(self.table["value"].to_numpy() / expected)

    def _toward_the_index(self, given: Given, P: np.ndarray) -> np.ndarray:
        """By year, the log factor that would make `P` follow the indices while keeping its first value."""
        misfit = self._misfit(given, P)[0]
        with np.errstate(all="ignore"):
            response = (misfit - self._misfit(given, P * np.exp(0.1))[0]) / 0.1
            table = self.table.assign(gap=misfit / response)[np.isfinite(misfit) & (np.abs(response) > 0.2)]
        by_row = (table["gap"] - table.groupby("column")["gap"].transform("mean")).groupby(table["row"]).mean()
        factor = np.interp(np.arange(len(P)), by_row.index, by_row) if len(by_row) else np.zeros(len(P))
        return factor - factor[0]

    @functools.cached_property
    def _levels(self) -> list[str]:
        """The free variables that enter the laws alone, and whose priors move the expected index a long way."""
        laws = [name for law in self.assessment.laws for name in law.single.variables]
        others = self.assessment.behind(["K", *self.process.names])
        names = [rv.name for rv in self.assessment.behind(laws) if rv not in others and not rv.owner.op.ndim_supp]
        given, P = self._drawn(np.random.default_rng(0), 1, 0.0), np.full(len(self.assessment.years), 0.7)
        ends = {
            name: self.quantile(name, np.array([[0.1], [0.9]])) for name in names if name not in self.assessment.yearly
        }
        spans = {
            name: np.nanmax(np.abs(np.diff(self._misfit(given | {name: x}, P), axis=0)), initial=0)
            for name, x in ends.items()
        }
        return sorted((name for name in spans if spans[name] > 2), key=lambda name: -spans[name])

    def _level_with_the_index(self, given: Given, P: np.ndarray) -> Given:
        """Move each catchability, or its like, to where it best explains the index, by a coarse search and a fine."""
        for name in self._levels:
            for place in np.ndindex(given[name].shape[2:]):
                at: tuple[Any, ...] = (slice(None), 0, *place)
                shares = np.linspace(0.001, 0.999, _CANDIDATES)
                for _ in range(2):
                    trials = np.repeat(given[name], _CANDIDATES, axis=0)
                    trials[at] = self.quantile(name, shares[:, None])[at]
                    best = int(np.fmin(self._misfit(given | {name: trials}, P) ** 2, 1e4).sum(axis=1).argmin())
                    shares = np.linspace(shares[max(best - 1, 0)], shares[min(best + 1, _CANDIDATES - 1)], _CANDIDATES)
                given = given | {name: trials[[best]]}
        return given

    def _with_room(self, given: Given, P: np.ndarray) -> Given:
        """Raise the process error until it allows the path."""
        if not self.process.sigma or not (name := self._only(list(self.process.sigma.variables))):
            return given
        priors, top = self.assessment.record.variables.get(name), self.quantile(name, np.array([[0.99]]))
        beyond = top * 1.5 ** np.arange(1, 20 if priors and priors[0].support[1] == np.inf else 1)[:, None]
        trials = np.concatenate([given[name], self.quantile(name, np.linspace(0.01, 0.99, 25)[:, None]), beyond])
        p = self.assessment.parameters(given, ["K", *self.process.names])
        needed = np.sqrt(np.mean(self.process.deviations(p, P[None]) ** 2))
        sigma = self.process.sigma(
            self.assessment.parameters(given | {name: trials}, list(self.process.sigma.variables))
        )
        return given if sigma[0] >= needed else given | {name: trials[[np.nanargmin(np.abs(sigma - needed))]]}
