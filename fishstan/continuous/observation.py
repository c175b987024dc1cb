"""Catches, indices and effort as observations of a path in continuous time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import rvs_in_graph
from scipy import special

from fishstan.biomass.stand_ins import standard_errors
from fishstan.biomass.timing import year_of
from fishstan.continuous.grid import Grid
from fishstan.core.priors import Fixed
from fishstan.core.tracing import Traced, Values
from fishstan.errors import DataError


def log_amount(kind: str, log_B: Any, log_F: Any) -> Any:
    """The log of what a record of this kind measures, or adds up."""
    return log_B if kind == "index" else log_F if kind == "effort" else log_B + log_F


@dataclass(frozen=True, eq=False)
class Observed:
    """The `records` of one kind. Each has a log `offset` from what it measures and an `sd`; a `share` of such errors
    have that sd, and the rest are `wider`. On arrays, records run along the last axis."""

    kind: str
    records: pd.DataFrame
    offset: Traced
    sd: Traced
    share: Traced
    wider: Traced

    def law(self, p: Values) -> "Errors":
        parts = (each(p) for each in (self.offset, self.sd, self.share, self.wider))
        return Errors(*np.broadcast_arrays(*(x[..., 0, :] if x.ndim > 1 else x for x in parts)))


@dataclass(frozen=True, eq=False)
class Errors:
    """Of the log of an observation, less the log of what it measures."""

    offset: np.ndarray
    sd: np.ndarray
    share: np.ndarray
    wider: np.ndarray

    def only(self, record: int) -> "Errors":
        return Errors(*(x[..., [record]] for x in (self.offset, self.sd, self.share, self.wider)))

    def cdf(self, error: np.ndarray) -> np.ndarray:
        z = (error - self.offset) / self.sd
        return self.share * special.ndtr(z) + (1 - self.share) * special.ndtr(z / self.wider)

    @np.errstate(divide="ignore")
    def log_weight(self, error: np.ndarray) -> np.ndarray:
        """The log density, less what does not depend on the error."""
        half = ((error - self.offset) / self.sd) ** 2 / 2
        return np.logaddexp(np.log(self.share) - half, np.log((1 - self.share) / self.wider) - half / self.wider**2)


def _by_record(what: str, value: Any, kind: str, column: np.ndarray) -> Any:
    value = pt.as_tensor(value).astype("float64")
    if value.ndim > (kind == "index"):
        raise DataError(f"The {what} of the {kind} must be one number{', or one a survey' * (kind == 'index')}.")
    return value[column] if value.ndim else pt.full(len(column), value)


def _with_own_error(sd: Any, names: pd.Index) -> list[str]:
    """The series that each have an sd of their own, which is estimated."""
    sd = pt.as_tensor(sd)
    if not sd.ndim or not rvs_in_graph(sd):
        return []
    priors = getattr(sd.tag, "priors", ())
    fixed = [name for name, prior in zip(names, priors, strict=False) if isinstance(prior, Fixed)]
    return [name for name in names if name not in fixed]


def observe(
    grid: Grid, kind: str, log_B: Any, log_F: Any, sd: Any, q: Any, robust: Mapping[str, tuple[Any, Any]]
) -> Observed:
    """Declare `log_catch`, `log_index` or `log_effort`."""
    records, model = grid.records[grid.records["kind"] == kind], pm.modelcontext(None)
    (row, node, weight), (column, names) = grid.covered(records), pd.factorize(records["series"])
    logs = log_amount(kind, log_B, log_F)[node]
    logs = logs if kind == "index" else pt.log(pt.zeros(len(records))[row].inc(weight * pt.exp(logs)))
    se = standard_errors(records.assign(year=year_of(records)), _with_own_error(sd, names))
    offset, sd = pt.log(_by_record("q", q, kind, column)), _by_record("sd", sd, kind, column)
    offset = -offset if kind == "effort" else offset
    sd = records["sd_factor"].to_numpy() * (pt.sqrt(sd**2 + se**2) if se.any() else sd)
    pairs = [robust.get(name, (1.0, 1.0)) for name in names]
    share, wider = (pt.stack(each).astype("float64")[column] for each in zip(*pairs, strict=True))
    dim, labels = f"{kind}_record", (f"{name} {time:.9g}" for name, time in records[["series", "time"]].to_numpy())
    model.add_coord(dim, list(labels))
    seen = pm.Data(f"observed_log_{kind}", np.log(records["value"].to_numpy()), dims=dim)
    if robust.keys() & set(names):
        pm.CustomDist(f"log_{kind}", logs + offset, sd, share, wider, logp=_logp, dist=_mixed, observed=seen, dims=dim)
    else:
        pm.Normal(f"log_{kind}", logs + offset, sd, observed=seen, dims=dim)
    return Observed(kind, records, *map(Traced.of, (offset, sd, share, wider)))


def _mixed(mu: Any, sd: Any, share: Any, wider: Any, size: Any) -> Any:
    return pm.Normal.dist(mu, sd * pt.switch(pm.Uniform.dist(size=size) < share, 1.0, wider), size=size)


def _logp(value: Any, mu: Any, sd: Any, share: Any, wider: Any) -> Any:
    """With the wide normal taken outside, so that neither part underflows."""
    half = ((value - mu) / sd) ** 2 / 2
    mixture = pt.log(share * pt.exp(half / wider**2 - half) + (1 - share) / wider) - half / wider**2
    return mixture - pt.log(sd) - 0.5 * np.log(2 * np.pi)
