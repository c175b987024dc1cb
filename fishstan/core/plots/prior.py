"""Figures of priors, and of what they expect of the data."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishstan.core.plots.scales import log_scale
from fishstan.core.plots.style import GREY, band, color, drawn_on, finished, panel, panels, text
from fishstan.engine.summary import spread

_MOST_PANELS, _MOST_POINTS = 12, 400


def density(prior: Any, ax: Any = None) -> Any:
    """A prior's density, with its central 95% shaded. One that spans many powers of ten is shown for its log."""
    ax, (low, high) = panel(ax, (5.5, 3.2)), prior.interval()
    ax.set_title(text(prior.statement), fontsize="medium", loc="left")
    if low == high:
        ax.axvline(low, color=color(0))
        ax.set(xlabel="Value", yticks=[])
        return finished(ax, False)
    log, (least, most) = 0 < 300 * low < high, prior.interval(0.998)
    x = (np.geomspace if log else np.linspace)(least, most, 600)
    y = np.exp(prior.logpdf(x)) * (x if log else 1)
    ax.plot(x, y, color=color(0))
    inside = (low <= x) & (x <= high)
    ax.fill_between(x, y, where=inside, color=color(0), alpha=0.2, linewidth=0, label=f"95%: {low:.3g} to {high:.3g}")
    ax.axvline(
        median := float(prior.quantile(0.5)), color=GREY, linestyle="--", linewidth=1, label=f"median {median:.3g}"
    )
    ax.set(xlabel="Value", ylabel="Density of the log" if log else "Density", yticks=[], ylim=(0, 1.35 * y.max()))
    if log:
        log_scale(ax.xaxis)
    ax.legend(fontsize="small", loc="upper right", edgecolor="none")
    return finished(ax, False)


def predicted(assessment: Any, idata: xr.DataTree, ax: Any = None) -> Any:
    """For any model: each observed variable, in its own order, against the priors' intervals for it."""
    names = [str(name) for name in idata["prior_predictive"].data_vars][:_MOST_PANELS]
    axes = panels(ax, len(names), columns=2, size=(4.6, 3.0) if len(names) > 1 else (7.0, 3.8))
    for each, name in zip(axes, names, strict=True):
        seen, draws = idata["observed_data"][name].to_numpy().ravel(), idata["prior_predictive"][name].to_numpy()
        shown = np.flatnonzero(~np.isnan(seen))
        shown = shown[:: max(len(shown) // _MOST_POINTS, 1)]
        table = spread(draws.reshape(-1, seen.size)[:, shown], pd.Index(shown))
        band(each, table, label="prior median, with 50% and 95% intervals")
        each.vlines(
            shown[:1], table["2.5%"].iloc[:1], table["97.5%"].iloc[:1], color=color(0), alpha=0.3 * (len(shown) == 1)
        )
        each.plot(shown, seen[shown], "o", color="black", markersize=3, label="observed")
        each.set(xlabel="Observation", ylabel=text(name))
        if 0 < (size := np.abs(seen[shown]).max()) < np.abs(table.to_numpy()).max() / 50:  # the data would be flattened
            each.set_yscale("symlog", linthresh=size)
    axes[0].legend(frameon=False, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return finished(drawn_on(axes), assessment.about.simulated)
