"""A note is a caution, a caveat or a remark for the reader, and each kind goes where it should."""

import dataclasses
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fishstan
from fishstan.cli import main
from fishstan.priors import LogNormal, Uniform

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning", "ignore::fishstan.DataWarning")
SAVED = Path(__file__).parents[1] / "saved"
YEARS = np.arange(2001, 2021)
STOCK = fishstan.Stock(
    pd.Series(100 + 10 * np.sin(YEARS), YEARS),
    pd.DataFrame({"survey": np.linspace(10, 6, 20)}, YEARS),
    notes=("A remark on the data.",),
    simulated=True,
)
SHORT = {"seed": 1, "chains": 2, "draws": 100, "tune": 150, "progress": False}


def changed(year, catch):
    return dataclasses.replace(STOCK, catch=STOCK.catch.mask(year == YEARS, catch))


def test_a_batch_counts_only_cautions_as_cautions(tmp_path):
    stocks = {"plain": STOCK, "gap": changed(2010, np.nan), "slip": changed(2010, 1000)}
    with pytest.warns(fishstan.DataWarning, match="1 of 3 stocks come with a caution .*: slip"):
        summary = fishstan.fit_many("production", stocks, out=tmp_path, workers=1, **SHORT)
    assert "ESTIMATED" in summary.loc["gap", "caveats"] and "in 2010 is 1000" in summary.loc["slip", "cautions"]


def test_a_slipped_digit_goes_with_the_advice_of_a_saved_fit_and_a_remark_does_not(tmp_path):
    fishstan.fit("production", changed(2010, 1000), **SHORT).save(tmp_path / "fit.nc")
    fit = fishstan.load(tmp_path / "fit.nc")
    assert repr(fit).count("in 2010 is 1000") == 1 and "A remark" in repr(fit)
    advice = repr(fit.ices_advice())
    assert "in 2010 is 1000" in advice and "A remark" not in advice


def test_the_guard_on_large_advice_does_not_rest_on_a_slipped_catch():
    known = {"K": 10_000, "r": 0.3, "psi": 1, "sigma": 0.02, "Q": LogNormal(median=8, cv=1)}
    advice = fishstan.fit("schaefer", changed(2010, 1000), priors=known, **SHORT).ices_advice()
    assert 1000 < advice.catch < 2500 and "but for one of 1,000 that stands alone" in repr(advice)


def test_advice_says_when_the_index_ended_long_ago():
    stale = dataclasses.replace(STOCK, index=STOCK.index.loc[:2012])
    assert "No index has been observed since 2012" in repr(fishstan.fit("schaefer", stale, **SHORT).ices_advice())


def test_a_salmon_fit_keeps_the_cautions_of_any_fit():
    cohorts = fishstan.load(SAVED / "format1" / "simulated_coho.nc").data
    fit = fishstan.fit("newman_salmon", cohorts, dispersion=Uniform(lower=5, upper=50), **SHORT | {"chains": 1})
    assert "] is piled against its prior's lower bound" in repr(fit.evaluate_plans(draws=9))


def test_a_fit_saved_with_a_blank_se_keeps_its_model_and_says_so():
    path = SAVED / "blank_se" / "with_ses.nc"
    model = runpy.run_path(str(path.with_suffix(".py")))["with_ses"]
    fit = fishstan.load(path, model=model)  # which is refused if the density is another
    assert "a blank SE is taken as 0" in repr(fit.kobe())
    assert "a blank SE is taken as 0" not in repr(fishstan.fit(model, fit.data, **SHORT))


def test_the_command_line_saves_a_fit_elsewhere_if_it_must(tmp_path, monkeypatch, capsys):
    def write_bytes(path, content, usual=Path.write_bytes):
        if path.parent.name == "full":
            raise OSError(28, "No space left on device")
        return usual(path, content)

    monkeypatch.setattr(Path, "write_bytes", write_bytes)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    (tmp_path / "full").mkdir()
    assert main(["fit", "albacore_schaefer", "--draws", "20", "--out", str(tmp_path / "full" / "fit.nc")]) == 2
    (rescued,) = tmp_path.glob("fishstan-*/fit.nc")
    assert str(rescued) in capsys.readouterr().err and "albacore" in fishstan.load(rescued).name
