"""What a loop had to assume, as notes; and as cautions, what may make its results mislead."""

from collections.abc import Mapping

import xarray as xr

from fishstan.biomass.loop import rules, starting
from fishstan.biomass.loop.conditions import Conditions
from fishstan.biomass.loop.procedures import Procedure
from fishstan.biomass.loop.schedule import Schedule
from fishstan.biomass.loop.seen import Seen
from fishstan.biomass.loop.world import World


def notes(world: World, procedures: Mapping[str, Procedure], first: Seen) -> list[str]:
    """How the indices go on. `first` is what a procedure sees at its first decision."""
    stock = world.records.stock
    now = int(stock.years[-1])
    found = []
    yearly = [name for name, schedule in world.schedules.items() if schedule.spacing == 1]
    had_gaps = any(stock.index[name].loc[stock.index[name].first_valid_index() : now].hasnans for name in yearly)
    if yearly and (had_gaps or len(stock.index.columns) > 1):
        found.append(f"These indices go on, each year: {', '.join(yearly)}.")
    for name, schedule in world.schedules.items():
        if schedule.spacing > 1:
            found.append(f"{name} goes on every {schedule.spacing} years, from {schedule.next_after(now)}.")
        if Schedule.of(stock, name).stale_in(now):
            found.append(f"{name} ended in {schedule.last}, and is taken to start again in {schedule.next_after(now)}.")
    for name, each in procedures.items():
        if each.rule in (*rules.FROM_LAST_ADVICE, "index_ratio"):
            series = rules.followed(first, each.settings.get("index"))
            spacing = world.schedules[series].spacing
            if each.every(world.conditions.interval) < spacing:
                found.append(
                    f"The procedure {name!r} decides more often than {series} is observed, so one trend can move the "
                    f"catch more than once. To prevent that, give interval={spacing}."
                )
    return found


def cautions(world: World, procedures: Mapping[str, Procedure], first: Seen) -> list[str]:
    """Those that the real data give. A rule that cannot start from them raises an error."""
    stock = world.records.stock
    now = int(stock.years[-1])
    found = []
    for name, each in procedures.items():
        found += each.cautions(f"The procedure {name!r}", stock, first)
    schedules = [Schedule.of(stock, name) for name in world.records.series]
    if all(each.stale_in(now) for each in schedules):
        found.append(
            f"The loop restarts {', '.join(world.records.series)}, last observed in "
            f"{max(each.last for each in schedules)}. Its results hold only if observing does start again."
        )
    if world.conditions.max_change and not first.advice_stated:
        for doubt in starting.nearly_closed(stock):
            found.append(f"max_change holds the first advice near the last catch. {doubt} Give last_advice.")
    return found


def lasting_closures(data: xr.Dataset, procedures: Mapping[str, Procedure], how: Conditions) -> list[str]:
    """A caution for each rule that closed an open fishery in some future, and has no way to reopen it."""
    found = []
    for (name, each), advice in zip(procedures.items(), data["advice"].to_numpy(), strict=True):
        closed = int((advice[:, -1] == 0).sum())
        if closed and each.rule in rules.FROM_LAST_ADVICE and how.last_advice != 0:
            found.append(
                f"The procedure {name!r} closed the fishery for good in {closed:,} of {how.futures:,} futures. It "
                "multiplies the last advice, so it cannot reopen one."
            )
    return found
