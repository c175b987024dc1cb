"""The report of a Bayesian fit of the Kalman model."""

from fishstan.biomass.checks import checklist
from fishstan.biomass.checks.residuals import noise_tests
from fishstan.biomass.report import stock_data
from fishstan.core.amounts import titled, unit_in_words
from fishstan.core.report import parts as common
from fishstan.core.report.page import Block, Figures, Folded, Section, Text, grid
from fishstan.core.report.pictures import picture
from fishstan.kalman.fit import KalmanFit

SETTINGS = ()


def sections(fit: KalmanFit) -> list[Section]:
    unit, year, summary = fit._assessment.units()["B"], fit.data.years[-1], fit.summary()
    tests = noise_tests(fit.residuals().set_index(["series", "year"]))
    verdicts = {"One step ahead": checklist.one_step_ahead(tests), "Predictive": checklist.predictive(fit.ppc())}
    failed, warned = (
        [f"{name}: {finding}" for name, (result, finding) in verdicts.items() if result == level]
        for level in ("fail", "warn")
    )
    headlines = [
        common.headline(titled(f"Biomass in {year}", unit), fit.biomass().loc[year]),
        common.headline(f"B / K in {year}", fit.biomass(relative=True).loc[year]),
        *([common.headline(titled("MSY", unit), summary.loc["MSY"])] if "MSY" in summary.index else []),
    ]
    status = [
        *common.notices(fit, failed, warned),
        Figures(headlines),
        picture(fit.plot.biomass, "Biomass at the start of each year."),
    ]
    caption = "Each observation (dots), and its prediction from the years before, with a 95% interval."
    filtered: list[Block] = [
        Text("The filter integrates biomass out of the likelihood, so only the parameters are sampled."),
        picture(fit.plot.index, caption, len(fit.data.index.columns)),
        common.estimates(fit),
        Folded("Filtered and smoothed biomass", [grid(fit.states(), f"Means and sds, in {unit_in_words(unit)}.")]),
        *common.published(fit),
    ]
    diagnostics = [
        picture(fit.plot.residuals, "The filter's standardised one-step-ahead errors."),
        grid(tests, "These errors should be independent and standard normal.", ".3f"),
        *common.predictive(fit),
        *common.traces(fit),
    ]
    return [
        Section("Status", status),
        stock_data(fit),
        Section("Priors", [*common.prior_table(fit), *common.prior_densities(fit)]),
        Section("The Kalman filter", filtered),
        Section("Diagnostics", diagnostics),
    ]
