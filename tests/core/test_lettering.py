"""Long names, other scripts, and figures with nothing to show."""

import warnings
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import fishstan
from fishstan import DataError, DataWarning
from fishstan.core.plots import lettering, style

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning", "ignore::fishstan.DataWarning")

PLAIN = Path(__file__).parents[1] / "cases" / "advice" / "plain.csv"
SHORT = {"draws": 40, "tune": 60, "chains": 2, "seed": 1, "cores": 1, "progress": False}
LONG, JAPANESE = ("Autumn bottom trawl survey of the northern shelf " * 5)[:199] + "Z", "底びき網調査の資源量指数"


@pytest.fixture(scope="module")
def fit():
    table = pd.read_csv(PLAIN)
    table = table.assign(**{LONG: table["cpue"][::-1].to_numpy() ** 0.1, JAPANESE: table.pop("cpue")})
    return fishstan.fit("schaefer", fishstan.read_stock(table, index_columns=[LONG, JAPANESE]), **SHORT)


@pytest.fixture
def bundled_fonts(monkeypatch):
    """Only the fonts that come with Matplotlib, which have no Japanese."""
    own = [font for font in lettering._fonts() if font[1].startswith(matplotlib.get_data_path())]
    monkeypatch.setattr(lettering, "_fonts", lambda: own)
    lettering._family_with.cache_clear()
    yield
    lettering._family_with.cache_clear()


@pytest.mark.parametrize("name", ["index", "data", "residuals", "priors", "traces", "pairs", "prior_posterior"])
def test_a_long_name_stays_on_the_figure_and_leaves_room_for_the_panels(fit, name):
    axes = np.ravel(getattr(fit.plot, name)(*[["K", "Q", "tau2"]] * (name == "pairs")))
    figure = axes[0].figure
    with warnings.catch_warnings(action="error"):  # such as a collapsed layout, or a missing glyph
        figure.canvas.draw()
    assert (figure.get_tightbbox().size < 1.02 * figure.get_size_inches()).all()
    assert min(ax.bbox.size.min() for ax in axes if ax.get_visible()) > 0.8 * figure.dpi


def test_a_wrapped_title_keeps_the_whole_name(fit):
    assert fit.plot.index()[0].get_title("left").replace("\n", " ") == LONG


def test_another_font_is_found_for_a_missing_character(bundled_fonts):
    ax = plt.subplots()[1]
    ax.set_title("Ⓐ survey")  # STIX has it, and DejaVu Sans does not
    with warnings.catch_warnings(action="error"):
        style.finished(ax, False).figure.canvas.draw()
    assert "STIX" in ax.title.get_fontfamily()[-1]


def test_one_warning_if_no_font_has_the_characters(fit, bundled_fonts):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit.plot.index()[0].figure.canvas.draw()
    assert [each.category for each in caught] == [DataWarning] and "No installed font" in str(caught[0].message)


def test_wrapping_counts_wide_letters_twice_and_keeps_an_escape_whole():
    assert lettering.wrapped("調査調査調", 4, 9) == "調査\n調査\n調"
    assert lettering.wrapped(style.text("abc$defghijkl"), 4, 3) == "abc\n\\$de\n…jkl"


def test_a_figure_with_no_panels_is_a_clear_error():
    fixed = fishstan.fit(
        "schaefer", PLAIN, priors={"K": 15_000, "r": 0.3, "psi": 1, "sigma": 0.1, "Q": 10, "tau": 0.1}, **SHORT
    )
    with pytest.raises(DataError, match=r"every parameter is fixed.*P\[2021\]"):
        fixed.plot.priors()
    assert fixed.plot.priors("P[2021]").lines
    with pytest.raises(DataError, match="nothing to draw"):
        style.panels(None, 0)
