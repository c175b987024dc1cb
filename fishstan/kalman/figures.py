"""Figures of the Kalman filter: biomass paths, one-step residuals, likelihood profiles and simulation errors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fishstan.core.plots.scales import log_scale
from fishstan.core.plots.style import GREY, band, color, drawn_on, panel, panels, text, year_axis

_DASHES: tuple[Any, ...] = ("-", "--", "-.", ":")


def paths(tables: Mapping[str, pd.DataFrame], label: str, ax: Axes | None = None) -> Axes:
    """Each table is by year, with a `median` and perhaps the intervals that `band` draws."""
    ax = panel(ax, (7.5, 4.4))
    for number, (name, table) in enumerate(tables.items()):
        band(ax, table, color(number), text(name))
        ax.lines[-1].set_linestyle(_DASHES[number % len(_DASHES)])
    ax.set(ylabel=label, ylim=(0, None))
    year_axis(ax)
    ax.legend(frameon=False, fontsize="small", loc="best")
    return ax


def residuals(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Standardised `residual`s by `year` and `series`, between the bounds that should hold 95% of them."""
    ax = panel(ax)
    ax.axhspan(-1.96, 1.96, color=GREY, alpha=0.1, linewidth=0)
    ax.axhline(0, color=GREY, linewidth=1)
    for number, (name, own) in enumerate(table.groupby("series", sort=False)):
        ax.plot(own["year"], own["residual"], "o", color=color(number), markersize=4, label=text(name))
    ax.set_ylabel("Standardised residual")
    year_axis(ax)
    ax.legend(frameon=False, fontsize="small")
    return ax


def profile(table: pd.DataFrame, labels: Mapping[str, str], ax: Axes | None = None) -> Axes:
    """Minus `loglik` against the first of `labels`, with a line for each value of the second, if there is one."""
    ax, (across, *others) = panel(ax), labels
    groups = table.groupby(others[0]) if others else [(None, table)]
    for number, (value, own) in enumerate(groups):
        own, name = own.sort_values(across), f"{value:g}" if others else None
        ax.plot(own[across], -own["loglik"], "o-", color=color(number), markersize=3, label=name)
    if len(failed := table[~table["converged"] & np.isfinite(table["loglik"])]):
        ax.plot(failed[across], -failed["loglik"], "x", color="black", label="not converged")
    if table[across].max() > 30 * table[across].min():
        log_scale(ax.xaxis)
    ax.set(xlabel=labels[across], ylabel="Minus log-likelihood")
    if others or len(failed):
        ax.legend(title=labels[others[0]] if others else None, frameon=False, fontsize="small", title_fontsize="small")
    return ax


def histograms(errors: Mapping[str, pd.DataFrame], title: str, ax: Any = None) -> Any:
    """A row of panels for each table of errors, and a column for each of its years.

    All share their bins. The most extreme errors are counted in the end bins, and a panel says how many.
    """
    pooled, columns = pd.concat(errors.values()), len(next(iter(errors.values())).columns)
    low, high = np.quantile(pooled, [0.002, 0.98])
    axes, bins = panels(ax, len(errors) * columns, columns), np.linspace(low, high, 31)
    places = [(number, name, year) for number, name in enumerate(errors) for year in pooled.columns]
    for each, (number, name, year) in zip(axes, places, strict=True):
        values = errors[name][year]
        each.hist(values.clip(low, high), bins, color=color(number))
        each.axvline(0, color="black", linewidth=0.8)
        each.set_title(f"{title}, {name}, year {year}", fontsize="medium", loc="left")
        beyond = (~values.between(low, high)).sum()
        clipped = f"\n(the end bars hold {beyond} from beyond)" if beyond else ""
        each.set(xlabel=f"Estimated - true biomass{clipped}", ylabel="Replications")
    return drawn_on(axes)
