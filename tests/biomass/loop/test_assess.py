"""The procedure that refits a model, and where it runs."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from distributed import Client

import fishstan
from fishstan import DataError, DataWarning, procedure
from fishstan.biomass.loop.assessor import Assessor
from fishstan.biomass.loop.refit import Refitter
from fishstan.priors import LogNormal

SMALL = {"years": 7, "futures": 6, "seed": 1}


@pytest.fixture(scope="module")
def loop(fit):
    return fit.closed_loop({"model": "assess", "mine": lambda data: data.index.iloc[-1, 0] / 3}, workers=1, **SMALL)


def test_a_quick_refit_gives_the_advice_of_a_full_fit_to_the_same_data(fit, loop):
    """Within 0.6 of the posterior's sd, which is over 4.5 Monte Carlo errors at the quick chain's ESS of about 100."""
    refits = loop.refits().loc["model"]
    assert (
        len(refits) == loop.table().loc["model", "refits"] == 18
        and refits.loc[(slice(None), 1990), "advice"].nunique() == 1
    )
    for future, year in ((0, 1990), (1, 1993), (5, 1996)):
        full = fit.refit(data=loop.seen("model", future, year), progress=False)
        interim = (
            loop.data["advice"].sel(procedure="model", future=future, catch_year=year - 1).item()
            if year > 1990
            else 25.3
        )
        p = full.idata["posterior"]
        assert full.data.years[-1] == year - 2
        for name, found, spread in (
            ("advice", full.ices_advice(interim=interim).catch, p["Fmsy"] * p["B"][..., -1]),
            ("Bmsy", p["Bmsy"].median(), p["Bmsy"]),
        ):
            assert abs(np.log(refits.loc[(future, year), name] / found)) < 0.6 * np.log(spread).std()


@pytest.mark.parametrize(
    ("rule", "share"), [("fmsy", lambda P: 1), ("40-10", lambda P: np.clip((P - 0.1) / 0.3, 0, 1))]
)
def test_another_model_is_refitted_and_its_rule_applied(fit, rule, share):
    other = procedure("assess", model="fox", priors={"K": 350}, min_se=0.2, harvest_rule=rule, multiplier=0.75)
    refits = fit.closed_loop(other, years=4, futures=2).refits()
    np.testing.assert_allclose(refits["Bmsy"], 350 / np.e)
    np.testing.assert_allclose(refits["advice"], 0.75 * share(refits["B"] / 350) * refits["Fmsy"] * refits["B"])


def scaled_by_its_data(stock, follows=True):
    K = pm.LogNormal("K", np.log(10 * (stock.catch.max() if follows else 30)), 0.3)
    r = fishstan.prior("r", LogNormal(median=stock.catch.max() / 100, cv=0.3))
    P = fishstan.biomass_path(lambda P, catch: P + r * P * (1 - P) - catch / K, stock, K=K, sigma=0.05)
    fishstan.observe(stock, P, lambda P: pm.LogNormal.dist(pt.log(60 * P), 0.2))


@pytest.mark.parametrize("follows", [True, False])
def test_one_tape_serves_all_futures_only_if_the_model_makes_nothing_else_of_its_data(fit, monkeypatch, follows):
    built, build = [], Assessor._refitter
    monkeypatch.setattr(Assessor, "_refitter", lambda self, stock: built.append(stock) or build(self, stock))
    loop = fit.closed_loop(procedure("assess", model=scaled_by_its_data, follows=follows), years=4, futures=3)
    own = [any(stock == loop.seen(loop.procedures[0], future, 1993) for stock in built) for future in range(3)]
    assert all(own) == follows and not loop.table()["failed_refits"].any()


def test_a_failed_refit_is_counted_and_leaves_the_advice_as_it_was(fit, monkeypatch, tmp_path):
    chain = Refitter._chain
    monkeypatch.setattr(
        Refitter, "_chain", lambda self, *x: None if self.assessment.years[-1] == 1992 else chain(self, *x)
    )
    with pytest.warns(DataWarning, match="2 of 6 refits failed"):
        loop = fit.closed_loop("assess", years=7, futures=2)
    advice = loop.data["advice"][0].to_numpy()
    assert (advice[:, :6] == advice[0, 0]).all() and (advice[:, 6] != advice[0, 0]).all()
    assert loop.table()["failed_refits"].item() == 2 and loop.refits()["B"].isna().sum() == 2
    assert "2 of 6 refits failed" in loop.report(tmp_path / "loop.html").read_text(encoding="utf-8")


def test_workers_and_dask_give_the_same_result_and_the_same_errors(fit, loop):
    rules = {"model": "assess", "mine": lambda data: data.index.iloc[-1, 0] / 3}
    assert fit.closed_loop(rules, workers=2, **SMALL).data.equals(loop.data)
    local = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=2, threads_per_worker=1, **local) as client:
        assert fit.closed_loop(rules, scheduler=client, **SMALL).data.equals(loop.data)
        with pytest.raises(DataError, match="'bad', for the year 1990 in future 0, raised KeyError"):
            fit.closed_loop({"bad": lambda data: data.index["survey"]}, scheduler=client, **SMALL)
