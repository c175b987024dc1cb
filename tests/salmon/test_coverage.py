"""How often 95% intervals cover the truth, on data simulated fish by fish. With -s, it prints the docs' table."""

import dataclasses
import warnings

import numpy as np
import pandas as pd
import pytest

import fishstan
from fishstan.core.card import find_card
from fishstan.salmon.likelihood.fish import simulate_fish

pytestmark = pytest.mark.slow
CARD = find_card("coho_salmon")
PARAMETERS = ["survival", "initial", "q_us", "q_canada", "move1", "move2"]


def simulated(rng, smaller, sampled):
    """The zoo's cohorts anew, with `smaller` times fewer fish, and a share of the catch sampled and then expanded."""
    data, counts = CARD.load_data(), []
    releases = data.releases // smaller
    for cohort, effort in zip(releases.index, data.effort.to_numpy(), strict=True):
        theta = {name: CARD.truth[f"theta[{cohort}, {name}]"] for name in PARAMETERS} | {"initial2": 2, "mortality": 0}
        q = np.array([theta["q_us"], theta["q_canada"]])
        _, recovered = simulate_fish(rng, int(releases[cohort]), effort, data.edges, data.mouth, theta, q)
        recovered[:-1] = rng.binomial(recovered[:-1].astype(int), sampled) / sampled
        counts.append(recovered)
    return dataclasses.replace(data, releases=releases, recoveries=data.recoveries.copy(data=counts))


def coverage(method, sets, smaller=1, sampled=1.0, **options):
    """The share of intervals that cover, by parameter, and how many there were of each."""
    rng, hits = np.random.default_rng(0), []
    truth = np.array(list(CARD.truth.values()))
    for seed in range(sets):
        data = simulated(rng, smaller, sampled)
        with warnings.catch_warnings(action="ignore"):  # one short chain never counts as converged
            if method == "mle":
                table = fishstan.mle("coho_salmon", data, **options).estimates.drop(
                    "dispersion", level=1, errors="ignore"
                )
            else:
                settings = {"chains": 1, "tune": 200, "draws": 600, "seed": seed, "progress": False}
                table = fishstan.fit("coho_salmon", data, **settings, **options).summary("theta")
        hits.append(((table["2.5%"] <= truth) & (truth <= table["97.5%"])).astype(float).where(table["2.5%"].notna()))
    hits = pd.DataFrame(np.reshape(hits, (-1, len(PARAMETERS))), columns=PARAMETERS)
    shares = (100 * hits.mean()).round().to_dict() | {"all": round(100 * float(hits.stack().mean()), 1)}
    print(f"\n{method}, {len(hits)} cohorts, 1/{smaller} of the fish, {sampled} sampled, {options}: {shares}")
    return hits.mean(), len(hits)


def error(count):
    return np.sqrt(0.95 * 0.05 / count)


@pytest.mark.parametrize(("method", "sets", "smaller"), [("mle", 100, 1), ("fit", 40, 1), ("fit", 40, 20)])
def test_the_exact_likelihood_is_calibrated(method, sets, smaller):
    shares, count = coverage(method, sets, smaller)
    assert shares.min() > 0.95 - 3.5 * error(count)
    assert abs(shares.drop("move2").mean() - 0.95) < 3.5 * error(count) / np.sqrt(2.5)  # 5 intervals, correlated


@pytest.mark.parametrize(("method", "sets", "smaller"), [("mle", 100, 1), ("fit", 20, 20)])
def test_the_gaussian_likelihood_is_overconfident(method, sets, smaller):
    shares, count = coverage(method, sets, smaller, likelihood="gaussian")
    assert 0.5 < shares.mean() < 0.95 - 2 * error(count) / np.sqrt(3)


def test_the_gaussian_posterior_is_nearly_calibrated_with_large_releases():
    shares, count = coverage("fit", 20, likelihood="gaussian")
    assert abs(shares.mean() - 0.95) < 3.5 * error(count) / np.sqrt(3)


def test_expanded_recoveries_need_their_dispersion():
    shares, count = coverage("fit", 20, sampled=0.22)
    assert shares.mean() > 0.95 - 3.5 * error(count) / np.sqrt(3)
    ignored, _ = coverage("fit", 20, sampled=0.22, dispersion=1)
    assert ignored.mean() < shares.mean() - 3.5 * error(count)
