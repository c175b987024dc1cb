import matplotlib.pyplot as plt
import numpy as np
import pytest

import fishstan
from fishstan import DataError
from fishstan.kalman.replicate import Scenario, simulate

plt.switch_backend("Agg")


def test_the_simulator_has_the_papers_catches_and_the_arma_variance():
    arma = pytest.importorskip("statsmodels.tsa.arima_process")
    rng, n, s = np.random.default_rng(1), 2000, np.exp(-0.3)
    scenario = Scenario(sigma2=1000, tau2=400, M=0.3, rho=0.75, omega=0.75, catch_mean=1e-6)
    table, biomass, index, _ = (
        np.array(part) for part in zip(*(simulate(scenario, rng) for _ in range(n)), strict=True)
    )
    variance = arma.arma_acovf([1, -1.75 * s, 0.75 * s * s], [1, -0.5625 * s], 1, 1000)[0]
    virgin = 250 * (1 - 0.5625 * s) / ((1 - s) * (1 - 0.75 * s))
    assert np.all(np.abs(biomass.mean(axis=0) - virgin) < 4 * biomass.std(axis=0) / np.sqrt(n))
    assert biomass[:, -1].var() == pytest.approx(variance, rel=4 * np.sqrt(2 / n))
    assert (index - biomass).var() == pytest.approx(400, rel=4 * np.sqrt(2 / index.size))
    catch = table[:, 4:] / 1e-6
    np.testing.assert_allclose([catch.mean(), catch.std()], [1, 0.2], atol=4 * 0.2 / np.sqrt(catch.size))


def test_a_replication_is_what_mle_gives_on_its_stock():
    study = fishstan.simulation_study(["S3", "SP2"], replications=6, seed=1)
    estimates, table = study.estimates.set_index(["scenario", "method", "replication", "parameter"]), study.table()
    growth = {"M": 0.6, "rho": 1, "omega": 0}
    for scenario, variances in {"S3": {"sigma2": 500, "tau2": 500}, "SP2": {"variance_ratio": 1}}.items():
        fit = fishstan.mle("kimura_kalman", study.stock(scenario, 4), **growth, **variances)
        own = estimates.sort_index().loc[scenario, "kalman", 4]
        np.testing.assert_allclose(own.loc[["R", "lambda"], ["estimate", "se"]], fit.estimates.iloc[1:3], rtol=1e-4)
        error = fit.states().loc[1, "filtered"] - own.loc["B1", "true"]
        assert study.residuals.loc[(scenario, "kalman", 4), 1] == pytest.approx(error, abs=0.01)
    row = table.loc["S3", "kalman", "R"]
    assert row.rmse**2 == pytest.approx(row.bias**2 + row.sd**2 * 5 / 6) and row.paper_mean == 257.0
    axes = study.plot.residuals("SP2")
    assert [sum(bar.get_height() for bar in each.patches) for each in axes[:3]] == [6, 6, 6]
    plt.close("all")


def test_own_settings_are_used_and_not_set_beside_the_paper():
    table = fishstan.simulation_study("S1", replications=3, seed=1, R=400, q=2, tau2=1e-3, sigma2=1e-3).table()
    np.testing.assert_allclose(table["mean"], np.tile([400 / (1 - np.exp(-0.6)) ** 2, 400, 2], 2), rtol=2e-3)
    assert "paper_mean" not in table and not table["failed"].any()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"scenarios": "S4"}, "SP1"), ({"n": 3}, "years"), ({"tau2": -1}, "tau2"), ({"catch_mean": 5000}, "catches")],
)
def test_wrong_settings_are_named(settings, cause):
    with pytest.raises(DataError, match=cause):
        fishstan.simulation_study(**settings)


@pytest.mark.slow
def test_a_thousand_replications_agree_with_the_paper_but_for_the_sds_of_s1():
    table = fishstan.simulation_study(replications=1000, seed=1).table().dropna(subset="paper_mean")
    assert len(table) == 27 and (table["p_mean"] > 0.05).all()
    assert ((table["p_sd"] < 0.05) == (table.index.get_level_values("scenario") == "S1")).all()
