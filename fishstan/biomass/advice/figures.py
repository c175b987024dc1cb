"""Figures of status and of projections."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle

from fishstan.core.plots.style import GREY, band, color, drawn_on, labelled, panel, panels, text, year_axis

QUADRANT_COLORS = {"green": "#9fd8b4", "orange": "#fbc58a", "yellow": "#fbf3a6", "red": "#ee9a96"}
_CLOUD = 1500
_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small"}


def _mark_ends(ax: Axes, x: pd.Series, y: pd.Series) -> None:
    """The first and last years of a track."""
    box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
    for row, marker in ((0, "s"), (-1, "o")):
        point = x.iloc[row], y.iloc[row]
        ax.plot(*point, marker, color="white", markeredgecolor="black", markersize=8, clip_on=False)
        ax.annotate(str(x.index[row]), point, (7, 7), textcoords="offset points", fontsize="small", bbox=box)


def _chance(share: float) -> str:
    """No number of draws shows that something is certain."""
    return "<0.1%" if share < 0.001 else ">99.9%" if share > 0.999 else f"{share:.1%}"


def kobe(track: pd.DataFrame, B: np.ndarray, F: np.ndarray, quadrants: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """`track` holds the median `B_Bmsy` and `F_Fmsy` by year, and `B` and `F` the draws of its last year."""
    ax = panel(ax, size=(6.0, 5.6))
    right, top = (
        max(2.0, 1.1 * track[name].max(), min(np.quantile(draws, 0.99), 3 * track[name].max()))
        for name, draws in (("B_Bmsy", B), ("F_Fmsy", F))
    )
    for name, (x, y) in {"green": (1, 0), "orange": (1, 1), "yellow": (0, 0), "red": (0, 1)}.items():
        ax.add_patch(Rectangle((x, y), right if x else 1, top if y else 1, color=QUADRANT_COLORS[name], lw=0, zorder=0))
    shown = np.linspace(0, len(B) - 1, min(len(B), _CLOUD)).astype(int)
    ax.scatter(B[shown], F[shown], s=5, color=color(0), alpha=0.25, linewidths=0)
    ax.plot(track["B_Bmsy"], track["F_Fmsy"], "o-", color="black", markersize=2.5, linewidth=0.9)
    _mark_ends(ax, track["B_Bmsy"], track["F_Fmsy"])
    handles = [
        Patch(color=QUADRANT_COLORS[str(name)], label=f"{_chance(row['probability'])} {row['meaning']}")
        for name, row in quadrants.iterrows()
    ]
    title = f"Probability in {track.index[-1]}, whose draws are the blue points"
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.11), "ncols": 2}
    ax.legend(handles=handles, title=title, title_fontsize="small", **place, **_LEGEND)
    ax.set(xlabel="B / Bmsy", ylabel="F / Fmsy", xlim=(0, right), ylim=(0, top))
    return ax


def status(tables: Mapping[str, pd.DataFrame], ax: Any = None) -> Any:
    """B/Bmsy and F/Fmsy by year, from one table of status, or from several by name."""
    axes = panels(ax, 2, columns=2, size=(4.6, 3.4))
    for each, name in zip(axes, ("B_Bmsy", "F_Fmsy"), strict=True):
        parts = {label: table[name].dropna() for label, table in tables.items()}
        _overlay(each, parts)
        each.axhline(1, color=GREY, linestyle="--", linewidth=1)
        top = max(min(part["97.5%"].max(), 4 * part["median"].max()) for part in parts.values())
        each.set(ylabel=name.replace("_", " / "), ylim=(0, 1.08 * max(top, 1)))
        year_axis(each)
    _legend(axes[0], len(tables))
    return axes


def _legend(ax: Axes, count: int) -> None:
    title = "median, and 95% limits dotted" if count > 1 else None
    ax.legend(loc="best" if count > 1 else "lower left", title=title, title_fontsize="small", **_LEGEND)


def _overlay(ax: Axes, tables: Mapping[str, pd.DataFrame]) -> None:
    """Several bands would hide each other, so each is then a median between dotted 95% limits."""
    for number, (label, table) in enumerate(tables.items()):
        band(ax, table if len(tables) == 1 else table[["median"]], color(number), text(label))
        if len(tables) > 1:
            ax.plot(table.index, table[["2.5%", "97.5%"]], ":", color=color(number), linewidth=1)


def biomasses(tables: Mapping[str, pd.DataFrame], label: str, ax: Axes | None = None) -> Axes:
    ax = panel(ax)
    _overlay(ax, tables)
    ax.set(ylabel=label, ylim=(0, None))
    year_axis(ax)
    _legend(ax, len(tables))
    return ax


def production(curve: pd.DataFrame, track: pd.DataFrame, unit: str, ax: Axes | None = None) -> Axes:
    """The curve, and the `track` of each year's `catch` against its median `P`."""
    ax = panel(ax, size=(7.0, 4.2))
    band(ax, curve, label="equilibrium yield: median, 50% and 95% intervals")
    ax.plot(
        track["P"], track["catch"], "o-", color="black", markersize=3, linewidth=0.7, label="catch, at median B / K"
    )
    _mark_ends(ax, track["P"], track["catch"])
    top = 1.1 * max(track["catch"].max(), min(curve["97.5%"].max(), 2.5 * curve["median"].max()))
    bottom = 0.0
    if (least := curve["2.5%"].min()) < -0.001 * top:  # the stock can fall with no catch
        bottom = 1.1 * max(least, min(-top, curve["median"].min()))
        ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set(xlabel="Biomass / K", ylabel=labelled("Yield a year", unit), xlim=(0, None), ylim=(bottom, top))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, **_LEGEND)
    return ax


def fans(
    past: pd.DataFrame, futures: Mapping[str, pd.DataFrame], label: str, threshold: float | None, ax: Any = None
) -> Any:
    """The past in grey, then each option's fan: a panel each, or all on the one Axes given."""
    together = isinstance(ax, Axes) and len(futures) > 1
    size = (7.0, 3.8) if len(futures) == 1 else (3.5, 2.7)
    axes = panels(ax, 1 if together else len(futures), columns=2 if len(futures) in (2, 4) else 3, size=size)
    top = 1.15 * max(threshold or 0, *(table["97.5%"].max() for table in (past, *futures.values())))
    for each in axes:
        band(each, past, GREY)
        if threshold is not None:
            each.axhline(threshold, color="black", linestyle="--", linewidth=0.8)
        each.set(ylabel=label, ylim=(0, top))
        year_axis(each)
    if together:
        _overlay(ax, futures)
        _legend(ax, len(futures))
        return ax
    for each, (name, table) in zip(axes, futures.items(), strict=True):
        band(each, table, label="median, 50% and 95% intervals")
        each.set_title(text(name), fontsize="medium", loc="left")
    axes[0].legend(loc="lower left", **_LEGEND)
    return drawn_on(axes)
