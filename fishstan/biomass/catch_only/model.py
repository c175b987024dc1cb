"""The model."""

import math
from typing import Any, Literal

import pymc as pm
import pytensor.tensor as pt

from fishstan.biomass.factories.catches import true_catch
from fishstan.biomass.factories.curves import checked_limit, growth_and_shape, peak, surplus
from fishstan.biomass.factories.history import largest_catch
from fishstan.biomass.factories.production import ESCAPEMENT
from fishstan.biomass.path import biomass_path
from fishstan.biomass.stock import Stock
from fishstan.core.derived_priors import log_weight
from fishstan.core.named_priors import prior
from fishstan.core.priors import Beta, LogNormal, Prior
from fishstan.core.record import Record, current
from fishstan.errors import DataError


def catch_only(stock: Stock, *, hockey_stick: float = 0.0, catch_error: float | Literal["data"] = 0.0) -> None:
    """The dynamics of `production`, with no index. A stated prior on `depletion`, the B/K of the last year with a
    catch, weighs each path as an observation would (Martell and Froese 2013)."""
    record, limit = current("prior")[1], checked_limit(hockey_stick)
    assumed = _assumed(record, stock)
    K = prior("K", LogNormal(median=8 * largest_catch(stock.catch), log_sd=1), "carrying capacity")
    r, m = growth_and_shape(LogNormal(median=0.3, log_sd=0.7), 2)
    psi = prior("psi", LogNormal(median=0.8, log_sd=0.25), "B/K expected in the first year")
    sigma = prior("sigma", 0.1, "sd of the process error", also={"sigma2": pt.sqrt}, closed=True)

    def next_year(P: Any, catch: Any) -> Any:
        return P + r * surplus(P, m, limit) - catch / K

    catch = true_catch(stock, catch_error)
    P = biomass_path(
        next_year, stock, K=K, sigma=sigma, first=psi, catch=catch, peak=peak(m, limit), escapement=ESCAPEMENT
    )
    depletion = pm.Deterministic("depletion", P[-2])
    pm.Potential("status_assumed", log_weight(assumed, depletion))
    record.family = "catch_only"


def _assumed(record: Record, stock: Stock) -> Prior:
    meaning = f"B/K in {stock.years[-1]}, which is ASSUMED"
    if not record.take(["depletion"]):
        raise DataError(
            f"Catches alone say little of status, so catch_only needs your belief about B/K in {stock.years[-1]}. "
            "Give it as a prior, such as depletion=LogNormal(range=(0.2, 0.5))."
        )
    stated = record.stated["depletion"]
    low, high = stated.interval(1 if math.isfinite(stated.support[1]) else 0.95)
    if not (stated.support == (0, math.inf) or isinstance(stated, Beta) and min(stated.parameters[:2]) > 1 > low >= 0):
        example = f"({max(low, 0.01):.2g}, {high:.2g})" if high > max(low, 0.01) else "(0.2, 0.5)"
        raise DataError(
            f"The prior on depletion must be positive, with a spread and no sharp edge, and {stated.statement} is "
            f"not. Try LogNormal(range={example})."
        )
    record.use("depletion", stated, meaning)
    return stated
