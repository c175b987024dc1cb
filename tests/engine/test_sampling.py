import warnings

import numpy as np
import pandas as pd
import pytensor
import pytest
import xarray as xr
from numba.core import event

import fishstan
from fishstan.engine.chains import Chains
from fishstan.priors import Gamma, LogUniform

SHORT = {"draws": 60, "tune": 100, "chains": 2, "progress": False}


def short(*arguments, **settings):
    with warnings.catch_warnings(action="ignore", category=fishstan.ConvergenceWarning):
        return fishstan.fit(*arguments, **(SHORT | settings))


@pytest.mark.parametrize("sampler", ["nuts", "arms", "slice", "metropolis"])
def test_the_seed_decides_the_draws_and_the_cores_do_not(sampler):
    one, two, other = (
        short("albacore_schaefer", sampler=sampler, thin=2, seed=seed, cores=cores)
        for seed, cores in [(0, 1), (0, 2), (1, 2)]
    )
    for group in ("posterior", "posterior_predictive"):
        xr.testing.assert_equal(one.idata[group], two.idata[group])
    assert dict(one.idata["posterior"].sizes) == {"chain": 2, "draw": 60, "year": 24}
    assert not np.array_equal(one.idata["posterior"]["K"], other.idata["posterior"]["K"])
    assert not np.array_equal(*one.idata["posterior"]["K"])


def test_without_a_seed_one_is_chosen_and_recorded():
    fit = short("albacore_schaefer")
    xr.testing.assert_equal(fit.idata["posterior"], short("albacore_schaefer", seed=fit.seed).idata["posterior"])
    assert short("albacore_schaefer").seed != fit.seed


def test_a_second_fit_compiles_nothing(monkeypatch):
    stock = short("albacore_schaefer").data
    monkeypatch.setattr(pytensor.compile.maker.FunctionMaker, "create", None)
    with event.install_recorder("numba:compile") as recorder:
        short("albacore_schaefer", priors={"K": LogUniform(lower=10, upper=1e4), "r": Gamma(mean=0.3, cv=0.5)})
        short("fox", stock.until(1984), errors="student_t")
    assert not recorder.buffer


@pytest.mark.parametrize("sampler", ["nuts", "arms"])
def test_at_the_cap_it_warns_with_what_failed_and_what_to_try(sampler):
    with pytest.warns(
        fishstan.ConvergenceWarning, match=r"(?s)Bulk ESS is below 1,000 .*What to try.*max_draws"
    ) as caught:
        fit = fishstan.fit("yellowfin_dd", sampler=sampler, max_draws=150, seed=1, progress=False)
    assert not fit.convergence().ok and fit.idata["posterior"].sizes["draw"] == 150
    assert "NOT CONVERGED" in repr(fit) and caught[0].filename == __file__


def test_steps_are_shortened_while_draws_diverge():
    fit = fishstan.fit("yellowfin_schaefer", target_accept=0.3, seed=1, progress=False)
    assert fit.convergence().ok and fit.idata["sample_stats"].attrs["target_accept"] > 0.8


def test_thinning_hides_no_divergence():
    diverging = np.array([[True, False, False, False, False, False, True]])
    thinned = Chains(np.arange(7.0).reshape(1, 7, 1), {"diverging": diverging}).every(3)
    assert (thinned.points.ravel().tolist(), thinned.stats["diverging"].tolist()) == ([2, 5], [[True, False]])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"sampler": "gibbs"}, "nuts, arms, slice, metropolis"),
        ({"draws": 0}, "draws must be"),
        ({"draws": 10.5}, "draws must be"),
        ({"draws": 10**9}, "memory"),
        ({"seed": -1}, "seed must be"),
        ({"cores": 0}, "cores must be"),
        ({"tune": 3}, "at least 50"),
        ({"target_accept": 80}, "between 0 and 1"),
        ({"sampler": "arms", "target_accept": 0.9}, "means nothing to arms"),
    ],
)
def test_bad_settings(settings, words):
    with pytest.raises(fishstan.DataError, match=words):
        fishstan.fit("albacore_schaefer", **settings)


def test_progress_is_shown_when_asked_for_and_not_otherwise(capsys):
    short("albacore_schaefer", progress=True)
    assert "NUTS, 2 chains" in capsys.readouterr().err
    short("albacore_schaefer", progress=None)
    assert capsys.readouterr() == ("", "")


def test_gibbs_mixes_far_better_in_p_than_in_b():
    ess = {
        states: short("albacore_schaefer", sampler="slice", states=states, draws=1000, thin=5, tune=2000, seed=1)
        .summary()
        .loc["K", "ess_bulk"]
        for states in "PB"
    }
    assert ess["P"] > 5 * ess["B"]


@pytest.mark.parametrize(
    ("catch", "index"),
    [
        (
            [40, 90, 160, 200, 150, 60, 15, 4, 1, 0, 0, 0, 0, 0],
            [100, 95, 80, 55, 28, 9, 3, 1.5, 1.2, 1.3, 1.1, 1.6, 1.9, 2.2],
        ),
        ([0, 0, 0, 0, 0, 300, 0, 0, 0, 0, 0, 0, 5, 5], [10, 11, 9, 10, 10, 10, 2, 2.4, 3.1, 3.5, 4.4, 5.2, 6, 6.6]),
        ([1, 2, 3], [3, 2, 1]),
    ],
    ids=["collapse", "one huge catch", "a last catch that may take all"],
)
def test_hard_stocks_converge_with_no_settings(catch, index):
    frame = pd.DataFrame({"year": range(2000, 2000 + len(catch)), "catch": catch, "cpue": index})
    assert fishstan.fit("schaefer", frame, seed=1, progress=False).convergence().ok
