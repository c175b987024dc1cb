"""The parts of a report that more than one kind of fit has."""

import functools
import json
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from fishstan._version import __version__
from fishstan.core.building import plain
from fishstan.core.named_priors import split_label
from fishstan.core.priors import Fixed
from fishstan.core.report.page import Block, Download, Folded, Grid, Notice, Section, Text, grid
from fishstan.core.report.pictures import picture
from fishstan.engine.summary import describe, figures

MOST_PANELS = 24
_MOST_TRACES = 4
_ESTIMATES = {"ess_bulk": ",.0f", "ess_tail": ",.0f", "r_hat": ".3f"}


def subtitle(fit: Any) -> str:
    paper = f", after {fit._card.paper}" if fit._card.paper else ""
    return (
        f"{fit._assessment.about.name}. " * bool(fit._assessment.about.name)
        + f"Model: {fit._assessment.name}{paper}. Intervals are equal-tailed."
    )


def notices(fit: Any, failed: Sequence[str] = (), warned: Sequence[str] = ()) -> list[Block]:
    """What a reader must know before any number, the gravest first."""
    checked, cautions = fit.convergence(), fit._cautions()
    unconverged = [*checked.failures, *checked.advice]
    found = [
        Notice("fail", "NOT CONVERGED. Do not rely on any number in this report.", unconverged),
        Notice("fail", "The results may be wrong", cautions),
        Notice("fail", "Checks that failed", failed),
        Notice("warn", "Checks that give a warning", warned),
        Notice("note", "Notes", [*fit._remarks(), *fit._caveats()]),
    ]
    simulated = [Notice("warn", "These data are simulated. They say nothing about any real stock.")]
    converged = [Notice("pass", repr(checked))]
    return [
        *simulated * fit._assessment.about.simulated,
        *converged * checked.ok,
        *(each for each in found if each.lines),
    ]


def headline(name: str, row: pd.Series) -> tuple[str, str, str]:
    """A median and its 95% interval, for `Figures`."""
    return name, figures(row["median"], 3), f"95%: {figures(row['2.5%'], 3)} to {figures(row['97.5%'], 3)}"


def prior_table(fit: Any) -> list[Block]:
    caption = "Every prior in force, with its central 95%. A default was not chosen with this stock in mind."
    return [grid(fit.priors, caption), *([Text(fit._option_line())] if fit._option_line() else [])]


def prior_densities(fit: Any) -> list[Block]:
    free = [name for name, prior in fit._assessment.priors.items() if not isinstance(prior, Fixed)]
    count = sum(fit._assessment.under_prior(name, fit._posterior) is not None for name in free)
    count += sum(fit._posterior[name][0, 0].size for name in fit._plain_priors)
    caption = "Each posterior against its prior."
    return [picture(fit.plot.priors, caption, count, size=(3.3, 1.9))] if 0 < count <= MOST_PANELS else []


def estimates(fit: Any, names: Sequence[str] | None = None) -> Grid:
    table, units = fit.summary(names), fit._assessment.units()
    table = table[["median", "2.5%", "97.5%", "mean", "sd", "ess_bulk", "r_hat"]]
    table.insert(0, "unit", [units.get(split_label(name)[0], "") for name in table.index])
    shown = table if any(table["unit"]) else table.drop(columns="unit")
    return grid(shown, "The posterior. A quantity with no ESS is fixed.", _ESTIMATES)


def published(fit: Any) -> list[Block]:
    if fit._card.truth:
        return [Folded("Against the true values", [grid(fit.published(), "The values behind the simulated data.")])]
    if fit._card.published.get("posterior", {}).keys() & set(describe(fit._posterior).index):
        return [
            Folded("Against the paper", [grid(fit.published(), f"The values of {fit._card.paper}, and this fit's.")])
        ]
    return []


def predictive(fit: Any, caption: str = "A p-value near 0 or 1 marks something that the model misses.") -> list[Block]:
    return [Text("Posterior predictive checks", "heading"), grid(fit.ppc(), caption, {"p_value": ".3f"})]


def traces(fit: Any) -> list[Block]:
    names = list(fit.convergence().table.sort_values("ess_bulk").index[:_MOST_TRACES])
    caption = "The chains of the quantities with the fewest effective draws. They should overlap, and show no trend."
    drawn = picture(functools.partial(fit.plot.traces, names), caption, len(names), columns=2, size=(4.8, 1.7))
    return [Text("Sampling", "heading"), drawn]


def _written(value: Any) -> str:
    """A setting as Python, or a mark for one that cannot be written in a line."""
    try:
        json.dumps(plain(value))
    except (TypeError, ValueError):
        return "..."
    return repr(plain(value))


def repeating(fit: Any, settings: Mapping[str, Any]) -> Section:
    card, versions = fit._card.to_toml(), json.loads(fit.idata.attrs["versions"])
    arguments = "".join(f", {key}={_written(value)}" for key, value in settings.items())
    own = f", model={fit._assessment.name}" * bool(fit._card.model)
    code = f'import fishstan\n\nfit = fishstan.fit("card.toml"{own})\nfit.report("report.html"{arguments})'
    blocks: list[Block] = [
        Text(f"{fit._heading()}."),
        Text("The card holds the data, priors, options and seed. With the same versions, it gives the same draws."),
        Download("card.toml", card),
        Text(code, "code"),
        Folded("The card", [Text(card, "code")]),
        Text(f"Fitted with {', '.join(f'{name} {version}' for name, version in versions.items())}."),
        Text(f"This report was written by fishstan {__version__}."),
    ]
    if hasattr(fit, "estimates"):
        known = "This card takes the hyperparameters as known, so plans from it will look more certain than these."
        blocks.insert(2, Text(f"{known} To estimate them again, give the data and seed to fishstan.empirical_bayes."))
    return Section("How to repeat it", blocks)
