import dataclasses
import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w

from fishstan.biomass.stock import Stock
from fishstan.errors import DataError
from fishstan.tables import limits

nan, inf = float("nan"), float("inf")
PLAIN = {
    "year": [2001, 2002, 2003, 2004],
    "catch": [10, 0, 30.5, 20],
    "index": {"cpue": [2.0, nan, 1.5, 1.0], "survey": [nan, nan, 70, 60, 65]},
    "se": {"survey": [nan, nan, 0.2, 0.3, 0.25]},
    "catch_se": [0.1, 0.1, 0.2, nan],
}


def test_a_card_round_trip_keeps_every_number_and_label():
    stock = Stock.from_dict(PLAIN | {"name": "cod", "notes": ["a note"], "simulated": True})
    again = Stock.from_dict(tomllib.loads(tomli_w.dumps(stock.to_dict())))
    assert again == stock
    assert (again.name, again.notes, again.simulated) == ("cod", ("a note",), True)
    assert again.index.loc[2005, "survey"] == 65
    assert again.observations["year"].tolist() == [2001, 2003, 2004, 2003, 2004, 2005]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"year": [2001, 2002, 2004, 2005]}, "missing for 2003"),
        ({"year": [2001, 2002, 2002, 2003]}, "more than one value for 2002"),
        ({"year": [2002, 2001, 2003, 2004]}, "2001 comes after 2002"),
        ({"year": [2001, 2002, 2003, 20040]}, "year 20040"),
        ({"year": [2001, 2002, 2003, 2004.5]}, "whole numbers"),
        ({"year": [2001, 2002, 2003, nan]}, "whole numbers"),
        ({"year": [], "catch": []}, "two years"),
        ({"year": "2001"}, "list of numbers"),
        ({"year": range(10**9)}, "limit is 2,000"),
        ({"catch": [1, -2, 3, 4]}, "negative in 2002"),
        ({"catch": [nan] * 4}, "zero or missing"),
        ({"catch": [1, 2, inf, 4]}, "infinite in 2003"),
        ({"catch": [0, 0, 0, 0]}, "Every catch is zero"),
        ({"catch": [1, 2, 3]}, "3 values for 4 years"),
        ({"catch": [1, "2", 3, 4]}, "'2' is not one"),
        ({"catch": [1, True, 3, 4]}, "True is not one"),
        ({"catch": [1, 10**400, 3, 4]}, "too large"),
        ({"effort": [1, -1, 1, 1]}, "effort is negative or infinite in 2002"),
        ({"index": {"a": [nan, 1, nan, nan]}}, "no usable abundance index"),
        ({"index": {"a": [1, 2, 3, 4], "b": [nan] * 4}}, "'b' has no observations"),
        ({"index": {"a": [1, 0, 3, 4]}}, "zero or negative in 2002"),
        ({"index": {"a": [1, inf, 3, 4]}}, "infinite in 2002"),
        ({"index": {"a": [1, 2]}}, "2 values for 4 years"),
        ({"index": {"a": [1] * 6}}, "6 values for 4 years"),
        ({"index": [1, 2, 3, 4]}, "a list for each series"),
        ({"index": {str(i): [1] * 4 for i in range(201)}}, "limit is 200"),
        ({"se": {"cpue": [0.1, 0.1, -0.1, 0.1]}}, "negative or infinite in 2003"),
        ({"se": {"cpeu": [0.1] * 4}}, "Did you mean 'cpue'"),
        ({"catch_se": [0.1, -1, 0.1, 0.1]}, "the catch is negative"),
        ({"catches": []}, "Did you mean 'catch'"),
        ({"simulated": "no"}, "true or false"),
        ({"notes": "text"}, "list of texts"),
    ],
)
def test_invalid_data_is_refused(change, message):
    with pytest.raises(DataError, match=message):
        Stock.from_dict(PLAIN | change)


def test_required_keys_are_named():
    with pytest.raises(DataError, match="no `catch`"):
        Stock.from_dict({"year": [1, 2]})


@pytest.mark.parametrize("year", [2000, 2006])
def test_an_observation_outside_the_catch_years_is_refused(year):
    index = pd.DataFrame({"cpue": [1.0, 2.0, 3.0]}, index=[2001, 2002, year])
    with pytest.raises(DataError, match=f"values for {year}, but the catches cover 2001-2004"):
        Stock(Stock.from_dict(PLAIN).catch, index)


def test_a_stock_does_not_share_its_owners_arrays():
    catch = pd.Series([1.0, 2.0], index=[1, 2])
    stock = Stock(catch, pd.DataFrame({"a": catch}))
    catch.iloc[0] = -1
    assert stock.catch.tolist() == stock.index["a"].tolist() == [1, 2]
    with pytest.raises(DataError, match="negative"):
        dataclasses.replace(stock, catch=catch)


def test_until_and_without():
    stock = Stock.from_dict(PLAIN)
    peel = stock.until(2003)
    assert peel.index.index.tolist() == peel.years.tolist() == peel.catch_se.index.tolist() == [2001, 2002, 2003]
    assert peel.se["survey"].dropna().to_dict() == {2003: 0.2}
    assert stock.without("survey").index.shape == stock.without("survey").se.shape == (4, 1)
    for year in (2002, 1990):
        with pytest.raises(DataError, match=f"cannot be cut off at {year}"):
            stock.until(year)


def test_the_largest_stock_is_allowed_and_one_year_more_is_not():
    index = pd.DataFrame(np.ones((limits.MAX_YEARS, limits.MAX_INDICES)))
    assert Stock(index[0], index).index.shape == (2000, 200)
    with pytest.raises(DataError, match="2,001 years"):
        Stock(pd.Series(np.ones(2001)), index)


def test_text_shows_counts_notes_and_values_and_names_stay_text():
    stock = Stock.from_dict(
        PLAIN | {"name": "<i>\x1b[2J", "notes": ["<script>"], "se": {}, "index": {"<b>": [4, 3, nan, 1]}}
    )
    text, page = str(stock), stock._repr_html_()
    assert "<b>: 3 observations in 2001-2004" in text and "<script>" in text and "\x1b" not in text
    assert text.splitlines()[-2].split() == ["2003", "30.5", "0.2", "-"]
    assert "&lt;b&gt;" in page and not any(tag in page for tag in ("<b>", "<i>", "<script>"))
