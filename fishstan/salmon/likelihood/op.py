"""Newman's cohort model for a set of cohorts: as a PyMC distribution, and on plain arrays.

A row of parameters is in the order of `CohortModel.names`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from fishstan.engine.block_op import BlockOp
from fishstan.engine.kalman import filter as kalman
from fishstan.engine.kalman import smoother as kalman_smoother
from fishstan.errors import DataError, unknown
from fishstan.salmon.cohorts import Cohorts
from fishstan.salmon.likelihood import exact as salmon_exact
from fishstan.salmon.likelihood import gaussian as salmon_gaussian
from fishstan.salmon.likelihood import movement
from fishstan.salmon.likelihood import season as salmon
from fishstan.salmon.likelihood.season import DISPERSION, FISH, HARVEST, STAYING

LIKELIHOODS = {
    "exact": (salmon_exact.EXACT, salmon_exact.evaluate),
    "gaussian": (salmon_gaussian.GAUSSIAN, salmon_gaussian.evaluate),
}
LAST_WEEKS = ("everywhere", "home")


class Seasons:
    """Expected seasons on the cohorts' coast, for `releases` [case] and `effort` [case, fleet, week, area].

    All cases share one table, and a case's row of `sizes` says where its own part is.
    """

    def __init__(self, cohorts: Cohorts, releases: np.ndarray, effort: np.ndarray, last_week: str) -> None:
        edges = cohorts.edges
        self.names = ["survival", "initial", "initial2", "mortality", "move1", "move2", "dispersion", *cohorts.q_names]
        self.releases, self.home = releases, movement.home_area(edges, cohorts.mouth)
        self.pressure = 0.00002 * effort / np.diff(edges)
        cases, fleets, self.weeks, self.areas = effort.shape
        moves = movement.movement_table(tuple(edges), cohorts.mouth)
        counted = (np.arange(self.areas) == self.home) | (last_week == "everywhere")
        own = np.column_stack([releases, self.pressure.reshape(cases, -1)])
        self.table = np.concatenate([moves, (edges - edges[0]) / np.ptp(edges), counted, own.ravel()])
        starts = len(self.table) - own.size + own.shape[1] * np.arange(cases)
        self.sizes = np.array(
            [[1, self.areas, self.weeks, fleets, self.home, len(moves), at] for at in starts], "int64"
        )

    def rows(self, values: Mapping[str, Any]) -> np.ndarray:
        """Named parameters, broadcast together, with a last axis in the order of `names`."""
        return np.stack(np.broadcast_arrays(*(values[name] for name in self.names)), axis=-1).astype(float)

    def course(self, x: np.ndarray, case: Any, *, moves: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """For each row of x, the cells [layer, row, week, area] and, if asked for, movement [row, week, from, to]."""
        x = np.array(x, dtype=float, order="C", ndmin=2)
        cells = np.empty((len(x), 5, self.weeks, self.areas))
        stored = np.zeros((len(x) * moves, self.weeks, movement.entries.py_func(self.home, self.areas)))
        salmon.seasons(self.sizes[np.broadcast_to(case, len(x))], self.table, x, cells, stored)
        if np.isnan(cells).any():
            named = dict(zip(self.names, x[np.isnan(cells[:, 0, 0, 0])][0].tolist(), strict=True))
            raise DataError(f"These parameters are impossible: {named}.")
        side = np.sign(np.arange(self.areas) - self.home)
        matrices = np.zeros((len(stored), self.weeks, self.areas, self.areas))
        matrices[..., np.outer(side, side) >= 0] = stored
        return cells.swapaxes(0, 1), matrices

    def expected(self, x: np.ndarray, case: Any) -> np.ndarray:
        """Expected recoveries [row, week, area]."""
        cells, _ = self.course(x, case)
        return cells[FISH] * cells[HARVEST]


class CohortModel(Seasons):
    """The seasons that were observed, with a likelihood for their recoveries."""

    def __init__(self, cohorts: Cohorts, likelihood: str = "exact", last_week: str = "everywhere") -> None:
        check_choices(likelihood, last_week)
        super().__init__(cohorts, cohorts.releases.to_numpy(), cohorts.effort.to_numpy(), last_week)
        self.likelihood, self.counts = likelihood, cohorts.recoveries.to_numpy()

    def _with_counts(self, x: np.ndarray, cohort: int) -> np.ndarray:
        return np.concatenate([x, self.counts[cohort].ravel()])

    def loglik(self, x: np.ndarray, cohort: int) -> tuple[float, np.ndarray]:
        """One cohort's log-likelihood, less the multinomial coefficient if it is the exact one, and its gradient."""
        gradient = np.zeros(len(x))
        evaluate = LIKELIHOODS[self.likelihood][1]
        return evaluate(self.sizes[cohort], self.table, self._with_counts(x, cohort), 1.0, gradient), gradient

    def constant(self, counts: Any, gammaln: Any) -> Any:
        """What `loglik` leaves out, by cohort, for arrays or tensors."""
        if self.likelihood == "gaussian":
            return np.zeros(len(self.releases))
        unseen = self.releases - counts.sum(axis=(1, 2))
        return gammaln(self.releases + 1) - gammaln(unseen + 1) - gammaln(counts + 1).sum(axis=(1, 2))

    def logp(self, counts: Any, x: Any) -> Any:
        """The log-likelihood of each cohort, as a tensor. A cohort is one Op, and depends on its row of x alone."""
        op, table = BlockOp(LIKELIHOODS[self.likelihood][0]), pt.constant(self.table, name="coast")
        terms = [op(sizes, table, pt.concatenate([x[k], counts[k].ravel()]))[0] for k, sizes in enumerate(self.sizes)]
        return pt.stack(terms) + self.constant(counts, pt.gammaln)

    def observe(self, name: str, x: Any, dims: tuple[str, ...]) -> Any:
        """Add the recoveries to the current PyMC model, given x [cohort, parameter]."""

        def random(x: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
            x = np.broadcast_to(x, (*size, x.shape[-1])) if size else x
            cohort = np.broadcast_to(np.arange(len(self.sizes)), x.shape[:-1]).ravel()
            return self.replicate(rng, x.reshape(len(cohort), -1), cohort).reshape(*x.shape[:-1], self.weeks, -1)

        def support_point(rv: Any, size: Any, x: Any) -> Any:
            return pt.as_tensor_variable(self.counts)

        functions = {"logp": self.logp, "random": random, "support_point": support_point}
        signature = f"(p)->({self.weeks},{self.areas})"
        return pm.CustomDist(name, x, **functions, signature=signature, observed=self.counts, dims=dims)

    def replicate(self, rng: np.random.Generator, x: np.ndarray, cohort: Any) -> np.ndarray:
        """New recoveries [row, week, area], in whole fish: from the model that the Gaussian likelihood approximates."""
        releases = self.releases[np.broadcast_to(cohort, len(x))]
        chances = _with_rest(self.expected(x, cohort).reshape(len(x), -1) / releases[:, None])
        spread = x[:, DISPERSION] > 1
        concentration = (releases - x[:, DISPERSION])[spread] / (x[spread, DISPERSION] - 1)
        weights = rng.gamma(concentration[:, None] * chances[spread])
        chances[spread] = weights / weights.sum(axis=1, keepdims=True)
        counts = rng.multinomial(np.rint(releases).astype(int), chances)
        return counts[:, :-1].reshape(len(x), self.weeks, self.areas).astype(float)

    def abundance(self, rng: np.random.Generator, x: np.ndarray, cohort: int) -> np.ndarray:
        """A draw of the fish present [row, week, area] for each row of x, given all of the cohort's recoveries."""
        if self.likelihood == "exact":
            return self._trace_back(rng, x, cohort)
        noise = rng.standard_normal((len(x), self.weeks + 1, 2 * self.areas))
        return np.array([self.smoothed(row, cohort, z)[4] for row, z in zip(x, noise, strict=True)])

    def system(self, x: np.ndarray, cohort: int) -> np.ndarray:
        """The Gaussian model's matrices, in the layout of `kalman.unpack`."""
        flat = np.zeros(kalman.system_size.py_func(self.weeks, self.areas, self.areas))
        salmon_gaussian.fill_system(self.sizes[cohort], self.table, self._with_counts(x, cohort), flat)
        return flat

    def smoothed(self, x: np.ndarray, cohort: int, noise: np.ndarray) -> tuple[np.ndarray, ...]:
        """What `kalman_smoother.states` gives for the Gaussian model."""
        return kalman_smoother.states(self.system(x, cohort), self.weeks, self.areas, self.areas, noise)

    def _trace_back(self, rng: np.random.Generator, x: np.ndarray, cohort: int) -> np.ndarray:
        """Give every fish the cell where its season ended, and follow it backwards by Bayes' rule.

        A count with dispersion d is taken as d times the fish that were found, the others being among the unseen.
        """
        cells, moves = self.course(x, cohort, moves=True)
        fish, sampled = cells[FISH], 1 / x[:, DISPERSION, None, None]
        found = np.floor(self.counts[cohort] * sampled + rng.random(fish.shape)).astype(int)
        ending = 1 - cells[STAYING]
        ending[:, -1] = 1
        seen = fish * cells[HARVEST] * sampled / self.releases[cohort]
        missed = np.maximum(fish * ending / self.releases[cohort] - seen, 0) / (
            1 - seen.sum(axis=(1, 2), keepdims=True)
        )
        unseen = np.maximum(round(self.releases[cohort]) - found.sum(axis=(1, 2)), 0)
        present = found + rng.multinomial(unseen, _with_rest(missed.reshape(len(x), -1)))[:, :-1].reshape(fish.shape)
        for t in range(self.weeks - 1, 0, -1):
            origins = (moves[:, t] * cells[salmon.LEAVING, :, t, :, None]).swapaxes(1, 2) + 1e-300
            present[:, t - 1] += rng.multinomial(present[:, t], origins / origins.sum(axis=2, keepdims=True)).sum(
                axis=1
            )
        return present.astype(float)


def check_choices(likelihood: str, last_week: str) -> None:
    if not isinstance(likelihood, str) or likelihood not in LIKELIHOODS:
        raise unknown("likelihood", likelihood, LIKELIHOODS)
    if last_week not in LAST_WEEKS:
        raise unknown("last_week", last_week, LAST_WEEKS)


def _with_rest(chances: np.ndarray) -> np.ndarray:
    return np.column_stack([chances, np.maximum(1 - chances.sum(axis=1), 0)])
