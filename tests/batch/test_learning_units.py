"""What may be learned from many fits, and in what unit."""

import math

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import fishstan
from fishstan.core.card import find_card
from fishstan.core.fit import Fit
from fishstan.priors import LogNormal, Normal

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.DataWarning")
YEARS = np.arange(2001, 2009)
SIZES = (1, 30, 1000, 50_000)


def stock_of(size):
    return fishstan.Stock(
        pd.Series(size * np.linspace(0.5, 1, 8), YEARS), pd.DataFrame({"cpue": 9.0 - YEARS % 3}, YEARS)
    )


def stand_in(factory, size, centres, with_units=True, **priors):
    """A fit of the real model, but with made-up draws within 5% of these centres."""
    card, rng = find_card(factory), np.random.default_rng(size)
    assessment = card.assess(stock_of(size), (priors, {}), check=False)
    card = card.record(assessment, card.settings({"seed": 1}), own_data=False)
    posterior = xr.Dataset()
    for name, centre in (centres | {"B": size}).items():
        unit = assessment.units().get(name) if with_units or name == "B" else None
        posterior[name] = ("chain", "draw"), centre * rng.lognormal(0, 0.05, (1, 200)), {"units": unit} if unit else {}
    tree = xr.DataTree.from_dict({"posterior": posterior})
    tree.attrs["card"] = card.to_toml()
    return Fit(card, assessment, tree)


def median(prior):
    return float(prior.quantile(np.array(0.5)))


def test_an_assumed_depletion_is_not_learned():
    assumed = LogNormal(range=(0.1, 0.9))
    fits = [stand_in("catch_only", size, {"depletion": 0.5, "r": 0.3}, depletion=assumed) for size in SIZES[:3]]
    with pytest.raises(fishstan.DataError, match="each of them assumed it"):
        fishstan.learn_priors(fits, ["depletion"])
    assert list(fishstan.learn_priors(fits).priors()) == ["r"]


def test_the_first_catch_is_learned_per_largest_catch_even_from_files_that_gave_it_no_unit():
    fits = [stand_in("continuous", size, {"C0": 0.5 * size}, with_units=size > 1) for size in SIZES[:3]]
    assert median(fishstan.learn_priors(fits).priors(stock_of(700))["C0"]) == pytest.approx(350, rel=0.1)


def test_a_variance_and_a_catchability_follow_the_catches_too():
    def fitted(size):
        centres = {"sigma2": 0.1 * size**2, "q": 2 / size, "B0": 5 * size}
        return stand_in("kimura_kalman", size, centres, M=0.3, rho=1, omega=0, q=LogNormal(median=1 / size, cv=2))

    priors = fishstan.learn_priors([fitted(size) for size in SIZES]).priors(stock_of(700))
    found = {name: median(prior) for name, prior in priors.items()}
    assert found == pytest.approx({"sigma2": 49_000, "q": 2 / 700, "B0": 3500}, rel=0.1)


def own(stock, unit=None):
    most = stock.catch.max()
    stocked = fishstan.prior("stocked", LogNormal(median=most, log_sd=2))
    moved = fishstan.prior("moved", Normal(mean=0, sd=3 * most), lower=-math.inf)
    stocked.tag.unit = moved.tag.unit = unit
    P = fishstan.biomass_path(lambda P, catch: P + (stocked + moved - catch) / most / 20, stock, K=20 * most, sigma=0.1)
    fishstan.observe(stock, P, lambda P: pm.LogNormal.dist(P, 0.1))


def test_a_user_s_parameter_is_scaled_if_it_has_the_unit_and_named_if_it_seems_to():
    def fits(function):
        return [stand_in(function, size, {"stocked": 0.2 * size, "moved": -0.4 * size}) for size in SIZES]

    with pytest.warns(fishstan.DataWarning, match="stocked follows the size of the stocks' catches"):
        fishstan.learn_priors(fits(own), "stocked")
    priors = fishstan.learn_priors(fits(lambda stock: own(stock, "catch units"))).priors(stock_of(700))
    assert [median(priors[name]) for name in ("stocked", "moved")] == pytest.approx([140, -280], rel=0.1)
    assert np.ptp(priors["moved"].interval()) > 10
