"""Is the status right? `production`'s priors are learned anew without each fold of species, and tried on that fold.

    python -m benchmarks.status TABLE FOLDER [write]

FOLDER is that of `benchmarks.learn_defaults`, and keeps each run's draws. With `write`, the model errors that are
measured here go into the package.
"""

import dataclasses
import functools
import pickle
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
from scipy import optimize, stats

from benchmarks import learn_defaults
from benchmarks.real_stocks import FOLDS, NOISE, STATUS, Assessed
from fishstan.batch.status import Compared, StatusCheck, assessed_case
from fishstan.batch.trials import Case, Findings, try_on_stocks
from fishstan.biomass.advice.model_error import MEASURED, ModelError
from fishstan.biomass.factories.learned import default_priors
from fishstan.priors import resilience

SUITED = {"Gadids": "medium", "Flatfish": "medium", "Forage Fish": "medium", "Tuna and Marlin": "medium"}
SUITED |= {"Rockfish": "low", "Sharks Rays and Skates": "low"}
"""A resilience for each of the database's groups that is alike enough to have one. Model-labelled."""
SHORT = 15
SAMPLE = 60
"""The stocks on which `continuous`, which is slow, is tried."""
MODELS = ("production", "schaefer", "continuous")


def _case(stock: Any, rng: np.random.Generator) -> Case:
    case = assessed_case(stock, rng, "biomass", STATUS, NOISE)
    return Case(case.seen, functools.partial(_without_widened, judge=case.judge))


def _without_widened(fit: Any, judge: Any) -> Compared:
    """Model error is measured here, and added afterwards."""
    return dataclasses.replace(judge(fit), widened={})


def _shortened(stock: Any) -> Any:
    first = learn_defaults.seen_catch(stock).index[-1] - SHORT + 1
    kept = {name: getattr(stock, name).loc[first:] for name in ("catch", "index", "se", "covariates")}
    return dataclasses.replace(stock, **kept)


def _runs(assessed: Assessed, folder: Path) -> dict[str, dict[str, Any]]:
    """The arguments of each run."""
    learned = learn_defaults.held_out(assessed, folder)

    def production(stocks: dict[str, Any], stated: Any = lambda name: {}, without: str = "") -> dict[str, Any]:
        priors = {}
        for name, stock in stocks.items():
            priors[name] = default_priors(learn_defaults.seen_catch(stock), learned[name]) | stated(name)
            priors[name].pop(without, None)
        return {"factory": "production", "table": stocks, "priors_by_stock": priors}

    stocks, groups = assessed.stocks, assessed.groups
    suited = {name: stock for name, stock in stocks.items() if groups[name] in SUITED}
    sample = np.random.default_rng(1).permutation(sorted(stocks))[:SAMPLE].tolist()
    return {
        "production": production(stocks),
        "production, with a resilience": production(suited, lambda name: resilience(SUITED[groups[name]]), "r"),
        f"production, last {SHORT} years": production({name: _shortened(x) for name, x in stocks.items()}),
        "schaefer": {"factory": "schaefer", "table": stocks},
        "continuous": {"factory": "continuous", "table": {name: stocks[name] for name in sample}, "step": 1 / 4},
    }


def _tried(file: Path, arguments: dict[str, Any]) -> Findings:
    if not file.exists():
        file.write_bytes(pickle.dumps(try_on_stocks(**arguments, case_of=_case, seed=2, chains=2, draws=300)))
    return pickle.loads(file.read_bytes())


def measured(model: str, found: list[Compared]) -> ModelError:
    """The errors that, added to the draws, make the 90% intervals hold 90% of the full assessments' values."""
    misses = {name: [each.assessed[name] - each.draws[name] for each in found] for name in STATUS}

    def shortfall(log_sd: float, name: str) -> float:
        below = np.array([stats.norm.cdf(miss / log_sd).mean() for miss in misses[name]])
        return np.quantile(abs(below - 0.5), 0.9) - 0.45

    B, F = (optimize.brentq(shortfall, 0.01, 5, args=name) for name in ("B_Bmsy", "F_Fmsy"))
    middles = [[np.median(miss) for miss in misses[name]] for name in STATUS]
    return ModelError(model, len(found), round(B, 2), round(F, 2), round(float(np.corrcoef(middles)[0, 1]), 2))


def _widened(tried: Findings, basis: Findings, assessed: Assessed) -> Findings:
    """Each stock gets the model error that was measured in `basis` without its fold."""
    errors = [
        measured("", [each for name, each in basis.found.items() if assessed.fold(name) != fold])
        for fold in range(FOLDS)
    ]
    found = {}
    for name, each in tried.found.items():
        B, F = errors[assessed.fold(name)].widened(np.exp(each.draws["B_Bmsy"]), np.exp(each.draws["F_Fmsy"]))
        found[name] = dataclasses.replace(each, widened={"B_Bmsy": np.log(B), "F_Fmsy": np.log(F)})
    return dataclasses.replace(tried, found=found)


def run(table: str | None = None, folder: str | None = None, write: str = "") -> pd.DataFrame:
    assessed, tables, tried = Assessed.read(table), {}, {}
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        kept = Path(folder or scratch)
        for name, arguments in _runs(assessed, kept).items():
            tried[name] = _tried(kept / f"{name}.pickle", arguments)
            check = StatusCheck(_widened(tried[name], tried[arguments["factory"]], assessed), assessed.species)
            tables[name] = pd.DataFrame(check.table)
            print(f"{name}: {check._overfishing_found()} Left out: {check.left_out}", file=sys.stderr, flush=True)
    if write == "write":
        errors = {name: dataclasses.asdict(measured(name, list(tried[name].found.values()))) for name in MODELS}
        errors = {each.pop("model"): each for each in errors.values()}
        MEASURED.write_text("# Written by benchmarks/status.py.\n" + tomli_w.dumps(errors), encoding="utf-8")
    shown = ["stocks", "median_ratio", "inside_90", "inside_90_widened", "crps", "ignoring", "ratio", "ratio_se"]
    return pd.concat(tables, names=["model"])[shown].reset_index()


if __name__ == "__main__":
    from benchmarks.status import run  # under this name the workers can import what they are sent

    print(run(*sys.argv[1:4]).to_string(index=False, float_format="{:.3f}".format))
