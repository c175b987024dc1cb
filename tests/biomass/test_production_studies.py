"""Studies of `production` on many simulated stocks."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fishstan
from fishstan.priors import LogNormal

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
YEARS = np.arange(1990, 2015)
CATCH = pd.Series(np.interp(YEARS, [1990, 2004, 2014], [20, 100, 50]), YEARS)
LAYOUT = fishstan.Stock(CATCH, pd.DataFrame({"survey": 1.0}, YEARS))
PRIORS = {"Q": LogNormal(median=10, log_sd=1)}


def surviving(ar1):
    """Stocks from the default priors whose index stays within a factor of 100, as real ones do. A choice that looks at
    the data alone leaves the ranks uniform."""
    for seed in itertools.count():
        stock, true = fishstan.simulate("production", LAYOUT, priors=PRIORS, ar1=ar1, seed=seed)
        if np.ptp(np.log(stock.index["survey"])) < np.log(100):
            yield seed, stock, true


@pytest.mark.parametrize("ar1", [False, True])
def test_ranks_are_uniform(ar1):
    """Simulation-based calibration (Talts and others 2018), with 99 draws from each of 200 fits."""
    ranks, names = [], ["K", "r", "m", "psi", "sigma", "MSY", "B_Bmsy", "F_Fmsy"] + ["autocorrelation"] * ar1
    for seed, stock, true in itertools.islice(surviving(ar1), 200):
        settings = {"draws": 99, "thin": 4, "chains": 1, "seed": 10_000 + seed, "progress": False}
        drawn = fishstan.fit("production", stock, priors=PRIORS, ar1=ar1, **settings)._values
        row = {name: (drawn[name] < true[name]).sum() for name in names}
        ranks.append(row | {"tau": (drawn["tau"] < true["tau"].item()).sum()})
    p_values = pd.DataFrame(ranks).apply(lambda rank: stats.chisquare(np.bincount(rank // 10, minlength=10)).pvalue)
    print(f"\nar1={ar1}: smallest of {len(p_values)} p-values {p_values.min():.3f} ({p_values.idxmin()})")
    assert p_values.min() > 0.01 / len(p_values)


def small_pelagic(rng):
    """Schaefer's model with r = 1 and a process sd of 0.4, fished up to about Fmsy, and seen with a log-sd of 0.2."""
    shape = np.interp(range(35), [0, 20, 35], [0.2, rng.uniform(0.7, 1.5), rng.uniform(0.4, 1.3)])
    harvest, P = 0.5 * shape * rng.lognormal(0, 0.15, 35), [0.9]
    for rate in harvest[:-1]:
        P.append(P[-1] * max(2 - P[-1] - rate, 0.05) * rng.lognormal(0, 0.4))
    P = pd.Series(P, range(1985, 2020))
    stock = fishstan.Stock(1000 * harvest * P, (P * rng.lognormal(0, 0.2, 35)).to_frame("survey"), simulated=True)
    return stock, P, {"B_Bmsy": 2 * P.iloc[-1], "F_Fmsy": 2 * harvest[-1]}


PELAGICS = 40
LEAST_COVERED = 0.95 - 3 * np.sqrt(0.95 * 0.05 / PELAGICS)


@pytest.fixture(scope="module")
def pelagics():
    rng, rows = np.random.default_rng(1), []
    for seed in range(PELAGICS):
        stock, P, status = small_pelagic(rng)
        fit = fishstan.fit("production", stock, chains=2, draws=500, seed=seed, cores=1, progress=False)
        row = {"ignored": "treated as noise" in repr(fit)}
        row["correlation"] = np.log(fit.biomass()["median"].iloc[:-1]).corr(np.log(P))
        for name, true in status.items():
            own, wide = (fit.status(model_error=wanted)[name].loc[2019] for wanted in (False, True))
            row[name] = own["2.5%"] < true < own["97.5%"]
            row[f"{name} with model error"] = wide["2.5%"] < true < wide["97.5%"]
            row[f"{name} ratio"] = own["median"] / true
        rows.append(row)
    found = pd.DataFrame(rows)
    print(f"\n{found.mean().round(3).to_dict()}\nmedians: {found.filter(like='ratio').median().round(2).to_dict()}")
    return found


def test_a_small_pelagic_s_index_is_followed_and_model_error_covers_its_status(pelagics):
    assert not pelagics["ignored"].any() and pelagics["correlation"].median() > 0.9
    assert pelagics.filter(like="model error").mean().min() > LEAST_COVERED


@pytest.mark.xfail(reason="Erratic catches lower the prior on fishing pressure. See docs/validation.md.")
def test_a_small_pelagic_s_status_is_covered_by_the_posterior_alone(pelagics):
    assert pelagics[["B_Bmsy", "F_Fmsy"]].mean().min() > LEAST_COVERED


def informative(rng, pressure):
    """Schaefer's model, fished up to so many times Fmsy and then rested, with little error of either kind."""
    r = rng.uniform(0.2, 0.5)
    F_Fmsy = pressure * np.interp(range(45), [0, 12, 22, 26, 34, 44], [0.1, 1, 1, 0.15, 0.15, 0.7])
    harvest, P = r / 2 * F_Fmsy * rng.lognormal(0, 0.15, 45), [1.0]
    for rate in harvest[:-1]:
        P.append(P[-1] * (1 + r * (1 - P[-1]) - rate) * rng.lognormal(0, 0.04))
    B = 1000 * pd.Series(P, range(1975, 2020))
    stock = fishstan.Stock(harvest * B, (B * rng.lognormal(0, 0.1, 45)).to_frame("survey"), simulated=True)
    return stock, {"B_Bmsy": 2 * P[-1], "F_Fmsy": 2 * harvest[-1] / r}


@pytest.mark.parametrize(
    ("pressure", "priors"), [(2.0, {}), (1.0, {}), (0.5, {}), (0.1, {"q": 1})], ids=["heavy", "full", "light", "barely"]
)
def test_informative_data_overrule_the_defaults(pressure, priors):
    """Only an absolute survey can be informative of a stock that is barely touched."""
    rng, rows, count = np.random.default_rng(1), [], 30
    for seed in range(count):
        stock, status = informative(rng, pressure)
        fit = fishstan.fit("production", stock, priors=priors, chains=2, draws=400, seed=seed, cores=1, progress=False)
        table = fit.summary(list(status))
        row = {name: table.loc[name, "2.5%"] < true < table.loc[name, "97.5%"] for name, true in status.items()}
        rows.append(row | {f"{name} ratio": table.loc[name, "median"] / true for name, true in status.items()})
    found = pd.DataFrame(rows)
    covered = found[list(status)].mean()
    print(f"\n{pressure}: {covered.round(2).to_dict()} {found.filter(like='ratio').median().round(2).to_dict()}")
    assert covered.min() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / count)
