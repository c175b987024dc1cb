"""`fit.plot` for a fit in continuous time."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishstan.biomass.advice import figures as advice
from fishstan.biomass.advice.methods import Projection
from fishstan.biomass.advice.plots import StatusPlots
from fishstan.biomass.checks.plots import ChecksPlots
from fishstan.biomass.plots import figures as biomass
from fishstan.biomass.plots.prior import yields
from fishstan.core.plots.style import band, color, drawn_on, finished, labelled, panel, panels, text, year_axis
from fishstan.engine.summary import spread
from fishstan.errors import DataError

_F_LABEL = "F (instantaneous, per year)"


class ContinuousPlots(ChecksPlots, StatusPlots):
    """Each method takes `ax=`, and returns the Axes, or array of them, that it drew on."""

    def _default_names(self) -> list[str]:
        return [name for name in self._fit._headline() if name not in ("q", "Bmsy")]

    def data(self, *, ax: Any = None) -> Any:
        """The yearly catches and indices. `index` shows every record."""
        stock = self._fit.data
        return self._done(biomass.data(stock.catch, stock.index, self._fit._assessment.units(), ax))

    def biomass(self, *, relative: bool = False, ax: Any = None) -> Any:
        """Biomass, or B/K if `relative`, with 50% and 95% intervals."""
        p, label = self._fit._p, "Biomass / K" if relative else labelled("Biomass", self._fit._unit)
        Bmsy = float(np.median(p["Bmsy"] / (p["K"] if relative else 1)))
        return self._done(biomass.biomass(self._fit.biomass(relative=relative), label, Bmsy, ax))

    def fishing(self, *, seasonal: bool = False, ax: Any = None) -> Any:
        """Instantaneous F, with 50% and 95% intervals. Any season is averaged out, unless it is asked for."""
        return self._done(biomass.biomass(self._fit.fishing(seasonal=seasonal), _F_LABEL, None, ax))

    def season(self, *, ax: Any = None) -> Any:
        """F through the year, over its mean for the year."""
        each = self._fit._assessment
        if not each.dynamics.season:
            raise DataError("This fit has no season. It takes catches by quarter or month, or seasons=True.")
        nodes = np.argsort(within := each.grid.times[: each.grid.per_year] % 1)
        ax = panel(ax, (7.0, 3.0))
        band(ax, spread(np.exp(each.season(self._fit._p, nodes)), pd.Index(12 * within[nodes])))
        ax.set(ylabel="F / its mean for the year", xlabel="Month", xlim=(0, 12), ylim=(0, None))
        ax.set_xticks(np.arange(12) + 0.5, list("JFMAMJJASOND"))
        return self._done(ax)

    def productivity(self, *, ax: Any = None) -> Any:
        """Deterministic MSY by year, where productivity changes, with 50% and 95% intervals."""
        each, p = self._fit._assessment, {name: x[::10] if x.ndim else x for name, x in self._fit._p.items()}
        nodes, inputs = (
            np.arange(0, each.grid.last + 1, -(-each.grid.per_year // 2)),
            each.dynamics.diffusions["log_P"].inputs,
        )
        at = [{name: inputs[name](p)[node] for name in each.dynamics.covariates} for node in nodes]
        MSY = np.hstack([each.reference_points(p, "deterministic", *x)[0]["MSY"] for x in zip(nodes, at, strict=True)])
        table = spread(MSY, pd.Index(each.grid.time(nodes)))
        return self._done(biomass.biomass(table, labelled("Deterministic MSY", self._fit._unit), None, ax))

    def index(self, *, ax: Any = None) -> Any:
        """Each catch, index and effort, with its fitted median and 95% predictive interval."""
        table, units = self._fit.index_fit(), {"catch": labelled("Catch", self._fit._unit), "effort": "Effort"}
        names = table.index.unique("series")
        axes = panels(ax, len(names), columns=2 if len(names) in (2, 4) else 3, size=(4.2, 2.8))
        for each, name in zip(axes, names, strict=True):
            own = table.loc[name]
            each.vlines(
                own.index, own["2.5%"], own["97.5%"], color=color(0), alpha=0.25, linewidth=min(3, 120 / len(own))
            )
            each.plot(
                own.index, own["median"], color=color(0), linewidth=1, label="fitted, with 95% predictive interval"
            )
            each.plot(own.index, own["observed"], "o", color="black", markersize=2.5, label="observed")
            each.set(
                ylabel=units.get(name, labelled("Index", self._fit.data.index_unit)), ylim=(0, 1.2 * own["97.5%"].max())
            )
            each.set_title(text(name), fontsize="medium", loc="left")
            year_axis(each)
        axes[0].legend(frameon=False, fontsize="small", loc="upper left")
        return self._done(drawn_on(axes))

    def kobe(self, time: float | None = None, *, ax: Any = None) -> Any:
        """The median track, a point a year, to `time` or the end of the data, with the draws and quadrants then."""
        last, B, F = self._fit._status_in(time)
        track = self._fit.status().xs("median", axis="columns", level=1).loc[:last]
        yearly = track.iloc[sorted({*range(0, len(track), self._fit._assessment.grid.per_year), len(track) - 1})]
        return self._advised(advice.kobe(yearly.rename(index="{:.7g}".format), B, F, self._fit.kobe(time), ax))

    def _recent(self, projection: Projection, relative_to: str) -> pd.DataFrame:
        p, times = self._fit._p, self._fit._times
        recent = np.flatnonzero(times > times[-1] - max(15, len(projection.years)))
        return spread(p["B"][:, recent] / p[relative_to], times[recent])

    def _path_labels(self, table: pd.DataFrame) -> dict[str, str]:
        return super()._path_labels(table) | {"F": _F_LABEL}


def predicted(assessment: Any, idata: xr.DataTree, ax: Any = None) -> Any:
    """What the priors expect: B/K, F and MSY. F is a random walk here, which has not seen the catches."""
    prior, times, axes = idata["prior"], pd.Index(assessment.grid.times), panels(ax, 3, size=(3.9, 3.1))
    for each, label, values in zip(
        axes, ("Biomass / K", _F_LABEL), (prior["B"] / prior["K"], prior["F"]), strict=False
    ):
        table = spread(np.nan_to_num(values.to_numpy()[0]).clip(0, 1e6), times)
        band(each, table)
        each.set(ylabel=label, ylim=(0, min(table["97.5%"].max(), 3 * table["75%"].max())))
        year_axis(each)
    yields(axes[2], prior["MSY"].to_numpy().ravel(), assessment.data.catch, assessment.units()["MSY"])
    return finished(axes, assessment.data.simulated)
