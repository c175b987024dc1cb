"""Warnings written on a figure of advice."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from fishstan.core.plots.lettering import wrapped
from fishstan.core.plots.style import text

_MOST_CAUTIONS = 3


def mark_unconverged(drawn: Any, unconverged: bool) -> Any:
    """Say so across a figure of advice from a fit that has not converged, and return what was drawn."""
    for ax in np.ravel(np.asarray(drawn, dtype=object)) if unconverged else ():
        style = {"ha": "center", "color": "#b00000", "alpha": 0.6, "weight": "bold"}
        ax.annotate("NOT CONVERGED", (0.5, 0.85), xycoords="axes fraction", **style)
    return drawn


def mark_cautions(drawn: Any, cautions: Sequence[str]) -> Any:
    """Head the figure with each caution's first sentence; or if it holds other things too, mark the first panel."""
    axes = np.ravel(np.asarray(drawn, dtype=object))
    figure, style = axes[0].figure, {"color": "#b00000", "fontsize": "small"}
    lines = ["Caution: " + re.split(r"(?<=\.) (?=[A-Z])", caution)[0] for caution in cautions[:_MOST_CAUTIONS]]
    lines += [f"The notes hold {len(cautions) - len(lines)} more."] * (len(cautions) > len(lines))
    if lines and len(figure.axes) == len(axes) and figure.get_constrained_layout() and not figure.get_suptitle():
        width = int(15 * figure.bbox.width / figure.dpi)
        figure.suptitle("\n".join(wrapped(text(line), width, 3) for line in lines), x=0.01, ha="left", **style)
    elif lines:
        axes[0].annotate("Caution: read the notes", (0.5, 0.93), xycoords="axes fraction", ha="center", **style)
    return drawn
