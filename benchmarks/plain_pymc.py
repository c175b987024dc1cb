"""The three models as a PyMC user would write them, sampled by nutpie as it comes.

python plain_pymc.py MODEL DATA.npz CORES prints the seconds spent drawing and the smallest bulk ESS.
"""

import sys
import time

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

name, d, cores = sys.argv[1], np.load(sys.argv[2]), int(sys.argv[3])
C, years = d["C"], len(d["C"]) + 1

with pm.Model() as model:
    Q = pm.Deterministic("Q", pt.exp(pm.Uniform("log_Q", d["Q_lower"], d["Q_upper"], initval=np.log(d["start_Q"]))))
    if name == "yellowfin_dd":
        K = pm.Deterministic("K", pt.exp(pm.Uniform("log_K", np.log(100), np.log(10000))))
        r = pm.LogNormal("r", -2.166447, tau=1.052641)
        sigma2 = pm.Deterministic("sigma2", pt.exp(pm.Uniform("log_sigma2", np.log(0.001), 0)))
        P = pm.Flat("P", shape=years, initval=np.full(years, 1.5))
        left, s = P[:-1] - C / K, np.exp(-0.6)
        mean = 2 * s * left - s**2 * left / P[:-1] * pt.concatenate([P[:1], left[:-1]]) + r
        pm.Potential("process", pm.logp(pm.Normal.dist(pt.concatenate([[1.0], mean]), pt.sqrt(sigma2)), P))
        pm.Normal("index", Q * P[:-1], pt.sqrt(d["w"] * pm.InverseGamma("tau2", 3, 500000)), observed=d["I"])
    else:
        log_P = pm.Flat("log_P", shape=years, initval=np.log(d["start_P"]))
        P = pm.Deterministic("P", pt.exp(log_P))
        if name == "albacore_schaefer":
            K, r, psi = (
                pm.LogNormal("K", 5.042905, tau=3.7603664),
                pm.LogNormal("r", -1.38, tau=3.845),
                pt.constant(1.0),
            )
            sigma2 = pm.InverseGamma("sigma2", 3.785518, 0.010223)
            expected, variance = Q * P[:-1], pm.InverseGamma("tau2", 1.708603, 0.008613854)
        else:
            K, r = pm.LogNormal("K", np.log(8 * C.max()), np.log(2) ** 0.5), pm.LogNormal("r", np.log(0.2), 0.5)
            psi, sigma2 = pm.LogNormal("psi", np.log(0.9), np.log(1.0625) ** 0.5), pm.InverseGamma("sigma2", 4, 0.01)
            tau2 = pm.Deterministic("tau2", pm.HalfNormal("tau", 0.3, shape=int(d["S"])) ** 2)
            expected, variance = Q[d["column"] - 1] * P[d["row"] - 1], d["known_variance"] + tau2[d["column"] - 1]
        mean = pt.concatenate([psi[None], pt.maximum(P[:-1] + r * P[:-1] * (1 - P[:-1]) - C / K, 0.001)])
        pm.Potential("process", pm.logp(pm.Normal.dist(pt.log(mean), pt.sqrt(sigma2)), log_P))
        pm.LogNormal("index", pt.log(expected), pt.sqrt(variance), observed=d["I"])

compiled = nutpie.compile_pymc_model(model)
start = time.perf_counter()
trace = nutpie.sample(compiled, chains=4, cores=cores, tune=1000, draws=2000, seed=1, progress_bar=False)
sampled = time.perf_counter()

import arviz  # noqa: E402  (nutpie has imported it already)

ess = arviz.ess(trace, var_names=["K", "r", "Q", "sigma2", "tau2", "P"])
print(sampled - start, time.perf_counter() - sampled, min(float(values.min()) for values in ess.data_vars.values()))
