"""One-step-ahead residuals, from a bootstrap particle filter on a model's own process and index law."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from scipy import special

from fishstan.biomass.assessment import BiomassAssessment
from fishstan.biomass.observation import IndexLaw

DRAWS, PARTICLES = 64, 1000
_TAIL = 1e-12


class _Cloud:
    """Particles of all that is hidden in a year: recent biomass and true catches, and each index's drift.

    Arrays run over (draw of the parameters, particle, ...).
    """

    def __init__(
        self, assessment: BiomassAssessment, p: Mapping[str, np.ndarray], size: int, rng: np.random.Generator
    ) -> None:
        self.assessment, self.process, self.rng = assessment, assessment.process, rng
        self.shape, self.years = (len(p["K"]), size), len(assessment.years)
        self.p = {name: value[:, None] if np.ndim(value) == 2 else value for name, value in p.items()}
        self.P = self.process.simulate(self.p, p["catch"], self._noise())
        self.C: np.ndarray = np.zeros((*self.shape, 0))
        self.drift: np.ndarray = np.zeros((*self.shape, 0))
        if "drift" in p:  # the fitted drift has seen the future: it says only in which years each index drifts
            self.drifting = np.diff(p["drift"].reshape(len(p["K"]), -1, self.years)).any(axis=0)
            self.p["drift"] = np.zeros_like(self.p["drift"])
            self.drift = np.zeros((*self.shape, len(self.drifting)))

    def _noise(self, count: int = 1) -> np.ndarray:
        return self.rng.standard_normal((*self.shape, count))

    def advance(self, row: int) -> None:
        """From the year of this row to the next."""
        p, lags = self.p, self.process.dynamics.lags
        error = p["catch_sd"][row] * self._noise() if "catch_sd" in p else np.zeros((*self.shape, 1))
        self.C = np.concatenate([self.C, p["catch"][row] * np.exp(error)], axis=-1)[..., -lags:]
        following = self.process._step(p, self.P, self.C, self._noise())
        self.P = np.concatenate([self.P, following], axis=-1)[..., -lags:]
        if "drift" in p:
            self.drift += self.drifting[:, row] * (p["drift_trend"] + p["drift_sd"] * self._noise(len(self.drifting)))

    def expected_index(self, column: int, row: int) -> np.ndarray:
        P = np.broadcast_to(self.P[..., -1:], (*self.shape, self.years))
        expected = self.assessment.expected_index(np, self.p, P, np.array([column]), np.array([row]))[..., 0]
        return expected * np.exp(self.drift[..., column]) if "drift" in self.p else expected

    def resample(self, weights: np.ndarray) -> None:
        """Systematic resampling, within each draw."""
        draws, size = self.shape
        totals = np.cumsum(weights, axis=1)
        reached = np.floor(size * (totals / totals[:, -1:]) + self.rng.uniform(0, 1 - 1e-9, (draws, 1))).astype(int)
        chosen = np.repeat(np.arange(draws * size), np.diff(reached, prepend=0).ravel())
        self.P, self.C, self.drift = (
            each.reshape(draws * size, each.shape[-1])[chosen].reshape(each.shape)
            for each in (self.P, self.C, self.drift)
        )


def _log_weight(law: IndexLaw, value: np.ndarray) -> np.ndarray:
    """The log-density of `value`, less what all particles share. A particle that has overflowed gets no weight."""
    e = law.standardized(value)
    log = -(law.nu + 1) / 2 * np.log1p(e**2 / law.nu) if law.family == "student_t" else -(e**2) / 2
    return np.fmax(log, -1e300)


def filtered_residuals(
    assessment: BiomassAssessment, p: Mapping[str, np.ndarray], rng: np.random.Generator, particles: int = PARTICLES
) -> np.ndarray:
    """z = Phi^-1(Pr(I <= the observed I | earlier observations, parameters)), by (row of `p`, observation).

    Observations of one year are taken in the order of their series. At the true parameters the z are independent and
    standard normal. Priors on status play no part in the filter.
    """
    table, cloud = assessment.observations, _Cloud(assessment, p, particles, rng)
    whole = assessment.index_law(np, p, np.ones((len(p["K"]), cloud.years)))
    below = np.empty(np.shape(whole.expected))
    sd, (rows, columns, values) = np.broadcast_to(whole.sd, below.shape), (table[c] for c in ("row", "column", "value"))
    with np.errstate(all="ignore"):
        for row in range(rows.max() + 1):
            if row:
                cloud.advance(row - 1)
            log, seen = np.zeros(cloud.shape), np.flatnonzero(rows == row)
            for i in seen:
                law = dataclasses.replace(whole, expected=cloud.expected_index(columns[i], row), sd=sd[:, [i]])
                below[:, i] = (special.softmax(log, axis=1) * np.nan_to_num(law.cdf(values[i]), nan=1.0)).sum(axis=1)
                log += _log_weight(law, values[i])
            if len(seen):
                cloud.resample(special.softmax(log, axis=1))
    return special.ndtri(np.clip(below, _TAIL, 1 - _TAIL))


def one_step_ahead(assessment: BiomassAssessment, p: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """The median of each observation's residual, over filters run at draws spread through the posterior."""
    rows = np.linspace(0, len(p["K"]) - 1, DRAWS).astype(int)
    some = {name: value[rows] if np.ndim(value) == 2 else value for name, value in p.items()}
    return np.median(filtered_residuals(assessment, some, rng), axis=0)
