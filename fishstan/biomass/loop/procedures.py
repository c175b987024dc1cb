"""Management procedures: a rule, its settings, and how often it is applied."""

import inspect
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fishstan.biomass.loop import rules, starting
from fishstan.biomass.loop.schedule import Schedule, continuing
from fishstan.biomass.loop.seen import Data, Seen
from fishstan.biomass.stock import Stock
from fishstan.core.amounts import amount, not_a_percentage
from fishstan.core.noted import warn_each
from fishstan.engine.settings import is_number, whole_number
from fishstan.errors import DataError, unknown

ASSESS = "assess"
_INTERVALS = {"two_over_three": 2, "rb": 2, "rfb": 2, ASSESS: 3}
_SHARES = {"cap": (1, "a share of the last advice")} | dict.fromkeys(
    ("multiplier", "start", "target", "floor", "f"), (10, "a multiple")
)


@dataclass(frozen=True, eq=False)
class Procedure:
    """The result of `fishstan.procedure`."""

    rule: str | Callable[..., Any]
    settings: Mapping[str, Any]
    interval: int | None = None

    def __repr__(self) -> str:
        given = {**self.settings, **({"interval": self.interval} if self.interval else {})}
        shown = {key: getattr(x, "__name__", None) or getattr(x, "statement", repr(x)) for key, x in given.items()}
        name = self.rule if isinstance(self.rule, str) else getattr(self.rule, "__name__", "function")
        return f"{name}({', '.join(f'{key}={value:.200}' for key, value in shown.items())})"

    def every(self, interval: int | None) -> int:
        """The years between its decisions, in a loop that asks for this `interval`."""
        return self.interval or interval or (_INTERVALS.get(self.rule, 1) if isinstance(self.rule, str) else 1)

    def decide(self, seen: Seen, memory: dict[Any, Any], where: Callable[[int], str]) -> np.ndarray:
        """The advice in each future. `where` names the procedure, the year and a row's future, for an error."""
        if isinstance(self.rule, str):
            try:
                return rules.RULES[self.rule](seen, memory, **self.settings)
            except DataError as error:
                raise DataError(f"{where(0)} failed: {str(error).removesuffix('.')}.") from None
        advice = np.empty(len(seen))
        for row in range(len(seen)):
            try:
                catch = self.rule(Data(seen, row, memory.setdefault(row, {})), **self.settings)
            except Exception as error:
                raise DataError(f"{where(row)} raised {type(error).__name__}: {error}") from error
            advice[row] = checked_catch(catch, where, row)
        return advice

    def cautions(self, name: str, stock: Stock, first: Seen) -> list[str]:
        """Doubts about a named rule, whose `first` decision sees some or all of `stock`. One that cannot start is
        an error."""
        if not isinstance(self.rule, str) or self.rule == ASSESS:
            return []
        try:
            return [f"{name} {doubt}" for doubt in starting.cautions(self.rule, self.settings, stock, first)]
        except DataError as error:
            raise DataError(f"{name} cannot start: {error}") from None

    def advice(self, stock: Stock, last_advice: float | None = None) -> float:
        """The catch that it sets from these data, all of which it sees. `last_advice` is by default the last catch.

        A bare number holds no notes, so each caution is a DataWarning.
        """
        if self.rule == ASSESS or not isinstance(stock, Stock):
            raise DataError("This takes a Stock, and a rule that needs no model. For a model's advice, fit the model.")
        stock.require_complete(repr(self))
        name = f"The procedure {self!r}"
        seen = _all_seen(stock, last_advice)
        doubts = self.cautions(name, stock, seen)
        schedules = [Schedule.of(stock, series) for series in seen.series]
        if callable(self.rule) and all(each.stale_in(seen.year - 1) for each in schedules):
            ended = max(each.last for each in schedules)
            doubts.append(f"{name} sees no index after {ended}, though the catches go on to {seen.year - 1}.")
        years_of_catch = {"index_ratio": 1, "index_target": rules.WINDOW}
        if seen.advice_stated and self.rule in tuple(years_of_catch) and seen.recent_catch(years_of_catch[self.rule]):
            doubts.append(f"{name} starts from the catches, so last_advice is not used.")
        catch = float(self.decide(seen, {}, lambda row: name)[0])
        warn_each(doubts)
        return catch


def _all_seen(stock: Stock, last_advice: float | None) -> Seen:
    """A stock's data as one future, in the year after its last catch. An index of that year is seen too."""
    year = int(stock.years[-1]) + 1
    series = continuing(stock)
    advice = stock.catch.iloc[-1] if last_advice is None else amount("last_advice", last_advice)
    return Seen(
        year=year,
        past=stock.until(year - 1),
        series=series,
        se=stock.se[series].iloc[-1].to_numpy(),
        catch=np.empty((1, 0)),
        index=stock.index.loc[year:, series].to_numpy()[None],
        advice=np.array([[advice]]),
        covariates=stock.covariates,
        advice_stated=last_advice is not None,
    )


def checked_catch(catch: Any, where: Callable[[int], str], row: int) -> float:
    number = catch.item() if isinstance(catch, np.ndarray) and catch.size == 1 else catch
    if isinstance(number, bool) or not isinstance(number, numbers.Real) or not 0 <= float(number) < math.inf:
        shown = f"{float(number):g}" if isinstance(number, float) else f"{catch!r:.60}"
        raise DataError(f"{where(row)} returned {shown}. It must return one catch, of zero or more.")
    return float(number)


def procedure(rule: str | Callable[..., Any], *, interval: int | None = None, **settings: Any) -> Procedure:
    """A rule with settings of its own, for `fit.closed_loop`: `fishstan.procedure("rb", multiplier=0.6)`.

    rule: "constant", "two_over_three", "rb", "rfb", "chr", "index_ratio", "index_slope", "index_target", "assess", or
        a function of the data that returns a catch. A function is given the settings as keywords.
    interval: the years between its decisions, whatever the loop's.
    """
    interval = None if interval is None else whole_number("interval", interval, 1, 200)
    if not callable(rule) and not (isinstance(rule, str) and rule in (*rules.RULES, ASSESS)):
        raise unknown("procedure", rule, [*rules.RULES, ASSESS])
    if isinstance(rule, str) and rule != ASSESS:
        offered = dict(list(inspect.signature(rules.RULES[rule]).parameters.items())[2:])
        for name in settings.keys() - offered.keys():
            raise unknown(f"setting of {rule}", name, [*offered, "interval"])
        for name in (name for name, each in offered.items() if each.default is each.empty and name not in settings):
            raise DataError(f"{rule} needs {name}, {rules.NEEDED[name]}: fishstan.procedure({rule!r}, {name}=...).")
        settings = {name: _setting(name, value, offered[name].default) for name, value in settings.items()}
    return Procedure(rule, settings, interval)


def _setting(name: str, value: Any, usual: Any) -> Any:
    if isinstance(usual, bool) and not isinstance(value, bool):
        raise DataError(f"{name} must be True or False, not {value!r:.60}.")
    if isinstance(usual, bool) or name == "index" or value is usual:
        return value
    return not_a_percentage(name, value, *_SHARES[name]) if name in _SHARES else amount(name, value)


def as_procedure(given: Any) -> Procedure:
    if isinstance(given, Procedure):
        return given
    return procedure("constant", catch=given) if is_number(given) else procedure(given)


def named(given: Any) -> dict[str, Procedure]:
    """From one procedure, a list of them, or a dict by name."""
    if isinstance(given, Mapping):
        pairs = [(str(name), as_procedure(each)) for name, each in given.items()]
    else:
        listed = map(as_procedure, given if isinstance(given, list | tuple) else [given])
        pairs = [(repr(each).removesuffix("()"), each) for each in listed]
    if not pairs or len(dict(pairs)) < len(pairs):
        raise DataError('Give the procedures, each under a name of its own, as in {"flat": 15, "model": "assess"}.')
    return dict(pairs)
