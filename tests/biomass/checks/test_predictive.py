import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fishstan.biomass.checks import checklist
from fishstan.biomass.checks.predictive import discrepancies, p_values


def test_the_four_discrepancies_are_scipys():
    rng = np.random.default_rng(0)
    expected, e = rng.uniform(10, 60, size=(1, 23)), rng.normal(size=23)
    table = pd.DataFrame({"column": 0, "year": range(1967, 1990)})
    found = discrepancies(e[None], expected, table).iloc[0]
    right = [
        e[1:] @ e[:-1] / 21,
        stats.spearmanr(abs(e), expected[0]).statistic,
        stats.kstest(e, "norm").statistic,
        e @ e,
    ]
    assert found.tolist() == pytest.approx(right)


@pytest.mark.parametrize(
    ("years", "untested"),
    [([1, 2, 3, 4], "constant_variance"), ([1, 4, 7, 10, 13], "autocorrelation"), ([1, 2, 3, 4, 5], None)],
)
def test_a_check_that_the_data_do_not_allow_is_named_and_is_no_pass(years, untested):
    table = pd.DataFrame({"column": 0, "year": years})
    real, replicated = np.random.default_rng(0).normal(size=(2, 500, len(years)))
    expected = np.tile(years, (500, 1)).astype(float)
    found = p_values(discrepancies(real, expected, table), discrepancies(replicated, expected, table))
    result, finding = checklist.predictive(found)
    assert result == ("warn" if untested else "pass")
    assert finding.endswith(f"no check of {untested}.") == bool(untested)


def test_autocorrelation_skips_gaps_and_the_seam_between_indices():
    table = pd.DataFrame({"column": [0, 0, 0, 0, 1, 1], "year": [1, 2, 3, 5, 6, 7]})
    found = discrepancies(np.array([[1.0, 2, 3, 100, 4, 5]]), np.zeros((1, 6)), table)
    assert found["autocorrelation"].item() == (1 * 2 + 2 * 3 + 4 * 5) / 2
