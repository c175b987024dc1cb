"""The models for a user's own stock. With P = B/K following each one's `next_year`, under lognormal errors:

log I_ti = log(Q_i P_t) + d_ti + sqrt(se_ti^2 + min_se^2 + tau_i^2) e_ti      e normal, or Student's t
d_ti     = d_t-1,i + drift_trend + drift_sd z_ti                              0 until the index begins
C_t      = reported catch x exp(its log-sd z_t)                               exact by default
"""

import inspect
import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from fishstan.biomass.observation import observe
from fishstan.biomass.path import biomass_path
from fishstan.biomass.stock import Stock
from fishstan.core.named_priors import prior
from fishstan.core.priors import HalfNormal, InverseGamma, LogNormal, Normal, Uniform, flat_in_log
from fishstan.core.record import note
from fishstan.core.tracing import lag as earlier
from fishstan.errors import DataError, unknown

_TINY = 1e-12


def _assess(
    stock: Stock,
    K: Any,
    next_year: Callable[..., Any],
    peak: Any,
    *,
    min_se: float = 0.1,
    shared_q: bool | list[str] | list[list[str]] = False,
    shared_variance: bool | list[str] | list[list[str]] = False,
    errors: Literal["lognormal", "student_t"] = "lognormal",
    catch_error: float | Literal["data"] = 0.0,
    drift: bool | list[str] = False,
) -> None:
    """All but the dynamics."""
    if not 0 <= min_se <= 5:
        raise DataError(f"The option min_se must be a number from 0 to 5, not {min_se!r}.")
    psi = prior("psi", LogNormal(median=0.9, cv=0.25), "B/K expected in the first year")
    sigma2 = prior("sigma2", InverseGamma(shape=4, scale=0.01), "process variance", also={"sigma": pt.square})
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
    tau = prior("tau", HalfNormal(sd=0.3), extra, also={"tau2": pt.sqrt}, each="series", shared=shared_variance)
    tau2, tau.tag.auxiliary = pm.Deterministic("tau2", tau**2, dims="series"), True
    nu = prior("nu", 4, "degrees of freedom of the observation error") if errors == "student_t" else None
    walk = _drift(stock, drift)

    def law(P: Any, series: Any, se: Any, year: Any) -> Any:
        mu, sd = pt.log(Q[series] * P), pt.sqrt(se**2 + min_se**2 + tau2[series])
        if walk is not None:
            mu += walk[series, year - stock.years[0]]
        return pm.LogNormal.dist(mu, sd) if nu is None else pm.CustomDist.dist(nu, mu, sd, dist=_log_student)

    catch = _true_catch(stock, catch_error)
    P = biomass_path(next_year, stock, K=K, sigma=pt.sqrt(sigma2), first=psi, catch=catch, peak=peak)
    observe(stock, P, law)


def _log_student(nu: Any, mu: Any, sigma: Any, size: Any) -> Any:
    return pt.exp(pm.StudentT.dist(nu=nu, mu=mu, sigma=sigma, size=size))


def _standard_normal(name: str, *dims: str) -> Any:
    errors = pm.Normal(name, dims=dims)
    errors.tag.priors = [Normal(mean=0, sd=1)]  # simulated by quantile, as named priors are
    return errors


def _true_catch(stock: Stock, error: float | str) -> Any:
    if stock.catch_se is not None and error != "data":
        note('The standard errors of the catches are not used. To use them, give catch_error="data".')
    if isinstance(error, str):
        if stock.catch_se is None or stock.catch_se.isna().any():
            raise DataError('catch_error="data" needs a standard error for every catch. Give them, or one CV for all.')
        sd = stock.catch_se.to_numpy()
    elif not 0 <= error <= 2:
        raise DataError(f'The option catch_error must be a CV from 0 to 2, or "data", not {error!r}.')
    elif error == 0:
        return None
    else:
        sd = math.log1p(error**2) ** 0.5
    return stock.catch.to_numpy() * pt.exp(sd * _standard_normal("catch_errors", "catch_year"))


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
    errors = _standard_normal("drift_steps", "drifting", "catch_year")
    steps, errors.tag.auxiliary = begun * (trend + sd * errors), True
    walks = pt.zeros((len(series), len(stock.years) + 1))[rows, 1:].set(steps.cumsum(axis=1))
    return pm.Deterministic("drift", walks, dims=("series", "year"))


def _with_common_options[F: Callable[..., None]](function: F) -> F:
    """Show, in place of `**options`, the options that they are."""
    own, common = (list(inspect.signature(each).parameters.values()) for each in (function, _assess))
    function.__signature__ = inspect.Signature([own[0], *common[4:], *own[1:-1]])  # type: ignore[attr-defined]
    return function


def _capacity(stock: Stock) -> Any:
    return prior("K", LogNormal(median=8 * stock.catch.max(), cv=1), "carrying capacity")


def _growth_rate() -> Any:
    return prior("r", LogNormal(median=0.2, log_sd=0.5), "intrinsic growth rate")


def _nonzero(x: Any) -> Any:
    """Stands in for a zero at which a formula has a limit, which it then gives to twelve figures."""
    return pt.switch(abs(x) < _TINY, _TINY, x)


@_with_common_options
def schaefer(stock: Stock, **options: Any) -> None:
    """Surplus production that peaks at half of K."""
    K, r = _capacity(stock), _growth_rate()
    _assess(stock, K, lambda P, catch: P + r * P * (1 - P) - catch / K, 0.5, **options)


@_with_common_options
def fox(stock: Stock, **options: Any) -> None:
    """Surplus production that peaks at K/e."""
    K, r = _capacity(stock), _growth_rate()
    _assess(stock, K, lambda P, catch: P - r * P * pt.log(P) - catch / K, 1 / math.e, **options)


@_with_common_options
def pella_tomlinson(stock: Stock, **options: Any) -> None:
    """Surplus production r/(m-1) P (1 - P^(m-1)). Schaefer's is m = 2, and Fox's the limit m = 1.

    The default prior on m centres the peak, m^(-1/(m-1)), on 0.4 K, with 95% of it between 0.29 K and 0.51 K.
    """
    K, r = _capacity(stock), _growth_rate()
    bend = _nonzero(prior("m", LogNormal(median=1.188, log_sd=0.3), "shape of the production curve") - 1)

    def next_year(P: Any, catch: Any) -> Any:
        return P - r / bend * P * pt.expm1(bend * pt.log(P)) - catch / K

    _assess(stock, K, next_year, pt.exp(-pt.log1p(bend) / bend), **options)


@_with_common_options
def delay_difference(
    stock: Stock,
    *,
    recruitment: Literal["constant", "beverton_holt", "ricker", "schnute"] = "constant",
    lag: int = 1,
    **options: Any,
) -> None:
    """The Deriso-Schnute equation, with a pulse of fishing at the start of the year (Meyer and Millar 1999, eq. 6):

        P_t+1 = (1 + rho) s_t P_t - rho s_t s_t-1 P_t-1 + r_t+1 - rho omega s_t r_t,    s_t = exp(-M) (P_t - c_t) / P_t

    Recruitment r_t is r, or r g(S) at the spawners S = P - c of `lag` years before. K is the unfished equilibrium, so
    r = (1 - s)(1 - rho s) / (1 - rho omega s), with s = exp(-M).
    """
    if not 1 <= lag <= 50:
        raise DataError(f"The option lag must be a whole number of years from 1 to 50, not {lag}.")
    if recruitment == "constant" and lag != 1:
        raise DataError(
            "lag is the delay of a stock-recruit curve, and recruitment is constant. Give recruitment= too."
        )
    K, natural = _capacity(stock), pt.exp(-prior("M", None, "natural mortality", lower=0))
    rho = prior("rho", None, "Ford's growth coefficient", lower=0, upper=1, closed=True)
    weights = "weight a year before recruitment over weight at recruitment"
    omega = prior("omega", None, weights, lower=0, upper=1, closed=True)
    r = pm.Deterministic("r", (1 - natural) * (1 - rho * natural) / (1 - rho * omega * natural))
    pm.Deterministic("R", r * K)
    curve = None if recruitment == "constant" else _schnute_curve(recruitment)

    def next_year(P: Any, catch: Any) -> Any:
        left = P - catch / K
        recruits = r if curve is None else r * curve(earlier(left, lag - 1))
        last_recruits = r if curve is None else earlier(recruits)
        shrinkage = rho * natural * earlier(left) + rho * omega * last_recruits
        return (1 + rho) * natural * left - natural * left / P * shrinkage + recruits

    _assess(stock, K, next_year, None, **options)


def _schnute_curve(kind: str) -> Callable[[Any], Any]:
    """Meyer and Millar's eq. 10, scaled so that g(1) = 1 and g(0.2) = h, the steepness:

        g(S) = S (1 + a (1 - S))^(1/gamma),    a = ((5h)^gamma - 1) / 0.8

    Beverton and Holt's is gamma = -1, Ricker's the limit gamma = 0, and Schaefer's gamma = 1.
    """
    steepness, highest = "steepness: recruitment at 0.2 K as a share of that at K", math.inf if kind == "ricker" else 1
    h = prior("h", Uniform(lower=0.2, upper=1), steepness, lower=0.2, upper=highest, closed=False)
    if kind == "schnute":
        shape = "shape of the recruitment curve: -1 is Beverton-Holt, 0 is Ricker"
        gamma = _nonzero(prior("gamma", Uniform(lower=-1, upper=1), shape, lower=-1, upper=1))
    else:
        gamma = _nonzero(pm.Deterministic("gamma", pt.constant(0.0 if kind == "ricker" else -1.0, dtype="float64")))
    a = pt.expm1(gamma * pt.log(5 * h)) / 0.8

    def curve(spawners: Any) -> Any:
        S = pt.maximum(spawners, 0.0)
        return S * pt.exp(pt.log1p(pt.maximum(a * (1 - S), _TINY - 1)) / gamma)

    return curve
