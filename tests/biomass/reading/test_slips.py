"""A value that is far from its neighbours is named, however the stock was made."""

import dataclasses
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fishstan
from fishstan import DataWarning, Stock

pytestmark = pytest.mark.filterwarnings("error::fishstan.DataWarning")

PLAIN = pd.read_csv(Path(__file__).parents[2] / "cases" / "input" / "plain.csv")


def slipped(table, column, row, factor):
    return table.assign(**{column: table[column].where(table.index != row, table[column] * factor)})


def slips(data):
    return [note for note in data.notes if "slipped digit" in note]


def built(table):
    table = table.set_index("year")
    return Stock(table["catch"], table[["cpue"]])


@pytest.mark.parametrize("row", [0, 1, 10, 18, 19])
@pytest.mark.parametrize(("factor", "side"), [(10, "above"), (0.1, "below"), (1000, "above")])
@pytest.mark.parametrize("column", ["catch", "cpue"])
def test_the_cell_of_a_slip_is_named(tmp_path, column, factor, side, row):
    table = slipped(PLAIN, column, row, factor)
    table.to_csv(tmp_path / "cod.csv", index=False)
    with pytest.warns(
        DataWarning, match=f"cod.csv, row {row + 2}, column '{column}': .* {2000 + row} is .* far {side}"
    ):
        stock = fishstan.read_stock(tmp_path / "cod.csv")
    assert len(slips(stock)) == 1
    assert stock.catch.tolist() == pytest.approx(table["catch"].tolist())


def test_two_slips_do_not_hide_each_other():
    with pytest.warns(DataWarning, match="(?s)catch in 2008 is 4700.*catch in 2012 is 2900"):
        built(slipped(slipped(PLAIN, "catch", 8, 10), "catch", 12, 10))


@pytest.mark.parametrize(
    "catch",
    [
        PLAIN["catch"],
        PLAIN["catch"].where(PLAIN["year"] < 2010, PLAIN["catch"] / 10),
        PLAIN["catch"].mask(PLAIN["year"].between(2008, 2011), 0).mask(PLAIN["year"] == 2012, 10),
        np.tile([50, 500], 10),
        2.0 ** np.arange(20),
    ],
    ids=["plain", "a lasting cut", "a closure and a small reopening", "alternate years", "fast growth"],
)
def test_what_real_fisheries_do_is_no_slip(catch):
    assert built(PLAIN.assign(catch=catch)).notes == ()


def test_a_stock_that_is_built_says_it_once_and_until_it_is_corrected():
    with pytest.warns(DataWarning, match=r"The catch in 2010 is 3000, far above its neighbours \(380 and 280\)"):
        stock = built(slipped(PLAIN, "catch", 10, 10))
    for same in (Stock.from_dict(stock.to_dict()), dataclasses.replace(stock, name="cod"), stock.until(2010)):
        assert same.notes == stock.notes
    corrected = dataclasses.replace(stock, catch=built(PLAIN).catch)
    assert corrected.notes == ()
    with pytest.warns(DataWarning, match="The catch in 2010"):
        dataclasses.replace(corrected, catch=stock.catch)


@pytest.mark.parametrize("factor", [10, 0.1])
@pytest.mark.parametrize("is_long", [False, True])
def test_a_small_fleet_does_not_hide_in_the_total(factor, is_long):
    line = 40 + 3 * np.sin(np.arange(20))
    fleets = slipped(PLAIN[["year"]].assign(trawl=PLAIN["catch"], line=line), "line", 6, factor)
    if is_long:
        fleets = fleets.melt("year", var_name="fleet", value_name="catch")
    with pytest.warns(DataWarning, match=f"row {27 if is_long else 7}, column 'line': The catch 'line' in 2006"):
        stock = fishstan.read_stock(catch=fleets, index=PLAIN[["year", "cpue"]], sum_catches=True)
    assert dataclasses.replace(stock, name="cod").notes == stock.notes


def test_a_quarter_is_set_beside_the_same_quarter():
    rows = [
        (year, quarter, size + year % 3)
        for year in range(2000, 2010)
        for quarter, size in enumerate([90, 5, 70, 60], 1)
    ]
    table = pd.DataFrame(rows, columns=["year", "quarter", "catch"])
    with warnings.catch_warnings(action="ignore"):
        assert slips(fishstan.read_stock(table)) == []
        (note,) = slips(fishstan.read_stock(slipped(table, "catch", 22, 10)))
    assert "row 23, column 'catch': The catch at 2005.5 is 710" in note


def test_every_slip_of_a_batch_is_warned_of(tmp_path):
    table = pd.concat(slipped(PLAIN, "catch", 5 + n, 10).assign(stock=f"stock {n}") for n in range(7))
    with pytest.warns(DataWarning) as caught, pytest.raises(fishstan.DataError, match="nonsense"):
        fishstan.fit_many("schaefer", table, out=tmp_path, priors={"nonsense": 1}, progress=False)  # nothing is fitted
    said = "\n".join(str(warning.message) for warning in caught)
    for n in range(7):
        assert said.count(f"stock {n}: the table, row {21 * n + 6}, column 'catch': The catch in {2005 + n}") == 1
