"""The report of a closed loop."""

import functools
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fishstan._files import REPORT, writable
from fishstan.biomass.loop import measures
from fishstan.biomass.loop.result import ClosedLoop
from fishstan.core.report.page import Block, Folded, Notice, Section, Text, grid
from fishstan.core.report.pictures import picture
from fishstan.core.report.writing import write_page
from fishstan.errors import unknown

_SETTINGS = ("limit", "relative_to", "years")


def write(loop: ClosedLoop, path: str | os.PathLike[str], *, title: str | None = None, **settings: Any) -> Path:
    for key in settings.keys() - {*_SETTINGS, "progress"}:
        raise unknown("setting of a loop's report", key, ("title", *_SETTINGS))
    target, about, count = writable(path, REPORT), loop._about, len(loop.procedures)
    of_table = {key: value for key, value in settings.items() if key in _SETTINGS}
    table = loop.table(**of_table)
    grave = {"NOT CONVERGED. Do not rely on any number in this report.": about["unconverged"]}
    grave |= {"The results may be wrong": about["cautions"], "Refits that failed": loop._failures()}
    grave |= {"Closures that were overridden": loop._overrides()}
    rest = [note for note in table.attrs["notes"] if not any(note in lines for lines in grave.values())]
    rest += ["The measures are for {} to {}.".format(*settings["years"])] if settings.get("years") else []
    every = loop._brief(table, measures.MEANINGS).T.rename_axis("measure").rename_axis(columns=None)
    panels = sum(name in table for name in ("green", "ever_below", "variation"))
    results: list[Block] = [
        *(Notice("fail", heading, lines) for heading, lines in grave.items() if lines),
        Notice("note", "Notes", rest),
        grid(loop._brief(table), "The main measures, each with its Monte Carlo error."),
        picture(functools.partial(loop.plot.tradeoff, **of_table), "What more catch costs.", panels, size=(3.3, 3.3)),
        grid(every, "Every measure."),
        Folded("What the measures mean", [Text(f"{name}: {measures.MEANINGS[name]}.") for name in every.index]),
    ]
    draw = functools.partial(loop.plot.trajectories, **{k: v for k, v in of_table.items() if k != "years"})
    futures: list[Block] = [
        picture(draw, "Biomass and catch under each procedure.", 2 * count, columns=2, size=(4.8, 2.3))
    ]
    futures += [picture(loop.plot.kobe, "Status by year.", count)] if "Bmsy" in loop.data else []
    rules = pd.DataFrame(about["procedures"].values(), loop.procedures, ["rule", "years between decisions"])
    given = pd.Series({key: str(x) for key, x in about["conditions"].items() if x not in (None, {})}, name="value")
    method: list[Block] = [
        grid(rules, "The procedures."),
        *(_estimation(loop) if "refitted" in loop.data else []),
        grid(given.rename_axis("option").to_frame(), "The options of the loop."),
        Text(f"The loop was run by fishstan {about['fishstan']}."),
    ]
    sections = [Section("Results", results), Section("Futures", futures), Section("Procedures", method)]
    return write_page(target, title, "Harvest rules in a closed loop", f"{loop._heading()}.", sections)


def _estimation(loop: ClosedLoop) -> list[Block]:
    refits, counts = loop.refits(), loop._refit_counts().query("refits > 0")
    ratios = refits["B"] / refits["true_B"].replace(0, np.nan)
    spread = ratios.groupby("procedure").quantile([0.05, 0.5, 0.95]).unstack().set_axis(["5%", "median", "95%"], axis=1)
    return [grid(counts.join(spread), "The refits, and their estimate of biomass over its true value.")]
