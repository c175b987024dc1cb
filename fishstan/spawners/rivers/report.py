"""The report of a fit of many rivers."""

import functools
from typing import Any

from fishstan.core.report import parts as common
from fishstan.core.report.page import Block, Folded, Section, grid
from fishstan.core.report.pictures import picture
from fishstan.spawners.report import closing, if_possible
from fishstan.spawners.rivers.fit import RiversFit
from fishstan.spawners.rivers.plots import MOST_CURVES

SETTINGS = ("rivers",)


def sections(fit: RiversFit, rivers: Any = None) -> list[Section]:
    data, names = fit.data, fit.data.names
    asked = None if rivers is None else fit.predict(rivers)
    points = (
        fit.shrinkage()
        .loc[:, (slice(None), ["median", "2.5%", "97.5%"])]
        .sort_index(axis="columns", level=0, sort_remaining=False)
    )
    points.columns = [" ".join(column) for column in points.columns]
    status = [
        *common.notices(fit),
        grid(points, "The spawners and the harvest rate that sustain the greatest yield."),
        picture(fit.plot.shrinkage, "How far each river leans on the others.", 2, size=(4.8, 1.6 + 0.24 * len(names))),
    ]
    curves: list[Block] = [
        picture(
            functools.partial(fit.plot.curve, some), "Recruits against spawners.", len(some), columns=4, size=(2.6, 2.1)
        )
        for some in (names[start : start + MOST_CURVES] for start in range(0, len(names), MOST_CURVES))
    ]

    def predictions() -> list[Block]:
        return [grid(fit.predict() if asked is None else asked, "Predictions for rivers with no data.")]

    def trends() -> list[Block]:
        caption = "What is expected of a river with no data, and the rivers that have some."
        return [picture(functools.partial(fit.plot.covariate, name), caption, 2) for name in fit._covariates]

    wanted = asked is not None or len(data.covariates) > len(names) or fit._covariates.columns.empty
    pairs = grid(data.pairs.set_index("river"), "Spawners and their recruits.", ",.6g")
    return [
        Section("Status", status),
        Section("Curves", curves),
        Section(
            "Other rivers", if_possible("figure", trends) + (if_possible("prediction", predictions) if wanted else [])
        ),
        Section("Data", [grid(data.summary(), "The rivers.", ",.10g"), Folded("The pairs", [pairs])]),
        *closing(fit),
    ]
