"""Do the projections of `production` come true? Its priors are learned anew without each fold, and tried on that fold.

    python -m benchmarks.forecasts [TABLE [FOLDER]]

TABLE and FOLDER are those of `benchmarks.learn_defaults`.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd

import fishstan
from benchmarks import learn_defaults
from benchmarks.real_stocks import Assessed
from fishstan.biomass.factories.learned import default_priors

SET_ASIDE = 6


def run(table: str | None = None, folder: str | None = None) -> pd.DataFrame:
    assessed = Assessed.read(table)
    with tempfile.TemporaryDirectory() as scratch:
        learned = learn_defaults.held_out(assessed, Path(folder or scratch))
    priors = {}
    for name, stock in assessed.stocks.items():
        seen = stock.catch.loc[: stock.index.last_valid_index() - SET_ASIDE]
        priors[name] = default_priors(seen, learned[name])
    with warnings.catch_warnings(action="ignore"):  # so few draws are not meant to pass the convergence checks
        settings = {"priors_by_stock": priors, "groups": assessed.species, "seed": 1, "chains": 2, "draws": 300}
        check = fishstan.forecast_check("production", assessed.stocks, biomass="biomass", **settings)
    tables = {"real catches": pd.DataFrame(check.table), "last harvest rate": pd.DataFrame(check.at_last_rate.table)}
    return pd.concat(tables, names=["fishing"]).reset_index()


if __name__ == "__main__":
    print(run(*sys.argv[1:3]).to_string(index=False, float_format="{:.3f}".format))
