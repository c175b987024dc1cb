import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from fishstan._files import bundled
from fishstan.biomass.reading.read import as_stock, read_stock, read_stocks
from fishstan.biomass.stock import Stock
from fishstan.errors import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error::fishstan.errors.DataWarning")

nan = float("nan")
YEARS, CATCH, CPUE = [2001, 2002, 2003], [10.5, 0, 30], [400, 300, 250]
CLEAN = Stock.from_dict({"year": YEARS, "catch": CATCH, "index": {"cpue": CPUE}})


def frame(**columns):
    return pd.DataFrame({"year": YEARS, "catch": CATCH, "cpue": CPUE} | columns)


def by_year(**columns):
    return pd.DataFrame(columns, index=YEARS)


@pytest.fixture
def read(tmp_path):
    """Reads text in which | ends a line."""

    def read(text, **arguments):
        (tmp_path / "cod.csv").write_text(text.replace("|", "\n"))
        return read_stock(tmp_path / "cod.csv", **arguments)

    return read


def warned(message, reader, *source, **arguments):
    with pytest.warns(DataWarning, match=message) as caught:
        stock = reader(*source, **arguments)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert set(str(caught[0].message).splitlines()) <= set(stock.notes)
    return stock


@pytest.mark.parametrize("name", ["yellowfin", "albacore"])
def test_the_bundled_data_sets(name):
    path = bundled("datasets") / f"{name}.csv"
    stock, expected = as_stock(path), pd.read_csv(path, index_col="year")
    assert stock.catch.to_dict() == expected["catch"].to_dict()
    assert stock.index["cpue"].to_dict() == expected["cpue"].to_dict()
    assert (stock.name, stock.notes) == (name, ()) and as_stock(stock) is stock
    assert f"index: 'cpue' in {name}.csv" in str(stock)


@pytest.mark.parametrize(
    "text",
    [
        '"year" "catch" "cpue"|"1" 2001 10.5 400|"2" 2002 0 300|"3" 2003 30 250',
        "catch cpue|2001 10.5 400|2002 0 300|2003 30 250",
        "index,year,catch,cpue|0,2001,10.5,400|1,2002,0,300|2,2003,30,250",
        "# year catch cpue|2.001e3 10.5 400|2.002e3 0 300|2.003e3 30 250",
        "sep=;|Año;Captura (t);cpue|2001;10,5;400|2002;0;300|2003;30;250",
        "Year, catch and CPUE|year,catch,cpue|,1000 t,kg/h|2001,10.5,400|2002,0,300|2003,30,250|Total,40.5,|Source: us",
        "year,catch,cpue,remark|2003,30,250,late|2001,10.5,400,|year,catch,cpue,remark|2002,0,300,,# closed",
        "year,2001,2002,2003|catch,10.5,0,30|cpue,400,300,250",
        "stock,yr,ct,cpue|cod,2001,10.5,400|cod,2002,0,300|cod,2003,30,250|Total,,40.5,",
    ],
)
def test_ordinary_habits_give_the_clean_stock(read, text):
    assert read(text) == CLEAN


def test_frames_and_series():
    dated = frame().drop(columns="year").set_index(pd.period_range("2001", periods=3, freq="Y"))
    for table in (frame(), frame().set_index("year"), frame().iloc[::-1], frame().astype(str), dated):
        assert read_stock(table) == CLEAN
    assert read_stock(frame().convert_dtypes().reset_index()) == CLEAN
    stock = read_stock(catch=pd.Series(CATCH, YEARS), index=CLEAN.index["cpue"], se=pd.Series([0.1, 0.2, 0.3], YEARS))
    assert stock.se["cpue"].to_dict() == {2001: 0.1, 2002: 0.2, 2003: 0.3}
    assert read_stock(catch=CLEAN.catch, index=CLEAN.index, se=CLEAN.se) == CLEAN


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,catch,cpue|2001,1,1|2002,-9,2", "row 3, column 'catch': the catch for 2002 is negative"),
        ("year,catch,cpue|2001,1,1|2002,1,2|2002,1,2", "2002 appears more than once, in rows 3, 4"),
        ("year,catch,cpue|2001,1,1|2002,1,2|20030,1,2", "row 4, column 'year': '20030' is not a year"),
        ("year,catch,cpue|2001,1,1|2002,1,2|,1,2", "row 4, column 'year': the year is missing"),
        ("year,catch,cpue|2001,1,1|2002,1,0", "cod.csv: There is no usable abundance index"),
        ("year,catch,cpue|2001,1,1|2002,1,1O", "row 3, column 'cpue': '1O'"),
        ("year,catch,cpue,trawl|2001,1,1,1|2002,1,2,1", "'trawl'.*index_columns"),
        ("year,catch,cpue,cpue_std|2001,1,1,1|2002,1,2,1", "'cpue_std'.*index_columns"),
        ("year,catch,cpue,cpue_p95|2001,1,1,1|2002,1,2,1", "'cpue_p95'.*index_columns"),
        ("year,catch,cpue,survey_id|2001,1,1,1|2002,1,2,1", "'survey_id'.*index_columns"),
        ("year,catch,cpue,cpue|2001,1,1,1|2002,1,2,1", "share a name"),
        ("year,catch,cpue|2001,1,1,5|2002,1,2,5", "not clear whether 'column 1'"),
        ("year,catch,gear,cpue|2001,1,net,1|2002,1,line,2", "'gear' splits the rows"),
        ("year,catch,se,cpue|2001,1,0.1,1|2002,1,0.1,2", "se_columns"),
        ("year,catch,cpue,se,cv|2001,1,1,0.1,0.1|2002,1,2,0.1,0.1", "both 'se' and 'cv'"),
        ("year,catch,cpue,se|2001,1,1,0.1|2002,1,2,-0.1", "row 3, column 'se'.*negative"),
        ("year,yr,catch,cpue|2001,2002,1,1|2002,2003,1,2", "year_column"),
    ],
)
def test_refusals_name_the_place_and_the_cure(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"index_column": "cpue"}, "Did you mean 'index_columns'"),
        ({"index_columns": "CPUE"}, "Unknown column"),
        ({"index_columns": ["catch"], "catch_columns": "catch"}, "asked for twice"),
        ({"first_year": "2001"}, "whole number"),
        ({"sum_catches": "no"}, "true or false"),
        ({"se_scale": "sd"}, "Unknown se_scale"),
        ({"stock": "cod"}, "stock_column"),
        ({"sheet": "data"}, "not a workbook"),
        ({"first_year": 2010}, "no catches"),
        ({"catch": frame(), "index": frame()}, "not all three"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(DataError, match=message):
        read_stock(frame(), **arguments)


def test_fleets_are_added_only_on_request():
    fleets = by_year(trawl=[1, 2, 3], line=[10, 20, 30])
    with pytest.raises(DataError, match="catch_columns.*sum_catches"):
        read_stock(catch=fleets, index=CLEAN.index)
    assert read_stock(catch=fleets, index=CLEAN.index, catch_columns="line").catch.tolist() == [10, 20, 30]
    added = warned("added up as fleets", read_stock, catch=fleets, index=CLEAN.index, sum_catches=True)
    assert added.catch.tolist() == [11, 22, 33]
    for extra, message in [({"Total": [15, 25, 35]}, "a total already"), ({"all": [11, 22, 33]}, "'all' is the sum")]:
        with pytest.raises(DataError, match=message):
            read_stock(catch=fleets.assign(**extra), index=CLEAN.index, sum_catches=True)


def test_what_bears_on_the_numbers_is_warned_of(read):
    def yearly(stock):
        return Stock(stock.catch, stock.index)

    assert yearly(warned("effort is not an abundance index", read_stock, frame(effort=[1, 2, 3]))) == CLEAN
    assert yearly(read_stock(frame(effort=[1, 2, 3]), index_columns="cpue")) == CLEAN
    assert yearly(warned("decimal years", read_stock, frame(year=[2001.5, 2002.5, 2003.9]))) == CLEAN
    assert warned("seasons", read_stock, frame(year=["2001/02", "2002/03", "2003-2004"])) == CLEAN
    dates = pd.to_datetime(["2001-07-01", "2002-07-01", "2003-01-01"])
    assert yearly(warned("dates", read_stock, frame(year=dates))) == CLEAN
    assert warned("no catch is given for 2000", read, "yr,c,cpue|2000,,|2001,10.5,400|2002,0,300|2003,30,250") == CLEAN
    assert warned("negative in 2002", read_stock, frame(cpue=[4, -99, 2])).observations["year"].tolist() == [2001, 2003]
    assert list(warned("taken as abundance", read, "year,catch,A,B|2001,1,1,2|2002,1,2,3").index) == ["A", "B"]
    assert warned("read as 1250", read, "yr\tct\tbt|2001\t950\t0.5|2002\t1,250\t0.4").catch.tolist() == [950, 1250]
    assert warned("no standard error for 2002", read_stock, frame(se=[0.1, nan, 0.2])).se["cpue"].count() == 2


def test_a_span_of_years_is_cut_before_its_cells_are_judged():
    stock = read_stock(frame(catch=["?!", 5, 6]), first_year=2002)
    assert stock.catch.to_dict() == {2002: 5, 2003: 6} and "2001 left out" in stock.notes[0]


def test_an_index_with_a_time_column_of_its_own(read):
    stock = read("obsC,timeC,obsI,timeI|1,2001,7,2003|2,2002,8,2004|3,2003,,")
    assert stock.index["obsI"].dropna().to_dict() == {2003: 7, 2004: 8}


@pytest.mark.parametrize(
    ("columns", "arguments"),
    [
        ({"CV": [0.5, 0.5, 0.5]}, {}),
        ({"cpue CV (%)": [50, 50, 50]}, {}),
        ({"cv": [50, 50, 50]}, {"se_scale": "percent"}),
        ({"Se.cpue": [200, 150, 125]}, {"se_scale": "natural"}),
    ],
)
def test_a_cv_becomes_the_se_of_a_log(columns, arguments):
    se = warned("converted", read_stock, frame(**columns), **arguments).se["cpue"]
    np.testing.assert_allclose(np.sqrt(np.expm1(se**2)), 0.5)  # a lognormal's CV
    assert se[2001] == pytest.approx(math.sqrt(math.log(1.25)))


def test_the_scale_of_an_se_is_not_guessed():
    index = np.array([1.5, 4.2, 0.7, 2.6, 0.6, 6.3])
    rising = pd.DataFrame({"year": range(2001, 2007), "catch": 5, "index": index, "se": 0.1 + 0.2 * index})
    for table in (rising, frame(se=[90, 40, 60]), frame(cv=[20, 30, 25])):
        with pytest.raises(DataError, match="se_scale"):
            read_stock(table)
    assert read_stock(rising, se_scale="log").se["index"].tolist() == rising["se"].tolist()
    warned("could be in the series' units", read_stock, frame(cpue=[1.2, 1, 0.9], se=[0.2, 0.1, 0.3]))


def test_ses_find_their_series(read):
    stock = read("Year,Catch,CPUE,Bv,seBv,seCatch,seCPUE|2001,1,1,2,0.3,0.1,0.2|2002,1,2,3,0.3,0.1,0.2")
    assert stock.se.loc[2001].to_dict() == {"CPUE": 0.2, "Bv": 0.3} and stock.catch_se.tolist() == [0.1, 0.1]
    stock = read("year,catch,cpue,SE,survey,SE|2001,1,1,0.2,2,0.3|2002,1,2,0.2,3,0.3")
    assert stock.se.loc[2001].to_dict() == {"cpue": 0.2, "survey": 0.3}
    assert read_stock(frame(noise=0.4), se_columns={"cpue": "noise"}).se["cpue"].tolist() == [0.4] * 3


def test_an_se_table_is_matched_by_name_then_years_then_order():
    def paired(se, index, **arguments):
        return read_stock(catch=CLEAN.catch, index=index, se=se, **arguments)

    full, gappy, expected = by_year(A=CPUE, B=CPUE), by_year(A=CPUE, B=[nan, 1, 2]), {"A": 0.1, "B": 0.2}
    assert paired(by_year(se_b=0.2, se_a=0.1).iloc[::-1], full).se.loc[2003].to_dict() == expected
    assert paired(by_year(x=0.2, y=0.1), full, se_columns={"A": "y", "B": "x"}).se.loc[2003].to_dict() == expected
    assert paired(by_year(A=0.1, B=0.2), full, index_columns="B").se.loc[2003].to_dict() == {"B": 0.2}
    assert warned("years that", paired, by_year(x=[nan, 0.2, 0.2], y=0.1), gappy).se.loc[2003].to_dict() == expected
    assert warned("their order", paired, by_year(x=0.1, y=0.2), full).se.loc[2003].to_dict() == expected
    with pytest.raises(DataError, match="se_columns"):
        paired(by_year(x=0.1), full)


def test_sheets(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        frame().to_excel(book, sheet_name="2024", startrow=2, startcol=1)
        CLEAN.catch.to_excel(book, sheet_name="Landings")
        CLEAN.index.to_excel(book, sheet_name="Rates")
    with pytest.raises(DataError, match="several sheets: '2024', 'Landings', 'Rates'"):
        read_stock(path)
    assert read_stock(path, sheet=2024) == read_stock(path, sheets={"catch": "Landings", "index": "Rates"}) == CLEAN


def test_one_bad_stock_does_not_spoil_a_long_table():
    long = pd.concat([frame(stockid="cod"), frame(stockid="bad", catch=[1, "x", 1]), frame(stockid="hake", catch=7)])
    stocks = read_stocks(long)
    assert list(stocks) == ["cod", "bad", "hake"] and stocks["cod"] == CLEAN == read_stock(long, stock="cod")
    assert isinstance(stocks["bad"], DataError) and "row 5, column 'catch'" in str(stocks["bad"])
    assert (stocks["hake"].name, stocks["hake"].catch.sum()) == ("hake", 21)
    with pytest.raises(DataError, match="3 stocks.*`stock`"):
        read_stock(long)


def test_a_slip_in_a_stocks_name_does_not_shorten_it_in_silence():
    assert read_stock(frame(stock=["C\u00f4d 1", "Co\u0302d\u00a01", "C\u00f4d  1"])) == CLEAN
    warned("'cdo' was taken as another stock", read_stock, frame(stock=["cod", "cod", "cdo"]), stock="cod")


def test_the_list_of_arguments_needs_no_pandas():
    code = "import sys, fishstan.biomass.reading.arguments; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_older_way_to_import_the_reader():
    from fishstan.data import read

    assert read.read_stocks is read_stocks
