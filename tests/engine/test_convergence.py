import numpy as np
import pytest
import xarray as xr
from arviz_stats.base import array_stats

from fishstan.engine.convergence import convergence
from fishstan.engine.mixing import diagnose
from fishstan.engine.summary import figures


@pytest.mark.parametrize("n", [4, 9, 101, 1000])
def test_r_hat_and_ess_are_arvizs(n):
    x = np.random.default_rng(0).normal(size=(20, 4, n))
    x[:5], x[5:10] = x[:5].cumsum(axis=-1), x[5:10].round()  # wandering, and tied
    x[10:15, :, 1:] -= 0.9 * x[10:15, :, :-1]  # antithetic
    found = diagnose(x)
    np.testing.assert_allclose(found["ess_bulk"], array_stats.ess(x, method="bulk"))
    np.testing.assert_allclose(found["ess_tail"], array_stats.ess(x, method="tail", prob=(0.05, 0.95)))
    np.testing.assert_allclose(found["r_hat"], array_stats.rhat(x))


def check(x, divergences=0):
    dims = ("chain", "draw")
    diverging = np.arange(x.size).reshape(x.shape) < divergences
    return convergence(
        xr.Dataset({"x": (dims, x), "fixed": (dims, np.ones_like(x))}), xr.Dataset({"diverging": (dims, diverging)})
    )


def test_each_criterion_can_fail():
    x = np.random.default_rng(0).normal(size=(4, 1000))
    assert check(x, 4).ok and list(check(x).table.index) == ["x"]
    assert "5 of 4,000 draws diverged" in repr(check(x, 5))
    assert "R-hat is above" in repr(check(x + [[0], [0], [0], [1]]))
    assert "Bulk ESS is below" in repr(check(x[:, :100]))
    assert "Tail ESS is below" in repr(check(np.where(np.arange(1000) % 500 < 25, x - 10, x)))
    assert "at least two chains" in repr(check(x.reshape(1, -1)))
    assert not check(np.where(x == x.max(), np.nan, x)).ok
    assert not check(np.ones((4, 1000))).ok


def test_figures():
    assert [figures(x) for x in (1234567.8, 9.99996, 0.00123456, 0.0, -2.5e-7)] == [
        "1,235,000",
        "10.00",
        "0.001235",
        "0",
        "-2.500e-07",
    ]
