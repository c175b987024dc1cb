import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from fishstan.errors import DataError
from fishstan.tables import limits
from fishstan.tables.table import read_table


@pytest.fixture
def table(tmp_path):
    def read(content, **options):
        path = tmp_path / "t.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


def test_cells_stay_text_with_their_row_numbers(table):
    text = 'Recoveries\n\ntag,place,n\n050102," 3M 2 ",1\n# a remark\n0E12,"two\nlines",\n7,x,3\n'
    cells = table(text, trim=False).cells
    assert cells.index.tolist() == [4, 6, 8]
    assert cells.to_numpy().tolist() == [["050102", " 3M 2 ", "1"], ["0E12", "two\nlines", ""], ["7", "x", "3"]]
    assert table(text).cells.at[4, "place"] == "3M 2"


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1,5", "1,250"], {}, [1.5, 1.25]),
        (["1.5", "1.250"], {}, [1.5, 1.25]),
        (["1.234,5", "2.000"], {}, [1234.5, 2000]),
        (["1,234.5", "2,000"], {}, [1234.5, 2000]),
        (["1\u00a0234,5", "12 000"], {}, [1234.5, 12000]),
        (["1,250", "950"], {"decimal": ","}, [1.25, 950]),
        (["1,250", "950"], {"decimal": "."}, [1250, 950]),
        (["\u22121e-3", "\uff19\uff15"], {}, [-0.001, 95]),
        (['"NA"', "#N/A", "-", "2 # revised"], {}, [np.nan, np.nan, np.nan, 2]),
    ],
)
def test_numbers(table, cells, options, expected):
    text = "a;b\n" + "".join(f"7;{cell}\n" for cell in cells)
    np.testing.assert_array_equal(table(text, **options).numbers("b"), expected)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["950", "1,250"], "row 3, column 'b'.*decimal="),
        (["950", "1.250"], "row 3, column 'b'.*decimal="),
        (["1.5", "1,250"], "row 3, column 'b'.*decimal="),
        (["1.5", "2,5"], "row 3.*one mark throughout"),
        *[(["1", bad], "t.csv, row 3, column 'b'.*not a finite") for bad in ("inf", "1e999", "1_0", "5 t", "9\u00b2")],
    ],
)
def test_doubtful_numbers_are_refused(table, cells, message):
    with pytest.raises(DataError, match=message):
        table("a;b\n" + "".join(f"7;{cell}\n" for cell in cells)).numbers("b")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows of data"),
        ("1,2\n3,4\n", "no row of column names"),
        ("a,b\n1,2\n3,4,5\n5,6\n", "row 3 has 3 cells under 2"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", "row 3 has 2 cells under 3"),
        ('a,b\n1,2\n3,"4\n5,6\n', "row 3: a quotation mark"),
        (b"\x89PNG\x00\x00\x01\x02", "not plain text"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0", "damaged"),
        ("a," * 2000 + "b\n" + "1," * 2000 + "1", "more columns than the limit"),
    ],
    ids=range(10),
)
def test_unusable_files(table, content, message):
    with pytest.raises(DataError, match=message):
        table(content)


def test_missing_file_and_wrong_type(tmp_path):
    for source, message in [(tmp_path / "no.csv", "There is no file"), (tmp_path, "is a folder"), (3, "not int")]:
        with pytest.raises(DataError, match=message):
            read_table(source)


def test_size_limits(table, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    monkeypatch.setattr(limits, "MAX_ROWS", 20)
    with zipfile.ZipFile(tmp_path / "b.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 5000)
    with pytest.raises(DataError, match="unpacks to more"):
        read_table(tmp_path / "b.xlsx")
    with pytest.raises(DataError, match="larger than the limit"):
        table("a,b\n" + "1,2\n" * 300)
    assert table("a,b\n1,\n" + ",\n" * 30).cells.to_numpy().tolist() == [["1", ""]]
    with pytest.raises(DataError, match="more rows than the limit"):
        table("a,b\n" + "1,2\n" * 30)


def test_a_guessed_encoding_is_noted_and_doubted_if_it_looks_wrong(table):
    western = table("año,b\n1,2\n".encode("cp1252"))
    assert western.cells.columns[0] == "año" and "Windows-1252" in western.notes[0] and not western.doubts
    assert table("год,b\n1,2\n".encode("cp1251")).doubts
    assert table("год,b\n1,2\n".encode("cp1251"), encoding="cp1251").cells.columns[0] == "год"


def test_a_formula_without_a_result_is_not_an_empty_cell(tmp_path):
    book = openpyxl.Workbook()
    for row in (["a", "b"], [1, 2], [2, "=A3*2"]):
        book.active.append(row)
    book.save(tmp_path / "b.xlsx")
    with pytest.raises(DataError, match="row 3, column 'b'.*no stored result"):
        read_table(tmp_path / "b.xlsx").numbers("b")


def test_a_frames_numbers_are_exact_whatever_its_text_cells_use():
    table = read_table(pd.DataFrame({"a": [1.234, 1 / 3], "b": ["1,5", None]}))
    assert table.numbers("a").tolist() == [1.234, 1 / 3]
    np.testing.assert_array_equal(table.numbers("b"), [1.5, np.nan])


def test_spaces_within_cells_are_not_taken_for_the_delimiter(tmp_path):
    (tmp_path / "codes.txt").write_text("code\tplace\tn\n1\t3F1 22 7\t2\n2\t3F1 22 8\t4\n")
    assert read_table(tmp_path / "codes.txt").cells["place"].tolist() == ["3F1 22 7", "3F1 22 8"]
