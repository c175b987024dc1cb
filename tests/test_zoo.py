"""The zoo against its papers and against long JAGS runs."""

import arviz as az
import numpy as np
import pytest
from scipy import stats

import fishstan
from fishstan.priors import LogUniform

REAL = ["yellowfin_dd", "yellowfin_schaefer", "albacore_schaefer"]


def test_the_zoo_lists_its_entries():
    assert set(fishstan.zoo().index) == {
        *REAL,
        "albacore_continuous",
        "simulated_dd",
        "yellowfin_kalman",
        "coho_salmon",
        "ricker_run",
        "ricker_rivers",
    }


def test_an_entry_gives_its_data_without_a_fit():
    albacore = fishstan.dataset("albacore_schaefer")
    assert (albacore.catch[1989], albacore.index.loc[1967, "cpue"]) == (25.3, 61.89)  # the paper's Table 1
    assert isinstance(fishstan.dataset("ricker_run"), fishstan.Runs)
    with pytest.raises(fishstan.DataError, match="data"):
        fishstan.dataset("schaefer")


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("name", REAL)
def test_a_default_fit_converges_and_agrees_with_jags(zoo_fit, disagreements, name, seed):
    assert zoo_fit(name, seed).convergence().ok
    assert disagreements(zoo_fit(name, seed), name) == []


@pytest.mark.parametrize("sampler", ["arms", "slice", "metropolis"])
@pytest.mark.parametrize("name", ["albacore_schaefer", pytest.param("yellowfin_dd", marks=pytest.mark.slow)])
def test_so_does_a_gibbs_fit(zoo_fit, disagreements, name, sampler):
    fit = zoo_fit(name, 1, sampler)
    assert fit.convergence().ok and type(fit) is type(zoo_fit(name))
    assert disagreements(fit, name) == []
    assert fit.idata["posterior"].sizes["draw"] < 5000


def test_the_printed_prior_on_r_does_not_give_table_2(disagreements):
    fit = fishstan.fit(
        "yellowfin_dd",
        priors={"r": fishstan.priors.LogNormal(quantiles={0.1: 0.155, 0.9: 0.445})},
        seed=1,
        progress=False,
    )
    assert "r" in dict(disagreements(fit, "yellowfin_dd"))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_albacore_p_values(zoo_fit, seed):
    """0.04 is five Monte Carlo errors."""
    np.testing.assert_allclose(zoo_fit("albacore_schaefer", seed).ppc()["p_value"], [0.69, 0.27, 0.50, 0.42], atol=0.04)


def test_the_two_sensitivity_analyses(zoo_fit):
    base = zoo_fit("albacore_schaefer")
    K = base.refit(priors={"K": LogUniform(lower=10, upper=10000)}, progress=False).summary().loc["MSY"]
    assert K["mean"] == pytest.approx(18.7, abs=0.05 + 4 * K["sd"] / np.sqrt(K["ess_bulk"]))
    sigma2 = base.refit(priors={"sigma2": LogUniform(lower=0.001, upper=1)}, progress=False).summary().loc["sigma2"]
    error = sigma2["sd"] * np.sqrt(1 / sigma2["ess_bulk"] + 1 / 16_000)  # ours, and that of 2,000,000 sweeps of JAGS
    assert sigma2["mean"] == pytest.approx(0.00526, abs=4 * error)


@pytest.mark.parametrize("priors", [None, {"q": 9.39}], ids=["q estimated", "q fixed"])
def test_the_simulated_stock_covers_its_truth(priors):
    fit = fishstan.fit("simulated_dd", priors=priors, seed=1, progress=False)
    assert fit.convergence().ok and fit.published()["covered"].all()
    assert (fit.summary().loc["q", "sd"] > 0) == (priors is None)


def test_published_values_stand_beside_fitted_ones(zoo_fit):
    fit = zoo_fit("yellowfin_dd")
    row = fit.published().loc[("K", "median")]
    assert (row["published"], row["fitted"]) == (1150, fit.idata["posterior"]["K"].median())
    with pytest.warns(fishstan.ConvergenceWarning), pytest.raises(fishstan.DataError, match="no published values"):
        fit.refit(data=fit.data.until(1960), draws=20, progress=False).published()


def test_a_summary_takes_variables_or_single_rows(zoo_fit):
    assert list(zoo_fit("albacore_schaefer").summary(["K", "P[1970]"]).index) == ["K", "P[1970]"]
    with pytest.raises(fishstan.DataError, match=r"P\[1967\]"):
        zoo_fit("albacore_schaefer").summary("P[1]")


def test_idata_has_calendar_years_and_the_right_log_likelihood(zoo_fit):
    idata = zoo_fit("albacore_schaefer").idata
    draw, seen = idata["posterior"].to_dataset().isel(chain=1, draw=7), idata["observed_data"]["index"]
    assert draw["year"].values.tolist() == list(range(1967, 1991)) and seen["year"].values.tolist() == list(
        range(1967, 1990)
    )
    right = stats.lognorm.logpdf(seen, np.sqrt(draw["tau2"].item()), scale=(draw["Q"] * draw["P"])[:-1])
    np.testing.assert_allclose(idata["log_likelihood"]["index"][1, 7], right)
    assert draw["B_Bmsy"] == pytest.approx(2 * draw["P"].sel(year=1989).item())
    assert draw["F_Fmsy"] == pytest.approx((25.3 / draw["B"].sel(year=1989) / (draw["r"] / 2)).item())


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz_takes_idata_as_it_is(zoo_fit):
    fits = {name: zoo_fit(name).idata for name in ("yellowfin_dd", "yellowfin_schaefer")}
    assert az.loo(fits["yellowfin_dd"]).n_data_points == 34
    assert set(az.compare(fits).index) == set(fits)
    ours = zoo_fit("yellowfin_dd").summary().loc["K"]
    assert az.ess(fits["yellowfin_dd"], var_names=["K"])["K"] == pytest.approx(ours["ess_bulk"])


def test_samplers_are_compared_in_one_table():
    comparison = fishstan.compare_samplers("albacore_schaefer", samplers=["nuts", "slice"], seed=1, progress=False)
    table = comparison.table
    assert table["converged"].all() and 0 < table.loc["slice", "disagreement"] < 0.15
    assert table.loc["slice", "autocorrelation_time"] > 10 * table.loc["nuts", "autocorrelation_time"]
    assert [line.get_label() for line in comparison.plot()[1].lines[:2]] == ["nuts", "slice"]
