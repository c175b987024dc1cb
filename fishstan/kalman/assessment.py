"""What is read from Kimura, Balsiger and Ito's model: the states that its Kalman filter integrates out."""

import dataclasses
import functools
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishstan.biomass.data import path_years
from fishstan.biomass.process import TINY
from fishstan.biomass.stock import Stock
from fishstan.core.amounts import NO_INDEX_UNIT, NO_UNIT
from fishstan.core.assessment import PRIOR_DRAWS, Assessment, Draws
from fishstan.core.building import Given
from fishstan.core.priors import Fixed
from fishstan.engine.density import Density, labelled
from fishstan.errors import DataError
from fishstan.kalman.delay import recruits_per_biomass, simulate_biomass
from fishstan.kalman.op import delay_table
from fishstan.kalman.problem import SIGMA2, B, Problem, Q, R

_DRAWS = ("chain", "draw")


class KalmanAssessment(Assessment):
    """The model is `models/yellowfin_kalman.py`. `problem` is the same on arrays, for maximum likelihood and states."""

    kind = "kalman"
    report = "fishstan.kalman.report"
    data: Stock

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if (divisor := self.options["index_divisor"]) != 1:
            self.notes.append(f"q, Q and tau2 apply to the index divided by {divisor:g}.")
        if self.problem.se.any():
            self.notes.append("Each observation's own variance, (se x index)^2, is added to tau2.")
        if self.data.catch_se is not None:
            self.notes.append("The catches' standard errors are not used: this model takes catches as exact.")

    def result(self, idata: xr.DataTree) -> str:
        return "fishstan.kalman.fit:KalmanFit"

    @property
    def years(self) -> np.ndarray:
        """The years with a catch, and one more."""
        return path_years(self.data)

    @property
    def index(self) -> pd.DataFrame:
        return self.data.index.reindex(self.years) / self.options["index_divisor"]

    @property
    def virgin(self) -> bool:
        return self.options["start"] == "virgin"

    def each(self, stem: str) -> list[str]:
        """The names of a parameter that each series has."""
        series = self.data.index.columns
        return [stem] if len(series) == 1 else [f"{stem}[{name}]" for name in series]

    @property
    def names(self) -> list[str]:
        """The names of a `Problem`'s vector of values."""
        return ["B0", "R", "sigma2", *self.each("q"), *self.each("tau2")]

    def check(self) -> None:
        if self.options["F0"] > 10:
            raise DataError(f"The option F0 must be a number from 0 to 10, not {self.options['F0']}.")
        if self.virgin and self.options["F0"]:
            raise DataError("A virgin stock was not fished before the first year: use F0 with start='free'.")
        problem = self.problem
        exact = (problem.known[Q + problem.series :] + problem.sampling_variance == 0) & ~np.isnan(problem.index)
        if exact.sum(axis=1).max() > (problem.known[SIGMA2] != 0):
            raise DataError("With tau2 = 0 an index is exact, which needs sigma2 above 0 and no second exact index.")

    @functools.cached_property
    def problem(self) -> Problem:
        """The data and the fixed values, as arrays."""
        fixed = {name: prior.parameters[0] for name, prior in self.priors.items() if isinstance(prior, Fixed)}
        table = delay_table(
            np.append(self.data.catch, 0.0), fixed["M"], fixed["rho"], fixed["omega"], self.options["F0"]
        )
        se = self.record.parts["se"].reindex(self.years).fillna(0.0)
        known = [fixed.get(name, np.nan) for name in self.names]
        return Problem(table, self.index.to_numpy(), se.to_numpy(), np.array(known), self.virgin)

    @property
    def unfished_recruitment(self) -> float:
        """R / K (eq. 4)."""
        return recruits_per_biomass(*self.problem.table[:3])

    def _draw(self, rng: np.random.Generator, mass: float = 1.0) -> np.ndarray:
        values = np.array(
            [self.priors.get(name, Fixed(0)).quantile(0.5 + mass * rng.uniform(-0.5, 0.5)) for name in self.names]
        )
        if self.virgin:
            values[R] = values[B] * self.unfished_recruitment
        return values

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        """From the middle of the priors, with the stock raised until it survives its catches, and q to match it."""
        values, problem = self._draw(rng, mass=0.8), self.problem
        for i, name, catches in ((B, "B0", 10), (R, "R", 2)):  # far above these, chains wander a long, flat ridge
            most = catches * rng.uniform(0.2, 1) * self.data.catch.max()
            if name in self.priors and values[i] > most:
                values[i] = max(most, self.priors[name].quantile(0.01))
        if self.virgin:
            values[R] = values[B] * self.unfished_recruitment
        for _ in range(40):
            path = problem.path(values)[0]
            if np.all(path[:-1] > 2 * problem.table[4:]):
                break
            values[B] = min(1.2 * values[B], self.priors["B0"].quantile(0.9999))
            top = values[B] * self.unfished_recruitment if self.virgin else self.priors["R"].quantile(0.9999)
            values[R] = min(1.2 * values[R], top)
        level = np.nanmean(problem.index / np.fmax(path[:-1], self.data.catch.max())[:, None], axis=0)
        for i, name in enumerate(self.each("q")):
            values[Q + i] = np.clip(level[i], *self.priors[name].interval(0.998))
        q, tau2 = (np.squeeze(part) for part in np.split(values[Q:], 2))
        found = {"B0": values[B], "R": values[R], "sigma2": values[SIGMA2], "q": q, "tau2": tau2}
        return {rv.name: found[rv.name] for rv in self.model.free_RVs if rv.name in found}

    def simulate(self, truth: Mapping[str, Any], rng: np.random.Generator) -> tuple[Stock, dict[str, Any]]:
        values, problem = (known := self.replace(priors=truth))._draw(rng), known.problem
        biomass = simulate_biomass(problem.table, values[B], values[R], values[SIGMA2], rng)[:-1]
        mean = biomass[:, None] * values[Q : Q + problem.series]
        index = mean + np.sqrt(values[Q + problem.series :] + (problem.se * mean) ** 2) * rng.normal(size=mean.shape)
        if not (np.all(biomass > 0) and np.all(index[~np.isnan(problem.index)] > 0)):
            raise DataError(
                "At these values the simulated stock cannot give its catches, or its index falls below zero. "
                "Give a larger B0 and R, or smaller variances."
            )
        frame = self.index.where(self.index.isna(), index * self.options["index_divisor"])
        name = self.data.name if self.data.simulated else f"simulated {self.data.name}"
        stock = dataclasses.replace(self.data, index=frame, name=name, simulated=True, notes=(), _screen=False)
        return stock, dict(zip(self.names, values.tolist(), strict=True)) | {"B": pd.Series(biomass, self.years)}

    def values(self, posterior: xr.Dataset) -> np.ndarray:
        """The vector of values for each draw, from the model's variables or the reported ones."""
        names, rows = ("B0", "R", "sigma2", "q", "tau2"), posterior.sizes["chain"] * posterior.sizes["draw"]
        return np.hstack([posterior[name].to_numpy().reshape(rows, -1) for name in names])

    @functools.cached_property
    def optimum(self) -> tuple[float, float] | None:
        """(Bmsy / R, Fmsy as catch over biomass), or None if equilibrium yield rises until every fish is caught."""
        M, rho, omega = self.problem.table[:3]
        F = np.geomspace(1e-3, 20, 20_000)
        per_recruit = 1 / np.array([recruits_per_biomass(Z, rho, omega) for Z in M + F])
        rate = F * -np.expm1(-M - F) / (M + F)
        best = np.argmax(rate * per_recruit)
        return (per_recruit[best], rate[best]) if rate[best] * per_recruit[best] > 1 else None

    def reported(self, posterior: xr.Dataset) -> xr.Dataset:
        """The parameters, and for each draw of them a draw of the biomass path, seeded by the draws themselves."""
        values = self.values(posterior)
        rng = np.random.default_rng(zlib.crc32(values.tobytes()))
        return self._with_path(posterior, np.array([self.problem.states(row, rng)["sampled"][:, 0] for row in values]))

    def headline(self, draws: xr.Dataset) -> list[str]:
        return [str(name) for name, values in draws.items() if "year" not in values.dims]

    def prior(self, size: int, rng: np.random.Generator, given: Given | None = None, data: bool = True) -> Draws:
        prior, predicted = super().prior(size, rng, given, data)
        paths = [simulate_biomass(self.problem.table, B0, R, s2, rng)[:-1] for B0, R, s2 in self.values(prior)[:, :Q]]
        with np.errstate(all="ignore"):
            prior = self._with_path(prior, np.nan_to_num(paths).clip(min=TINY))
        return prior, self._observed_years(predicted * self.options["index_divisor"]) if data else predicted

    def _observed_years(self, group: xr.Dataset) -> xr.Dataset:
        return group.isel(year=self.index.count(axis="columns").to_numpy() > 0)

    def observed_data(self) -> xr.Dataset:
        """In the data's own unit."""
        index = self.data.index.reindex(self.years).to_numpy()
        return self._observed_years(labelled(self.model, {"index": index}, ()))

    def _with_path(self, posterior: xr.Dataset, path: np.ndarray) -> xr.Dataset:
        values, p, shape = self.values(posterior), self.problem.series, [posterior.sizes[dim] for dim in _DRAWS]
        K, q = values[:, R] / self.unfished_recruitment, values[:, Q : Q + p]
        single = {"B0": values[:, B], "R": values[:, R], "K": K, "sigma2": values[:, SIGMA2]}
        if self.optimum:
            Bmsy, Fmsy = values[:, R] * self.optimum[0], np.full(len(K), self.optimum[1])
            single |= {"MSY": Fmsy * Bmsy, "Bmsy": Bmsy, "Fmsy": Fmsy, "B_Bmsy": path[:, -2] / Bmsy}
            single["F_Fmsy"] = self.data.catch.iloc[-1] / path[:, -2] / Fmsy
        series = {"q": q, "Q": q * K[:, None], "tau2": values[:, Q + p :]}
        variables = {name: (_DRAWS, value.reshape(shape)) for name, value in single.items()}
        for dim, group in {"series": series, "year": {"P": path / K[:, None], "B": path}}.items():
            variables |= {name: ((*_DRAWS, dim), value.reshape(*shape, -1)) for name, value in group.items()}  # type: ignore[misc]
        coords = {dim: posterior[dim] for dim in _DRAWS} | {"year": self.years, "series": list(self.index.columns)}
        dataset = xr.Dataset(variables, coords)
        return dataset.squeeze("series", drop=True) if p == 1 else dataset

    def groups(
        self, posterior: xr.Dataset, density: Density, points: np.ndarray, rng: np.random.Generator
    ) -> dict[str, xr.Dataset]:
        """The index is in the data's own unit here. The terms are for the years with an observation."""
        divisor, count = self.options["index_divisor"], self.index.count(axis="columns").to_numpy()
        terms = density.log_likelihood(points)["index"] - count * math.log(divisor)
        draws = np.array([self.problem.replicate(row, rng) for row in self.values(posterior)]) * divisor
        prior, predicted = self.prior(PRIOR_DRAWS, rng)
        return {
            "observed_data": self.observed_data(),
            "posterior_predictive": self._observed_years(density.labelled({"index": draws.reshape(*terms.shape, -1)})),
            "log_likelihood": self._observed_years(density.labelled({"index": terms})),
            "constant_data": xr.Dataset({"catch": ("year", self.data.catch.to_numpy())}, {"year": self.data.years}),
            "log_prior": density.labelled(density.log_prior(points)),
            "prior": prior,
            "prior_predictive": predicted,
        }

    def units(self) -> dict[str, str]:
        catch, index = self.data.catch_unit or NO_UNIT, self.data.index_unit or NO_INDEX_UNIT
        index = index if self.options["index_divisor"] == 1 else f"{self.options['index_divisor']:g} {index}"
        units = dict.fromkeys(("B0", "R", "K", "B", "Bmsy", "MSY"), catch) | {"Fmsy": "per year"}
        return units | {"Q": index, "q": f"{index} / {catch}", "sigma2": f"({catch})^2", "tau2": f"({index})^2"}
