"""Invented files in the shapes that assessors' own have."""

import ast
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fishstan
from fishstan import DataError, DataWarning, read_stock

pytestmark = pytest.mark.filterwarnings("error")
FILES = Path(__file__).parent / "files"
C, I = FILES / "base-catch.csv", FILES / "base-index.csv"
CATCH, CPUE = (pd.read_csv(path, index_col="year").iloc[:, 0] for path in (C, I))


def raw(name):
    return pd.read_csv(FILES / f"{name}.csv", sep=None, engine="python", index_col=0)


def warned(message, *source, **arguments):
    with pytest.warns(DataWarning, match=message):
        return read_stock(*source, **arguments)


def has_the_base_numbers(stock):
    return stock.catch.to_dict() == CATCH.to_dict() and stock.index.T.to_numpy().tolist() == [CPUE.tolist()]


def offered(*source, **arguments):
    """The stock that the first call in the error gives."""
    with pytest.raises(DataError) as caught:
        read_stock(*source, **arguments)
    name, value = re.search(r"(\w+)=(\[.*?\])", str(caught.value)).groups()
    return read_stock(*source, **arguments | {name: ast.literal_eval(value)})


@pytest.mark.parametrize("arguments", [{}, {"catch_columns": ["catches", "landings", "discards"]}])
def test_a_total_is_not_added_to_its_parts(arguments):
    path = FILES / "sum-catch-landings-discards.csv"
    with pytest.raises(DataError, match="'catches' is the sum of 'landings', 'discards'") as caught:
        read_stock(path, **arguments)
    assert "sum_catches" not in str(caught.value)
    assert has_the_base_numbers(offered(path, sum_catches=True, **arguments))
    assert has_the_base_numbers(read_stock(path, sum_catches=True, catch_columns=["landings", "discards"]))


def test_a_month_is_timing():
    stock = warned("time of year from 'seas'", catch=C, index=FILES / "index-table-month.csv")
    assert has_the_base_numbers(stock)
    np.testing.assert_allclose(stock.timing["time"], CPUE.index + 6.5 / 12)


@pytest.mark.parametrize(
    "tables",
    [
        {"catch": C, "index": FILES / "effort-portuguese-index.csv"},
        {"catch": C, "effort": FILES / "effort-portuguese-index.csv"},
        {"source": FILES / "effort-portuguese.csv"},
        {"source": FILES / "season-label-beside-year.csv"},
    ],
)
def test_effort_is_effort(tables):
    stock, effort = warned("is effort. The index 'cpue' is the catch divided", **tables), raw("effort-portuguese-index")
    assert stock.effort.tolist() == effort.iloc[:, 0].tolist() and stock.catch.tolist() == CATCH.tolist()
    assert stock.index.to_dict() == {"cpue": (CATCH / effort.iloc[:, 0]).to_dict()}
    assert set(stock.records["kind"]) == {"catch", "effort"}


def test_catch_and_effort():
    table = raw("catch-and-effort")
    stock = warned("is effort", FILES / "catch-and-effort.csv")
    assert stock.index["cpue"].tolist() == (table["catch"] / table["effort"]).tolist()


def test_a_fleet_code_is_no_index():
    stock = warned("'index' was not used: it holds codes", catch=C, index=FILES / "index-table-fleet-code.csv")
    assert has_the_base_numbers(stock) and stock.se["obs"].tolist() == [0.2] * 14


def test_constant_ses_are_no_indices():
    stock = warned("'sesp', 'sew' was not used: it is constant", FILES / "constant-se-columns.csv")
    assert list(stock.index) == ["surveyspring", "surveywinter"]


@pytest.mark.parametrize(("name", "role"), [("index-table-limits", "index"), ("percentile-columns", "source")])
def test_limits_give_the_se(name, role):
    stock = warned(
        "95% limits of a lognormal", **{role: FILES / f"{name}.csv"} | ({"catch": C} if role == "index" else {})
    )
    low, high = raw(name).iloc[:, -2:].to_numpy().T
    assert has_the_base_numbers(stock)
    np.testing.assert_allclose(stats.lognorm(stock.se.iloc[:, 0], scale=np.sqrt(low * high)).cdf(high), 0.975)


@pytest.mark.parametrize(("name", "note"), [("hauls", "'hauls' was not used"), ("catch-copy", "multiple of the catch")])
def test_counts_and_copies_are_left_out(name, note):
    assert has_the_base_numbers(warned(note, catch=C, index=FILES / f"index-table-{name}.csv"))


def test_quarters_are_summed_and_kept():
    stock, table = warned("summed over", catch=FILES / "quarterly-catch.csv", index=I), raw("quarterly-catch")
    assert stock.catch.to_dict() == table["catch"].groupby("year").sum().to_dict()
    assert stock.timing["value"].tolist() == table["catch"].tolist() and set(stock.timing["duration"]) == {0.25}
    assert stock.timing["time"].tolist() == (table.index + (table["quarter"] - 1) / 4).tolist()


def test_a_long_index_table():
    stock = read_stock(catch=C, index=FILES / "long-index.csv")
    expected = raw("long-index").pivot(columns="survey", values="value").rename_axis(columns=None)
    pd.testing.assert_frame_equal(stock.index.dropna(how="all"), expected)


def test_years_along_a_row():
    stock = warned("no abundance index", catch=FILES / "years-across.csv")
    assert stock.name == "grey sprat" and stock.catch.to_dict() == {2005: 10, 2006: 14, 2007: 19, 2008: 17}


def test_a_season_number_is_not_a_year():
    stock = warned("'Season' was not used", catch=C, index=FILES / "date-and-season.csv")
    assert stock.index.to_dict() == {"SSB": pytest.approx(raw("date-and-season")["SSB"].to_dict())}


def test_stray_cells():
    stock = warned("only stray cells, in row 4", FILES / "stray-unnamed-cells.csv")
    assert stock.index.to_dict("list") == {"bt": [9, 8, 7, 6, 5, 4]}


def test_a_table_of_ses_gives_one_line():
    se = raw("se-table-warning")["cpue"]
    warned("'cpue' was taken as the SE of the log", catch=C, index=I, se=FILES / "se-table-warning.csv")
    index, errors = (
        {f"cpue{at}": series * (1 + 0.02 * np.sin(at * series)) for at in range(10)} for series in (CPUE, se)
    )
    notes = warned("'cpue0', 'cpue1'", catch=C, index=pd.DataFrame(index), se=pd.DataFrame(errors)).notes
    assert sum("SE of the log" in note for note in notes) == 1


def test_a_quoted_format_is_named():
    with pytest.raises(DataError, match="takes no quotes. Write: format = 1"):
        fishstan.fit(FILES / "quoted-format.toml")
