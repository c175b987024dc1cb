"""A loop's measures, tuning, figures, files and command."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fishstan
from fishstan import DataError
from fishstan.cli.commands import main

ODD = "<b>$2 over 3$</b>"


@pytest.fixture(scope="module")
def loop(fit):
    return fit.closed_loop(
        {"flat": 18, ODD: "two_over_three", "pulse": lambda data: 30 * (data.year % 2)}, years=14, futures=300
    )


def test_each_measure_by_hand(loop):
    for name, row in loop.table(0.6, years=(1991, 2002)).iterrows():
        data = loop.data.sel(procedure=name)
        B = (data["P"] * data["K"] / data["Bmsy"]).to_pandas()
        catch, short = (data[each].to_pandas().loc[:, 1991:2002] for each in ("catch", "short"))
        of_msy = catch.div((data["Bmsy"] * data["Fmsy"]).to_pandas(), axis="index")
        large, light, below = (
            B.loc[:, 1991:2002] >= 1,
            (of_msy / B.loc[:, 1991:2002] <= 1) & ~short,
            B.loc[:, 1992:2003] < 0.6,
        )
        change = (
            (catch.diff(axis="columns").abs() / catch).replace(np.inf, 1).iloc[:, 1:].fillna(0).mean(axis="columns")
        )
        by_future = {"green": large & light, "not_overfished": large, "no_overfishing": light, "below_limit": below}
        by_future |= {"worst_year": below[[below.mean().idxmax()]], "ever_below": below.any(axis="columns").to_frame()}
        by_future |= {"catch": catch, "short": short, "steady": (change < 0.2).to_frame()}
        by_future |= {"early_yield": of_msy.iloc[:, :10] > 0.5, "late_yield": of_msy.iloc[:, -10:] > 0.5}
        for measure, values in by_future.items():
            each = values.mean(axis="columns")
            assert [row[measure], row[f"{measure}_se"]] == pytest.approx(
                [each.mean(), 1 / 300 if each.mean() in (0, 1) else each.sem()]
            ), measure
        assert [row["variation"], row["final_biomass"]] == pytest.approx([change.median(), B[2003].median()])
    assert (loop.table().loc["flat", ["below_limit", "worst_year"]].diff().iloc[1]) > 0


def test_a_catch_of_next_to_nothing_is_a_closure_and_not_an_endless_change(fit):
    loop = fit.closed_loop(lambda data: (1e-12, 5)[data.year % 2], years=5, futures=3)
    assert loop.table()["variation"].item() == pytest.approx(1)


def test_the_errors_are_no_smaller_than_the_scatter_among_seeds(fit):
    """Futures are spread evenly over the draws, which are the same for every seed, so the scatter may be less."""
    tables = pd.concat([fit.closed_loop("index_ratio", years=10, futures=200, seed=seed).table() for seed in range(30)])
    for name in ("green", "catch", "variation", "final_biomass"):
        assert 0.25 < tables[name].std() / tables[f"{name}_se"].mean() < 1 + 4.5 / 58**0.5


def test_tuning_meets_its_target_or_says_why_not(fit):
    options = {"years": 20, "futures": 400, "seed": 2}
    tuned = fit.tune_procedure("chr", "H", (0.05, 2), target=0.6, **options)
    assert (
        tuned.achieved
        == fit.closed_loop(tuned.procedure, **options).table()["green"].item()
        == pytest.approx(0.6, abs=0.0101)
    )
    own = fit.tune_procedure(
        lambda data, catch: catch, "catch", (0, 40), measure="ever_below", target=0.15, limit=0.4, **options
    )
    assert fit.closed_loop(own.value, **options).table(0.4)["ever_below"].item() == pytest.approx(0.15, abs=0.0101)
    with pytest.raises(DataError, match=r"0.6 is not between them"):
        fit.tune_procedure("constant", "catch", (30, 40), target=0.6, **options)
    with pytest.warns(fishstan.DataWarning, match="is not met"):
        fit.tune_procedure("constant", "catch", (0, 40), measure="ever_below", target=0.5, futures=1)


def test_figures_show_their_tables(loop):
    table = loop.table()
    assert loop.plot.tradeoff()[1].lines[0].get_xydata().astype(float).tolist() == [
        table.loc["flat", ["catch", "ever_below"]].tolist()
    ]
    np.testing.assert_allclose(loop.plot.trajectories()[3].lines[1].get_ydata(), loop.catches().loc[ODD, "median"])
    bars = [bar.get_height() for bar in loop.plot.kobe()[0].patches]
    np.testing.assert_allclose(bars, loop.kobe().loc["flat"].to_numpy().T.ravel(), atol=1e-12)


def test_it_is_saved_and_reported_and_replaces_no_fit(fit, loop, tmp_path):
    loop.save(tmp_path / "loop.nc")
    again = fishstan.load(tmp_path / "loop.nc")
    assert (
        again.data.equals(loop.data)
        and repr(again) == repr(loop)
        and again.seen("flat", 3, 2000) == loop.seen("flat", 3, 2000)
    )
    page = again.report(tmp_path / "loop.html", limit=0.5).read_text(encoding="utf-8")
    assert "The limit is 0.5 Bmsy" in page and ODD not in page + loop._repr_html_() and "&lt;b&gt;" in page
    fit.save(tmp_path / "fit.nc")
    for one, other in ((loop, "fit.nc"), (fit, "loop.nc")):
        with pytest.raises(DataError, match="would be lost"):
            one.save(tmp_path / other)


def test_a_loop_of_format_1_opens():
    loop = fishstan.load(Path(__file__).parents[2] / "saved" / "loops" / "format1.nc")
    assert (
        loop.table().loc["flat", "catch"] == 10
        and loop.seen("model", 1, 1993).years[-1] == 1991
        and len(loop.refits()) == 4
    )


def test_a_fit_that_has_not_converged_says_so_on_everything(short_fit, tmp_path):
    with pytest.warns(fishstan.ConvergenceWarning):
        loop = short_fit("delay_difference", M=0.6, rho=0, omega=0).closed_loop("rb", years=5, futures=20)
    assert "NOT CONVERGED" in repr(loop.table()) and "NOT CONVERGED" in loop.report(tmp_path / "a.html").read_text(
        encoding="utf-8"
    )
    assert "green" not in loop.table() and "The limit is 0.15 K" in repr(loop)


def test_the_command(fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fit.save("fit.nc")
    rules = ["--procedure", "flat=15", "--procedure", "rb(multiplier=0.8)", "--procedure", "index_ratio"]
    assert main(["loop", "fit.nc", *rules, "--futures", "50", "--option", "max_change=0.2", "--out", "loop.nc"]) == 0
    same = {"flat": 15, "rb(multiplier=0.8)": fishstan.procedure("rb", multiplier=0.8), "index_ratio": "index_ratio"}
    assert repr(fit.closed_loop(same, futures=50, max_change=0.2)) in capsys.readouterr().out
    assert main(["report", "loop.nc"]) == 0 and Path("loop.html").exists()
    assert main(["loop", "fit.nc", *rules, "--out", "fit.nc"]) == main(["loop", "loop.nc", *rules]) == 2
