"""How the indices are made, in every model for a user's own stock:

log I_ti = log(Q_i P_t) + d_ti + sqrt(se_ti^2 + min_se^2 + tau_i^2) e_ti      e normal, or Student's t
d_ti     = d_t-1,i + drift_trend + drift_sd z_ti                              0 until the index begins
"""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from fishstan.biomass.path import standard_normal
from fishstan.biomass.stock import Stock
from fishstan.biomass.timing import year_of
from fishstan.core.named_priors import prior, split_label
from fishstan.core.priors import Fixed, HalfNormal, Prior, flat_in_log
from fishstan.core.record import Record, current, note
from fishstan.errors import DataError, unknown

Groups = bool | list[str] | list[list[str]]


def index_law(
    stock: Stock,
    K: Any,
    usual_tau: Prior,
    min_se: float,
    shared_q: Groups,
    shared_variance: Groups,
    errors: Literal["lognormal", "student_t"],
    drift: bool | list[str],
) -> Callable[..., Any]:
    """Declare what the indices' law needs, and return it."""
    if not 0 <= min_se <= 5:
        raise DataError(f"The option min_se must be a number from 0 to 5, not {min_se!r}.")
    Q = prior(
        "Q",
        lambda names: flat_in_log(stock.index[names]),
        "index expected at carrying capacity, qK",
        also={"q": lambda q: q * K},
        each="series",
        shared=shared_q,
    )
    pm.Deterministic("q", Q / K, dims="series")
    extra = "observation error beyond the SEs"
    tau = prior("tau", usual_tau, extra, also={"tau2": pt.sqrt}, each="series", shared=shared_variance)
    tau2, tau.tag.auxiliary = pm.Deterministic("tau2", tau**2, dims="series"), True
    record = current("prior")[1]
    record.parts["own_error"] = _with_own_error(stock, record)
    nu = prior("nu", 4, "degrees of freedom of the observation error") if errors == "student_t" else None
    walk = _drift(stock, drift)

    def law(P: Any, series: Any, se: Any, year: Any) -> Any:
        mu, sd = pt.log(Q[series] * P), pt.sqrt(se**2 + min_se**2 + tau2[series])
        if walk is not None:
            mu += walk[series, year - stock.years[0]]
        return pm.LogNormal.dist(mu, sd) if nu is None else pm.CustomDist.dist(nu, mu, sd, dist=_log_student)

    return law


def _with_own_error(stock: Stock, record: Record) -> list[str]:
    """The indices with no SEs whose tau is estimated, and is shared with none that has SEs. They need no stand-in."""
    names = []
    for key, members in record.members.items():
        estimated = split_label(key)[0] in ("tau", "tau2") and not isinstance(record.priors[key], Fixed)
        if estimated and stock.se[members].isna().all(axis=None):
            names += members
    return names


def _log_student(nu: Any, mu: Any, sigma: Any, size: Any) -> Any:
    return pt.exp(pm.StudentT.dist(nu=nu, mu=mu, sigma=sigma, size=size))


def _drift(stock: Stock, chosen: bool | list[str]) -> Any:
    """d, by series and year, or None if no index drifts."""
    series = list(stock.index.columns)
    names = series * chosen if isinstance(chosen, bool) else chosen
    for name in set(names) - set(series):
        raise unknown("index", name, series)
    if not names:
        return None
    rows = [row for row, name in enumerate(series) if name in names]
    begun = np.array([stock.years >= stock.index[series[row]].first_valid_index() for row in rows])
    if not begun.any(axis=1).all():
        raise DataError(
            "An index that begins after the last catch has no years in which to drift. Leave it out of drift=."
        )
    sd = prior("drift_sd", HalfNormal(sd=0.05), "sd of the yearly step in log catchability")
    trend = prior("drift_trend", 0, "mean yearly step in log catchability")
    pm.modelcontext(None).add_coord("drifting", [series[row] for row in rows])
    errors = standard_normal("drift_steps", "drifting", "catch_year")
    steps, errors.tag.auxiliary = begun * (trend + sd * errors), True
    walks = pt.zeros((len(series), len(stock.years) + 1))[rows, 1:].set(steps.cumsum(axis=1))
    return pm.Deterministic("drift", walks, dims=("series", "year"))


def times_of_year(stock: Stock, given: float | Mapping[str, float]) -> np.ndarray:
    """Of each observation: as given for its index, or else as it is dated, or else as that index usually is."""
    table, dated = stock.observations, stock.timing[stock.timing["kind"] == "index"]
    stated = given if isinstance(given, Mapping) else dict.fromkeys(stock.index.columns, given)
    for name in stated.keys() - set(stock.index.columns):
        raise unknown("index", name, stock.index.columns)
    middles = (dated["time"] + dated["duration"] / 2 - year_of(dated)).clip(0, 1)
    own = middles.groupby([dated["series"], year_of(dated)]).mean().to_dict()
    usual = middles.groupby(dated["series"]).median().to_dict()
    places = zip(table["series"], table["year"], strict=True)
    times = np.array([stated.get(name, own.get((name, year), usual.get(name, 0.0))) for name, year in places])
    for name, each in table.assign(time=times).groupby("series", sort=False)["time"]:
        if each.any():
            span = f"{each.min():.2f}" + f" to {each.max():.2f}" * bool(np.ptp(each) > 0.005)
            note(f"The index {name} measures the biomass {span} of the way through its year.")
    return times
