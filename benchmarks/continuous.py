"""`continuous` with its defaults on real stocks drawn at random, a core each: how many converge within a time limit.
A stock that does not is tried again with longer steps.

python -m benchmarks.continuous [TABLE]
"""

import multiprocessing
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

import fishstan
from benchmarks import real_stocks

STOCKS, SEED, SECONDS, STEPS = 16, 20261224, 240, (16, 4)


def one(stock: fishstan.Stock, steps: int) -> tuple[bool, float]:
    with warnings.catch_warnings(action="ignore"):
        start = time.perf_counter()
        fit = fishstan.fit("continuous", stock, step=1 / steps, seed=1, cores=1, progress=False)
    return fit.convergence().ok, time.perf_counter() - start


def tried(stock: fishstan.Stock) -> dict[str, object]:
    row: dict[str, object] = {"stock": stock.name, "years": len(stock.years)}
    for steps in STEPS:
        with multiprocessing.get_context("spawn").Pool(1) as pool:  # leaving it ends the fit
            try:
                converged, seconds = pool.apply_async(one, (stock, steps)).get(SECONDS)
                row[f"step 1/{steps}"] = f"{'converged' if converged else 'failed'} in {seconds:.0f} s"
            except multiprocessing.TimeoutError:
                converged, row[f"step 1/{steps}"] = False, "stopped"
        if converged:
            break
    print(*row.values(), sep=", ", file=sys.stderr, flush=True)
    return row


def run(table: str | None = None) -> pd.DataFrame:
    stocks = real_stocks.with_noise(real_stocks.read(table))
    names = np.random.default_rng(SEED).choice(sorted(stocks), min(STOCKS, len(stocks)), replace=False)
    with ThreadPoolExecutor(2) as threads:
        return pd.DataFrame(threads.map(tried, [stocks[name] for name in names])).fillna("")


if __name__ == "__main__":
    print(run(*sys.argv[1:2]).to_string(index=False))
