"""How forecasts compare with what happened, and with a forecast that ignores the stock."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fishstan.core.noted import Noted, warn_each
from fishstan.engine.summary import Table

_FEWEST_OTHERS = 5


def crps(draws: np.ndarray, outcome: float) -> float:
    """The continuous ranked probability score, E|X - outcome| - E|X - X'| / 2. Lower is better."""
    ordered, n = np.sort(draws), len(draws)
    return float(np.abs(ordered - outcome).mean() - ordered @ (2 * np.arange(n) + 1 - n) / (n * (n - 1)))


def scored(draws: np.ndarray, outcome: float) -> dict[str, float]:
    points = dict(zip(("5%", "median", "95%"), np.quantile(draws, [0.05, 0.5, 0.95]), strict=True))
    below = np.mean(draws < outcome) + np.mean(draws == outcome) / 2
    return {"change": outcome, **points, "percentile": 100 * float(below), "crps": crps(draws, outcome)}


def summarized(rows: pd.DataFrame) -> dict[str, Any]:
    at, both = rows["percentile"], rows.dropna(subset="climatology")
    ratio = both["crps"].mean() / both["climatology"].mean()
    return {
        "stocks": len(rows),
        "inside_50": at.between(25, 75).mean(),
        "inside_90": at.between(5, 95).mean(),
        "below_5": (at < 5).mean(),
        "above_95": (at > 95).mean(),
        "crps": rows["crps"].mean(),
        "climatology": both["climatology"].mean(),
        "ratio": ratio,
        "ratio_se": (both["crps"] - ratio * both["climatology"]).sem() / both["climatology"].mean(),
    }


class ForecastCheck:
    """`table` has a row for each number of years ahead:

    inside_50, inside_90    the share of outcomes within those central intervals
    below_5, above_95       the share beyond those points: how often a "5% risk" came true
    crps, climatology       the mean score of the model, and of a forecast made of the other stocks' changes
    ratio, ratio_se         the first over the second. Below 1, the model knows something of the stock

    `by_stock` has every forecast, with the `percentile` at which the `change` fell. `left_out` gives each other
    stock's reason.
    """

    def __init__(self, rows: pd.DataFrame, groups: Mapping[str, Any], left_out: dict[str, str], seed: int) -> None:
        stocks, years = (rows.index.get_level_values(level).to_numpy() for level in (0, 1))
        kinds = pd.factorize(pd.Series([(name in groups, groups.get(name, name)) for name in stocks]))[0]
        changes, baseline = rows["change"].to_numpy(), []
        for change, ahead, kind in zip(changes, years, kinds, strict=True):
            others = changes[(years == ahead) & (kinds != kind)]
            baseline.append(crps(others, change) if len(others) >= _FEWEST_OTHERS else np.nan)
        self.by_stock, self.left_out, self.seed = Table(rows.assign(climatology=baseline)), left_out, seed
        summary = {ahead: summarized(own) for ahead, own in self.by_stock.groupby(level="years")}
        count, failed = len(set(stocks)), len(set(stocks[~rows["converged"]]))
        doubts = [f"Stocks left out: {len(left_out)}. `left_out` says why."] * bool(left_out)
        doubts += [f"Fits that did not converge, and are counted all the same: {failed} of {count}."] * bool(failed)
        notes = [f"With {count} stocks, a share that should be 0.9 has a standard error of {0.3 / count**0.5:.2f}."]
        notes += [f"Climatology needs {_FEWEST_OTHERS} stocks of other groups."] * bool(np.isnan(baseline).any())
        self.table = Noted(pd.DataFrame.from_dict(summary, orient="index").rename_axis("years")).noting(doubts + notes)
        warn_each(doubts)

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table._repr_html_()
