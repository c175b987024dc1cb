import warnings

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from pytensor.gradient import verify_grad
from scipy import linalg, optimize, stats

from fishstan.errors import DataError
from fishstan.kalman.delay import autocovariance, biomass_path, survival
from fishstan.kalman.op import delay_table
from fishstan.ops.kalman import (
    delay_difference_system,
    kalman_loglik,
    kalman_observed,
    kalman_states,
    linear_system,
)

N, M, P = 6, 3, 2
PYTHON = pytensor.compile.get_mode("FAST_COMPILE")  # the Op's kernels are compiled either way


def covariances(rng, size, rank):
    roots = rng.normal(size=(N, size, rank))
    return roots @ roots.mT


def case(correlated=False):
    """Time-varying matrices, a singular process covariance, and a step wholly and two partly missing."""
    rng = np.random.default_rng(1)
    y = rng.normal(size=(N, P))
    y[1], y[3, 0], y[5, 1] = np.nan, np.nan, np.nan
    noise = {"observation_cov": covariances(rng, P, 3)} if correlated else {"observation_var": rng.random((N, P)) + 0.1}
    return y, noise | {
        "initial_mean": rng.normal(size=M),
        "initial_cov": covariances(rng, M, M)[0],
        "transition": rng.normal(size=(N, M, M)) / 2,
        "intercept": rng.normal(size=(N, M)),
        "process_cov": covariances(rng, M, 2),
        "design": rng.normal(size=(N, P, M)),
        "offset": rng.normal(size=(N, P)),
    }


def joint(s):
    """The dense Gaussian of (all states, all observations)."""
    mean, load, means, loads = s["initial_mean"], np.eye(M, M * (N + 1)), [], []
    for t in range(N):
        mean = s["transition"][t] @ mean + s["intercept"][t]
        load = s["transition"][t] @ load + np.eye(M, M * (N + 1), M * (t + 1))
        means.append(mean), loads.append(load)
    load, Z = np.vstack(loads), linalg.block_diag(*s["design"])
    both = np.vstack([load, Z @ load])
    H = linalg.block_diag(*s["observation_cov"]) if "observation_cov" in s else np.diag(s["observation_var"].ravel())
    cov = both @ linalg.block_diag(s["initial_cov"], *s["process_cov"]) @ both.T
    cov[N * M :, N * M :] += H
    return np.concatenate([*means, Z @ np.concatenate(means) + s["offset"].ravel()]), cov


def seen(y, steps):
    at = np.flatnonzero(~np.isnan(y[:steps].ravel()))
    return N * M + at, y.ravel()[at]


def conditional(s, y, steps):
    (mean, cov), (at, values) = joint(s), seen(y, steps)
    gain = np.linalg.solve(cov[np.ix_(at, at)], cov[at, : N * M]).T
    return mean[: N * M] + gain @ (values - mean[at]), cov[: N * M, : N * M] - gain @ cov[at, : N * M]


def terms(y, s, **options):
    return kalman_loglik(linear_system(steps=len(y), **s, **options), y).eval(mode=PYTHON)


@pytest.mark.parametrize("correlated", [False, True])
def test_every_term_matches_the_dense_joint_gaussian(correlated):
    y, s = case(correlated)
    mean, cov = joint(s)
    upto = [seen(y, t + 1) for t in range(N)]
    dense = [stats.multivariate_normal(mean[at], cov[np.ix_(at, at)]).logpdf(values) for at, values in upto]
    np.testing.assert_allclose(np.cumsum(terms(y, s)), dense, rtol=1e-10)


def test_terms_and_states_match_statsmodels():
    smoother = pytest.importorskip("statsmodels.tsa.statespace.kalman_smoother")
    y, s = case(correlated=True)
    theirs = smoother.KalmanSmoother(k_endog=P, k_states=M)
    theirs.bind(y.copy())
    for name, ours in {"transition": "transition", "state_intercept": "intercept", "state_cov": "process_cov"}.items():
        theirs[name] = np.moveaxis(np.roll(s[ours], -1, axis=0), 0, -1)  # theirs lead from t to t + 1
    for name, ours in {"design": "design", "obs_intercept": "offset", "obs_cov": "observation_cov"}.items():
        theirs[name] = np.moveaxis(s[ours], 0, -1)
    theirs["selection"], T = np.eye(M), s["transition"][0]
    theirs.initialize_known(T @ s["initial_mean"] + s["intercept"][0], T @ s["initial_cov"] @ T.T + s["process_cov"][0])
    result, states = theirs.smooth(), kalman_states(linear_system(steps=N, **s), y)
    np.testing.assert_allclose(terms(y, s), result.llf_obs, rtol=1e-9)
    np.testing.assert_allclose(states.filtered, result.filtered_state.T, rtol=1e-8)
    np.testing.assert_allclose(states.smoothed, result.smoothed_state.T, rtol=1e-8)


@pytest.mark.parametrize("correlated", [False, True])
def test_states_match_the_dense_conditional(correlated):
    y, s = case(correlated)
    states = kalman_states(linear_system(steps=N, **s), y)
    for t in range(N):
        for name, steps in {"filtered": t + 1, "smoothed": N}.items():
            mean, cov = conditional(s, y, steps)
            np.testing.assert_allclose(states[name][t], mean.reshape(N, M)[t], rtol=1e-8)
            np.testing.assert_allclose(states[f"{name}_sd"][t] ** 2, np.diag(cov).reshape(N, M)[t], rtol=1e-8)
    np.testing.assert_array_equal(np.isnan(states.residual), np.isnan(y))


def assert_gaussian(draws, mean, cov):
    """Means and covariances within 5.2 Monte Carlo errors."""
    variance = np.diag(cov)
    assert np.all(np.abs(draws.mean(axis=0) - mean) < 5.2 * np.sqrt(variance / len(draws)))
    assert np.all(np.abs(np.cov(draws.T) - cov) < 5.2 * np.sqrt((np.outer(variance, variance) + cov**2) / len(draws)))


def test_a_users_own_model_has_a_likelihood_a_step_predictions_and_state_draws():
    y, s = case()
    with warnings.catch_warnings(), pm.Model(coords={"week": range(N), "area": ["a", "b"]}) as model:
        warnings.simplefilter("error", pm.exceptions.ImputationWarning)
        scale = pm.HalfNormal("scale")
        system = linear_system(steps=N, **s | {"process_cov": scale * s["process_cov"]})
        kalman_observed("y", system, y, dims=("week", "area"))
    assert [rv.name for rv in model.free_RVs] == ["scale"]
    posterior = xr.Dataset({"scale": (("chain", "draw"), np.ones((2, 1000)))}, {"chain": [0, 1], "draw": range(1000)})
    idata, quiet = xr.DataTree.from_dict({"posterior": posterior}), {"progressbar": False, "model": model}
    pointwise = pm.compute_log_likelihood(idata, compile_kwargs={"mode": PYTHON}, **quiet).log_likelihood["y"]
    assert pointwise.dims == ("chain", "draw", "week")
    np.testing.assert_allclose(pointwise[1, 3], terms(y, s))

    replicates = pm.sample_posterior_predictive(idata, random_seed=1, **quiet).posterior_predictive["y"].to_numpy()
    (mean, cov), (at, _) = joint(s), seen(y, N)
    assert np.all(np.isnan(replicates) == np.isnan(y))
    assert_gaussian(replicates.reshape(2000, -1)[:, at - N * M], mean[at], cov[np.ix_(at, at)])

    states = kalman_states(system, y, idata=idata, model=model, seed=1)
    assert_gaussian(states.sampled.to_numpy().reshape(2000, -1), *conditional(s, y, N))
    with pytest.raises(DataError, match="random variables"):
        kalman_states(system, y)


def check_gradient(make, y, values):
    def loglik(shift, *tensors):
        named = {name: (x + x.mT) / 2 if "cov" in name else x for name, x in zip(values, tensors, strict=True)}
        return kalman_loglik(make(**named), y + shift)

    point = [np.zeros(y.shape), *(np.asarray(value, float) for value in values.values())]
    verify_grad(loglik, point, n_tests=1, rng=np.random.default_rng(0), mode=PYTHON, abs_tol=2e-5, rel_tol=2e-5)


@pytest.mark.parametrize("correlated", [False, True])
def test_gradient_in_every_input(correlated):
    y, s = case(correlated)
    s["process_cov"] = s["process_cov"] + 0.1 * np.eye(M)  # a step from a singular matrix may be impossible
    check_gradient(lambda **named: linear_system(steps=N, **named), y, s)


def counts():
    rng = np.random.default_rng(2)
    y = rng.poisson(4, size=(N, P)).astype(float)
    y[2], y[4, 1] = np.nan, np.nan
    return y, {
        "initial_mean": np.array([40.0, 25, 10]),
        "initial_cov": np.eye(M),
        "transition": 0.9 * rng.dirichlet(np.ones(M), size=(N, M)).mT,
        "design": rng.uniform(0.02, 0.2, size=(N, P, M)),
        "process_cov": 0.1 * np.eye(M),
        "observation_var": np.full(P, 0.1),
    }


def test_counts_of_individuals_match_a_plain_filter_and_pass_verify_grad():
    y, s = counts()
    a, V, expected = s["initial_mean"], s["initial_cov"], np.zeros(N)
    for t, G in enumerate(s["transition"]):
        a, V = G @ a, G @ V @ G.T + np.diag(G @ a) - G @ np.diag(a) @ G.T + s["process_cov"]
        Z, values = s["design"][t][~np.isnan(y[t])], y[t][~np.isnan(y[t])]
        if len(values):
            F = Z @ V @ Z.T + np.diag((Z * (1 - Z)) @ a + 0.1)
            expected[t], gain = stats.multivariate_normal(Z @ a, F).logpdf(values), V @ Z.T @ np.linalg.inv(F)
            a, V = a + gain @ (values - Z @ a), V - gain @ Z @ V
    np.testing.assert_allclose(terms(y, s, individuals=True), expected, rtol=1e-10)
    check_gradient(lambda **named: linear_system(steps=N, individuals=True, **named), y, s)
    assert np.all(terms(y, s | {"transition": 2 * s["transition"]}, individuals=True) == -np.inf)


KNOWN = {"catch": np.array([1.0, 2.5, 0, 3, 2, 1]), "M": 0.3, "rho": 0.75, "omega": 0.6, "F0": 0.1}
DELAY = {"B0": 9.0, "R": 2.0, "q": np.array([1.1, 0.5]), "sigma2": 0.4, "tau2": np.array([0.3, 0.2])}
INDEX = np.array([[10, 4], [9, np.nan], [np.nan, np.nan], [9, 5], [np.nan, 3], [7, 4]])


def plain_survival(catch, B, M):
    F = optimize.brentq(lambda F: B * F * -np.expm1(-M - F) / (M + F) - catch, 0, 1e4, xtol=1e-15)
    return np.exp(-M - F)


def test_delay_difference_matches_the_papers_recursion_and_passes_verify_grad():
    rho, omega, Z = 0.75, 0.6, np.column_stack([DELAY["q"], [0, 0]])
    s = before = np.exp(-0.4)
    a, V, expected = np.array([9.0, 9]), 0.4 * linalg.toeplitz(autocovariance(rho, omega, s)), np.zeros(N)
    for t, row in enumerate(INDEX):
        T, R = np.array([[(1 + rho) * s, -rho * s * before], [1, 0]]), np.array([[1, -rho * omega * s], [0, 0]])
        a, V, at = T @ a + [2 * (1 - rho * omega * s), 0], T @ V @ T.T + 0.4 * R @ R.T, ~np.isnan(row)
        if at.any():
            F = Z[at] @ V @ Z[at].T + np.diag(DELAY["tau2"][at])
            expected[t], gain = stats.multivariate_normal(Z[at] @ a, F).logpdf(row[at]), V @ Z[at].T @ np.linalg.inv(F)
            a, V = a + gain @ (row[at] - Z[at] @ a), V - gain @ Z[at] @ V
        before, s = s, plain_survival(KNOWN["catch"][t], a[0], 0.3)
    ours = kalman_loglik(delay_difference_system(**KNOWN, **DELAY), INDEX).eval(mode=PYTHON)
    np.testing.assert_allclose(ours, expected, rtol=1e-10)
    check_gradient(lambda **named: delay_difference_system(**KNOWN, **named), INDEX, DELAY)


def test_starting_covariance_is_that_of_the_arma_process():
    arma = pytest.importorskip("statsmodels.tsa.arima_process")
    expected = arma.arma_acovf([1, -1.75 * 0.7, 0.75 * 0.49], [1, -0.75 * 0.6 * 0.7], nobs=2)
    np.testing.assert_allclose(autocovariance(0.75, 0.6, 0.7), expected)


@pytest.mark.parametrize("M", [0.001, 0.2, 3.0])
@pytest.mark.parametrize("share", [0.0, 1e-9, 0.3, 0.9, 0.99])
def test_survival_solves_the_catch_equation(share, M):
    assert survival(share * 50, 50.0, M)[0] == pytest.approx(plain_survival(share * 50, 50, M), rel=1e-9)


def test_deterministic_path_has_exact_derivatives_and_is_the_filter_without_process_error():
    table = delay_table(**KNOWN)

    def path(B, R):
        return biomass_path(table, B, B, table[3], np.full(N + 1, R))

    differences = [(path(9 + b, 2 + r)[0] - path(9 - b, 2 - r)[0]) / 2e-6 for b, r in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(path(9.0, 2.0)[1], np.transpose(differences), rtol=1e-6)
    filtered = kalman_states(delay_difference_system(**KNOWN, **DELAY | {"sigma2": 0.0}), INDEX).filtered.to_numpy()
    np.testing.assert_allclose(
        filtered[:, 0], biomass_path(table, filtered[0, 0], 9.0, table[3], np.full(7, 2.0))[0][:N]
    )


def value_and_gradient(make, y, values, mode=PYTHON):
    tensors = {name: pt.tensor(name, shape=np.shape(value)) for name, value in values.items()}
    loglik = kalman_loglik(make(**tensors), y)
    inputs = list(tensors.values())
    return pytensor.function(inputs, [loglik, *pt.grad(loglik.sum(), inputs)], mode=mode)


def assert_impossible(loglik, *gradients):
    assert np.all(loglik == -np.inf)
    assert all(np.all(gradient == 0) for gradient in gradients)


def test_impossible_matrices_give_minus_infinity_and_no_nan():
    y, s = case(correlated=True)
    function = value_and_gradient(lambda **named: linear_system(steps=N, **named), y, s)
    for name, value in s.items():
        for bad in (np.nan, np.inf):
            assert_impossible(*function(**s | {name: np.full_like(value, bad)}))
        if "cov" in name:
            indefinite = value - (np.linalg.eigvalsh(value).min() + 1e-3) * np.eye(value.shape[-1])
            for bad in (-value, indefinite, np.tril(value)):
                assert_impossible(*function(**s | {name: bad}))
    assert_impossible(*function(**{name: 0 * value for name, value in s.items()}))


def test_impossible_stocks_give_minus_infinity_in_the_numba_back_end():
    function = value_and_gradient(lambda **named: delay_difference_system(**KNOWN, **named), INDEX, DELAY, "NUMBA")
    plain = value_and_gradient(lambda **named: delay_difference_system(**KNOWN, **named), INDEX, DELAY)
    for ours, theirs in zip(function(**DELAY), plain(**DELAY), strict=True):
        np.testing.assert_allclose(ours, theirs)
    assert_impossible(*function(**DELAY | {"B0": 1.0, "R": 0.2, "sigma2": 1e-6}))
    for name in ("B0", "R", "sigma2", "tau2"):
        for factor in (-1e-3, np.nan, np.inf):
            assert_impossible(*function(**DELAY | {name: factor * DELAY[name]}))
    last_catch_too_large = delay_difference_system(**KNOWN | {"catch": [1, 1, 1, 1, 1, 50]}, **DELAY)
    assert_impossible(kalman_loglik(last_catch_too_large, INDEX).eval(mode=PYTHON))


def test_wrong_input_is_named():
    y, s = case()
    with pytest.raises(DataError, match="`process_cov` has shape"):
        linear_system(steps=N, **s | {"process_cov": 1.0})
    with pytest.raises(DataError, match="observations have shape"):
        kalman_loglik(linear_system(steps=N, **s), y.T)
    with pytest.raises(DataError, match="grows for ever"):
        delay_difference_system(**KNOWN | {"rho": 1.5}, **DELAY)
