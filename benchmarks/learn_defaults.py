"""Learn the default priors of `production`, and write them into the package.

    python -m benchmarks.learn_defaults TABLE FOLDER

FOLDER keeps the batch, so that a second run, or the `forecasts` benchmark, fits nothing again.
"""

import sys
import warnings
from pathlib import Path

import tomli_w

import fishstan
from benchmarks import real_stocks
from fishstan.biomass.factories.production import LEARNED, SHAPE, START
from fishstan.priors import LogNormal

NAMES = ["K", "r", "sigma"]
WIDE = {"r": (0.07, 0.8), "sigma": (0.11, 1.1)}
"""The batch's priors, as (median, log-sd). They are divided out again, and need only be wider than what is learned."""
WIDE_K = 18, 0.6


def batch(stocks: dict[str, fishstan.Stock], out: Path) -> dict[str, Path]:
    """Each stock's saved fit."""
    priors = {name: LogNormal(median=median, log_sd=sd) for name, (median, sd) in WIDE.items()}
    priors |= {"m": SHAPE, "psi": START}
    own = {name: {"K": LogNormal(median=WIDE_K[0] * x.catch.max(), log_sd=WIDE_K[1])} for name, x in stocks.items()}
    with warnings.catch_warnings(action="ignore"):  # so few draws are not meant to pass the convergence checks
        noisy = real_stocks.with_noise(stocks)
        table = fishstan.fit_many(
            "production", noisy, out=out, priors=priors, priors_by_stock=own, seed=1, chains=2, draws=600
        )
    return {name: out / file for name, file in table["file"].items() if file}


def main(table: str, folder: str) -> None:
    batch(real_stocks.read(table), Path(folder))
    print(learned := fishstan.learn_priors(folder, NAMES))
    rows = learned.table[["median", "log_sd"]].map(lambda x: float(f"{x:.3g}")).to_dict("index")
    heading = "# Written by benchmarks/learn_defaults.py. K is a multiple of the largest catch.\n"
    LEARNED.write_text(heading + tomli_w.dumps({"stocks": len(learned.stocks), "priors": rows}), encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:3])
