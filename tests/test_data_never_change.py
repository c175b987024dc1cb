"""Nothing that is done to a table of the data, in a model's function or outside one, changes the data."""

import contextlib
import dataclasses
from pathlib import Path

import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr

import fishstan
from fishstan.engine.arrays import evaluate

PLAIN = pd.read_csv(Path(__file__).parent / "cases" / "input" / "plain.csv", index_col="year")


def full_stock():
    catch, index = PLAIN["catch"], PLAIN[["cpue"]]
    timing = {"series": ["cpue"], "kind": ["index"], "time": [2000.5], "duration": [0], "value": [index.iloc[0, 0]]}
    beside = {"covariates": index.add_prefix("like "), "effort": catch / 2, "timing": timing}
    return fishstan.Stock(catch, index, index / 50, catch / 5000, **beside)


DATA = {
    "stock": full_stock,
    "runs": lambda: fishstan.dataset("ricker_run"),
    "rivers": lambda: fishstan.dataset("ricker_rivers"),
    "cohorts": lambda: fishstan.dataset("coho_salmon"),
}


def scale(table):
    table *= 2


def set_a_row(table):
    table.iloc[-1] = table.iloc[0]


def write_to_the_values(table):
    with contextlib.suppress(ValueError):  # pandas may have made them read-only
        table.values[...] = 7


def write_to_the_labels(table):
    if not isinstance(table, xr.DataArray) and table.index.dtype.kind == "i":
        labels = table.index.to_numpy()
        labels.flags.writeable = True
        labels += 1


def drop_a_row(table):
    table.drop(table.index[0], inplace=True)


@pytest.mark.parametrize("change", [scale, set_a_row, write_to_the_values, write_to_the_labels, drop_a_row])
@pytest.mark.parametrize("kind", DATA)
def test_each_table_is_a_copy(kind, change):
    data = DATA[kind]()
    before = repr(data.to_dict())
    for field in dataclasses.fields(data):
        table = getattr(data, field.name)
        applies = isinstance(table, xr.DataArray) and change in (scale, write_to_the_values)
        if applies or isinstance(table, pd.Series | pd.DataFrame):
            change(table)
    assert repr(data.to_dict()) == before


def test_a_function_that_scales_the_catch_in_place_runs_on_its_own_copy():
    def under_reported(stock):
        catch = stock.catch
        catch *= 1.25
        years = stock.years
        years -= 2000
        P = fishstan.biomass_path(
            lambda P, catch: P + 0.3 * P * (1 - P) - catch / 5000, stock, K=5000, sigma=0.1, catch=catch.to_numpy()
        )
        fishstan.observe(stock, P, lambda P: pm.LogNormal.dist(pt.log(10 * P), 0.2))

    stock = fishstan.read_stock(PLAIN)
    for _ in range(2):
        with pytest.warns(fishstan.DataWarning, match="changes its copy of the data's catch in place"):
            (used,) = evaluate([fishstan.build(under_reported, stock)["C"]], {})
        assert used == pytest.approx(1.25 * PLAIN["catch"].to_numpy())
    assert stock == fishstan.read_stock(PLAIN)
