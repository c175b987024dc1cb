"""The recommended model. Its default priors are learned from full assessments of real stocks."""

from typing import Any, Literal

import pytensor.tensor as pt

from fishstan.biomass.factories.catches import true_catch
from fishstan.biomass.factories.curves import checked_limit, growth_and_shape, peak, surplus
from fishstan.biomass.factories.indices import Groups, index_law, times_of_year
from fishstan.biomass.factories.learned import default_priors, fishing_pressure
from fishstan.biomass.factories.productivity import Productivity
from fishstan.biomass.observation import observe
from fishstan.biomass.path import biomass_path
from fishstan.biomass.stock import Stock
from fishstan.core.named_priors import prior
from fishstan.core.priors import Beta, HalfNormal
from fishstan.core.record import current

ESCAPEMENT = 0.2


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
    usual = default_priors(stock.catch)
    limit = checked_limit(hockey_stick)
    K = prior("K", usual["K"], "carrying capacity")
    r, m = growth_and_shape(usual["r"], usual["m"])
    psi = prior("psi", usual["psi"], "B/K expected in the first year")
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
    fishing_pressure(stock, current("prior")[1].parts["status"]["F_Fmsy"])
    observe(stock, P, law, time_of_year=times_of_year(stock, {} if time_of_year is None else time_of_year))


def _autocorrelation(wanted: bool) -> Any:
    if wanted or current("prior")[1].states("autocorrelation"):
        meaning = "of the process errors, from year to year"
        return prior("autocorrelation", Beta(a=3, b=3), meaning, lower=-1, upper=1, closed=False)
    return None
