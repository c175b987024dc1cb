"""`status_check`, against fits made one at a time."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import fishstan
from fishstan.batch import scores
from fishstan.biomass.advice.model_error import ModelError
from fishstan.priors import LogNormal

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.DataWarning")
SHORT = {"chains": 2, "draws": 500, "tune": 150, "seed": 1, "workers": 1, "progress": False}
ASSESSED_F = np.array([0.2, 0.45, 0.6, 0.9, 1.3, 2.0, 0.5])


def table():
    """Each stock's status is last known in 2009, when its catch is 5."""
    years = np.arange(2000, 2012)
    stocks = [
        pd.DataFrame({"stock": f"s{number}", "year": years, "catch": np.where(years == 2009, 5, 4.0)}).assign(
            biomass=50.0 + np.sin(years), B_Bmsy=0.8, F_Fmsy=np.where(years < 2010, F, np.nan)
        )
        for number, F in enumerate(ASSESSED_F)
    ]
    return pd.concat([*stocks, stocks[0].assign(stock="unassessed", F_Fmsy=np.nan)], ignore_index=True)


def simple(stock):
    """Schaefer's model, with only K unknown."""
    assert stock.covariates.columns.empty, "the model must not see the answer"
    K = fishstan.prior("K", LogNormal(median=100, log_sd=0.5))
    P = fishstan.biomass_path(lambda P, catch: P + 0.4 * P * (1 - P) - catch / K, stock, K=K, sigma=0.1, peak=0.5)
    fishstan.observe(stock, P, lambda P: pm.LogNormal.dist(pt.log(100 * P), 0.2))


def test_the_scores_are_those_of_each_stock_s_own_fit():
    groups = {"s0": "cod", "s1": "cod"}
    check = fishstan.status_check(simple, table(), biomass="biomass", noise=0, groups=groups, **SHORT)
    assert list(check.left_out) == ["unassessed"] and check.table["stocks"].tolist() == [7] * 3
    stock = fishstan.read_stock(
        table().query("stock == 's0' and year <= 2009")[["year", "catch", "biomass"]], index_columns=["biomass"]
    )
    fit = fishstan.fit(simple, stock, seed=2, cores=1, progress=False)
    logs = np.log(fit.idata["posterior"]["F_Fmsy"].to_numpy().ravel())
    rows, error = check.by_stock.xs("F_Fmsy", level="quantity"), 4 * 0.5 * np.sqrt(1 / 250 + 1 / 1000)
    np.testing.assert_allclose(rows["assessed"], np.log(ASSESSED_F))
    np.testing.assert_allclose(rows["percentile"] / 100, [np.mean(logs < x) for x in rows["assessed"]], atol=error)
    sd = ModelError.of("production").F_log_sd
    widened = [stats.norm.cdf((x - logs) / sd).mean() for x in rows["assessed"]]
    np.testing.assert_allclose(rows["percentile_widened"] / 100, widened, atol=error)
    assert rows["ignoring"].iloc[0] == pytest.approx(scores.crps(np.log(ASSESSED_F[2:]), np.log(0.2)))
    ratio = np.exp(np.median(logs)) / np.median(ASSESSED_F)
    assert check.table.loc["F_Fmsy", "median_ratio"] == pytest.approx(ratio, rel=2.5 * error * logs.std())
    assert check.by_stock.loc[("s0", "biomass"), "assessed"] == pytest.approx(np.log(50 + np.sin(2009)))
    assert "Of 2 cases of overfishing" in repr(check)


def test_a_continuous_model_on_a_stock_s_own_index():
    own = table().query("stock == 's0'").rename(columns={"biomass": "survey", "F_Fmsy": "f"})
    check = fishstan.status_check("continuous", own, F_Fmsy="f", step=1, **SHORT | {"draws": 30})
    assert check.table.index.tolist() == ["F_Fmsy", "B_Bmsy"] and "needs 5 stocks" in repr(check)


def test_a_missing_status_is_named():
    stock = fishstan.dataset("albacore_schaefer")
    with pytest.raises(fishstan.DataError, match="no column 'F_Fmsy'"):
        fishstan.status_check("production", [stock])
