"""What `mle` integrates out, and settings that are out of place or out of reach."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import fishstan
from fishstan.core.card import find_card
from fishstan.core.random_effects import random_effects


def groups(count):
    rng = np.random.default_rng(count)
    return rng.normal(-3, 2, (count, 1)) + rng.normal(0, 1, (count, 4))


def means(y):
    pm.Normal("y", pm.Normal("mean", 0, 0.5, shape=len(y))[:, None], pm.HalfNormal("tau"), observed=y)


@pytest.mark.parametrize("count", [7, 8])
def test_a_plain_vector_of_any_length_is_estimated(count):
    found = fishstan.mle(means, y := groups(count), seed=1)
    np.testing.assert_allclose(found.summary("mean")["estimate"], y.mean(axis=1), atol=1e-4)
    assert found.states == [] and "integrate=['mean']" in repr(found)


@pytest.mark.parametrize("count", [4, 9])
def test_scaled_errors_of_any_length_are_integrated_out(count):
    """Against the one-way analysis of variance."""

    def apart(y):
        effects = pm.HalfNormal("spread") * pm.Normal("z", shape=len(y))
        pm.Normal("y", pm.Normal("mean") + effects[:, None], 0.1, observed=y)

    found = fishstan.mle(apart, y := groups(count))
    assert found.states == ["z"]
    expected = np.sqrt(y.mean(axis=1).var() - 0.1**2 / 4)
    assert found.estimates.loc["spread", "estimate"] == pytest.approx(expected, rel=1e-3)


def potential(size):
    x = pm.Flat("x", shape=size)
    pm.Potential("steps", -(pt.diff(x) ** 2).sum())
    return x


@pytest.mark.parametrize("size", [2, 12])
@pytest.mark.parametrize(
    ("make", "random"),
    [
        (lambda size: pm.Normal("x", 0, pm.HalfNormal("sd"), shape=size), True),
        (lambda size: pm.Normal("x", shape=size)[np.arange(size)] / pm.HalfNormal("precision"), True),
        (lambda size: pm.StudentT("x", 4, shape=size) * pm.HalfNormal("sd"), True),
        (lambda size: pm.ZeroSumNormal("x", shape=size) * pm.HalfNormal("sd"), True),
        (lambda size: (0.1 * pm.Normal("x", shape=size)).cumsum(), True),
        (lambda size: pm.GaussianRandomWalk("x", init_dist=pm.Normal.dist(), shape=size), True),
        (potential, True),
        (lambda size: np.eye(size) @ pm.Normal("x", shape=size) + pm.Normal("a"), False),
        (lambda size: pm.LogNormal("x", shape=size) * pm.LogNormal("K"), False),
        (lambda size: pt.exp(pm.Normal("x", shape=size)) * pm.LogNormal("K"), False),
    ],
)
def test_how_a_vector_is_used_decides_and_its_length_does_not(make, random, size):
    def model():
        pm.Normal("y", make(size), pm.HalfNormal("tau"), observed=np.zeros(size))

    assert random_effects(find_card(model).assess()) == (["x"] if random else [])


def test_mle_says_that_it_does_not_sample():
    with pytest.raises(fishstan.DataError, match="draws no samples, so it takes no tune"):
        fishstan.mle("yellowfin_kalman", tune=100)


@pytest.mark.parametrize("sampler", ["nuts", "slice"])
@pytest.mark.parametrize("name", ["tune", "draws", "thin", "chains"])
def test_oversize_settings_are_refused_by_name(name, sampler):
    with pytest.raises(fishstan.DataError, match=name):
        fishstan.fit("albacore_schaefer", sampler=sampler, **{name: 10**9})


def test_tuning_counts_toward_the_memory_of_nuts():
    with pytest.raises(fishstan.DataError, match="too much memory.*tune=10,000,000"):
        fishstan.fit(means, groups(2), tune=10**7)


def test_sampling_that_never_converges_stops_before_memory_runs_out(monkeypatch):
    monkeypatch.setattr("fishstan.engine.sampling._MOST_NUMBERS", 2 * 1500 * 20)
    monkeypatch.setattr("fishstan.engine.convergence.Convergence.shortfall", property(lambda self: 3))
    fit = fishstan.fit(means, groups(2), chains=2, max_draws=10**9, seed=1, progress=False)
    assert fit.idata["posterior"].sizes["draw"] == 1500
