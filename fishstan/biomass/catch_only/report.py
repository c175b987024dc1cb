"""The report of a catch-only assessment."""

from typing import Any

from fishstan.biomass import report as biomass
from fishstan.biomass.catch_only.fit import CatchOnlyFit
from fishstan.core.amounts import titled
from fishstan.core.report import parts as common
from fishstan.core.report.page import Block, Figures, Folded, Notice, Section, grid
from fishstan.core.report.pictures import picture

SETTINGS = biomass.OF_PROJECTIONS


def sections(fit: CatchOnlyFit, threshold: float = 0.3, **settings: Any) -> list[Section]:
    projections, summary, year = biomass.looking_ahead(fit, threshold, settings), fit.summary(), fit.data.years[-1]
    names = {"B_Bmsy": f"Assumed B / Bmsy in {year}", "F_Fmsy": f"Assumed F / Fmsy in {year}"}
    names["MSY"] = titled("MSY", fit._unit)
    status: list[Block] = [
        Notice("warn", "Status is assumed, and not estimated. There is no index of abundance."),
        *common.notices(fit),
        picture(fit.plot.depletion, "The stated prior on depletion, and what the catches make of it.", size=(6, 2.8)),
        grid(fit.depletion(), "The same, in figures.", ".2f"),
        Figures([common.headline(name, summary.loc[key]) for key, name in names.items()]),
        picture(fit.plot.kobe, "The Kobe plot that follows from the assumption.", size=(6.6, 5.4)),
        picture(fit.plot.status, "Assumed biomass and fishing, against their values at MSY.", 2),
    ]
    catches = grid(
        fit.data.catch.rename(titled("catch", fit._unit)).to_frame(), "The data as they were fitted.", ",.10g"
    )
    fitted: list[Block] = [
        picture(fit.plot.production, "The yield that each biomass can sustain, and the catches taken.", size=(7.5, 4)),
        common.estimates(fit),
        *common.traces(fit),
    ]
    return [
        Section("Assumed status", status),
        Section("Data", [picture(fit.plot.data, "The catches.", 2), Folded("Every value", [catches])]),
        Section("Priors", [*common.prior_table(fit), *common.prior_densities(fit)]),
        Section("Fit", fitted),
        projections,
    ]
