"""ricker_run against the same model in JAGS, one core each. ESS is the smallest bulk ESS among `NODES`."""

import os
from pathlib import Path
from statistics import mean
from typing import Any

import numpy as np
import pandas as pd

import fishstan
from benchmarks import run_jags
from benchmarks.processes import python

NODES = ("a", "beta", "phi", "sigma2", "mu0", "nu", "B", "D", "pi", "R", "N", "S", "next_run")
SEEDS, SWEEPS = (1, 2, 3), 60_000
_FIT = f"""
import sys, fishstan
fit = fishstan.fit("ricker_run", sys.argv[1], seed=int(sys.argv[2]))
assert fit.convergence().ok
print(fit._tree["sample_stats"].attrs["sampling_time"], fit.summary({NODES})["ess_bulk"].min())
"""


def for_jags(runs: fishstan.Runs) -> tuple[dict[str, Any], dict[str, Any]]:
    """(Its data, its starting values)"""
    data = {"years": len(runs.years), "ages": len(runs.ages), "broods": len(runs.broods), "early": runs.early}
    data |= {"brood_of": runs.brood_of + 1, "sampled": runs.sampled + 1, "counts": runs.counts[runs.sampled]}
    for what in ("escapement", "harvest"):
        rows, values, cv = runs.measured(what)
        data |= {f"{what}_row": rows + 1, what: values, f"{what}_cv": cv}
    start = {"a": 1.5, "beta": 1.5 / runs.typical, "phi": 0, "precision": 4, "precision0": 4, "nu": 0.5}
    start |= {"mu0": np.log(runs.typical), "log_R": np.full(len(runs.broods), np.log(runs.typical))}
    return data | {"aged": runs.counts[runs.sampled].sum(axis=1)}, start


def run() -> pd.DataFrame:
    path = os.environ.get("FISHSTAN_RUNS", Path(__file__).parents[1] / "datasets" / "simulated_sockeye.csv")
    data, start = for_jags(fishstan.read_runs(path))
    jags = run_jags.sample("ricker_run", data, [start], NODES, SWEEPS)[0]
    whole = [python("-c", _FIT, path, seed, cores=1) for seed in SEEDS]
    ours = mean(ess / seconds for seconds, ess in (map(float, each.output.split()[-2:]) for each in whole))
    rows = {
        "JAGS: ESS a second": jags.ess / jags.sampling,
        "fishstan: ESS a second": ours,
        "fishstan / JAGS (>= 10)": ours * jags.sampling / jags.ess,
        "fishstan: whole process, seconds": mean(each.seconds for each in whole),
        "JAGS: seconds to an ESS of 1,000": jags.to_a_thousand,
    }
    return pd.DataFrame(rows.items(), columns=["measure", "value"])
