"""Figures of how samplers work and what they cost."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from fishstan.core.plots.scales import log_scale
from fishstan.core.plots.style import color, drawn_on, panels, text
from fishstan.engine.gibbs.envelope import Frame


def envelopes(frames: Sequence[Frame], label: str, ax: Any = None) -> Any:
    axes = panels(ax, len(frames), size=(3.5, 3.0))
    lowest = max(min(frame.abscissae.min() for frame in frames), -40.0) - 1
    highest = min(max(frame.curves["envelope"].max() for frame in frames), 25.0) + 1
    for each, frame in zip(axes, frames, strict=True):
        each.plot(frame.curves["conditional"], color=color(0), label="full conditional")
        each.plot(frame.curves["envelope"], color=color(1), linewidth=1, label="envelope")
        each.plot(frame.abscissae, "o", color="black", markersize=4, label="abscissae")
        each.axvline(frame.candidate, color=color(2), linestyle=":", label="candidate")
        verdict = "accepted" if frame.accepted else "rejected"
        each.set_title(f"{len(frame.abscissae)} abscissae: candidate {verdict}", fontsize="medium", loc="left")
        each.set(xlabel=text(label), ylabel="Log density", ylim=(lowest, highest))
        each.locator_params(axis="x", nbins=4)
    if ax is None:
        axes[0].figure.legend(
            *axes[0].get_legend_handles_labels(), frameon=False, loc="outside lower center", ncols=min(2 * len(axes), 4)
        )
    return drawn_on(axes)


def comparison(
    table: pd.DataFrame, intervals: pd.DataFrame, autocorrelations: Mapping[str, pd.Series], label: str, ax: Any = None
) -> Any:
    """Agreement on one quantity, its autocorrelation, and each sampler's speed."""
    agreement, memory, speed = axes = panels(ax, 3, size=(3.7, 3.1))
    names = [name if converged else f"{name}\n(not converged)" for name, converged in table["converged"].items()]
    for row, (name, interval) in enumerate(intervals.iterrows()):
        agreement.plot(interval[["2.5%", "97.5%"]], [row, row], color=color(row), linewidth=1.2)
        agreement.plot(interval[["25%", "75%"]], [row, row], color=color(row), linewidth=5, solid_capstyle="butt")
        agreement.plot(interval["median"], row, "|", color="black", markersize=12)
        memory.plot(autocorrelations[name].iloc[1:], color=color(row), label=name)
        speed.bar_label(speed.barh(row, table.loc[name, "ess_per_second"], color=color(row)), fmt="{:,.0f}", padding=2)
    for each in (agreement, speed):
        each.set_yticks(range(len(names)), names)
        each.set_ylim(len(names) - 0.5, -0.5)
    agreement.set(xlabel=text(label), title="Median, 50% and 95% intervals")
    log_scale(memory.xaxis)
    memory.set(xlabel="Lag (iterations)", ylabel="Autocorrelation", title=text(label), ylim=(-0.25, 1))
    memory.axhline(0, color="black", linewidth=0.5)
    memory.legend(frameon=False, fontsize="small")
    log_scale(speed.xaxis)
    speed.set(xlabel="Smallest bulk ESS a second", title="Speed")
    speed.set_xlim(table["ess_per_second"].min() / 4, table["ess_per_second"].max() * 4)
    return axes
