"""Newman's (2000) hierarchical model of salmon harvest and migration, with the hyperpriors that he proposed.

omega ~ its prior                                              section 6.1
theta_k | omega ~ beta or gamma, for each cohort k             section 5.1; see newman_hierarchy
recoveries_k | theta_k ~ the cohort's season                   section 3; see kernels.salmon
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from fishstan.core.assessment import Assessment, Option, Parameter, is_number
from fishstan.core.priors import Fixed, LogNormal, LogUniform, Normal
from fishstan.core.variables import drawn, variable
from fishstan.errors import DataError, unknown
from fishstan.salmon.hierarchy import Hierarchy
from fishstan.salmon.likelihood.op import LAST_WEEKS, LIKELIHOODS, CohortModel
from fishstan.salmon.read import Cohorts, read_cohorts
from fishstan.salmon.rough import TYPICAL, rough_values

FIXED = {"initial2": 2.0, "mortality": 0.0}
SCALES = {"survival": 2.3, "initial": 0.1, "initial2": 0.1, "mortality": 5.0, "move1": 1.1, "move2": 30.0}
Q_SCALES = {"q_us": 5.0, "q_canada": 2.0}
REPLICATES = 1000
_READ = ("releases", "recoveries", "effort", "areas", "mouth", "weeks", "name", "simulated", "delimiter", "decimal")


def _names(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(name, str) for name in value)


def _each(accepts: Any) -> Any:
    return lambda value: isinstance(value, dict) and all(map(accepts, value.values()))


class NewmanSalmon(Assessment):
    name = "newman_salmon"
    kind = "salmon"
    OPTIONS = {
        "likelihood": Option.choice(*LIKELIHOODS),
        "last_week": Option.choice(*LAST_WEEKS),
        "max_survival": Option.number(10.0, 0.001, 100.0),
        "free": Option([], "a list such as ['initial2', 'mortality']", _names),
        "fixed": Option({}, "a table such as {'move2': 10}", _each(lambda x: is_number(x) and x >= 0)),
        "covariates": Option({}, "a table such as {'survival': ['sst']}", _each(_names), of_data=True),
    }
    PRIORS_AS_OPTIONS = ("dispersion",)
    data: Cohorts

    @classmethod
    def read(cls, data: Any, **arguments: Any) -> Cohorts:
        for key in arguments.keys() - {*_READ, "encoding"}:
            raise unknown("argument for reading cohorts", key, [*_READ, "encoding"])
        return data if isinstance(data, Cohorts) else read_cohorts(data, **arguments)

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> Cohorts:
        return Cohorts.from_dict(stored)

    @functools.cached_property
    def cohort_model(self) -> CohortModel:
        return CohortModel(self.data, self.options["likelihood"], self.options["last_week"])

    @property
    def _all_names(self) -> list[str]:
        return ["survival", "initial", "initial2", *self.data.q_names, "mortality", "move1", "move2"]

    @functools.cached_property
    def fixed(self) -> dict[str, float]:
        """The parameters that are the same known number in every cohort."""
        free, fixed = self.options["free"], self.options["fixed"]
        for name in [*free, *fixed]:
            if name not in self._all_names:
                raise unknown("parameter", name, self._all_names)
            if name in free and name in fixed:
                raise DataError(f"{name} cannot be both free and fixed.")
            if name in ("survival", "initial", "initial2", *self.data.q_names) and fixed.get(name) == 0:
                raise DataError(f"{name} cannot be fixed at 0.")
        if set(fixed) == set(self._all_names) - (FIXED.keys() - {*free, *fixed}):
            raise DataError("Every parameter is fixed, so there is nothing to estimate.")
        return {name: float(value) for name, value in (FIXED | fixed).items() if name not in free}

    @functools.cached_property
    def hierarchy(self) -> Hierarchy:
        varying, table = [name for name in self._all_names if name not in self.fixed], self.data.covariates
        effects = tuple((name, c) for name, chosen in self.options["covariates"].items() for c in dict.fromkeys(chosen))
        for name, covariate in effects:
            if name not in varying:
                raise unknown("parameter for a covariate", name, varying)
            if covariate not in table:
                raise unknown("covariate (a column of the releases table)", covariate, table.columns)
            if not (known := np.isfinite(table[covariate])).all():
                raise DataError(f"The covariate {covariate!r} has no value for cohort {known.idxmin()}.")
            if table[covariate].nunique() < 2:
                raise DataError(f"The covariate {covariate!r} is the same in every cohort, so it can explain nothing.")
        return Hierarchy(varying, self.options["max_survival"], effects, table)

    @functools.cached_property
    def rough(self) -> dict[str, np.ndarray]:
        return rough_values(self.cohort_model, self.fixed)

    def parameters(self) -> dict[str, Parameter]:
        shapes, scales = {}, {}
        for name in self.hierarchy.parameters:
            typical = float(np.mean(self.rough[name])) if name in self.data.q_names else TYPICAL.get(name, 0.0)
            default = SCALES[name] if name in SCALES else self._q_scale(name, typical)
            stated = self.stated.get(f"scale[{name}]", self.stated.get("scale", Fixed(default)))
            shape = 2.0 if name == "survival" else float(f"{typical / max(stated.quantile(0.5), 1e-12):.1g}")
            shapes[f"omega[{name}]"] = Parameter(LogNormal(median=shape, log_sd=1.0), f"shape of {name} among cohorts")
            second = "second shape" if name == "survival" else "scale"
            scales[f"scale[{name}]"] = Parameter(Fixed(default), f"{second} of {name} among cohorts")
        effect = Parameter(Normal(mean=0, sd=0.5), "change in log omega per SD of the covariate", lower=-np.inf)
        expanded = bool((self.data.recoveries % 1 != 0).any())
        widest = LogUniform(lower=1, upper=min(100.0, self.data.releases.min() / 2 + 1)) if expanded else Fixed(1)
        dispersion = Parameter(widest, "variance of recoveries over that of plain counts", lower=1.0, closed=True)
        effects = {f"effect[{name}]": effect for name in self.hierarchy.effect_names}
        return shapes | scales | effects | {"dispersion": dispersion}

    def _q_scale(self, name: str, typical: float) -> float:
        """The paper's, if its fleets and units seem to be in use; otherwise one that gives a shape like its own."""
        if name in Q_SCALES and 0.5 < typical / Q_SCALES[name] < 10:
            return Q_SCALES[name]
        scale = float(f"{typical / 2.5:.1g}")
        if not {"scale", f"scale[{name}]"} & self.stated.keys():
            self.notes.append(f"scale[{name}] = {scale:g} was set from the data: about 0.4 of a typical {name}.")
        return scale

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
        self.notes += self.likelihood_notes()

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

    def model(self) -> pm.Model:
        hierarchy, labels = self.hierarchy, self._labels()
        coords = {dim: self.data.recoveries[dim].to_numpy().tolist() for dim in ("cohort", "week", "area")}
        with pm.Model(coords=coords | {"parameter": labels["omega"], "covariate": labels["effect"]}) as model:
            top = {
                stem: [variable(f"{stem}_{i}", self.priors[f"{stem}[{name}]"]) for i, name in enumerate(names)]
                for stem, names in labels.items()
            }
            slopes, values = hierarchy.design()[..., len(hierarchy.parameters) :], {}
            for p, name in enumerate(hierarchy.parameters):
                shifts = [slopes[:, p, e] * effect for e, effect in enumerate(top["effect"]) if slopes[:, p, e].any()]
                shape = top["omega"][p] * pt.exp(sum(shifts)) if shifts else top["omega"][p]
                values[name] = hierarchy.random_variable(name, shape, top["scale"][p])
            for stem in filter(top.get, top):
                pm.Deterministic(stem, pt.stack(top[stem]), dims="covariate" if stem == "effect" else "parameter")
            pm.Deterministic("theta", pt.stack(list(values.values()), axis=1), dims=("cohort", "parameter"))
            values["dispersion"] = variable("dispersion", [self.priors["dispersion"]] * len(coords["cohort"]), "cohort")
            values |= {name: np.full(len(coords["cohort"]), value) for name, value in self.fixed.items()}
            x = pt.stack([values[name] for name in self.cohort_model.names], axis=1)
            self.cohort_model.observe("recoveries", x, ("cohort", "week", "area"))
        return model

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        count = len(self.data.releases)
        values = {name: self.rough[name] * rng.lognormal(0, 0.15, count) for name in self.hierarchy.parameters}
        if "survival" in values:
            values["survival_share"] = np.minimum(values.pop("survival") / self.hierarchy.max_survival, 0.98)
        for stem, names in self._labels().items():
            for i, name in enumerate(names):
                if not isinstance(prior := self.priors[f"{stem}[{name}]"], Fixed):
                    values[f"{stem}_{i}"] = drawn(prior, rng, 1, 0.5)[0, 0]
        if self.overdispersed:
            values["dispersion"] = drawn(self.priors["dispersion"], rng, count, 0.3)[:, 0]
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
            true[stem] = given(stem, [given(key, drawn(self.priors[key], rng, 1)[0, 0]) for key in keys])
            if not np.all(np.isfinite(true[stem]) & ((true[stem] > 0) | (stem == "effect"))):
                raise DataError(f"The true {stem} cannot be {true[stem].tolist()}.")
        shapes = self.hierarchy.shapes(np.append(np.log(true["omega"]), true["effect"])[None])[0]
        true["theta"] = given("theta", self.hierarchy.draw(rng, shapes, true["scale"]))
        true["dispersion"] = given("dispersion", drawn(self.priors["dispersion"], rng, count)[:, 0])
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

    def complete(
        self, posterior: xr.Dataset, log_likelihood: Mapping[str, np.ndarray], rng: np.random.Generator
    ) -> dict[str, xr.Dataset]:
        """The likelihood has a term a cohort. Replicates are large, so only about 1,000 of the draws get one."""
        posterior, observed = self.reported(posterior), self.data.recoveries
        step = max(1, posterior.sizes["chain"] * posterior.sizes["draw"] // REPLICATES)
        thinned = posterior.isel(draw=slice(None, None, step))
        rows = self.pooled(thinned)["rows"]
        copies = np.stack([self.cohort_model.replicate(rng, rows[:, k], k) for k in range(len(observed))], axis=1)
        copies = copies.astype("float32").reshape(thinned.sizes["chain"], -1, *observed.shape)
        terms = {"recoveries": (("chain", "draw", "cohort"), log_likelihood["recoveries"])}
        return {
            "posterior": posterior,
            "observed_data": observed.to_dataset(),
            "posterior_predictive": xr.Dataset(
                {"recoveries": (("chain", "draw", *observed.dims), copies)},
                {"chain": thinned["chain"], "draw": thinned["draw"], **observed.coords},
            ),
            "log_likelihood": xr.Dataset(terms, {dim: posterior[dim] for dim in ("chain", "draw", "cohort")}),
        }
