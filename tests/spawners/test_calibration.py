"""Simulation-based calibration (Talts and others 2018), under priors from which one can draw."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fishstan
from fishstan.engine.summary import columns
from fishstan.priors import Beta, InverseGamma, LogNormal, Normal, Uniform

REPLICATES, DRAWS, BINS = 200, 99, 10
PRIORS = {
    "a": Normal(mean=1.5, sd=0.3, lower=0),
    "beta": LogNormal(median=1e-4, cv=0.4),
    "phi": Uniform(lower=-0.3, upper=0.7),
    "sigma2": InverseGamma(shape=6, scale=1.2),
    "mu0": Normal(mean=9.5, sd=0.4),
    "variance0": InverseGamma(shape=6, scale=1.2),
    "maturing": Beta(a=10, b=10),
    "age_spread": Uniform(lower=0.15, upper=0.3),
    "nu": Beta(a=10, b=12),
    "harvest_spread": Uniform(lower=0.2, upper=0.35),
}
WATCHED = ("Smsy", "Umsy", "next_run", "R[1997]", "R[2005]", "S[2004]", "N[2000]", "pi[4]")


@pytest.mark.slow
def test_ranks_are_uniform():
    counts = {
        "escapement": 1.0,
        "escapement_cv": 0.15,
        "harvest": 1.0,
        "harvest_cv": 0.2,
        "age2": 20,
        "age3": 20,
        "age4": 20,
    }
    layout, ranks = pd.DataFrame(counts, range(2000, 2014)), []
    layout.loc[2004, "escapement"], layout.loc[2000, "harvest"], layout.loc[2007, "harvest"] = np.nan, np.nan, 0
    layout.loc[2002, ["age2", "age3", "age4"]] = 0
    for seed in range(REPLICATES):
        runs, true = fishstan.simulate("ricker_run", fishstan.Runs(layout), priors=PRIORS, seed=seed)
        with warnings.catch_warnings(action="ignore"):  # 99 draws are not meant to pass the convergence checks
            settings = {"draws": DRAWS, "thin": 4, "chains": 1, "seed": REPLICATES + seed, "progress": False}
            drawn = dict(
                zip(*columns(fishstan.fit("ricker_run", runs, priors=PRIORS, **settings)._posterior), strict=True)
            )
        true |= {f"{name}[{label}]": x for name in ("R", "S", "N", "pi") for label, x in true[name].items()}
        ranks.append({name: int((drawn[name] < true[name]).sum()) for name in (*PRIORS, *WATCHED) if name in drawn})
    p_values = pd.DataFrame(ranks).apply(
        lambda rank: stats.chisquare(np.bincount(rank * BINS // (DRAWS + 1), minlength=BINS)).pvalue
    )
    print(f"\nricker_run: smallest of {len(p_values)} p-values {p_values.min():.3f} ({p_values.idxmin()})")
    assert len(p_values) == 17 and p_values.min() > 0.01 / len(p_values)
