"""Rough values of each cohort's parameters, from which searches and chains start."""

from collections.abc import Mapping

import numpy as np

from fishstan.salmon.likelihood.op import CohortModel

TYPICAL = {"initial": 2.0, "initial2": 2.0, "mortality": 10.0, "move1": 30.0, "move2": 10.0}


def rough_values(model: CohortModel, fixed: Mapping[str, float]) -> dict[str, np.ndarray]:
    """With typical movement, rescale survival and each q until the totals recovered are as observed."""
    cohorts, fleets = np.arange(len(model.releases)), model.names[7:]
    pressure, counts = model.pressure[:, :, :-1], model.counts
    totals = pressure.sum(axis=(0, 2, 3))
    first = np.divide(0.5 * len(cohorts) * model.areas, totals, out=np.ones(len(fleets)), where=totals > 0)
    start = TYPICAL | {"survival": 1.0, "dispersion": 1.0} | dict(zip(fleets, first, strict=True)) | dict(fixed)
    values = {name: np.full(len(cohorts), float(value)) for name, value in start.items()}
    for _ in range(10):
        expected = model.expected(model.rows(values), cohorts)
        shortfall = (counts.sum(axis=(1, 2)) + 0.5) / expected.sum(axis=(1, 2))
        if "survival" not in fixed:
            values["survival"] = np.minimum(values["survival"] * shortfall, 99.0)
        forces = np.stack([values[name] for name in fleets], axis=1)[..., None, None] * pressure
        share = forces / (forces.sum(axis=1, keepdims=True) + 1e-300)
        seen, due = (np.einsum("kfta,kta->fk", share, cells[:, :-1]) + 0.5 for cells in (counts, expected))
        for f, name in enumerate(fleets):
            if name not in fixed:
                ratio = seen[f] / ((due[f] - 0.5) * shortfall + 0.5)
                values[name] = np.clip(values[name] * ratio, first[f] / 1000, first[f] * 10)
    return values
