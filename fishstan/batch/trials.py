"""Try one model on many stocks whose outcome is known. The forecast check and the status check both do so."""

import dataclasses
import secrets
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fishstan.batch.inputs import for_any_stock, named_stocks, own_priors
from fishstan.batch.jobs import Outcome, stock_seed
from fishstan.biomass.reading.arguments import READ_ARGUMENTS
from fishstan.biomass.stock import Stock
from fishstan.core import pools
from fishstan.core.amounts import not_a_percentage
from fishstan.core.card import SAMPLING_KEYS, Card, find_card
from fishstan.core.fit import Fit, run
from fishstan.engine.progress import Progress
from fishstan.engine.settings import usable_cores, whole_number
from fishstan.errors import DataError, unknown


@dataclass(frozen=True, eq=False)
class Case:
    """The data that the model is to see, and a function that sets its fit beside what is known."""

    seen: Stock
    judge: Callable[[Any], Any]


@dataclass(frozen=True, eq=False)
class Findings:
    """By stock: what its judge `found`, or the reason why it was `left_out`."""

    found: dict[str, Any]
    left_out: dict[str, str]
    seed: int


@dataclass(frozen=True, eq=False)
class _Trial:
    name: str
    card: Card
    case: Case
    priors: dict[str, Any]
    options: dict[str, Any]


def try_on_stocks(
    factory: Any,
    table: Any,
    case_of: Callable[[Stock, np.random.Generator], Case],
    *,
    priors: Mapping[str, Any] | None = None,
    priors_by_stock: Any = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
    **keywords: Any,
) -> Findings:
    """Fit each stock's case, and judge it. One stock's fault does not stop the others.

    The arguments after `case_of` are those of `fit_many`.
    """
    card = for_any_stock(find_card(factory, keywords.pop("model", None)))
    if not isinstance(priors, Mapping | None):
        raise DataError(f"priors must be a dict, not {priors!r:.40}.")
    seed = secrets.randbelow(2**31) if seed is None else whole_number("seed", seed, 0)
    card.settings({key: keywords[key] for key in SAMPLING_KEYS if key in keywords})
    reading = {key: keywords.pop(key) for key in READ_ARGUMENTS if key in keywords}
    stocks = named_stocks(table, reading, any_data=False)
    by_stock = own_priors(priors_by_stock, None if reading.get("stock") else list(stocks))

    trials, left_out = [], {}
    for name, stock in stocks.items():
        own_seed = stock_seed(seed, name)
        try:
            if isinstance(stock, DataError):
                raise stock
            case = case_of(stock, np.random.default_rng([own_seed, 1]))
        except DataError as error:
            left_out[name] = str(error)
            continue
        options = keywords | {"seed": own_seed, "cores": 1, "progress": False}
        trials.append(_Trial(name, card, case, {**(priors or {}), **by_stock.get(name, {})}, options))

    found = {}
    with Progress(progress) as bar:
        bar.stage(f"Trying {len(trials)} stocks", len(trials))
        for done, (trial, result) in enumerate(_as_they_end(trials, workers, scheduler), start=1):
            if isinstance(result, str):
                left_out[trial.name] = result
            else:
                found[trial.name] = result
            bar.update(done)
    return Findings({name: found[name] for name in stocks if name in found}, dict(sorted(left_out.items())), seed)


def _as_they_end(trials: Sequence[_Trial], workers: int | None, scheduler: Any) -> Iterator[tuple[_Trial, Any]]:
    workers = None if workers is None else whole_number("workers", workers, 1)
    if scheduler is None and min(usable_cores(workers), len(trials)) <= 1:
        yield from ((trial, _tried(trial)) for trial in trials)
    else:
        with pools.opened(_tried, workers, scheduler) as pool:
            yield from pools.outcomes(trials, pool, str)


def _tried(trial: _Trial) -> Any:
    """What the judge finds, or as text the reason why there is nothing to judge."""
    with pools.ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"):
        try:
            fit: Fit = run(trial.card, trial.case.seen, trial.priors, trial.options, warn=False)
            return trial.case.judge(fit)
        except Exception as error:  # of whatever kind
            return Outcome.failure(error).row["reason"]


def checked_noise(noise: Any) -> float:
    return not_a_percentage("noise", noise, 2, "the log-sd of the errors")


def checked_groups(groups: Any) -> Mapping[str, Any]:
    if not isinstance(groups, Mapping | None):
        raise DataError(f'groups must be a dict, such as {{"North Sea cod": "cod"}}, not {groups!r:.40}.')
    return groups or {}


def biomass_series(stock: Stock, name: str) -> Any:
    if name not in stock.index:
        raise unknown("series for biomass=", name, stock.index.columns)
    return stock.index[name].loc[: stock.years[-1]].dropna()


def with_noise(stock: Stock, series: str, noise: float, rng: np.random.Generator) -> Stock:
    """The stock, with that series seen through lognormal errors."""
    index = stock.index.copy()
    index[series] *= rng.lognormal(0, noise, len(index))
    return dataclasses.replace(stock, index=index)
