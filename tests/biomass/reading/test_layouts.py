"""Evidence from names and numbers, time within the year, and tables of other shapes. All the data are invented."""

import dataclasses
import io
import tomllib
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w
from scipy import stats

import fishstan
from fishstan import DataError, DataWarning, Stock, read_stock

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.errors.DataWarning", "error::RuntimeWarning")
nan, YEARS = np.nan, pd.Index(range(2001, 2013), name="year")
CATCH = pd.Series([310, 420, 560, 690, 720, 650, 700, 540, 480, 500, 390, 380.0], YEARS, name="catch")
CPUE = pd.Series([9.6, 9.1, 8.7, 7.2, 7.5, 6.1, 5.2, 5.4, 4.3, 3.9, 4.1, 3.1], YEARS, name="cpue")
OTHER = pd.Series([41.5, 52.1, 38.2, 40.4, 28.8, 33.3, 22.7, 25.9, 27.1, 16.4, 19.2, 14.5], YEARS)
EFFORT = (CATCH / CPUE * 10).round()
BASE = Stock(CATCH, CPUE.to_frame())


def table(**columns):
    return pd.DataFrame(columns, index=YEARS)


def text(lines):
    return pd.read_csv(io.StringIO(lines.replace("|", "\n")), dtype=str, keep_default_na=False)


def said(stock, words):
    return any(words in note for note in stock.notes)


@pytest.mark.parametrize(
    ("columns", "reason"),
    [
        ({"obs": CPUE, "x": OTHER}, "nothing says what it is"),
        ({"A": CPUE, "B": [7, 7, 8, 7, 7, 6, 7, 7, 8, 8, 7, 7]}, "a code, a month"),
        ({"cpue": CPUE, "Zahl": [40, 42, 44, 41, 55, 58, 61, 49, 66, 70, 74, 80]}, "a count of the samples"),
        ({"A": CPUE, "B": EFFORT}, "one of the two is an effort"),
        ({"A": CPUE, "B": (CPUE / CPUE.mean()).round(3)}, "a multiple of 'A'"),
        ({"A": CPUE, "B": OTHER, "C1": CPUE + OTHER}, "is the sum of it"),
        ({"A": CPUE, "B": CPUE * (1 - OTHER / 200), "D": CPUE * (1 + OTHER / 200)}, "a limit of 'A'"),
        ({"A": CPUE, "sea": OTHER / 150}, "a standard error"),
        ({"cpue": np.log(CPUE / 6)}, "negative values"),
        ({"survey": CATCH / 1000}, "a multiple of the catch"),
        ({"Aufwand": EFFORT + CATCH * 3 + 200 * np.arange(12)}, "from an effort"),
        ({"cpue": CPUE, "bottomT": 8 + OTHER[::-1].to_numpy() / 30}, "or a covariate"),
        ({"Nominal CPUE": OTHER, "Standardized CPUE": CPUE}, "the same data"),
        ({"cpue": 3.0}, "it is constant"),
    ],
)
def test_numbers_that_cast_doubt_on_a_column_of_an_index_table(columns, reason):
    with pytest.raises(DataError, match=reason):
        read_stock(catch=CATCH, index=table(**columns))


def test_one_message_covers_every_doubt_and_offers_only_what_is_sure():
    wide = table(catch=CATCH, landings=CATCH * 0.9, cpue=CPUE, x=OTHER, y=OTHER[::-1].to_numpy())
    with pytest.raises(DataError, match=r"(?s)catch_columns=\['catch'\].*'x', 'y'.*index_columns=\['cpue'\]") as caught:
        read_stock(wide)
    assert "sum_catches" not in str(caught.value)
    assert read_stock(wide, catch_columns="catch", index_columns="cpue") == BASE


def test_effort_in_an_unknown_language_is_never_an_index():
    with pytest.raises(DataError, match="tell it from an effort.*|effort_columns"):
        read_stock(table(catch=CATCH, Aufwand=EFFORT))
    stock = read_stock(table(catch=CATCH, Aufwand=EFFORT), effort_columns="Aufwand")
    assert stock.index["cpue"].tolist() == (CATCH / EFFORT).tolist()
    assert read_stock(catch=CATCH, index=table(cpue=CPUE, Aufwand=EFFORT)) == BASE


def test_a_catch_is_not_added_to_itself_in_another_unit():
    with pytest.raises(DataError, match="count fish twice"):
        read_stock(table(catch_t=CATCH, catch_lb=(CATCH * 2204.62).round(), cpue=CPUE), sum_catches=True)


@pytest.mark.parametrize(
    "header",
    [
        "Año|Desembarques (t/año)|Esfuerzo (días)|Índice de abundancia|Error estándar",
        "Ano|Capturas|Esforço de pesca|Biomassa|Erro padrão",
        "Année|Débarquements|Effort (marées)|Indice d'abondance|Écart-type",
        "AN|Prises|Effort|PUE|Erreur type de la PUE",
        "anio|captura total|esfuerzo|Captura por unidad de esfuerzo|Desviación típica",
    ],
)
def test_spanish_portuguese_and_french(header):
    frame = pd.DataFrame(dict(zip(header.split("|"), [YEARS, CATCH, OTHER, CPUE, 0.2], strict=True)))
    stock = read_stock(frame.reset_index(drop=True))
    assert stock.catch.equals(CATCH) and stock.effort.tolist() == OTHER.tolist()
    assert stock.index.to_numpy().T.tolist() == [CPUE.tolist()] and (stock.se == 0.2).all(axis=None)


def test_the_same_data_are_not_used_twice():
    assert read_stock(table(catch=CATCH, effort=EFFORT, cpue=CPUE)) == BASE
    both = read_stock(table(catch=CATCH, effort=EFFORT, survey=OTHER))
    assert list(both.index) == ["survey"] and list(both.records["series"].unique()) == ["catch", "effort", "survey"]


def test_an_effort_divides_its_own_catch():
    fleets = table(catch_net=CATCH, catch_line=OTHER, effort_line=CPUE, effort_net=EFFORT)
    stock = read_stock(fleets, sum_catches=True)
    assert stock.effort is None and stock.catch.tolist() == (CATCH + OTHER).tolist()
    assert stock.index.to_dict() == {
        "cpue catch_line": (OTHER / CPUE).to_dict(),
        "cpue catch_net": (CATCH / EFFORT).to_dict(),
    }
    sample = read_stock(catch=CATCH, index=table(catch=OTHER, effort=EFFORT))
    assert sample.index["cpue"].tolist() == (OTHER / EFFORT).tolist()
    with pytest.raises(DataError, match="several columns of effort"):
        read_stock(table(catch=CATCH, days=EFFORT, boats=OTHER))
    idle = read_stock(table(catch=CATCH, effort=EFFORT.where(YEARS != 2003, 0)))
    assert np.isnan(idle.index.loc[2003, "cpue"]) and said(idle, "zero in 2003")


@pytest.mark.parametrize(
    ("names", "arguments", "level"),
    [
        (("lower", "upper"), {}, 0.95),
        (("LI", "LS"), {"limit_level": 80}, 0.8),
        (("q05", "q95"), {}, 0.9),
        (("cpue_q025", "cpue_q975"), {}, 0.95),
        (("lo90", "hi90"), {}, 0.9),
    ],
)
@pytest.mark.parametrize("normal", [False, True])
def test_limits_give_back_the_spread_that_made_them(names, arguments, level, normal):
    made = stats.norm(CPUE, 0.3 * CPUE) if normal else stats.lognorm(0.3, scale=CPUE)
    stock = read_stock(
        table(catch=CATCH, cpue=CPUE, **dict(zip(names, made.interval(level), strict=True))), **arguments
    )
    np.testing.assert_allclose(stock.se["cpue"], np.sqrt(np.log(1.09)) if normal else 0.3)


def test_fleets_named_like_limits_stay_indices():
    fleets = table(JPN_LL=CPUE, TWN=OTHER, EU_LS=OTHER[::-1].to_numpy() + 50)
    assert list(read_stock(catch=CATCH, index=fleets).index) == list(fleets)


MOIS = "janv févr mars avr mai juin juil août sept oct nov déc"


def parts(count):
    """`count` rows a year, whose catches are 1, 2, 3 and so on."""
    return pd.DataFrame(
        [(y, at + 1, at + 1.0) for y in (2001, 2002, 2003) for at in range(count)], columns=["y", "p", "catch"]
    )


@pytest.mark.parametrize(
    ("count", "columns"),
    [
        (4, lambda y, p: {"year": y, "Trimestre": f"T{p}"}),
        (4, lambda y, p: {"year": y, "season": p}),
        (4, lambda y, p: {"time": y + (p - 1) / 4}),
        (4, lambda y, p: {"year": y, "time": y + (p - 0.5) / 4}),
        (4, lambda y, p: {"period": f"{y}Q{p}"}),
        (4, lambda y, p: {"date": f"01/{3 * p - 2:02}/{y}"}),
        (4, lambda y, p: {"date": f"1 {MOIS.split()[3 * p - 3]} {y}"}),
        (4, lambda y, p: {"year": y, "quarter": f"{p:.3e}"}),
        (2, lambda y, p: {"año": y, "semestre": p}),
        (12, lambda y, p: {"year": y, "quarter": (p + 2) // 3, "month": p}),
        (
            12,
            lambda y, p: {"année": y, "mois": MOIS.split()[p - 1]},
        ),
        (12, lambda y, p: {"timeC": round(y + (p - 1) / 12, 2)}),
        (12, lambda y, p: {"month": f"{y}-{p:02}"}),
        (12, lambda y, p: {"date": pd.Timestamp(y, p, 1) + pd.offsets.MonthEnd()}),
    ],
)
def test_parts_of_a_year_however_written(count, columns):
    rows = pd.DataFrame([columns(y, p) | {"catch": catch} for y, p, catch in parts(count).itertuples(index=False)])
    stock, whole = read_stock(rows), count * (count + 1) / 2
    assert stock.catch.tolist() == [whole] * 3
    np.testing.assert_allclose(stock.timing["time"], 2001 + np.arange(3 * count) / count)
    short = read_stock(rows[:-1])
    assert short.years.tolist() == [2001, 2002] and said(short, "part of 2003") and len(short.timing) == 3 * count - 1
    np.testing.assert_array_equal(read_stock(rows.drop(count + 1).reset_index(drop=True)).catch, [whole, nan, whole])


def test_a_column_a_quarter():
    rows = text("year,Q1,Q2,Q3,Q4,Total|2001,1,2,3,4,10|2002,2,3,5,9,19|2003,1,1,,,2")
    stock = read_stock(catch=rows)
    assert stock.catch.to_dict() == {2001: 10, 2002: 19} and stock.timing["time"].iloc[-1] == 2003.25


def test_a_mean_is_never_over_other_seasons_than_usual():
    rows = pd.concat([table(quarter=1, cpue=CPUE), table(quarter=3, cpue=OTHER)[8:]])
    stock = read_stock(catch=CATCH, index=rows)
    assert stock.index["cpue"].dropna().to_dict() == ((CPUE + OTHER) / 2)[8:].to_dict()
    assert said(stock, "no mean for 2001-2008") and len(stock.timing) == 16


def test_an_assessments_summary_offers_only_its_biomass():
    spread = {
        f"{side}_{name}": values * k
        for name, values in {"Recruitment": OTHER, "SSB": CPUE}.items()
        for side, k in {"Low": 0.8, "High": 1.25}.items()
    }
    with pytest.raises(DataError, match=r"whether 'Recruitment' is.*index_columns=\['SSB'\]"):
        read_stock(table(catch=CATCH, Recruitment=OTHER, SSB=CPUE, **spread))
    assert said(read_stock(table(catch=CATCH, cpue=CPUE, survey_cost=OTHER[::-1].to_numpy())), "unlike the other")


def test_a_part_year_is_never_taken_for_a_whole_one():
    summers = parts(12).query("5 <= p <= 8").set_axis(["year", "month", "catch"], axis="columns")[:-1]
    with pytest.raises(DataError, match="does not cover any one year"):
        read_stock(summers.set_index("year"))
    assert read_stock(summers.set_index("year"), absent_is_zero=True).catch.to_dict() == {2001: 26, 2002: 26}
    for lines, message in [
        ("year,quarter,catch|2001,1,5|2002,1,6", "puts in a part"),
        ("time,catch|2001.1,5|2001.2,6|2002.1,5|2002.2,6", "do not divide the year"),
        ("year,half,catch|2001,1,5|2001,2,6|2001,,11|2002,1,5|2002,2,6", "overlap"),
    ]:
        with pytest.raises(DataError, match=message):
            read_stock(text(lines))
    mixed = read_stock(text("timeC,obsC|2001,9|2002,8|2003,3|2003.5,4|2004,2"))
    assert mixed.catch.to_dict() == {2001: 9, 2002: 8, 2003: 7}


def test_each_index_keeps_its_own_time():
    columns = {"year.index1": YEARS + 0.25, "index1": CPUE, "index2": OTHER, "index2_month": 11}
    stock = read_stock(table(catch=CATCH, **columns))
    times = stock.records.set_index("series")["time"]
    np.testing.assert_allclose(times["index1"], YEARS + 0.25)
    np.testing.assert_allclose(times["index2"], YEARS + 10.5 / 12)
    assert times["catch"].tolist() == YEARS.tolist() and list(stock.index) == ["index1", "index2"]


TIDY = (
    "series,kind,time,duration,value,sd_factor|landed,catch,2001,1,9,2|landed,catch,2002,0.5,3,1|landed,catch,2002.5,0.5,4,1|"
    "landed,catch,2003,1,6,1|boats,effort,2001,1,2,1|boats,effort,2002,1,3,1|a,index,2001.1,0,4,1|a,index,2001.6,0,6,1|"
    "a,index,2002.1,0,3,1|a,index,2002.6,0,5,1|a,index,2003.1,0,9,1|b,index,2001.8,0,2,0.5|b,index,2004.2,0,1,1"
)


def test_the_tidy_form_is_kept_whole_saved_and_cut():
    stock, given = read_stock(text(TIDY)), text(TIDY).iloc[:, 2:].astype(float)
    assert stock.catch.tolist() == [9, 7, 6] and stock.index["a"].dropna().to_dict() == {2001: 5, 2002: 4}
    np.testing.assert_allclose(stock.records[given.columns], given)
    assert Stock.from_dict(tomllib.loads(tomli_w.dumps(stock.to_dict()))) == stock != Stock(stock.catch, stock.index)
    peel = stock.until(2002)
    assert peel.records["time"].max() == 2002.6 and len(peel.effort) == 2
    assert "a" not in set(stock.without("a").timing["series"])
    assert not {"effort", "timing"} & BASE.to_dict().keys()


def test_a_tidy_files_rows_are_not_its_header_and_a_label_has_one_spelling(tmp_path):
    rows = ["index,2001.5,4", "Index,2002.5,3", "catch,2001,9", "catch,2002,8"]
    (tmp_path / "t.csv").write_text("\n".join(["series,kind,time,value", *(f"{r[:5]},{r}" for r in rows)]))
    stock = read_stock(tmp_path / "t.csv")
    assert stock.index.to_dict("list") == {"index": [4, 3]} and stock.catch.tolist() == [9, 8]


def test_timing_follows_the_yearly_values_and_is_checked():
    stock = read_stock(text(TIDY))
    changed = dataclasses.replace(stock, catch=stock.catch * 2, index=stock.index.drop(2002)).records
    assert changed.query("kind == 'catch'")["value"].tolist() == [18, 6, 8, 12]
    assert changed.query("series == 'a'")["time"].tolist() == [2001.1, 2001.6, 2003.1]
    timing = stock.to_dict()["timing"]
    for change, message in [
        ({"time": [1]}, "one length"),
        ({"value": [-1] * 11}, "impossible"),
        ({"x": []}, "Unknown"),
    ]:
        with pytest.raises(DataError, match=message):
            Stock.from_dict(stock.to_dict() | {"timing": timing | change})


def test_the_se_of_a_yearly_mean():
    rows = text("year,half,cpue,se|2001,1,3,0.2|2001,2,3,0.2|2002,1,2,0.4|2002,2,2,0.4")
    stock = read_stock(catch=CATCH, index=rows, se_scale="log")
    np.testing.assert_allclose(stock.se["cpue"].dropna(), np.array([0.2, 0.4]) / np.sqrt(2))
    assert stock.records["se"].dropna().tolist() == [0.2, 0.2, 0.4, 0.4]


@pytest.mark.parametrize(("label", "names"), [("survey", ["N", "S"]), ("Reise", ["N", "S"]), ("fleet", [2, 3])])
def test_long_tables_with_their_errors(label, names):
    rows = [
        table(**{label: name}, obs=values, se=se, n=40)
        for name, values, se in zip(names, (CPUE, OTHER), (0.1, 0.2), strict=True)
    ]
    for arguments in ({}, {"index_columns": "obs"}):
        stock = read_stock(catch=CATCH, index=pd.concat(rows), **arguments)
        assert stock.index.to_numpy().T.tolist() == [CPUE.tolist(), OTHER.tolist()]
        assert stock.se.loc[2005].tolist() == [0.1, 0.2]


def test_long_catches_are_added_only_on_request():
    long = pd.concat([table(gear="net", catch=CATCH), table(gear="line", catch=OTHER)[2:]])
    with pytest.raises(DataError, match="several catch columns: 'net', 'line'"):
        read_stock(catch=long)
    assert read_stock(catch=long, sum_catches=True).catch.isna().tolist() == [True] * 2 + [False] * 10
    filled = read_stock(catch=long, sum_catches=True, absent_is_zero=True)
    assert filled.catch.tolist() == (CATCH + OTHER * (YEARS > 2002)).tolist()
    with pytest.raises(DataError, match="'t', 'kg' cannot be added"):
        read_stock(catch=long.assign(unit=np.where(long["gear"] == "net", "t", "kg")), sum_catches=True)


def test_an_fao_export(tmp_path):
    (tmp_path / "fao.csv").write_text(
        "Country (Name),ASFIS species (Name),Unit (Name),[2001],S,[2002],S,[2003],S,[2004],S\n"
        "Aland,Grey sprat,Tonnes,0,...,12,,13,E,14,\nBland,Grey sprat,Tonnes,1,,2,,0,N,4,\n"
        "Aland,Red dab,Tonnes,5,,6,,7 F,,8,\n"
        "Totals - Tonnes,,,6,,20,,20,,26,\nFAO. 2023. Invented statistics\n"
    )
    stock = read_stock(catch=tmp_path / "fao.csv", stock="Grey sprat", sum_catches=True)
    np.testing.assert_array_equal(stock.catch, [nan, 14, 13, 18])
    assert read_stock(catch=tmp_path / "fao.csv", stock="Red dab", catch_columns="Aland").catch.tolist() == [5, 6, 7, 8]


@pytest.mark.parametrize(
    ("lines", "note", "cure"),
    [
        (
            "2001,1,1|2002,,2|2003,1,3|2004,2,2",
            "row 2, column 'catch': the catch is missing for 2002",
            "first_year=2003",
        ),
        ("2001,1,1|2002,1,2|2030,1,3", "near row 3: the catch is missing for 2003-2029", "last_year=2002"),
        ("2001,,1|2002,1,2|2003,1,3", "missing for 2001", "first_year=2002"),
        ("2001,1,1|2002,1,2|2003,,2|2004,,3", "missing for 2003", "last_year=2002"),
        ("2001,1,|2002,1,", "no abundance index", "needs an abundance index"),
    ],
)
def test_incomplete_data_are_read_loudly_and_never_fitted(lines, note, cure):
    with pytest.warns(DataWarning, match=note):
        stock = read_stock(text("year,catch,cpue|" + lines))
    assert Stock.from_dict(tomllib.loads(tomli_w.dumps(stock.to_dict()))) == stock and "catch" in str(stock)
    other = "catch_only" if "index" in cure else "production"
    with pytest.raises(DataError, match=f"schaefer.*{cure}.*model {other}"):
        fishstan.build("schaefer", data=stock)


def test_old_and_open_workbooks(tmp_path):
    def row(*cells):
        kinds = [f'office:value-type="{"string" if isinstance(c, str) else "float"}" office:value="{c}"' for c in cells]
        kinds = [kind.partition(" ")[0] if "string" in kind else kind for kind in kinds]
        inner = (
            f"<table:table-cell {k}><text:p>{c}</text:p></table:table-cell>" for k, c in zip(kinds, cells, strict=True)
        )
        return f"<table:table-row>{''.join(inner)}</table:table-row>"

    rows = row("year", "catch", "cpue") + row(2001, 10.5, 400) + row(2002, 0, 1.234) + row(2003, 30, 250)
    with zipfile.ZipFile(tmp_path / "b.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        body = f'<office:spreadsheet><table:table table:name="Data">{rows}</table:table></office:spreadsheet>'
        archive.writestr("content.xml", f"<office:document-content>{body}</office:document-content>")
    old = Path(__file__).parent / "files" / "old.xls"
    expected = Stock.from_dict(
        {"year": [2001, 2002, 2003], "catch": [10.5, 0, 30], "index": {"cpue": [400, 1.234, 250]}}
    )
    assert read_stock(tmp_path / "b.ods") == read_stock(old) == read_stock(old, cell_range="B3:D6") == expected


def test_several_tables_on_one_sheet(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        CATCH.to_excel(book, sheet_name="All data", startrow=1, startcol=1)
        CPUE.to_excel(book, sheet_name="All data", startrow=16, startcol=1)
    with pytest.raises(DataError, match="cell_range"):
        read_stock(path)
    assert read_stock(path, sheets={"catch": "'All data'!B2:C14", "index": "$B$17:C"}) == BASE
    for cells, message in [("B2", "two corners"), ("X1:Z9", "are empty")]:
        with pytest.raises(DataError, match=message):
            read_stock(path, cell_range=cells)


QUARTERS = parts(4).set_axis(["year", "quarter", "catch"], axis="columns").assign(effort=np.linspace(2.5, 8, 12))
LAYOUTS = {
    "effort": table(**{"Captura (t)": CATCH + 0.5, "Esforço (dias)": EFFORT}).reset_index(),
    "quarters": QUARTERS,
    "limits": table(catch=CATCH, cpue=CPUE, low=(CPUE * 0.8).round(2), high=(CPUE * 1.25).round(2)).reset_index(),
    "tidy": text(TIDY).astype(dict.fromkeys(["time", "duration", "value", "sd_factor"], float)),
    "across": table(catch=CATCH, cpue=CPUE).T.reset_index(names="Série"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_reads_the_same_however_it_is_saved(layout, tmp_path):
    frame, path, rng = LAYOUTS[layout], tmp_path / "saved.txt", np.random.default_rng(1)
    expected = read_stock(frame)
    for sep, decimal in [(",", "."), (",", ","), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("|", ".")]:
        for encoding in rng.choice(["utf-8-sig", "utf-16", "cp1252"], 2, replace=False):
            lines = frame.to_csv(sep=sep, decimal=decimal, index=False).splitlines()
            lines.insert(rng.integers(len(lines)), sep * rng.integers(4))
            lines = ["Pêche de 2001 à 2012", ""] * rng.integers(2) + lines + ["", "Source: us"] * rng.integers(2)
            path.write_bytes("\r\n".join(lines).encode(encoding))
            assert read_stock(path) == expected, lines
    frame.to_excel(tmp_path / "saved.xlsx", index=False, startrow=2)
    assert read_stock(tmp_path / "saved.xlsx") == expected


def test_an_irrelevant_column_never_changes_a_result_without_a_message():
    rng = np.random.default_rng(0)
    good = [{"source": frame} for frame in LAYOUTS.values()] + [
        {"source": table(catch=CATCH, cpue=CPUE, se=0.2)},
        {"catch": table(landed=CATCH), "index": table(cpue=CPUE), "se": table(cpue=0.2)},
        {"catch": table(catch=CATCH), "index": table(JPN_LL=CPUE)},
        {"catch": table(catch=CATCH), "effort": table(x1=EFFORT)},
        {
            "catch": table(catch=CATCH),
            "index": pd.concat([table(survey="a", value=CPUE), table(survey="b", value=OTHER)]),
        },
    ]
    names = (
        "x,,Tiefe,n,id,depth,sst,month,season,days,code,area,value,mean,weight,price,low,total,fleet,SOI,time,cpue_n"
    )
    makers = [
        lambda n: np.full(n, 7),
        lambda n: np.arange(n) + 1,
        lambda n: rng.integers(1, 13, n),
        lambda n: rng.integers(20, 3000, n),
        lambda n: rng.normal(size=n).round(2),
        lambda n: rng.uniform(0.1, 0.5, n).round(2),
        lambda n: np.sort(rng.lognormal(3, 1, n))[::-1].round(1),
    ]

    def outcome(tables):
        with warnings.catch_warnings(record=True, action="always") as caught:
            stock = read_stock(**tables)
        return stock, {line for w in caught for line in str(w.message).splitlines()}

    before, read = [outcome(tables) for tables in good], 0
    for _ in range(150):
        tables, (expected, known) = good[at := rng.integers(len(good))], before[at]
        frame = tables[role := rng.choice(list(tables))].copy()
        name, values = rng.choice(names.split(",")), makers[rng.integers(len(makers))](len(frame))
        frame.insert(rng.integers(frame.shape[1] + 1), name, values, allow_duplicates=True)
        try:
            stock, messages = outcome(tables | {role: frame})
        except DataError:
            continue
        read += 1
        assert stock == expected or messages - known, frame
    assert read > 50


@pytest.mark.filterwarnings("error")
def test_indices_of_ones_lay_out_a_simulation_but_a_column_of_ones_beside_an_index_is_in_doubt():
    layout = pd.DataFrame({"year": range(2000, 2008), "catch": [5, 9, 7, 8, 12, 6, 4, 7], "cpue": 1.0, "survey": 1.0})
    stock = read_stock(layout)
    assert list(stock.index) == ["cpue", "survey"] and "only ones" in stock.notes[0]
    with pytest.raises(DataError, match="'survey': it is constant"):
        read_stock(layout.assign(cpue=[9, 8.5, 7, 7.2, 6, 5.1, 5.5, 5.9]))
