"""`fit.plot` for many rivers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishstan.core.plots.scales import log_scale
from fishstan.core.plots.style import band, color, drawn_on, panels, text
from fishstan.errors import DataError, unknown
from fishstan.spawners.plots import ABOVE, LEGEND, SpawnersPlots, whiskers

MOST_CURVES = 24


class RiversPlots(SpawnersPlots):
    def _default_names(self) -> list[str]:
        return [name for name in super()._default_names() if "river" not in self._fit._posterior[name].dims]

    def curve(self, river: str | Sequence[str] | None = None, *, ax: Any = None) -> Any:
        """Recruits against spawners, with the curve, for a river or a list of them; by default for the first 24."""
        data = self._fit.data
        chosen = data.names[:MOST_CURVES] if river is None else np.ravel(river).tolist()
        axes = panels(ax, len(chosen), columns=4, size=(2.7, 2.2) if len(chosen) > 1 else (7.0, 4.2))
        for each, name in zip(axes, chosen, strict=True):
            pairs = data.pairs[data.river_of == self._fit._place(name)]
            self._curve(each, name, pairs["recruits"].max())
            each.plot(pairs["stock"], pairs["recruits"], "o", color="black", markersize=3, label="broods")
            each.set_title(text(name), fontsize="medium", loc="left")
        if ax is None:
            axes[0].figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, **LEGEND)
        else:
            axes[0].legend(**LEGEND)
        return self._advised(drawn_on(axes))

    def shrinkage(self, *, ax: Any = None) -> Any:
        """Each river's Smsy and Umsy: from its own pairs alone, as its covariates would have it, and the posterior."""
        table = self._fit.shrinkage()
        axes, rows = panels(ax, 2, size=(4.8, 1.6 + 0.24 * len(table))), np.arange(len(table))
        for each, name in zip(axes, ("Smsy", "Umsy"), strict=True):
            own = table[name]
            each.errorbar(own["median"], rows, xerr=whiskers(own), fmt="o", color=color(0), label="posterior, 95%")
            each.plot(own["alone"], rows, "x", color=color(1), label="its own pairs alone", zorder=3)
            each.plot(own["expected"], rows, "|", color="black", ms=10, label="expected of such a river", zorder=3)
            each.set_yticks(rows, [text(river) * (name == "Smsy") for river in table.index])
            each.set(xlabel=name, ylim=(len(table) - 0.4, -1.2))
        log_scale(axes[0].xaxis)
        axes[1].set_xlim(0, 1)
        axes[0].legend(ncols=2, **ABOVE)
        return self._advised(drawn_on(axes))

    def covariate(self, name: str | None = None, *, ax: Any = None) -> Any:
        """Smsy and Umsy against a covariate: each river's, and the prediction for a new one, with any other covariates
        at their means."""
        seen = self._fit._covariates.loc[self._fit.data.names]
        if seen.columns.empty:
            raise DataError("This fit has no covariate to draw.")
        if (name := seen.columns[0] if name is None else name) not in seen:
            raise unknown("covariate of this fit", name, seen.columns)
        axes, x = panels(ax, 2, size=(4.8, 3.4)), np.linspace(seen[name].min(), seen[name].max(), 9)
        new = pd.DataFrame(seen.mean().to_dict() | {name: x})
        predicted, fitted = self._fit.predict(new), self._fit.shrinkage()
        for each, point in zip(axes, ("Smsy", "Umsy"), strict=True):
            band(each, predicted.xs(point, level="quantity").set_axis(x), label="a new river, 50% and 95%")
            own = fitted[point]
            each.errorbar(
                seen[name], own["median"], whiskers(own), fmt="o", color="black", ms=3, lw=0.8, label="rivers"
            )
            each.set(xlabel=text(name), ylabel=point)
        log_scale(axes[0].yaxis)
        axes[1].set_ylim(0, 1)
        axes[0].legend(ncols=2, **ABOVE)
        return self._advised(drawn_on(axes))
