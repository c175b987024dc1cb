"""The continuous model against SPiCT 1.3.9, and its cost against the yearly Schaefer fit.

    python -m benchmarks.spict [RESULTS DATA]

Without arguments it times albacore. With them it compares each case instead: RESULTS is a folder of SPiCT's
NAME_settings.json, NAME_results.csv and NAME_point.csv, and DATA one of NAME_data.csv.
"""

import json
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fishstan
from fishstan.core.card import find_card
from fishstan.engine.density import Density
from fishstan.priors import LogNormal

_PRIORS = {"logr": "r", "logbkfrac": "psi", "logsdb": "sigma", "logsdc": "sigma_catch"}
NAMES = {"K": "K", "r": "r", "m": "n", "psi": "bkfrac", "sigma": "sdb", "sigma_F": "sdf", "sigma_catch": "sdc"}
NAMES |= {"MSY": "MSYs", "Bmsy": "Bmsys", "Fmsy": "Fmsys", "B_Bmsy": "B_Bmsy_last", "F_Fmsy": "F_Fmsy_last"}
"""SPiCT's name for each of ours."""


def point_error(stock: fishstan.Stock, point: Path, priors: Any, **options: Any) -> float:
    """Our joint density of the logs less SPiCT's, at a point that it has written."""
    table = pd.read_csv(point)
    logs = {name: own.to_numpy() for name, own in table.groupby("name")["value"]}
    x = {name.removeprefix("log"): np.exp(own) for name, own in logs.items() if name != "joint_nll"}
    K, m = x["K"][0], x.get("n", [2])[0]
    values = {"K": K, "m": m, "r": x["m"][0] / K * m ** (m / (m - 1)), "psi": x["B"][0] / K, "F0_1": x["F"][0]}
    values |= {"Q": K * x.get("q", 1), "tau": x.get("sdi")}
    single = {"sigma": "sdb", "sigma_F": "sdf", "sigma_catch": "sdc", "sigma_effort": "sde", "q_effort": "qf"}
    values |= {ours: x[theirs][0] for ours, theirs in single.items() if theirs in x}
    unlogged = {"log_P": logs["logB"][1:] - np.log(K), "log_F": logs["logF"][1:], "season": logs.get("logphi")}
    assessment = find_card("continuous_spict").assess(stock, (priors, options))
    free = {rv.name: np.asarray((values | unlogged)[rv.name]) for rv in assessment.model.free_RVs}
    jacobian = sum(np.log(free[name]).sum() for name in free.keys() - unlogged.keys())
    return sum(term.sum() for term in assessment.log_densities(free)) + jacobian + logs["joint_nll"][0]


def compared(results: Path, data: Path, name: str) -> dict[str, Any]:
    settings = json.loads((results / f"{name}_settings.json").read_text())
    theirs, stock = (
        pd.read_csv(results / f"{name}_results.csv", index_col=0),
        fishstan.read_stock(data / f"{name}_data.csv"),
    )
    stated = {_PRIORS[key]: x for key, x in settings["normal_priors_mean_sd"].items() if key in _PRIORS}
    priors = {key: LogNormal(log_mean=mean, log_sd=sd) for key, (mean, sd) in stated.items()}
    options = {"step": settings["dteuler"]} | ({"m": settings["n_fixed"]} if stated else {})
    estimate = fishstan.mle("continuous_spict", stock, priors=priors, vague=bool(stated), **options)
    wanted = theirs.loc[list(NAMES.values())].set_axis(list(NAMES))
    row = {
        "density": point_error(stock, results / f"{name}_point.csv", priors, vague=bool(stated), **options),
        "objective": -estimate.loglik - theirs.loc["objective", "estimate"],
        "worst estimate": (estimate.estimates["estimate"] / wanted["estimate"] - 1).abs().max(),
        "advice": estimate.ices_advice().catch / theirs.loc["advice_ices_35", "estimate"] - 1,
    }
    if stated:
        fit = fishstan.fit("continuous", stock, priors=priors, seed=1, progress=False, **options)
        apart = np.log(fit.summary()["median"] / wanted["estimate"]) / wanted["se_log"]
        row |= {
            "converged": fit.convergence().ok,
            "worst median, in SEs": apart.abs().max(),
            "of": apart.abs().idxmax(),
        }
        row |= {"posterior advice": fit.ices_advice().catch / theirs.loc["advice_ices_35", "estimate"] - 1}
        row |= {"seconds": fit.idata["sample_stats"].attrs["sampling_time"]}
    return row


def _gradient_seconds(step: float) -> float:
    assessment = find_card("albacore_continuous").assess(None, (None, {"step": step}))
    density, best = Density(assessment.model), np.inf
    point = density.point(assessment.start(np.random.default_rng(1)))
    for _ in range(200):
        start = time.perf_counter()
        density.logp.value_and_gradient(point)
        best = min(best, time.perf_counter() - start)
    return best


def run() -> pd.DataFrame:
    from benchmarks.processes import python  # it needs Linux, and the tests use the rest of this file anywhere

    programs = {
        "yearly": "assert fishstan.fit('albacore_schaefer', seed={}).convergence().ok",
        "posterior": "assert fishstan.fit('albacore_continuous', seed={}).convergence().ok",
        "Laplace": "assert fishstan.mle('albacore_continuous').ok",
    }
    rounds = [
        {k: python("-c", f"import fishstan; {x.format(seed)}").seconds for k, x in programs.items()}
        for seed in range(4)
    ]
    seconds = pd.DataFrame(rounds[1:]).median()  # the first round fills the caches
    rows = {
        f"{name} / the yearly fit, as whole processes": seconds[name] / seconds["yearly"] for name in list(programs)[1:]
    }
    rows["a gradient's time on ten times the steps"] = _gradient_seconds(1 / 160) / _gradient_seconds(1 / 16)
    return pd.DataFrame(rows.items(), columns=["measure", "value"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", fishstan.DataWarning)
    if sys.argv[1:]:
        results, data = map(Path, sys.argv[1:3])
        names = sorted(path.name.removesuffix("_settings.json") for path in results.glob("*_settings.json"))
        print(
            pd.DataFrame.from_dict({name: compared(results, data, name) for name in names}, orient="index").to_string()
        )
    else:
        print(run().to_string(index=False))
