"""Five peels against one warm fit. Both sample until they converge, so one seed's ratio is a matter of luck."""

import time

import pandas as pd

import fishstan

ENTRIES, SEEDS = ("albacore_schaefer", "yellowfin_dd"), (1, 2, 3)


def run() -> pd.DataFrame:
    rows = []
    for name in ENTRIES:
        fishstan.fit(name, seed=0, progress=False)
        fits = peels = 0.0
        unconverged = 0
        for seed in SEEDS:
            start = time.perf_counter()
            fit = fishstan.fit(name, seed=seed, progress=False)
            fitted = time.perf_counter()
            table = fit.retrospective(peels=5, progress=False).table
            fits, peels = fits + fitted - start, peels + time.perf_counter() - fitted
            unconverged += (~table["converged"]).sum()
        rows += [
            (f"{name}: five peels, in warm fits", peels / fits),
            (f"{name}: peels that did not converge, of {5 * len(SEEDS)}", unconverged),
        ]
    return pd.DataFrame(rows, columns=["measure", "value"])
