"""Files saved by a release open in every later one. The files in tests/saved are never rewritten."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fishstan
from fishstan.core.card import CARD_FORMAT
from fishstan.core.storage import FIT_FORMAT, LOOP_FORMAT
from fishstan.priors import LogNormal

SAVED = Path(__file__).parents[1] / "saved"
ASSUMED = {"warm_water": {"covariates": {"sst": 1}}}
GOALS = {"ricker_run": (6164.617848, 20782.59175), "ricker_rivers": (0.8606146173, 2.422439097)}
pytestmark = pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning", "ignore::fishstan.DataWarning")


def function_of(path):
    """A fit of a user's own model has its function beside it."""
    source = path.with_suffix(".py")
    return {"model": runpy.run_path(str(source))[path.stem]} if source.exists() else {}


def test_there_are_files_of_every_format():
    assert {path.name for path in SAVED.glob("format*")} == {
        f"format{n + 1}" for n in range(max(FIT_FORMAT, CARD_FORMAT))
    }
    assert len(list(SAVED.glob("loops/*.nc"))) == LOOP_FORMAT


@pytest.mark.parametrize("path", sorted(SAVED.glob("format*/*.nc")), ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_saved_fit_opens_whole_and_can_be_used(path):
    fit = fishstan.load(path, **function_of(path))
    with xr.open_datatree(path) as stored:
        for name in stored.children.keys() - {"kept"}:
            xr.testing.assert_equal(fit.idata[name].to_dataset(), stored[name].to_dataset())
    assert "seed 1" in repr(fit) and np.isfinite(fit.summary()["median"]).all()
    if path.stem in GOALS:
        goal = fit.escapement_goal(0.5, river="River C" if "rivers" in path.stem else None)
        assert (goal.lower, goal.upper) == pytest.approx(GOALS[path.stem])
    elif "coho" in path.name:
        assert fit.evaluate_plans().table()["risk"].notna().all()
    else:
        assert fit.project(catch=[10], years=2, **ASSUMED.get(path.stem, {})).table()["risk"].notna().all()
    assert len(fit.plot.traces()) > 1
    if hasattr(fit, "estimates"):  # empirical Bayes fixes every hyperparameter
        with pytest.raises(fishstan.DataError, match="every parameter is fixed"):
            fit.plot.priors()


@pytest.mark.parametrize("path", sorted(SAVED.glob("*/*.toml")), ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_saved_card_states_the_same_assessment(path):
    fit, saved = fishstan.fit(path, progress=False, **function_of(path)), fishstan.load(path.with_suffix(".nc"))
    assert fit.data == saved.data and fit.priors.equals(saved.priors) and fit.options == saved.options
    name, prior = {
        "own_stock": ("M", "LogNormal(median=0.3, cv=0.2)"),
        "warm_water": ("effect", "Normal(0, 0.5)"),
        "production": ("psi", "Fixed(value=0.8)"),
    }[path.stem]
    assert fit.priors.loc[name, "prior"] == prior and fit.options.get("lag", 2) == 2


@pytest.mark.stored_draws
@pytest.mark.parametrize(
    ("name", "years", "risks"),
    [
        ("format1/own_stock", 6, {10: 0.21546, 150: 0.99990}),
        ("format1/yellowfin_dd", 6, {10: 0.00170, 150: 0.10028, 400: 0.92037, 3000: 0.95581}),
        ("format1/yellowfin_kalman", 6, {150: 0.00885, 400: 0.99980}),
        ("format2/warm_water", 5, {400: 0.06145}),
    ],
)
def test_a_saved_fit_gives_the_risks_that_it_gave_when_it_was_saved(name, years, risks):
    """To two futures in 20,000, which rounding on another processor might move."""
    fit = fishstan.load(path := SAVED / f"{name}.nc", **function_of(path))
    table = fit.project(list(risks), years, **ASSUMED.get(path.stem, {})).table()
    assert table["risk"].to_dict() == pytest.approx(risks, abs=1.1e-4)


@pytest.mark.parametrize("kind", ["nc", "toml"])
def test_a_fit_saved_under_earlier_defaults_keeps_them_in_its_refits(kind, tmp_path):
    """The rules are those of the manual at c9f696c."""
    path = SAVED / "format2" / f"production.{kind}"
    fit = fishstan.load(path) if kind == "nc" else fishstan.fit(path, progress=False)
    fit.save(tmp_path / "again.nc")
    early = fit.data.until(2008)
    largest = early.catch.max()
    assert largest < fit.data.catch.max() and "keeps the default priors" in repr(fit.kobe())
    for each in (fit, fishstan.load(tmp_path / "again.nc")):
        assert each.refit(draws=5, progress=False).priors.equals(fit.priors)
    peel = fit._narrowed_fit(early, draws=5, progress=False)._assessment.priors
    assert "mean_F_Fmsy" not in peel and peel["K"] == LogNormal(median=19 * largest, log_sd=0.4)
    assert peel["r"] == LogNormal(median=0.0641, log_sd=0.468) and peel["m"] == LogNormal(median=0.9, log_sd=0.45)
    other = fit.refit(data=early, m=2, draws=5, progress=False)._assessment.priors
    assert "mean_F_Fmsy" not in other and other["K"] == LogNormal(median=8 * largest, log_sd=1)
    assert other["r"] == LogNormal(median=0.2, log_sd=0.8)


def test_a_card_written_by_hand_has_today_s_defaults(tmp_path):
    fit = fishstan.load(SAVED / "format2" / "production.nc")
    fit.data.catch.to_frame("catch").join(fit.data.index).to_csv(tmp_path / "stock.csv")
    (tmp_path / "card.toml").write_text('format = 2\nfactory = "production"\ndata.files.source = "stock.csv"\n')
    assert "mean_F_Fmsy" in fishstan.build(tmp_path / "card.toml").named_vars


def test_a_saved_fit_of_a_users_model_shows_its_tables_without_the_function():
    bare = fishstan.load(path := SAVED / "format2" / "warm_water.nc")
    whole = fishstan.load(path, **function_of(path))
    whole._derived.clear()  # so that it derives them afresh
    for table in ("index_fit", "process_deviations", "production", "ppc"):
        np.testing.assert_allclose(getattr(bare, table)(), getattr(whole, table)(), rtol=1e-6, atol=1e-6)
