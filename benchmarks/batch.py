"""A batch: its time, the share of stocks that converge, and its memory against the number of stocks.

    python -m benchmarks.batch [TABLE [STOCKS]]

TABLE is a long table of stocks; without it, the one that FISHSTAN_STOCKS names; without that, 120 simulated stocks.
STOCKS keeps only so many of them. Memory is the resident size of this process and its workers together.
"""

import os
import sys
import tempfile
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import fishstan

WORKERS = 2


def simulated_stocks(count: int) -> list[fishstan.Stock]:
    """Simulated Schaefer stocks of 25 to 60 years, fished ever harder and then less."""
    rng, stocks = np.random.default_rng(1), []
    for number in range(count):
        years, r, K = rng.integers(25, 61), rng.lognormal(np.log(0.25), 0.4), 10 ** rng.uniform(3, 6)
        rates = r / 2 * np.interp(np.arange(years), [0, 0.7 * years, years], [0.1, rng.uniform(1, 2), 0.8])
        B = [0.95 * K]
        for rate in rates[:-1]:
            B.append(B[-1] * (1 + r * (1 - B[-1] / K) - rate) * rng.lognormal(0, 0.05))
        table = pd.DataFrame({"year": 1960 + np.arange(years), "catch": rates * B})
        table["cpue"] = np.array(B) / K * rng.lognormal(0, 0.2, years)
        stocks.append(fishstan.read_stock(table, name=f"simulated {number}", simulated=True))
    return stocks


def _watch(out: Path, samples: list[tuple[int, float]], stop: threading.Event) -> None:
    """Note (stocks saved, MB) five times a second."""
    while not stop.wait(0.2):
        try:
            size = sum(each.memory_info().rss for each in (psutil.Process(), *psutil.Process().children(True)))
        except psutil.NoSuchProcess:
            continue
        samples.append((len(list(out.glob("fits/*.json"))), size / 1e6))


def run(table: str | None = None, count: int | None = None) -> pd.DataFrame:
    table = table or os.environ.get("FISHSTAN_STOCKS")
    samples: list[tuple[int, float]] = []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        stocks = dict(list(fishstan.read_stocks(table).items())[:count]) if table else simulated_stocks(count or 120)
        watcher = threading.Thread(target=_watch, args=(Path(folder), samples, stop := threading.Event()), daemon=True)
        watcher.start()
        start = time.perf_counter()
        summary = fishstan.fit_many("schaefer", stocks, out=folder, seed=1, workers=WORKERS)
        middle = time.perf_counter()
        stop.set()
        watcher.join()
        fishstan.fit_many("schaefer", stocks, out=folder, seed=1, workers=WORKERS)
        resumed = (time.perf_counter() - middle) / (middle - start)
    saved, size = np.array(samples).T
    quarter = np.minimum(4 * saved // max(saved.max(), 1), 3)
    usual = {int(each) + 1: np.median(size[quarter == each]) for each in np.unique(quarter)}
    rows = [
        (
            f"minutes for {len(summary)} {'' if table else 'simulated '}stocks on {WORKERS} workers",
            (middle - start) / 60,
        ),
        ("share of stocks fitted", (summary["file"] != "").mean()),
        ("share of stocks converged", summary["converged"].mean()),
        *((f"median MB during quarter {each} of the stocks", value) for each, value in usual.items()),
        ("memory, last quarter over second", usual.get(4, np.nan) / usual.get(2, np.nan)),
        ("peak MB", size.max()),
        ("time to resume when finished, over time to run", resumed),
    ]
    return pd.DataFrame(rows, columns=["measure", "value"])


if __name__ == "__main__":
    print(run(*sys.argv[1:2], *map(int, sys.argv[2:3])).to_string(index=False))
