"""How often real stocks are said to have a far value, and how often a digit that is made to slip is named.

    FISHSTAN_STOCKS=FILE python -m benchmarks.slips

Every value of every stock is slipped in turn. The table's biomass is smoother than a survey, so it is also tried with
simulated errors.
"""

import collections

import numpy as np
import pandas as pd

from benchmarks import real_stocks
from fishstan.biomass.slips import in_series


def named_slips(values: pd.Series, kind: str, factor: float) -> dict[str, list[bool]]:
    """By where in the series it stands, whether each value is named once it is multiplied by `factor`."""
    found = collections.defaultdict(list)
    years = values.index[values > 0]
    for year in years:
        slipped = values.where(values.index != year, values * factor)
        where = {years[0]: "first", years[-1]: "last"}.get(year, "between")
        found[where].append(year in [slip.year for slip in in_series(slipped, kind, kind, slipped.mean())])
    return found


def run() -> pd.DataFrame:
    stocks = real_stocks.read()
    noisy = real_stocks.with_noise(stocks)
    rows = []
    for label, each in {"as they are": stocks, "with noisy indices": noisy}.items():
        alarms = np.mean([bool(stock._far_values()) for stock in each.values()])
        rows.append((f"share of {len(each)} stocks with a value named, {label}", alarms))
    series = {
        "catch": [stock.catch for stock in stocks.values()],
        "index": [stock.index.iloc[:, 0] for stock in noisy.values()],
    }
    for kind, every in series.items():
        for factor in (10, 0.1):
            named = collections.defaultdict(list)
            for values in every:
                for where, found in named_slips(values, kind, factor).items():
                    named[where] += found
            for where, found in named.items():
                rows.append((f"share named: {kind} times {factor}, {where}", np.mean(found)))
    return pd.DataFrame(rows, columns=["measure", "value"])


if __name__ == "__main__":
    print(run().to_string(index=False))
