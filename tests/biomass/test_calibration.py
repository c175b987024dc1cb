"""Simulation-based calibration (Talts and others 2018): the truth's rank among posterior draws must be uniform."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fishstan
from fishstan.priors import InverseGamma, LogNormal

REPLICATES, DRAWS, BINS = 200, 99, 10
VARIANCES = {"sigma2": InverseGamma(shape=5, scale=0.015), "tau2": InverseGamma(shape=5, scale=0.05)}
MODELS = {
    "albacore_schaefer": {
        "K": LogNormal(median=450, cv=0.2),
        "r": LogNormal(median=0.35, cv=0.25),
        "Q": LogNormal(median=60, cv=0.5),
    },
    "simulated_dd": {
        "K": LogNormal(median=1300, cv=0.2),
        "R": LogNormal(median=300, cv=0.12),
        "q": LogNormal(median=9, cv=0.3),
    },
}


@pytest.mark.slow
@pytest.mark.parametrize(("sampler", "thin"), [("nuts", 4), ("arms", 150)])
@pytest.mark.parametrize("name", MODELS)
def test_ranks_are_uniform(name, sampler, thin):
    priors, ranks = MODELS[name] | VARIANCES, []
    for seed in range(REPLICATES):
        stock, true = fishstan.simulate(name, priors=priors, seed=seed)
        with warnings.catch_warnings(action="ignore"):  # 99 draws are not meant to pass the convergence checks
            fit = fishstan.fit(
                name,
                stock,
                priors=priors,
                sampler=sampler,
                draws=DRAWS,
                thin=thin,
                chains=1,
                seed=REPLICATES + seed,
                progress=False,
            )
        posterior = fit.idata["posterior"]
        row = {key: int((posterior[key] < true[key]).sum()) for key in (*priors, "MSY")}
        ranks.append(
            row
            | {
                f"P[{year}]": int((posterior["P"].sel(year=year) < true["P"][year]).sum())
                for year in true["P"].index[[0, 12, -1]]
            }
        )
    p_values = pd.DataFrame(ranks).apply(
        lambda rank: stats.chisquare(np.bincount(rank * BINS // (DRAWS + 1), minlength=BINS)).pvalue
    )
    print(f"\n{name}, {sampler}: smallest of {len(p_values)} p-values {p_values.min():.3f} ({p_values.idxmin()})")
    assert p_values.min() > 0.01 / len(p_values)
