"""Files saved by a release open in every later one. The files in tests/saved are never rewritten."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fishstan
from fishstan.core.card import CARD_FORMAT
from fishstan.core.storage import FIT_FORMAT

SAVED = Path(__file__).parents[1] / "saved"
pytestmark = pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning", "ignore::fishstan.DataWarning")


def test_there_are_files_of_every_format():
    assert {path.name for path in SAVED.iterdir()} == {f"format{n + 1}" for n in range(max(FIT_FORMAT, CARD_FORMAT))}


@pytest.mark.parametrize("path", sorted(SAVED.glob("*/*.nc")), ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_saved_fit_opens_whole_and_can_be_used(path):
    fit = fishstan.load(path)
    with xr.open_datatree(path) as stored:
        for name, group in stored.children.items():
            xr.testing.assert_equal(fit.idata[name].to_dataset(), group.to_dataset())
    assert "seed 1" in repr(fit) and np.isfinite(fit.summary()["median"]).all()
    advice = fit.evaluate_plans() if "coho" in path.name else fit.project(catch=[10], years=2)
    assert advice.table()["risk"].notna().all()
    assert len(fit.plot.traces()) > 1
    if hasattr(fit, "estimates"):  # empirical Bayes fixes every hyperparameter
        with pytest.raises(fishstan.DataError, match="every parameter is fixed"):
            fit.plot.priors()


@pytest.mark.parametrize("path", sorted(SAVED.glob("*/*.toml")), ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_saved_card_states_the_same_assessment(path):
    fit, saved = fishstan.fit(path, progress=False), fishstan.load(path.with_suffix(".nc"))
    assert fit.data == saved.data and fit.priors.equals(saved.priors) and fit.options == saved.options
    assert fit.priors.loc["M", "prior"] == "LogNormal(median=0.3, cv=0.2)" and fit.options["lag"] == 2
