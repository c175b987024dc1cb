"""The report of a fit of any PyMC model."""

from typing import Any

from fishstan.core.report import parts
from fishstan.core.report.page import Section

SETTINGS = ()


def sections(fit: Any) -> list[Section]:
    return [
        Section("Estimates", [*parts.notices(fit), parts.estimates(fit)]),
        Section("Priors", [*parts.prior_table(fit), *parts.prior_densities(fit)]),
        Section("Diagnostics", parts.traces(fit)),
    ]
