"""A percentage given for a fraction, and priors that no stock could have."""

from pathlib import Path

import numpy as np
import pytest

import fishstan
from fishstan import DataError, DataWarning
from fishstan.engine import classical
from fishstan.kalman.replicate import Scenario
from fishstan.priors import LogNormal, Uniform

PLAIN = Path(__file__).parent / "cases" / "advice" / "plain.csv"
GROWTH = {"M": 0.2, "rho": 0.8, "omega": 0.6}
CHAIN = np.random.default_rng(0).normal(size=200)


@pytest.mark.parametrize(
    ("factory", "priors"),
    [
        ("schaefer", {"psi": 90}),
        ("schaefer", {"r": 30}),
        ("schaefer", {"sigma": 10}),
        ("fox", {"P[2020]": LogNormal(range=(20, 60))}),
        ("fox", {"B_Bmsy[2020]": LogNormal(median=80, cv=0.3)}),
        ("fox", {"F_Fmsy[2020]": LogNormal(median=120, cv=0.3)}),
        ("delay_difference", GROWTH | {"M": 20}),
    ],
)
def test_a_prior_in_percent_is_refused(factory, priors):
    with pytest.raises(DataError, match="looks like a percentage"):
        fishstan.build(factory, PLAIN, priors=priors)


def test_wide_and_high_priors_that_can_be_meant_are_taken():
    priors = {"psi": Uniform(lower=0, upper=5), "F_Fmsy[2020]": LogNormal(median=6, cv=2), "r": 1.5}
    assert "psi" in fishstan.build("schaefer", PLAIN, priors=priors).named_vars


@pytest.mark.parametrize(
    "call",
    [
        lambda: Uniform(range=(0, 1)).interval(95),
        lambda: Uniform(range=(0, 1)).quantile([0.5, 97.5]),
        lambda: LogNormal(quantiles={10: 1, 90: 2}),
        lambda: classical.heidelberger_welch(CHAIN, level=5),
        lambda: classical.heidelberger_welch(CHAIN, accuracy=10),
        lambda: classical.geweke(CHAIN, 10, 50),
        lambda: classical.raftery_lewis(CHAIN, probability=95),
        lambda: Scenario(sigma2=1, tau2=1, catch_cv=20),
        lambda: fishstan.fit("schaefer", PLAIN, target_accept=95.0),
        lambda: fishstan.build("schaefer", PLAIN, catch_error=10),
        lambda: fishstan.build("schaefer", PLAIN, min_se=10),
        lambda: fishstan.build("schaefer", PLAIN, drift=True, priors={"drift_trend": 2}),
    ],
)
def test_other_percentages_are_refused(call):
    with pytest.raises(DataError):
        call()


def test_a_cv_that_may_be_a_percentage_warns():
    with pytest.warns(DataWarning, match="For 30%, give cv=0.3"):
        LogNormal(median=0.3, cv=30)


@pytest.mark.parametrize(
    ("factory", "priors", "blamed"),
    [
        ("schaefer", {"r": 5}, "prior on r cannot"),
        ("schaefer", {"r": 5, "K": LogNormal(median=12_000, cv=1), "sigma": 0.05}, "prior on r cannot"),
        ("schaefer", {"K": 100, "r": 0.3}, "prior on K cannot"),
        ("schaefer", {"psi": 0.001, "r": 0.3}, "prior on psi cannot"),
        ("schaefer", {"K": 100, "r": 5, "psi": 1}, "priors on K and r cannot"),
        ("delay_difference", GROWTH | {"K": 100}, "prior on K cannot"),
    ],
)
def test_impossible_priors_are_blamed_on_the_parameter_at_fault(factory, priors, blamed):
    with pytest.raises(DataError, match=blamed):
        fishstan.build(factory, PLAIN, priors=priors)
