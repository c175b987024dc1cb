"""Row labels are no data, and a unit in a heading is not passed over."""

from pathlib import Path

import pandas as pd
import pytest

import fishstan
from fishstan import DataError, DataWarning

PLAIN = pd.read_csv(Path(__file__).parents[2] / "cases" / "input" / "plain.csv")
SHAPES = {
    "wide": PLAIN,
    "long": PLAIN.melt("year", var_name="series"),
    "tidy": fishstan.read_stock(PLAIN).records,
}
EDITS = {
    "a row dropped": lambda frame: frame.drop(len(frame) - 3),
    "shuffled": lambda frame: frame.sample(frac=1, random_state=1),
    "joined": lambda frame: pd.concat([frame[:9], frame[9:].reset_index(drop=True)]),
    "labels like years": lambda frame: frame.set_axis(frame.index + 1950),
}


@pytest.mark.filterwarnings("ignore::fishstan.DataWarning")
@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("shape", SHAPES)
def test_row_labels_are_no_data(tmp_path, shape, edit):
    frame = EDITS[edit](SHAPES[shape])
    expected = fishstan.read_stock(frame.reset_index(drop=True))
    frame.to_csv(tmp_path / "stock.csv")
    for source in (frame, frame.reset_index(), tmp_path / "stock.csv", pd.read_csv(tmp_path / "stock.csv")):
        stock = fishstan.read_stock(source)
        assert stock == expected
        assert any("row names" in note for note in stock.notes)


def test_a_first_column_called_index_may_be_one():
    counts = (100 * PLAIN["cpue"]).round().astype(int)
    table = PLAIN.assign(index=counts)[["index", "year", "catch"]]
    assert fishstan.read_stock(table).index["index"].tolist() == counts.tolist()
    rising = table.assign(index=counts.cumsum())
    with pytest.warns(DataWarning, match="seems to hold row names"):
        fishstan.read_stock(rising)
    assert fishstan.read_stock(rising, index_columns=["index"]).index["index"].tolist() == counts.cumsum().tolist()


def fleets(first, second):
    return PLAIN.rename(columns={"catch": first}).assign(**{second: 40 + PLAIN["year"] % 7})


@pytest.mark.parametrize("other", ["kg", "1000t", "x10^3 t", "1e3 t", "thousand t", "'000 t", "numbers", "kt"])
def test_fleets_in_different_units_are_not_added(other):
    with pytest.raises(DataError, match="are in different units"):
        fishstan.read_stock(fleets("trawl catch (t)", f"line catch ({other})"), sum_catches=True)


def test_fleets_in_one_unit_are_added_however_it_is_spelled():
    stock = fishstan.read_stock(fleets("trawl catch (t)", "line catch (tonnes/year)"), sum_catches=True)
    assert stock.catch[2000] == 90 + 45


def test_an_area_in_brackets_is_no_unit():
    assert fishstan.read_stock(fleets("catch (3K)", "catch (4T)"), sum_catches=True).catch[2000] == 90 + 45


def test_a_row_of_units_counts_as_a_heading(tmp_path):
    header, rows = fleets("trawl catch", "line catch").to_csv(index=False).split("\n", 1)
    (tmp_path / "stock.csv").write_text(f"{header}\n,t,kg/h,kg\n{rows}")
    with pytest.raises(DataError, match=r"'line catch' \(in 'kg'\) are in different units"):
        fishstan.read_stock(tmp_path / "stock.csv", sum_catches=True)


def test_a_share_is_no_catch():
    with pytest.raises(DataError, match="says that it holds percentages"):
        fishstan.read_stock(PLAIN.rename(columns={"catch": "catch (% of TAC)"}))
