"""Each caution on arrays whose answer is known, and on fits to invented stocks."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fishstan
from fishstan.biomass.checks import cautions
from fishstan.core.cautions import far_in_tails, piled_on_bounds
from fishstan.priors import Beta, Gamma, HalfNormal, InverseGamma, LogNormal, LogUniform, Normal, Uniform

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning")
DATA = Path(__file__).parents[2] / "cases" / "advice"
SHORT = {"draws": 300, "chains": 2, "tune": 400, "seed": 1, "progress": False}
RANKS = (np.arange(2000) + 0.5) / 2000
Z, HALF = stats.norm.ppf(RANKS), stats.halfnorm.ppf(RANKS)


@pytest.mark.parametrize(
    ("prior", "draws", "side"),
    [
        (Uniform(lower=1e-30, upper=1000), 1e-3 * np.exp(0.4 * Z), None),
        (Uniform(lower=1e-30, upper=1000), 1e-3 * np.exp(3 * Z), None),
        (Uniform(lower=1e-30, upper=1000), 0.01 * HALF, None),
        (Uniform(lower=0, upper=1000), 0.01 * HALF, None),
        (Uniform(lower=1, upper=1e6), 500 + 50 * Z, None),
        (Uniform(lower=-1000, upper=1000), 990 + Z, None),
        (Uniform(lower=100, upper=200), 100 + 100 * RANKS, None),
        (Uniform(lower=1e-30, upper=1000), 1000 - 30 * HALF, "upper"),
        (Uniform(lower=1e-3, upper=1000), 1e-3 * np.exp(0.3 * HALF), "lower"),
        (Uniform(lower=400, upper=1e6), stats.truncnorm.ppf(RANKS, -1, np.inf, 450, 50), "lower"),
        (LogUniform(lower=100, upper=190), 190 - 1e-3 * HALF, "upper"),
        (Normal(mean=0, sd=1, lower=-1), 0.05 * HALF - 1, "lower"),
    ],
)
def test_piling_is_judged_on_the_posteriors_own_scale(prior, draws, side):
    found = piled_on_bounds({"x": (prior, draws)})
    assert re.findall(r"(\w+) bound,", " ".join(found.values())) == ([side] if side else [])


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (LogNormal(median=0.2, log_sd=0.5), stats.lognorm(0.5, scale=0.2)),
        (Normal(mean=-3, sd=2), stats.norm(-3, 2)),
        (InverseGamma(shape=4, scale=0.01), stats.invgamma(4, scale=0.01)),
        (Gamma(shape=9, scale=2), stats.gamma(9, scale=2)),
        (Beta(a=5, b=8), stats.beta(5, 8)),
    ],
)
def test_a_median_beyond_three_sds_is_far_in_either_tail(prior, law):
    for z, far in {-8: True, -3.2: True, -2.8: False, 0: False, 2.8: False, 3.2: True, 8: True}.items():
        draws = law.ppf(stats.norm.cdf(z)) * np.array([0.5, 1, 2])
        assert bool(far_in_tails({"x": (prior, draws)})) == far, z


@pytest.mark.parametrize(
    ("prior", "median", "far"),
    [
        (Uniform(lower=1e-30, upper=1000), 1e-9, False),
        (Uniform(lower=1e-30, upper=1000), 999.9, False),
        (LogUniform(lower=1, upper=1000), 999.9, False),
        (HalfNormal(sd=0.3), 1e-5, False),
        (HalfNormal(sd=0.3), 1.0, True),
        (InverseGamma(shape=0.001, scale=0.001), 0.002, False),
        (InverseGamma(shape=0.001, scale=0.001), 0.0001, True),
        (Gamma(shape=0.001, scale=1000), 400, False),
    ],
)
def test_the_end_of_a_flat_or_vague_prior_is_no_tail(prior, median, far):
    assert bool(far_in_tails({"x": (prior, np.full(3, median))})) == far


def test_a_harvest_rate_above_one_in_over_a_tenth_of_draws():
    years, B = np.array([2001, 2002]), np.column_stack([np.full(100, 500), np.arange(100) + 0.5])
    assert not cautions.harvest_above_one(years, B, np.array([499, 10]))
    for C in (np.array([499, 11]), np.tile([499, 11], (100, 1))):
        assert re.match("In 11% .* of 2002", cautions.harvest_above_one(years, B, C)["harvest rate above 1"])


def ignored(logs, fitted):
    """Each has a row a series. The observations are given out of order."""
    series, years = (each.ravel() for each in np.indices(np.shape(logs)))
    table = pd.DataFrame({"series": series, "year": years, "value": np.exp(logs).ravel()})
    table = table.sample(frac=1, random_state=1)
    return list(cautions.ignored_indices(table, np.outer([0.5, 1, 9], np.exp(fitted).ravel()[table.index])))


def test_an_index_is_ignored_only_if_a_large_smooth_swing_is_missed():
    swing, flat = np.sin(np.arange(30) / 4), np.zeros(30)
    assert ignored([swing, swing], [swing, flat]) == ["1 ignored"]
    assert ignored([swing], [-swing]) == ignored([np.linspace(2, 0, 6)], [flat[:6]]) == ["0 ignored"]
    assert not ignored([swing], [0.5 * swing])  # it is followed, if not all the way
    assert not ignored([0.3 * swing], [flat])  # it hardly moves
    assert not ignored([(-1.0) ** np.arange(30)], [flat])  # it is noise
    assert not ignored([flat], [flat]) and not ignored([[0.0, 3.0]], [flat[:2]])


@pytest.mark.parametrize("n", [5, 12, 60])
def test_noise_is_called_a_swing_once_in_a_hundred(n):
    """The beta law is an approximation, which holds the rate within a half of that. 20,000 trials add an sd of 7%."""
    noise = np.random.default_rng(1).standard_normal((20_000, n))
    assert 0.004 < np.mean([cautions._chance_of_so_smooth(each) < 0.01 for each in noise]) < 0.016


def test_a_fit_that_takes_its_survey_for_noise_says_so():
    priors = {"r": LogNormal(range=(0.4, 1)), "sigma2": 0.003}
    with pytest.warns(fishstan.DataWarning, match="survey is being treated as noise. It moves by a factor of 16.7"):
        fit = fishstan.fit("schaefer", DATA / "flat-at-K-advice.csv", priors=priors, **SHORT)
    assert fit.checklist(0).loc["indices_followed", "result"] == "fail"
    assert "treated as noise" in repr(fit) and "treated as noise" in " ".join(fit.project(catch=[100]).notes)


def test_a_fit_whose_catch_is_above_its_biomass_says_so():
    priors = {"r": LogNormal(range=(0.6, 1.5)), "q": 1}
    with pytest.warns(fishstan.DataWarning, match="a harvest rate .* is above 1"):
        fit = fishstan.fit("schaefer", DATA / "catch-above-biomass.csv", priors=priors, **SHORT)
    assert fit.checklist(0).loc["catches", "result"] == "fail" and len(fit.notes) == 1


def test_a_prior_that_the_data_contradict_is_named_and_a_flat_one_is_not():
    priors = {"q": Uniform(lower=1e-30, upper=1000), "tau": 0.01, "P[2015]": LogNormal(median=0.9, cv=0.4)}
    priors |= {"psi": 0.9, "sigma2": 0.01}
    with pytest.warns(fishstan.DataWarning, match=r"P\[2015\] is far out in its prior's tail"):
        fit = fishstan.fit("schaefer", DATA / "catch-above-biomass.csv", priors=priors, **SHORT)
    assert not [note for note in fit.notes if note.startswith("q[")]
