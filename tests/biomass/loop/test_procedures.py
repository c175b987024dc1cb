"""The rules, and what they may see."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import fishstan
from fishstan import DataError, procedure
from fishstan.biomass.loop import futures

YEARS = pd.RangeIndex(2017, 2022)
PLAICE = fishstan.Stock(
    pd.Series([2000, 1900, 1800, 1700, 1600], YEARS),
    pd.DataFrame({"survey": [1.3324, 1.1328, 0.8407, 0.5996, 1.0284]}, YEARS),
)
R = (0.5996 + 1.0284) / 2 / ((1.3324 + 1.1328 + 0.8407) / 3)


@pytest.mark.parametrize(
    ("rule", "settings", "uncapped"), [("rb", {}, 643), ("rfb", {"f": 0.93}, 1134), ("chr", {"H": 2212}, 1138)]
)
def test_western_channel_plaice(rule, settings, uncapped):
    """The figures of Fischer's cat3advice. f is known to two figures, and H to four."""
    assert procedure(rule, capped=False, **settings).advice(PLAICE, 1742) == pytest.approx(
        uncapped, abs=6 if "f" in settings else 0.8
    )
    assert round(procedure(rule, **settings).advice(PLAICE, 1742)) == 1219


@pytest.mark.parametrize(
    ("rule", "right"),
    [
        (procedure("two_over_three"), 1742 * 0.8),
        (procedure("two_over_three", cap=0.5, buffer=True), 1742 * R * 0.8),
        (procedure("rb", trigger=2), 1742 * R * 1.0284 / 2 * 0.5),  # below the trigger, the cap is lifted
        (procedure("index_ratio"), 1600 * R),
        (procedure("index_slope"), 0.8 * 1800 * (1 + 0.4 * np.polyfit(YEARS, np.log(PLAICE.index["survey"]), 1)[0])),
        (procedure("index_target"), 900 * (1 + 0.2 / 0.7)),
        (procedure("index_target", floor=1.25), 900 * 0.8**2),
    ],
    ids=repr,
)
def test_each_rule_by_hand(rule, right):
    last_advice = None if rule.rule.startswith("index") else 1742
    assert rule.advice(PLAICE, last_advice) == pytest.approx(right)


def test_rules_in_the_loop_are_the_functions_that_a_user_would_write(fit):
    def rb(data):
        I = data.index.iloc[:, 0].to_numpy()
        b = min(1, I[-1] / data.memory.setdefault("trigger", 1.4 * I.min()))
        advice = 0.9 * data.advice * I[-2:].mean() / I[-5:-2].mean() * b
        return np.clip(advice, 0.7 * data.advice, 1.2 * data.advice) if b == 1 else advice

    def slope(data):
        start = data.memory.setdefault("begun", data.year) == data.year
        s = np.polyfit(range(5), np.log(data.stock.index.iloc[-5:, 0]), 1)[0]
        return (0.8 * data.catch.iloc[-5:].mean() if start else data.advice) * (1 + 0.4 * s)

    rules = [procedure("rb", multiplier=0.9), procedure(rb, interval=2), "index_slope", slope]
    advice = fit.closed_loop(dict(enumerate(rules)), years=12, futures=7, reporting_cv=0.2).data["advice"].to_numpy()
    np.testing.assert_allclose(advice[[0, 2]], advice[[1, 3]])


@pytest.mark.parametrize("lag", [0, 1, 2, 3])
def test_what_a_procedure_cannot_yet_have_seen_does_not_change_its_decision(fit, monkeypatch, lag):
    """Every error of 1994 or later is changed. The first decision that may differ is that for 1994 + lag."""
    rules = {"all": lambda data: data.index.sum().sum() / 200 + data.catch.sum() / 100, "rule": "index_ratio"}
    rules |= {"model": procedure("assess", interval=6)} if lag == 2 else {}
    options = {"years": 9, "futures": 3, "lag": lag, "implementation_cv": 0.1, "reporting_cv": 0.1}
    first, noise = fit.closed_loop(rules, **options).data["advice"], futures.noise

    def changed(since):
        def other(*arguments):
            found = noise(*arguments)
            for name, errors in found.items():
                errors[:, since - 1990 - (name == "process") :] += 1  # a process error is that of the year after
            return found

        monkeypatch.setattr(futures, "noise", other)
        return fit.closed_loop(rules, **options).data["advice"] != first

    differs = changed(1994)
    assert not differs.sel(catch_year=slice(1993 + lag)).any() and differs.sel(catch_year=1994 + lag).all()
    if lag == 2:  # the model's decision for 1996 has seen 1994, and has not seen 1995
        assert not changed(1995).sel(catch_year=slice(1996)).any()


def test_a_procedure_is_handed_nothing_else_and_cannot_change_the_loop(fit):
    kept = []

    def meddling(data):
        kept.append((data.year, data.catch.copy(), data.stock, data._seen))
        data.catch.iloc[:], data.index.iloc[:] = -1, -1
        return 10

    loop = fit.closed_loop([meddling, 10], years=5, futures=2)
    assert loop.data.isel(procedure=0, drop=True).equals(loop.data.isel(procedure=1, drop=True))
    for year, catch, stock, seen in kept:
        assert catch.index[-1] == stock.index.index[-1] == year - 2 >= seen.past.years[-1] and (catch > 0).all()
        assert all(x.base is None for x in (seen.catch, seen.index))
    assert kept[-1][2] == loop.seen("meddling", 1, 1994) and kept[0][2] == fit.data.until(1988)
    assert kept[-1][2].simulated and not kept[0][2].simulated


def late_failure(result):
    def rule(data):
        data.memory["calls"] = data.memory.get("calls", 0) + 1
        return result() if (data.year, data._row) == (1992, 2) else 10

    return rule


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (lambda: 1 / 0, "raised ZeroDivisionError"),
        (lambda: np.nan, "returned nan"),
        (lambda: -3, "returned -3"),
        (lambda: None, "returned None"),
        (lambda: np.ones(2), "returned array"),
    ],
)
def test_a_procedure_that_fails_is_named_with_its_year_and_future(fit, result, message):
    with pytest.raises(DataError, match=f"The procedure 'mine', for the year 1992 in future 2, {message}"):
        fit.closed_loop({"flat": 10, "mine": late_failure(result)}, years=5, futures=4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.closed_loop("chr"), "chr needs H"),
        (lambda fit: fit.closed_loop("2_over_3"), "Unknown procedure"),
        (lambda fit: fit.closed_loop({}), "Give the procedures"),
        (lambda fit: fit.closed_loop(-5), "zero or more"),
        (lambda fit: procedure("two_over_three", cap=20), "give 0.2"),
        (lambda fit: procedure("rb", multipler=1), "Did you mean 'multiplier'"),
        (
            lambda fit: procedure("rb").advice(dataclasses.replace(PLAICE, index=PLAICE.index[2:], se=None)),
            "needs 5 values",
        ),
        (lambda fit: fit.closed_loop(procedure("assess", harvest_rule="icse")), "Did you mean 'ices'"),
        (lambda fit: fit.closed_loop(procedure("assess", multipler=1)), "Did you mean 'multiplier'"),
    ],
)
def test_bad_procedures_are_refused(fit, call, message):
    with pytest.raises(DataError, match=message):
        call(fit)
