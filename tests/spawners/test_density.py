"""Both models' densities, against SciPy and loops over the equations."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import fishstan
from fishstan.engine.density import Density

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.DataWarning")


def made_up(ages, years, rng):
    size = len(years)
    table = {"escapement": rng.uniform(2e3, 9e3, size), "escapement_cv": rng.uniform(0.05, 0.5, size)}
    table |= {"harvest": rng.uniform(1e3, 8e3, size), "harvest_cv": rng.uniform(0.1, 0.9, size)}
    table = pd.DataFrame(table | {f"age{age}": rng.integers(1, 60, size) for age in ages}, index=years)
    table.loc[years[2], "escapement"] = table.loc[years[3], "harvest"] = np.nan
    table.loc[years[5], "harvest"] = 0
    table.loc[years[4], table.columns[4:]] = 0
    return table


def on_tape(model, values):
    """The tape's density, which the samplers use, less its Jacobian."""
    density = Density(model)
    point = density.point({rv.name: values[rv.name] for rv in model.free_RVs})[None, None]
    return sum(terms.sum() for terms in (*density.log_prior(point).values(), *density.log_likelihood(point).values()))


@pytest.mark.parametrize(
    ("ages", "step", "options"),
    [
        ((4, 5, 6), 1, {}),
        ((2, 3, 5, 6), 1, {"curve": "beverton_holt"}),
        ((3, 4), 1, {"productivity": "random_walk"}),
        ((3,), 1, {}),
        ((2,), 2, {}),
    ],
    ids=str,
)
def test_runs(ages, step, options):
    rng, years = np.random.default_rng(1), list(range(2001, 2001 + 12 * step, step))
    table = made_up(ages, years, rng)
    broods = list(range(years[0] - max(ages), years[-1] + step - min(ages) + 1, step))
    parents, fished = [y for y in broods if y >= years[0]], [t for t in years if t != years[5]]
    v = {"a": 1.2, "beta": 9e-5, "phi": 0.4, "sigma2": 0.2, "mu0": 9.1, "variance0": 0.3, "nu": 0.4, "drift": 0.1}
    v |= {"harvest_spread": 0.3, "age_spread": 0.25, "maturing": rng.uniform(0.3, 0.7, len(ages) - 1)}
    v |= {"log_R": rng.normal(9, 0.4, len(broods)), "p": rng.dirichlet(np.full(len(ages), 5), len(broods))}
    v |= {"U_fished": rng.uniform(0.2, 0.7, len(fished)), "steps": rng.normal(size=len(parents))}
    typical = table["escapement"].median() + table["harvest"].median()
    walks, levels_off = "productivity" in options, "curve" in options

    if levels_off:
        total = stats.truncnorm(-1.5, np.inf, 1.5, 1).logpdf(v["a"]) + stats.lognorm(1.5, 0, 3 / typical).logpdf(
            v["beta"]
        )
    else:
        total = stats.halfnorm(0, 1000).logpdf([v["a"], v["beta"]]).sum()
    if walks:
        v["phi"] = 0
        total += stats.invgamma(2, 0, 0.3).logpdf(v["sigma2"]) + stats.halfnorm(0, 0.2).logpdf(v["drift"])
        total += stats.norm.logpdf(v["steps"]).sum()
    else:
        total += stats.invgamma(0.001, 0, 0.001).logpdf(v["sigma2"]) + np.log(0.5)
    if max(ages) // step < 4:
        v |= {"mu0": np.log(typical), "variance0": 2}
    else:
        total += stats.norm(0, 1000).logpdf(v["mu0"]) + stats.invgamma(0.1, 0, 0.1).logpdf(v["variance0"])
    if len(ages) > 1:
        pi = []
        for share in [*v["maturing"], 1]:
            pi.append(share * (1 - sum(pi)))
        total += sum(stats.dirichlet(np.array(pi) / v["age_spread"] ** 2).logpdf(p) for p in v["p"])
    B = v["harvest_spread"] ** -2
    total += (
        stats.beta(0.1, 0.1).logpdf(v["nu"]) + stats.beta(v["nu"] * B, (1 - v["nu"]) * B).logpdf(v["U_fished"]).sum()
    )

    log_R, p = dict(zip(broods, v["log_R"], strict=True)), dict(zip(broods, v["p"], strict=True))
    U, S = dict(zip(fished, v["U_fished"], strict=True)), {}
    for t, row in table.iterrows():
        fish = np.array([np.exp(log_R[t - age]) * p[t - age][k] for k, age in enumerate(ages)])
        S[t] = (1 - U.get(t, 0)) * fish.sum()
        for name, true in (("escapement", S[t]), ("harvest", fish.sum() - S[t])):
            if row[name] > 0:
                total += stats.lognorm(np.sqrt(np.log(1 + row[f"{name}_cv"] ** 2)), 0, true).logpdf(row[name])
        total += stats.multinomial.logpmf(row.to_numpy()[4:], row.iloc[4:].sum(), fish / fish.sum())
    total += sum(stats.norm(v["mu0"], v["variance0"] ** 0.5).logpdf(log_R[y]) for y in broods if y not in parents)
    a, before = v["a"], None
    for y, change in zip(parents, v["steps"], strict=True):
        a += walks * v["drift"] * change
        e = log_R[y] - np.log(S[y]) - a + (np.log1p(v["beta"] * S[y]) if levels_off else v["beta"] * S[y])
        mean, variance = (0, v["sigma2"] / (1 - v["phi"] ** 2)) if before is None else (v["phi"] * before, v["sigma2"])
        total, before = total + stats.norm(mean, variance**0.5).logpdf(e), e

    assert on_tape(fishstan.build("ricker_run", table.rename_axis("year"), **options), v) == pytest.approx(
        total, rel=1e-11
    )


@pytest.mark.parametrize("covariates", [None, [], ["latitude", "depth"]], ids=str)
def test_rivers(covariates):
    rng, names = np.random.default_rng(2), list("gcbdfea")
    about = pd.DataFrame({"latitude": np.linspace(47, 61, 7), "depth": rng.uniform(1, 3, 7)}, index=names)
    pairs = pd.DataFrame(
        {"river": rng.permutation(names * 4), "stock": rng.uniform(1, 9, 28), "recruits": rng.uniform(2, 20, 28)}
    )
    x = about[["latitude"] if covariates is None else covariates]
    v = {"c": 0.6, "sigma2_h": 0.8, "sigma2": 0.25, "beta_centred": 1.4, "kappa_centred": 0.2}
    v |= {name: rng.uniform(0, 0.2, x.shape[1]) for name in ("alpha", "delta")}
    v |= {"Smsy": rng.uniform(1, 9, 7), "logit_Umsy": rng.normal(size=7)}

    widths = {"latitude": 10, "depth": 2 * float(f"{25 / about['depth'].std():.1g}")}
    total = -np.log(20) - 2 * np.log(100) - 2 * sum(np.log(widths[name]) for name in x)
    total += stats.invgamma(0.001, 0, 0.001).logpdf([v["sigma2"], v["sigma2_h"]]).sum()
    for name, S, logit in zip(names, v["Smsy"], v["logit_Umsy"], strict=True):
        own, h, centred = pairs[pairs["river"] == name], special.expit(logit), (x - x.mean()).loc[name].to_numpy()
        total += stats.gamma(v["c"] ** -2, 0, v["c"] ** 2 * np.exp(v["beta_centred"] + v["alpha"] @ centred)).logpdf(S)
        total += stats.norm(v["kappa_centred"] + v["delta"] @ centred, v["sigma2_h"] ** 0.5).logpdf(logit)
        mean = np.log(own["stock"]) + h - np.log(1 - h) - h * own["stock"] / S
        total += stats.lognorm(v["sigma2"] ** 0.5, 0, np.exp(mean)).logpdf(own["recruits"]).sum()

    model = fishstan.build("ricker_rivers", fishstan.Rivers(pairs, about), covariates=covariates)
    assert on_tape(model, v) == pytest.approx(total, rel=1e-11)
