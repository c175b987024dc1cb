"""`fit.plot` for runs."""

from typing import Any

import numpy as np
import pandas as pd

from fishstan.core.plots.style import GREY, band, color, drawn_on, panel, panels, year_axis
from fishstan.engine.summary import spread
from fishstan.spawners.plots import ABOVE, LEGEND, SpawnersPlots, whiskers


class RunsPlots(SpawnersPlots):
    def curve(self, *, ax: Any = None) -> Any:
        """Recruits against spawners: the curve, and each brood with its 95% intervals."""
        ax, broods, data = panel(ax, (7.0, 4.6)), self._fit.broods(), self._fit.data
        self._curve(ax, None, 1.15 * broods["recruits"]["75%"].max())
        whole = broods.index + data.ages[-1] <= data.years[-1]
        for some, face, label in ((broods[whole], "black", "broods"), (broods[~whole], "white", "still returning")):
            S, R = some["spawners"], some["recruits"]
            if len(some):
                ax.errorbar(S["median"], R["median"], whiskers(R), whiskers(S), "none", ecolor=GREY, alpha=0.35, lw=0.7)
                ax.plot(S["median"], R["median"], "o", ms=4, color="black", markerfacecolor=face, label=label)
        ax.legend(ncols=3, **ABOVE)
        return self._advised(ax)

    def runs(self, *, ax: Any = None) -> Any:
        """Escapement and harvest against what was measured; the run with its forecast; and the harvest rate."""
        table, data, axes = self._fit.runs(), self._fit.data, panels(ax, 4, columns=2, size=(4.8, 2.8))
        for each, name in zip(axes, ("escapement", "harvest", "run", "harvest_rate"), strict=True):
            band(each, table[name], label="median, with 50% and 95% intervals")
            if name in data.table:
                each.plot(data.table[name], "o", color="black", markersize=3, label="measured")
            each.set_ylabel(name.replace("_", " ").capitalize())
            year_axis(each)
        if "next_run" in self._fit._posterior:
            ahead = spread(self._fit._rows("next_run"), pd.Index([data.years[-1] + data.step]))
            axes[2].errorbar(ahead.index, ahead["median"], whiskers(ahead), fmt="o", color=color(1), label="forecast")
            axes[2].legend(*(x[-1:] for x in axes[2].get_legend_handles_labels()), **ABOVE)
        for each in axes:
            each.set_ylim(bottom=0)
        axes[0].legend(ncols=2, **ABOVE)
        return self._done(drawn_on(axes))

    def ages(self, *, ax: Any = None) -> Any:
        """Each age's share of the run, against its share of the fish that were aged."""
        ax, data = panel(ax), self._fit.data
        shares = self._fit._rows("shares").reshape(-1, len(data.years), len(data.ages))
        counts = data.counts[data.sampled]
        for number, age in enumerate(data.ages):
            band(ax, spread(shares[..., number], pd.Index(data.years)), color(number), f"age {age}")
            ax.plot(data.years[data.sampled], counts[:, number] / counts.sum(axis=1), "o", color=color(number), ms=3)
        ax.set(ylabel="Share of the run", ylim=(-0.02, 1.08))
        ax.legend(ncols=min(len(data.ages), 6), **ABOVE)
        year_axis(ax)
        return self._done(ax)

    def residuals(self, *, ax: Any = None) -> Any:
        """How far each brood was from the curve; and under a random walk, the productivity `a` of each."""
        table, walks = self._fit.residuals(), "a_y" in self._fit._posterior
        axes = panels(ax, 1 + walks, size=(4.8, 3.0) if walks else (7.0, 3.4))
        axes[0].axhline(0, color=GREY, linewidth=1)
        axes[0].errorbar(table.index, table["median"], whiskers(table), fmt="o", color=color(0), ms=4, lw=1)
        axes[0].set_ylabel("Log of recruits over the " + "latest " * walks + "curve")
        if walks:
            band(axes[1], spread(self._fit._rows("a_y"), pd.Index(np.asarray(self._fit._posterior["parent_year"]))))
            axes[1].axhline(0, color=GREY, linestyle=":", linewidth=1, label="replacement")
            axes[1].set_ylabel("Productivity, a")
            axes[1].legend(**LEGEND)
        for each in axes:
            year_axis(each)
            each.set_xlabel("Brood")
        return self._done(drawn_on(axes))
