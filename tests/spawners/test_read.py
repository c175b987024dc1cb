"""Tables of runs and of rivers: what is read, and what is refused with the name of its cell."""

import io

import numpy as np
import pandas as pd
import pytest

import fishstan
from fishstan import DataError, DataWarning

RUNS = """year,escapement,escapement_cv,harvest,harvest_cv,age3,age4
2001,1200,0.1,,0.9,0,0
2002,900,0.1,800,0.2,40,60
2003,,0.9,700,0.2,,
2004,1500,0.05,0,,55,45
2005,1100,0.05,950,0.2,30,70
2006,700,0.05,400,0.2,61,39
2007,1300,0.05,1250,0.2,48,52
"""
PAIRS = "river,stock,recruits,latitude,country\n" + "".join(
    f"R{k},{1 + k + i / 2},{3 + 2 * k + i},{45 + 3 * k},Ruritania\n" for k in range(5) for i in range(3)
)


def written(folder, text, name="table.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def test_runs_are_read_alike_however_they_are_saved(tmp_path):
    runs = fishstan.read_runs(written(tmp_path, RUNS))
    assert runs.broods.tolist() == list(range(1997, 2006)) and runs.sampled.tolist() == [1, 3, 4, 5, 6]
    assert runs.fished.tolist() == [0, 1, 2, 4, 5, 6] and runs.measured("harvest")[1].tolist() == [
        800,
        700,
        950,
        400,
        1250,
    ]
    frame = pd.read_csv(io.StringIO(RUNS))
    frame.to_excel(tmp_path / "runs.xlsx", index=False)
    styled = RUNS.replace(",", ";").replace(".", ",").replace("age3", "Age 3").replace("harvest_cv", "CV harvest")
    others = [
        frame,
        frame[::-1].iloc[:, ::-1],
        frame.set_index("year"),
        tmp_path / "runs.xlsx",
        written(tmp_path, styled),
    ]
    assert all(fishstan.read_runs(other) == runs for other in others)
    assert fishstan.Runs.from_dict(runs.to_dict()) == runs


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("30,70", "-30,70", r"row 6, column 'age3': -30 is negative"),
        ("30,70", "0.3,0.7", r"row 6, column 'age3': 0.3 is not a count"),
        ("30,70", "30,", r"row 6, column 'age4': a blank stands among counts"),
        ("950,0.2", "950,", r"row 6, column 'harvest_cv': a blank leaves the harvest of that year with no CV"),
        ("950,0.2", "950,20", r"row 6, column 'harvest_cv': 20 is too large"),
        ("700,0.05", "700,0", r"row 7, column 'escapement_cv': 0 would make a count exact"),
        ("2006,700", "2006,0", r"row 7, column 'escapement': 0 spawners"),
        ("2006,700", "2006,-99", r"row 7, column 'escapement': -99 is negative"),
        ("2006,700", "2006,lots", r"row 7, column 'escapement': 'lots' is not a finite number"),
        ("2006,", "2005,", r"rows 6 and 7: year 2005 is given twice"),
        ("age4", "age6", r"row 8, column 'age6': the runs end here, after only 7.* takes 9 runs"),
        ("harvest_cv", "remark", r"row 3, column 'harvest_cv': a blank leaves"),
        ("age4", "age1.3", r"column 'age1.3': give one column of counts for each total age"),
        ("age4", "age52", "Give total ages"),
        ("age3,age4", "young,old", "no column of ages"),
    ],
)
def test_a_bad_cell_of_runs_is_named(tmp_path, old, new, message):
    with pytest.raises(DataError, match=message):
        fishstan.fit("ricker_run", written(tmp_path, RUNS.replace(old, new)))


@pytest.mark.parametrize("between", [None, np.nan, 0], ids=["no rows", "blanks", "zeros"])
def test_alternate_years_have_no_run_between(between):
    table = pd.DataFrame(
        {"year": range(2001, 2016, 2), "escapement": 5.0, "escapement_cv": 0.1, "harvest": 3.0, "harvest_cv": 0.1}
    )
    if between is not None:
        table = pd.concat(
            [table, pd.DataFrame({"year": range(2002, 2018, 2), "escapement": between, "harvest": between})]
        )
    with pytest.warns(DataWarning, match="only once in 2 years") if between is not None else np.errstate():
        runs = fishstan.read_runs(table, age=2)
    assert runs.years.tolist() == list(range(2001, 2016, 2)) and runs.broods.tolist() == list(range(1999, 2016, 2))


def test_what_is_filled_in_or_left_out_is_said():
    table = pd.read_csv(io.StringIO(RUNS)).assign(age7=0, weir=1).fillna({"age3": 0, "age4": 0}).drop(index=4)
    with pytest.warns(DataWarning, match=r"(?s)age 7 was ever counted.*no row for 2005.*not used: weir"):
        runs = fishstan.read_runs(table)
    assert runs.ages.tolist() == [3, 4] and 4 in runs.fished and 4 not in runs.sampled and len(runs.notes) == 3


def test_rivers_are_read_from_one_table_or_two(tmp_path):
    rivers = fishstan.read_rivers(written(tmp_path, PAIRS + "Dry,,,50,Ruritania\n"))
    assert rivers.names == [f"R{k}" for k in range(5)] and len(rivers.pairs) == 15
    assert rivers.covariates["latitude"].to_dict() == {f"R{k}": 45 + 3 * k for k in range(5)} | {"Dry": 50}
    assert (
        fishstan.read_rivers(rivers.pairs, rivers.covariates) == rivers == fishstan.Rivers.from_dict(rivers.to_dict())
    )
    with pytest.raises(DataError, match="row 1, column 'river': Unknown river 'R0'"):
        fishstan.read_rivers(rivers.pairs, rivers.covariates[1:])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("R1,2.0,5,", "R1,2.0,0,", r"row 5, column 'recruits': '0' is not above 0"),
        ("R1,2.5", "r1,2.5", r"row 6, column 'river': 'r1' differs from an earlier river only in case"),
        ("R1,2.0,5,48", "R1,2.0,5,48X", r"row 5, column 'latitude': '48X' is not a finite number"),
        (",48,", ",,", "R1 has no latitude"),
        ("R4,", "#", "pairs from 4 rivers"),
    ],
)
def test_a_bad_cell_of_rivers_is_named(tmp_path, old, new, message):
    with pytest.raises(DataError, match=message):
        fishstan.fit("ricker_rivers", written(tmp_path, PAIRS.replace(old, new)))


def test_a_column_that_varies_within_a_river_is_no_covariate(tmp_path):
    with pytest.warns(DataWarning, match="'latitude' is no covariate, since it varies within R1"):
        assert fishstan.read_rivers(written(tmp_path, PAIRS.replace("R1,2.0,5,48", "R1,2.0,5,84"))).covariates.empty


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "escapement,escapement_cv,harvest,",
            "escapement (fish),escapement_cv,harvest (thousands),",
            "different units",
        ),
        ("harvest,", "harvest ('000s),", "different units"),
        ("escapement,", "escapement [x1000],", "different units"),
        ("escapement,escapement_cv,harvest,", "escapement (fish),escapement_cv,harvest (kg),", "different units"),
        ("age4\n", "age4\n,fish,,thousands,,,\n", "different units"),
        ("harvest,", "harvest (%),", "holds percentages"),
        ("age4", "Age 4 (%)", "not a count of single fish"),
        ("age4", "Age 4 (thousands)", "not a count of single fish"),
        ("harvest_cv", "harvest_cv (fish)", "a CV has none"),
        ("48,52\n", "48,52\n2008,0,,0,,0,0\n", "row 9, column 'escapement': 0 spawners"),
        ("age4\n", "age4\n2000,0,,0,,0,0\n", "row 2, column 'escapement': 0 spawners"),
    ],
)
def test_a_unit_or_an_empty_run_is_asked_about(tmp_path, old, new, message):
    with pytest.raises(DataError, match=message):
        fishstan.read_runs(written(tmp_path, RUNS.replace(old, new)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("48,52\n", "48,52\n2008,,,,,,\n", "No fish are given for 2008.* the next run is that of 2008"),
        ("48,52\n", "48,52\n2008,,,0,,0,0\n", "No fish are given for 2008"),
        ("harvest,", "harvest (kg),", "taken to be in one unit"),
        ("age4", "age4 (ocean)", r"brackets was not used, in 'age4 \(ocean\)'"),
        ("year", "year (brood)", "brackets was not used"),
    ],
)
def test_what_is_passed_over_in_runs_is_said(tmp_path, old, new, message):
    with pytest.warns(DataWarning, match=message):
        runs = fishstan.read_runs(written(tmp_path, RUNS.replace(old, new)))
    assert runs == fishstan.read_runs(written(tmp_path, RUNS)) and len(runs.notes) == 1


@pytest.mark.filterwarnings("error")
def test_units_that_agree_need_no_note_and_percentages_are_used():
    frame = pd.read_csv(io.StringIO(RUNS))
    headed = {"escapement": "Escapement (1000s)", "harvest": "Harvest (thousands)", "age4": "Age 4 (n)"}
    assert fishstan.read_runs(frame.rename(columns=headed)) == fishstan.read_runs(frame)
    percent = frame.assign(harvest_cv=2).rename(columns={"harvest_cv": "harvest CV (%)"})
    with pytest.warns(DataWarning, match="divided by 100"):
        assert fishstan.read_runs(percent).table["harvest_cv"].tolist() == [0.02] * 7


@pytest.mark.parametrize(
    ("heading", "message"),
    [
        ("stock,recruits (per spawner)", "holds ratios"),
        ("stock,recruits (log)", "holds logs"),
        ("stock (eggs/m2),recruits (smolts/m2)", "different units"),
        ("stock (eggs/m2),recruits (eggs/100 m2)", "different units"),
    ],
)
def test_pairs_must_be_amounts_in_one_unit(tmp_path, heading, message):
    with pytest.raises(DataError, match=message):
        fishstan.read_rivers(written(tmp_path, PAIRS.replace("stock,recruits", heading)))


@pytest.mark.parametrize(
    ("form", "value"), [("{}.0°", 45), ("{}N", 45), ("{}.5 °S", -45.5), ("N {}", 45), ("{}°30'36\"N", 45.51)]
)
def test_a_latitude_in_degrees_is_read(form, value):
    table = pd.read_csv(io.StringIO(PAIRS))
    rivers = fishstan.read_rivers(table.assign(latitude=table["latitude"].map(form.format)))
    assert rivers.chosen()["latitude"].tolist() == pytest.approx(value + np.sign(value) * 3 * np.arange(5))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("latitude", "lat_dd", r"'lat_dd' looks like a latitude.*covariates=\['lat_dd'\]"),
        ("latitude", "decimalLatitude", "looks like a latitude"),
        ("Ruritania", "12 km", "'country' is no covariate, since '12 km' is not a number"),
        ("R4,6.0,13,", "R4,,,", "left out: 16"),
    ],
)
def test_what_is_passed_over_in_rivers_is_said(tmp_path, old, new, message):
    with pytest.warns(DataWarning, match=message):
        fishstan.read_rivers(written(tmp_path, PAIRS.replace(old, new)))


def test_a_slipped_digit_is_named_once(tmp_path):
    with pytest.warns(DataWarning, match="row 6, column 'escapement': The escapement in 2005 is 11000") as caught:
        runs = fishstan.read_runs(written(tmp_path, RUNS.replace("2005,1100", "2005,11000")))
    assert len(caught) == len(runs.notes) == 1
    with pytest.warns(DataWarning, match="The escapement in 2005"):
        fishstan.Runs(runs.table)
    pairs = pd.DataFrame({"river": "Tay", "stock": np.arange(5, 15), "recruits": [20, 24, 22, 2.6, 25] + [21] * 5})
    with pytest.warns(DataWarning, match="row 4, column 'recruits': A recruitment of Tay is 2.6, far below"):
        fishstan.read_rivers(pairs)
