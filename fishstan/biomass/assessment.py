"""What all models of a biomass path seen through indices share: data, starts, simulation and derived quantities."""

import dataclasses
import functools
import warnings
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from fishstan.biomass import starts
from fishstan.biomass.dynamics import Production, Values
from fishstan.biomass.observation import IndexLaw
from fishstan.biomass.path import FLOOR, Process
from fishstan.biomass.reading.read import as_stock, read_stock
from fishstan.biomass.stock import Stock
from fishstan.core.assessment import Assessment, Parameter
from fishstan.core.priors import LogUniform, Prior
from fishstan.core.variables import drawn, variable
from fishstan.errors import DataError, DataWarning

NO_PEAK_SHARE = 0.01
"""MSY is not reported if the yield curve has no peak in more than this share of draws."""

MEANINGS = {
    "K": "carrying capacity",
    "r": "intrinsic growth rate",
    "Q": "index expected at carrying capacity, qK",
    "sigma2": "process variance",
    "tau2": "observation variance",
}
_ORDER = ("K", "r", "R", "m", "M", "rho", "omega", "h", "gamma", "psi", "Q", "q", "sigma2", "tau2", "nu")


def flat_catchability(index: pd.Series | pd.DataFrame, members: Sequence[str] = ()) -> Parameter:
    """Q, flat in its log. The bounds, which let the prior be sampled, are far outside what any data can support."""
    level = float(np.exp(np.nanmean(np.log(index.to_numpy()))))
    return Parameter(
        LogUniform(lower=level * 1e-4, upper=level * 1e6), MEANINGS["Q"], rival=True, members=tuple(members)
    )


def growth_and_mortality() -> dict[str, Parameter]:
    """What a delay-difference model must be told: no default would suit two species."""
    return {
        "M": Parameter(None, "natural mortality"),
        "rho": Parameter(None, "Ford's growth coefficient", upper=1.0, closed=True),
        "omega": Parameter(None, "weight a year before recruitment over weight at recruitment", upper=1.0, closed=True),
    }


class BiomassAssessment(Assessment):
    """A subclass gives its `process`, `parameters` and `index_law`: the state equation, the priors and the
    observation equation.

    Methods that take `xp` serve both the model (`pytensor.tensor`) and arrays of draws (NumPy), in which each
    parameter of `p` is a column and years, series or observations run along the last axis.
    """

    kind = "biomass"
    data: Stock

    @property
    @abstractmethod
    def process(self) -> Process: ...

    @abstractmethod
    def index_law(self, xp: Any, p: Values, P: Any) -> IndexLaw:
        """The law of each of `self.observations`."""

    @classmethod
    def read(cls, data: Any, **arguments: Any) -> Stock:
        stock = read_stock(data, **arguments) if arguments else as_stock(data)
        stock.require_complete(cls.name)
        return stock

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> Stock:
        return Stock.from_dict(stored)

    @property
    def years(self) -> np.ndarray:
        """The years of the biomass path: those with a catch, and one more."""
        return np.append(self.data.years, self.data.years[-1] + 1)

    @functools.cached_property
    def observations(self) -> pd.DataFrame:
        """`Stock.observations`, with each one's place among the series (`column`) and the years (`row`)."""
        table = self.data.observations
        return table.assign(
            column=self.data.index.columns.get_indexer(table["series"]), row=table["year"] - self.years[0]
        )

    def coords(self) -> dict[str, Any]:
        labels = [
            f"{series} {year}"
            for series, year in zip(self.observations["series"], self.observations["year"], strict=True)
        ]
        return {
            "year": self.years,
            "catch_year": self.data.years,
            "series": list(self.data.index.columns),
            "observation": labels,
        }

    def dims(self, name: str) -> tuple[str, ...]:
        return {"P": ("year",), "B": ("year",)}.get(name, ())

    # The pieces of a model

    def inputs(self) -> dict[str, tuple[np.ndarray, str]]:
        """Data that the model reads, each with its dimension."""
        return {"catch": (self.data.catch.to_numpy(), "catch_year")}

    def unknowns(self) -> dict[str, Prior | list[Prior]]:
        """The variables of the model, other than the path, and their priors."""
        return dict(self.priors)

    def derive(self, xp: Any, given: Values) -> dict[str, Any]:
        """`inputs` and `unknowns`, and whatever else the dynamics and the index need, such as Q from q."""
        p = {"psi": 1.0, "C": given["catch"]} | dict(given)
        for name in ("sigma", "tau"):
            if name in given:
                p[f"{name}2"] = given[name] ** 2
        return p | ({"Q": p["q"] * p["K"]} if "q" in p else {"q": p["Q"] / p["K"]})

    def expected_index(self, xp: Any, p: Values, P: Any, column: np.ndarray, row: np.ndarray) -> Any:
        """I = Q P, for these series and years of the path."""
        return p["Q"] * P[..., row]

    def reference_points(self, xp: Any, p: Values, P: Any) -> dict[str, Any]:
        """MSY and its companions. Status is that of the last year with a catch, with F = C/B."""
        depletion, Fmsy = self.process.dynamics.optimum(xp, p)
        last = np.s_[..., -1:] if xp is np else -1
        Bmsy, B = p["K"] * depletion, p["K"] * P[..., :-1][last]
        return {"MSY": Fmsy * Bmsy, "Bmsy": Bmsy, "Fmsy": Fmsy, "B_Bmsy": B / Bmsy, "F_Fmsy": p["C"][last] / B / Fmsy}

    def model(self) -> pm.Model:
        starts.check_fractions(self)  # not in `check`, which a saved fit must pass to be opened
        with pm.Model(coords=self.coords()) as model:
            given = {name: pm.Data(name, value, dims=dim) for name, (value, dim) in self.inputs().items()}
            given |= {name: variable(name, prior, *self.dims(name)) for name, prior in self.unknowns().items()}
            p = self.derive(pt, given)
            P = self.declare_path(p)
            observed = pm.Data("observed_index", self.observations["value"].to_numpy(), dims="observation")
            self.index_law(pt, p, P).variable("index", observed, "observation")
            self.declare_results(p, P)
        return model

    def declare_path(self, p: Values) -> Any:
        return self.process.variable("P", p, p["C"])

    def declare_results(self, p: Values, P: Any) -> None:
        """Name what is derived, so that a trace holds it."""
        results = {name: p[name] for name in self._reported_names() if name in p} | {"P": P, "B": p["K"] * P}
        if isinstance(self.process.dynamics, Production):
            results |= self.reference_points(pt, p, P)
        for name, value in results.items():
            if name not in pm.modelcontext(None).named_vars and isinstance(value, pt.TensorVariable):
                pm.Deterministic(name, value, dims=self.dims(name) or None)

    def auxiliary_names(self) -> set[str]:
        """Variables, such as tau beside tau2, that a posterior holds only so that PyMC can use it with the model."""
        return self.unknowns().keys() - self._reported_names()

    def _reported_names(self) -> tuple[str, ...]:
        return _ORDER

    # The same model on arrays

    def values(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        """`p` for NumPy, a row a draw, with the path as "P" and the catches as "C"."""
        rows = posterior.sizes["chain"] * posterior.sizes["draw"]
        drawn = {str(name): value.to_numpy().reshape(rows, -1) for name, value in posterior.items()}
        inputs = {name: value for name, (value, _) in self.inputs().items()}
        return {"psi": np.ones((rows, 1)), "C": inputs["catch"]} | inputs | drawn

    def draw_unknowns(self, rng: np.random.Generator, size: int, mass: float = 1.0) -> dict[str, Any]:
        """`inputs`, and `size` draws of `unknowns` from the central `mass` of their priors."""
        inputs = {name: value for name, (value, _) in self.inputs().items()}
        return inputs | {name: drawn(prior, rng, size, mass) for name, prior in self.unknowns().items()}

    def prior_draws(self, rng: np.random.Generator, size: int) -> dict[str, np.ndarray]:
        """Draws, a row each, of what the posterior holds, before any index or status prior is seen."""
        p = self.derive(np, self.draw_unknowns(rng, size))
        P = self.process.simulate(p, p["C"], rng.standard_normal((size, len(self.years))))
        with np.errstate(all="ignore"):
            return p | {"P": P, "B": p["K"] * P} | self.reference_points(np, p, P)

    def simulate(self, truth: Mapping[str, Any], rng: np.random.Generator) -> tuple[Stock, dict[str, Any]]:
        known = self.replace(priors=truth)
        p = known.prior_draws(rng, 1)
        values = known.index_law(np, p, p["P"]).draw(rng)[0]
        if not (np.all(values > 0) and np.all(np.isfinite(values)) and np.all(p["P"][0, :-1] > 0)):
            raise DataError(
                "At these values the simulated stock or its index falls below zero, as normal errors allow. "
                "Give a larger K or smaller variances."
            )
        for year in self.years[:-1][p["P"][0, :-1] < 2 * FLOOR][:1]:
            message = f"The simulated stock cannot give its catches: in {year} it has collapsed to the floor on P."
            warnings.warn(message, DataWarning, stacklevel=3)
        index = self.observations.assign(value=values).pivot(index="year", columns="series", values="value")
        name = self.data.name if self.data.simulated else f"simulated {self.data.name}"
        stock = dataclasses.replace(
            self.data, index=index[self.data.index.columns], name=name, simulated=True, notes=()
        )
        true = known.reported(known._dataset(p)).isel(chain=0, draw=0, drop=True)
        return stock, {str(key): value.to_pandas() if value.ndim else float(value) for key, value in true.items()}

    def _dataset(self, p: Values) -> xr.Dataset:
        coords, variables = self.coords(), {}
        for name in (*self._reported_names(), "P", "B", *self.reference_points(np, p, p["P"])):
            if np.ndim(p.get(name, 0)) == 2:
                shape = [len(coords[dim]) for dim in self.dims(name)]
                variables[name] = ("chain", "draw", *self.dims(name)), p[name].reshape(1, -1, *shape)
        return xr.Dataset(variables, coords)

    def narrowed(self, stock: Stock) -> tuple[dict[str, Prior], dict[str, Any]]:
        """The stated priors and options that still apply to `stock`: these data less some years or series."""
        return dict(self.stated), dict(self.options)

    # Before sampling

    def check(self) -> None:
        starts.check_supply(self)

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        return starts.start(self, rng)

    def matching_catchability(self, given: Values, P: np.ndarray) -> dict[str, np.ndarray]:
        """The values of the unknowns behind Q that put the path `P` level with the index."""
        name = "q" if "q" in self.priors else "Q"
        Q = np.exp(np.mean(np.log(self.observations["value"].to_numpy() / P[self.observations["row"]])))
        return {name: np.clip(Q / (given["K"] if name == "q" else np.ones((1, 1))), *self.priors[name].interval(0.998))}

    # After sampling

    def reported(self, posterior: xr.Dataset) -> xr.Dataset:
        p = self.values(posterior)
        points = self.reference_points(np, p, p["P"])
        if not isinstance(self.process.dynamics, Production):
            points = {} if np.mean(points["Fmsy"] >= 1) > NO_PEAK_SHARE else points
            shape = posterior.sizes["chain"], posterior.sizes["draw"]
            posterior = posterior.assign(
                {name: (("chain", "draw"), value.reshape(shape)) for name, value in points.items()}
            )
        names = dict.fromkeys([*self._reported_names(), *points, "P", "B", *self.unknowns()])
        return posterior[[name for name in names if name in posterior]]

    def complete(
        self, posterior: xr.Dataset, log_likelihood: Mapping[str, np.ndarray], rng: np.random.Generator
    ) -> dict[str, xr.Dataset]:
        p, table, coords = self.values(posterior), self.observations, self.coords()
        where = {
            "observation": coords["observation"],
            "year": ("observation", table["year"].to_numpy()),
            "series": ("observation", table["series"].to_numpy(dtype=str)),
        }
        each = where | {"chain": posterior["chain"], "draw": posterior["draw"]}
        dims, terms = ("chain", "draw", "observation"), log_likelihood["index"]
        return {
            "posterior": posterior,
            "observed_data": xr.Dataset({"index": ("observation", table["value"].to_numpy())}, where),
            "posterior_predictive": xr.Dataset(
                {"index": (dims, self.index_law(np, p, p["P"]).draw(rng).reshape(terms.shape))}, each
            ),
            "log_likelihood": xr.Dataset({"index": (dims, terms)}, each),
        }

    def units(self) -> dict[str, str]:
        catch, index = self.data.catch_unit or "catch units", self.data.index_unit or "index units"
        units = dict.fromkeys(("K", "B", "Bmsy", "R", "MSY", "C"), catch)
        return units | {"Q": index, "q": f"{index} / {catch}", "Fmsy": "per year", "M": "per year"}
