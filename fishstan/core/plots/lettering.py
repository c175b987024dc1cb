"""Users' words on a figure: wrapped to fit, and set in a font that has their characters."""

import contextlib
import functools
import re
import unicodedata
import warnings
from collections.abc import Sequence
from typing import Any

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from fishstan.errors import OUTSIDE, DataWarning

_BOXES = "Last Resort High-Efficiency"
"""Matplotlib's font of boxes. Asked for by name, it is used without a warning for each character."""
_LETTERS_AN_INCH, _LONGEST_ENTRY = 15, 56
_INCHES_A_LINE, _AXIS_INCHES = 0.15, 0.75


def width(words: str) -> int:
    """Of the longest line, in Latin letters."""
    return max(sum(1 + (unicodedata.east_asian_width(each) in "WF") for each in line) for line in words.split("\n"))


def wrapped(words: str, room: int, most_lines: int) -> str:
    """Lines of at most `room` letters, broken at spaces where there are any. The middle of too long a text is cut."""
    lines = []
    for paragraph in words.split("\n"):
        line = ""
        for word in re.findall(r"\S+\s*", paragraph):
            for piece in [word] if width(word.rstrip()) <= room else re.findall(r"\\\$|.", word):
                if line and width(line + piece.rstrip()) > room:
                    lines.append(line.rstrip())
                    line = ""
                line += piece
        lines.append(line.rstrip())
    if len(lines) <= most_lines:
        return "\n".join(lines)
    ending = re.findall(r"\\\$|.", words.rsplit("\n", 1)[-1])[-room:]  # it may say "not converged"
    while ending and width("".join(ending)) >= room:
        del ending[0]
    return "\n".join([*lines[: most_lines - 1], "…" + "".join(ending)])


def _refit(label: Text, room: int, most_lines: int, longest: int) -> int:
    """Words with a line over the `longest` are set small, and wrapped. Returns how many lines that adds."""
    if width(words := label.get_text()) > longest:
        label.set(text=wrapped(words, room, most_lines), fontsize="small")
    return label.get_text().count("\n") - words.count("\n")


def _narrowed(title: Text, ax: Axes) -> int:
    """No layout makes room for a title's width, so one that is wider than its panel will be is made to fit."""
    place, lines = ax.get_subplotspec(), title.get_text().count("\n")
    if place is None or not title.get_text():
        return 0
    room = ax.figure.bbox.width * len(place.colspan) / place.get_gridspec().ncols - _AXIS_INCHES * ax.figure.dpi
    with warnings.catch_warnings(action="ignore"):  # a missing character is reported later
        if title.get_window_extent().width > room:
            title.set_fontsize("small")
        if (excess := title.get_window_extent().width / max(room, 1)) > 1:
            title.set_text(wrapped(title.get_text(), max(int(0.95 * width(title.get_text()) / excess), 12), 7))
    return title.get_text().count("\n") - lines


def _wrap(ax: Axes) -> int:
    """Returns the lines added above and below the panel."""
    across, down = (max(int(_LETTERS_AN_INCH * side / ax.figure.dpi), 24) for side in ax.bbox.size)
    titles = [_refit(each, across, 7, across) + _narrowed(each, ax) for each in ax.get_children() if type(each) is Text]
    added = max(titles) + _refit(ax.xaxis.label, across, 3, across)
    _refit(ax.yaxis.label, down, 3, down)
    if any(width(each.get_text()) > _LONGEST_ENTRY for each in ax.yaxis.get_majorticklabels()):
        ax.set_yticks(ax.get_yticks(), [_shortened(each.get_text()) for each in ax.yaxis.get_majorticklabels()])
    for legend in filter(None, [ax.get_legend(), *ax.figure.legends]):
        for entry in legend.get_texts():
            _refit(entry, 28, 3, _LONGEST_ENTRY)
    return added


def _shortened(words: str) -> str:
    return wrapped(words, 20, 2).replace("\n", "") if width(words) > _LONGEST_ENTRY else words


@functools.cache
def _fonts() -> list[tuple[str, str]]:
    """(Family, file) of each font, sans-serif first. Matplotlib's list lacks fonts installed since it was made."""
    manager = font_manager.fontManager
    for file in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}):
        with contextlib.suppress(Exception):  # a font that Matplotlib cannot use, for whatever reason
            manager.addfont(file)
    upright = (
        font for font in manager.ttflist if font.style == "normal" and not re.match(r"\.?Last ?Resort", font.name)
    )
    ranked = sorted(upright, key=lambda font: ("Sans" not in font.name, "Mono" in font.name, font.name))
    return [(font.name, font.fname) for font in ranked]


@functools.cache
def _family_with(letter: str) -> str:
    for family, file in _fonts():
        with contextlib.suppress(OSError, RuntimeError):
            if FT2Font(file).get_char_index(ord(letter)):
                return family
    return _BOXES


def _fall_back(label: Text) -> set[str]:
    """Add the fonts that the label needs, and return the characters that no font has."""
    unusual = {letter for letter in label.get_text() if not letter.isascii()}
    if not unusual:
        return set()
    own = font_manager.get_font(font_manager.findfont(label.get_fontproperties()))
    needed = {letter: _family_with(letter) for letter in sorted(unusual) if not own.get_char_index(ord(letter))}
    others = sorted(set(needed.values()) - set(label.get_fontfamily()), key=lambda name: (name == _BOXES, name))
    label.set_fontfamily([*label.get_fontfamily(), *others])
    return {letter for letter, family in needed.items() if family == _BOXES}


def make_legible(axes: Sequence[Axes]) -> bool:
    """Fit the words of these panels and of their figure. Returns whether every character can be drawn."""
    labels: dict[Text, None] = {}
    figure: Any = axes[0].figure
    added = max(_wrap(ax) for ax in axes)
    if added > 1 and isinstance(figure, Figure) and len(figure.axes) == len(axes) and figure.get_constrained_layout():
        rows = len({round(ax.bbox.y0) for ax in axes})
        figure.set_figheight(figure.get_figheight() + _INCHES_A_LINE * added * rows)
    for ax in axes:
        holders = ax, *ax.figure.legends, *ax.figure.texts
        labels |= dict.fromkeys(label for holder in holders for label in holder.findobj(Text))
    if missing := sorted(set().union(*map(_fall_back, labels))):
        message = (
            f"No installed font has the characters {''.join(missing[:20])}, so the figure shows boxes. Install a font "
            "that has them, such as one of the Noto family, and start Python again."
        )
        warnings.warn(message, DataWarning, stacklevel=2, skip_file_prefixes=OUTSIDE)
    return not missing
