"""Five plain PyMC state-space models, on simulated data: the whole of `fishstan.fit` against the whole of `pm.sample`.

Each call has a fresh process and two cores, after a short one that fills the caches. Both run four chains, and are
otherwise left at their defaults. The states are centred, as the equations are written. ESS is the smallest bulk ESS of
any free variable. The gap is the largest difference between two posterior means, in Monte Carlo errors.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt

from benchmarks.processes import python


def _autoregression(rng: np.random.Generator, n: int, mean: float, memory: float, sd: float) -> np.ndarray:
    x = [mean]
    for _ in range(n - 1):
        x.append(mean + memory * (x[-1] - mean) + rng.normal(0, sd))
    return np.array(x)


def stochastic_volatility(rng: np.random.Generator) -> None:
    returns = rng.normal(0, np.exp(_autoregression(rng, 250, -1.0, 0.95, 0.25) / 2))
    mu, phi, sigma = pm.Normal("mu", 0, 5), pm.Beta("phi", 20, 1.5), pm.HalfNormal("sigma", 0.5)
    first = pm.Normal.dist(0, sigma / pt.sqrt(1 - phi**2))
    h = pm.AR("h", rho=phi[None], sigma=sigma, init_dist=first, shape=len(returns))
    pm.Normal("returns", 0, pt.exp((mu + h) / 2), observed=returns)


def gompertz(rng: np.random.Generator) -> None:
    counts = rng.lognormal(_autoregression(rng, 50, 5.0, 0.7, 0.2), 0.2)
    a, b = pm.Normal("a", 0, 3), pm.Uniform("b", -1, 1)
    sigma, tau = pm.HalfNormal("sigma", 0.5), pm.HalfNormal("tau", 0.5)
    x = pm.AR("x", rho=[a, b], sigma=sigma, constant=True, init_dist=pm.Normal.dist(5, 2), shape=len(counts))
    pm.LogNormal("counts", x, tau, observed=counts)


def ricker_counts(rng: np.random.Generator) -> None:
    x = [np.log(10.0)]
    for _ in range(60):
        x.append(x[-1] + 0.4 * (1 - np.exp(x[-1]) / 60) + rng.normal(0, 0.1))

    def path(first, r, K, sigma, size):
        def year(x, key, r, K, sigma):
            key, following = pm.Normal.dist(x + r * (1 - pt.exp(x) / K), sigma, rng=key, return_next_rng=True)
            return following, key

        key = pt.random.shared_rng(seed=0)
        states, _ = pytensor.scan(
            year, outputs_info=[first, key], non_sequences=[r, K, sigma], n_steps=60, return_updates=False
        )
        return states

    first, r, K = pm.Normal("first", 2, 1), pm.LogNormal("r", -1, 0.7), pm.LogNormal("K", 4, 1)
    log_n = pm.CustomDist("log_n", first, r, K, pm.HalfNormal("sigma", 0.3), dist=path)
    pm.Poisson("counts", pt.exp(log_n), observed=rng.poisson(np.exp(x[1:])))


def local_linear_trend(rng: np.random.Generator) -> None:
    y = np.cumsum(np.cumsum(rng.normal(0, 0.05, 100)) + rng.normal(0, 0.3, 100)) + rng.normal(0, 1, 100)
    slope = pm.GaussianRandomWalk("slope", 0, pm.HalfNormal("sd_slope", 0.2), init_dist=pm.Normal.dist(), shape=len(y))
    level = pm.Flat("level", shape=len(y))
    moves = pm.Normal.dist(level[:-1] + slope[:-1], pm.HalfNormal("sd_level", 1))
    pm.Potential("moves", pm.logp(moves, level[1:]))
    pm.Normal("y", level, pm.HalfNormal("sd_y", 2), observed=y)


def drifting_regression(rng: np.random.Generator) -> None:
    x = rng.normal(size=120)
    y = 1 + (0.5 + np.cumsum(rng.normal(0, 0.05, 120))) * x + 0.5 * rng.standard_t(4, 120)
    drift, scale, nu = pm.HalfNormal("drift", 0.2), pm.HalfNormal("scale", 1), pm.Gamma("nu", 2, 0.1)
    beta = pm.GaussianRandomWalk("beta", 0, drift, init_dist=pm.Normal.dist(0, 2), shape=len(y))
    pm.StudentT("y", nu=nu, mu=pm.Normal("alpha", 0, 5) + beta * x, sigma=scale, observed=y)


MODELS = (stochastic_volatility, gompertz, ricker_counts, local_linear_trend, drifting_regression)


def _call(name: str, engine: str, out: str) -> None:
    """With `out` empty, this is the short call."""
    import fishstan

    with pm.Model() as model:
        globals()[name](np.random.default_rng(1))
    short, start = {} if out else {"draws": 10, "tune": 50}, time.perf_counter()
    if engine == "fishstan":
        idata = fishstan.fit(model, seed=1, **short).idata
    else:
        idata = pm.sample(model=model, chains=4, cores=2, random_seed=1, progressbar=False, **short)
    seconds = time.perf_counter() - start
    if out:
        import arviz

        table = arviz.summary(idata, var_names=[rv.name for rv in model.free_RVs], round_to="none")
        table.assign(seconds=seconds, divergent=float(idata["sample_stats"]["diverging"].mean())).to_csv(out)


def _measured(name: str, engine: str) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        for out in ("", Path(folder) / "table.csv"):
            python("-W", "ignore", "-m", "benchmarks.plain_models", name, engine, out)
        return pd.read_csv(out, index_col=0)


def run() -> pd.DataFrame:
    rows = []
    for model in MODELS:
        ours, theirs = (_measured(model.__name__, engine) for engine in ("fishstan", "pymc"))
        row: dict[str, object] = {"model": model.__name__}
        rates = []
        for engine, table in {"fishstan": ours, "pymc": theirs}.items():
            seconds, ess = table["seconds"].iloc[0], table["ess_bulk"].min()
            row |= {f"{engine} s": seconds, f"{engine} ESS": ess, f"{engine} divergent": table["divergent"].iloc[0]}
            rates.append(ess / seconds)
        gaps = (ours["mean"] - theirs["mean"]).abs() / np.hypot(ours["mcse_mean"], theirs["mcse_mean"])
        rows.append(row | {"ratio (>= 10)": rates[0] / rates[1], "gap (< 4.5)": gaps.max()})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    _call(*sys.argv[1:])
