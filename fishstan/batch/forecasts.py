"""`forecast_check`: set each stock's last years aside, project through them, and see whether it came true."""

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fishstan.batch import scores
from fishstan.batch.trials import Case, biomass_series, checked_groups, checked_noise, try_on_stocks, with_noise
from fishstan.biomass.calendar import Calendar
from fishstan.biomass.process import FLOOR
from fishstan.biomass.stock import Stock
from fishstan.core.noted import Noted, warn_each
from fishstan.engine.settings import whole_number
from fishstan.engine.summary import Table
from fishstan.errors import DataError

FEWEST_YEARS = 12
_INDEX_STREAM = 50
_NOT_YEARLY = (
    "The forecast check needs a yearly model, such as production, or one that calls fishstan.biomass_path and "
    "fishstan.observe."
)


class Forecasts:
    """`table` has a row for each number of years ahead:

    inside_50, inside_90    the share of outcomes within those central intervals
    below_5, above_95       the share beyond those points: how often a "5% risk" came true
    crps, climatology       the mean score of the model, and of a forecast made of the other stocks' changes
    ratio, ratio_se         the first over the second. Below 1, the model knows something of the stock

    `by_stock` has every forecast, with the `percentile` at which the `change` fell.
    """

    def __init__(self, rows: pd.DataFrame, groups: Mapping[str, Any], notes: Sequence[str]) -> None:
        baseline = [scores.of_other_groups(own["change"], groups) for _, own in rows.groupby(level="years")]
        self.by_stock = Table(rows.assign(climatology=pd.concat(baseline)))
        summary = {ahead: scores.summarized(own, "climatology") for ahead, own in self.by_stock.groupby(level="years")}
        if self.by_stock["climatology"].isna().any():
            notes = [*notes, f"Climatology needs {scores.FEWEST_OTHERS} stocks of other groups."]
        self.table = Noted(pd.DataFrame.from_dict(summary, orient="index").rename_axis("years")).noting(notes)

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table._repr_html_()


class ForecastCheck(Forecasts):
    """The `Forecasts` under the catches that were really taken. Judge coverage by these.

    `at_last_rate` has those at the last harvest rate, which use nothing from the future. Judge skill by them.
    `left_out` gives each other stock's reason.
    """

    def __init__(self, rows: pd.DataFrame, groups: Mapping[str, Any], left_out: dict[str, str], seed: int) -> None:
        real, steady = (rows.xs(fishing, level="fishing") for fishing in ("catches", "last_rate"))
        converged = real["converged"].groupby(level="stock").all()
        doubts = scores.doubts(converged, left_out)
        reading = "Catches follow the stock, and so tell of its future. Judge skill at the last harvest rate."
        super().__init__(real, groups, [*doubts, scores.precision(len(converged)), reading])
        self.at_last_rate = Forecasts(steady, groups, [])
        self.left_out = left_out
        self.seed = seed
        warn_each(doubts)

    def __repr__(self) -> str:
        return f"Under the real catches\n{self.table!r}\n\nAt the last harvest rate\n{self.at_last_rate!r}"

    def _repr_html_(self) -> str:
        real, steady = self.table._repr_html_(), self.at_last_rate._repr_html_()
        return f"<p>Under the real catches</p>{real}<p>At the last harvest rate</p>{steady}"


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
    """Do a model's projections come true? Each stock is fitted without its last years, and projected through them
    twice: with the catches that were taken, and at the last harvest rate. The forecast is the change in the log, from
    the first year set aside to a later one.

    biomass: the series that holds the stock's biomass, as from a fuller assessment. It is what is forecast, and the
        fit sees it through lognormal errors of log-sd `noise`. Without it, what is forecast is the stock's first
        index that is long enough, errors included.
    horizons: the numbers of years ahead. One more than the longest is set aside.
    groups: {stock: group}, for stocks that resemble each other. Climatology draws on other groups only.

    The other arguments are those of `fit_many`.
    """
    if not isinstance(horizons, list | tuple | range) or not horizons:
        raise DataError(f"horizons must be a list of years ahead, such as [1, 3, 5], not {horizons!r:.40}.")
    if isinstance(factory, str) and factory in ("continuous", "continuous_spict", "albacore_continuous"):
        raise DataError(_NOT_YEARLY)  # any other such model is found out only once it is fitted
    ahead = sorted({whole_number("A horizon", each, 1, 50) for each in horizons})
    groups = checked_groups(groups)
    case_of = functools.partial(_set_aside, biomass=biomass, noise=checked_noise(noise), horizons=ahead)
    running = {"seed": seed, "workers": workers, "scheduler": scheduler, "progress": progress}
    tried = try_on_stocks(
        factory, table, case_of, priors=priors, priors_by_stock=priors_by_stock, **running, **keywords
    )
    if not tried.found:
        first = min(tried.left_out)
        raise DataError(f"No stock could be forecast. {first}: {tried.left_out[first]}")
    return ForecastCheck(pd.concat(tried.found, names=["stock"]), groups, tried.left_out, tried.seed)


def _set_aside(stock: Stock, rng: np.random.Generator, biomass: str | None, noise: float, horizons: list[int]) -> Case:
    years = horizons[-1] + 1
    for name in stock.index if biomass is None else [biomass]:
        known = biomass_series(stock, name)
        if len(known) >= FEWEST_YEARS + years and known.index[-1] - known.index[-years] == years - 1:
            break
    else:
        raise DataError(f"It needs a series whose last {years} years have no gap, and follow {FEWEST_YEARS} others.")
    stock = stock.until(known.index[-1])
    first = int(known.index[-years])
    if stock.catch.loc[first:].isna().any():
        raise DataError(f"A catch is missing from the years set aside, which begin in {first}.")
    if biomass is not None:
        stock = with_noise(stock, biomass, noise, rng)
    future = _Future(stock, first, known, name if biomass is None else None, horizons)
    return Case(stock.until(first - 1), future.scored)


@dataclass(frozen=True, eq=False)
class _Future:
    """`stock` has all its years, and those from `first` on are set aside. `outcome` is by year, and `series` names it
    if it is an index, which is then forecast with its errors."""

    stock: Stock
    first: int
    outcome: pd.Series
    series: str | None
    horizons: list[int]

    def scored(self, fit: Any) -> pd.DataFrame:
        """A row for each way of fishing and each horizon."""
        if fit._assessment.kind not in ("biomass", "catch_only"):
            raise DataError(_NOT_YEARLY)
        catches = self.stock.catch.loc[self.first :]
        ways = {"catches": {"catch_by_year": catches}, "last_rate": {"F": "status_quo", "years": len(catches)}}
        true = np.log(self.outcome.loc[self.first :].to_numpy())
        rows = {}
        for way, option in ways.items():
            paths = self._forecast(fit, option)
            for ahead in self.horizons:
                change = true[ahead] - true[0]
                rows[way, ahead] = {"change": change} | scores.scored(paths[:, ahead] - paths[:, 0], change)
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["fishing", "years"])
        return table.assign(converged=fit.convergence().ok)

    def _forecast(self, fit: Any, option: Mapping[str, Any]) -> np.ndarray:
        """Draws of the log of what is forecast, by year from the first set aside."""
        assessment = fit._assessment
        known = Calendar.of(self.stock).covariates.loc[self.first :]
        covariates = {name: known[name].dropna() for name in assessment.process.covariates}
        projection = fit.project(**option, covariates=covariates)
        (paths,) = projection._paths
        if self.series is None:
            return np.log(np.where(paths.P > 0, paths.P, FLOOR))
        (past,) = projection._futures.parts
        rows = fit._advice_draws.rows(len(past))
        p = {name: draws[rows] for name, draws in fit._p.items()} | past.p
        P, C = np.hstack([past.P[:, :-1], paths.P]), np.hstack([past.C, paths.taken])
        whole = fit._card.assess(self.stock)
        laws = [assessment.ahead(whole, year).get(self.series) for year in known.index]
        rng = fit._rng(_INDEX_STREAM)
        try:
            drawn = np.hstack([law.draw(law.inputs(p, P, C, int(past.years[0])), rng) for law in laws])
        except (AttributeError, IndexError):
            raise DataError(f"The law of {self.series} cannot be carried past its data, as with a drift.") from None
        return np.log(np.maximum(drawn, FLOOR * self.outcome.min()))
