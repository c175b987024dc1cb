"""What all figures share. Nothing here changes Matplotlib's global settings."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fishstan.core.amounts import titled
from fishstan.core.plots.lettering import make_legible
from fishstan.errors import DataError

COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999933")
"""Told apart with any common colour blindness."""
GREY = "#666666"


def color(number: int) -> str:
    return COLORS[number % len(COLORS)]


def text(words: object) -> str:
    """Users' words, such that Matplotlib neither reads them as mathematics nor hides them from a legend."""
    escaped = str(words).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def labelled(name: str, unit: str | None) -> str:
    return text(titled(name, unit))


def _tidy(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panel(ax: Axes | None, size: tuple[float, float] = (7.0, 3.8)) -> Axes:
    """The axes given, or those of a new figure."""
    return _tidy(plt.subplots(figsize=size, layout="constrained")[1]) if ax is None else ax


def panels(ax: Any, count: int, columns: int = 3, size: tuple[float, float] = (3.3, 2.5)) -> np.ndarray:
    """A flat array of `count` axes: those given, or a new grid in which each has this size."""
    if not count:
        raise DataError("There is nothing to draw: this figure would have no panels.")
    if ax is not None:
        given = np.ravel(np.asarray(ax, dtype=object))
        if len(given) < count:
            raise DataError(f"This figure has {count} panels, and ax= holds {len(given)}.")
        return given[:count]
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    _, grid = plt.subplots(
        rows, columns, figsize=(size[0] * columns, size[1] * rows), layout="constrained", squeeze=False
    )
    for spare in grid.flat[count:]:
        spare.remove()
    return np.array([_tidy(each) for each in grid.flat[:count]], dtype=object)


def drawn_on(axes: np.ndarray) -> Any:
    """What a plot returns: its one Axes, or an array of them."""
    return axes[0] if len(axes) == 1 else axes


def year_axis(ax: Axes) -> None:
    ax.set_xlabel("Year")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    ax.ticklabel_format(axis="x", useOffset=False)


def band(ax: Axes, table: pd.DataFrame, shade: str = COLORS[0], label: str | None = None) -> None:
    """A median line in its 95% interval, and its 50% one if the table has it. Columns are as `describe` names them."""
    for low, high, alpha in (("2.5%", "97.5%", 0.16), ("25%", "75%", 0.25)):
        if low in table:
            ax.fill_between(table.index, table[low], table[high], color=shade, alpha=alpha, linewidth=0)
    ax.plot(table.index, table["median"], color=shade, label=label)


def finished(drawn: Any, simulated: bool) -> Any:
    """Every figure ends here: its words are made legible, and simulated data are marked. Returns what was drawn."""
    make_legible(axes := np.ravel(np.asarray(drawn, dtype=object)).tolist())
    if simulated:
        if (legend := axes[0].get_legend()) and legend.get_bbox_to_anchor() is axes[0].bbox:
            legend.set_bbox_to_anchor((0, 0, 1, 0.93))  # under the mark, wherever it settles
        axes[0].annotate(
            "simulated data",
            (1, 1),
            xycoords="axes fraction",
            ha="right",
            va="top",
            color=GREY,
            fontsize="small",
            style="italic",
        )
    return drawn
