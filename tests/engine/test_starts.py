"""The engine's own starts lead to the posterior, however the model is written."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import fishstan
from fishstan.engine.density import Density
from fishstan.engine.sampling import draw
from fishstan.engine.settings import Settings
from fishstan.engine.starts import _possible, starting_points


def starts(model, suggest=None):
    density = Density(model)
    return density.values(starting_points(density, 4, np.random.default_rng(0), suggest))


@pytest.mark.parametrize("sampler", ["nuts", "slice"])
@pytest.mark.parametrize("unit", [1e-7, 1e6])
def test_flat_priors_in_any_unit_give_students_t(unit, sampler):
    y = unit * np.random.default_rng(0).normal(50, 1, 12)
    with pm.Model() as model:
        pm.Normal("y", pm.Flat("mean"), pm.HalfFlat("sd"), observed=y)
    drawn = draw(model, Settings(sampler, seed=1), progress=False)
    exact = stats.t(10, y.mean(), np.sqrt(y.var() / 10))
    assert drawn.convergence.ok
    assert stats.kstest(drawn.posterior["mean"][:, ::10].to_numpy().ravel(), exact.cdf).pvalue > 1e-5


def test_a_density_that_is_zero_nearly_everywhere():
    lowest = np.arange(12.0) * 3 - 10
    with pm.Model() as model:
        x, y, top = pm.Normal("x"), pm.Flat("y", shape=12), pm.LogNormal("top", 0, 3)
        pm.Potential("window", pt.where((x > 5) & (x < 5.1), 0, -np.inf))
        pm.Potential("bounds", pt.log(y - lowest) - (y - lowest))
        pm.Uniform("seen", 0, top, observed=[3e4])
    found = starts(model)
    assert (abs(found["x"] - 5.05) < 0.05).all() and (found["y"] > lowest).all() and (found["top"] > 3e4).all()
    assert len(set(found["top"])) == 4


def test_the_impossible_term_is_named():
    with pm.Model() as model:
        rate = pm.HalfNormal("rate")
        pm.Normal("fine", rate, observed=[1.0])
        pm.Gamma("weights", 2, rate, observed=[1.0, -2.0])
    with pytest.raises(fishstan.DataError, match="density of weights is zero"):
        starts(model)


def two_peaks(**initval):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("x", 0, 10, **initval) ** 2, pm.LogNormal("sd", -2, 0.1), observed=[25.0])
    return model


def test_chains_start_on_both_of_two_equal_peaks():
    assert set(starts(two_peaks())["x"].round()) == {-5, 5}


def test_the_search_sets_out_from_values_that_it_is_given():
    for model, given, x in ((two_peaks(initval=-4.0), {}, -4), (two_peaks(initval=-4.0), {"x": 4.5}, 4.5)):
        points = _possible(density := Density(model), 8, np.random.default_rng(0), lambda rng, given=given: given)
        assert set(density.values(points)["x"]) == {x}
    assert set(starts(two_peaks(), lambda rng: {"x": 4.5, "sd": 0.1, "other": 1})["x"]) == {4.5}


@pytest.mark.parametrize("unit", [1, 1e6])
def test_no_chain_starts_on_a_collapsed_stock(unit):
    """At the middle of these priors the stock falls to its floor, where the density has a peak of its own."""
    catch = unit * np.interp(np.arange(23), [0, 2, 10, 20, 22], [16, 28, 20, 37, 25])
    index = np.linspace(65, 22, 23) * np.random.default_rng(0).lognormal(0, 0.1, 23)
    with pm.Model() as model:
        K, r, q = pm.LogNormal("K", np.log(150 * unit), 0.5), pm.LogNormal("r", -1.4, 0.5), pm.LogNormal("q", 0, 10)
        sigma, tau = pm.Gamma("sigma", 3.8, 0.01) ** -0.5, pm.Gamma("tau", 1.7, 0.009) ** -0.5
        P = [pm.LogNormal("P0", 0, sigma)]
        for year, taken in enumerate(catch[:-1], 1):
            expected = pt.maximum(P[-1] + r * P[-1] * (1 - P[-1]) - taken / K, 0.001)
            P.append(pm.LogNormal(f"P{year}", pt.log(expected), sigma))
        pm.LogNormal("index", pt.log(q * K * pt.stack(P)), tau, observed=index)
    assert starts(model)["P22"].min() > 0.1


def test_one_chain_and_a_report_of_constants():
    drawn = draw(two_peaks(), Settings(seed=1, chains=1), report=lambda found: 0 * found[["x"]], progress=False)
    assert list(drawn.posterior) == ["x"] and list(drawn.convergence.table.index) == ["x", "sd"]
    assert "Run at least two chains." in drawn.convergence.advice
