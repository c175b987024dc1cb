"""What the factories for a user's own stock add to their dynamics: several indices, and errors of every kind."""

import functools
import math
import re
from abc import abstractmethod
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from fishstan.biomass import series
from fishstan.biomass.assessment import MEANINGS, BiomassAssessment, flat_catchability
from fishstan.biomass.dynamics import Production, Values
from fishstan.biomass.observation import IndexLaw
from fishstan.biomass.stock import Stock
from fishstan.core.assessment import Option, Parameter, is_number, split_label
from fishstan.core.priors import Fixed, HalfNormal, InverseGamma, LogNormal, Normal, Prior
from fishstan.core.variables import log_density
from fishstan.errors import DataError

_STATUS = re.compile(r"(P|B_Bmsy|F_Fmsy)\[([1-9]\d*)\]")
_STANDARD = Normal(mean=0, sd=1)


class OwnStock(BiomassAssessment):
    """With P = B/K following the subclass's dynamics under lognormal errors, from P_1 about psi:

    log I_ti = log(Q_i P_t) + d_ti + sqrt(se_ti^2 + min_se^2 + tau_i^2) e_ti      e normal, or Student's t
    d_ti     = d_t-1,i + drift_trend + drift_sd z_ti                              0 until the index begins
    C_t      = reported catch x exp(its log-sd z_t)                               exact by default
    """

    OPTIONS = {
        "min_se": Option.number(0.1, upper=5.0),
        "shared_q": series.SHARING,
        "shared_variance": series.SHARING,
        "errors": Option.choice("lognormal", "student_t"),
        "catch_error": Option(
            0.0, 'a CV from 0 to 2, or "data"', lambda x: x == "data" or (is_number(x) and 0 <= x <= 2)
        ),
        "drift": series.SELECTION,
    }

    @abstractmethod
    def dynamics_parameters(self) -> dict[str, Parameter]: ...

    @property
    def names(self) -> list[str]:
        return list(self.data.index.columns)

    def _groups(self, option: str) -> list[list[str]]:
        return series.groups(self.options[option], self.names)

    def parameters(self) -> dict[str, Parameter]:
        found = {
            "K": Parameter(LogNormal(median=8 * self.data.catch.max(), cv=1), MEANINGS["K"])
        } | self.dynamics_parameters()
        found["psi"] = Parameter(LogNormal(median=0.9, cv=0.25), "B/K expected in the first year")
        found["sigma2"] = Parameter(InverseGamma(shape=4, scale=0.01), MEANINGS["sigma2"], rival=True)
        for group in self._groups("shared_q"):
            found[f"Q{series.label(group)}"] = flat_catchability(self.data.index[group], group)
        for group in self._groups("shared_variance"):
            extra = Parameter(
                HalfNormal(sd=0.3), "observation error beyond the SEs", closed=True, rival=True, members=tuple(group)
            )
            found[f"tau{series.label(group)}"] = extra
        if self.options["errors"] == "student_t":
            found["nu"] = Parameter(Fixed(4), "degrees of freedom of the observation error")
        if self._drifting:
            found["drift_sd"] = Parameter(HalfNormal(sd=0.05), "sd of the yearly step in log catchability", closed=True)
            found["drift_trend"] = Parameter(Fixed(0), "mean yearly step in log catchability", lower=-math.inf)
        return found | {name: Parameter(None, "status in that year") for name in self._status}

    def other_prior_names(self) -> list[str]:
        return ["P[year]", "B_Bmsy[year]", "F_Fmsy[year]"]

    @functools.cached_property
    def _status(self) -> dict[str, tuple[str, int]]:
        """Priors on the stock's status, each as (quantity, year)."""
        return {name: (match[1], int(match[2])) for name in self.stated if (match := _STATUS.fullmatch(name))}

    @functools.cached_property
    def _drifting(self) -> dict[str, int]:
        """The row of the first observation of each series whose catchability drifts."""
        first = self.observations.groupby("series")["row"].min()
        return {name: int(first[name]) for name in series.selected(self.options["drift"], self.names)}

    @functools.cached_property
    def _catchability(self) -> series.BySeries:
        return series.BySeries(("Q", "q"), self._groups("shared_q"), self.names, self.priors)

    @functools.cached_property
    def _variance(self) -> series.BySeries:
        return series.BySeries(("tau", "tau2"), self._groups("shared_variance"), self.names, self.priors)

    def dims(self, name: str) -> tuple[str, ...]:
        if name in ("Q", "q", "tau", "tau2"):
            return ("series",)
        return {"C": ("catch_year",), "catch_errors": ("catch_year",), "drift": ("series", "year")}.get(
            name
        ) or super().dims(name)

    def _reported_names(self) -> tuple[str, ...]:
        drift = ("drift_sd", "drift_trend", "drift") if self._drifting else ()
        return (*super()._reported_names(), *drift, *(("C",) if self.options["catch_error"] else ()))

    def inputs(self) -> dict[str, tuple[np.ndarray, str]]:
        known = self.observations["se"].fillna(0.0).to_numpy() ** 2 + self.options["min_se"] ** 2
        inputs = super().inputs() | {"known_variance": (known, "observation")}
        if self.options["catch_error"] == "data":
            if self.data.catch_se is None or self.data.catch_se.isna().any():
                raise DataError(
                    'catch_error="data" needs a standard error for every catch. Give them, or give one CV for all.'
                )
            inputs["catch_sd"] = self.data.catch_se.to_numpy(), "catch_year"
        elif self.options["catch_error"]:
            inputs["catch_sd"] = (
                np.full(len(self.data.years), math.log1p(self.options["catch_error"] ** 2) ** 0.5),
                "catch_year",
            )
        return inputs

    def unknowns(self) -> dict[str, Prior | list[Prior]]:
        unknowns: dict[str, Any] = {name: prior for name, prior in self.priors.items() if not split_label(name)[1]}
        unknowns |= self._catchability.priors | self._variance.priors
        if self.options["catch_error"]:
            unknowns["catch_errors"] = [_STANDARD] * len(self.data.years)
        if self._drifting:
            unknowns["drift_steps"] = [_STANDARD] * sum(
                len(self.years) - 1 - first for first in self._drifting.values()
            )
        return unknowns

    def derive(self, xp: Any, given: Values) -> dict[str, Any]:
        p = dict(given) | {"Q": self._catchability.gather(xp, given, {"q": lambda q: q * given["K"]})}
        p["tau2"] = self._variance.gather(xp, given, {"tau": lambda tau: tau**2})
        p = super().derive(xp, {name: value for name, value in p.items() if name not in ("q", "tau")})
        if self.options["catch_error"]:
            p["C"] = p["catch"] * xp.exp(p["catch_sd"] * p["catch_errors"])
        return p | {"drift": self._drift(xp, p)} if self._drifting else p

    def _drift(self, xp: Any, p: Values) -> Any:
        """d, for each series in turn over all years."""
        steps, walks, used = p["drift_trend"] + p["drift_sd"] * p["drift_steps"], [], 0
        for name in self.names:
            count = len(self.years) - 1 - self._drifting.get(name, len(self.years) - 1)
            before = xp.zeros_like(steps[..., :1]) * np.zeros(len(self.years) - count)
            walks += [before, xp.cumsum(steps[..., used : used + count], axis=-1)]
            used += count
        return xp.concatenate(walks, axis=-1)

    def expected_index(self, xp: Any, p: Values, P: Any, column: np.ndarray, row: np.ndarray) -> Any:
        expected = p["Q"][..., column] * P[..., row]
        return expected * xp.exp(p["drift"][..., column * len(self.years) + row]) if self._drifting else expected

    def index_law(self, xp: Any, p: Values, P: Any) -> IndexLaw:
        column, row = self.observations["column"].to_numpy(), self.observations["row"].to_numpy()
        sd = xp.sqrt(p["known_variance"] + p["tau2"][..., column])
        return IndexLaw(self.options["errors"], self.expected_index(xp, p, P, column, row), sd, p.get("nu"))

    def declare_results(self, p: Values, P: Any) -> None:
        for number, (name, (quantity, year)) in enumerate(self._status.items(), start=1):
            row = year - self.years[0]
            value = P[row]
            if quantity != "P":
                depletion, Fmsy = self.process.dynamics.optimum(pt, p)
                value = value / depletion if quantity == "B_Bmsy" else p["C"][row] / (p["K"] * value) / Fmsy
            # The density of the log: where all else is vague on a log scale, the status then follows this prior.
            pm.Potential(f"status_{number}", log_density(f"status_{number}", self.priors[name], value) + pt.log(value))
        drift = {"drift": p["drift"].reshape((len(self.names), len(self.years)))} if self._drifting else {}
        super().declare_results(dict(p) | drift, P)

    def check(self) -> None:
        for name, (quantity, year) in self._status.items():
            self._check_status(name, quantity, year)
        missing = self.observations["se"].isna()
        if missing.any() and not missing.all():
            self.notes.append(
                f"{missing.sum()} of {len(missing)} observations have no SE. Theirs is taken as 0, "
                "so their error is min_se and tau alone."
            )
        if self.data.catch_se is not None and self.options["catch_error"] != "data":
            self.notes.append('The standard errors of the catches are not used. To use them, give catch_error="data".')
        if len(self.years) - 1 in self._drifting.values():
            raise DataError(
                "An index that begins after the last catch has no years in which to drift. Leave it out of drift=."
            )
        p = self.derive(np, self.draw_unknowns(np.random.default_rng(0), 1))
        if np.any(self.index_law(np, p, np.ones((1, len(self.years)))).sd == 0):
            raise DataError("Some observations would have no error at all: their SE, min_se and tau are all zero.")
        super().check()

    def _check_status(self, name: str, quantity: str, year: int) -> None:
        years = self.data.years[self.data.catch.to_numpy() > 0] if quantity == "F_Fmsy" else self.years
        if year not in years:
            needs = (
                "a year with a catch above zero" if quantity == "F_Fmsy" else f"a year from {years[0]} to {years[-1]}"
            )
            raise DataError(f"The prior on {name} needs {needs}.")
        if self.priors[name].support != (0, math.inf):
            raise DataError(f"The prior on {name} must allow every positive value. Try LogNormal(range=(low, high)).")
        if quantity != "P" and not isinstance(self.process.dynamics, Production):
            raise DataError(f"{self.name} takes a status prior on B/K only: use P[{year}] in place of {name}.")

    def matching_catchability(self, given: Values, P: np.ndarray) -> dict[str, np.ndarray]:
        logs, found = np.log(self.observations["value"] / P[self.observations["row"]]), {}
        for name, stem in self._catchability.stems.items():
            Q = np.exp(
                [logs[self.observations["series"].isin(group)].mean() for group in self._catchability.groups[name]]
            )
            bounds = np.array([prior.interval(0.998) for prior in self._catchability.priors[name]]).T
            found[name] = np.clip(Q / (given["K"] if stem == "q" else np.ones((1, 1))), *bounds)
        return found

    def narrowed(self, stock: Stock) -> tuple[dict[str, Prior], dict[str, Any]]:
        priors, options = super().narrowed(stock)
        kept = set(stock.index.columns)
        priors = {
            name: prior
            for name, prior in priors.items()
            if name not in self._status or self._status[name][1] <= stock.years[-1]
        }
        for option, stems in (("shared_q", ("Q", "q")), ("shared_variance", ("tau", "tau2"))):
            options[option] = [
                left for group in self._groups(option) if (left := [name for name in group if name in kept])
            ]
            for group in self._groups(option):
                left = [name for name in group if name in kept]
                for stem in stems:
                    for old in {
                        stem + series.label(each) for each in [group, *([name] for name in group)]
                    } & priors.keys():
                        prior = priors.pop(old)
                        priors |= {stem + series.label(left): prior} if left else {}
        drift = [name for name in self._drifting if name in kept]
        priors = {name: prior for name, prior in priors.items() if drift or not name.startswith("drift_")}
        return priors, options | {"drift": drift}
