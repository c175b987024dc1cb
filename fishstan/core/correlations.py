"""Priors that go together. "correlation[r,m]", among the priors, is that of the logs of two lognormal ones."""

import math
import re
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from fishstan.core.priors import Fixed, LogNormal, Prior
from fishstan.core.record import Record, current
from fishstan.errors import DataError

_NAME = re.compile(r"correlation\[\s*(\w+)\s*,\s*(\w+)\s*\]")


def _taken(record: Record, key: str, priors: dict[str, Prior]) -> float:
    record.take([key])
    stated = record.stated[key]
    if not isinstance(stated, Fixed) or not -1 < stated.parameters[0] < 1:
        raise DataError(f"{key} must be a number between -1 and 1, not {stated.statement}.")
    for name, prior in priors.items():
        if not isinstance(prior, LogNormal):
            raise DataError(f"{key} needs lognormal priors, and that on {name} is {prior.statement}. Leave it out.")
    record.use(key, stated, "of the logs of these two priors")
    return stated.parameters[0]


def correlated(variable: str, name: str, prior: Prior) -> Any:
    """The variable for the prior of this name, given those made before it. None if it goes with none of them.

    Each prior stays as it was stated: only their joint law changes.
    """
    model, record = current("prior")
    made, pairs = record.parts.setdefault("single", {}), record.parts.setdefault("correlations", {})
    for match in filter(None, map(_NAME.fullmatch, record.unclaimed)):
        if name in (pair := match.groups()) and (other := pair[pair[0] == name]) in made:
            pairs[frozenset(pair)] = _taken(record, match[0], {other: made[other][1], name: prior})
    made[name] = variable, prior
    names = [each for each in made if any(each in pair for pair in pairs)]
    if name not in names:
        return None
    matrix = np.array([[pairs.get(frozenset((a, b)), float(a == b)) for a in names] for b in names])
    if np.linalg.eigvalsh(matrix)[0] <= 1e-9:
        raise DataError(f"The correlations among {', '.join(names)} cannot all be true at once.")
    slopes, (mean, sd) = np.linalg.solve(matrix[:-1, :-1], matrix[-1, :-1]), prior.parameters
    for slope, (earlier, own) in zip(slopes, map(made.get, names), strict=False):
        mean += slope * sd * (pt.log(model[earlier]) - own.parameters[0]) / own.parameters[1]
    return pm.LogNormal(variable, mean, sd * math.sqrt(1 - slopes @ matrix[-1, :-1]))
