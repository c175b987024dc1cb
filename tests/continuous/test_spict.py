"""Against SPiCT 1.3.9's own results on the albacore data, which are in the folder spict."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fishstan
from benchmarks.spict import NAMES, point_error
from fishstan.core.card import find_card

HERE, CARD = Path(__file__).parent / "spict", find_card("albacore_continuous")
STOCK = CARD.load_data()
EFFORT = dataclasses.replace(STOCK, effort=STOCK.catch / STOCK.index["cpue"])
CASES = {
    "albacore_default": (STOCK, {"priors": {}}),
    "albacore_informative_h4": (STOCK, {"priors": CARD.priors, "vague": True, "step": 0.25}),
    "albacore_effort": (EFFORT, {"priors": CARD.priors, "vague": True}),
}


def results(name):
    return pd.read_csv(HERE / f"{name}_results.csv", index_col=0)


def under_our_names(name):
    return results(name).loc[list(NAMES.values())].set_axis(list(NAMES))


@pytest.mark.parametrize("name", CASES)
def test_the_joint_density(name):
    stock, options = CASES[name]
    assert abs(point_error(stock, HERE / f"{name}_point.csv", **options)) < 1e-6


@pytest.mark.parametrize("name", CASES)
def test_the_laplace_fit_and_its_advice(name):
    stock, options = CASES[name]
    found, theirs = fishstan.mle("continuous_spict", stock, **options), results(name)["estimate"]
    assert found.ok and -found.loglik == pytest.approx(theirs["objective"], abs=0.01)
    table, wanted = found.estimates.loc[list(NAMES)], under_our_names(name).fillna(0)
    np.testing.assert_allclose(table[["estimate", "se_log"]], wanted[["estimate", "se_log"]], rtol=0.01)
    plain = found.reference_points("deterministic")["estimate"]
    np.testing.assert_allclose(plain[["MSY", "Bmsy", "Fmsy"]], theirs[["MSYd", "Bmsyd", "Fmsyd"]], rtol=0.01)
    assert found.ices_advice().catch == pytest.approx(theirs["advice_ices_35"], rel=0.02)
    if name == "albacore_default":
        with pytest.raises(fishstan.DataError, match="the shape m is 1 or less"):
            found.reference_points("stochastic")
    if name == "albacore_informative_h4":
        asked = {}, {"biomass_percentile": 35, "F_percentile": 35}, {"year": 1991}, {"year": 1991, "interim": 20}
        advice = pd.read_csv(HERE / f"{name}_advice.csv")["advice"]
        np.testing.assert_allclose([found.ices_advice(**each).catch for each in asked], advice, rtol=0.02)


def test_with_its_defaults_left_out_the_zoo_entry_s_estimates_are_spict_s():
    found = fishstan.mle("albacore_continuous").estimates.loc[list(NAMES), "estimate"]
    np.testing.assert_allclose(found, under_our_names("albacore_informative")["estimate"], rtol=0.01)


def test_the_posterior_converges_within_one_of_spict_s_standard_errors(zoo_fit):
    fit, wanted = zoo_fit("albacore_continuous"), under_our_names("albacore_informative").drop("m")
    apart = np.log(fit.summary()["median"].loc[wanted.index] / wanted["estimate"]) / wanted["se_log"]
    assert fit.convergence().ok and apart.abs().max() < 1
