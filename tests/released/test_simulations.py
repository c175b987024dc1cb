"""A seed gives the simulated stock that it gave in the release. The values were made by that code."""

import numpy as np
import pandas as pd
import pytest

import fishstan

YEARS = np.arange(1991, 2021)
LAYOUT = fishstan.Stock(
    pd.Series(np.interp(YEARS, [1991, 2003, 2010, 2020], [30, 100, 90, 70]).round(), YEARS),
    pd.DataFrame({"cpue": 1.0, "survey": np.where(YEARS >= 2001, 1.0, np.nan)}, YEARS),
)
TRUTH = {"K": 1000, "r": 0.3, "psi": 1, "sigma": 0.03, "Q[cpue]": 2, "Q[survey]": 500}
TRUTH |= {"tau[cpue]": 0.03, "tau[survey]": 0.1}


@pytest.mark.stored_draws
@pytest.mark.parametrize(
    ("name", "truth", "options", "last"),
    [
        ("schaefer", TRUTH, {}, 0.6602631467600846),
        ("schaefer", TRUTH, {"errors": "student_t"}, 0.8749155957760963),
        ("schaefer", TRUTH | {"drift_sd": 0, "drift_trend": 0.03}, {"drift": ["cpue"]}, 1.9051062026223342),
        ("pella_tomlinson", {"K": 2000}, {}, 1.5942298421371128),
    ],
)
def test_the_last_index_value(name, truth, options, last):
    stock, _ = fishstan.simulate(name, LAYOUT, truth=truth, seed=1, **options)
    assert stock.index["cpue"].iloc[-1] == pytest.approx(last, rel=1e-10)
