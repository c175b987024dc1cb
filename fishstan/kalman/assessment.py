"""Kimura, Balsiger and Ito (1996): the delay-difference equation, with biomass integrated out by a Kalman filter."""

import dataclasses
import functools
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from fishstan.biomass.assessment import BiomassAssessment, growth_and_mortality
from fishstan.biomass.stock import Stock
from fishstan.core.assessment import Assessment, Option, Parameter, is_number
from fishstan.core.priors import Fixed, LogNormal, LogUniform
from fishstan.core.variables import drawn, variable
from fishstan.errors import DataError
from fishstan.kalman.delay import recruits_per_biomass, simulate_biomass
from fishstan.kalman.op import delay_difference_system, delay_table, kalman_observed
from fishstan.kalman.problem import SIGMA2, B, Problem, Q, R

_GROWTH = ("M", "rho", "omega")
_DRAWS = ("chain", "draw")


class KimuraKalman(Assessment):
    """With s_t = exp(-M - F_t), and F_t from the catch equation (eq. 5) at the filtered biomass:

    B_t = (1 + rho) s_t-1 B_t-1 - rho s_t-1 s_t-2 B_t-2 + R_t - rho omega s_t-1 R_t-1       eq. 2
    R_t ~ Normal(R, sigma2)
    I_t ~ Normal(q B_t, tau2 + (se_t I_t)^2)                                               q is the paper's lambda
    (B_0, B_-1) ~ Normal(B0, the stationary covariance)                                    Appendix 1

    Deriso's form is omega = 0. A virgin start ties B0 to R by eq. 4. I is the index over `index_divisor`.
    """

    name = "kimura_kalman"
    kind = "kalman"
    data: Stock
    OPTIONS = {
        "start": Option.choice("free", "virgin"),
        "F0": Option.number(0.0, upper=10.0),
        "index_divisor": Option(1.0, "a number above 0", lambda value: is_number(value) and value > 0),
    }
    PRIORS_AS_OPTIONS = (*_GROWTH, "q", "sigma2", "tau2")
    read, restore = vars(BiomassAssessment)["read"], BiomassAssessment.restore  # the data are a Stock here too

    @property
    def years(self) -> np.ndarray:
        """The years with a catch, and one more."""
        return np.append(self.data.years, self.data.years[-1] + 1)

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

    def parameters(self) -> dict[str, Parameter]:
        largest, usual = self.data.catch.max(), self.data.catch.mean()
        found = {
            "B0": Parameter(LogNormal(median=8 * largest, log_sd=1), "mean biomass in the year before the first"),
            "R": Parameter(LogNormal(median=usual, log_sd=1), "mean recruitment"),
            "sigma2": Parameter(LogNormal(median=(0.3 * usual) ** 2, log_sd=2), "variance of recruitment", closed=True),
        }
        for (series, level), q, tau2 in zip(self.index.mean().items(), self.each("q"), self.each("tau2"), strict=True):
            flat = LogUniform(lower=1e-6 * level / largest, upper=1e3 * level / largest)
            found[q] = Parameter(flat, "catchability, the paper's lambda", members=(str(series),))
            noise = LogNormal(median=(0.15 * level) ** 2, log_sd=2)
            found[tau2] = Parameter(noise, "observation variance", closed=True, members=(str(series),))
        if self.virgin:
            del found["R"]
        return found | growth_and_mortality()

    def check(self) -> None:
        for name in _GROWTH:
            if not isinstance(self.priors[name], Fixed):
                raise DataError(f"{self.name} needs {name} as a number. The delay_difference factory takes a prior.")
        if self.virgin and self.options["F0"]:
            raise DataError("A virgin stock was not fished before the first year: use F0 with start='free'.")
        problem = self.problem
        exact = (problem.known[Q + problem.series :] + problem.sampling_variance == 0) & ~np.isnan(problem.index)
        if exact.sum(axis=1).max() > (problem.known[SIGMA2] != 0):
            raise DataError("With tau2 = 0 an index is exact, which needs sigma2 above 0 and no second exact index.")
        if (divisor := self.options["index_divisor"]) != 1:
            self.notes.append(f"q, Q and tau2 apply to the index divided by {divisor:g}.")
        if problem.se.any():
            self.notes.append("Each observation's own variance, (se x index)^2, is added to tau2.")
        if self.data.catch_se is not None:
            self.notes.append("The catches' standard errors are not used: this model takes catches as exact.")

    @functools.cached_property
    def problem(self) -> Problem:
        """The data and the fixed values, as arrays."""
        fixed = {name: prior.parameters[0] for name, prior in self.priors.items() if isinstance(prior, Fixed)}
        table = delay_table(
            np.append(self.data.catch, 0.0), fixed["M"], fixed["rho"], fixed["omega"], self.options["F0"]
        )
        se, known = self.data.se.reindex(self.years).fillna(0.0), [fixed.get(name, np.nan) for name in self.names]
        return Problem(table, self.index.to_numpy(), se.to_numpy(), np.array(known), self.virgin)

    @property
    def unfished_recruitment(self) -> float:
        """R / K (eq. 4)."""
        return recruits_per_biomass(*self.problem.table[:3])

    def model(self) -> pm.Model:
        problem, (M, rho, omega) = self.problem, self.problem.table[:3]
        with pm.Model(coords={"year": self.years, "series": list(self.index.columns)}) as model:
            p = {name: variable(name, self.priors[name]) for name in self.names if name in self.priors}
            if self.virgin:
                p["R"] = pm.Deterministic("R", p["B0"] * self.unfished_recruitment)
            q, tau2 = (pt.stack([p[name] for name in self.each(stem)]) for stem in ("q", "tau2"))
            system = delay_difference_system(
                catch=problem.table[4:],
                M=M,
                rho=rho,
                omega=omega,
                F0=self.options["F0"],
                B0=p["B0"],
                R=p["R"],
                sigma2=p["sigma2"],
                q=q,
                tau2=tau2 + problem.sampling_variance,
            )
            kalman_observed("index", system, problem.index, dims=("year", "series"))
        return model

    def _draw(self, rng: np.random.Generator, mass: float = 1.0) -> np.ndarray:
        values = np.array([drawn(self.priors.get(name, Fixed(0)), rng, 1, mass).item() for name in self.names])
        if self.virgin:
            values[R] = values[B] * self.unfished_recruitment
        return values

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        """From the middle of the priors, with the stock raised until it survives its catches, and q to match it."""
        values, problem = self._draw(rng, mass=0.8), self.problem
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
        return dict(zip(self.names, values, strict=True))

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
        stock = dataclasses.replace(self.data, index=frame, name=name, simulated=True, notes=())
        return stock, dict(zip(self.names, values.tolist(), strict=True)) | {"B": pd.Series(biomass, self.years)}

    def values(self, posterior: xr.Dataset) -> np.ndarray:
        """The vector of values for each draw, from the model's variables or the reported ones."""
        names = self.names if self.names[-1] in posterior else ["B0", "R", "sigma2", "q", "tau2"]
        rows = posterior.sizes["chain"] * posterior.sizes["draw"]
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
        values, p = self.values(posterior), self.problem.series
        rng, shape = np.random.default_rng(zlib.crc32(values.tobytes())), [posterior.sizes[dim] for dim in _DRAWS]
        path = np.array([self.problem.states(row, rng)["sampled"][:, 0] for row in values])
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

    def complete(
        self, posterior: xr.Dataset, log_likelihood: Mapping[str, np.ndarray], rng: np.random.Generator
    ) -> dict[str, xr.Dataset]:
        """The index is in the data's own unit here. The terms are for the years with an observation."""
        divisor, count = self.options["index_divisor"], self.index.count(axis="columns").to_numpy()
        each, where = {dim: posterior[dim] for dim in _DRAWS}, {"year": self.years, "series": list(self.index.columns)}
        terms = log_likelihood["index"] - count * math.log(divisor)
        draws = np.array([self.problem.replicate(row, rng) for row in self.values(posterior)]) * divisor
        groups = {
            "observed_data": xr.Dataset({"index": ((*where,), self.data.index.reindex(self.years).to_numpy())}, where),
            "posterior_predictive": xr.Dataset(
                {"index": ((*each, *where), draws.reshape(*terms.shape, -1))}, each | where
            ),
            "log_likelihood": xr.Dataset({"index": ((*each, "year"), terms)}, each | {"year": self.years}),
        }
        catch = xr.Dataset({"catch": ("year", self.data.catch.to_numpy())}, {"year": self.data.years})
        observed = {name: group.isel(year=count > 0) for name, group in groups.items()}
        return observed | {"posterior": posterior, "constant_data": catch}

    def units(self) -> dict[str, str]:
        catch, index = self.data.catch_unit or "catch units", self.data.index_unit or "index units"
        index = index if self.options["index_divisor"] == 1 else f"{self.options['index_divisor']:g} {index}"
        units = dict.fromkeys(("B0", "R", "K", "B", "Bmsy", "MSY"), catch) | {"Fmsy": "per year"}
        return units | {"Q": index, "q": f"{index} / {catch}", "sigma2": f"({catch})^2", "tau2": f"({index})^2"}
