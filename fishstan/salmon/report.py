"""The report of a fit of the salmon model."""

import functools
from typing import Any

from fishstan.core.report import parts as common
from fishstan.core.report.page import Block, Folded, Notice, Section, Text, grid
from fishstan.core.report.pictures import picture
from fishstan.errors import DataError
from fishstan.salmon.empirical_bayes import EmpiricalBayesFit
from fishstan.salmon.fit import SalmonFit

SETTINGS = ("plans", "releases", "release_cv", "target", "loss", "covariates")
_MAPS = 6


def sections(fit: SalmonFit, **settings: Any) -> list[Section]:
    data, plans = fit.data, _plans(fit, settings)
    cohorts = list(data.releases.index[-_MAPS:])
    medians = fit._posterior["theta"].median(["chain", "draw"]).to_pandas()
    status = [
        *common.notices(fit),
        grid(medians, "Each cohort's posterior medians. Survival is in per cent."),
        picture(fit.plot.cohorts, "Each cohort's posteriors, and what is expected of a new one.", medians.shape[1]),
    ]
    tagged: list[Block] = [
        Text(
            f"{len(data.releases)} cohorts of tagged fish, over {data.weeks} weeks and {len(data.areas)} areas. "
            f"The fleets are {', '.join(data.fleets)}, and the river is in {data.home}."
        ),
        grid(data.summary(), "Releases, recoveries and effort.", ",.10g"),
        Folded("The areas", [grid(data.areas, f"From south to north. The river is at {data.mouth:g}.", ",.10g")]),
    ]
    fitted = [
        *_hyperparameters(fit),
        picture(
            functools.partial(fit.plot.abundance, cohorts), "Tagged fish by area and week.", len(cohorts), columns=3
        ),
        picture(fit.plot.movement, "Where a fish moves in a week.", min(data.weeks, _MAPS), size=(3.4, 3.2)),
        Folded("Every estimate", [common.estimates(fit)]),
        *common.published(fit),
    ]
    draw, caption = functools.partial(fit.plot.recoveries, cohorts), "Observed and expected recoveries, and residuals."
    diagnostics = [
        picture(draw, caption, 3 * len(cohorts), size=(3.5, 2.3)),
        *common.predictive(fit, "A p-value near 0 marks recoveries, or a spread among cohorts, that the model misses."),
        *common.traces(fit),
    ]
    return [
        Section("Status", status),
        Section("Data", tagged),
        Section("Priors", common.prior_table(fit)),
        Section("Harvest and migration", fitted),
        Section("Diagnostics", diagnostics),
        Section("Fishing plans", plans),
    ]


def _hyperparameters(fit: SalmonFit) -> list[Block]:
    if isinstance(fit, EmpiricalBayesFit):
        caption = "Empirical Bayes estimates of the hyperparameters, at which the priors and the card fix them."
        return [grid(fit.estimates, caption)]
    return [common.estimates(fit, [name for name in ("omega", "effect") if name in fit._posterior])]


def _plans(fit: SalmonFit, settings: dict[str, Any]) -> list[Block]:
    """The paper's plans are tried unasked, and need its fleets. A mistake in plans that were asked for is an error."""
    try:
        evaluation = fit.evaluate_plans(**settings)
    except DataError as error:
        if settings:
            raise
        return [Notice("note", "No plans were evaluated", [str(error)])]
    table, draw = evaluation.table(), functools.partial(fit.plot.plans, evaluation)
    caption = "Median escapement with its 95% interval, and median catch, in tagged fish. The risk is the mean loss."
    return [
        *map(Text, evaluation.notes),
        grid(table, caption, {"below_target": "%"}),
        picture(draw, "Escapement and loss under each plan.", 2 * len(table), columns=2, size=(4.8, 2.0)),
    ]
