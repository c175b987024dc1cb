"""Each diagnostic's table as a verdict: pass, warn or fail, with what was found and what that means."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from fishstan.biomass.advice.status import QUADRANTS, quadrant
from fishstan.biomass.checks import defaults
from fishstan.biomass.checks.cautions import Cautions
from fishstan.biomass.checks.influence import SENSITIVE
from fishstan.biomass.checks.refits import NONE_LEFT_OUT, RHO_RANGE, SHORT_LIVED_RHO_RANGE, Retrospective, overall_mase
from fishstan.biomass.checks.residuals import FEWEST, LEVEL, NOISE_TESTS, POOLED
from fishstan.engine.convergence import MAX_R_HAT, Convergence
from fishstan.engine.summary import Table

type Verdict = tuple[str, str]
"""(pass, warn or fail; what was found)"""

PEAK_RANGE, WIDEST, MOVED, SURPRISING_YEARS = (0.1, 0.9), 10.0, 0.2, 0.1
_ROUNDING = 1e-9
"""Process deviations that are all smaller than this are those of a model with no process error."""

NO_CAUTION = {
    "prior_bounds": "No parameter is piled against a bound.",
    "prior_tails": "No parameter is far out in its prior's tail.",
    "catches": "Every year's catch is less than the biomass.",
    "indices_followed": "No index of five or more observations has a swing that is treated as noise.",
}
"""The checks that can give a caution, and what each says when it gives none."""

MEANINGS = {
    "convergence": "Unless the sampler has converged, no other number can be relied on.",
    "chains_agree": "Chains that start far apart and end apart have found different stories for the same data.",
    "prior_bounds": "An estimate pressed against a prior's bound is set by that bound and not by the data.",
    "prior_tails": "An estimate that its prior all but rules out is a compromise that neither prior nor data supports.",
    "catches": "A stock smaller than its catch is kept alive only by that year's growth or by process error.",
    "indices_followed": "A fit that takes an index for noise gets its status from the priors and the other data.",
    "residuals": "Long runs of residuals of one sign mean that the model misses a trend in that index.",
    "one_step_ahead": "If the model is right, its errors in predicting each next observation are independent noise.",
    "predictive": "Data simulated from the fitted model should look like the real data.",
    "process_deviations": "Many large deviations mean that something other than fishing and growth drives the stock.",
    "retrospective": "A pattern means that estimates are revised the same way each year, so today's may be too.",
    "hindcast": "A model that forecasts the indices no better than their last values is a weak base for projections.",
    "leave_one_index_out": "If status turns on one index, the advice is only as good as that index.",
    "production_curve": "A yield curve that peaks near an empty or an unfished stock gives an unrealistic MSY.",
    "precision": "Status that is uncertain by more than a factor of ten cannot guide a catch limit.",
    "prior_sensitivity": "Where status or MSY follows a prior's strength, that prior needs defending.",
    "default_priors": "A default was not chosen for this stock. Where one moves the answer much, state your own.",
    "point_estimate": "If the two disagree on status, the default priors or the skew of the posterior decide it.",
}


def gathered(verdicts: Mapping[str, Verdict]) -> pd.DataFrame:
    rows = {name: [*verdict, MEANINGS[name]] for name, verdict in verdicts.items()}
    return Checklist.from_dict(rows, orient="index", columns=["result", "finding", "meaning"]).rename_axis("check")


class Checklist(Table):
    """A Table that prints as a list, since its cells are sentences."""

    @property
    def _constructor(self) -> type["Checklist"]:
        return Checklist

    def __repr__(self) -> str:
        if list(self.columns) != ["result", "finding", "meaning"] or self.empty:
            return super().__repr__()
        return "\n".join(
            f"{str(result).upper():4}  {name}: {finding}" + ("" if result == "pass" else f"\n      {meaning}")
            for name, result, finding, meaning in self.itertuples()
        )

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            return super()._repr_html_()


def _listed(names: Iterable[object]) -> str:
    return ", ".join(map(str, names))


def _values(values: pd.Series, style: str) -> str:
    return _listed(f"{name} {value:{style}}" for name, value in values.items())


def not_run(reason: str) -> Verdict:
    """A check that was not made has not been passed."""
    return "warn", f"Not run: {reason}"


def _incomplete(verdict: Verdict, untested: str) -> Verdict:
    """A check of which a part could not be made does not pass."""
    result, finding = verdict
    return "warn" if result == "pass" else result, f"{finding} {untested}"


def _doubting(verdict: Verdict, fits: pd.DataFrame, what: str) -> Verdict:
    """A check that rests on a fit that did not converge, or that has a caution, does not pass."""
    unconverged = fits.index[~fits["converged"]]
    doubts = [f"Not converged: {what} {_listed(unconverged)}."] if len(unconverged) else []
    for cautions, alike in fits[fits["cautions"] != ""].groupby("cautions", sort=False):
        doubts.append(f"Caution for {what} {_listed(alike.index)}: {cautions}.")
    return "warn" if doubts and verdict[0] == "pass" else verdict[0], " ".join([verdict[1], *doubts])


def convergence(checked: Convergence) -> Verdict:
    return ("pass", repr(checked)) if checked.ok else ("fail", " ".join(checked.failures))


def chains_agree(checked: Convergence) -> Verdict:
    worst = checked.table["r_hat"].max()
    if np.isnan(worst):
        return not_run("it needs two chains or more, of a few draws each.")
    result = "pass" if worst <= MAX_R_HAT else "warn" if worst <= 1.05 else "fail"
    return result, f"Among {checked.chains} chains from dispersed starts, the largest R-hat is {worst:.3f}."


def cautioned(check: str, cautions: Cautions) -> Verdict:
    return ("fail", " ".join(cautions.values())) if cautions else ("pass", NO_CAUTION[check])


def residuals(table: pd.DataFrame) -> Verdict:
    results = table["runs_test"]
    failed, untested = table.index[results == "fail"], table.index[results == "untested"]
    findings = []
    if len(failed):
        findings.append(f"The runs test fails for {_listed(failed)}.")
    if len(untested):
        findings.append(f"Too few observations for a runs test: {_listed(untested)}.")
    if "runs" in table:
        for name, row in table[table["runs"].eq(1).fillna(False) & (table["n"] > 1)].iterrows():
            findings.append(f"All {row['n']} residuals of {name} have one sign.")
    result = "fail" if len(failed) else "warn" if len(untested) else "pass"
    size = f"The RMSE of the log residuals is {table['rmse'].iloc[-1]:.3f}."
    return result, " ".join([*(findings or ["Every index passes the runs test."]), size])


def one_step_ahead(table: pd.DataFrame) -> Verdict:
    """Among many tests a few fail by chance, so only one that fails after Bonferroni's correction is a failure."""
    tests = table[list(NOISE_TESTS)]
    p = tests.stack().dropna()
    if p.empty:
        return not_run(f"no index has {FEWEST} observations.")
    if p.min() >= LEVEL:
        verdict = "pass", "No sign of bias, autocorrelation or non-normality."
    else:
        found = _listed(
            f"{test.removeprefix('p_')} in {name} (p = {value:.2g})" for (name, test), value in p[p < LEVEL].items()
        )
        verdict = "fail" if p.min() < LEVEL / len(p) else "warn", f"Of {len(p)} tests, these fail: {found}."
    short = tests.index[tests.isna().any(axis="columns")]
    if len(short):
        return _incomplete(verdict, f"Too few observations for all three tests: {_listed(short)}.")
    return verdict


def predictive(table: pd.DataFrame) -> Verdict:
    p = table["p_value"].dropna()
    tail = np.minimum(p, 1 - p)
    if tail.min() >= LEVEL / 2:
        verdict = "pass", f"The p-values lie between {p.min():.2f} and {p.max():.2f}."
    else:
        verdict = "fail" if tail.min() < 0.005 else "warn", f"Extreme p-values: {_values(p[tail < LEVEL / 2], '.3f')}."
    if len(p) < len(table):
        return _incomplete(verdict, f"These data allow no check of {_listed(table.index.difference(p.index))}.")
    return verdict


def process_deviations(table: pd.DataFrame) -> Verdict:
    if table[["2.5%", "97.5%"]].abs().max(axis=None) < _ROUNDING:
        return "warn", "The model has no process error, so it has no deviations that could show a fault."
    clear = (table["2.5%"] > 0) | (table["97.5%"] < 0)
    finding = f"The 95% interval excludes zero in {clear.sum()} of {len(clear)} years."
    return "warn" if clear.mean() > SURPRISING_YEARS else "pass", finding


def retrospective(found: Retrospective) -> Verdict:
    rho, (low, high) = found.rho.drop("MSY", errors="ignore").dropna(), RHO_RANGE
    outside, peels = rho[~rho.between(low, high)], f"Over {len(found.table)} peels, Mohn's rho is"
    if len(outside):
        failure = f"{peels} outside {low} to {high} for {_values(outside, '+.2f')}."
        verdict = "fail", " ".join([failure, *_by_other_conventions(rho)])
    else:
        verdict = "pass", f"{peels} between {rho.min():+.2f} and {rho.max():+.2f}."
    if found.idle > len(found.table) / 2:
        verdict = _incomplete(verdict, found.idle_note)
    elif found.idle:
        verdict = verdict[0], f"{verdict[1]} {found.idle_note}"
    return _doubting(verdict, found.paths.groupby(level="peel").first(), "peel")


def _by_other_conventions(rho: pd.Series) -> list[str]:
    """Those by which a rho that fails here would be accepted."""
    found = []
    low, high = SHORT_LIVED_RHO_RANGE
    if rho.between(low, high).all():
        found.append(f"It is within {low} to {high}, the limits for a short-lived species.")
    if rho.reindex(["B_Bmsy", "F_Fmsy"]).between(*RHO_RANGE).all():
        found.append("B_Bmsy and F_Fmsy, which alone SPiCT judges, pass.")
    return found


def hindcast(table: pd.DataFrame) -> Verdict:
    each = table.drop(POOLED) if len(table) > 1 else table
    result = "pass" if (each["mase"] < 1).all() else "warn"
    overall = f" Over all indices it is {overall_mase(table):.2f}." if len(each) > 1 else ""
    verdict = result, f"MASE, which should be below 1: {_values(each['mase'], '.2f')}.{overall}"
    return _doubting(verdict, each, "peels that forecast")


def leave_one_index_out(table: pd.DataFrame) -> Verdict:
    status = [name for name in ("B_Bmsy", "F_Fmsy") if name in table and table[name].notna().all()] or ["P"]
    change = (table[status] / table.loc[NONE_LEFT_OUT, status] - 1).drop(NONE_LEFT_OUT).stack().dropna()
    name, quantity = place = change.abs().idxmax()
    finding = f"The largest change in the last year is {change[place]:+.0%} in {quantity}, without {name}."
    verdict = "warn" if abs(change[place]) > MOVED else "pass", finding
    if skipped := table.attrs.get("skipped"):
        verdict = _incomplete(verdict, f"The other indices are too short to be fitted without {_listed(skipped)}.")
    return _doubting(verdict, table, "the fit without")


def production_curve(peak: float | None) -> Verdict:
    if peak is None:
        return "warn", "The yield curve has no peak, so there is no MSY."
    low, high = PEAK_RANGE
    return "pass" if low <= peak <= high else "fail", f"Bmsy/K is {peak:.2f}, and should be from {low} to {high}."


def precision(last_year: pd.DataFrame) -> Verdict:
    """`last_year` has the intervals of each quantity. F is left out if it is zero, in a year with no catch."""
    status = last_year.loc[["B_Bmsy", "F_Fmsy"] if "B_Bmsy" in last_year.index else ["P"]]
    span = (status["97.5%"] / status["2.5%"].clip(lower=0)).dropna()
    finding = f"The last year's 95% intervals span these factors: {_values(span, '.1f')}."
    return "pass" if span.max() <= WIDEST else "fail", finding


def default_priors(table: pd.DataFrame) -> Verdict:
    if said := defaults.in_words(table):
        return "warn", said[0]
    return "pass", f"No default prior moves status or the catch at Fmsy by a factor of over {defaults.MUCH:g}."


def point_estimate(both: pd.DataFrame) -> Verdict:
    """`both` has B_Bmsy and F_Fmsy, in a row for the posterior's medians and one for maximum likelihood."""
    posterior, point = both.iloc[0], both.iloc[1]
    agree = quadrant(posterior["B_Bmsy"], posterior["F_Fmsy"]) == quadrant(point["B_Bmsy"], point["F_Fmsy"])
    finding = (
        f"The posterior's median has {_status_in_words(posterior)}; "
        f"maximum likelihood, without the default priors, has {_status_in_words(point)}."
    )
    return "pass" if agree else "warn", finding


def _status_in_words(status: pd.Series) -> str:
    B, F = status["B_Bmsy"], status["F_Fmsy"]
    return f"B/Bmsy {B:.2f} and F/Fmsy {F:.2f} ({QUADRANTS[quadrant(B, F)]})"


def prior_sensitivity(table: pd.DataFrame) -> Verdict:
    advice = table.loc[table.index.intersection(["MSY", "B_Bmsy", "F_Fmsy", "P"])]
    moved = advice[advice["prior"] >= SENSITIVE]
    if moved.empty:
        return "pass", f"The sensitivity of {_listed(advice.index)} is below {SENSITIVE}."
    found = _listed(
        f"{name} {row['prior']:.2f} (most to that on {row['main_prior']})" for name, row in moved.iterrows()
    )
    return "warn", f"Sensitivity to the priors is {SENSITIVE} or more: {found}."
