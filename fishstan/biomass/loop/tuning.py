"""Tuning one setting of a procedure until a measure meets its target."""

import html
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from fishstan.biomass.loop import measures
from fishstan.biomass.loop.procedures import Procedure, as_procedure, procedure
from fishstan.biomass.loop.result import ClosedLoop
from fishstan.core.amounts import probability
from fishstan.core.noted import warn_each
from fishstan.engine.settings import is_number
from fishstan.errors import DataError, unknown

STEPS = 12
LOOPS_HELD = 3
"""Those at the two ends of the search, and the one between them."""


@dataclass(frozen=True, eq=False)
class Tuned:
    """At this `value` of the setting, the `procedure` gave the probability `achieved` in `loop`."""

    value: float
    achieved: float
    procedure: Procedure
    loop: ClosedLoop
    _words: str

    def __repr__(self) -> str:
        return f"{self._words}\n{self.loop!r}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self._words)}</p>{self.loop._repr_html_()}"


def tune(
    run: Callable[[Procedure], ClosedLoop],
    rule: Any,
    setting: str,
    between: Any,
    measure: str,
    target: float,
    tolerance: float,
    of_table: Mapping[str, Any],
) -> Tuned:
    """By bisection. Every run has the same random numbers, so the measure is a fixed function of the setting."""
    if measure not in measures.PROBABILITIES:
        raise unknown("probability to tune to", measure, measures.PROBABILITIES)
    if not (isinstance(between, list | tuple) and len(between) == 2 and all(map(is_number, between))):
        raise DataError(f"between must be the two ends of the search, such as (0.2, 1.5), not {between!r:.60}.")
    if not isinstance(setting, str) or setting == "rule":
        raise DataError(f'setting must name one of the procedure\'s settings, or "interval", not {setting!r:.60}.')
    whole = setting == "interval"
    if whole and any(end % 1 for end in between):
        raise DataError(f"An interval is in whole years, so between must be two of those, not {between!r:.60}.")
    target, tolerance = probability("target", target), probability("tolerance", tolerance)
    base = Procedure(rule, {}) if isinstance(rule, str) else as_procedure(rule)

    def set_to(value: float) -> Procedure:
        settings: dict[str, Any] = {"interval": base.interval, **base.settings, setting: value}
        return procedure(base.rule, **settings)

    def tried(value: float) -> Tuned:
        each = set_to(value)
        table = (loop := run(each)).table(**of_table)
        if measure not in table:
            raise DataError(f"This loop has no {measure}: it needs an MSY, or more years. Tune to below_limit.")
        achieved, error = table[[measure, f"{measure}_se"]].iloc[0]
        words = f"With {setting} = {value:.4g}, {measure} is {achieved:.3f} ± {error:.3f}. The target is {target:g}."
        return Tuned(value, float(achieved), each, loop, words)

    ends = [int(end) if whole else float(end) for end in between]
    for end in ends:
        set_to(end)  # so that a bad end is refused before the other is run
    low, high = map(tried, ends)
    for step in range(STEPS + 1):
        best = min(low, high, key=lambda each: abs(each.achieved - target))
        if abs(best.achieved - target) <= tolerance * (1 + 1e-9):
            return best
        if (low.achieved > target) == (high.achieved > target):
            raise DataError(
                f"{measure} is {low.achieved:.3f} at {setting} = {low.value:g} and {high.achieved:.3f} at "
                f"{high.value:g}, so {target:g} is not between them. Give other ends."
            )
        if step == STEPS or (whole and abs(high.value - low.value) == 1):
            break
        total = low.value + high.value
        middle = tried(total // 2 if whole else total / 2)
        low, high = (middle, high) if (middle.achieved > target) == (low.achieved > target) else (low, middle)
    cause = "an interval is in whole years." if whole else f"{measure} jumps there. More futures may help."
    missed = f"It is not met to within {tolerance:g}, because {cause}"
    warn_each([words := f"{best._words} {missed}"])
    return Tuned(best.value, best.achieved, best.procedure, best.loop, words)
