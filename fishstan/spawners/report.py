"""The parts that the reports of runs and of rivers share."""

from collections.abc import Callable
from typing import Any

from fishstan.core.report import parts as common
from fishstan.core.report.page import Block, Folded, Notice, Section
from fishstan.errors import DataError


def if_possible(what: str, blocks: Callable[[], list[Block]]) -> list[Block]:
    """A model of the user's own may lack what these need, or may not have been loaded."""
    try:
        return blocks()
    except DataError as error:
        return [Notice("note", f"There is no {what}", [str(error)])]


def closing(fit: Any) -> list[Section]:
    checked = if_possible("predictive check", lambda: common.predictive(fit))
    return [
        Section("Priors", [*common.prior_table(fit), *common.prior_densities(fit)]),
        Section(
            "Diagnostics",
            [*checked, *common.traces(fit), Folded("Every estimate", [common.estimates(fit)]), *common.published(fit)],
        ),
    ]
