import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.sandbox.stats.runs import runstest_1samp
from statsmodels.stats.diagnostic import acorr_ljungbox

from fishstan.biomass.checks import checklist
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


def test_runs_are_about_zero_and_one_sided():
    table = fit_tests(by_year(above=[1.0, 3] * 4, alternating=[1.0, -1] * 6, short=[2.0, 0, -2, 2]))
    assert table["runs_test"].tolist() == ["fail", "pass", "untested", ""]
    assert table.loc["above", "p_value"] == 2 / 2**8
    assert table["rmse"].tolist() == pytest.approx(np.sqrt([5, 1, 3, 64 / 24]))


@pytest.mark.parametrize("n", range(2, 9))
def test_the_runs_test_passes_nothing_unless_some_order_of_mixed_signs_fails_it(n):
    mixed = [np.array(signs) for signs in itertools.product([-1.0, 1.0], repeat=n) if len(set(signs)) == 2]
    results = fit_tests(by_year(**{str(number): signs for number, signs in enumerate(mixed)}))["runs_test"]
    assert set(results) - {""} == ({"untested"} if n < 6 else {"pass", "fail"})


@pytest.mark.parametrize(("n", "result"), [(2, "warn"), (3, "warn"), (4, "fail"), (5, "fail"), (6, "fail")])
@pytest.mark.parametrize("ratio", [2.7, 1 / 2.7])
def test_residuals_of_one_sign_are_a_finding(n, result, ratio):
    table = fit_tests(by_year(short=np.full(n, np.log(ratio)), long=[1.0, -1] * 6))
    found, finding = checklist.residuals(table)
    assert found == result
    assert f"All {n} residuals of short have one sign." in finding


def test_unknown_residuals_have_no_sign():
    assert fit_tests(by_year(a=[np.nan] * 8))["runs_test"].item() == "untested"


@pytest.mark.parametrize("n", [4, 5, 6, 7])
def test_autocorrelation_is_tested_only_where_the_smoothest_series_fails(n):
    smoothest = np.sin(2 * np.pi * np.arange(1, n + 1) / (n + 1))
    can_fail = acorr_ljungbox(smoothest, lags=[1])["lb_pvalue"].item() < 0.05
    assert noise_tests(by_year(a=smoothest))["result"].item() == ("fail" if can_fail else "untested")


def test_a_short_index_can_fail_one_step_ahead_and_cannot_pass():
    noise = stats.norm.ppf([0.5, 0.1, 0.7, 0.9, 0.3, 0.6, 0.2, 0.4, 0.8])
    assert checklist.one_step_ahead(noise_tests(by_year(long=noise)))[0] == "pass"
    result, finding = checklist.one_step_ahead(noise_tests(by_year(long=noise, short=noise[:5])))
    assert result == "warn"
    assert finding.endswith("Too few observations for all three tests: short.")
    assert checklist.one_step_ahead(noise_tests(by_year(short=noise[:5] + 9)))[0] == "fail"


def test_each_noise_test_finds_its_own_fault():
    z = np.random.default_rng(0).permutation(stats.norm.ppf((np.arange(60) + 0.5) / 60))
    table = noise_tests(by_year(p_bias=z + 1, p_autocorrelation=np.sort(z), p_normality=z**3, short=z[:3]))
    for name in ("p_bias", "p_autocorrelation", "p_normality"):
        assert table.loc[name, name] < 0.001
    assert table.loc["p_bias", "p_normality"] > 0.9 and table.loc["p_normality", "p_bias"] > 0.9
    assert table["result"].tolist() == ["fail", "fail", "fail", "untested"]
