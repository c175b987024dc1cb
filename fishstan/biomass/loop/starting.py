"""Whether a rule can start from a stock's real data. What it cannot do is an error, and a doubt is a caution."""

from collections.abc import Mapping
from typing import Any

from fishstan.biomass.loop import rules
from fishstan.biomass.loop.schedule import Schedule
from fishstan.biomass.loop.seen import Seen
from fishstan.biomass.stock import Stock
from fishstan.errors import DataError

_NEARLY_CLOSED = 0.1
"""A last catch below this share of the five before it is more likely a closure's bycatch than the advice."""


def cautions(rule: str, settings: Mapping[str, Any], stock: Stock, first: Seen) -> list[str]:
    """For one of `rules.RULES`, whose `first` decision sees some or all of `stock`. Each goes on from its name."""
    if rule == "constant":
        return []
    found = _of_the_index(stock, rules.followed(first, settings.get("index")))
    if rule in rules.FROM_PAST_CATCH:
        found += _of_the_starting_catch(rule, stock, first)
    if first.advice_stated and "start" in settings:
        found.append("starts from last_advice, so its setting start is not used.")
    return found


def _of_the_index(stock: Stock, name: str) -> list[str]:
    schedule = Schedule.of(stock, name)
    now = int(stock.years[-1])
    if not schedule.stale_in(now):
        return []
    ended = f"{name}, which ended in {schedule.last}, {now - schedule.last} years before the last catch"
    if now - schedule.last >= rules.WINDOW:
        raise DataError(f"it follows {ended}. A rule needs an index with a value in the last {rules.WINDOW} years.")
    return [f"follows {ended}. Its advice takes no account of the stock since then."]


def _of_the_starting_catch(rule: str, stock: Stock, first: Seen) -> list[str]:
    last_advice = first.advice[0, -1]
    of_five_catches = rule == "index_target" or (rule == "index_slope" and not first.advice_stated)
    if of_five_catches and first.recent_catch(rules.WINDOW)[0] > 0:
        return []
    if rule == "index_ratio" and stock.catch.dropna().iloc[-1] > 0:
        return [f"starts from the last catch. {doubt}" for doubt in nearly_closed(stock)]
    if first.advice_stated:
        return [] if last_advice > 0 else ["multiplies the last advice, which is 0. It cannot reopen the fishery."]
    if last_advice == 0:
        raise DataError(
            f"it multiplies a past catch, and nothing was caught in {stock.catch.last_valid_index()}, so it could "
            "never reopen the fishery. Give last_advice, the catch that it should start from."
        )
    return [f"takes the last catch for the last advice. {doubt} Give last_advice." for doubt in nearly_closed(stock)]


def nearly_closed(stock: Stock) -> list[str]:
    """A sentence, if the last catch is above zero and far below those before it."""
    catches = stock.catch.dropna()
    last = catches.iloc[-1]
    usual = catches.iloc[-rules.WINDOW - 1 : -1].mean()
    if not 0 < last < _NEARLY_CLOSED * usual:
        return []
    return [f"That catch, {last:g}, is only {last / usual:.1%} of those before it, as if the fishery were closed."]
