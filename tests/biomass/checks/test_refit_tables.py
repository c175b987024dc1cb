"""Mohn's rho, MASE and the checklist's rules, on cases worked by hand."""

import numpy as np
import pandas as pd
import pytest

from fishstan.biomass.checks import checklist, refits
from fishstan.biomass.checks import figures as checks
from fishstan.engine.convergence import Convergence

SOUND = {"converged": True, "cautions": ""}


def digest(last_year, forecast=None, converged=True, cautions=(), **paths):
    """Each path ends in `last_year`."""
    tables = {
        name: pd.DataFrame({"median": values}, pd.RangeIndex(last_year + 1 - len(values), last_year + 1, name="year"))
        for name, values in paths.items()
    }
    paths = pd.concat(tables, names=["quantity"]) if tables else None
    return refits.Digest(paths, pd.Series(forecast, dtype=float), last_year, converged, dict.fromkeys(cautions, ""))


def test_rho_worked_by_hand():
    full = digest(2010, B=[100, 80, 50, 40], F=[0.1, 0.0, 0.2, 0.3], MSY=[9] * 4)
    peels = [
        digest(2009, B=[1, 1, 60], F=[1, 1, 0.1], MSY=[9] * 3),
        digest(2008, B=[1, 72], F=[1, 0.0], converged=False),
        digest(2007, B=[150], F=[0.11], MSY=[9]),
    ]
    found = refits.retrospective(full, peels)
    assert found.table["B"].tolist() == pytest.approx([0.2, -0.1, 0.5])
    assert found.rho.to_dict() == pytest.approx({"B": 0.2, "F": (-0.5 + 0.1) / 2})  # 2008 had no catch, and no MSY
    assert not found.converged and "NOT ALL" in repr(found)


def test_mase_worked_by_hand():
    logs = {"a": [0, 0.4, 0.2, 0.5], "gap": [1, np.nan, np.nan, 1.8], "late": [np.nan, np.nan, np.nan, 1]}
    index = np.exp(pd.DataFrame(logs, [2007, 2008, 2009, 2010]))
    peels = [digest(2009, np.exp(pd.Series({"gap": 1.0, "a": 0.6}))), digest(2008, {"a": 1, "gap": 5}, converged=False)]
    table = refits.mase(refits.forecasts(index, peels))
    # a: errors of 0.2 and 0.1 against changes of 0.2 and 0.3. gap: 0.8 against 0.8, from three years before.
    assert table["mase"].to_dict() == pytest.approx({"a": 0.3 / 0.5, "gap": 1.0, "all indices": 1.1 / 1.3})
    assert table["converged"].tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("peeled", "converged", "result"),
    [(119, True, "pass"), (121, True, "fail"), (86, True, "pass"), (84, True, "fail"), (100, False, "warn")],
)
def test_the_verdict_on_rho(peeled, converged, result):
    found = refits.retrospective(digest(2010, B=[100, 1]), [digest(2009, B=[peeled], converged=converged)])
    assert checklist.retrospective(found)[0] == result


@pytest.mark.parametrize(
    ("B", "B_Bmsy", "short_lived", "spict"),
    [(129, 100, True, True), (131, 100, False, True), (79, 79, True, False), (77, 121, False, False)],
)
def test_a_failed_rho_names_the_conventions_that_would_accept_it(B, B_Bmsy, short_lived, spict):
    full = digest(2010, B=[100, 1], B_Bmsy=[100, 1], F_Fmsy=[1, 1])
    result, finding = checklist.retrospective(
        refits.retrospective(full, [digest(2009, B=[B], B_Bmsy=[B_Bmsy], F_Fmsy=[1])])
    )
    assert result == "fail"
    assert ("-0.22 to 0.3, the limits for a short-lived species" in finding) == short_lived
    assert ("SPiCT" in finding) == spict


def test_a_model_with_no_process_error_does_not_pass_the_check_of_it():
    assert checklist.process_deviations(interval([1, 2], -1e-16, 2e-16))[0] == "warn"


def test_a_refits_cautions_reach_its_tables_and_verdicts():
    index = pd.DataFrame({"a": [1.0, 2.0, 4.0]}, [2008, 2009, 2010])
    full = digest(2010, P=[1, 1, 1])
    peels = [digest(2009, {"a": 4}, cautions=["x", "y"], P=[1, 1]), digest(2008, {"a": 2}, cautions=["y"], P=[1])]
    found, scores = refits.retrospective(full, peels), refits.mase(refits.forecasts(index, peels))
    assert found.table["cautions"].tolist() == ["x; y", "y"] and "CAUTIONS" in repr(found)
    assert scores["cautions"].tolist() == ["y; x"] and found.rho.to_dict() == {"P": 0}
    fits = {refits.NONE_LEFT_OUT: full, "a": digest(2010, cautions=["x"], P=[1, 1, 1])}
    for (result, finding), ending in [
        (checklist.retrospective(found), "Caution for peel 1: x; y. Caution for peel 2: y."),
        (checklist.hindcast(scores), "Caution for peels that forecast a: y; x."),
        (checklist.leave_one_index_out(refits.left_out(refits.stacked_paths(fits, "left_out"))), "without a: x."),
    ]:
        assert result == "warn" and finding.endswith(ending)


def test_an_absurd_refit_does_not_flatten_the_figures():
    fits = {"all": digest(2010, F=[1, 1]), "a": digest(2010, F=[1, 2.5]), "b": digest(2010, cautions="x", F=[1, 600])}
    paths = refits.stacked_paths(fits, "fit").assign(**{"2.5%": 0.5, "97.5%": 1.5})
    ax = np.ravel(checks.refit_paths(paths, {name: name for name in fits}, {"F": "F"}, {}))[0]
    assert 2.5 < ax.get_ylim()[1] < 3 and [each.get_text() for each in ax.texts] == ["off the scale: 600"]
    assert ax.get_legend_handles_labels()[1] == ["all", "a", "b (caution)"]
    index = pd.DataFrame({"a": [1.0, 2.0, 4.0]}, [2008, 2009, 2010])
    table = refits.forecasts(index, [digest(2009, {"a": 900}, cautions="x"), digest(2008, {"a": 5})])
    ax = np.ravel(checks.hindcast(table, refits.mase(table)["mase"], index, ""))[0]
    assert 5 < ax.get_ylim()[1] < 6 and [each.get_text() for each in ax.texts] == ["off the scale: 900"]


def frame(index, **columns):
    return pd.DataFrame(columns, index)


def interval(name, low, high):
    return frame(name, **{"2.5%": low, "97.5%": high})


def noise(p):
    return frame(["a"], p_bias=0.5, p_autocorrelation=p, p_normality=0.5)


def chains(r_hat):
    return Convergence(frame(["K"], ess_bulk=2000, ess_tail=2000, r_hat=r_hat), 0, 4000, 4)


@pytest.mark.parametrize(
    ("judge", "make", "results"),
    [
        (checklist.convergence, chains, {1.0: "pass", 1.02: "fail"}),
        (checklist.chains_agree, chains, {1.0: "pass", 1.02: "warn", 1.2: "fail", np.nan: "warn"}),
        (checklist.one_step_ahead, noise, {0.06: "pass", 0.03: "warn", 0.01: "fail"}),
        (checklist.predictive, lambda p: frame(["a"], p_value=p), {0.5: "pass", 0.98: "warn", 0.001: "fail"}),
        (checklist.production_curve, lambda peak: peak, {0.4: "pass", 0.05: "fail", 0.95: "fail", None: "warn"}),
        (checklist.precision, lambda low: interval(["P"], low, 1.0), {0.11: "pass", 0.09: "fail", -0.1: "fail"}),
        (checklist.process_deviations, lambda low: interval([1], low, 1.0), {-0.1: "pass", 0.1: "warn"}),
        (checklist.hindcast, lambda x: frame(["a"], mase=x, **SOUND), {0.9: "pass", 1.1: "warn"}),
        (checklist.hindcast, lambda ok: frame(["a"], mase=0.5, converged=ok, cautions=""), {False: "warn"}),
        (
            checklist.residuals,
            lambda result: frame(["a"], rmse=0.1, runs_test=result),
            {"pass": "pass", "untested": "warn", "fail": "fail"},
        ),
        (
            checklist.prior_sensitivity,
            lambda x: frame(["MSY", "K"], prior=[x, 1.0], main_prior="r"),
            {0.04: "pass", 0.06: "warn"},
        ),
        (
            checklist.leave_one_index_out,
            lambda x: frame(["(none)", "a"], P=[0.5, x], **SOUND),
            {0.45: "pass", 0.35: "warn"},
        ),
    ],
)
def test_every_check_can_pass_and_can_object(judge, make, results):
    assert {value: judge(make(value))[0] for value in results} == results
