import io
import runpy
import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w

import fishstan
from fishstan._files import bundled
from fishstan.core.card import find_card
from fishstan.errors import DataError, DataWarning
from fishstan.salmon.read import read_plan

TEXT = {
    "releases": "cohort,releases,sst\n2001,900,11.5\n2000,1000,12\n",
    "recoveries": "cohort,week,area,recoveries\n2000,1,North,4.5\n2000,3,River,20\n2001,2,South,3\n2001,3,River,9\n",
    "effort": "cohort,week,area,effort\n2000,1,North,50\n2000,2,River,10\n2001,2,South,70\n",
    "areas": "area,country,south,north,mouth\nNorth,Canada,3,5,\nSouth,U.S.,0,1,\nRiver,U.S.,1,3,1.5\n",
}


def frames(**edits):
    return {role: pd.read_csv(io.StringIO(text.replace(*edits.get(role, ("", ""))))) for role, text in TEXT.items()}


def test_every_number_lands_in_its_cell():
    data = fishstan.read_cohorts(**frames())
    assert data.releases.to_dict() == {2000: 1000, 2001: 900}
    assert data.covariates["sst"].tolist() == [12, 11.5]
    assert (data.weeks, data.home, data.edges.tolist(), data.q_names) == (
        3,
        "River",
        [0, 1, 3, 5],
        ["q_us", "q_canada"],
    )
    recoveries, effort = (array.to_series().loc[lambda x: x > 0].to_dict() for array in (data.recoveries, data.effort))
    assert recoveries == {(2000, 1, "North"): 4.5, (2000, 3, "River"): 20, (2001, 2, "South"): 3, (2001, 3, "River"): 9}
    assert effort == {(2000, "Canada", 1, "North"): 50, (2000, "U.S.", 2, "River"): 10, (2001, "U.S.", 2, "South"): 70}


def test_folders_workbooks_and_cards_hold_the_same_data(tmp_path):
    data = fishstan.read_cohorts(**frames())
    with pd.ExcelWriter(tmp_path / "all.xlsx") as book:
        for role, frame in frames().items():
            frame.to_excel(book, sheet_name=role, index=False)
            frame.rename(columns={"cohort": "Year", "area": "AREA"}).to_csv(
                tmp_path / f"{role}.csv", sep=";", decimal=",", encoding="utf-16", index=False
            )
    assert fishstan.read_cohorts(tmp_path) == data == fishstan.read_cohorts(tmp_path / "all.xlsx")
    assert fishstan.Cohorts.from_dict(tomllib.loads(tomli_w.dumps(data.to_dict()))) == data
    assert data.select([2001]) != data
    assert data.select([2001]).covariates["sst"].tolist() == [11.5]


def test_fleets_may_share_an_area():
    tables = frames()
    tables["effort"] = pd.concat(
        [tables["effort"].assign(fleet="troll"), tables["effort"][:1].assign(fleet="sport", effort=7)]
    )
    data = fishstan.read_cohorts(**tables | {"effort": tables["effort"].reset_index(drop=True)})
    assert data.effort.sel(cohort=2000, week=1, area="North").to_series().to_dict() == {"troll": 50, "sport": 7}
    with pytest.raises(DataError, match="'North' has not been fished by exactly one fleet"):
        read_plan(pd.DataFrame({"North": [5]}, index=[1]), "the plan", data)


@pytest.mark.parametrize(
    ("role", "old", "new", "message"),
    [
        ("recoveries", "2001,2,South", "2001,1,South", "no effort in cohort 2001, week 1, area South"),
        ("recoveries", "1,North", "1,Nort", "row 1, column 'area': Unknown area 'Nort'. Did you mean 'North'"),
        ("recoveries", "2001,2,", "2002,2,", "row 3, column 'cohort': Unknown cohort '2002'"),
        ("recoveries", "4.5", "-1", "row 1, column 'recoveries': '-1' is below 0"),
        ("recoveries", "4.5", "4000", "Cohort 2000 has 4020 recoveries from 1000 releases"),
        ("recoveries", "2001,2,South", "2001,3,River", "rows 3 and 4: cohort 2001, week 3, area River is given twice"),
        ("recoveries", "2001,2,South,3\n2001,3,River,9\n", "", "no row for cohort 2001"),
        ("recoveries", "3,River", "3,North", "No cohort has a recovery in River in week 3"),
        ("effort", "North,50", "North,", "row 1, column 'effort': a blank is not a number"),
        ("effort", "2000,1,", "2000,1.5,", "'1.5' is not a week"),
        ("effort", "2000,1,", "2000,2,", "starts in week 2"),
        ("effort", "area,effort", "area,days", "has no column 'effort'"),
        ("areas", "Canada,3,", "Canada,3.2,", "a gap between River, whose north boundary is 3, and North"),
        ("areas", "0,1,", "0,1.1,", "an overlap between South"),
        ("areas", "3,5,", "5,3,", "Area North must have its south boundary"),
        ("areas", "1.5", "", "Say where the river mouth is"),
        ("areas", "1.5", "7", "is not on the coast"),
        ("areas", "1.5", "3", "on the boundary between River and North"),
        ("areas", "Canada", "us", "must differ in more than case"),
        ("releases", "2001,", "2000,", "cohort 2000 is given twice"),
    ],
)
def test_a_fault_is_named(role, old, new, message):
    with pytest.raises(DataError, match=message):
        fishstan.read_cohorts(**frames(**{role: (old, new)}))


def test_what_is_not_used_is_said():
    tables = frames(effort=("2000,2,", "2000,3,"), releases=("11.5", "warm"))
    with pytest.warns(DataWarning, match="(?s)'sst' is not kept.*not used: gear.*its effort has no effect"):
        fishstan.read_cohorts(**tables | {"recoveries": tables["recoveries"].assign(gear="troll")})


def test_a_plan_may_be_a_matrix_or_a_tidy_table():
    data = fishstan.read_cohorts(**frames())
    matrix = read_plan(pd.DataFrame({"North": [5, 0], "South": [0, 8]}, index=[1, 2]), "the plan", data)
    tidy = read_plan(pd.DataFrame({"week": [1, 2], "area": ["North", "South"], "effort": [5, 8]}), "the plan", data)
    assert np.array_equal(matrix, tidy) and (matrix[1, 0, 2], matrix[0, 1, 0], matrix.sum()) == (5, 8, 13)
    with pytest.raises(DataError, match="'0' is not a week from 1 to 3"):
        read_plan(pd.DataFrame({"North": [5, 0]}), "the plan", data)


@pytest.mark.stored_draws
def test_the_zoos_data_are_simulated_from_the_cards_truth_within_the_papers_ranges():
    card, script = find_card("coho_salmon"), runpy.run_path(bundled("datasets") / "coho_simulate.py")
    data, truth = card.load_data(), script["YEARS"].loc[:, "survival":].stack()
    assert data.simulated and card.truth == {f"theta[{year}, {name}]": value for (year, name), value in truth.items()}
    assert data == fishstan.read_cohorts(**script["tables"]())
    totals = data.effort.sum(["week", "area"])
    assert (totals.sum("fleet") / 1000).round().to_series().between(97, 127).all()
    assert (totals.sel(fleet="Canada") / totals.sum("fleet")).round(2).to_series().between(0.66, 0.84).all()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"releases": (",releases", ",releases (thousands)")}, "not a count of single fish"),
        ({"recoveries": (",recoveries", ",recoveries (%)")}, "not a count of single fish"),
        ({"effort": (",effort", ",effort (log)")}, "its effort is in logs"),
        ({"areas": ("south,north", "south (km),north (miles)")}, "different units"),
    ],
)
def test_a_unit_in_a_heading_is_not_passed_over(edit, message):
    with pytest.raises(DataError, match=message):
        fishstan.read_cohorts(**frames(**edit))
