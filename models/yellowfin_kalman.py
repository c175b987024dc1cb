"""Kimura, Balsiger and Ito (1996): the delay-difference equation, with biomass integrated out by a Kalman filter.

With s_t = exp(-M - F_t), and F_t from the catch equation (eq. 5) at the filtered biomass:

    B_t = (1 + rho) s_t-1 B_t-1 - rho s_t-1 s_t-2 B_t-2 + R_t - rho omega s_t-1 R_t-1       eq. 2
    R_t ~ Normal(R, sigma2)
    I_t ~ Normal(q B_t, tau2 + (se_t I_t)^2)                                               q is the paper's lambda
    (B_0, B_-1) ~ Normal(B0, the stationary covariance)                                    Appendix 1

Deriso's form is omega = 0. I is the index over `index_divisor`. The paper has no priors, so these are weak ones.
"""

from typing import Literal

import numpy as np
import pymc as pm

from fishstan import DataError, Stock, prior
from fishstan.biomass.factories.history import largest_catch
from fishstan.biomass.stand_ins import errors_by_year
from fishstan.ops.kalman import delay_difference_system, kalman_observed
from fishstan.priors import LogNormal, LogUniform


def kimura_kalman(
    stock: Stock, *, start: Literal["free", "virgin"] = "free", F0: float = 0.0, index_divisor: float = 1.0
):
    if index_divisor <= 0:
        raise DataError(f"The option index_divisor must be a number above 0, not {index_divisor}.")
    years, most, usual = pm.modelcontext(None).coords["year"], stock.catch.max(), stock.catch.mean()
    index, se = stock.index.reindex(years) / index_divisor, errors_by_year(stock).reindex(years)

    M = prior("M", None, "natural mortality", lower=0, known=True)
    rho = prior("rho", None, "Ford's growth coefficient", lower=0, upper=1, closed=True, known=True)
    omega = prior(
        "omega", None, "weight before recruitment over weight at it", lower=0, upper=1, closed=True, known=True
    )
    B0 = prior(
        "B0", LogNormal(median=8 * largest_catch(stock.catch), log_sd=1), "mean biomass in the year before the first"
    )
    if start == "virgin":
        s = np.exp(-M)
        R = pm.Deterministic("R", B0 * ((1 - s) * (1 - rho * s) / (1 - rho * omega * s)))  # eq. 4
    else:
        R = prior("R", LogNormal(median=usual, log_sd=1), "mean recruitment")
    sigma2 = prior("sigma2", LogNormal(median=(0.3 * usual) ** 2, log_sd=2), "variance of recruitment", closed=True)

    def flat(series):
        return LogUniform(range=np.array([1e-6, 1e3]) * index[series[0]].mean() / most)

    def noise(series):
        return LogNormal(median=(0.15 * index[series[0]].mean()) ** 2, log_sd=2)

    q = prior("q", flat, "catchability, the paper's lambda", each="series", squeeze=True)
    tau2 = prior("tau2", noise, "observation variance", each="series", squeeze=True, closed=True)

    catch, variance = np.append(stock.catch, 0.0), tau2 + (se * index).fillna(0.0).to_numpy() ** 2
    system = delay_difference_system(  # eqs. 2 and 5
        catch=catch, M=M, rho=rho, omega=omega, F0=F0, B0=B0, R=R, sigma2=sigma2, q=q, tau2=variance
    )
    kalman_observed("index", system, index.to_numpy(), dims=("year", "series"))
