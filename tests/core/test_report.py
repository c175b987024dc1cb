import base64
import dataclasses
import os
import re
import subprocess
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import fishstan
from fishstan.biomass.stock import Stock
from fishstan.core.catalog import FACTORIES, factory
from fishstan.core.report import page, pictures
from fishstan.core.report.page import render
from fishstan.errors import DataError
from fishstan.priors import LogNormal, Normal

pytestmark = pytest.mark.filterwarnings(
    "ignore::fishstan.errors.ConvergenceWarning", "ignore::fishstan.errors.DataWarning"
)
SHORT = {"draws": 100, "chains": 2, "tune": 100, "seed": 1, "progress": False}
YEARS = np.arange(2000, 2012)
CATCH = pd.Series([0, 8, 12, 15, 18, 20, 19, 16, 12, 10, 9, 9.0], YEARS)
SURVEY = [10, 9.1, 9.6, 8.0, 7.9, 6.4, np.nan, 5.0, 5.3, 4.8, 5.5, 5.2, 5.9]
INDEX = pd.DataFrame({"a": SURVEY, "b": [np.nan] * 7 + [5.4, 4.9, 5.2, 5.1, 5.6, np.nan]}, np.arange(2000, 2013))
ONE, TWO = Stock(CATCH, INDEX[["a"]]), Stock(CATCH, INDEX, se=0.1 + 0 * INDEX[["b"]])
CLOSED = dataclasses.replace(ONE, catch=CATCH.where(CATCH.index < 2009, 0.0), catch_se=0.1 + 0 * CATCH)
GROWTH, STATUS = {"M": 0.3, "rho": 0.8, "omega": 0.3}, LogNormal(median=0.8, cv=0.5)
STATUS_PRIORS = dict.fromkeys(["P[2012]", "B_Bmsy[2012]", "F_Fmsy[2005]"], STATUS)

GAPS = dataclasses.replace(
    TWO,
    catch=TWO.catch.mask(TWO.catch.index.isin([2003, 2010])),
    covariates=pd.DataFrame({"sst": np.sin(range(20))}, range(2000, 2020)),
)
EVERY_OPTION = [
    ("production", GAPS, {"productivity": "sst", "ar1": True, "hockey_stick": 0.3}),
    ("production", TWO, {"productivity": [2005, 2011], "sigma": 0, "time_of_year": 0.5}),
    ("production", ONE, {"productivity": "random_walk", "time_of_year": {ONE.index.columns[0]: 0.9}}),
    ("schaefer", TWO, {"errors": "student_t", "catch_error": 0.1, "shared_q": True, "priors": STATUS_PRIORS}),
    ("fox", TWO, {"drift": True, "shared_variance": True, "priors": {"drift_trend": Normal(mean=0, sd=0.01)}}),
    ("pella_tomlinson", CLOSED, {"catch_error": "data", "min_se": 0.05}),
    ("delay_difference", ONE, GROWTH | {"recruitment": "schnute", "lag": 3}),
    ("delay_difference", ONE, GROWTH | {"rho": 0.0}),
    ("meyer_millar_dd", ONE, GROWTH | {"smooth": np.linspace(10, 5, 12).tolist()}),
    ("meyer_millar_schaefer", ONE, {"states": "B"}),
    ("millar_meyer_schaefer", ONE, {"effort_unit": "hooks"}),
    ("campillo_dd", ONE, GROWTH | {"priors": {"sigma": 0.1, "tau": 0.1}}),
]


class Page(HTMLParser):
    """A report's tags, its links and images, and its text."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.words = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.words += f"{data}\n"

    def embedded(self, kind):
        return [base64.b64decode(each.split(",")[1]) for each in self.addresses if each.startswith(f"data:{kind}")]


@pytest.fixture
def unrendered(monkeypatch):
    """Plots are drawn but not turned into images, which takes most of a report's time."""
    monkeypatch.setattr(pictures, "_encoded", lambda figure, words: "data:,")


@pytest.fixture(scope="module")
def fit():
    names = {"a": "<script>alert(1)</script>", "b": "_$x^$ & 鮪 {{ 7 * 7 }}"}
    stock = Stock(CATCH, INDEX.rename(columns=names), name='"><b>cod</b>', catch_unit="<i>$t$</i>", simulated=True)
    return fishstan.fit("schaefer", stock, **SHORT)


@pytest.fixture(scope="module")
def report(fit, tmp_path_factory):
    return fit.report(tmp_path_factory.mktemp("report") / "cod.html", peels=1, catch=[5, 10], interim=9, years=3)


def test_the_cases_hold_every_biomass_factory_and_option():
    makers = {
        name: factory(name) for name in FACTORIES if factory(name).of_biomass and "index" not in factory(name).lacking
    }
    assert {name for name, _, _ in EVERY_OPTION} == set(makers)
    assert {key for _, _, given in EVERY_OPTION for key in given} >= {key for m in makers.values() for key in m.options}


@pytest.mark.parametrize(("name", "stock", "options"), EVERY_OPTION, ids=[case[0] for case in EVERY_OPTION])
def test_every_option_survives_saving_projection_retrospective_and_report(name, stock, options, tmp_path, unrendered):
    fresh = fishstan.fit(name, stock, **options, **SHORT)
    fresh.save(tmp_path / "fit.nc")
    loaded = fishstan.load(tmp_path / "fit.nc")
    table = loaded.project(catch=[5, 10], years=3).table()
    assert np.isfinite(table).all(axis=None) and table.equals(fresh.project(catch=[5, 10], years=3).table())
    assert np.isfinite(loaded.retrospective(1).rho[["B", "P"]]).all()
    assert loaded.prior_posterior().equals(fresh.prior_posterior())
    assert loaded.one_step_ahead(by_year=True)["residual"].abs().max() < 4
    words = Page(loaded.report(tmp_path / "report.html", peels=1)).words
    assert "Not run" not in words and not re.search(r"\b(nan|inf)\b", words.split("The card")[0])
    no_msy = options.get("rho") == 0
    assert "There is no MSY" in words or not no_msy
    assert ("Kobe II matrix" in words) != ("There is no MSY" in words)


def test_warnings_come_first_and_sections_in_order(report):
    words = Page(report).words
    marks = [
        "1. Status",
        "simulated. They say",
        "NOT CONVERGED",
        "B / Bmsy in 2011",
        "2. Model",
        "3. Data",
        "4. Priors",
    ]
    places = [
        words.index(mark) for mark in [*marks, "5. Fit", "6. Diagnostics", "7. Projections", "8. How to repeat it"]
    ]
    assert places == sorted(places)


def test_the_numbers_are_the_fit_s(fit, report):
    words, risks = Page(report).words, fit.project([5, 10], 3, interim=9).table().loc[10]
    assert "\n".join(["10", *(f"{x:.2f}" for x in risks.iloc[:-1]), page.percent(risks["risk"])]) in words
    assert f"{fit.retrospective(1).rho['B']:+.3f}" in words
    assert repr(fit.ices_advice(interim=9)).splitlines()[0] in words
    assert all(finding in words for finding in fit.checklist(1)["finding"])


def test_it_is_one_modest_file(report):
    assert all(address.startswith(("data:", "#")) for address in Page(report).addresses)
    assert not re.search(r"url\(|@import", report.read_text(encoding="utf-8"))
    assert report.stat().st_size < 1.5e6 and list(report.parent.iterdir()) == [report]


def test_users_text_stays_text(fit, report):
    found = Page(report)
    assert not found.tags & {"script", "b", "i"}
    drawn = "".join(text for svg in found.embedded("image/svg") for text in ElementTree.fromstring(svg).itertext())
    for text in (*fit.data.index.columns, fit.data.catch_unit):
        assert text in found.words and text in drawn
    assert fit.data.name in found.words


def test_its_card_repeats_the_fit(fit, report, tmp_path):
    (card,) = Page(report).embedded("application")
    (tmp_path / "card.toml").write_bytes(card)
    assert fishstan.fit(tmp_path / "card.toml", progress=False).idata["posterior"].equals(fit.idata["posterior"])
    assert "catch=[5, 10], interim=9" in Page(report).words


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"peel": 3}, "Did you mean 'peels'"),
        ({"catch": [-1]}, "catch"),
        ({"peels": -1}, "peels"),
        ({"title": 3}, "text"),
    ],
)
def test_a_mistake_leaves_the_old_report(fit, tmp_path, settings, message, unrendered):
    (tmp_path / "old.html").write_text(old := render("old", "", []), encoding="utf-8")
    with pytest.raises(DataError, match=message):
        fit.report(tmp_path / "old.html", **settings)
    assert [path.read_text(encoding="utf-8") for path in tmp_path.iterdir()] == [old]


def test_it_will_not_replace_a_saved_fit(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(DataError, match="not an HTML file"):
        fit.report(tmp_path / "fit.nc")


def test_it_needs_no_display_and_leaves_matplotlib_alone():
    code = """
import matplotlib, matplotlib.pyplot as plt
from fishstan.core.plots.style import panel
from fishstan.core.report.pictures import picture
matplotlib.rcParams["text.usetex"] = True
before = dict(matplotlib.rcParams)
assert picture(lambda ax: panel(ax).set_title("cod"), "").encoded()
assert dict(matplotlib.rcParams) == before and not plt.get_fignums()
"""
    environment = {key: value for key, value in os.environ.items() if "DISPLAY" not in key}
    subprocess.run([sys.executable, "-c", code], env=environment | {"MPLBACKEND": "module://absent"}, check=True)


@pytest.mark.parametrize(
    ("name", "sections"),
    [
        ("yellowfin_kalman", ["The Kalman filter"]),
        ("coho_salmon", ["Harvest and migration", "Fishing plans", "more U.S."]),
    ],
)
def test_other_models_have_their_own_sections(name, sections, tmp_path, unrendered):
    import matplotlib.pyplot as plt

    fishstan.fit(name, **SHORT | {"draws": 30, "tune": 50}).save(tmp_path / "fit.nc")
    words = Page(fishstan.load(tmp_path / "fit.nc").report(tmp_path / "report.html")).words
    assert all(section in words for section in [*sections, "NOT CONVERGED", "How to repeat it"])
    assert not plt.get_fignums()


def test_a_probability_is_never_rounded_to_certainty():
    assert list(map(page.percent, [0, 0.002, 0.256, 0.998, 1])) == ["0%", "<1%", "26%", ">99%", "100%"]
