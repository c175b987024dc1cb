"""The course and the manual as they are stored. `notebooks/run.py` and the site's build run them."""

import base64
import io
import json
import re
from pathlib import Path

import pytest
from PIL import Image

import fishstan
from notebooks.checks import ANSWERS, BLANK, RIGHT, WRONG, check

ROOT = Path(__file__).parents[1]
LESSONS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def cells(path):
    return json.loads(path.read_text(encoding="utf-8"))["cells"]


def source(path, kind):
    return "\n".join("".join(cell["source"]) for cell in cells(path) if cell["cell_type"] == kind)


@pytest.mark.parametrize("lesson", LESSONS, ids=lambda path: path.stem)
def test_every_exercise_has_a_starter_a_check_and_a_solution(lesson):
    number, text = int(lesson.name[:2]), source(lesson, "markdown")
    exercises = [f"{number}.{each}" for each in re.findall(r"\*\*Exercise (\d+)\.", text)]
    assert exercises == [name for name in ANSWERS if name.startswith(f"{number}.")] != []
    for path in (lesson, lesson.parent / "solutions" / lesson.name):
        assert re.findall(r'check\(\s*"([\d.]+)"', source(path, "code")) == exercises
    assert "## Reading" in text


@pytest.mark.parametrize("lesson", LESSONS, ids=lambda path: path.stem)
def test_data_and_priors_are_seen_before_any_fit_and_figures_are_sharp(lesson):
    code = source(lesson, "code")
    assert code.index("prior_predictive(") < code.index("fishstan.fit(")
    outputs = [output.get("data", {}) for cell in cells(lesson) for output in cell.get("outputs", [])]
    sizes = [Image.open(io.BytesIO(base64.b64decode(x["image/png"]))).size for x in outputs if "image/png" in x]
    assert min(width for width, _ in sizes) > 700 and min(height for _, height in sizes) > 400


@pytest.mark.parametrize(
    ("answers", "verdict"),
    [
        ({"median_B_Bmsy": 1.7, "residuals": " Pass"}, RIGHT),
        ({"median_B_Bmsy": 0.8, "residuals": "pass"}, WRONG),
        ({"median_B_Bmsy": 1.7, "residuals": "fail"}, WRONG),
        ({"median_B_Bmsy": float("nan"), "residuals": "pass"}, WRONG),
        ({"median_B_Bmsy": [1.7, 1.7], "residuals": "pass"}, WRONG),
        ({"median_B_Bmsy": "high", "residuals": "pass"}, WRONG),
        ({"median_B_Bmsy": ..., "residuals": "pass"}, BLANK),
        ({}, BLANK),
    ],
)
def test_a_check_tells_right_from_wrong(answers, verdict, capsys):
    check("6.1", **answers)
    said = capsys.readouterr().out
    assert said.startswith(f"6.1: {verdict}") and ("Hint" in said) == (verdict == WRONG)


def test_the_api_reference_has_every_public_name():
    pages = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs/site/reference").glob("*.md"))
    described = set(re.findall(r"(?:::|\{result\}) fishstan\.(?:\w+\.)*(\w+)", pages))
    assert {*fishstan.__all__, *fishstan.priors.__all__} - described == {"__version__", "priors"}


def test_every_paper_that_is_cited_is_among_the_references():
    listed = (ROOT / "docs/references.md").read_text(encoding="utf-8")
    pages = [path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md") if path.stem != "references"]
    text = " ".join(" ".join([*pages, *(source(path, "markdown") for path in LESSONS)]).split())
    name = r"[A-Z][\wé-]+"
    cited = re.findall(rf"({name})(?:(?:, {name})* and (?:{name}|others)(?:'s)? \(?| \()((?:19|20)\d\d)\b", text)
    assert len(cited) > 40
    assert [each for each in cited if not re.search(r"^- {}, .* {}\. ".format(*each), listed, re.MULTILINE)] == []
