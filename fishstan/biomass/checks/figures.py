"""Figures of the diagnostics' tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fishstan.core.plots.scales import log_scale
from fishstan.core.plots.style import GREY, band, color, drawn_on, labelled, panel, panels, text, year_axis
from fishstan.engine.summary import figures

_HINDCAST_YEARS = 8
_OFF_SCALE = 3.0


def _series_panels(ax: Any, count: int) -> np.ndarray:
    return panels(ax, count, columns=2 if count in (2, 4) else 3, size=(3.5, 2.6) if count > 1 else (7.0, 3.4))


def _title(ax: Axes, words: str, alarming: bool = False) -> None:
    ax.set_title(text(words), fontsize="medium", loc="left", color=color(1) if alarming else "black")


def _legend(axes: np.ndarray, columns: int = 4) -> None:
    """One legend for all the panels: beneath them, or in the first if the figure holds other things too."""
    entries = {label: line for each in axes for line, label in zip(*each.get_legend_handles_labels(), strict=True)}
    figure = axes[0].figure
    own_figure = len(figure.axes) == len(axes) and figure.get_constrained_layout()
    place = {"loc": "outside lower center", "ncols": columns} if own_figure else {}
    holder = figure if own_figure else axes[0]
    holder.legend(entries.values(), entries.keys(), frameon=False, fontsize="small", **place)


def residuals(table: pd.DataFrame, captions: Mapping[str, tuple[str, bool]], label: str, ax: Any = None) -> Any:
    """`table` has a `residual` by (series, year). Each series has a caption, and whether it failed its test."""
    axes, reach = _series_panels(ax, len(captions)), 1.1 * table["residual"].replace(np.inf, np.nan).abs().max()
    for each, (name, (caption, failed)) in zip(axes, captions.items(), strict=True):
        own, shade = table["residual"].xs(name, level="series"), color(1 if failed else 0)
        each.axhline(0, color=GREY, linewidth=0.8)
        each.vlines(own.index, 0, own, color=shade, linewidth=1)
        each.plot(own.index, own, "o", color=shade, markersize=3.5)
        each.set(ylabel=label, ylim=(-reach, reach), xlim=(own.index[0] - 1, own.index[-1] + 1))
        _title(each, f"{name}\n{caption}", failed)
        year_axis(each)
    return drawn_on(axes)


def process_deviations(table: pd.DataFrame, label: str, ax: Axes | None = None) -> Axes:
    ax = panel(ax, (7.0, 3.4))
    ax.axhline(0, color=GREY, linewidth=0.8)
    band(ax, table, label="median, with 50% and 95% intervals")
    ax.set_ylabel(label)
    ax.legend(frameon=False, fontsize="small", loc="lower left")
    year_axis(ax)
    return ax


def _doubts(rows: pd.DataFrame) -> pd.Series:
    """What to add to the name of the fit behind each row."""
    words = np.array([["", " (caution)"], [" (not converged)", " (not converged, caution)"]])
    return pd.Series(words[1 - rows["converged"], rows["cautions"].ne("").astype(int)], rows.index)


def _scale(ax: Axes, reference: float, others: list[tuple[pd.Series, Any]]) -> None:
    """Show `reference`, and each coloured series that stays within three times it. Any other has its peak written
    at the top, so that one absurd fit does not flatten the rest."""
    top = 1.12 * max([reference, *(each.max() for each, _ in others if each.max() <= _OFF_SCALE * reference)])
    ax.set_ylim(0, top or None)
    for number, (each, shade) in enumerate(pair for pair in others if pair[0].max() > top):
        ax.plot(each.idxmax(), top, "^", color=shade, markersize=6, clip_on=False)
        place: dict[str, Any] = {"xy": (0.98, 0.96 - 0.09 * number), "xycoords": "axes fraction", "va": "top"}
        backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1}
        ax.annotate(
            f"off the scale: {figures(each.max(), 3)}", color=shade, size="small", ha="right", bbox=backing, **place
        )


def refit_paths(
    paths: pd.DataFrame, names: Mapping[Any, str], labels: Mapping[str, str], titles: Mapping[str, str], ax: Any = None
) -> Any:
    """A panel for each quantity of `labels`, and a line for each fit of `names`, the first with its 95% interval.

    `paths` is by (fit, quantity, year). A fit that did not converge or has a caution is dotted, and its name says so.
    """
    axes = panels(ax, len(labels), columns=2, size=(4.6, 2.9))
    for each, (quantity, label) in zip(axes, labels.items(), strict=True):
        medians = []
        for number, (key, name) in enumerate(names.items()):
            own = paths.xs(key).xs(quantity)
            shade, doubt = color(number - 1 + (number > 6)) if number else "black", _doubts(own).iloc[0]
            medians.append((own["median"], shade))
            if not number:
                each.fill_between(own.index, own["2.5%"], own["97.5%"], color=GREY, alpha=0.15, linewidth=0)
                reach = max(own["97.5%"].max(), quantity.endswith("msy"))
            style = {"color": shade, "linestyle": ":" if doubt else "-", "linewidth": 1.2 if number else 1.8}
            each.plot(own.index, own["median"], label=text(name + doubt), **style)
            each.plot(own.index[-1], own["median"].iloc[-1], "o", color=shade, markersize=3.5)
        if quantity.endswith("msy"):
            each.axhline(1, color=GREY, linestyle="--", linewidth=0.8)
        each.set_ylabel(label)
        _scale(each, reach, medians)
        _title(each, titles.get(quantity, ""))
        year_axis(each)
    _legend(axes, columns=3 if _doubts(paths).ne("").any() else 4)
    return drawn_on(axes)


def hindcast(forecasts: pd.DataFrame, mase: pd.Series, index: pd.DataFrame, unit: str, ax: Any = None) -> Any:
    """Each index's recent observations, and the forecast of each made a year before."""
    names = forecasts.index.unique("series")
    axes = _series_panels(ax, len(names))
    for each, name in zip(axes, names, strict=True):
        own = forecasts.xs(name, level="series")
        seen = index[name].loc[own.index[0] - _HINDCAST_YEARS : own.index[-1]].dropna()
        each.plot(seen.index, seen, "o-", color="black", markersize=3.5, linewidth=0.8, label="observed")
        each.vlines(own.index, own["forecast"], own["observed"], color=color(0), linewidth=1)
        for doubt, some in own.groupby(_doubts(own)):
            label = f"forecast a year ahead{doubt}"
            each.plot(some.index, some["forecast"], "x" if doubt else "D", color=color(0), markersize=5, label=label)
        each.set_ylabel(labelled("Index", unit))
        _scale(each, seen.max(), [(own["forecast"].loc[[year]], color(0)) for year in own.index])
        _title(each, f"{name}: MASE {mase[name]:.2f}", mase[name] >= 1)
        year_axis(each)
    _legend(axes)
    return drawn_on(axes)


def _rows(ax: Axes, names: pd.Index) -> np.ndarray:
    places = np.arange(len(names))
    ax.set_yticks(places, [text(name) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.grid(axis="y", color="#e8e8e8")
    ax.set_axisbelow(True)
    return places


def dots(table: pd.DataFrame, columns: Mapping[str, str], label: str, mark: float, log: bool, ax: Any = None) -> Axes:
    """A row for each of the table's, a dot for each of `columns` under its name there, and a line at `mark`."""
    ax = panel(ax, (7.0, 1.3 + 0.25 * len(table)))
    places = _rows(ax, table.index)
    ax.axvline(mark, color=GREY, linestyle="--", linewidth=1)
    for number, (column, name) in enumerate(columns.items()):
        ax.plot(table[column], places, "os"[number], color=color(number), markersize=5, alpha=0.85, label=name)
    if log:
        log_scale(ax.xaxis)
    else:
        ax.set_xlim(0, None)
    ax.set_xlabel(label)
    ax.legend(frameon=False, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return ax
