"""Figures of the salmon model. In a map, north is up and the river's area is in bold."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, colors
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from fishstan.core.plots.scales import log_scale
from fishstan.core.plots.style import GREY, color, drawn_on, panels, text


def _name_areas(axis: Any, areas: pd.Index, home: str, **style: Any) -> None:
    axis.set_ticks(range(len(areas)), [text(area) for area in areas], fontsize="x-small", **style)
    for label, area in zip(axis.get_ticklabels(), areas, strict=False):
        label.set_fontweight("bold" if area == home else "normal")


def _grid(ax: Axes, table: pd.DataFrame, x: np.ndarray, title: str, shades: str, norm: Any) -> Any:
    palette = colormaps[shades].with_extremes(bad="#c8c8c8")
    ax.set_title(text(title), fontsize="medium", loc="left")
    return ax.pcolormesh(x, np.arange(len(table)), table.to_numpy(), cmap=palette, norm=norm, shading="nearest")


def _map(ax: Axes, cells: pd.Series, home: str, title: str, shades: str, norm: Any, named: bool) -> Any:
    """`cells` is indexed by week and area."""
    table = cells.unstack("week", sort=False)
    mesh = _grid(ax, table, table.columns.to_numpy(), title, shades, norm)
    _name_areas(ax.yaxis, table.index, home)
    ax.tick_params(labelleft=named)
    ax.set_xlabel("Week")
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    return mesh


def _count_scale(largest: float) -> Any:
    """Logarithmic, but with room for zero."""
    return colors.SymLogNorm(1, linscale=0.4, vmin=0, vmax=max(largest, 10))


def _key(mesh: Any, axes: Any, label: str, rows: int) -> None:
    style = {"format": StrMethodFormatter("{x:,g}"), "aspect": 20, "shrink": min(1, 1.5 / rows), "pad": 0.015}
    np.ravel(axes)[0].figure.colorbar(mesh, ax=list(np.ravel(axes)), label=label, **style).minorticks_off()


def abundance(maps: Mapping[Any, pd.Series], home: str, ax: Any = None) -> Any:
    """A map of abundance for each cohort."""
    axes, scale = (
        panels(ax, len(maps), size=(3.8 if len(maps) > 1 else 6.5, 3.0)),
        _count_scale(max(map(max, maps.values()))),
    )
    for place, (each, (cohort, cells)) in enumerate(zip(axes, maps.items(), strict=True)):
        mesh = _map(
            each, cells.clip(lower=0), home, f"Cohort {cohort}", "Blues", scale, place % 3 == 0 or ax is not None
        )
    _key(mesh, axes, "Tagged fish present (mean)", -(-len(maps) // 3))
    return drawn_on(axes)


def recoveries(tables: Mapping[Any, pd.DataFrame], home: str, ax: Any = None) -> Any:
    """For each cohort, maps of its `observed` and `expected` recoveries and their `residual`. Grey is unobserved."""
    axes = panels(ax, 3 * len(tables), size=(3.8, 2.6)).reshape(-1, 3)
    scale = _count_scale(max(table[["observed", "expected"]].max(axis=None) for table in tables.values()))
    for row, (cohort, table) in zip(axes, tables.items(), strict=True):
        for each, column in zip(row, ("observed", "expected"), strict=False):
            cells = table[column].where(table["residual"].notna())
            counts = _map(each, cells, home, f"{cohort}: {column}", "Blues", scale, each is row[0])
        residuals = _map(
            row[2], table["residual"], home, f"{cohort}: residual", "RdBu_r", colors.Normalize(-4, 4), False
        )
    _key(counts, axes[:, :2], "Recoveries (fish)\ngrey: no fishing", len(tables))
    _key(residuals, axes[:, 2], "Observed less\nexpected (SDs)", len(tables))
    return axes.ravel()


def movement(matrices: Mapping[int, pd.DataFrame], home: str, ax: Any = None) -> Any:
    """Each week's matrix, with a row for each area moved to."""
    axes = panels(ax, len(matrices), size=(3.8 if len(matrices) > 1 else 5.5, 3.6))
    for place, (each, (week, table)) in enumerate(zip(axes, matrices.items(), strict=True)):
        mesh = _grid(each, table, np.arange(len(table)), f"Week {week}", "Blues", colors.Normalize(0, 1))
        _name_areas(each.yaxis, table.index, home)
        _name_areas(each.xaxis, table.columns, home, rotation=90)
        named = place % 3 == 0 or ax is not None
        each.tick_params(labelleft=named)
        each.set(xlabel="From", ylabel="To" if named else "")
    _key(mesh, axes, "Probability", -(-len(matrices) // 3))
    return drawn_on(axes)


def _outline(values: Any, span: Any, bins: int, in_logs: bool) -> tuple[np.ndarray, np.ndarray]:
    """A histogram whose tallest bar is 1, and its edges."""
    low, high = span
    heights, edges = np.histogram(values, (np.geomspace if in_logs else np.linspace)(low, high, bins + 1))
    return heights / heights.max(initial=1), edges


def cohorts(posteriors: Mapping[str, pd.DataFrame], new: Mapping[str, np.ndarray], ax: Any = None) -> Any:
    """For each axis label, draws with a column a cohort, and of a new cohort. All are scaled to one height."""
    axes = panels(ax, len(posteriors), size=(3.6, 2.6))
    for each, (label, draws) in zip(axes, posteriors.items(), strict=True):
        in_logs = draws.median().max() > 15 * draws.median().min()
        low, high = np.quantile(new[label], [0.03 if in_logs else 0.002, 0.995])
        span = min(low, draws.quantile(0.002).min()), max(high, draws.quantile(0.998).max())
        heights, edges = _outline(new[label], span, 50, in_logs)
        each.stairs(1.25 * heights, edges, fill=True, color=GREY, alpha=0.2, label="a new cohort")
        for number, (cohort, values) in enumerate(draws.items()):
            heights, edges = _outline(values, values.quantile([0.002, 0.998]), 18, in_logs)
            name = text(cohort) if draws.shape[1] <= 8 else None
            each.plot((edges[1:] + edges[:-1]) / 2, heights, color=color(number), linewidth=1.2, label=name)
        each.set(xlabel=text(label), ylabel="Density (rescaled)", yticks=[], ylim=(0, 1.4))
        each.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        if in_logs:
            log_scale(each.xaxis)
        each.set_xlim(span)
    if ax is None:
        axes[0].figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=9, frameon=False)
    else:
        axes[0].legend(frameon=False, fontsize="small")
    return drawn_on(axes)


def plans(outcomes: pd.DataFrame, target: float, ax: Any = None) -> Any:
    """Histograms of escapement and of loss, a row a plan."""
    groups = outcomes.groupby("plan", sort=False)
    axes = panels(ax, 2 * len(groups), columns=2, size=(4.6, 2.0)).reshape(-1, 2)
    fish = np.linspace(0, max(outcomes["escapement"].quantile(0.998), 1.1 * target), 51)
    losses = np.histogram_bin_edges(outcomes["loss"], 50)
    for number, ((left, right), (plan, table)) in enumerate(zip(axes, groups, strict=True)):
        style = {"weights": np.full(len(table), 100 / len(table)), "color": color(number), "alpha": 0.7}
        left.hist(table["escapement"], fish, **style)
        right.hist(table["loss"], losses, **style)
        left.axvline(target, color=GREY, linestyle="--", label="target")
        right.axvline(table["loss"].mean(), color="black", label=f"risk (mean loss): {table['loss'].mean():,.4g}")
        left.set_title(text(plan), fontsize="medium", loc="left")
        for each, label, top in zip((left, right), ("Escapement (tagged fish)", "Loss"), axes[0], strict=True):
            each.set(xlabel=label, ylabel="Draws (%)")
            each.legend(frameon=False, fontsize="small", loc="center right" if each is left else "upper right")
            if each is not top:
                each.sharey(top)
                each.autoscale(axis="y")
    return axes.ravel()
