"""The cohort model against SciPy, finite differences, and fish simulated one by one."""

import functools

import numpy as np
import pytest
from scipy import special, stats
from scipy.linalg import block_diag

from fishstan.engine.kalman import filter as kalman
from fishstan.errors import DataError
from fishstan.salmon.likelihood.fish import simulate_fish
from fishstan.salmon.likelihood.op import CohortModel
from fishstan.salmon.likelihood.season import FISH, LEAVING
from fishstan.salmon.read import Cohorts

EDGES, MOUTH, WEEKS, RELEASES = np.array([0.0, 1.0, 2.5, 3.0, 5.0]), 1.8, 5, 600
THETA = {"survival": 50, "initial": 1.7, "initial2": 1.3, "mortality": 60, "move1": 110, "move2": 0.1, "dispersion": 1}
THETA |= {"q_troll": 4.0, "q_sport": 9.0, "q_net": 2.0}
Q = np.array([4.0, 9.0, 2.0])
EFFORT = np.random.default_rng(0).uniform(0, 1500, (3, WEEKS, 4)).round()
EFFORT[:, 1, 2] = EFFORT[1, :, 3] = 0
RUNS = 6000


def cohorts(counts=None, edges=EDGES, mouth=MOUTH, effort=EFFORT, releases=RELEASES):
    if counts is None:
        counts = simulate_fish(np.random.default_rng(1), releases, effort, edges, mouth, THETA, Q)[1]
    plain = {
        "cohort": [1],
        "releases": [releases],
        "area": list("abcd")[: len(edges) - 1],
        "edges": edges,
        "mouth": mouth,
    }
    return Cohorts.from_dict(plain | {"fleet": ["troll", "sport", "net"], "recoveries": [counts], "effort": [effort]})


@functools.cache
def runs():
    """Fish present and recovered, [run, week, area]."""
    rng = np.random.default_rng(2)
    return np.swapaxes([simulate_fish(rng, RELEASES, EFFORT, EDGES, MOUTH, THETA, Q) for _ in range(RUNS)], 0, 1)


def assert_moments(sample, mean, covariance):
    """Within 5.5 Monte Carlo errors, since there are hundreds of entries."""
    centred = sample - mean
    products = centred[:, :, None] * centred[:, None, :]
    for values, wanted in ((centred, 0), (products, covariance)):
        assert np.all(abs(values.mean(axis=0) - wanted) <= 5.5 * values.std(axis=0) / np.sqrt(len(sample)) + 1e-9)


def test_recoveries_have_the_moments_of_one_multinomial_draw():
    model = CohortModel(cohorts())
    mean = model.expected(model.rows(THETA), 0).ravel()
    assert mean[:-4].sum() > 80
    assert_moments(runs()[1].reshape(RUNS, -1), mean, np.diag(mean) - np.outer(mean, mean) / RELEASES)


def test_the_gaussian_model_has_the_moments_of_the_fish_in_each_week():
    model = CohortModel(cohorts(), "gaussian")
    _, n, _, G, _, process, H, noise = kalman.unpack.py_func(model.system(model.rows(THETA), 0), WEEKS, 4, 4)
    present, recovered = runs()
    variance = np.diag(n) - np.outer(n, n) / RELEASES  # what the paper leaves out by taking n_0 as known
    for t in range(WEEKS):
        n, variance = G[t] @ n, G[t] @ variance @ G[t].T + process[t]
        assert_moments(present[:, t], n, variance)
        assert_moments(recovered[:, t], H[t] @ n, H[t] @ variance @ H[t] + np.diag(noise[t] - 1 / 12))


@pytest.mark.parametrize(("edges", "mouth"), [(EDGES, 0.0), (EDGES, 5.0), (EDGES[:2], 0.3), (EDGES - 9, -4.5)])
def test_other_coasts(edges, mouth):
    effort, many = EFFORT[..., : len(edges) - 1], 300_000
    model = CohortModel(cohorts(None, edges, mouth, effort, many))
    expected = model.expected(model.rows(THETA), 0)
    assert np.all(abs(model.counts - expected) <= 5.5 * np.sqrt(expected))


@pytest.mark.parametrize("shapes", [(2.4, 2.0), (0.2, 0.3), (60.0, 1.0), (1.0, 300.0), (500.0, 400.0)])
def test_the_initial_distribution_is_right_even_in_its_tails(shapes):
    model = CohortModel(cohorts())
    cells, _ = model.course(model.rows(THETA | {"initial": shapes[0], "initial2": shapes[1]}), 0)
    beta, cuts = stats.beta(*shapes), EDGES / 5
    wanted = np.where(cuts[1:] < beta.mean(), np.diff(beta.cdf(cuts)), -np.diff(beta.sf(cuts)))
    np.testing.assert_allclose(cells[LEAVING, 0, 0], 300 * wanted, rtol=1e-9)


@pytest.mark.parametrize("dispersion", [1, 1 + 1e-12, 1.01, 3, 400])
def test_the_exact_likelihood_is_scipys(dispersion):
    model = CohortModel(cohorts())
    x = model.rows(THETA | {"dispersion": dispersion})
    counts, means = (np.append(cells, RELEASES - cells.sum()) for cells in (model.counts, model.expected(x, 0)))
    counts, chances = counts[means > 0], means[means > 0] / RELEASES
    if dispersion < 1.001:
        wanted = stats.multinomial.logpmf(counts, RELEASES, chances)
    else:
        wanted = stats.dirichlet_multinomial.logpmf(
            counts, chances * (RELEASES - dispersion) / (dispersion - 1), RELEASES
        )
    assert model.loglik(x, 0)[0] + model.constant(model.counts, special.gammaln)[0] == pytest.approx(wanted, abs=1e-7)


def dense_gaussian(model, x):
    """Means and covariances of all the states and all the recoveries, with no filter."""
    _, n, _, G, _, process, H, noise = kalman.unpack.py_func(model.system(x, 0), WEEKS, 4, 4)
    loading, loadings, means = np.zeros((4, 4 * WEEKS)), [], []
    for t in range(WEEKS):
        n, loading = G[t] @ n, G[t] @ loading + np.eye(4, 4 * WEEKS, 4 * t)
        means.append(n)
        loadings.append(loading)
    states, seen = np.vstack(loadings) @ block_diag(*process) @ np.vstack(loadings).T, block_diag(*H).any(axis=1)
    design = block_diag(*H)[seen]
    return np.ravel(means), states, design, design @ states @ design.T + np.diag(noise.ravel()[seen]), seen


def test_the_filter_and_smoother_agree_with_the_dense_gaussian():
    model = CohortModel(cohorts(), "gaussian")
    x = model.rows(THETA)
    mean, states, design, covariance, seen = dense_gaussian(model, x)
    counts = model.counts.ravel()[seen]
    assert not seen[6]  # the closed cell
    assert model.loglik(x, 0)[0] == pytest.approx(stats.multivariate_normal.logpdf(counts, design @ mean, covariance))
    gain = states @ design.T @ np.linalg.inv(covariance)
    draws = model.abundance(np.random.default_rng(0), np.tile(x, (3000, 1)), 0).reshape(3000, -1)
    assert_moments(draws, mean + gain @ (counts - design @ mean), states - gain @ design @ states)


@pytest.mark.parametrize("likelihood", ["exact", "gaussian"])
@pytest.mark.parametrize("last_week", ["everywhere", "home"])
@pytest.mark.parametrize("changes", [{}, {"mortality": 0.01, "move2": 40, "move1": 20, "q_troll": 0.002, "initial": 9}])
def test_gradients_of_every_parameter(likelihood, last_week, changes):
    counts = cohorts().recoveries.to_numpy()[0] * 0.9
    counts[-1, [0, 2, 3]] *= last_week == "everywhere"
    model = CohortModel(cohorts(counts), likelihood, last_week)
    x = model.rows(THETA | {"dispersion": 2.5} | changes)
    steps = 1e-5 * np.diag(np.maximum(x, 0.1))
    differences = [(model.loglik(x + h, 0)[0] - model.loglik(x - h, 0)[0]) / (2 * h.max()) for h in steps]
    np.testing.assert_allclose(model.loglik(x, 0)[1], differences, rtol=2e-5, atol=2e-6)


@pytest.mark.parametrize("likelihood", ["exact", "gaussian"])
@pytest.mark.parametrize(
    "wrong",
    [{"survival": 101}, {"move1": -1}, {"move2": np.inf}, {"initial": 0}, {"q_net": np.nan}, {"dispersion": 0.5}],
)
def test_impossible_parameters(likelihood, wrong):
    model = CohortModel(cohorts(), likelihood)
    value, gradient = model.loglik(model.rows(THETA | wrong), 0)
    assert value == -np.inf and not gradient.any()
    with pytest.raises(DataError, match="impossible"):
        model.expected(model.rows(THETA | wrong), 0)


@pytest.mark.parametrize("dispersion", [1, 4])
def test_replicates_have_the_stated_dispersion(dispersion):
    model = CohortModel(cohorts())
    x = model.rows(THETA | {"dispersion": dispersion})
    mean, copies = model.expected(x, 0).ravel(), model.replicate(np.random.default_rng(0), np.tile(x, (30_000, 1)), 0)
    assert_moments(copies.reshape(30_000, -1), mean, dispersion * (np.diag(mean) - np.outer(mean, mean) / RELEASES))


def test_fish_traced_back_from_their_recoveries_are_like_the_real_ones():
    """Given the recoveries, a traced history and the true one are exchangeable, so they differ by nothing on average,
    in any moment that they share with the recoveries. A draw that ignored the recoveries would fail."""
    present, recovered = runs()[:, :2300]
    model, rng, traced = CohortModel(cohorts()), np.random.default_rng(0), []
    x = model.rows(THETA)[None]
    for counts in recovered:
        model.counts = counts[None]
        traced.append(model.abundance(rng, x, 0)[0])
    mean = model.course(x, 0)[0][FISH].ravel()
    true, drawn = (np.reshape(fish, (2300, -1)) - mean for fish in (present, traced))
    seen = recovered.reshape(2300, -1) - model.expected(x, 0).ravel()
    for gap in (drawn - true, drawn**2 - true**2, (drawn - true)[:, :, None] * seen[:, None]):
        assert np.all(abs(gap.mean(axis=0)) <= 5.5 * gap.std(axis=0) / np.sqrt(2300))
    assert np.all(np.array(traced) >= recovered)
