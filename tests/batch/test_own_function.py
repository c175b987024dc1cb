"""A batch of a user's own function."""

import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest

import fishstan

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning", "ignore::fishstan.DataWarning")
SHORT = {"seed": 1, "draws": 20, "tune": 60, "chains": 2, "progress": False}
TABLE = pd.DataFrame(
    {
        "stock": ["north"] * 6 + ["south"] * 6,
        "year": [*range(2011, 2017)] * 2,
        "catch": [5, 9, 14, 18, 20, 19, 40, 42, 45, 41, 38, 30],
        "cpue": [10.2, 9.5, 9.6, 8.1, 7.7, 6.3, 3.1, 2.9, 2.5, 2.6, 2.2, 2.3],
    }
)


def growing_at(rate):
    def model(stock):
        K, Q = pm.LogNormal("K", pt.log(10 * stock.catch.max()), 0.5), pm.LogNormal("Q", 1, 2)
        P = fishstan.biomass_path(lambda P, catch: P + rate * P * (1 - P) - catch / K, stock, K=K, sigma=0.05)
        fishstan.observe(stock, P, lambda P: pm.LogNormal.dist(pt.log(Q * P), 0.1))

    return model


def test_workers_run_it_and_a_change_that_its_text_does_not_show_is_fitted_again(tmp_path):
    first = fishstan.fit_many(growing_at(0.3), TABLE, out=tmp_path, workers=2, **SHORT)
    assert (first["MSY"] / first["K"]).tolist() == pytest.approx([0.075] * 2)
    path = tmp_path / first.loc["south", "file"]
    written = path.stat().st_mtime_ns
    assert fishstan.load(path, model=growing_at(0.3)).project([10]).table()["risk"].notna().all()
    fishstan.fit_many(growing_at(0.3), TABLE, out=tmp_path, workers=1, **SHORT)
    assert path.stat().st_mtime_ns == written
    again = fishstan.fit_many(growing_at(0.4), TABLE, out=tmp_path, workers=1, **SHORT)
    assert (again["MSY"] / again["K"]).tolist() == pytest.approx([0.1] * 2)


def test_a_function_of_other_data_gets_its_medians(tmp_path):
    def level(values, sd=1.0):
        pm.Normal("y", pm.Normal("mean", 0, 100), sd, observed=values)

    table = fishstan.fit_many(level, {"a": [1.0, 3.0], "b": [50.0]}, out=tmp_path, workers=1, sd=0.001, **SHORT)
    assert table["median mean"].tolist() == pytest.approx([2, 50], abs=0.01) and table["K"].isna().all()
    with pytest.raises(fishstan.DataError, match="function of the data"):
        fishstan.fit_many(fishstan.build(level, [1.0]), {"a": [1.0]}, out=tmp_path)
