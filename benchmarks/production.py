"""`production` with its defaults on every real stock, a core each: how many converge, and how long the slowest take.

python -m benchmarks.production [TABLE [CSV]]
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import fishstan
from benchmarks import real_stocks
from fishstan.core import pools


def one(stock: fishstan.Stock) -> dict[str, float]:
    with warnings.catch_warnings(action="ignore"):
        start = time.process_time()
        fit = fishstan.fit("production", stock, seed=1, cores=1, progress=False)
        seconds, theirs = time.process_time() - start, stock.index["biomass"].dropna()
    ours = fit.biomass().loc[theirs.index[-1]] / theirs.iloc[-1]
    return {
        "years": len(stock.years),
        "seconds": seconds,
        "converged": fit.convergence().ok,
        "cautioned": bool(fit._cautions()),
        "ratio": ours["median"],
        "covered": ours["2.5%"] < 1 < ours["97.5%"],
    }


def run(table: str | None = None, out: str | None = None) -> pd.DataFrame:
    from benchmarks.production import one  # under this name the workers can import it

    with pools.opened(one, None, None) as pool:
        ending = pools.outcomes(list(real_stocks.read(table).values()), pool, lambda reason: {"converged": False})
        found = pd.DataFrame.from_dict({stock.name: row for stock, row in ending}, orient="index")
    if out:
        found.to_csv(out)
    usual = found["seconds"].median()
    rows = {
        "stocks": len(found),
        "converged": found["converged"].sum(),
        "with a caution": found["cautioned"].sum(),
        "99th percentile of time / median": np.nanquantile(found["seconds"], 0.99) / usual,
        "longest time / median": found["seconds"].max() / usual,
        "last biomass / the database's, median": found["ratio"].median(),
        "share whose 95% interval holds the database's": found["covered"].mean(),
    }
    return pd.DataFrame(rows.items(), columns=["measure", "value"])


if __name__ == "__main__":
    print(run(*sys.argv[1:3]).to_string(index=False))
