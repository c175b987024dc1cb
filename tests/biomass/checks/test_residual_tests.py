import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.sandbox.stats.runs import runstest_1samp
from statsmodels.stats.diagnostic import acorr_ljungbox

from fishstan.biomass.checks.residuals import fit_tests, ljung_box, noise_tests, runs_test


def by_year(**series):
    parts = {name: pd.DataFrame({"residual": values}).rename_axis("year") for name, values in series.items()}
    return pd.concat(parts, names=["series"])


def test_runs_test_worked_by_hand():
    # 6 above and 4 below in 3 runs: the mean is 1 + 48/10 = 5.8, and the variance 48 x 38 / 900 = 2.0267.
    # z = -2.8 / 1.4236 = -1.967
    runs, p = runs_test(np.array([1, 2, 3, -1, -2, -1, -3, 1, 1, 2.0]))
    assert (runs, round(p, 4)) == (3, 0.0246)


def test_runs_and_autocorrelation_agree_with_statsmodels():
    x = np.random.default_rng(0).normal(0.2, 1, 30)
    assert runs_test(x)[1] == pytest.approx(stats.norm.cdf(runstest_1samp(x, cutoff=0, correction=False)[0]))
    assert ljung_box(x) == pytest.approx(acorr_ljungbox(x, lags=[4])["lb_pvalue"].item())


def test_runs_are_about_zero_one_sided_and_need_four_points():
    table = fit_tests(by_year(above=[1.0, 3] * 4, alternating=[1.0, -1] * 6, short=[2.0, 0, -2, 2]))
    assert table["runs_test"].tolist() == ["fail", "pass", "untested", ""]
    assert table.loc["above", "p_value"] == 2 / 2**8
    assert table["rmse"].tolist() == pytest.approx(np.sqrt([5, 1, 3, 64 / 24]))


def test_each_noise_test_finds_its_own_fault():
    z = np.random.default_rng(0).permutation(stats.norm.ppf((np.arange(60) + 0.5) / 60))
    table = noise_tests(by_year(p_bias=z + 1, p_autocorrelation=np.sort(z), p_normality=z**3, short=z[:3]))
    for name in ("p_bias", "p_autocorrelation", "p_normality"):
        assert table.loc[name, name] < 0.001
    assert table.loc["p_bias", "p_normality"] > 0.9 and table.loc["p_normality", "p_bias"] > 0.9
    assert table["result"].tolist() == ["fail", "fail", "fail", "untested"]
