"""Figures of draws, for any model. Each takes a mapping from an axis label to what is drawn there."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fishstan.core.plots.scales import log_scale
from fishstan.core.plots.style import GREY, color, drawn_on, panels, text

_MOST_POINTS = 2000


def _thinned(values: Any) -> Any:
    return values[:: max(len(values) // _MOST_POINTS, 1)]


def traces(draws: Mapping[str, np.ndarray], ax: Any = None) -> Any:
    """Each of `draws` has shape (chain, draw)."""
    axes = panels(ax, len(draws), columns=2, size=(4.8, 1.9))
    for each, (label, chains) in zip(axes, draws.items(), strict=True):
        for number, chain in enumerate(chains):
            each.plot(_thinned(np.arange(len(chain))), _thinned(chain), color=color(number), linewidth=0.4, alpha=0.7)
        each.set_title(text(label), fontsize="medium", loc="left")
        each.set_xlabel("Draw (a colour a chain)")
    return drawn_on(axes)


def densities(curves: Mapping[str, pd.DataFrame], ax: Any = None) -> Any:
    """Each table has a `posterior` and perhaps a `prior` density by value. With attrs["log"], they are of its log."""
    axes = panels(ax, len(curves))
    for each, (label, table) in zip(axes, curves.items(), strict=True):
        each.fill_between(table.index, table["posterior"], color=color(0), alpha=0.2, linewidth=0)
        each.plot(table.index, table["posterior"], color=color(0), label="posterior")
        if "prior" in table:
            each.plot(table.index, table["prior"], color=GREY, linestyle="--", label="prior")
        if table.attrs.get("log"):
            log_scale(each.xaxis)
        else:
            each.locator_params(axis="x", nbins=4)
        each.set(xlabel=text(label), ylabel="Density", yticks=[], ylim=(0, None))
    axes[0].legend(frameon=False, fontsize="small")
    return drawn_on(axes)


def pairs(draws: Mapping[str, np.ndarray], diverging: np.ndarray, ax: Any = None) -> Any:
    """Every pair as a scatter, with any divergent draws marked."""
    labels, side = list(draws), len(draws) - 1
    axes = panels(ax, side * side, columns=side, size=(2.3, 2.1) if side > 1 else (4.5, 4.0))
    for place, each in enumerate(axes):
        row, column = divmod(place, side)
        if column > row:
            each.set_visible(False)
            continue
        x, y = draws[labels[column]].ravel(), draws[labels[row + 1]].ravel()
        each.scatter(_thinned(x), _thinned(y), s=4, alpha=0.25, color=color(0), linewidths=0, rasterized=True)
        each.scatter(x[diverging.ravel()], y[diverging.ravel()], s=10, color=color(1), marker="x", linewidths=0.8)
        for axis, values in (("x", x), ("y", y)):
            if 0 < 300 * values.min() < values.max():  # such as a variance that may be near zero
                each.set(**{f"{axis}scale": "log"})
            else:
                each.locator_params(axis=axis, nbins=3)
        each.tick_params(labelbottom=row == side - 1, labelleft=column == 0)
        each.set_xlabel(text(labels[column]).replace(" (", "\n(", 1) if row == side - 1 else "")
        each.set_ylabel(text(labels[row + 1]).replace(" (", "\n(", 1) if column == 0 else "")
    return drawn_on(axes)


def discrepancies(realized: pd.DataFrame, predicted: pd.DataFrame, p_values: pd.Series, ax: Any = None) -> Any:
    """Predicted against realized discrepancies: the p-value is the share of points above the line."""
    axes = panels(ax, len(p_values), columns=2, size=(3.6, 3.2))
    for each, (check, p_value) in zip(axes, p_values.items(), strict=True):
        x, y = _thinned(realized[check]), _thinned(predicted[check])
        each.scatter(x, y, s=4, alpha=0.3, color=color(0), linewidths=0, rasterized=True)
        if np.isfinite(p_value):
            limits = np.quantile([x, y], [0.0005, 0.9995])
            each.plot(limits, limits, color=GREY, linewidth=1)
        result = f"p = {p_value:.2f}" if np.isfinite(p_value) else "too few data"
        each.set(xlabel="Realized (real data)", ylabel="Predicted (replicated data)")
        each.set_title(f"{str(check).replace('_', ' ').capitalize()}: {result}", fontsize="medium", loc="left")
    return drawn_on(axes)
