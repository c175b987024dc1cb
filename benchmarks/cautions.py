"""How often each caution fires: on simulated stocks that the model is right for, and on a long table of stocks.

    python -m benchmarks.cautions [FOLDER [TABLE]]

FOLDER keeps the fits, so that a second run fits nothing. Without TABLE, the one that FISHSTAN_STOCKS names is used.
"""

import os
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import fishstan

WORDS = {
    "piled on a bound": "is piled against",
    "far in a prior's tail": "far out in its prior's tail",
    "harvest rate above 1": "a harvest rate",
    "index ignored": "treated as noise",
    "advice far above any catch": "Far above any past catch",
}


def simulated_stocks(count: int) -> list[fishstan.Stock]:
    """Stocks of 20 to 60 years with one to three indices, whose truths are drawn from the default priors.

    The catches are set first. A truth that cannot give them is drawn again, since no such stock could be seen.
    """
    rng, stocks = np.random.default_rng(1), []
    while len(stocks) < count:
        years = np.arange(rng.integers(20, 61))
        shape = np.interp(years, [0, rng.uniform(0.3, 0.9) * len(years), len(years)], [0.1, 1, rng.uniform(0.2, 1)])
        table = pd.DataFrame({"year": 1960 + years, "catch": 1000 * shape * rng.lognormal(0, 0.2, len(years))})
        for number in range(rng.choice([1, 1, 2, 3])):
            table[f"cpue_{number + 1}"] = np.where(years >= rng.integers(len(years) - 10), 1.0 + years, np.nan)
        with warnings.catch_warnings(action="ignore"):
            layout = fishstan.read_stock(table, name=f"simulated {len(stocks)}", simulated=True)
            stock, truth = fishstan.simulate("schaefer", layout, seed=int(rng.integers(2**31)))
        if (truth["B"].iloc[:-1] > stock.catch).all():
            stocks.append(stock)
    return stocks


def cautions(stocks: str | list[fishstan.Stock], out: Path) -> pd.DataFrame:
    """Which cautions come with each stock's default Schaefer fit and its ICES advice."""
    files, rows = fishstan.fit_many("schaefer", stocks, out=out, seed=1)["file"], {}
    for name, file in files[files != ""].items():
        fit = fishstan.load(out / file)
        notes = " ".join([*fit.notes, *fit.ices_advice().notes])
        rows[name] = {caution: words in notes for caution, words in WORDS.items()}
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.assign(any=table.any(axis="columns"))


def run(folder: str | None = None, table: str | None = None) -> pd.DataFrame:
    table, rows = table or os.environ.get("FISHSTAN_STOCKS"), []
    sets = {"simulated": simulated_stocks(100)} | ({"table": table} if table else {})
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        for name, stocks in sets.items():
            found = cautions(stocks, Path(folder or scratch) / name)
            for caution, share in found.mean().items():
                rows.append((f"{caution}: share of {len(found)} stocks ({name})", share))
    return pd.DataFrame(rows, columns=["measure", "value"])


if __name__ == "__main__":
    print(run(*sys.argv[1:3]).to_string(index=False))
