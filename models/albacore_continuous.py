"""Pedersen and Berg (2017): surplus production in continuous time. With P = B/K:

    dB       = (r/(m-1) (1 - P^(m-1)) - F) B dt + sigma B dW
    log F    = f + the season,        df = sigma_F dV
    log C    = log(the integral of F B) + Normal(0, sigma_catch)
    log I    = log(q B) + Normal(0, tau)
    log E    = log(the integral of F / q_effort) + Normal(0, sigma_effort)

The paper calls the shape n, and the deterministic MSY m. Its priors are flat, or nearly so. These are proper,
and one more, on the mean of F/Fmsy, is learned from real stocks.
"""

from typing import Literal

import pymc as pm
import pytensor.tensor as pt

from fishstan import DataError, Stock, continuous_path, prior
from fishstan.biomass.factories.curves import growth_and_shape, nonzero
from fishstan.biomass.factories.history import largest_catch
from fishstan.biomass.factories.learned import fishing_pressure
from fishstan.continuous.productivity import Productivity
from fishstan.priors import Beta, LogNormal, LogUniform, Normal, flat_in_log


def continuous(
    stock: Stock,
    *,
    step: float = 1 / 16,
    seasons: bool | None = None,
    productivity: str | list[float] | None = None,
    robust: bool | list[str] = False,
    reference: Literal["auto", "deterministic", "stochastic"] = "auto",
    zeros: Literal["small", "missing"] = "small",
    until: float | None = None,
):
    records = stock.records
    catches = records[records["kind"] == "catch"]
    K = prior("K", LogNormal(median=8 * largest_catch(stock.catch), log_sd=1), "carrying capacity")
    r, m = growth_and_shape(LogNormal(median=0.3, log_sd=0.8), LogNormal(median=1.478, log_sd=0.5))
    psi = prior("psi", LogNormal(median=0.7, log_sd=0.5), "B/K at the start")
    first_catch = max(stock.catch.dropna().iloc[0], 0.01 * stock.catch.mean())
    C0 = prior("C0", LogNormal(median=first_catch, log_sd=1), "F B at the start", also={"F0": lambda F: F * psi * K})
    sigma = prior("sigma", LogNormal(median=0.15, log_sd=0.6), "sd of the process error in a year")
    sigma_F = prior("sigma_F", LogNormal(median=0.3, log_sd=0.7), "sd of the change in log F in a year")
    seasonal = catches["duration"].min() < 0.26 if seasons is None else seasons
    changing = Productivity(stock, productivity)

    def growth(P, factor):
        bend = nonzero(m - 1)
        return -r * factor * pt.expm1(bend * pt.log(P)) / bend

    path = continuous_path(
        changing.given_to(growth),
        stock,
        K=K,
        sigma=sigma,
        sigma_F=sigma_F,
        first=psi,
        first_F=C0 / (psi * K),  # a default on F itself would be a second prior on K
        step=step,
        season=season() if seasonal else None,
        walk=changing.walk,
        shape=m,
        reference=reference,
        zeros=zeros,
        until=until,
    )
    wild = outliers(robust, list(records["series"].unique()))
    errors = LogNormal(median=0.1, log_sd=0.5)
    sigma_catch = prior("sigma_catch", errors, "sd of a log catch", also={"beta": lambda beta: beta * sigma_F})
    path.observe("catch", sigma_catch, robust=wild)
    if path.has("index"):
        level = "index expected at carrying capacity, qK"
        Q = prior("Q", lambda names: flat_in_log(stock.index[names]), level, also={"q": lambda q: q * K}, each="survey")
        errors = LogNormal(median=0.2, log_sd=0.6)
        tau = prior("tau", errors, "sd of a log index", also={"alpha": lambda alpha: alpha * sigma}, each="survey")
        path.observe("index", tau, q=pm.Deterministic("q", Q / K, dims="survey"), robust=wild)
    if path.has("effort"):
        usual = 0.2 / stock.effort.mean()
        q_effort = prior("q_effort", LogUniform(lower=1e-5 * usual, upper=1e5 * usual), "F for each unit of effort")
        sigma_effort = prior("sigma_effort", LogNormal(median=0.15, log_sd=0.6), "sd of a log effort")
        path.observe("effort", sigma_effort, q=q_effort, robust=wild)
    fishing_pressure(stock, path.F_by_year(stock.years) / (r / m))


def season():
    pm.modelcontext(None).add_coord("peak", ["February", "May", "August"])
    return prior("season", Normal(mean=0, sd=1.5), "log F in that season, over that about November", each="peak")


def outliers(robust, series):
    """For each robust series: (the share of its errors that are ordinary, how many times as wide the others are)."""
    names = series * robust if isinstance(robust, bool) else robust
    for name in set(names) - set(series):
        raise DataError(f"robust names {name!r}, and the stock's series are {', '.join(series)}.")
    if not names:
        return {}
    share = prior("ordinary", Beta(a=19, b=1.5), "share of the errors that are not outliers", upper=1)
    return dict.fromkeys(names, (share, 1 + prior("outlier_excess", LogNormal(median=7, log_sd=0.5), "kappa - 1")))
