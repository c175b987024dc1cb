"""States are found by structure, and the posterior is right whether or not they are."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

from fishstan.engine.density import Density, coordinate_labels
from fishstan.engine.mixing import diagnose
from fishstan.engine.nuts.transport import Transport
from fishstan.engine.sampling import draw
from fishstan.engine.settings import Settings
from fishstan.engine.states import latent_states

YEARS = 16
Y = np.cumsum(np.random.default_rng(0).normal(0, 0.5, YEARS)) + np.random.default_rng(1).normal(0, 0.5, YEARS)
STEPS = np.tril(np.ones((YEARS, YEARS)))


def steps_of(x):
    return x - pt.concatenate([[0.0], x[:-1]])


def by_potential(sd):
    x = pm.Flat("x", shape=YEARS)
    pm.Potential("walk", -0.5 * (steps_of(x) ** 2).sum() / sd**2 - YEARS * pt.log(sd))
    return x


def in_a_loop(sd):
    x = [0.0]
    for year in range(YEARS):
        x.append(pm.Normal(f"x{year}", x[-1], sd))
    return pt.stack(x[1:])


def level_and_slope(sd):
    turn, level = pm.LogNormal("turn", np.log(0.1), 1e-3), pm.Flat("level", shape=YEARS)  # all but fixed
    slope = pm.GaussianRandomWalk("slope", 0, turn, init_dist=pm.Normal.dist(0, turn), shape=YEARS)
    pm.Potential("moves", pm.logp(pm.Normal.dist(slope, sd), steps_of(level)))
    return level


# the path as a function of its sd, the number of states, and the covariance that it has besides the walk's
WALKS = {
    "by a Potential": (by_potential, YEARS, 0),
    "in a loop": (in_a_loop, YEARS, 0),
    "level and slope": (level_and_slope, 2 * YEARS, 0.01 * STEPS @ STEPS @ STEPS.T @ STEPS.T),
    "non-centred": (lambda sd: sd * pm.Normal("z", shape=YEARS).cumsum(), 0, 0),
}


def assert_mean(draws, exact):
    """To within five Monte Carlo errors."""
    draws = np.asarray(draws)
    assert abs(draws.mean() - exact) < 5 * draws.std() / np.sqrt(diagnose(draws[None])["ess_bulk"][0])


@pytest.mark.parametrize("name", WALKS)
def test_a_random_walk_however_written_agrees_with_quadrature(name):
    path, states, besides = WALKS[name]
    with pm.Model() as model:
        x = path(pm.LogNormal("sd", -1, 0.7))
        pm.Deterministic("last", x[-1])
        pm.Normal("y", x, 0.5, observed=Y)
    drawn = draw(model, Settings(seed=1, draws=500), progress=False)
    assert len(latent_states(drawn.density)) == states
    grid = np.linspace(-5, 2, 200)
    priors = [np.exp(2 * log_sd) * STEPS @ STEPS.T + besides for log_sd in grid]
    totals = [prior + 0.25 * np.eye(YEARS) for prior in priors]
    heights = [stats.multivariate_normal(cov=total).logpdf(Y) for total in totals] + stats.norm(-1, 0.7).logpdf(grid)
    last = [prior[-1] @ np.linalg.solve(total, Y) for prior, total in zip(priors, totals, strict=True)]
    assert_mean(np.log(drawn.posterior["sd"]), special.softmax(heights) @ grid)
    assert_mean(drawn.posterior["last"], special.softmax(heights) @ last)


@pytest.mark.parametrize("law", ["laplace", "gamma"])
def test_steps_that_are_not_normal_keep_their_law(law):
    """With no data the posterior is the prior. Laplace steps have no curvature to rescale by."""
    with pm.Model() as model:
        spread, x = pm.LogNormal("spread", -1, 0.2), pm.Flat("x", shape=8)
        step = pm.Deterministic("step", steps_of(x) / spread)
        if law == "laplace":
            pm.Potential("walk", pm.logp(pm.Laplace.dist(0, 1), step) - pt.log(spread))
        else:
            pm.Potential("walk", pm.logp(pm.Gamma.dist(5, 5), pt.exp(step)) + step - pt.log(spread))
    posterior = draw(model, Settings(seed=1, draws=500), progress=False).posterior
    assert_mean(np.log(posterior["spread"]), -1)
    square = 2 if law == "laplace" else special.polygamma(1, 5) + (special.digamma(5) - np.log(5)) ** 2
    assert_mean((posterior["step"] ** 2).mean("step_dim_0"), square)


def two_areas(years):
    with pm.Model() as model:
        north, south = pm.HalfFlat("north", shape=years), pm.HalfFlat("south", shape=years)
        mixing, sd, q = pm.Beta("mixing", 2, 6), pm.HalfNormal("sd"), pm.LogNormal("q", shape=2)
        for i, (here, there) in enumerate([(north, south), (south, north)]):
            expected = (1 - mixing) * here[:-1] + mixing * there[:-1]
            pm.Potential(f"moves{i}", pm.logp(pm.LogNormal.dist(pt.log(expected), sd), here[1:]))
            pm.Poisson(f"count{i}", q[i] * here, observed=np.arange(years) % 7)
    return Density(model)


def test_two_areas_are_interleaved_so_that_the_cost_is_linear():
    def operations(years):
        density = two_areas(years)
        states, labels = latent_states(density), coordinate_labels(density.shapes)
        assert {labels[place].partition("[")[0] for place in states} == {"north", "south"} and len(states) == 2 * years
        draws = np.random.default_rng(0).normal(size=(20, density.size))
        return len(Transport(density.logp, draws, states, []).logp.code)

    assert operations(100) < 4.3 * operations(25)


@pytest.mark.parametrize("seen", ["counts", "volatility"])
def test_the_true_curvature_is_used_where_there_is_no_residual(seen):
    """At the reference, the rescaled density then has the curvature of a standard normal."""
    with pm.Model() as model:
        x = by_potential(1.0)
        if seen == "counts":
            pm.Poisson("y", pt.exp(x), observed=np.arange(YEARS))
        else:
            pm.Normal("y", 0, pt.exp(x / 2), observed=Y)
    density, draws = Density(model), np.random.default_rng(0).normal(1, 1, size=(21, YEARS))
    transport = Transport(density.logp, draws, latent_states(density), [])
    z = transport.forward(np.median(draws, axis=0))
    slopes = np.array([transport.logp.value_and_gradient(z + step)[1] for step in 1e-6 * np.eye(YEARS)])
    np.testing.assert_allclose((transport.logp.value_and_gradient(z)[1] - slopes) / 1e-6, np.eye(YEARS), atol=1e-4)


def test_nuts_samples_angles():
    """One peak lies across the cut at pi, one angle is all but uniform, and one is sharp."""
    mu, kappa = np.array([3.0, -1.0, -3.1]), np.array([2.0, 0.01, 200.0])
    with pm.Model() as model:
        pm.VonMises("angle", mu, kappa)
    drawn = draw(model, Settings(seed=1), progress=False)
    assert drawn.convergence.ok
    for offsets, each in zip(np.moveaxis(drawn.posterior["angle"].to_numpy() - mu, -1, 0), kappa, strict=True):
        assert_mean(np.sin(offsets), 0)
        assert_mean(np.cos(offsets), special.i1e(each) / special.i0e(each))
