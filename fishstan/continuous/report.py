"""The report of a fit in continuous time."""

from typing import Any

import pandas as pd

from fishstan.biomass import report as biomass
from fishstan.continuous.fit import ContinuousFit
from fishstan.continuous.period import Period
from fishstan.core.amounts import titled, unit_in_words
from fishstan.core.report import parts as common
from fishstan.core.report.page import Block, Figures, Folded, Section, Text, grid
from fishstan.core.report.pictures import picture
from fishstan.errors import DataError

SETTINGS = (*(name for name in biomass.SETTINGS if name != "advice_years"), "year", "month")


def sections(
    fit: ContinuousFit, threshold: float = 0.3, peels: int = 5, leave_out: bool = True, **settings: Any
) -> list[Section]:
    when: dict[str, Any] = {key: settings.pop(key) for key in ("year", "month") if key in settings}
    Period.of(fit._assessment.grid, when.get("year"), when.get("month", 1), settings.get("interim"))
    projections = biomass.looking_ahead(fit, threshold, settings, when)
    checklist, diagnostics = biomass.diagnostics(fit, peels, leave_out, settings)
    records = fit._assessment.grid.records.drop(columns="kind").dropna(axis="columns", how="all").set_index("series")
    data: list[Block] = [
        picture(fit.plot.data, "Catches and indices, by year.", 2),
        Folded("Every record", [grid(records, "The data as they were fitted. Times are in years.", ".10g")]),
    ]
    return [
        _status(fit, checklist),
        Section("Data", data),
        Section("Priors", [*common.prior_table(fit), *common.prior_densities(fit)]),
        _fitted(fit),
        diagnostics,
        projections,
    ]


def _status(fit: ContinuousFit, checklist: pd.DataFrame) -> Section:
    time, summary = f"{fit._times[-1]:.7g}", fit.summary()
    names = {"B_Bmsy": f"B / Bmsy at {time}", "F_Fmsy": f"F / Fmsy at {time}", "MSY": titled("MSY", fit._unit)}
    blocks: list[Block] = [
        *biomass.notices(fit, checklist),
        Figures([common.headline(name, summary.loc[key]) for key, name in names.items()]),
        Text(f"At {time}, where the data end, {biomass.kobe_in_words(fit)}. F is an instantaneous rate."),
        picture(fit.plot.kobe, "The Kobe plot: the track of the medians, and the last draws.", size=(6.6, 5.4)),
        picture(fit.plot.status, "Biomass and instantaneous F against their values at MSY.", 2),
    ]
    return Section("Status", blocks)


def _reference_points(fit: ContinuousFit, kind: str) -> Block:
    try:
        table = fit.reference_points(kind)[["median", "2.5%", "97.5%"]]
    except DataError as error:
        return Text(str(error))
    return grid(table, f"{kind.capitalize()} reference points. Fmsy is an instantaneous rate.")


def _fitted(fit: ContinuousFit) -> Section:
    dynamics, count = fit._assessment.dynamics, len(fit._places.levels[0])
    paths = fit._digest.paths.drop("MSY")[["median", "2.5%", "97.5%"]]
    by_year = pd.concat([paths.loc[name].add_prefix(f"{name} ") for name in paths.index.unique(0)], axis="columns")
    caption = f"At the last step of each year. B is in {unit_in_words(fit._unit)}, P is B/K, and F is instantaneous."
    changing = set(dynamics.growth.names) - {"value"}
    blocks: list[Block] = [
        picture(fit.plot.index, "Each record (dots), the fitted median, and its 95% predictive interval.", count),
        picture(fit.plot.biomass, "Biomass."),
        picture(fit.plot.fishing, "Instantaneous F, with any season averaged out."),
        *([picture(fit.plot.season, "The season in F, with 50% and 95% intervals.")] if dynamics.season else []),
        *([picture(fit.plot.productivity, "Productivity by year.", size=(7.5, 2.8))] if changing else []),
        common.estimates(fit),
        *(_reference_points(fit, kind) for kind in ("deterministic", "stochastic")),
        Folded("Estimates by year", [grid(by_year, caption)]),
        *common.published(fit),
    ]
    return Section("Fit", blocks)
