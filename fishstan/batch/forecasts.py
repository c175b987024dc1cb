"""`forecast_check`: set each stock's last years aside, project through them, and see whether it came true."""

import dataclasses
import os
import secrets
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fishstan.batch.inputs import for_any_stock, named_stocks, own_priors
from fishstan.batch.jobs import Outcome, stock_seed
from fishstan.batch.scores import ForecastCheck, scored
from fishstan.biomass.process import FLOOR
from fishstan.biomass.reading.arguments import READ_ARGUMENTS
from fishstan.biomass.stock import Stock
from fishstan.core import pools
from fishstan.core.amounts import not_a_percentage
from fishstan.core.card import SAMPLING_KEYS, Card, find_card
from fishstan.core.fit import run
from fishstan.engine.progress import Progress
from fishstan.engine.settings import usable_cores, whole_number
from fishstan.errors import DataError, unknown

FEWEST_YEARS = 12


@dataclass(frozen=True, eq=False)
class _Trial:
    """`stock` has all its years, and is fitted to `last`. `outcome` is by year, and `series` names it if it is an
    index, which is then forecast with its errors."""

    name: str
    card: Card
    stock: Stock
    last: int
    outcome: pd.Series
    series: str | None
    horizons: list[int]
    priors: dict[str, Any]
    options: dict[str, Any]


def forecast_check(
    factory: str | os.PathLike[str] | Callable[..., Any],
    table: Any = None,
    *,
    biomass: str | None = None,
    noise: float = 0.2,
    horizons: Sequence[int] = (1, 3, 5),
    groups: Mapping[str, Any] | None = None,
    priors: Mapping[str, Any] | None = None,
    priors_by_stock: Mapping[str, Mapping[str, Any]] | str | os.PathLike[str] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
    **keywords: Any,
) -> ForecastCheck:
    """Do a model's projections come true? Each stock is fitted without its last years, and projected through them with
    the catches that were taken. The forecast is the change in the log, from the first year set aside to a later one.

    biomass: the series that holds the stock's biomass, as from a fuller assessment. It is what is forecast, and the
        fit sees it through lognormal errors of log-sd `noise`. Without it, what is forecast is the stock's first
        index that is long enough, errors included.
    horizons: the numbers of years ahead. One more than the longest is set aside.
    groups: {stock: group}, for stocks that resemble each other. Climatology draws on other groups only.

    The other arguments are those of `fit_many`.
    """
    card = for_any_stock(find_card(factory, keywords.pop("model", None)))
    if not isinstance(horizons, list | tuple | range) or not horizons:
        raise DataError(f"horizons must be a list of years ahead, such as [1, 3, 5], not {horizons!r:.40}.")
    if not isinstance(groups, Mapping | None) or not isinstance(priors, Mapping | None):
        raise DataError("groups and priors must each be a dict.")
    ahead, noise = sorted({whole_number("A horizon", x, 1, 50) for x in horizons}), _log_sd(noise)
    seed = secrets.randbelow(2**31) if seed is None else whole_number("seed", seed, 0)
    card.settings({key: keywords[key] for key in SAMPLING_KEYS if key in keywords})
    reading = {key: keywords.pop(key) for key in READ_ARGUMENTS if key in keywords}
    stocks, trials, reasons = named_stocks(table, reading, any_data=False), [], {}
    by_stock = own_priors(priors_by_stock, None if reading.get("stock") else list(stocks))
    for name, stock in stocks.items():
        try:
            own = keywords | {"seed": stock_seed(seed, name), "cores": 1, "progress": False}
            laid_out = _set_aside(stock, biomass, noise, ahead[-1] + 1, np.random.default_rng([own["seed"], 1]))
            trials.append(_Trial(name, card, *laid_out, ahead, {**(priors or {}), **by_stock.get(name, {})}, own))
        except DataError as error:
            reasons[name] = str(error)
    found: dict[str, Any] = {}
    with Progress(progress) as bar:
        bar.stage(f"Forecasting {len(trials)} stocks", len(trials))
        for done, (trial, result) in enumerate(_ending(trials, workers, scheduler), start=1):
            (reasons if isinstance(result, str) else found)[trial.name] = result
            bar.update(done)
    if not found:
        raise DataError(f"No stock could be forecast. {min(reasons)}: {reasons[min(reasons)]}")
    rows = pd.concat({name: found[name] for name in stocks if name in found}, names=["stock"])
    return ForecastCheck(rows, groups or {}, dict(sorted(reasons.items())), seed)


def _log_sd(noise: Any) -> float:
    return not_a_percentage("noise", noise, 2, "the log-sd of the errors")


def _set_aside(
    stock: Stock | DataError, biomass: str | None, noise: float, years: int, rng: np.random.Generator
) -> tuple[Stock, int, pd.Series, str | None]:
    if isinstance(stock, DataError):
        raise stock
    if biomass is not None and biomass not in stock.index:
        raise unknown("series for biomass=", biomass, stock.index.columns)
    for name in stock.index if biomass is None else [biomass]:
        seen = stock.index[name].loc[: stock.years[-1]].dropna()
        if len(seen) >= FEWEST_YEARS + years and seen.index[-1] - seen.index[-years] == years - 1:
            break
    else:
        raise DataError(f"It needs a series whose last {years} years have no gap, and follow {FEWEST_YEARS} others.")
    stock, last = stock.until(seen.index[-1]), int(seen.index[-years]) - 1
    if stock.catch.loc[last + 1 :].isna().any():
        raise DataError(f"A catch is missing from the years set aside, which begin in {last + 1}.")
    if biomass is None:
        return stock, last, seen, str(name)
    index = stock.index.copy()
    index[biomass] *= rng.lognormal(0, noise, len(index))
    return dataclasses.replace(stock, index=index), last, seen, None


def _ending(trials: Sequence[_Trial], workers: int | None, scheduler: Any) -> Iterator[tuple[_Trial, Any]]:
    workers = None if workers is None else whole_number("workers", workers, 1)
    if scheduler is None and min(usable_cores(workers), len(trials)) <= 1:
        yield from ((trial, _tried(trial)) for trial in trials)
    else:
        with pools.opened(_tried, workers, scheduler) as pool:
            yield from pools.outcomes(trials, pool, str)


def _tried(trial: _Trial) -> pd.DataFrame | str:
    """A row a horizon, or the reason that there is none."""
    with pools.ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"):
        try:
            fit = run(trial.card, trial.stock.until(trial.last), trial.priors, trial.options, warn=False)
            paths, true = _forecast(fit, trial), np.log(trial.outcome.loc[trial.last + 1 :].to_numpy())
        except Exception as error:  # one stock's fault, of whatever kind, must not stop the others
            return Outcome.failure(error).row["reason"]
    rows = [scored(paths[:, h] - paths[:, 0], true[h] - true[0]) for h in trial.horizons]
    return pd.DataFrame(rows, pd.Index(trial.horizons, name="years")).assign(converged=fit.convergence().ok)


def _forecast(fit: Any, trial: _Trial) -> np.ndarray:
    """Draws of the log of what is forecast, by year from the first set aside."""
    if not hasattr(type(fit), "project"):
        raise DataError("The model cannot be projected: that takes fishstan.biomass_path and fishstan.observe.")
    later, each = slice(trial.last + 1, None), fit._assessment
    known = type(each.process.calendar).of(trial.stock).covariates.loc[later]
    covariates = {name: known[name].dropna() for name in each.process.covariates}
    projection = fit.project(catch_by_year=trial.stock.catch.loc[later], covariates=covariates)
    (paths,), (past,) = projection._paths, projection._futures.parts
    if trial.series is None:
        return np.log(np.where(paths.P > 0, paths.P, FLOOR))
    rows, whole = fit._advice_draws.rows(len(past)), trial.card.assess(trial.stock, (trial.priors, fit.options))
    p, rng = {name: x[rows] for name, x in fit._p.items()} | past.p, fit._rng(50)
    P, C = np.hstack([past.P[:, :-1], paths.P]), np.hstack([past.C, paths.taken])
    laws = [each.ahead(whole, year).get(trial.series) for year in known.index]
    try:
        drawn = np.hstack([law.draw(law.inputs(p, P, C, int(past.years[0])), rng) for law in laws])
    except (AttributeError, IndexError):
        raise DataError(f"The law of {trial.series} cannot be carried past its data, as with a drift.") from None
    return np.log(np.maximum(drawn, FLOOR * trial.outcome.min()))
