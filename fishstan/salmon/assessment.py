"""What is read from Newman's model of salmon harvest and migration, `models/coho_salmon.py`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from fishstan.core.assessment import PRIOR_DRAWS, Assessment, Draws
from fishstan.core.building import Given
from fishstan.core.priors import Fixed, Prior
from fishstan.engine.density import Density, labelled
from fishstan.errors import DataError, unknown
from fishstan.salmon.cohorts import Cohorts
from fishstan.salmon.season import Season

REPLICATES = 1000
EMPIRICAL_BAYES = "empirical_bayes"
"""The group that marks such a fit."""


def _drawn(prior: Prior, rng: np.random.Generator, size: int | None = None, mass: float = 1.0) -> np.ndarray:
    """From the central `mass` of a prior."""
    return prior.quantile(0.5 + mass * rng.uniform(-0.5, 0.5, size))


class SalmonAssessment(Assessment):
    kind = "salmon"
    report = "fishstan.salmon.report"
    data: Cohorts

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        season: Season = self.record.parts["season"]
        self.cohort_model, self.hierarchy = season.cohort_model, season.hierarchy
        self.fixed, self.rough = season.fixed, season.rough
        for name in self.hierarchy.parameters:
            if name in season.scaled_by_data and (key := f"scale[{name}]") in self.record.defaulted:
                scale = self.priors[key].parameters[0]
                self.notes.append(f"{key} = {scale:g} was set from the data: about 0.4 of a typical {name}.")
        self.notes += self.likelihood_notes()

    def result(self, idata: xr.DataTree) -> str:
        """A saved empirical Bayes fit must come back as one, or its plans would treat omega as known."""
        estimated = EMPIRICAL_BAYES in idata.children
        return "fishstan.salmon." + ("empirical_bayes:EmpiricalBayesFit" if estimated else "fit:SalmonFit")

    def check(self) -> None:
        data, top = self.data, self.fixed.get("survival", self.options["max_survival"])
        share = 100 * data.summary()["recoveries"] / data.releases
        if share.max() >= top:
            raise DataError(
                f"{share.max():.3g}% of cohort {share.idxmax()} was recovered, but survival is at most {top:g}%. "
                + ("Fix it higher." if "survival" in self.fixed else "Raise max_survival.")
            )
        at_sea = data.recoveries.sel(week=data.weeks).drop_sel(area=data.home)
        if self.options["last_week"] == "home" and at_sea.any():
            cohort, area = at_sea.to_series().idxmax()
            raise DataError(
                f"With last_week='home' only {data.home} is counted in week {data.weeks}, "
                f"but cohort {cohort} has recoveries in {area}."
            )
        if self.priors["dispersion"].quantile(0.5) >= max(data.releases.min(), 1.001):
            raise DataError(f"dispersion must be below the smallest release, {data.releases.min():g}.")

    def likelihood_notes(self) -> list[str]:
        data, notes = self.data, []
        at_sea = data.recoveries.sel(week=data.weeks).drop_sel(area=data.home)
        if self.options["last_week"] == "everywhere" and at_sea.size and not at_sea.any():
            notes.append(
                "As in the paper, the last week is taken as a count of every area, so that no fish were left at sea. "
                "If nobody looked there, use last_week='home'."
            )
        if self.overdispersed and "dispersion" not in self.stated:
            notes.append(
                "Some recoveries are fractional, so they are taken as expanded, with a dispersion to estimate."
            )
        if self.options["likelihood"] == "gaussian":
            notes.append("The Gaussian likelihood's intervals are too narrow, and much so when recoveries are few.")
        return notes

    @property
    def overdispersed(self) -> bool:
        """Whether each cohort has a dispersion to estimate."""
        return not isinstance(self.priors["dispersion"], Fixed)

    def _labels(self) -> dict[str, list[str]]:
        """The entries of each hyperparameter."""
        varying = self.hierarchy.parameters
        return {"omega": varying, "scale": varying, "effect": self.hierarchy.effect_names}

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        count = len(self.data.releases)
        values = {name: self.rough[name] * rng.lognormal(0, 0.15, count) for name in self.hierarchy.parameters}
        if "survival" in values:
            values["survival_share"] = np.minimum(values.pop("survival") / self.hierarchy.max_survival, 0.98)
        for name, priors in self.record.variables.items():
            if self.model[name] in self.model.free_RVs:
                each = name == "dispersion"
                values[name] = (
                    _drawn(priors[0], rng, count, 0.3) if each else [_drawn(x, rng, mass=0.5) for x in priors]
                )
        return values

    def simulate(self, truth: Mapping[str, Any], rng: np.random.Generator) -> tuple[Cohorts, dict[str, Any]]:
        """`truth` may name any prior, or give all of omega, scale or effect, or theta as [cohort, parameter]."""
        labels, count, true = self._labels(), len(self.data.releases), {}
        for name in truth.keys() - {*labels, "theta", *self.priors}:
            raise unknown("true value", name, [*labels, "theta", *self.priors])

        def given(name: str, otherwise: Any) -> np.ndarray:
            try:
                return np.broadcast_to(np.asarray(truth.get(name, otherwise), float), np.shape(otherwise)).copy()
            except (TypeError, ValueError):
                raise DataError(f"The true {name} must be numbers of shape {np.shape(otherwise)}.") from None

        for stem, names in labels.items():
            keys = [f"{stem}[{name}]" for name in names]
            true[stem] = given(stem, [given(key, _drawn(self.priors[key], rng)) for key in keys])
            if not np.all(np.isfinite(true[stem]) & ((true[stem] > 0) | (stem == "effect"))):
                raise DataError(f"The true {stem} cannot be {true[stem].tolist()}.")
        shapes = self.hierarchy.shapes(np.append(np.log(true["omega"]), true["effect"])[None])[0]
        true["theta"] = given("theta", self.hierarchy.draw(rng, shapes, true["scale"]))
        true["dispersion"] = given("dispersion", _drawn(self.priors["dispersion"], rng, count))
        counts = self.cohort_model.replicate(rng, self.rows(true["theta"], true["dispersion"]), np.arange(count))
        recoveries = self.data.recoveries.copy(data=counts)
        return dataclasses.replace(self.data, recoveries=recoveries, simulated=True, notes=()), true

    def rows(self, theta: np.ndarray, dispersion: Any) -> np.ndarray:
        """Rows for the cohort model, from values of the parameters that vary."""
        varying = dict(zip(self.hierarchy.parameters, np.moveaxis(theta, -1, 0), strict=True))
        return self.cohort_model.rows(self.fixed | varying | {"dispersion": dispersion})

    def pooled(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        """Draws from all chains of theta, the cohort model's `rows`, `eta` = (log omega, effects) and `scale`."""
        count = posterior.sizes["chain"] * posterior.sizes["draw"]

        def draws(name: str, keys: list[str]) -> np.ndarray:
            if name in posterior:
                return posterior[name].to_numpy().reshape(count, *posterior[name].shape[2:])
            return np.tile([self.priors[key].parameters[0] for key in keys], (count, 1))

        top = {stem: draws(stem, [f"{stem}[{name}]" for name in names]) for stem, names in self._labels().items()}
        theta = draws("theta", [])
        rows = self.rows(theta, draws("dispersion", ["dispersion"]))
        return {
            "theta": theta,
            "rows": rows,
            "eta": np.hstack([np.log(top["omega"]), top["effect"]]),
            "scale": top["scale"],
        }

    def reported(self, posterior: xr.Dataset) -> xr.Dataset:
        """theta and omega, and whatever else was estimated."""
        estimated = {key.partition("[")[0] for key, prior in self.priors.items() if not isinstance(prior, Fixed)}
        return posterior[["omega", "theta", *(name for name in ("scale", "effect", "dispersion") if name in estimated)]]

    def headline(self, draws: xr.Dataset) -> list[str]:
        return [str(name) for name in draws]

    def _replicates(self, draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        """They are large, so only about 1,000 of the draws get one."""
        thinned = draws.isel(draw=slice(None, None, max(1, draws.sizes["chain"] * draws.sizes["draw"] // REPLICATES)))
        rows, observed = self.pooled(thinned)["rows"], self.data.recoveries
        copies = np.stack([self.cohort_model.replicate(rng, rows[:, k], k) for k in range(len(observed))], axis=1)
        copies = copies.astype("float32").reshape(thinned.sizes["chain"], -1, *observed.shape)
        return labelled(self.model, {"recoveries": copies}).assign_coords(draw=thinned["draw"])

    def prior(self, size: int, rng: np.random.Generator, given: Given | None = None, data: bool = True) -> Draws:
        prior = self.reported(super().prior(size, rng, given, data=False)[0])
        prior["theta"] = prior["theta"].clip(min=1e-100)  # a tiny shape can underflow to 0
        return prior, self._replicates(prior, rng) if data else xr.Dataset()

    def groups(
        self, posterior: xr.Dataset, density: Density, points: np.ndarray, rng: np.random.Generator
    ) -> dict[str, xr.Dataset]:
        """The likelihood has a term a cohort. The log prior is that of the hyperparameters and the dispersions."""
        top = {name: terms for name, terms in density.log_prior(points).items() if name in self.record.variables}
        found = {
            "observed_data": self.observed_data(),
            "posterior_predictive": self._replicates(posterior, rng),
            "log_likelihood": density.labelled(density.log_likelihood(points)),
            "constant_data": density.constants(),
            "prior": self.prior(PRIOR_DRAWS, rng, data=False)[0],
            "log_prior": density.labelled(top),
        }
        return {name: group for name, group in found.items() if len(group)}
