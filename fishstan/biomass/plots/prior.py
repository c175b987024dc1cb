"""What the priors of a biomass model expect."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishstan.biomass.process import FLOOR
from fishstan.core.plots.scales import log_scale
from fishstan.core.plots.style import GREY, band, color, finished, labelled, panels, text, year_axis
from fishstan.engine.summary import spread


def predicted(assessment: Any, idata: xr.DataTree, ax: Any = None) -> Any:
    """B/K, MSY against the catches, and each index's trend. Catchability is usually too vague for its level to show."""
    stock, prior, table = assessment.data, idata["prior"], assessment.observations
    P, names = prior["P"].to_numpy()[0], list(stock.index.columns)
    axes = panels(ax, 2 + len(names), columns=2 if len(names) == 2 else 3, size=(3.9, 3.1))
    band(axes[0], spread(np.nan_to_num(P).clip(0, 1e6), pd.Index(assessment.years)))
    lost = np.mean(~(P > 2 * FLOOR).all(axis=1))
    axes[0].set_title(f"The stock collapses in {lost:.0%} of draws", fontsize="medium", loc="left")
    axes[0].set(ylabel="Biomass / K", ylim=(0, None))
    year_axis(axes[0])
    yields(axes[1], prior["MSY"].to_numpy().ravel(), stock.catch, assessment.units()["MSY"])
    for each, name in zip(axes[2:], names, strict=True):
        own = (table["series"] == name).to_numpy()
        draws, seen = idata["prior_predictive"]["index"].to_numpy()[0][:, own], table["value"][own]
        with np.errstate(all="ignore"):
            scaled = np.nan_to_num(draws / np.abs(draws).mean(axis=1, keepdims=True))
        band(each, spread(scaled, pd.Index(table["year"][own])), label="prior: median, 50% and 95%")
        each.plot(table["year"][own], seen / seen.mean(), "o", color="black", markersize=3.5, label="observed")
        each.set_title(text(name), fontsize="medium", loc="left")
        each.set(ylabel="Index / its mean", ylim=(0, None))
        year_axis(each)
    for each in axes[2:3]:
        each.legend(frameon=False, fontsize="small", loc="upper center")
    return finished(axes, stock.simulated)


def yields(ax: Any, MSY: np.ndarray, catch: pd.Series, unit: str) -> None:
    MSY = MSY[np.isfinite(MSY) & (MSY > 0)]
    if len(MSY):
        low, high = np.quantile(MSY, [0.002, 0.998])
        heights = ax.hist(MSY, np.geomspace(low / 1.01, high * 1.01, 36), color=color(0), alpha=0.45)[0]
        ax.set_ylim(0, 1.3 * heights.max())
    ax.axvline(catch.mean(), ymax=0.8, color=GREY, linestyle="--", linewidth=1, label="mean catch")
    ax.axvline(catch.max(), ymax=0.8, color="black", linewidth=1, label="largest catch")
    log_scale(ax.xaxis)
    ax.set(xlabel=labelled("MSY", unit), ylabel="Draws", yticks=[])
    ax.legend(fontsize="small", edgecolor="none", loc="upper right")
