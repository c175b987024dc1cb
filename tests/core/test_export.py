"""`fit.export`, and what makes a report fit to circulate."""

import dataclasses
import re
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from PIL import Image
from python_calamine import CalamineWorkbook

import fishstan
from fishstan.cli.commands import main
from fishstan.core.card import find_card
from fishstan.core.catalog import FACTORIES
from fishstan.core.report import equations, page
from fishstan.core.report.writing import sections_of

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning", "ignore::fishstan.DataWarning")
NAMES = ['=HYPERLINK("x")', "#N/A", "p_value", "1e5", "a_x0041_b\x07"]
SETTINGS = {"peels": 1, "leave_out": False, "catch": [19_800, 39_600]}
SAVED = Path(__file__).parents[1] / "saved"


@pytest.fixture(scope="module")
def fit():
    albacore = find_card("albacore_schaefer").load_data()
    index = pd.DataFrame(dict.fromkeys(NAMES, albacore.index["cpue"]))
    stock = fishstan.Stock(1000 * albacore.catch, index, name="@cod")
    return fishstan.fit("production", stock, ar1=True, chains=2, draws=100, tune=100, seed=1, progress=False)


@pytest.fixture(scope="module")
def folder(fit, tmp_path_factory):
    return fit.export(tmp_path_factory.mktemp("export") / "new" / "results", title="=1+1", **SETTINGS)


@pytest.fixture(scope="module")
def html(fit, tmp_path_factory):
    return fit.report(tmp_path_factory.mktemp("report") / "r.html", **SETTINGS).read_text(encoding="utf-8")


def sheets(folder):
    """By another library than the one that wrote them."""
    book = CalamineWorkbook.from_path(folder / "tables.xlsx")
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def test_it_has_every_table_and_figure_under_the_report_s_numbers(folder, html):
    tables, figures = (re.findall(rf"<strong>({word} \d+)\.</strong>", html) for word in ("Table", "Figure"))
    assert list(sheets(folder)) == ["Contents", "Notes", *tables] and len(tables) == html.count("<table>") + 1
    assert figures == [f"Figure {i + 1}" for i in range(html.count("<img"))]
    assert sorted(path.name for path in folder.glob("*.png")) == [f"figure_{i + 1:02}.png" for i in range(len(figures))]
    with Image.open(folder / "figure_01.png") as image:
        assert image.info["dpi"] == pytest.approx((300, 300), abs=0.01) and image.width == round(6.6 * 300)


def test_numbers_are_whole_and_notes_go_with_them(fit, folder):
    (rows,) = (rows for rows in sheets(folder).values() if "and the risk that it is below" in rows[0][0])
    assert [row[1:] for row in rows[3:5]] == fit.project(SETTINGS["catch"]).table().to_numpy().tolist()
    notes = " ".join(row[0] for row in rows[5:])
    assert "NOT CONVERGED" in notes and "cannot give the catch" in notes


def test_users_text_stays_text(folder):
    (rows,) = (rows for rows in sheets(folder).values() if "as they were fitted" in rows[0][0])
    assert rows[2][2:] == NAMES and sheets(folder)["Contents"][0][0].startswith("=1+1. @cod")
    book = openpyxl.load_workbook(folder / "tables.xlsx")
    assert {cell.data_type for sheet in book for row in sheet.iter_rows() for cell in row} == {"s", "n", "b"}


def test_it_replaces_an_earlier_export_and_nothing_else(fit, folder, tmp_path):
    earlier = fishstan.load(SAVED / "format2" / "ricker_run.nc")
    (tmp_path / "figure_01.png").write_bytes(b"mine")
    with pytest.raises(fishstan.DataError, match="would be lost"):
        earlier.export(tmp_path)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"mine"]
    (tmp_path / "figure_01.png").rename(tmp_path / "figure_98.png")
    for name in ("tables.xlsx", "figure_02.png"):
        (tmp_path / name.replace("02", "99")).write_bytes((folder / name).read_bytes())
    assert main(["export", str(SAVED / "format2" / "ricker_run.nc"), "--out", str(tmp_path), "--title", "Mine"]) == 0
    assert (tmp_path / "figure_98.png").exists() and not (tmp_path / "figure_99.png").exists()
    book = openpyxl.load_workbook(tmp_path / "tables.xlsx")
    assert book["Contents"]["A1"].value.startswith("Mine.")
    book.properties.lastModifiedBy = "someone"
    book.save(tmp_path / "tables.xlsx")
    with pytest.raises(fishstan.DataError, match="not a workbook as fishstan left it"):
        earlier.export(tmp_path)


def test_headers_are_words_and_no_number_has_a_stand_in_for_a_unit(html):
    headers = set(re.findall(r'<th scope="col"[^>]*>([^<]*)', html.split("Every value")[1].split("</table>", 1)[1]))
    assert "p, for autocorrelation" in headers and not [name for name in headers if "_" in name]
    assert not re.search(r"\d \(?catch units|in catch units", html)


def test_no_title_is_clipped_or_runs_into_the_next_panel(fit):
    fit = fit.refit(data=dataclasses.replace(fit.data, catch_unit="tonnes live weight"), progress=False)
    sections = sections_of(fit, None, SETTINGS | {"peels": 0, "catch": [9900, 19_800, 39_600]})
    for picture in (block for block in page.labels(sections) if isinstance(block, page.Picture)):
        picture.figure.draw_without_rendering()
        boxes = [ax._left_title.get_window_extent() for ax in picture.figure.axes if ax.get_title("left")]
        assert all(box.x1 <= picture.figure.bbox.x1 and box.count_overlaps(boxes) == 1 for box in boxes), (
            picture.caption
        )


def test_every_factory_has_equations_that_follow_its_options(fit, html):
    written = equations._written()
    assert written["factories"].keys() == FACTORIES.keys()
    for line in (line for part in written["parts"].values() for line in part):
        assert "\\" not in page.Equation(line["tex"], "").mathml, line["tex"]
    words = " ".join(each.words for each in equations.equations(fit))
    assert "autocorrelation" in words and "regime" not in words and html.count("<math") == len(equations.equations(fit))


def test_tex_that_cannot_be_set_is_refused():
    from fishstan.core.report.mathml import mathml

    assert "<mo>&#x0223C;</mo>" in mathml(r"u \sim N(0, 1)")
    with pytest.raises(ValueError, match="nonsense"):
        mathml(r"\nonsense x")
