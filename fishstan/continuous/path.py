"""`fishstan.continuous_path`: a stock's biomass and fishing mortality at every step of a fine grid."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import rvs_in_graph
from pytensor.graph.traversal import ancestors
from scipy import interpolate

from fishstan.biomass.calendar import Calendar
from fishstan.biomass.path import declared, single
from fishstan.biomass.stock import Stock
from fishstan.continuous.diffusion import Diffusion
from fishstan.continuous.grid import KINDS, Grid, season_basis, usable_records
from fishstan.continuous.observation import Observed, observe
from fishstan.core.record import current
from fishstan.core.tracing import Arguments, Traced
from fishstan.engine.arrays import evaluate
from fishstan.errors import DataError, unknown

REFERENCES = ("auto", "deterministic", "stochastic")


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The diffusions of log F, log P and perhaps a walk, by the names of their variables; the `growth` in the second;
    and the coefficients of any `season`. Stochastic reference points need the `shape`."""

    grid: Grid
    calendar: Calendar
    diffusions: dict[str, Diffusion]
    growth: Traced
    season: Traced | None
    shape: Traced | None
    reference: str

    @property
    def covariates(self) -> list[str]:
        return [name for name in self.growth.names if name in self.calendar.covariates]


def covariate_at(calendar: Calendar, name: str, times: np.ndarray, last: int) -> np.ndarray:
    """A smooth curve through the yearly values to year `last`, each in the middle of its year; level beyond them."""
    years = np.arange(calendar.first, last + 1)
    curve = interpolate.PchipInterpolator(years + 0.5, calendar.covariate(name, years))
    return curve(np.clip(times, years[0] + 0.5, last + 0.5))


class Path:
    """`B` and `F` are tensors by `time`. F is instantaneous, with any season in it."""

    def __init__(self, grid: Grid, log_B: Any, log_F: Any) -> None:
        self._grid, self._logs, self.B, self.F = grid, (log_B, log_F), pt.exp(log_B), pt.exp(log_F)

    def F_by_year(self, years: np.ndarray) -> Any:
        """F in the middle of each of these years, with any season averaged out."""
        return pm.modelcontext(None)["F"][self._grid.node(years + 0.5).clip(0, self._grid.last)]

    def has(self, kind: Literal["catch", "index", "effort"]) -> bool:
        """Whether the stock has such records."""
        return bool((self._grid.records["kind"] == kind).any())

    def observe(
        self,
        kind: Literal["catch", "index", "effort"],
        sd: Any,
        *,
        q: Any = 1.0,
        robust: Mapping[str, tuple[Any, Any]] | None = None,
    ) -> None:
        """Add the records of one kind, with lognormal errors about:

        catch     the integral of F B over its interval
        index     q B at its time
        effort    the integral of F over its interval, divided by q

        sd, q: one number, or for indices a vector by `survey`. A record's own SE and sd factor widen its sd.
            A blank SE is the median of its series'.
        robust: by series, (p, kappa): a share 1 - p of its errors are kappa times as wide.
        """
        if kind not in KINDS:
            raise unknown("kind of record", kind, KINDS)
        observed: dict[str, Observed] = current("continuous_path")[1].parts["observed"]
        if kind in observed:
            raise DataError(f"The {kind} is observed twice.")
        if self.has(kind):
            observed[kind] = observe(self._grid, kind, *self._logs, sd, q, robust or {})


def continuous_path(
    growth: Callable[..., Any],
    stock: Stock,
    *,
    K: Any,
    sigma: Any,
    sigma_F: Any,
    first: Any,
    first_F: Any,
    step: float = 1 / 16,
    season: Any = None,
    walk: tuple[Any, Any] | None = None,
    shape: Any = None,
    reference: Literal["auto", "deterministic", "stochastic"] = "auto",
    zeros: Literal["small", "missing"] = "small",
    until: float | None = None,
) -> Path:
    """Add a stock to the current model, and return its path, whose `observe` adds the data. With P = B/K:

        dB = (growth - F) B dt + sigma B dW,        log F = f + the season,        df = sigma_F dV

    growth: the production for each unit of biomass. It takes, by name, any of `P`, `time`, `walk` and the covariates.
    first, first_F: P and exp(f) at the time of the earliest record.
    step: of Euler's method, in years.
    season: three coefficients of a cyclic spline, which peak in February, May and August. November's is 0.
    walk: (sd, reversion) of an Ornstein-Uhlenbeck process about 0, for `growth` to take.
    shape: m, if `growth` is Pella and Tomlinson's. Only then are there stochastic reference points.
    reference: which to use for status and advice. "auto" takes the stochastic ones where their formulae hold.
    zeros: whether a catch or effort of zero is taken as small, or left out. Small is 1% of the mean, or a tenth of
        the least value near it if that is less.
    until: a time after the data, to which the path runs on.
    """
    model, record = current("continuous_path")
    if not isinstance(stock, Stock) or record.data is not None and stock != record.data or "stock" in record.parts:
        raise DataError("A model can have one continuous_path, of the Stock that its function was given.")
    for what, value, choices in (("reference", reference, REFERENCES), ("zeros", zeros, ("small", "missing"))):
        if value not in choices:
            raise unknown(f"choice of {what}", value, choices)
    grid, calendar = Grid.of(usable_records(stock, zeros), step, until), Calendar.of(stock)
    surveys = pd.unique(grid.records["series"][grid.records["kind"] == "index"]).tolist()
    model.add_coords({"time": grid.times, "later_time": grid.times[1:], "survey": surveys})
    for name in calendar.covariates.columns.intersection(["time", "walk", "F", "value"]):
        raise DataError(f"A covariate cannot be called {name!r} here: that name is taken. Rename its column.")
    K, sigma, sigma_F = declared("K", single("K", K)), _positive("sigma", sigma), _positive("sigma_F", sigma_F)
    first, first_F, diffusions = single("first", first), single("first_F", first_F), dict[str, Diffusion]()

    def diffusing(name: str, start: Any, sd: Any, drift: Traced, inputs: Mapping[str, Any] | None = None) -> Any:
        vectors = {key: Traced.of(pt.as_tensor(x)) for key, x in (inputs or {}).items() if key in drift.names}
        diffusions[name] = Diffusion(Traced.of(start), Traced.of(sd), drift, vectors, grid.step, grid.count)
        return diffusions[name].declare(name, grid.knots, "F" if "F" in vectors else None)

    f = diffusing("log_F", pt.log(first_F), sigma_F, Traced.of(pt.zeros(())))
    pattern = None if season is None else pt.specify_shape(pt.as_tensor(season).astype("float64"), 3)
    log_F = f if pattern is None else f + _seasonal(grid, pattern)
    inputs, value, starts = {"F": pt.exp(log_F), "time": grid.times}, pt.dscalar("value"), [first, first_F]
    if walk is not None:
        sd, reversion = _positive("The walk's sd", walk[0]), _positive("The walk's reversion", walk[1])
        starts.append(pm.Normal("first_walk", 0, sd / pt.sqrt(2 * reversion)))
        inputs["walk"] = diffusing("later_walk", starts[-1], sd, Traced.of(-reversion * value, {("value", 0): value}))
        pm.Deterministic("walk", inputs["walk"], dims="time")
        record.auxiliary.append("first_walk")
    arguments = Arguments()
    arguments["P", 0] = pt.exp(value)
    rate = single(
        "What growth returns", arguments.call(growth, "growth", ["P", *list(inputs)[1:], *calendar.covariates])
    )
    symbols = {key: x for key, x in arguments.items() if key[0] != "P"} | {
        ("value", 0): value,
        ("F", 0): pt.dscalar("F"),
    }
    if any(back for _, back in symbols):
        raise DataError("growth cannot look back: fishstan.lag is for yearly models.")
    produced = Traced.of(rate, symbols)
    inputs |= {
        x: covariate_at(calendar, x, grid.times, calendar.last) for x in produced.names if x in calendar.covariates
    }
    log_P = diffusing("log_P", pt.log(first), sigma, Traced.of(rate - symbols["F", 0] - sigma**2 / 2, symbols), inputs)
    path = Path(grid, pt.log(K) + log_P, log_F)
    pm.Deterministic("B", path.B, dims="time")
    usual = 1.0 if pattern is None else pt.exp(_seasonal(grid, pattern)[: grid.per_year]).mean()
    pm.Deterministic("F", pt.exp(f) * usual, dims="time")
    traced = [None if each is None else Traced.of(pt.as_tensor(each)) for each in (pattern, shape)]
    dynamics = Dynamics(grid, calendar, diffusions, produced, traced[0], traced[1], reference)
    record.parts |= {"stock": stock, "dynamics": dynamics, "observed": {}}
    others = [K, sigma, sigma_F, rate, *([] if walk is None else [sd, reversion])]
    own = set(ancestors(starts)) - set(ancestors(others))
    record.parts["first_states"] = [rv.name for rv in model.free_RVs if rv in own and not rv.ndim]
    record.family = "continuous"
    record.caveats += _caveats(dynamics)
    return path


def _positive(what: str, value: Any) -> Any:
    value = single(what, value)
    if not rvs_in_graph(value) and not evaluate([value], {})[0] > 0:
        raise DataError(f"{what} must be above 0 in continuous time. For next to none, give 0.001.")
    return value


def _seasonal(grid: Grid, pattern: Any) -> Any:
    """By node. It is worked out for one year, and repeated."""
    return (season_basis(grid.times[: grid.per_year]) * pattern).sum(axis=1)[np.arange(grid.count + 1) % grid.per_year]


def _caveats(dynamics: Dynamics) -> list[str]:
    said = [f"{name} = {dynamics.calendar.usual(name):.4g}, its historical mean" for name in dynamics.covariates]
    if {"time", "walk"} & set(dynamics.growth.names):
        said.append(f"the productivity at {dynamics.grid.time(dynamics.grid.last):.7g}, where the data end")
    seasonal = ", with its season averaged out" * bool(dynamics.season)
    instantaneous = f"F is an instantaneous rate{seasonal}. It is not the yearly models' catch over biomass."
    return [instantaneous, *[f"Reference points are for {'; '.join(said)}."] * bool(said)]
