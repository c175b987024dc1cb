"""Meyer and Millar's 250,000 sweeps of yellowfin_dd, by ARMS and by JAGS, one core each."""

from statistics import mean

import pandas as pd

from benchmarks import run_jags
from benchmarks.processes import python

SEEDS = (1, 2, 3)
_FIT = """
import sys, fishstan
sampler, thin, seed = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
fishstan.fit("yellowfin_dd", sampler=sampler, chains=1, draws=4, tune=1)  # load the kernels
fit = fishstan.fit("yellowfin_dd", sampler=sampler, chains=1, draws=5000, thin=thin, tune=2000, seed=seed)
ess = fit.summary(["K", "r", "Q", "sigma2", "tau2", "P"])["ess_bulk"].min()
print(fit.idata["sample_stats"].attrs["sampling_time"], ess)
"""


def _ours(sampler: str, thin: int, seed: int) -> tuple[float, float, float]:
    run = python("-W", "ignore", "-c", _FIT, sampler, thin, seed, cores=1)
    seconds, ess = map(float, run.output.split()[-2:])
    return seconds, ess, run.megabytes


def run() -> pd.DataFrame:
    jags = [run_jags.race("yellowfin_dd", 250_000, chains=1, seed=seed) for seed in SEEDS]
    rate = mean(race.ess / race.sampling for race in jags)
    rows = [("JAGS: seconds", mean(race.sampling for race in jags)), ("JAGS: ESS a second", rate)]
    for sampler in ("slice", "arms"):
        runs = [_ours(sampler, 50, seed) for seed in SEEDS]
        ours = mean(ess / seconds for seconds, ess, _ in runs)
        rows += [(f"{sampler}: seconds", mean(each[0] for each in runs)), (f"{sampler}: ESS a second", ours)]
        rows.append((f"{sampler} / JAGS", ours / rate))
    rows.append(
        (
            "arms: peak memory, over that of a tenth of the sweeps with as many kept",
            runs[0][2] / _ours("arms", 5, 1)[2],
        )
    )
    return pd.DataFrame(rows, columns=["measure", "value"])
