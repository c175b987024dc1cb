"""A write that fails loses neither the result nor what was on disk, and whatever is saved loads again."""

import contextlib
import datetime
import os
import runpy
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from matplotlib.figure import Figure

import fishstan
from fishstan.batch.store import saved_fits
from fishstan.core.report import export
from fishstan.core.report.page import Picture, Section

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning")
SAVED = Path(__file__).parents[1] / "saved"
BRIEF = {"draws": 10, "tune": 50, "chains": 1, "seed": 1, "progress": False}

OUT_OF_ROOM = """
import resource, sys
import fishstan

saved, folder = sys.argv[1:]
fit, loop = fishstan.load(f"{saved}/format1/own_stock.nc"), fishstan.load(f"{saved}/loops/format1.nc")
writers = {"fit.nc": fit.save, "loop.nc": loop.save, "card.toml": fit.write_card}
usual = resource.getrlimit(resource.RLIMIT_FSIZE)
for name, write in writers.items():
    write(f"{folder}/{name}")
    before = open(f"{folder}/{name}", "rb").read()
    for share in (0.01, 0.5, 0.99):
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * len(before)), usual[1]))
        try:
            write(f"{folder}/{name}")
        except fishstan.DataError as error:
            print(error)
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert open(f"{folder}/{name}", "rb").read() == before
    write(f"{folder}/other_{name}")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on a file's size")
def test_a_write_that_runs_out_of_room_is_an_error_and_can_be_made_elsewhere(tmp_path):
    """In a process of its own, since the fault was a crash."""
    done = subprocess.run([sys.executable, "-c", OUT_OF_ROOM, SAVED, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("write somewhere else") == 9
    assert len(list(tmp_path.iterdir())) == 6
    original = fishstan.load(SAVED / "format1" / "own_stock.nc")
    xr.testing.assert_equal(fishstan.load(tmp_path / "other_fit.nc").idata, original.idata)


def labels_of_every_kind(rng):
    """(Labels that a file holds as they are, labels that it holds as text), by the name of their dimension."""
    size = int(rng.integers(2, 5))
    steps = np.cumsum(rng.integers(1, 400, size))
    moments = pd.Timestamp("1990-01-01") + pd.to_timedelta(steps * int(rng.integers(1, 10**5)), unit="s")
    held = {
        f"date_{unit}": np.datetime64("1995", unit) + steps.astype(f"m8[{unit}]")
        for unit in ("Y", "M", "D", "h", "m", "s", "ms", "us", "ns")
    }
    held |= {f"span_{unit}": steps.astype(f"m8[{unit}]") for unit in ("D", "s", "ms", "us", "ns")}
    held |= {kind: steps.astype(kind) for kind in ("int16", "uint32", "int64")}
    held |= {kind: (steps / 7).astype(kind) for kind in ("float32", "float64")}
    held |= {
        "long_ago": np.datetime64("1400-01-01") + steps,
        "timestamps": moments,
        "datetimes": list(moments.to_pydatetime()),
        "undated": moments.insert(1, pd.NaT),
        "flags": [True, False],
        "words": ["", *(f"{rng.choice(list('aé鱈/= '))}{step}" for step in steps)],
        "categories": pd.CategoricalIndex([f"c{step}" for step in steps]),
    }
    as_text = {
        "zoned": moments.tz_localize("Etc/GMT+3"),
        "days": [datetime.date(2000, 1, 1) + datetime.timedelta(int(step)) for step in steps],
        "clock": [datetime.time(hour) for hour in range(size)],
        "quarters": pd.period_range("2001", periods=size, freq="Q"),
        "lengths": pd.IntervalIndex.from_breaks(steps),
        "pairs": pd.MultiIndex.from_arrays([steps.tolist(), list("abcd")[:size]]),
        "unnamed": ["north", None],
        "nullable": pd.array([1, None], dtype="Int64"),
    }
    return held, as_text


@pytest.mark.parametrize("seed", range(2))
def test_a_fit_with_coordinates_of_any_ordinary_type_is_saved_and_loaded(seed, tmp_path):
    held, as_text = labels_of_every_kind(np.random.default_rng(seed))
    with pm.Model(coords=held | as_text) as model:
        level = pm.Normal("level")
        level.tag.unit = "days since 1 May"
        for dim, labels in model.coords.items():
            pm.Deterministic(f"by_{dim}", level + np.arange(len(labels)), dims=dim)
    fit = fishstan.fit(model, **BRIEF)
    fit.save(tmp_path / "fit.nc")
    fishstan.load(tmp_path / "fit.nc").save(tmp_path / "again.nc")
    loaded = fishstan.load(tmp_path / "again.nc", model=model)
    before, after = fit.idata["posterior"], loaded.idata["posterior"]
    for name in before.data_vars:
        np.testing.assert_array_equal(after[name], before[name])
    for dim in held:
        xr.testing.assert_identical(after[dim], before[dim])
        assert after[dim].dtype == before[dim].dtype
    for dim, labels in as_text.items():
        assert after[dim].to_numpy().tolist() == [str(label) for label in labels]


def test_dates_that_were_saved_without_their_resolution_are_read():
    source = runpy.run_path(str(SAVED / "dates" / "dated.py"))
    idata = fishstan.load(SAVED / "dates" / "dated.nc", model=source["dated"]).idata
    np.testing.assert_array_equal(idata["posterior"]["day"], source["DAYS"])
    np.testing.assert_array_equal(idata["observed_data"]["haul"], source["HAULS"])


def test_a_changed_date_is_still_damage(tmp_path):
    (tmp_path / "fit.nc").write_bytes((SAVED / "dates" / "dated.nc").read_bytes())
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        file["posterior/day"][1] += 1
    with pytest.raises(fishstan.DataError, match="checksum"):
        fishstan.load(tmp_path / "fit.nc")


def test_a_table_of_categories_comes_back_as_one(tmp_path):
    def by_area(table):
        pm.Normal("y", pm.Normal("mean", shape=2)[table["area"].cat.codes.to_numpy()], observed=table["y"])

    table = pd.DataFrame({"area": pd.Categorical(list("nsn"), categories=["s", "n"]), "y": [1.0, 2.0, 3.0]})
    fishstan.fit(by_area, table, **BRIEF).save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(fishstan.load(tmp_path / "fit.nc", model=by_area).data, table)


def test_a_dimension_that_no_fit_could_hold_is_refused_before_sampling():
    with pm.Model(coords={"length/age": [1, 2]}) as model:
        pm.Normal("x", dims="length/age")
    with pytest.raises(fishstan.DataError, match="no slash"):
        fishstan.fit(model, **BRIEF)


@pytest.fixture
def exporter(monkeypatch, tmp_path):
    """Export so many small figures, each as wide as their number, under that number as a title."""
    fit = fishstan.load(SAVED / "format1" / "own_stock.nc")

    def exporting(count):
        figure = Figure((count / 10, 0.1))
        figure.add_subplot().set_axis_off()
        sections = [Section("Figures", [Picture(figure, "A figure.", 1.0, str) for _ in range(count)])]
        monkeypatch.setattr(export, "sections_of", lambda *arguments: sections)
        fit.export(tmp_path, title=str(count))

    return exporting


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), PermissionError(13, "Permission denied")])
def test_an_export_is_never_part_old_and_part_new(exporter, failure, tmp_path, monkeypatch):
    """It is stopped at each move in turn. What a killed process would leave is what is there before each move."""
    exporter(3)
    (tmp_path / "mine.txt").write_text("mine")
    old, replace, seen = contents(tmp_path), os.replace, []
    for stop in range(7):  # four files move out, and three in
        moves = iter(range(100))

        def failing(source, destination, moves=moves, stop=stop):
            seen.append(contents(tmp_path))
            if next(moves) == stop:
                raise failure
            replace(source, destination)

        with monkeypatch.context() as patch, pytest.raises((KeyboardInterrupt, fishstan.DataError)):
            patch.setattr(os, "replace", failing)
            exporter(2)
        assert contents(tmp_path) == old and len(list(tmp_path.iterdir())) == len(old)
    for files in seen:
        ages = {content == old.get(name) for name, content in files.items() if name != "mine.txt"}
        assert len(ages) <= 1
        assert "tables.xlsx" not in files or files == old
    exporter(2)
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "figure_01.png",
        "figure_02.png",
        "mine.txt",
        "tables.xlsx",
    ]


def test_an_export_that_fails_on_a_figure_leaves_the_old_one(exporter, tmp_path, monkeypatch):
    def full(*arguments, **settings):
        raise OSError(28, "No space left on device")

    exporter(3)
    old = contents(tmp_path)
    monkeypatch.setattr(export, "write_png", full)
    with pytest.raises(fishstan.DataError, match="No space left"):
        exporter(2)
    assert contents(tmp_path) == old


@contextlib.contextmanager
def locked(name, monkeypatch):
    """As a spreadsheet holds a file on Windows."""
    replace = os.replace

    def refusing(source, destination):
        if Path(destination).name == name:
            raise PermissionError(13, "Permission denied")
        replace(source, destination)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", refusing)
        yield


def test_a_batch_whose_summary_is_locked_returns_and_says_so(tmp_path, monkeypatch):
    def mean(values):
        pm.Normal("y", pm.Normal("mean"), observed=values)

    def batch(*names):
        return fishstan.fit_many(mean, {name: [1.0, 2.0] for name in names}, out=tmp_path, workers=1, **BRIEF)

    batch("cod")
    with locked("summary.csv", monkeypatch), pytest.warns(fishstan.DataWarning, match="summary.csv is OUT OF DATE"):
        summary = batch("cod", "hake")
    assert (summary["file"] != "").tolist() == [True, True]
    assert list(saved_fits(tmp_path)) == ["cod", "hake"]
    batch("hake")
    assert list(saved_fits(tmp_path)) == ["hake"] and not (tmp_path / "summary_new.csv").exists()
