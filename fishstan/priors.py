"""Priors, stated by keyword and printed with their 95% range.

>>> LogNormal(median=0.3, cv=0.5)
LogNormal(median=0.3, cv=0.5)  95%: 0.119 to 0.757

`range=(a, b)` is the central 95% of a distribution without bounds, and the bounds of one that has them.
`quantiles={0.1: a, 0.9: b}` gives any two quantiles. A plain number in place of a prior means `Fixed`, and None
removes a default.
"""

from fishstan.biomass.life.classes import resilience, shape
from fishstan.core.priors import (
    Beta,
    Fixed,
    Gamma,
    HalfNormal,
    InverseGamma,
    LogNormal,
    LogStudent,
    LogUniform,
    Normal,
    Prior,
    Uniform,
    as_prior,
    flat_in_log,
)

__all__ = [
    "Beta",
    "Fixed",
    "Gamma",
    "HalfNormal",
    "InverseGamma",
    "LogNormal",
    "LogStudent",
    "LogUniform",
    "Normal",
    "Prior",
    "Uniform",
    "as_prior",
    "flat_in_log",
    "resilience",
    "shape",
]
