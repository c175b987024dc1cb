"""Do the projections of `production` come true? Its priors are learned anew without each fold, and tried on that fold.

    python -m benchmarks.forecasts [TABLE [FOLDER]]

FOLDER is that of `benchmarks.learn_defaults`.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd

import fishstan
from benchmarks import learn_defaults, real_stocks
from fishstan.batch.scores import summarized

DESIGN_FOLDS = (0, 1)
"""Those that were looked at in choosing the model's form."""


def run(table: str | None = None, folder: str | None = None) -> pd.DataFrame:
    stocks, priors = real_stocks.read(table), {}
    with tempfile.TemporaryDirectory() as scratch:
        files = learn_defaults.batch(stocks, Path(folder or scratch))
        fits = {name: fishstan.load(file) for name, file in files.items()}
        for fold in range(real_stocks.FOLDS):
            others = {name: fit for name, fit in fits.items() if real_stocks.fold(name) != fold}
            learned = fishstan.learn_priors(others, learn_defaults.NAMES)
            for name in (name for name in stocks if real_stocks.fold(name) == fold):
                priors[name] = learned.priors(stocks[name].until(stocks[name].index.last_valid_index() - 6))
    with warnings.catch_warnings(action="ignore"):  # so few draws are not meant to pass the convergence checks
        settings = {"priors_by_stock": priors, "groups": {name: real_stocks.group(name) for name in stocks}}
        check = fishstan.forecast_check(
            "production", stocks, biomass="biomass", **settings, seed=1, chains=2, draws=500
        )
    if folder:
        check.by_stock.to_csv(Path(folder) / "forecasts.csv")
    last = check.by_stock.xs(5, level="years")
    unseen = summarized(last[~last.index.map(real_stocks.fold).isin(DESIGN_FOLDS)])
    return pd.concat([check.table, pd.DataFrame([unseen], ["5, other folds"])]).rename_axis("years").reset_index()


if __name__ == "__main__":
    print(run(*sys.argv[1:3]).to_string(index=False))
