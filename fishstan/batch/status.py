"""`status_check`: set a model's status beside that of a full assessment, for many stocks."""

import dataclasses
import functools
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fishstan.batch import scores
from fishstan.batch.trials import (
    Case,
    Findings,
    biomass_series,
    checked_groups,
    checked_noise,
    try_on_stocks,
    with_noise,
)
from fishstan.biomass.stock import Stock
from fishstan.core.noted import Noted, warn_each
from fishstan.engine.summary import Table
from fishstan.errors import DataError


@dataclass(frozen=True, eq=False)
class Compared:
    """One stock's last year. By quantity: the log of the full assessment's value, the logs of the model's `draws`, and
    those draws `widened` by model error."""

    assessed: dict[str, float]
    draws: dict[str, np.ndarray]
    widened: dict[str, np.ndarray]
    converged: bool


class StatusCheck:
    """`table` has a row for F/Fmsy and B/Bmsy in the last year, and for biomass if that is known:

    median_ratio            the model's median over the full assessment's value, for the middle stock
    inside_50, inside_90    the share of those values within the model's central intervals
    below_5, above_95       the share beyond those points
    crps, ignoring          the mean score of the log, and that of a guess made of the other stocks' values
    ratio, ratio_se         the first over the second. Below 1, the model knows something of the stock
    inside_90_widened       the share within the 90% interval once model error is added

    `by_stock` has each stock's figures, all as logs. `left_out` gives each other stock's reason.
    """

    def __init__(self, tried: Findings, groups: Mapping[str, Any]) -> None:
        rows = {}
        for stock, each in tried.found.items():
            for quantity, value in each.assessed.items():
                row = {"assessed": value} | scores.scored(each.draws[quantity], value)
                if quantity in each.widened:
                    row["percentile_widened"] = scores.scored(each.widened[quantity], value)["percentile"]
                rows[stock, quantity] = row | {"converged": each.converged}
        found = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["stock", "quantity"])
        baseline = [scores.of_other_groups(own["assessed"], groups) for _, own in found.groupby(level="quantity")]
        self.by_stock = Table(found.assign(ignoring=pd.concat(baseline)))
        self.left_out = tried.left_out
        self.seed = tried.seed

        converged = found["converged"].groupby(level="stock").all()
        doubts = scores.doubts(converged, tried.left_out)
        notes = [*doubts, self._overfishing_found(), scores.precision(len(converged))]
        if self.by_stock["ignoring"].isna().any():
            notes.append(f"The score of ignoring the stock needs {scores.FEWEST_OTHERS} stocks of other groups.")
        summary = {name: _summarized(own) for name, own in self.by_stock.groupby(level="quantity", sort=False)}
        self.table = Noted(pd.DataFrame.from_dict(summary, orient="index").rename_axis("quantity")).noting(notes)
        warn_each(doubts)

    def _overfishing_found(self) -> str:
        F = self.by_stock.xs("F_Fmsy", level="quantity")
        theirs, ours = F["assessed"] > 0, F["median"] > 0
        return (
            f"Of {theirs.sum()} cases of overfishing, the model's median finds {(theirs & ours).sum()}. It also finds "
            f"overfishing in {(ours & ~theirs).sum()} of the other {(~theirs).sum()} stocks."
        )

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table._repr_html_()


def _summarized(rows: pd.DataFrame) -> dict[str, Any]:
    widened = rows["percentile_widened"].dropna()
    found = {"stocks": len(rows), "median_ratio": np.exp((rows["median"] - rows["assessed"]).median())}
    return found | scores.summarized(rows, "ignoring") | {"inside_90_widened": widened.between(5, 95).mean()}


def status_check(
    factory: str | os.PathLike[str] | Callable[..., Any],
    table: Any = None,
    *,
    biomass: str | None = None,
    B_Bmsy: str = "B_Bmsy",
    F_Fmsy: str = "F_Fmsy",
    noise: float = 0.2,
    groups: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> StatusCheck:
    """Does a model find the status that full assessments found? Each stock is fitted to the last year in which its
    status is known, and that status is placed within the posterior.

    B_Bmsy, F_Fmsy: the columns that hold the full assessment's status. A Stock holds them as covariates.
    biomass: the column of its biomass. The fit sees that as an index, through lognormal errors of log-sd `noise`.
        Without it, the fit sees the stock's own indices.
    groups: {stock: group}, for stocks that resemble each other. The guess that ignores a stock draws on other groups.

    The other arguments are those of `fit_many`.
    """
    groups = checked_groups(groups)
    columns = {"F_Fmsy": F_Fmsy, "B_Bmsy": B_Bmsy}
    if isinstance(table, str | os.PathLike | pd.DataFrame):
        others = keywords.get("covariate_columns") or []
        others = [others] if isinstance(others, str) else others
        keywords["covariate_columns"] = list(dict.fromkeys([*others, *columns.values()]))
        if biomass is not None:
            keywords.setdefault("index_columns", [biomass])
    case_of = functools.partial(assessed_case, biomass=biomass, columns=columns, noise=checked_noise(noise))
    tried = try_on_stocks(factory, table, case_of, **keywords)
    if not tried.found:
        first = min(tried.left_out)
        raise DataError(f"No stock's status could be checked. {first}: {tried.left_out[first]}")
    return StatusCheck(tried, groups)


def assessed_case(
    stock: Stock, rng: np.random.Generator, biomass: str | None, columns: Mapping[str, str], noise: float
) -> Case:
    """The stock to the last year in which its status is known, and without that status."""
    if missing := [name for name in columns.values() if name not in stock.covariates]:
        raise DataError(f"It has no column {missing[0]!r}, which must hold the status that a full assessment found.")
    known = pd.DataFrame({quantity: stock.covariates[name] for quantity, name in columns.items()})
    if biomass is not None:
        known["biomass"] = biomass_series(stock, biomass)
    known = known.reindex(stock.years[stock.catch > 0])
    known = known[(known > 0).all(axis="columns")]
    if known.empty:
        raise DataError(f"It has no year with a catch in which {', '.join(known.columns)} are all above zero.")
    stock = stock.until(int(known.index[-1]))
    stock = dataclasses.replace(stock, covariates=stock.covariates.drop(columns=list(columns.values())))
    if biomass is not None:
        stock = with_noise(stock, biomass, noise, rng)
    return Case(stock, functools.partial(_compared, assessed=np.log(known.iloc[-1]).to_dict()))


def _compared(fit: Any, assessed: dict[str, float]) -> Compared:
    if not hasattr(type(fit), "_last_year"):
        raise DataError("The model has no status: that takes fishstan.biomass_path or fishstan.continuous_path.")
    draws = fit._last_year()
    B, F = fit._model_error().widened(draws["B_Bmsy"], draws["F_Fmsy"])
    return Compared(assessed, _logs(draws), _logs({"B_Bmsy": B, "F_Fmsy": F}), fit.convergence().ok)


def _logs(draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Under normal errors a stock can be gone, and that has no log."""
    return {name: np.log(np.maximum(values, 1e-6)) for name, values in draws.items()}
