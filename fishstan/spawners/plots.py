"""The figures of any fit of spawners and recruits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fishstan.core.plots import marks
from fishstan.core.plots.methods import Plots
from fishstan.core.plots.style import GREY, band, color, drawn_on, panels, text
from fishstan.spawners.fit import SHARES
from fishstan.spawners.goals import EscapementGoal

LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small"}
ABOVE: dict[str, Any] = LEGEND | {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}


def whiskers(table: pd.DataFrame) -> np.ndarray:
    """A 95% interval, as `errorbar` takes it."""
    return np.abs(table[["2.5%", "97.5%"]].to_numpy().T - table["median"].to_numpy())


class SpawnersPlots(Plots):
    def _advised(self, drawn: Any) -> Any:
        marks.mark_cautions(drawn, self._fit._cautions())
        return self._done(marks.mark_unconverged(drawn, bool(self._fit._unconverged())))

    def _curve(self, ax: Axes, river: str | None, highest: float) -> None:
        """`highest` is the most recruits that must be shown."""
        table, Smsy = self._fit.curve(river), np.median(self._fit._rows("Smsy")[:, self._fit._place(river)])
        band(ax, table, label="curve, with 50% and 95% intervals")
        ax.axline((0, 0), slope=1, color=GREY, linestyle=":", linewidth=1, label="replacement")
        ax.axvline(Smsy, color=color(1), linestyle="--", linewidth=1, label="Smsy")
        top = 1.08 * max(highest, table["75%"].max())
        ax.set(xlabel="Spawners", ylabel="Recruits", xlim=(0, table.index[-1]), ylim=(0, top))

    def profiles(
        self,
        shares: float | Sequence[float] = SHARES,
        *,
        goal: EscapementGoal | None = None,
        river: str | None = None,
        ax: Any = None,
    ) -> Any:
        """The optimal-yield and the overfishing profile. A `goal` from `escapement_goal` is shaded."""
        table, axes = self._fit.profiles(shares, river=river), panels(ax, 2, size=(4.8, 3.3))
        words = {"optimal": "Probability of at least that yield", "overfishing": "Probability of less, by overfishing"}
        seen = self._fit._spawners(self._fit._place(river))
        for each, (profile, label) in zip(axes, words.items(), strict=True):
            for number, (share, chance) in enumerate(table[profile].items()):
                each.plot(chance, color=color(number), label=f"{100 * share:g}% of MSY")
            if goal is not None:
                each.axvspan(goal.lower, goal.upper, color=GREY, alpha=0.15, linewidth=0, label="goal")
            each.plot(seen, np.zeros(len(seen)), "|", color="black", label="escapements seen")
            each.set(xlabel=text(f"Escapement in {river}" if river else "Escapement"), ylabel=label)
            each.set(xlim=(0, table.index[-1]), ylim=(-0.03, 1.08))
            each.locator_params(axis="x", nbins=6)
        axes[1].legend(loc="upper right", **LEGEND)
        return self._advised(drawn_on(axes))
