"""Closed loops of 30 years on albacore's data under `schaefer`, in warm fits; and quick refits against full ones."""

import time
from statistics import median

import numpy as np
import pandas as pd

import fishstan
from benchmarks.processes import python

COMPARED = 30
_GROWTH = """
import sys, time, fishstan
fit = fishstan.fit("schaefer", fishstan.build("albacore_schaefer")._fishstan.data, seed=1)
start = time.perf_counter()
fit.closed_loop("two_over_three", futures=int(sys.argv[1])).table()
print(time.perf_counter() - start)
"""


def _timed(call):
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def _gaps(fit, loop) -> pd.DataFrame:
    """For a sample of refits: the log of the quick advice over the full fit's, and the posterior sd of that log."""
    refits, rows = loop.refits().droplevel("procedure").dropna(), []
    for (future, year), row in refits.drop(index=1990, level="year").sample(COMPARED, random_state=1).iterrows():
        full = fit.refit(data=loop.seen("assess", future, year), progress=False)
        advice = full.ices_advice(interim=loop.data["advice"][0].sel(future=future, catch_year=year - 1).item()).catch
        posterior = full.idata["posterior"]
        gap = np.log(row["advice"] / advice) if row["advice"] and advice else np.nan
        rows.append(
            (gap, np.log(posterior["Fmsy"] * posterior["B"][..., -1]).std().item(), bool(advice) != bool(row["advice"]))
        )
    return pd.DataFrame(rows, columns=["gap", "sd", "only one closed"])


def run() -> pd.DataFrame:
    stock = fishstan.build("albacore_schaefer")._fishstan.data
    fits = [_timed(lambda seed=seed: fishstan.fit("schaefer", stock, seed=seed, progress=False)) for seed in range(8)]
    fit, warm = fits[1][0], median(seconds for _, seconds in fits[1:])
    rule = _timed(lambda: fit.closed_loop("two_over_three", progress=False).table())[1]
    loop, assessed = _timed(lambda: fit.closed_loop("assess", futures=100, progress=False))
    small, large = (python("-c", _GROWTH, futures) for futures in (1000, 10_000))
    gaps = _gaps(fit, loop)
    rows = {
        "a warm fit, seconds": warm,
        "an index rule, 1,000 futures, in warm fits (<= 2)": rule / warm,
        "10,000 futures over 1,000: time (<= 10)": float(large.output.split()[-1]) / float(small.output.split()[-1]),
        "10,000 futures: peak MB (< 1,000)": large.megabytes,
        "assess, 100 futures, in warm fits (<= 100)": assessed / warm,
        "its refits": loop.table()["refits"].item(),
        "of those, failed": loop.table()["failed_refits"].item(),
        "quick over full advice: mean log": gaps["gap"].mean(),
        "its root mean square": (gaps["gap"] ** 2).mean() ** 0.5,
        "the same, in posterior sds": ((gaps["gap"] / gaps["sd"]) ** 2).mean() ** 0.5,
        "the largest, in posterior sds": (gaps["gap"] / gaps["sd"]).abs().max(),
        "closed by only one of the two": gaps["only one closed"].sum(),
    }
    return pd.DataFrame(rows.items(), columns=["measure", "value"])
