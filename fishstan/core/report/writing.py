"""`Fit.report`: which sections a fit has, and the writing of the file."""

import importlib
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fishstan._files import REPORT, replacing, writable
from fishstan.core.report import equations
from fishstan.core.report.page import Section, render
from fishstan.core.report.parts import repeating, subtitle
from fishstan.errors import ConvergenceWarning, DataError, DataWarning, unknown


def sections_of(fit: Any, title: Any, settings: Mapping[str, Any]) -> list[Section]:
    """Each kind of fit has a module `report`, whose `sections` takes the `SETTINGS` that it lists. The first of them
    gives the result, and the model follows it."""
    kind = importlib.import_module(fit._assessment.report)
    for key in settings.keys() - {*kind.SETTINGS, "cores", "progress"}:
        raise unknown("setting of this fit's report", key, ("title", *kind.SETTINGS))
    _check(title)  # now, and not after the refits
    given = {key: value for key, value in settings.items() if key in kind.SETTINGS}
    with warnings.catch_warnings():
        for category in (ConvergenceWarning, DataWarning):  # the page says each of these, where it applies
            warnings.simplefilter("ignore", category)
        own = kind.sections(fit, **given)
    return [*own[:1], equations.section(fit), *own[1:], repeating(fit, given)]


def write_report(fit: Any, path: str | os.PathLike[str], *, title: str | None = None, **settings: Any) -> Path:
    target = writable(path, REPORT)
    return write_page(target, title, fit.name, subtitle(fit), sections_of(fit, title, settings))


def _check(title: Any) -> None:
    if not isinstance(title, str | None):
        raise DataError(f"title must be text, not {title!r}.")


def write_page(target: Path, title: str | None, usual: str, under: str, sections: Sequence[Section]) -> Path:
    _check(title)
    page = render(title or usual, under, sections)
    with replacing(target, REPORT) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace", newline="\n")
    return target
