import numpy as np
import pytest
from scipy import optimize

from fishstan.biomass.dynamics import DelayDifference, Production
from fishstan.biomass.path import Process

VALUES = {
    "K": 100.0,
    "psi": 0.9,
    "sigma2": 0.01,
    "r": 0.2,
    "m": 1.4,
    "M": 0.3,
    "rho": 0.8,
    "omega": 0.5,
    "h": 0.7,
    "gamma": -0.4,
}
DYNAMICS = [Production(2), Production(1), Production(None), DelayDifference(), DelayDifference(curve=True, lag=3)]


def columns(**changes):
    return {name: np.array([[value]]) for name, value in (VALUES | changes).items()}


@pytest.mark.parametrize("lognormal", [True, False])
@pytest.mark.parametrize("dynamics", DYNAMICS, ids=repr)
def test_the_density_the_simulator_and_the_projection_share_one_law(dynamics, lognormal):
    process, p, rng = Process(dynamics, lognormal), columns(sigma2=0.001), np.random.default_rng(0)
    catch, noise = rng.uniform(0, 6, 12), rng.normal(size=(1, 13))
    P = process.simulate(p, catch, noise)
    np.testing.assert_allclose(process.deviations(np, p, P, catch), noise * 0.001**0.5, atol=1e-12)
    for year in (1, 2, 12):
        following, taken = process.advance(p, P[:, :year], catch[: year - 1], catch[year - 1], noise[:, [year]])
        assert (following.item(), taken.item()) == pytest.approx((P[0, year], catch[year - 1]))


@pytest.mark.parametrize("dynamics", DYNAMICS, ids=repr)
def test_msy_is_the_most_that_a_long_run_yields(dynamics):
    p = columns()

    def long_run(rate):
        P = [np.array([[0.8]])] * dynamics.lags
        for _ in range(600):
            P = [np.maximum(dynamics.expected(np, p, P, [rate * each for each in P]), 1e-9), *P[:-1]]
        return P[0].item()

    best = optimize.minimize_scalar(
        lambda rate: -rate * long_run(rate), bounds=(0, 0.4 if dynamics != DelayDifference() else 1)
    )
    depletion, Fmsy = dynamics.optimum(np, p)
    assert (np.ravel(depletion)[0], Fmsy.item()) == pytest.approx((long_run(best.x), best.x), rel=1e-3)


def test_constant_recruitment_has_a_peak_only_while_m_is_below_log_two():
    """At rho = 1 and omega = 0 the yield is u / (1 - exp(-M) (1 - u))^2, which peaks at u = exp(M) - 1."""
    assert DelayDifference().optimum(np, columns(M=0.6, rho=1, omega=0))[1].item() == pytest.approx(
        np.expm1(0.6), rel=1e-5
    )
    assert DelayDifference().optimum(np, columns(M=0.8, rho=1, omega=0))[1].item() == 1


def test_pella_tomlinson_at_one_is_fox():
    P = np.linspace(0.01, 1.3, 9)
    np.testing.assert_allclose(
        Production(None).growth(np, columns(m=1.0), P), Production(1).growth(np, columns(), P), atol=1e-11
    )
    assert Production(None).optimum(np, columns(m=1.0))[0].item() == pytest.approx(1 / np.e)


def test_a_projection_takes_no_more_than_there_is():
    following, taken = Process(DelayDifference(), False).advance(
        columns(), np.array([[0.5, 0.3]]), np.array([10.0]), 500.0, -50.0
    )
    assert (following.item(), taken.item()) == (0, 30)
