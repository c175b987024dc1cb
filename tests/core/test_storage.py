import dataclasses
import json

import h5py
import numpy as np
import pytest
import xarray as xr

import fishstan
from fishstan.core.card import find_card
from fishstan.priors import LogNormal

AWKWARD = 'a/b "<i>$x_1$" é'


@pytest.fixture(scope="module")
def fit():
    stock = find_card("albacore_schaefer").load_data()
    index = stock.index.assign(**{AWKWARD: stock.index["cpue"].where(stock.index.index % 2 == 0)})
    stock = dataclasses.replace(stock, index=index, se=None, name=AWKWARD, catch_unit="$t$")
    with pytest.warns(fishstan.ConvergenceWarning):
        return fishstan.fit(
            "fox", stock, priors={f"q[{AWKWARD}]": LogNormal(range=(0.05, 1))}, draws=50, chains=2, progress=False
        )


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_loaded_fit_is_the_fit(fit, path):
    loaded = fishstan.load(path)
    loaded.save(path)  # over the file that it came from
    path.rename(path.with_name("moved"))
    xr.testing.assert_equal(loaded.idata, fit.idata)
    assert (repr(loaded), loaded.data, loaded.seed) == (repr(fit), fit.data, fit.seed)
    assert loaded.project(catch=[20], years=3).table().equals(fit.project(catch=[20], years=3).table())
    loaded.plot.index()[1].figure.canvas.draw()
    assert "<i>" not in loaded._repr_html_()


def test_plain_xarray_opens_it(fit, path):
    with xr.open_datatree(path) as tree:
        assert (tree.attrs["fishstan_format"], tree.attrs["seed"]) == (2, fit.seed)
        assert json.loads(tree.attrs["versions"])["pymc"].startswith("6.") and 'factory = "fox"' in tree.attrs["card"]
        np.testing.assert_array_equal(tree["constant_data"]["catch"], fit.data.catch)


def test_a_written_card_repeats_the_fit_exactly(path, tmp_path):
    loaded = fishstan.load(path)
    loaded.write_card(tmp_path / "again.toml")
    with pytest.warns(fishstan.ConvergenceWarning):
        xr.testing.assert_equal(
            fishstan.fit(tmp_path / "again.toml", progress=False).idata["posterior"], loaded.idata["posterior"]
        )


def test_an_interrupted_save_leaves_the_earlier_file_whole(fit, path, monkeypatch):
    def interrupted(scratch, content):
        scratch.write_text("half a file")
        raise KeyboardInterrupt

    before = path.read_bytes()
    monkeypatch.setattr(type(path), "write_bytes", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit.save(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b"year,catch\n"])
def test_a_damaged_file(path, damage):
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(fishstan.DataError, match="damaged"):
        fishstan.load(path)


def test_one_changed_byte_among_the_draws(fit, path):
    raw = bytearray(path.read_bytes())
    raw[raw.index(fit.idata["posterior"]["K"].values[0, 3].tobytes()) + 6] ^= 1
    path.write_bytes(raw)
    with pytest.raises(fishstan.DataError, match="checksum"):
        fishstan.load(path)


def test_a_newer_file_a_foreign_file_and_no_file(fit, path):
    with h5py.File(path, "r+") as file:
        file.attrs["fishstan_format"] = 99
    with pytest.raises(fishstan.DataError, match="newer fishstan, in format 99"):
        fishstan.load(path)
    xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(fishstan.DataError, match="not a fit saved by fishstan"):
        fishstan.load(path)
    with pytest.raises(fishstan.DataError, match="no file"):
        fishstan.load(path.with_name("other.nc"))
    with pytest.raises(fishstan.DataError, match="does not exist"):
        fit.save(path.parent / "nowhere" / "fit.nc")
