"""The own-stock models' dynamics: one law behind the density, the simulator, projections and equilibrium."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import fishstan
from fishstan.biomass.equilibrium import Equilibrium
from fishstan.core.card import find_card

YEARS = np.arange(2000, 2012)
STOCK = fishstan.Stock(pd.Series(np.arange(12) * 7 % 6, YEARS), pd.DataFrame({"cpue": 1.0 + YEARS % 2}, YEARS))
GROWTH = {"M": 0.3, "rho": 0.8, "omega": 0.5}
MODELS = {
    "schaefer": {"r": 0.2, "psi": 0.9},
    "fox": {"r": 0.2},
    "pella_tomlinson": {"r": 0.2, "m": 1.4},
    "meyer_millar_schaefer": {"r": 0.2},
    "meyer_millar_dd": GROWTH | {"r": 0.1},
    "delay_difference": GROWTH | {"recruitment": "schnute", "lag": 3, "h": 0.7, "gamma": -0.4},
}


@functools.cache
def known(name, **changes):
    """(The process, and its parameters as columns.)"""
    keywords = {"K": 100, "sigma2": 0.001} | MODELS[name] | changes
    assessment = find_card(name).assess(STOCK, (None, keywords))
    drawn = {"psi": np.ones((1, 1))} if name in ("fox", "pella_tomlinson", "delay_difference") else {}
    return assessment.process, assessment.parameters(drawn, ["K", *assessment.process.names])


@pytest.mark.parametrize("name", MODELS)
def test_the_density_the_simulator_and_the_projection_share_one_law(name):
    (process, p), noise, catch = known(name), np.random.default_rng(0).normal(size=(1, 13)), STOCK.catch.to_numpy()
    P = process.simulate(p, noise)
    np.testing.assert_allclose(process.deviations(p, P), noise * 0.001**0.5, atol=1e-12)
    for row in (1, 2, 12):
        following, taken = process.advance(p, P[:, :row], catch[: row - 1], catch[row - 1], noise[:, [row]], 1999 + row)
        assert (following.item(), taken.item()) == pytest.approx((P[0, row], catch[row - 1]))


@pytest.mark.parametrize("name", MODELS)
def test_msy_is_the_most_that_a_long_run_yields(name):
    (process, p), rates = known(name), np.linspace(0.001, 0.9, 900)[:, None]
    P = np.full((900, process.lags), 0.8)
    for year in range(2020, 2420):
        following, _ = process.advance(p, P, 100 * rates * P[:, :-1], 100 * rates * P[:, -1:], 0.0, year)
        P = np.hstack([P[:, 1:], following])
    best = np.argmax(rates[:, 0] * P[:, -1])
    depletion, most, peaked = Equilibrium(process, p).peak()
    assert peaked.item() and most.item() == pytest.approx(rates[best, 0] * P[best, -1], rel=1e-4)
    assert (most / depletion).item() == pytest.approx(rates[best, 0], abs=0.001)


@pytest.mark.parametrize("m", [0.3, 1.0, 1.4, 6.0])
def test_the_search_finds_pella_and_tomlinsons_formulae(m):
    depletion, most, _ = Equilibrium(*known("pella_tomlinson", m=m, r=2.5)).peak()
    peak = 1 / np.e if m == 1 else m ** (-1 / (m - 1))
    assert (depletion.item(), most.item()) == pytest.approx((peak, 2.5 / m * peak), rel=1e-6)


def test_constant_recruitment_has_a_peak_only_while_m_is_below_log_two():
    """At rho = 1 and omega = 0 the yield is u / (1 - exp(-M) (1 - u))^2, which peaks at u = exp(M) - 1."""
    equilibrium = Equilibrium(*known("meyer_millar_dd", M=0.6, rho=1, omega=0))
    depletion, most, peaked = equilibrium.peak()
    assert peaked.item() and (most / depletion).item() == pytest.approx(np.expm1(0.6), rel=1e-5)
    assert not Equilibrium(*known("meyer_millar_dd", M=0.8, rho=1, omega=0)).peak()[2].item()
    P, yields = equilibrium.curve(5)
    rates = [optimize.brentq(lambda u, x=x: 0.1 / (1 - np.exp(-0.6) * (1 - u)) ** 2 - x, -0.1, 1.1) for x in P[0]]
    np.testing.assert_allclose(yields[0], rates * P[0], atol=1e-9)
    assert (rates[0], rates[-1]) == pytest.approx((1, 0), abs=1e-9) and equilibrium.regrows_from_nothing()
    assert not Equilibrium(*known("delay_difference")).regrows_from_nothing()


@pytest.mark.parametrize(("name", "most"), [("meyer_millar_dd", 30), ("meyer_millar_schaefer", 30 + 0.2 * 30 * 0.7)])
def test_a_projection_takes_no_more_than_there_is(name, most):
    process, p = known(name)
    following, taken = process.advance(p, np.array([[0.5, 0.3]]), np.array([10.0]), 500.0, -50.0, 2012)
    assert (following.item(), taken.item()) == pytest.approx((0, most))
