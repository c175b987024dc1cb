import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fishstan.biomass.checks.predictive import discrepancies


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


def test_autocorrelation_skips_gaps_and_the_seam_between_indices():
    table = pd.DataFrame({"column": [0, 0, 0, 0, 1, 1], "year": [1, 2, 3, 5, 6, 7]})
    found = discrepancies(np.array([[1.0, 2, 3, 100, 4, 5]]), np.zeros((1, 6)), table)
    assert found["autocorrelation"].item() == (1 * 2 + 2 * 3 + 4 * 5) / 2
