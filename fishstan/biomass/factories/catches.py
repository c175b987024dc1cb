"""The true catches, where the reported ones have errors or gaps."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from fishstan.biomass.path import standard_normal
from fishstan.biomass.rules import spans
from fishstan.biomass.stand_ins import SHARE_OF_MEAN, without_zeros
from fishstan.biomass.stock import Stock
from fishstan.core.named_priors import prior
from fishstan.core.record import current, note
from fishstan.errors import DataError

_LEAST_STEP = 0.2


def true_catch(stock: Stock, error: float | str) -> Any:
    """C_t = the reported catch x exp(its log-sd z_t). None, if that is the reported catch itself."""
    sd, known = _log_sd(stock, error), stock.catch.notna().to_numpy()
    catch = stock.catch.fillna(0.0).to_numpy()
    if sd is not None:
        catch = catch * pt.exp(sd * standard_normal("catch_errors", "catch_year"))
    if not known.all():
        return pt.as_tensor(catch)[np.flatnonzero(~known)].set(_missing(stock, known))
    return None if sd is None else catch


def _log_sd(stock: Stock, error: float | str) -> Any:
    if stock.catch_se is not None and error != "data":
        note('The standard errors of the catches are not used. To use them, give catch_error="data".')
        current("prior")[1].parts["catch_se_noted"] = True
    if isinstance(error, str):
        if stock.catch_se is None or stock.catch_se[stock.catch.notna()].isna().any():
            raise DataError('catch_error="data" needs a standard error for every catch. Give them, or one CV for all.')
        return stock.catch_se.fillna(0.0).to_numpy()
    if not 0 <= error <= 2:
        raise DataError(f'The option catch_error must be a CV from 0 to 2, or "data", not {error!r}.')
    return math.log1p(error**2) ** 0.5 if error else None


def _missing(stock: Stock, known: np.ndarray) -> Any:
    """The catches of the gaps. Log catch is a random walk, which is pinned at every known catch.

    Its steps are by default as large as those of the known catches, each counted as at least 1% of the mean.
    """
    (model, record), years = current("prior"), stock.years
    catches = stock.catch[known].to_numpy()
    if record.edition == 1:
        catches = catches.clip(SHARE_OF_MEAN * catches.mean())
    logs = np.log(without_zeros(catches, catches.mean()))
    steps = np.diff(logs.clip(np.log(SHARE_OF_MEAN * stock.catch.mean()))) / np.sqrt(np.diff(years[known]))
    usual = max(round(float(np.sqrt(np.mean(steps**2))), 2) if len(steps) else 1.0, _LEAST_STEP)
    sd = prior("catch_step", usual, "sd of the yearly step in log catch, across a gap")
    differences = np.diff(np.eye(len(years)), axis=0)[:, ~known]
    factor = np.linalg.cholesky(np.linalg.inv(differences.T @ differences))
    model.add_coord("missing_year", years[~known])
    errors = standard_normal("missing_catch_errors", "missing_year")
    middle, errors.tag.auxiliary = np.interp(years[~known], years[known], logs), True
    last = " The last year's is one of them, so its F is a guess." * (not known[-1])
    record.caveats.append(
        f"The catches of {spans(years[~known])} are missing, and are ESTIMATED, mostly from those beside them.{last}"
    )
    return pm.Deterministic("missing_catch", pt.exp(middle + sd * (factor * errors).sum(axis=1)), dims="missing_year")
