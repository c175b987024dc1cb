"""Log axes whose labels are plain numbers. Matplotlib's own run into each other on a narrow panel."""

from typing import Any

import numpy as np
from matplotlib.ticker import Locator, MaxNLocator, NullFormatter, StrMethodFormatter

_CROWDED = 1.6
"""The least gap between ticks, in Matplotlib's allowance for a label, which is about five digits."""


class _RoundNumbers(Locator):
    """The set of round numbers that labels the axis most often, with room for each label."""

    axis: Any

    def __call__(self) -> Any:
        low, high = sorted(self.axis.get_view_interval())
        gap = _CROWDED * np.log10(high / low) / max(self.axis.get_tick_space(), 4)
        powers = np.arange(np.floor(np.log10(low)), np.floor(np.log10(high)) + 1)
        sets = [10 ** powers[powers % np.ceil(gap) == 0]]
        sets += [np.outer(10**powers, digits).ravel() for digits in ([1, 3], [1, 2, 5])]
        if high < 10 * low:
            even = (MaxNLocator(bins, steps=[1, 2, 5], min_n_ticks=1) for bins in range(1, 7))
            sets += [np.asarray(each.tick_values(low, high)) for each in even]
        inside = [ticks[(low <= ticks) & (ticks <= high)] for ticks in sets]
        return max((ticks for ticks in inside if np.all(np.diff(np.log10(ticks)) >= gap)), key=len)


def log_scale(axis: Any) -> None:
    """Put `ax.xaxis` or `ax.yaxis` on a log scale."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    axis.set_major_locator(_RoundNumbers())
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())
