"""Plots as images inside a page. They are drawn apart from pyplot, so they need no display and leave nothing open."""

import contextlib
import functools
import io
import math
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from fishstan.core.plots.lettering import make_legible, width
from fishstan.core.report.page import Picture, data_uri

_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "fishstan", "axes.spines.top": False, "axes.spines.right": False}
_DPI, _PRINT_DPI, _LARGEST_SVG = 150, 300, 150_000
_NOT_XML = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")


@contextlib.contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


@_styled()
def write_png(picture: Picture, path: Path, writer: str) -> None:
    """Fit to print. It warns if no font has some of its characters."""
    make_legible(picture.figure.axes)
    picture.figure.savefig(path, format="png", dpi=_PRINT_DPI, metadata={"Software": writer})


@_styled()
def _encoded(figure: Figure, drawable: bool) -> str:
    """SVG, whose text the browser sets in any script; or for a figure of very many points, a PNG of few colours,
    if its characters are `drawable` here."""
    from PIL import Image  # Matplotlib requires it

    svg, png, small = io.BytesIO(), io.BytesIO(), io.BytesIO()
    figure.savefig(svg, format="svg", dpi=_DPI, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    if svg.tell() <= _LARGEST_SVG or not drawable:
        return data_uri("image/svg+xml", _NOT_XML.sub(b"", svg.getvalue()))
    figure.savefig(png, format="png", dpi=_DPI)
    Image.open(png).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE).save(small, "png")
    return data_uri("image/png", small.getvalue())


def picture(
    draw: Callable[..., Any],
    caption: str,
    panels: int = 1,
    *,
    columns: int | None = None,
    size: tuple[float, float] | None = None,
) -> Picture:
    """What `draw(ax=...)` puts on this many panels, each of this size in inches."""
    columns = min(columns or (2 if panels in (2, 4) else 3), panels)
    rows, (across, height) = (
        math.ceil(panels / columns),
        size or {1: (7.5, 3.6), 2: (4.8, 3.0)}.get(columns, (3.3, 2.5)),
    )
    with _styled():
        figure = Figure((across * columns, height * rows), layout="constrained")
        places = figure.add_gridspec(rows, columns)
        axes = [figure.add_subplot(places[place]) for place in range(panels)]
        draw(ax=axes[0] if panels == 1 else axes)
        if panels > 2 and (legend := axes[0].get_legend()) and not any(each.get_legend() for each in axes[1:]):
            legend.remove()  # it serves every panel, and would crowd so small a one
            widest = max(width(entry.get_text()) for entry in legend.get_texts())
            place: dict[str, Any] = {
                "loc": "outside lower center",
                "ncols": min(max(int(13 * across * columns) // (widest + 8), 1), 8),
            }
            figure.legend(*axes[0].get_legend_handles_labels(), frameon=False, **place)
        return Picture(figure, caption, across * columns, functools.partial(_encoded, figure, make_legible(axes)))
