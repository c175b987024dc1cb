"""The recommended model. Its default priors are learned from real stocks, and are in learned.toml."""

import functools
import tomllib
from pathlib import Path
from typing import Any, Literal

import pytensor.tensor as pt

from fishstan.biomass.factories.catches import true_catch
from fishstan.biomass.factories.curves import checked_limit, growth_and_shape, peak, surplus
from fishstan.biomass.factories.indices import Groups, index_law, times_of_year
from fishstan.biomass.factories.productivity import Productivity
from fishstan.biomass.observation import observe
from fishstan.biomass.path import biomass_path
from fishstan.biomass.stock import Stock
from fishstan.core.named_priors import prior
from fishstan.core.priors import Beta, HalfNormal, LogNormal
from fishstan.core.record import current, note

LEARNED = Path(__file__).with_name("learned.toml")
ESCAPEMENT = 0.2
SHAPE = LogNormal(median=0.9, log_sd=0.45)
"""It is not learned. Indices alone favour an m of 0.55, or Bmsy = 0.26 K, which overstates the status of a stock whose
peak is higher. Thorson and others (2012) found 0.4 K. This prior spans both."""
START = LogNormal(median=0.9, log_sd=0.4)
"""Nor is psi learned: relative indices do not determine its spread among stocks."""
_WIDE = {"K": {"median": 8.0, "log_sd": 1.0}, "r": {"median": 0.2, "log_sd": 0.8}}


def production(
    stock: Stock,
    *,
    min_se: float = 0.1,
    shared_q: Groups = False,
    shared_variance: Groups = False,
    errors: Literal["lognormal", "student_t"] = "lognormal",
    catch_error: float | Literal["data"] = 0.0,
    drift: bool | list[str] = False,
    ar1: bool = False,
    productivity: str | list[int] | None = None,
    hockey_stick: float = 0.0,
    time_of_year: float | dict[str, float] | None = None,
) -> None:
    """Pella and Tomlinson's surplus production, with P = B/K:

    P_t+1 = (P_t + r_t/(m-1) P_t (1 - P_t^(m-1)) - C_t/K) exp(d_t+1),      d normal, with sd sigma
    """
    usual, limit = _defaults(stock), checked_limit(hockey_stick)
    K, (r, m) = prior("K", usual["K"], "carrying capacity"), growth_and_shape(usual["r"], SHAPE)
    psi = prior("psi", START, "B/K expected in the first year")
    sigma = prior("sigma", usual["sigma"], "sd of the process error", also={"sigma2": pt.sqrt}, closed=True)
    law = index_law(stock, K, HalfNormal(sd=0.12), min_se, shared_q, shared_variance, errors, drift)
    changing = Productivity(stock, productivity)

    def next_year(P: Any, catch: Any, factor: Any) -> Any:
        return P + r * factor * surplus(P, m, limit) - catch / K

    P = biomass_path(
        changing.given_to(next_year),
        stock,
        K=K,
        sigma=sigma,
        first=psi,
        catch=true_catch(stock, catch_error),
        peak=peak(m, limit),
        autocorrelation=_autocorrelation(ar1),
        walks=changing.walks,
        escapement=ESCAPEMENT,
    )
    changing.report(r)
    observe(stock, P, law, time_of_year=times_of_year(stock, {} if time_of_year is None else time_of_year))


def _autocorrelation(wanted: bool) -> Any:
    if wanted or current("prior")[1].states("autocorrelation"):
        meaning = "of the process errors, from year to year"
        return prior("autocorrelation", Beta(a=3, b=3), meaning, lower=-1, upper=1, closed=False)
    return None


@functools.cache
def _learned() -> dict[str, Any]:
    return tomllib.loads(LEARNED.read_text(encoding="utf-8"))


def _defaults(stock: Stock) -> dict[str, LogNormal]:
    """The learned priors on K and r suit only each other: with a stated r of 0.6, say, the learned K would claim an
    MSY of several times any catch. So both widen if anything about the curve or the scale is stated."""
    record, learned = current("prior")[1], _learned()["priors"]
    if record.states("K", "r", "Fmsy", "m", "q", *(f"q[{name}]" for name in stock.index)):
        learned = learned | _WIDE
    else:
        note(
            "Nothing is stated of K or r. Under their default priors, which were learned for forecasting, biomass and "
            "F are less to be trusted than status. State what is known of r, as fishstan.life_history does."
        )
    scales = dict.fromkeys(learned, 1.0) | {"K": float(stock.catch.max())}
    return {name: LogNormal(median=x["median"] * scales[name], log_sd=x["log_sd"]) for name, x in learned.items()}
