"""The report of a biomass fit."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from fishstan.biomass.advice import ices, rules
from fishstan.biomass.advice.draws import level
from fishstan.biomass.checks.checklist import NO_CAUTION
from fishstan.biomass.checks.refits import RHO_RANGE, SHORT_LIVED_RHO_RANGE
from fishstan.biomass.checks.refitting import REFIT_SETTINGS
from fishstan.biomass.fit import BiomassFit
from fishstan.core.amounts import titled, unit_in_words
from fishstan.core.report import parts as common
from fishstan.core.report.page import Block, Figures, Folded, Notice, Section, Text, Verdicts, grid, percent
from fishstan.core.report.pictures import picture
from fishstan.engine.summary import figures
from fishstan.errors import Caution, DataError

_OPTIONS = ("catch", "F", "F_Fmsy", "catch_by_year", "rule")
_PROJECTION = (*_OPTIONS, "years", "interim", "covariates")
_ICES = ("percentile", *ices.SETTINGS)
OF_PROJECTIONS = (*_PROJECTION, *_ICES, "advice_years", "threshold")
SETTINGS = (*OF_PROJECTIONS, "peels", "leave_out", *REFIT_SETTINGS)
_MULTIPLES = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25)
_P_VALUES = dict.fromkeys(("p_value", "p_bias", "p_autocorrelation", "p_normality"), ".3f")


def sections(
    fit: BiomassFit, threshold: float = 0.3, peels: int = 5, leave_out: bool = True, **settings: Any
) -> list[Section]:
    """The projections are made first, so that a mistake in them is reported before the wait for refits."""
    projections = looking_ahead(fit, threshold, settings)
    checklist, checks = diagnostics(fit, peels, leave_out, settings)
    return [
        _status(fit, checklist),
        stock_data(fit),
        Section("Priors", [*common.prior_table(fit), *common.prior_densities(fit)]),
        _fitted(fit),
        checks,
        projections,
    ]


def diagnostics(fit: Any, peels: int, leave_out: bool, settings: Mapping[str, Any]) -> tuple[pd.DataFrame, Section]:
    """The checklist, and the section that shows it and each check."""
    checklist = fit.checklist(peels, leave_out=leave_out, **settings).rename(index=_in_words)
    blocks = [
        Verdicts(list(checklist.itertuples(name=None))),
        *_residuals(fit),
        *_unless_refused("Posterior predictive checks", lambda: common.predictive(fit)[1:]),
        *_peels(fit, fit._possible_peels(peels), settings),
        *(_left_out(fit, settings) if leave_out and len(fit.data.index.columns) > 1 else []),
        *_sensitivity(fit),
        *common.traces(fit),
    ]
    return checklist, Section("Diagnostics", blocks)


def looking_ahead(
    fit: Any, threshold: float, settings: dict[str, Any], when: Mapping[str, int] | None = None
) -> Section:
    """It takes its own settings out of `settings`. `when` says when management begins, if the fit has that choice."""
    options = {key: value for key in _PROJECTION if (value := settings.pop(key, None)) is not None}
    advising = {key.removeprefix("advice_"): settings.pop(key) for key in (*_ICES, "advice_years") if key in settings}
    asked, threshold = bool(options or advising), level("threshold", threshold, "K")
    try:
        return _projections(fit, options, advising, threshold, when)
    except DataError as error:  # as when the model needs covariates that it was not given
        if asked:
            raise
        return Section("Projections", [Notice("warn", "Not run", [str(error)])])


def stock_data(fit: Any) -> Section:
    stock, unit = fit.data, fit._assessment.units()["B"]
    seen = stock.observations.groupby("series", sort=False)
    spans = {"first year": seen["year"].min(), "last year": seen["year"].max(), "n": seen.size()}
    errors = stock.se.dropna(axis="columns", how="all").add_prefix("SE of log ")
    catch_se = [] if stock.catch_se is None else [stock.catch_se.rename("SE of log catch")]
    values = pd.concat([stock.catch.rename(titled("catch", unit)), *catch_se, stock.index, errors], axis="columns")
    blocks: list[Block] = [
        picture(fit.plot.data, f"Catches, {stock.years[0]} to {stock.years[-1]}, and the indices of abundance.", 2),
        grid(pd.DataFrame(spans | {"with an SE": seen["se"].count()}), "The indices."),
        Folded("Every value", [grid(values, "The data as they were fitted.", ",.10g", as_named=True)]),
    ]
    return Section("Data", blocks)


def _in_words(check: str) -> str:
    return check.replace("_", " ").capitalize()


def notices(fit: Any, checklist: pd.DataFrame) -> list[Block]:
    said_already = ["Convergence", "Default priors", *map(_in_words, NO_CAUTION)]
    if not fit.convergence().ok:
        said_already.append("Chains agree")
    failed, warned = (
        [
            f"{name}: {row.finding}"
            for name, row in checklist.iterrows()
            if row.result == result and name not in said_already
        ]
        for result in ("fail", "warn")
    )
    return common.notices(fit, failed, warned)


def kobe_in_words(fit: Any) -> str:
    share = fit.kobe()["probability"]
    return (
        f"the probability that the stock was overfished (B < Bmsy) is {percent(share['yellow'] + share['red'])}, "
        f"and that of overfishing (F > Fmsy) is {percent(share['orange'] + share['red'])}"
    )


def _status(fit: BiomassFit, checklist: pd.DataFrame) -> Section:
    year, unit = fit._digest.last_year, fit._unit
    last = fit._digest.paths.xs(year, level="year")
    names = {"B_Bmsy": f"B / Bmsy in {year}", "F_Fmsy": f"F / Fmsy in {year}", "MSY": titled("MSY", unit)}
    names |= {"P": f"B / K in {year}", "B": titled(f"Biomass in {year}", unit)}
    blocks: list[Block] = [
        *notices(fit, checklist),
        Figures([common.headline(name, last.loc[key]) for key, name in names.items() if key in last.index]),
    ]
    if "MSY" not in last.index:
        relative = functools.partial(fit.plot.biomass, relative=True)
        return Section("Status", [*blocks, picture(relative, "Biomass as a share of K, at the start of each year.")])
    blocks += [
        Text(f"In {year}, {kobe_in_words(fit)}. F is the year's catch over the biomass at its start."),
        *map(Text, fit._afterword()),
        picture(fit.plot.kobe, "The Kobe plot: the track of the medians, and the last year's draws.", size=(6.6, 5.4)),
        picture(fit.plot.status, "Biomass and fishing against their values at MSY.", 2),
    ]
    return Section("Status", blocks)


def _fitted(fit: BiomassFit) -> Section:
    paths = fit._digest.paths.drop("MSY", errors="ignore")[["median", "2.5%", "97.5%"]]
    by_year = pd.concat([paths.loc[name].add_prefix(f"{name} ") for name in paths.index.unique(0)], axis="columns")
    caption = "Each observation (dots), the fitted median, and its 95% predictive interval."
    blocks: list[Block] = [
        picture(fit.plot.index, caption, len(fit.data.index.columns)),
        picture(fit.plot.biomass, "Biomass at the start of each year."),
        picture(fit.plot.production, "The yield that each biomass can sustain, and the catches taken.", size=(7.5, 4)),
        *changing_productivity(fit),
        common.estimates(fit),
        Folded("Estimates by year", [grid(by_year, f"B is in {unit_in_words(fit._unit)}, and P is B/K.")]),
        *common.published(fit),
    ]
    return Section("Fit", blocks)


def changing_productivity(fit: Any) -> list[Block]:
    caption = "The intrinsic growth rate by year, with 50% and 95% intervals."
    return [picture(fit.plot.productivity, caption, size=(7.5, 2.8))] if "r_by_year" in fit._posterior else []


def _residuals(fit: BiomassFit) -> list[Block]:
    count = len(fit.residuals(by_year=True).index.unique("series"))

    def filtered() -> list[Block]:
        return [
            picture(
                fit.plot.one_step_ahead, "One-step-ahead residuals, from a particle filter.", len(fit.one_step_ahead())
            ),
            grid(fit.one_step_ahead(), "These residuals should be independent and standard normal.", _P_VALUES),
        ]

    return [
        Text("Residuals", "heading"),
        picture(fit.plot.residuals, "Log observed less log fitted. An index in orange fails the runs test.", count),
        grid(
            fit.residuals(),
            "The runs test fails below p = 0.05, for too few runs of one sign, and needs six points. "
            "Four or more residuals that all have one sign also fail.",
            _P_VALUES,
        ),
        picture(fit.plot.process_deviations, "The change in biomass that growth and catch do not explain."),
        *_unless_refused("One step ahead", filtered),
    ]


def _unless_refused(heading: str, blocks: Callable[[], list[Block]]) -> list[Block]:
    """A check that the data do not allow is shown by its reason."""
    try:
        return [Text(heading, "heading"), *blocks()]
    except DataError as error:
        return [Text(heading, "heading"), Notice("warn", "Not run", [str(error)])]


def _peels(fit: BiomassFit, peels: int, settings: Mapping[str, Any]) -> list[Block]:
    def retrospective() -> list[Block]:
        found = fit.retrospective(peels, **settings)
        table = pd.concat([found.table.astype({"last_year": "Int64"}), found.rho.to_frame("Mohn's rho").T])
        caption = (
            "Each peel's median over the full fit's, less 1, in the peel's last year. P is B/K. "
            f"Mohn's rho, their mean, is usually accepted from {RHO_RANGE[0]} to {RHO_RANGE[1]}, or from "
            f"{SHORT_LIVED_RHO_RANGE[0]} to {SHORT_LIVED_RHO_RANGE[1]} for a short-lived species."
        )
        draw = functools.partial(fit.plot.retrospective, peels, **settings)
        return [
            picture(draw, "Fits without the last years' catches and indices.", _path_panels(fit, table), columns=2),
            grid(table.rename_axis("peel"), caption, "+.3f"),
        ]

    def hindcast() -> list[Block]:
        table, draw = fit.hindcast(peels, **settings), functools.partial(fit.plot.hindcast, peels, **settings)
        count = len(fit.hindcast(peels, by_year=True, **settings).index.unique("series"))
        return [
            picture(draw, "Each peel's forecast of the next year's index.", count),
            grid(table, "Mean absolute log errors. A MASE below 1 beats forecasting no change."),
        ]

    return [*_unless_refused("Retrospective", retrospective), *_unless_refused("Hindcast", hindcast)] if peels else []


def _path_panels(fit: BiomassFit, table: pd.DataFrame) -> int:
    return len(fit.plot._path_labels(table))


def _left_out(fit: BiomassFit, settings: Mapping[str, Any]) -> list[Block]:
    def blocks() -> list[Block]:
        table, draw = fit.leave_one_index_out(**settings), functools.partial(fit.plot.leave_one_index_out, **settings)
        return [
            picture(draw, "Fits with each index left out in turn.", _path_panels(fit, table), columns=2),
            grid(
                table, f"Medians in {fit._digest.last_year}. B and MSY are in {unit_in_words(fit._unit)}, and P is B/K."
            ),
        ]

    return _unless_refused("Leaving out one index", blocks)


def _sensitivity(fit: BiomassFit) -> list[Block]:
    def blocks() -> list[Block]:
        table, ratios = fit.prior_sensitivity(), fit.prior_posterior()
        caption = "How far each posterior moves when the priors, or the data, are given slightly more or less weight."
        return [
            picture(fit.plot.prior_sensitivity, caption, size=(7.5, 1.2 + 0.22 * len(table))),
            grid(table, "From 0.05 up counts as sensitive.", ".3f"),
            grid(ratios, "Posterior against prior. A variance ratio (of squared CVs) near 1 means little was learned."),
        ]

    return _unless_refused("The influence of the priors", blocks)


def _default_catches(catch: pd.Series) -> tuple[list[float], str]:
    catch = catch.dropna()
    recent, which = (
        (catch.iloc[-3:].mean(), "the last three years") if catch.iloc[-3:].any() else (catch.mean(), "all years")
    )
    catches = sorted({float(f"{multiple * recent:.3g}") for multiple in _MULTIPLES})
    return (
        catches,
        f"The options are constant catches of 0 to {_MULTIPLES[-1]} times the mean of {which}, {figures(recent, 3)}. ",
    )


def _projections(
    fit: Any, options: dict[str, Any], advising: dict[str, Any], threshold: float, when: Mapping[str, int] | None
) -> Section:
    basis, interim, first = "", options.get("interim"), fit.data.years[-1] + 1
    if not options.keys() & set(_OPTIONS):
        options["catch"], basis = _default_catches(fit.data.catch)
    own_rule = {key: advising[key] for key in ices.SETTINGS if key in advising and rules.has_ices(options.get("rule"))}
    projection = fit.project(**options, **own_rule, **when or {})
    assumed = [
        "at status-quo F" if catch == rules.STATUS_QUO else f"of {figures(catch)}"
        for catch in rules.amounts("interim", interim)
    ]
    start = f"They start in {first + len(assumed)}, " + (
        f"after an assumed catch {' and '.join(assumed)} from {first}." if assumed else "with no interim year."
    )
    start = start if when is None else projection._futures.period.note()
    caption = f"Median B/K at the start of each year, and the risk that it is below {threshold:g} in the last."
    blocks: list[Block] = [
        *([Notice("warn", "Read these with care", projection.notes)] if projection.notes else []),
        Text(f"{basis or 'The options are those asked for. '}{start} Catches are in {unit_in_words(fit._unit)}."),
        grid(projection.table(threshold), caption, dict.fromkeys(projection.years.tolist(), ".2f") | {"risk": "%"}),
    ]
    if len(projection.options) <= common.MOST_PANELS:
        draw = functools.partial(projection.plot, threshold=threshold)
        blocks.append(
            picture(draw, f"Biomass under each option. The dashed line is {threshold:g} K.", len(projection.options))
        )
    if "MSY" in fit._posterior or advising:
        matrix, advice = (
            projection.kobe_matrix(),
            fit.ices_advice(interim=interim, covariates=options.get("covariates"), **advising, **when or {}),
        )
        doubts = [note for note in advice.notes if isinstance(note, Caution)]
        events = {"B>Bmsy": "B > Bmsy", "F<Fmsy": "F < Fmsy", "both": "both"}
        blocks += [
            Text("Kobe II matrix", "heading"),
            *(grid(matrix[key], f"The probability of {event}.", "%") for key, event in events.items()),
            Text("The ICES rule", "heading"),
            *[Notice("fail", "This advice may be wrong", advice.notes)] * bool(doubts),
            *(Text(line) for line in repr(advice).splitlines() if not (doubts and line.startswith("Note: "))),
        ]
    return Section("Projections", blocks)
