"""Refusing a loop that is too large, before any of it is run."""

import math
from collections.abc import Mapping, Sequence

from fishstan.biomass.loop.assessor import ESTIMATES
from fishstan.biomass.loop.conditions import Conditions
from fishstan.biomass.loop.procedures import ASSESS, Procedure
from fishstan.biomass.stock import Stock
from fishstan.engine.settings import usable_cores
from fishstan.errors import DataError

_MOST_PROCEDURES = 10_000
_MOST_RUNS = 10_000_000
"""A run is one procedure in one future."""
_MOST_GIGABYTES = 4
_MOST_REFITS = 1_000_000
"""About a day's work for one core."""
_MOST_SPARE_WORKERS = 32
"""Beyond the cores. Each is a process, with some hundreds of MB of its own."""
_SHARED = "Procedures that are run in separate loops share their random numbers all the same."


def refuse_oversize(
    how: Conditions, procedures: Mapping[str, Procedure], stocks: Sequence[Stock], loops: int, on_a_cluster: bool
) -> None:
    """`loops` is how many results of this size are held at once."""
    count = len(procedures)
    if count > _MOST_PROCEDURES:
        raise DataError(f"{count:,} procedures are too many: a loop may have {_MOST_PROCEDURES:,}. {_SHARED}")
    if count * how.futures > _MOST_RUNS:
        raise DataError(
            f"{count:,} procedures of {how.futures:,} futures are too many to hold at once: procedures x futures may "
            f"be {_MOST_RUNS:,}. {_SHARED}"
        )
    assessed = [each for each in procedures.values() if each.rule == ASSESS]
    gigabytes = _gigabytes(how, count * loops, bool(assessed), stocks)
    if gigabytes > _MOST_GIGABYTES:
        raise DataError(
            f"This is too large to hold at once: it would take {gigabytes:,.1f} GB of memory, and the limit is "
            f"{_MOST_GIGABYTES}. Ask for fewer procedures, futures or years. {_SHARED}"
        )
    refits = how.futures * sum(math.ceil(how.years / each.every(how.interval)) for each in assessed)
    if refits > _MOST_REFITS and not on_a_cluster:
        raise DataError(
            f'"assess" would make {refits:,} refits, which is too many for one machine: the limit is {_MOST_REFITS:,}. '
            "Ask for fewer futures or years, a longer interval, or give a scheduler."
        )


def refuse_too_many_workers(workers: int) -> None:
    cores = usable_cores(None)
    if workers > cores + _MOST_SPARE_WORKERS:
        raise DataError(f"{workers:,} workers are too many for this machine, which has {cores} cores.")


def _gigabytes(how: Conditions, results: int, assessed: bool, stocks: Sequence[Stock]) -> float:
    """Roughly, from the numbers that each future holds."""
    series = len({name for stock in stocks for name in stock.index.columns})
    yearly = 4 + series  # biomass, catch, advice, reported catch, and each index
    if assessed:
        yearly += len(ESTIMATES)
    errors = 2 * (3 + series) * how.years  # as drawn, and as shared out among the fits
    past = 6 * max(len(stock.years) for stock in stocks)  # the draw's paths, and their copies
    return 8 * how.futures * (results * yearly * (how.years + 1) + errors + past) / 1e9
