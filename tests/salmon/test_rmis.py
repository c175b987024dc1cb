import pandas as pd
import pytest

import fishstan
from fishstan.errors import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.errors.DataWarning")
HEADER = "recovery_id,tag_code,tag_status,run_year,recovery_date,fishery,recovery_location_code,estimated_number"
RECORDS = [  # invented
    ("1,050101,1,1990,19900615,10,3M1,2.5", "used"),
    ("2,050101,1,1990,19900621,10,3M1,1.5", "used"),
    ("3,050101,1,1990,19900622,41,3M2  07,4", "used"),
    ("4,050101,1,1990,1990,50,3F9 H01,1", "used"),
    ("5,050101,1,1990,19910103,50,3F9 H02,1", "used"),
    ("6,,2,1990,19900620,10,3M1,3", "tag not read"),
    ("7,050101,7,1990,19900620,10,3M1,3", "tag not read"),
    ("8,BLWH*1,1,1990,19900620,10,3M1,3", "another tag code"),
    ("9,050101,1,1989,19890620,10,3M1,3", "another run year"),
    ("10,050101,1,1990,19900620,23,3M1,3", "another fishery"),
    ("11,050101,1,1990,19900620,10,3M2 07,3", "location not in the map"),
    ("1,050101,1,1990,19900615,10,3M1,2.5", "repeated record"),
    ("12,050101,1,1990,199007,10,3M1,3", "no day in the date"),
    ("13,050101,1,1990,19900614,10,3M1,3", "before the season"),
    ("14,050101,1,1990,19900706,10,3M1,3", "after the season"),
    ("15,050101,1,1990,19900620,10,3M1,NA", "no estimated_number"),
]
AREAS = {"3M1": "South", "3M2  07": "North", "3F9*": "River"}
ARGUMENTS = {"areas": AREAS, "start": "06-15", "tags": {"050101": 1990}, "weeks": 4, "fisheries": [10, 41]}


@pytest.fixture
def path(tmp_path):
    (tmp_path / "rmis.csv").write_text("\n".join([HEADER, *(row for row, _ in RECORDS)]))
    return tmp_path / "rmis.csv"


def test_every_record_is_used_or_has_its_reason(path):
    with pytest.warns(DataWarning, match="1 of the cohorts' records were left out: no estimated_number"):
        read = fishstan.read_rmis(path, **ARGUMENTS)
    assert read.records["outcome"].tolist() == [outcome for _, outcome in RECORDS]
    assert read.left_out.index.tolist() == list(range(7, 18))
    assert read.recoveries.to_numpy().tolist() == [[1990, 1, "South", 4], [1990, 2, "North", 4], [1990, 4, "River", 2]]
    assert read.summary()["records"].sum() == len(RECORDS)
    assert read.summary().loc["used", "fish"] == 10


def test_format_4_2_with_all_its_columns_reads_the_same(path):
    expected = fishstan.read_rmis(path, **ARGUMENTS)
    header, *rows = path.read_text().replace("estimated_number", "number_cwt_estimated").splitlines()
    lines = [f'"code","note",{header},gear,name', *(f'"R","a, b",{row},01,"X"' for row in rows)]
    for text in (lines, [lines[0], *(f'"{at}",{line}' for at, line in enumerate(lines[1:]))]):  # R adds row names
        path.write_text("\n".join(text))
        pd.testing.assert_frame_equal(fishstan.read_rmis(path, **ARGUMENTS).records, expected.records)
    path.write_text("\n".join([*lines, lines[1].replace('"a, b"', "a, b")]))
    with pytest.raises(DataError, match="row 18 has 13 cells under 12"):
        fishstan.read_rmis(path, **ARGUMENTS)


def test_the_result_feeds_read_cohorts(path):
    data = fishstan.read_cohorts(
        recoveries=fishstan.read_rmis(path, **ARGUMENTS, expanded=False).recoveries,
        releases=pd.DataFrame({"cohort": [1990], "releases": [500]}),
        effort=pd.DataFrame({"cohort": 1990, "week": [1, 2], "area": ["South", "North"], "effort": 9}),
        areas=pd.DataFrame({"area": ["South", "River", "North"], "south": [0, 1, 2], "north": [1, 2, 3]}),
        mouth=1.5,
    )
    assert data.recoveries.to_numpy()[0].tolist() == [[3, 0, 0], [0, 0, 1], [0, 0, 0], [0, 2, 0]]


def test_without_tags_every_code_is_pooled_and_that_is_said(path):
    with pytest.warns(DataWarning, match="2 tag codes were pooled"):
        read = fishstan.read_rmis(path, **ARGUMENTS | {"tags": None})
    assert read.recoveries.groupby("cohort")["recoveries"].sum().to_dict() == {1989: 3, 1990: 13}


@pytest.mark.parametrize(
    ("old", "new", "changes", "message"),
    [
        ("050101", "50101", {}, "dropped its leading zeros"),
        ("8,BLWH*1", "8,50101", {}, "dropped its leading zeros"),
        ("19900622", "06/07/1990", {}, "row 4, column 'recovery_date': '06/07/1990' is not a date"),
        ("19900622", "19900631", {}, "is not a date"),
        ("07,4", "07,-4", {}, "is negative"),
        ("run_year", "yr", {}, "no column 'run_year'"),
        ("", "", {"start": "June"}, "month and day"),
        ("", "", {"tags": {50101: 1990}}, "keep their zeros"),
        ("", "", {"areas": {"X": "South"}}, "(?s)No record .* could be used.*location not in the map"),
    ],
)
def test_a_fault_is_named(path, old, new, changes, message):
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(DataError, match=message):
        fishstan.read_rmis(path, **ARGUMENTS | changes)
