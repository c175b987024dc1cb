"""The report of a fit of runs."""

import contextlib
import functools
import itertools

import numpy as np
import pandas as pd

from fishstan.core import amounts
from fishstan.core.report import parts as common
from fishstan.core.report.page import Block, Figures, Folded, Notice, Section, Text, grid
from fishstan.core.report.pictures import picture
from fishstan.errors import DataError
from fishstan.spawners.fit import SHARES, checked_share
from fishstan.spawners.report import closing, if_possible
from fishstan.spawners.runs.fit import RunsFit

SETTINGS = ("probability", "share")
_PROBABILITIES = (0.6, 0.7, 0.8, 0.9)


def sections(fit: RunsFit, probability: float = 0.8, share: float = 0.8) -> list[Section]:
    data, points = fit.data, fit.reference_points()
    goal = _goal(fit, amounts.probability("probability", probability), checked_share(share))
    headlines = [common.headline(name, points.loc[name]) for name in ("Smsy", "Umsy", "MSY")]
    with contextlib.suppress(DataError):
        forecast = fit.next_run()
        headlines.append(common.headline(forecast.index.name.capitalize(), forecast.loc["total"]))
    curve = "Recruits against spawners. Each brood has its 95% intervals."
    status = [
        *common.notices(fit),
        Figures(headlines),
        *if_possible("curve", lambda: [picture(fit.plot.curve, curve, size=(7.5, 4.6))]),
        grid(points[["median", "2.5%", "97.5%"]], "Reference points. Seq is the equilibrium with no fishing."),
    ]
    table = data.table.astype({column: int for column in data.table.columns if column.startswith("age")})
    seen: list[Block] = [
        Text(
            f"{len(data.years)} runs, from {data.years[0]} to {data.years[-1]}. Ages: {', '.join(map(str, data.ages))}."
        ),
        Folded("The table", [grid(table, "A blank is unknown.", dict.fromkeys(("escapement", "harvest"), ",.6g"))]),
    ]
    return [
        Section("Status", status),
        Section("Escapement goal", goal),
        Section("Runs and broods", if_possible("reconstruction of the runs", lambda: _runs(fit))),
        Section("Data", seen),
        *closing(fit),
    ]


def _goal(fit: RunsFit, probability: float, share: float) -> list[Block]:
    said: Block
    try:
        goal = fit.escapement_goal(probability, share=share)
        said = Text(" ".join([repr(goal).splitlines()[0], *(x for x in goal.notes if x not in fit._advice_notes())]))
    except DataError as error:
        goal, said = None, Notice("note", "There is no such goal", [str(error)])
    index = pd.MultiIndex.from_product([SHARES, _PROBABILITIES], names=["share of MSY", "probability"])
    ranges = pd.DataFrame(np.nan, index, ["lower", "upper"])
    for each, chance in itertools.product(SHARES, _PROBABILITIES):
        with contextlib.suppress(DataError):
            found = fit.escapement_goal(chance, share=each)
            ranges.loc[each, chance] = found.lower, found.upper
    caption = "By escapement: the probability that it sustains a share of MSY, and that it is too low to."
    return [
        said,
        picture(functools.partial(fit.plot.profiles, goal=goal), caption, 2),
        grid(ranges, "The escapements that sustain each share with each probability. A blank means that none does."),
    ]


def _runs(fit: RunsFit) -> list[Block]:
    broods = fit.broods().drop(columns=["25%", "75%"], level=1)
    broods.columns = [" ".join(column) for column in broods.columns]
    return [
        picture(fit.plot.runs, "The runs, with the forecast of the next.", 4),
        grid(fit.next_run(), "The forecast."),
        *([picture(fit.plot.ages, "Ages in each run. Points are the samples.")] if len(fit.data.ages) > 1 else []),
        picture(fit.plot.residuals, "Each brood against the curve.", 1 + ("a_y" in fit._posterior)),
        Folded("The brood table", [grid(broods, "Spawners and their recruits. The last broods are still returning.")]),
    ]
