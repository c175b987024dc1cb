"""The continuous model under SPiCT 1.3.9's own priors, so that its users can find their numbers."""

import inspect
import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from fishstan.biomass.stock import Stock
from fishstan.continuous.diffusion import tensor
from fishstan.core.catalog import factory
from fishstan.core.priors import Fixed, LogNormal, LogUniform, Prior, Removed, Uniform
from fishstan.core.record import Record, current
from fishstan.core.variables import log_density

_UNUSED_SD, _WIDE = 0.2, 10
_FIRST = LogNormal(log_mean=-0.2234, log_sd=_WIDE)


def _flat(middle: float) -> LogUniform:
    return LogUniform(lower=middle * 1e-5, upper=middle * 1e5)


def continuous_spict(stock: Stock, *, vague: bool = False, **options: Any) -> None:
    """Each parameter is flat in its log, within very wide bounds, and SPiCT's normal priors on logs are added.

    vague: switch off those on the shape, alpha and beta, which leaves each with a log-sd of 10.
    """
    (model, record), sd = current("prior"), _WIDE if vague else 2
    rows = {
        "m": LogNormal(log_mean=0.6931472 if vague else math.log(2), log_sd=sd),
        "sigma_effort": LogNormal(log_mean=-0.9162907, log_sd=_WIDE),
    }
    flat = {"K": 8 * stock.catch.max(), "r": 0.4, "sigma": 0.1, "sigma_F": 0.3, "sigma_catch": 0.1}
    defaults: dict[str, Prior] = rows | {"psi": _FIRST}
    defaults |= {name: _flat(x) for name, x in (flat | {f"tau[{name}]": 0.2 for name in stock.index}).items()}
    defaults |= {f"season[{month}]": Uniform(lower=-20, upper=20) for month in ("February", "May", "August")}
    defaults |= {"walk_sd": LogNormal(median=0.2, log_sd=2), "reversion": LogNormal(median=0.01, log_sd=2)}
    defaults["mean_F_Fmsy"] = Removed()
    record.pinned, stated = defaults | record.pinned, record.layers
    record.layers = [{name: x for name, x in layer.items() if not _is_a_row(name, x)} for layer in stated]
    record.layers.append({"F0": _FIRST})
    records = stock.records
    end = math.ceil((records["time"] + records["duration"]).max() - 1e-6) + 1
    factory("continuous").function(stock, **options | {"zeros": "missing", "until": end})
    record.layers, record.parts["all_priors"] = stated, True
    terms = [_ratio(record, "alpha", model.named_vars.get("tau", _UNUSED_SD), model["sigma"], sd)]
    terms.append(_ratio(record, "beta", model["sigma_catch"], model["sigma_F"], sd))
    for name, prior in rows.items():  # these count even where nothing is estimated
        if name not in model or isinstance(record.priors[name], Fixed):
            terms.append(_of_log(prior, model.named_vars.get(name, _UNUSED_SD)))
    bounds = [prior for name, prior in record.priors.items() if name in record.defaulted and isinstance(prior, Uniform)]
    terms += [math.log(np.ptp(np.log(x.support) if isinstance(x, LogUniform) else x.support)) for x in bounds]
    pm.Potential("spict", sum(terms) + _guard(model, record))


def _is_a_row(name: str, prior: Prior) -> bool:
    return name in ("alpha", "beta") and not isinstance(prior, Fixed)


def _of_log(prior: Prior, value: Any) -> Any:
    value = pt.as_tensor(value, dtype="float64")
    return (log_density(prior, value) + pt.log(value)).sum()


def _ratio(record: Record, name: str, above: Any, below: Any, sd: float) -> Any:
    found = record.take([name])
    prior = record.stated[found] if found else LogNormal(median=1, log_sd=sd)
    if isinstance(prior, Fixed):
        return 0.0
    record.use(name, prior, "observation error over process error", default=not found)
    return _of_log(prior, above / below)


def _guard(model: pm.Model, record: Record) -> Any:
    """SPiCT adds 1e-8 of itself to F at each step, and after the data 1e-8 more. This is the effect on the density."""
    grid, walk = record.parts["dynamics"].grid, record.parts["dynamics"].diffusions["log_F"]
    f = pt.concatenate([tensor(walk.first, model.named_vars)[None], model["log_F"]])
    after = int(np.searchsorted(grid.times, (grid.records["time"] + grid.records["duration"]).max() - 1e-6))
    shift = pt.concatenate([np.full(after, 1e-8), 1e-8 + pt.log1p(1e-8 * pt.exp(-f[after:-1]))])
    return (shift * (pt.diff(f) - shift / 2)).sum() / (model["sigma_F"] ** 2 * walk.step)


_own = list(inspect.signature(continuous_spict).parameters.values())
_others = [x for name, x in factory("continuous").options.items() if name not in ("zeros", "until")]
continuous_spict.__signature__ = inspect.Signature([*_own[:2], *_others])  # type: ignore[attr-defined]
