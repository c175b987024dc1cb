"""`loop.plot`. Each figure takes `ax=` and returns the Axes that it drew on."""

from typing import Any

import numpy as np
import pandas as pd

from fishstan.biomass.advice.draws import level
from fishstan.biomass.advice.figures import QUADRANT_COLORS
from fishstan.biomass.advice.status import QUADRANTS
from fishstan.biomass.loop import measures
from fishstan.biomass.loop.result import LIMITS, ClosedLoop
from fishstan.core.plots import marks
from fishstan.core.plots.style import GREY, band, color, drawn_on, finished, labelled, panels, text, year_axis
from fishstan.engine.summary import spread
from fishstan.errors import DataError, unknown

_MOST_DRAWN = 100
"""The procedures in one figure."""
_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small"}
_MARKERS, _EXAMPLES, _PAST = "osD^vP", 3, 20
_LABELS = {
    "green": "Probability of the green quadrant",
    "below_limit": "Mean risk of being below the limit",
    "worst_year": "Risk in the worst year",
    "ever_below": "Risk of ever being below the limit",
    "variation": "Yearly change in catch",
}


class LoopPlots:
    def __init__(self, loop: ClosedLoop) -> None:
        self._loop, self._about = loop, loop._about

    def _done(self, axes: np.ndarray, ax: Any, entries: int = 4) -> Any:
        """The legend is the first panel's. It goes under a figure of our own."""
        if ax is None:
            legend = axes[0].get_legend_handles_labels()
            axes[0].figure.legend(*legend, loc="outside lower center", ncols=entries, **_LEGEND)
        else:
            axes[0].legend(**_LEGEND)
        marks.mark_cautions(axes, [*self._about["cautions"], *self._loop._failures(), *self._loop._overrides()])
        marks.mark_unconverged(axes, bool(self._about["unconverged"]))
        return finished(drawn_on(axes), self._about["simulated"])

    def _refuse_too_many(self) -> None:
        count = len(self._loop.procedures)
        if count > _MOST_DRAWN:
            raise DataError(
                f"{count:,} procedures are too many to draw: the limit is {_MOST_DRAWN}. Use the tables, or run a loop "
                "of the few that matter."
            )

    def tradeoff(self, x: str = "catch", y: Any = None, *, ax: Any = None, **of_table: Any) -> Any:
        """One measure against others, a point a procedure, with two Monte Carlo errors to each side.

        y: a measure or a list of them; by default green, ever_below and variation. The rest is as for `table`.
        """
        self._refuse_too_many()
        table = self._loop.table(**of_table)
        names = [n for n in ("green", "ever_below", "variation") if n in table] if y is None else np.ravel(y).tolist()
        for name in (name for name in (x, *names) if f"{name}_se" not in table):
            raise unknown("measure", name, [each for each in measures.MEANINGS if each in table])
        axes = panels(ax, len(names), size=(3.4, 3.4) if len(names) > 1 else (6.0, 4.2))
        labels = _LABELS | {"catch": labelled("Mean catch", self._about["unit"])}
        for each, name in zip(axes, names, strict=True):
            for number, (procedure, row) in enumerate(table.iterrows()):
                errors = 2 * row[f"{name}_se"], 2 * row[f"{x}_se"]
                style = {"color": color(number), "marker": _MARKERS[number % len(_MARKERS)], "linestyle": ""}
                each.errorbar(row[x], row[name], *errors, label=text(procedure), **style)
            each.set(xlabel=labels.get(x, x), ylabel=labels.get(name, name))
            each.set_ylim((-0.03, 1.08) if name in measures.PROBABILITIES else (-0.03 * each.get_ylim()[1], None))
        return self._done(axes, ax)

    def trajectories(self, limit: float | None = None, *, relative_to: str | None = None, ax: Any = None) -> Any:
        """A row a procedure: biomass and catch, each with three single futures, which are far rougher than a median."""
        self._refuse_too_many()
        loop, data = self._loop, self._loop.data
        (name, scale), axes = loop._scale(relative_to), panels(ax, 2 * len(loop.procedures), columns=2, size=(4.8, 2.3))
        years = data["past_year"].to_numpy()[-_PAST:]
        past = spread((data["past_P"].to_numpy() * scale)[:, -_PAST:], pd.Index(years))
        tables, shown = (
            (loop.biomass(relative_to=name), loop.catches()),
            np.unique(np.linspace(0, len(scale) - 1, _EXAMPLES).astype(int)),
        )
        for place, procedure in enumerate(loop.procedures):
            pair, singles = (
                axes[2 * place : 2 * place + 2],
                (data["P"].to_numpy()[place] * scale, data["catch"].to_numpy()[place]),
            )
            band(pair[0], pd.concat([past, tables[0].loc[procedure][:1]]), GREY, "the fit")
            pair[1].plot(years, data["past_catch"].to_numpy()[-_PAST:], color=GREY)
            for each, table, single in zip(pair, tables, singles, strict=True):
                band(each, table.loc[procedure], label="median, 50% and 95%")
                lines = each.plot(table.loc[procedure].index, single[shown].T, color="black", linewidth=0.5, alpha=0.6)
                lines[0].set_label("single futures")
                each.set_ylim(0, 1.1 * max(table["97.5%"].max(), each.lines[0].get_ydata().max(), 1e-9))
                year_axis(each)
            least = LIMITS[name] if limit is None else level("limit", limit, name)
            pair[0].axhline(least, color=color(1), linestyle="--", linewidth=1, label="limit")
            pair[0].set(ylabel=f"B / {name}")
            pair[0].set_title(text(procedure), fontsize="medium", loc="left")
            pair[1].set(ylabel=labelled("Catch", self._about["unit"]))
        return self._done(axes, ax)

    def kobe(self, *, ax: Any = None) -> Any:
        """A panel a procedure: the probability of each quadrant, by year."""
        self._refuse_too_many()
        table, axes = self._loop.kobe(), panels(ax, len(self._loop.procedures), size=(3.5, 2.8))
        for each, procedure in zip(axes, self._loop.procedures, strict=True):
            own = table.loc[procedure]
            for quadrant, below in (own.cumsum(axis="columns") - own).items():
                each.bar(
                    own.index, own[quadrant], 1.0, below, color=QUADRANT_COLORS[quadrant], label=QUADRANTS[quadrant]
                )
            each.set(ylabel="Probability", ylim=(0, 1.08), xlim=(own.index[0] - 0.5, own.index[-1] + 0.5))
            each.set_title(text(procedure), fontsize="medium", loc="left")
            year_axis(each)
        return self._done(axes, ax, 1 if len(axes) == 1 else 2)
