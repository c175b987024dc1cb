"""Schaefer's, Fox's, Pella and Tomlinson's and the delay-difference model, with conventional default priors."""

import inspect
import math
from collections.abc import Callable
from typing import Any, Literal

import pymc as pm
import pytensor.tensor as pt

from fishstan.biomass.factories.catches import true_catch
from fishstan.biomass.factories.curves import TINY, growth_and_shape, growth_rate, nonzero, peak, surplus
from fishstan.biomass.factories.history import largest_catch
from fishstan.biomass.factories.indices import Groups, index_law
from fishstan.biomass.observation import observe
from fishstan.biomass.path import biomass_path
from fishstan.biomass.stock import Stock
from fishstan.core.named_priors import prior
from fishstan.core.priors import HalfNormal, InverseGamma, LogNormal, Uniform
from fishstan.core.record import current
from fishstan.core.tracing import lag as earlier
from fishstan.errors import DataError

NARROW = (
    "The default process error of this model is narrow: real stocks vary more, so these risks are likely to be "
    'understated. Fit "production", whose default is learned from real stocks, or state your own prior on sigma.'
)
_R = LogNormal(median=0.2, log_sd=0.5)


def _assess(
    stock: Stock,
    K: Any,
    next_year: Callable[..., Any],
    peak: Any,
    *,
    min_se: float = 0.1,
    shared_q: Groups = False,
    shared_variance: Groups = False,
    errors: Literal["lognormal", "student_t"] = "lognormal",
    catch_error: float | Literal["data"] = 0.0,
    drift: bool | list[str] = False,
) -> None:
    """All but the dynamics."""
    psi, record = prior("psi", LogNormal(median=0.9, cv=0.25), "B/K expected in the first year"), current("prior")[1]
    usual = InverseGamma(shape=4, scale=0.01)
    sigma2 = prior("sigma2", usual, "process variance", also={"sigma": pt.square}, closed=True)
    record.parts["outlook"] = [NARROW] * ("sigma2" in record.defaulted)
    law = index_law(stock, K, HalfNormal(sd=0.3), min_se, shared_q, shared_variance, errors, drift)
    catch = true_catch(stock, catch_error)
    P = biomass_path(next_year, stock, K=K, sigma=pt.sqrt(sigma2), first=psi, catch=catch, peak=peak)
    observe(stock, P, law)


def _with_common_options[F: Callable[..., None]](function: F) -> F:
    """Show, in place of `**options`, the options that they are."""
    own, common = (list(inspect.signature(each).parameters.values()) for each in (function, _assess))
    function.__signature__ = inspect.Signature([own[0], *common[4:], *own[1:-1]])  # type: ignore[attr-defined]
    return function


def _capacity(stock: Stock) -> Any:
    return prior("K", LogNormal(median=8 * largest_catch(stock.catch), cv=1), "carrying capacity")


@_with_common_options
def schaefer(stock: Stock, **options: Any) -> None:
    """Surplus production that peaks at half of K."""
    K, r = _capacity(stock), growth_rate(_R, 2)
    _assess(stock, K, lambda P, catch: P + r * P * (1 - P) - catch / K, 0.5, **options)


@_with_common_options
def fox(stock: Stock, **options: Any) -> None:
    """Surplus production that peaks at K/e."""
    K, r = _capacity(stock), growth_rate(_R, 1)
    _assess(stock, K, lambda P, catch: P - r * P * pt.log(P) - catch / K, 1 / math.e, **options)


@_with_common_options
def pella_tomlinson(stock: Stock, **options: Any) -> None:
    """Surplus production r/(m-1) P (1 - P^(m-1)). Schaefer's is m = 2, and Fox's the limit m = 1.

    The default prior on m centres the peak, m^(-1/(m-1)), on 0.4 K, with 95% of it between 0.29 K and 0.51 K.
    """
    K, (r, m) = _capacity(stock), growth_and_shape(_R, LogNormal(median=1.188, log_sd=0.3))
    _assess(stock, K, lambda P, catch: P + r * surplus(P, m) - catch / K, peak(m), **options)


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
        gamma = nonzero(prior("gamma", Uniform(lower=-1, upper=1), shape, lower=-1, upper=1))
    else:
        gamma = nonzero(pm.Deterministic("gamma", pt.constant(0.0 if kind == "ricker" else -1.0, dtype="float64")))
    a = pt.expm1(gamma * pt.log(5 * h)) / 0.8

    def curve(spawners: Any) -> Any:
        S = pt.maximum(spawners, 0.0)
        return S * pt.exp(pt.log1p(pt.maximum(a * (1 - S), TINY - 1)) / gamma)

    return curve
