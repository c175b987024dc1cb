"""Figures of a stock through time."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from fishstan.core.plots.style import GREY, band, color, drawn_on, finished, labelled, panel, panels, text, year_axis


def biomass(table: pd.DataFrame, label: str, Bmsy: float | None = None, ax: Axes | None = None) -> Axes:
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 2} if ax is None else {}
    ax = panel(ax)
    band(ax, table, label="median, with 50% and 95% intervals")
    if Bmsy is not None:
        ax.axhline(Bmsy, color=GREY, linestyle="--", linewidth=1, label="Bmsy (median)")
    ax.set_ylabel(label)
    ax.update_datalim([(table.index[0], 0)])  # from zero, but still growing to hold whatever a user adds
    ax.lines[-1].sticky_edges.y.append(0)
    ax.autoscale_view()
    year_axis(ax)
    ax.legend(frameon=False, fontsize="small", **place)
    return ax


def index_fit(tables: Mapping[str, pd.DataFrame], unit: str, ax: Any = None) -> Any:
    """Each table is by year: `observed`, the `median` of the expected index, and the predictive `2.5%` and `97.5%`."""
    several = len(tables) > 1
    axes = panels(
        ax, len(tables), columns=2 if len(tables) in (2, 4) else 3, size=(3.5, 2.6) if several else (7.0, 3.8)
    )
    for each, (name, table) in zip(axes, tables.items(), strict=True):
        whole = table.reindex(range(table.index[0], table.index[-1] + 1))
        band(each, whole, label="fitted median, with 95% predictive interval")
        alone = whole[whole["median"].shift(1).isna() & whole["median"].shift(-1).isna()].dropna()
        each.vlines(alone.index, alone["2.5%"], alone["97.5%"], color=color(0), alpha=0.3, linewidth=3)
        each.plot(alone.index, alone["median"], "_", color=color(0))
        each.plot(table.index, table["observed"], "o", color="black", markersize=3.5, label="observed")
        each.set(ylabel=labelled("Index", unit), ylim=(min(0, table["2.5%"].min()), None))
        each.set_title(text(name), fontsize="medium", loc="left")
        year_axis(each)
    if several and ax is None:
        axes[0].figure.legend(*axes[0].get_legend_handles_labels(), frameon=False, loc="outside lower center", ncols=2)
    else:
        axes[0].legend(frameon=False, fontsize="small", loc="lower left", ncols=2)
    return drawn_on(axes)


def data(catch: pd.Series, index: pd.DataFrame, units: Mapping[str, str], ax: Any = None) -> Any:
    """The catches, and the index. Several indices are each shown over their own mean."""
    axes = panels(ax, 2, columns=2, size=(4.6, 3.2))
    axes[0].bar(catch.index, catch, color=GREY, width=0.85)
    axes[0].set_ylabel(labelled("Catch", units["B"]))
    several = len(index.columns) > 1
    for number, (name, values) in enumerate((index / index.mean() if several else index).items()):
        axes[1].plot(values.index, values, "o-", color=color(number), markersize=3, linewidth=1, label=text(name))
    axes[1].set(
        ylabel="Index / its mean" if several else labelled("Index", units["Q"]), ylim=(0, None), xlim=axes[0].get_xlim()
    )
    if len(index.columns):
        axes[1].legend(frameon=False, fontsize="small", ncols=1 + len(index.columns) // 5)
    else:
        axes[1].set_title("There is no index", fontsize="medium", loc="left")
    for each in axes:
        year_axis(each)
    return axes


def estimated_catches(ax: Axes, table: pd.DataFrame) -> None:
    ax.vlines(table.index, table["2.5%"], table["97.5%"], color=color(1), linewidth=1)
    ax.plot(table.index, table["median"], "o", color=color(1), markersize=4, label="missing: estimate and 95%")
    ax.set_ylim(0, 1.15 * ax.get_ylim()[1])
    ax.legend(frameon=False, fontsize="small", loc="upper left")


def stock(stock: Any, ax: Any = None) -> Any:
    """A Stock's catches and indices, and then a panel for its effort and for each covariate."""
    others = ([] if stock.effort is None else [("Effort", stock.effort)]) + list(stock.covariates.items())
    axes = panels(ax, 2 + len(others), columns=3 if len(others) == 1 else 2, size=(4.6, 3.2))
    data(stock.catch, stock.index, {"B": stock.catch_unit, "Q": stock.index_unit}, axes[:2])
    for each, (name, values) in zip(axes[2:], others, strict=True):
        each.plot(values.index, values, "o-", color=GREY, markersize=3, linewidth=1)
        each.set_ylabel(text(name))
        year_axis(each)
    return finished(axes, stock.simulated)
