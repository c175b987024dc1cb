"""The equations of a fit's model."""

import functools
import inspect
import tomllib
from pathlib import Path
from typing import Any

from fishstan.core.report.page import Block, Equation, Section, Text


@functools.cache
def _written() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


def equations(fit: Any) -> list[Equation]:
    """Of one of our own models, with its options."""
    has = {*fit._posterior, *(name for name, value in fit.options.items() if value)}
    has |= {
        value for name, value in fit.options.items() if name in ("curve", "productivity") and isinstance(value, str)
    }
    lines = (line for part in _written()["factories"][fit._card.factory] for line in _written()["parts"][part])
    kept = (line for line in lines if line.get("if", "") in {"", *has} and line.get("unless") not in has)
    return [Equation(line["tex"], line["words"]) for line in kept]


def section(fit: Any) -> Section:
    """A user's own model has no equations but its function, which is shown."""
    each = fit._assessment
    if not each.factory.is_own:
        return Section("Model", [*equations(fit), Text("N(a, b) is a normal distribution of mean a and variance b.")])
    source: list[Block] = [Text(inspect.cleandoc(f"\n{fit.source}"), "code")]
    return Section("Model", source if fit.source else [Text(f"The text of {each.name} could not be read.")])
