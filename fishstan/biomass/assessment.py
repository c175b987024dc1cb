"""What is read from a model that calls `biomass_path` and `observe`."""

import dataclasses
import functools
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishstan.biomass import beyond
from fishstan.biomass.data import coords, path_years
from fishstan.biomass.equilibrium import Equilibrium
from fishstan.biomass.observation import Indices, Law, observations
from fishstan.biomass.of_stock import REFERENCE_POINTS, StockAssessment
from fishstan.biomass.plausible import check_fractions, check_supply
from fishstan.biomass.process import FLOOR, FRESH_DRAWS, Process
from fishstan.biomass.starts import Starts
from fishstan.biomass.stock import Stock
from fishstan.core.assessment import Draws, one_draw
from fishstan.core.building import Given
from fishstan.core.tracing import Values, by_draw
from fishstan.engine.arrays import evaluate
from fishstan.engine.density import Density
from fishstan.errors import DataError, DataWarning

NO_PEAK_SHARE = 0.01
"""MSY is not reported if the yield curve has no peak in more than this share of draws."""
_FEW = 16


class BiomassAssessment(StockAssessment):
    kind = "biomass"
    report = "fishstan.biomass.report"
    prior_figure = "fishstan.biomass.plots.prior:predicted"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.years, self._formulae_checked = path_years(self.data), False
        exact = self.has_model and "C" not in self.process.names
        if exact and self.data.catch_se is not None and "catch_se_noted" not in self.record.parts:
            self.notes.append("The standard errors of the catches are not used: this model takes catches as exact.")
        if self.has_model and self.factory.is_own and (frozen := self._frozen()):
            self.record.parts["process"] = dataclasses.replace(self.process, frozen=frozen)
            self.record.cautions.append(frozen)

    def _frozen(self) -> str | None:
        """A caution, if `next_year` has an unknown for each year and none for the years ahead."""
        process = self.process
        if "year" not in process.step.names:
            return None
        p = process.continued(beyond.some_values(self, ["K", *process.names]), beyond.YEARS_AHEAD, None)
        fixed = {"P": 0.6, "catch": 0.01 * p["K"].item()} | process.reference
        years = np.arange(process.calendar.first, process.calendar.last + 1 + beyond.YEARS_AHEAD)
        unknowns = [name for name in process.step.variables if name not in process.walks and self.behind([name])]
        found = beyond.last_effect(process.step, p, unknowns, fixed, "year", years)
        if found is None:
            return None
        return (
            f"The future is frozen: next_year takes a value of {found.name} for each year, and none is drawn afresh "
            f"after {found.time}. Projections, advice and closed loops leave out its variation, and may repeat one "
            "good or bad year for ever, so do not trust their risks. Reference points rest on one year's value too. "
            f"{FRESH_DRAWS}"
        )

    def result(self, idata: xr.DataTree) -> str:
        return "fishstan.biomass.fit:BiomassFit"

    @property
    def process(self) -> Process:
        return self._part("process")

    @property
    def laws(self) -> list[Law]:
        return self._part("laws")

    @functools.cached_property
    def observations(self) -> pd.DataFrame:
        return observations(self.data)

    @property
    def path(self) -> Any:
        """The free variable that is the biomass path, or P if it has no error."""
        return self.model["B"] if self.model["B"] in self.model.free_RVs else self.model["P"]

    # The model on arrays

    def parameters(self, given: Values, names: Sequence[str] | None = None) -> dict[str, np.ndarray]:
        """K and what the process and the laws read, or these `names`, from draws of some of the model's variables."""
        model, laws = self.model, [name for law in self.laws for name in law.single.variables]
        names = list(dict.fromkeys(["K", *self.process.names, *laws] if names is None else names))
        known = {model[name]: values for name, values in given.items() if name in model.named_vars}
        values = evaluate([model[name] for name in names], self.constants | known)
        pairs = [*zip(map(model.__getitem__, names), values, strict=True), *(x for x in known.items() if not x[0].ndim)]
        leading = np.broadcast_shapes((1, 1), *(x.shape[: x.ndim - each.ndim] for each, x in pairs))
        shapes = [x.shape[x.ndim - model[name].ndim :] for name, x in zip(names, values, strict=True)]
        return {name: np.broadcast_to(x, leading + shape) for name, x, shape in zip(names, values, shapes, strict=True)}

    def indices(self, p: Values, P: np.ndarray) -> Indices:
        return Indices(self.laws, p, P, self.process.catches(p))

    def ahead(self, later: "BiomassAssessment", year: int) -> dict[str, Law]:
        """By series, this model's law for an observation in that year. `later` has more years, and gives its inputs."""
        found = {}
        for future in (law.only([i]) for law in later.laws for i in np.flatnonzero(law.years == year)):
            name = later.data.index.columns[future.known["series"][0]]
            column = self.data.index.columns.get_indexer([name])
            for law in (law for law in self.laws if column[0] in law.known["series"]):
                found[name] = dataclasses.replace(future, single=law.single, known=future.known | {"series": column})
        return found

    def forecast(self, p: Values, P: np.ndarray, later: "BiomassAssessment") -> pd.Series:
        """The median of each index expected in the year after the last catch. `later` has more years, and gives that
        year's catch, covariates and other inputs. It is NaN where the law cannot be carried past its data."""
        year, found = int(self.years[-1]), {}
        catch, known = np.broadcast_to(self.process.catches(p), P[:, 1:].shape), later.data.catch.interpolate()
        catch = np.column_stack([catch, np.full(len(P), known.get(year, np.nan))])
        if any(law.within[law.years == year].any() for law in later.laws):
            process = dataclasses.replace(self.process, calendar=later.process.calendar)
            after = process.following(process.continued(p, 1, None), P, catch, self.years[0], year, 0.0)
            P = np.column_stack([P, after])
        for name, law in self.ahead(later, year).items():
            try:
                found[name] = np.median(law.median(law.inputs(p, P, catch)))
            except IndexError:
                found[name] = np.nan
        return pd.Series(found, dtype=float)

    def values(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        """The posterior with a row a draw, and the catches as "C". It needs no model."""
        drawn = {name: x.reshape(len(x), -1) for name, x in by_draw(posterior).items()}
        estimated = "C" in posterior and "catch_year" in posterior["C"].dims
        return drawn if estimated else drawn | {"C": self.data.catch.to_numpy()}

    def reference_points(self, posterior: xr.Dataset, process: Process | None = None) -> tuple[dict[str, Any], Any]:
        """(MSY and its companions, by search; which draws' yields have a peak.) Status is that of the last year with a
        catch, with F = C/B."""
        p, values = self.parameters(by_draw(posterior), ["K", *self.process.names]), self.values(posterior)
        depletion, most, peaked = Equilibrium(process or self.process, p).peak()
        Bmsy, Fmsy, B = p["K"] * depletion, most / depletion, values["B"][:, -2:-1]
        with np.errstate(all="ignore"):
            found = (Fmsy * Bmsy, Bmsy, Fmsy, B / Bmsy, values["C"][..., -1:] / B / np.maximum(Fmsy, 1e-12))
        shape = posterior.sizes["chain"], posterior.sizes["draw"]
        return {
            name: (("chain", "draw"), x.reshape(shape)) for name, x in zip(REFERENCE_POINTS, found, strict=True)
        }, peaked

    def reported(self, posterior: xr.Dataset, whatever_the_curve: bool = False) -> xr.Dataset:
        self._check_formulae(posterior)
        if not set(REFERENCE_POINTS) <= posterior.keys():
            points, peaked = self.reference_points(posterior)
            has_peak = whatever_the_curve or np.mean(~peaked) <= NO_PEAK_SHARE
            posterior = posterior.assign(points) if has_peak else posterior.drop_vars(points, errors="ignore")
        names = [name for name in dict.fromkeys([*self.model.named_vars, *REFERENCE_POINTS]) if name in posterior]
        return posterior[sorted(names, key=lambda name: bool({"year", "catch_year"} & set(posterior[name].dims)))]

    def _check_formulae(self, draws: xr.Dataset) -> None:
        """A reference point that the model states must be the one that its `next_year` gives."""
        stated = [name for name in REFERENCE_POINTS if name in self.model.named_vars]
        if self._formulae_checked or not stated:
            return
        few = draws.isel(chain=[0], draw=slice(None, None, max(draws.sizes["draw"] // _FEW, 1)))
        points, peaked = self.reference_points(few)
        telling = peaked.ravel() | (not peaked.any())
        telling &= points["MSY"][1].ravel() > 1e-5 * few["K"].to_numpy().ravel()  # a smaller yield is lost in rounding
        for name in stated:
            derived, own = points[name][1].ravel(), few[name].to_numpy().ravel()
            wrong = own.shape != derived.shape or ~np.isclose(own, derived, rtol=1e-3, atol=0, equal_nan=True)
            if np.any(wrong & telling):
                at = int(np.argmax(wrong & telling))
                raise DataError(
                    f"The model's {name} is not the one that its next_year gives: {own[at]:.4g} against "
                    f"{derived[at]:.4g}, in one draw. Leave out peak=, and any variable of your own called {name}: "
                    "reference points are derived from next_year."
                )
        self._formulae_checked = True

    # Before sampling

    def check(self) -> None:
        table, observed = self.observations, self.observed()
        if left := set(table["series"]) - {name for law in self.laws for name in table["series"].iloc[law.places]}:
            raise DataError(f"No law observes the index {min(left)}. Observe it, or fit stock.without({min(left)!r}).")
        same = [np.array_equal(observed[law.name], table["value"].iloc[law.places]) for law in self.laws]
        if not all(same) or not np.array_equal(self.model["catch"].get_value(), self.data.catch.fillna(0)):
            raise DataError("The model's data have been changed since it was built. Build it again for the new stock.")
        check_fractions(self, self.process.lognormal)
        draws = super().prior(_FEW, np.random.default_rng(0), data=False)[0]
        if all(rv.name in draws for rv in self.model.free_RVs):
            self._check_errors(by_draw(draws))
            self._check_formulae(draws)
            check_supply(self)

    def _check_errors(self, draws: Values) -> None:
        p = self.parameters(draws)
        if not (np.any(p["K"] > 0) and np.any(self.process.sd(p) >= 0)):
            raise DataError("K must be above 0, and sigma, the sd of the process error, not below it.")
        if self.process.rho and not np.all(abs(self.process.rho(p)) < 1):
            raise DataError("The autocorrelation of the process errors must be between -1 and 1.")
        P = np.linspace(0.9, 0.4, len(self.years)) * np.ones_like(p["K"])
        free = {rv.name: draws[rv.name] for rv in self.model.free_RVs}
        if self.process.sigma:
            free[self.path.name] = (P * p["K"] if self.path.name == "B" else P)[:, None]
        else:
            P = draws["P"][:, 0]
        for law in self.laws:
            given, values = law.inputs(p, P, self.process.catches(p)), self.observations["value"].to_numpy()[law.places]
            together = self.forward([law.name], free, np.random.default_rng(0), p["K"].shape).get(law.name)
            if together is not None:
                singly, again = (law.draw(given, np.random.default_rng(seed)) for seed in (0, 1))
                if together.dtype.kind == "f" and np.equal(singly, again).all(axis=0).any():
                    raise DataError("Some observations would have no error at all: the sd of their law is zero.")
                if np.allclose(together[:, 0], singly, rtol=1e-6, atol=0, equal_nan=True):
                    continue
            (terms,) = self.log_densities(free, [law.name])
            if not np.allclose(terms[:, 0], law.log_density(given, values), rtol=1e-6, equal_nan=True):
                raise DataError(
                    "The law must treat each observation by itself, with no sum, mean or max over its arguments. "
                    "For the larger of two values, use pt.maximum(a, b)."
                )

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        return self.starts.start(rng)

    @functools.cached_property
    def starts(self) -> Starts:
        return Starts(self)

    # Forward

    def prior(self, size: int, rng: np.random.Generator, given: Given | None = None, data: bool = True) -> Draws:
        prior, predicted = super().prior(size, rng, given, data)
        if "P" not in prior:
            return prior, predicted
        return self.reported(prior, whatever_the_curve=size > 1), self._as_one_index(predicted)

    def simulate(self, truth: Given, rng: np.random.Generator) -> tuple[Stock, dict[str, Any]]:
        _, true, data = self.truth(truth, rng)
        values, P = data["index"].to_numpy().ravel(), true["P"].to_numpy().ravel()[:-1]
        if not (np.all(values > 0) and np.all(np.isfinite(values)) and np.all(P > 0)):
            raise DataError(
                "At these values the simulated stock or its index falls to zero or below, as its errors allow. "
                "Give a larger K or smaller variances."
            )
        for year in self.years[:-1][P < 2 * FLOOR][:1]:
            message = f"The simulated stock cannot give its catches: in {year} it has collapsed to the floor on P."
            warnings.warn(message, DataWarning, stacklevel=3)
        index = self.observations.assign(value=values).pivot(index="year", columns="series", values="value")
        name = self.data.name if self.data.simulated else f"simulated {self.data.name}"
        stock = dataclasses.replace(
            self.data, index=index[self.data.index.columns], name=name, simulated=True, notes=(), _screen=False
        )
        return stock, one_draw(true)

    def drawable(self, true: xr.Dataset, data: xr.Dataset) -> list[str]:
        return [*super().drawable(true, data), *(law.name for law in self.laws if "index" in data)]

    def probes(self, draws: xr.Dataset) -> np.ndarray:
        """`next_year` at every size of stock, fished and not: a projection can go where no fitted path has been."""
        P = np.geomspace(FLOOR, 3, 40)
        return np.ravel([self.process.steady(self.parameters(by_draw(draws)), P, c) / P for c in (0 * P, P / 2)])

    @property
    def follows_the_calendar(self) -> bool:
        functions = [self.process.step, *(law.single for law in self.laws)]
        calendar = {"year", *self.process.calendar.covariates}
        return any(name in calendar for function in functions for name in function.names)

    def later_probes(self, draws: xr.Dataset) -> np.ndarray:
        """`next_year`, and the density of each law, at one draw and at arguments far beyond the data's."""
        process, observed = self.process, self.observations["value"].to_numpy()
        p = process.continued(self.parameters(by_draw(draws)), beyond.YEARS_AHEAD, None)
        found = []
        for years in beyond.probed_years(process.calendar):
            argument = beyond.far_arguments(process.calendar, p["K"].item(), years)
            found.append(beyond.unless_ended(functools.partial(process.step, p, argument), years))
            for law in self.laws:
                rows = np.arange(len(years)) % len(law.places)
                known = {name: values[rows] for name, values in law.known.items()}
                given = law.single.inputs(p, beyond.far_arguments(process.calendar, p["K"].item(), years, known))
                given[None] = (1, len(years))
                density = functools.partial(law.log_density, given, observed[law.places[rows]])
                found.append(beyond.unless_ended(density, years))
        return np.concatenate(found)

    def observed_data(self) -> xr.Dataset:
        return self._as_one_index(super().observed_data())

    def _as_one_index(self, group: xr.Dataset) -> xr.Dataset:
        """With the observations of all the laws as `index`, each with its year and series."""
        names, table = [law.name for law in self.laws], self.observations
        if not set(names) <= group.keys():
            return group
        joined = np.concatenate([group[name].to_numpy() for name in names], axis=-1)
        order = np.argsort(np.concatenate([law.places for law in self.laws]))
        where = {
            "observation": coords(self.data)["observation"],
            "year": ("observation", table["year"].to_numpy()),
            "series": ("observation", table["series"].to_numpy(dtype=str)),
        }
        others = group.drop_vars([*names, *(group[name].dims[-1] for name in names)])
        others = others.rename({dim: f"{dim}_" for dim in where if dim in others.dims and dim != "observation"})
        return others.assign(index=((*group[names[0]].dims[:-1], "observation"), joined[..., order])).assign_coords(
            where
        )

    def groups(
        self, posterior: xr.Dataset, density: Density, points: np.ndarray, rng: np.random.Generator
    ) -> dict[str, xr.Dataset]:
        """The log prior leaves out the path and other yearly errors, which are the model and not a prior on it."""
        found = super().groups(posterior, density, points, rng)
        for name in found.keys() & {"posterior_predictive", "log_likelihood"}:
            found[name] = self._as_one_index(found[name])
        if "prior" in found:
            found["prior"] = found["prior"][[name for name in found["prior"] if name in posterior]]
        found["log_prior"] = found["log_prior"].drop_vars([self.path.name, *self.yearly], errors="ignore")
        return {name: group for name, group in found.items() if len(group)}

    @functools.cached_property
    def yearly(self) -> Mapping[str, int]:
        """The unknowns, other than the path, that have a value a year, each with its axis of years from the end."""
        found, count, model = {}, len(self.years), self.model
        for rv in model.free_RVs:
            if rv.ndim and rv is not self.path:
                dims = model.named_vars_to_dims.get(rv.name) or [None] * rv.ndim
                (shape,) = evaluate([rv.shape], {}, np.random.default_rng(0)) if None in dims else [[0] * rv.ndim]
                for axis, (dim, length) in enumerate(zip(dims, shape, strict=True)):
                    length = len(model.coords.get(dim) or ()) if dim else length
                    if dim != "series" and count - 2 <= length <= count:
                        found[rv.name] = axis - rv.ndim
        return found

    def headline(self, draws: xr.Dataset) -> list[str]:
        shown = draws.drop_vars(self.record.auxiliary, errors="ignore")
        return [str(name) for name, values in shown.items() if not {"year", "catch_year"} & set(values.dims)]
