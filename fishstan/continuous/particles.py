"""One-step-ahead residuals in continuous time, from a bootstrap particle filter."""

import collections

import numpy as np
from scipy import special

from fishstan.biomass.checks.particles import resampling
from fishstan.continuous.assessment import ContinuousAssessment
from fishstan.continuous.forward import Forward, Now
from fishstan.continuous.observation import Errors, log_amount
from fishstan.core.tracing import Values

DRAWS, PARTICLES, _TAIL = 16, 1000, 1e-12


@np.errstate(all="ignore")
def filtered_residuals(
    assessment: ContinuousAssessment, p: Values, rng: np.random.Generator, particles: int = PARTICLES
) -> np.ndarray:
    """z = Phi^-1(Pr(a record <= the one observed | those that ended before, parameters)), by (row of `p`, record)."""
    grid, dynamics, table = assessment.grid, assessment.dynamics, assessment.grid.records
    forward, laws, parts = Forward.over_the_data(assessment, p), dict[int, Errors](), collections.defaultdict(list)
    for each in assessment.observed_kinds.values():
        law = each.law(p)
        laws |= {record: law.only(i) for i, record in enumerate(each.records.index)}
    rows, nodes, weights = grid.covered(table)
    for record, node, weight, ends in zip(rows, nodes, weights, np.diff(rows, append=-1) != 0, strict=True):
        parts[node].append((record, weight, ends))
    first, shape = forward.fitted(0), (len(p["K"]), particles)
    now = Now(0, *(x + np.zeros(shape) for x in (first.log_P, first.f, first.walk)))
    kinds, seen = table["kind"].tolist(), np.log(table["value"].to_numpy())
    sums, below = dict[int, np.ndarray](), np.empty((shape[0], len(table)))
    for node in range(grid.last + 1):
        logs, log_weight = forward.logs(now), np.zeros(shape)
        for record, weight, ends in parts[node]:
            sums[record] = sums.get(record, 0.0) + weight * np.exp(log_amount(kinds[record], *logs))
            if ends:
                error = seen[record] - np.log(sums.pop(record))
                cdf = np.nan_to_num(laws[record].cdf(error), nan=1.0)
                below[:, record] = (special.softmax(log_weight, axis=1) * cdf).sum(axis=1)
                log_weight += np.fmax(laws[record].log_weight(error), -1e300)
        if log_weight.any():
            chosen = resampling(special.softmax(log_weight, axis=1), rng).reshape(shape)
            now = Now(node, *(x.ravel()[chosen] for x in (now.log_P, now.f, now.walk)))
            sums = {record: x.ravel()[chosen] for record, x in sums.items()}
        now = forward.step(now, rng.standard_normal((len(dynamics.diffusions), *shape)))
    return special.ndtri(np.clip(below, _TAIL, 1 - _TAIL))


def one_step_ahead(assessment: ContinuousAssessment, p: Values, rng: np.random.Generator) -> np.ndarray:
    """The median of each record's residual, over filters run at draws spread through the posterior."""
    rows = np.linspace(0, len(p["K"]) - 1, DRAWS).astype(int)
    return np.median(filtered_residuals(assessment, {k: x[rows] if x.ndim else x for k, x in p.items()}, rng), axis=0)
