"""Nothing that fishstan writes takes the place of an input, or of a file of another kind."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import fishstan
from fishstan import DataError
from fishstan.batch import store as batch_store
from fishstan.biomass import report as reporting_biomass
from fishstan.cli.commands import main
from fishstan.core import fit as base

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning", "ignore::fishstan.DataWarning")

PLAIN = Path(__file__).parent / "cases" / "advice" / "plain.csv"
SHORT = {"draws": 20, "tune": 60, "chains": 2, "seed": 1, "progress": False}
CARD = 'factory = "schaefer"  # mine\n[data]\nfiles = {source = "stock.csv"}\n'


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """(A fit made from a card, a folder with that card, its data, and a file of every other kind.)"""
    folder = tmp_path_factory.mktemp("inputs")
    for name in ("stock.csv", "data.nc", "data.toml", "data.html"):
        shutil.copy(PLAIN, folder / name)
    (folder / "mine.toml").write_text(CARD)
    (folder / "priors.toml").write_text("[cod]\nr = 0.3\n")
    (folder / "page.html").write_text("<!DOCTYPE html><html><p>My notes</p></html>")
    (folder / "soft.nc").symlink_to(folder / "stock.csv")
    (folder / "hard.nc").hardlink_to(folder / "stock.csv")
    (folder / "soft.toml").symlink_to(folder / "mine.toml")
    (folder / "hard.toml").hardlink_to(folder / "mine.toml")
    xr.Dataset({"sst": 1}).to_netcdf(folder / "sea.nc", engine="h5netcdf")
    fit = fishstan.fit(folder / "mine.toml", cores=1, **SHORT)
    for kind, write in writers(fit).items():
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(reporting_biomass, "sections", lambda fit: [])
            write(folder / kind)
    return fit, folder


def writers(fit):
    return {"fit": fit.save, "card": fit.write_card, "report": fit.report}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def no_sampling(monkeypatch):
    monkeypatch.setattr(base, "draw", lambda *arguments, **keywords: pytest.fail("It began to sample."))


@pytest.mark.parametrize("kind", ["fit", "card", "report"])
def test_a_file_is_replaced_only_by_its_own_kind(made, kind, tmp_path, monkeypatch):
    fit, folder = made
    before, write = contents(folder), writers(fit)[kind]
    for path in before.keys() - {folder / kind}:
        with pytest.raises(DataError, match="would be lost"):
            write(path)
    assert contents(folder) == before
    monkeypatch.setattr(reporting_biomass, "sections", lambda fit: [])
    (tmp_path / "earlier").write_bytes(before[folder / kind] + b"\n")
    (tmp_path / "empty").touch()
    for name in ("earlier", "empty"):
        write(tmp_path / name)
        assert (tmp_path / name).stat().st_size == len(before[folder / kind])


def test_a_fit_spares_the_written_card_that_it_came_from(made, tmp_path):
    made[0].write_card(card := tmp_path / "card.toml")
    (link := tmp_path / "link.toml").hardlink_to(card)
    again = fishstan.fit(card, priors={"r": 0.3}, cores=1, progress=False)
    for path in (card, link):
        with pytest.raises(DataError, match="also an input"):
            again.write_card(path)
    made[0].write_card(card)


def test_a_loaded_fit_spares_the_data_and_may_replace_itself(made):
    loaded = fishstan.load(made[1] / "fit")
    with pytest.raises(DataError, match="would be lost"):
        loaded.save(made[1] / "stock.csv")
    with pytest.raises(DataError, match="would be lost"):
        loaded.write_card(made[1] / "mine.toml")
    loaded.save(made[1] / "fit")
    assert fishstan.load(made[1] / "fit").seed == 1


@pytest.mark.parametrize(
    "command",
    [
        "fit mine.toml --out stock.csv",
        "fit mine.toml --card stock.csv",
        "fit mine.toml --card hard.toml",
        "fit mine.toml --out mine.toml",
        "fit schaefer --data stock.csv --out soft.nc",
        "fit schaefer --data stock.csv --out new --card ./new",
        "report fit --out data.html",
        "report fit --out fit",
    ],
)
def test_a_command_refuses_before_it_samples(made, command, monkeypatch, capsys, no_sampling):
    monkeypatch.chdir(made[1])
    before = contents(made[1])
    assert main(command.split()) == 2 and "would be lost" in capsys.readouterr().err
    assert contents(made[1]) == before


@pytest.mark.parametrize("name", ["summary.csv", "batch.json", ".lock", f"fits/{batch_store.file_stem('cod')}.nc"])
@pytest.mark.parametrize("read_first", [False, True])
def test_a_batch_refuses_before_it_samples(tmp_path, name, read_first, no_sampling):
    (tmp_path / "fits").mkdir()
    pd.read_csv(PLAIN).assign(stock="cod").to_csv(table := tmp_path / name, index=False)
    before = table.read_bytes()
    with pytest.raises(DataError, match="would be lost"):
        stocks = [fishstan.read_stock(table, stock="cod")] if read_first else table
        fishstan.fit_many("schaefer", stocks, out=tmp_path, workers=1, **SHORT)
    assert table.read_bytes() == before
