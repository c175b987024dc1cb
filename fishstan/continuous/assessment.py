"""What is read from a model that calls `continuous_path`."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishstan.biomass import beyond
from fishstan.biomass.of_stock import REFERENCE_POINTS, StockAssessment
from fishstan.biomass.plausible import check_fractions
from fishstan.biomass.stock import Stock
from fishstan.biomass.timing import by_year
from fishstan.continuous import reference, starts
from fishstan.continuous.grid import Grid, season_basis
from fishstan.continuous.guide import guide
from fishstan.continuous.observation import Observed, log_amount
from fishstan.continuous.path import Dynamics
from fishstan.core.assessment import Draws, one_draw
from fishstan.core.building import Given
from fishstan.core.tracing import Values, by_draw
from fishstan.engine.arrays import evaluate
from fishstan.engine.density import Density
from fishstan.errors import DataError, Underivable

_PATHS = ("log_F", "log_P", "later_walk")


class ContinuousAssessment(StockAssessment):
    kind = "continuous"
    report = "fishstan.continuous.report"
    estimate = "fishstan.continuous.estimate:ContinuousEstimate"
    prior_figure = "fishstan.continuous.plots:predicted"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if self.has_model:
            guide(self.model, self.dynamics, self.observed_kinds, self.record.parts["first_states"]).attach(self.model)
        if self.has_model and self.factory.is_own and (frozen := self._frozen()):
            self.record.cautions.append(frozen)

    def _frozen(self) -> str | None:
        """A caution, if `growth` has an unknown for each year and none for the years ahead."""
        growth, calendar = self.dynamics.growth, self.dynamics.calendar
        if "time" not in growth.names:
            return None
        p = beyond.some_values(self, list(growth.variables))
        fixed = {"value": np.log(0.6), "walk": 0.0} | {name: calendar.usual(name) for name in self.dynamics.covariates}
        times = np.arange(calendar.first, calendar.last + 1 + beyond.YEARS_AHEAD) + 0.5
        unknowns = [name for name in growth.variables if self.behind([name])]
        found = beyond.last_effect(growth, p, unknowns, fixed, "time", times)
        if found is None:
            return None
        return (
            f"The future is frozen: growth takes a value of {found.name} for each year, and none is drawn afresh "
            f"after {found.time}. Projections and advice leave out its variation, and may repeat one good or bad year "
            "for ever, so do not trust their risks. For a productivity that goes on changing, give walk=."
        )

    def result(self, idata: xr.DataTree) -> str:
        return "fishstan.continuous.fit:ContinuousFit" if self.has_model else super().result(idata)

    @property
    def dynamics(self) -> Dynamics:
        return self._part("dynamics")

    @property
    def grid(self) -> Grid:
        return self.dynamics.grid

    @property
    def observed_kinds(self) -> dict[str, Observed]:
        return self._part("observed")

    def check(self) -> None:
        kinds = set(self.grid.records["kind"])
        if kinds == {"catch"}:
            self.data.require_complete(self.name, "catches")
        for kind in kinds - self.observed_kinds.keys():
            raise DataError(
                f'The stock has records of {kind}, and the model does not call path.observe("{kind}", ...).'
            )
        check_fractions(self)

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        return starts.start(self, rng)

    # The model on arrays

    @functools.cached_property
    def _read(self) -> list[str]:
        """The variables that the dynamics and the laws read, other than paths."""
        each = self.dynamics
        parts = [part for x in each.diffusions.values() for part in (x.first, x.sd, x.drift)] + [
            each.season,
            each.shape,
        ]
        parts += [part for x in self.observed_kinds.values() for part in (x.offset, x.sd, x.share, x.wider)]
        return list(dict.fromkeys(["K", *(name for part in parts if part for name in part.variables)]))

    def parameters(self, given: Values, names: Sequence[str] | None = None) -> dict[str, np.ndarray]:
        """Those, or these `names`, from values of some of the model's variables."""
        model, names = self.model, self._read if names is None else names
        known = {model[name]: values for name, values in given.items() if name in model.named_vars}
        return dict(zip(names, evaluate([model[name] for name in names], self.constants | known), strict=True))

    def drawn(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        """The parameters and any reference points as `Values`, with B, F and any walk by (draw, node)."""
        every = by_draw(posterior)
        found = {name: x for name, x in every.items() if name in REFERENCE_POINTS} | self.parameters(every)
        return found | {name: every[name][:, 0] for name in ("B", "F", "walk") if name in every}

    def season(self, p: Values, nodes: np.ndarray) -> np.ndarray:
        """The log of F over its mean for the year, at these nodes."""
        if not self.dynamics.season:
            return np.zeros(len(nodes))
        pattern = np.reshape(self.dynamics.season(p), (-1, 3))
        year = pattern @ season_basis(self.grid.times[: self.grid.per_year]).T
        return (year - np.log(np.exp(year).mean(axis=1, keepdims=True)))[:, nodes % self.grid.per_year]

    def log_amounts(self, kind: str, records: pd.DataFrame, log_B: np.ndarray, log_F: np.ndarray) -> np.ndarray:
        """What these records measure, from paths by (draw, node) whose F has its season."""
        row, node, weight = self.grid.covered(records)
        parts = weight * np.exp(log_amount(kind, log_B[:, node], log_F[:, node]))
        return np.log(np.add.reduceat(parts, np.flatnonzero(np.diff(row, prepend=-1)), axis=1))

    def reference_points(
        self, p: Values, kind: str | None = None, node: int | None = None, covariates: Mapping[str, float] | None = None
    ) -> tuple[dict[str, np.ndarray], str]:
        """(MSY and its companions, with the status where the data end; a sentence that says of what kind they are.)"""
        each, last = self.dynamics, self.grid.last
        node = last if node is None else node
        at: dict[str, Any] = {x: each.calendar.usual(x) for x in each.covariates}
        at |= {"time": self.grid.time(node), "walk": p["walk"][:, [node]] if "walk" in p else 0.0} | dict(
            covariates or {}
        )
        points, said = reference.chosen(each, p, at, kind or each.reference)
        with np.errstate(all="ignore"):
            status = {"B_Bmsy": p["B"][:, [last]] / points["Bmsy"], "F_Fmsy": p["F"][:, [last]] / points["Fmsy"]}
        return points | status, said

    def reported(self, posterior: xr.Dataset, kind: str | None = None) -> xr.Dataset:
        """The paths' own variables say what B and F do. They are kept only to match a user's function by."""
        shape = posterior.sizes["chain"], posterior.sizes["draw"]
        points = self.reference_points(self.drawn(posterior), kind)[0]
        posterior = posterior.assign({name: (("chain", "draw"), x.reshape(shape)) for name, x in points.items()})
        names = [name for name in dict.fromkeys([*self.model.named_vars, *points]) if name in posterior]
        return posterior[[name for name in names if self.factory.is_own or name not in _PATHS]]

    def probes(self, draws: xr.Dataset) -> np.ndarray:
        return np.ravel(list(self.reference_points(self.drawn(draws), "deterministic")[0].values()))

    @property
    def follows_the_calendar(self) -> bool:
        return "time" in self.dynamics.growth.names or bool(self.dynamics.covariates)

    def later_probes(self, draws: xr.Dataset) -> np.ndarray:
        """`growth` at one draw, and at arguments far beyond the data's."""
        p, calendar, found = self.drawn(draws), self.dynamics.calendar, []
        for years in beyond.probed_years(calendar):
            argument = beyond.far_arguments(calendar, p["K"].item(), years)
            found.append(beyond.unless_ended(functools.partial(self.dynamics.growth, p, argument), years))
        return np.concatenate(found)

    def headline(self, draws: xr.Dataset) -> list[str]:
        shown = draws.drop_vars(self.record.auxiliary, errors="ignore")
        return [str(name) for name, values in shown.items() if not {"time", "later_time"} & set(values.dims)]

    def positive(self, name: str) -> bool:
        return name == "F" or super().positive(name)

    def units(self) -> dict[str, str]:
        units = super().units() | dict.fromkeys(("F", "Fmsy"), "instantaneous, per year")
        return units if self.factory.is_own else units | {"C0": units["B"]}

    # Forward

    def prior(self, size: int, rng: np.random.Generator, given: Given | None = None, data: bool = True) -> Draws:
        prior, predicted = super().prior(size, rng, given, data)
        if "B" not in prior:
            return prior, predicted
        kind = "deterministic" if size > 1 or self.dynamics.reference == "deterministic" else "auto"
        return self.reported(prior, kind), predicted

    def groups(
        self, posterior: xr.Dataset, density: Density, points: np.ndarray, rng: np.random.Generator
    ) -> dict[str, xr.Dataset]:
        """The log prior leaves out the paths, which are the model and not a prior on it."""
        found = super().groups(posterior, density, points, rng)
        return found | {"log_prior": found["log_prior"].drop_vars(_PATHS, errors="ignore")}

    def drawable(self, true: xr.Dataset, data: xr.Dataset) -> list[str]:
        return [*super().drawable(true, data), *_PATHS * ("B" in true)]

    def simulate(self, truth: Given, rng: np.random.Generator) -> tuple[Stock, dict[str, Any]]:
        """Catches are simulated too, since F is a random walk. An index that covered a time is put at its middle.

        A prior on fishing pressure plays no part: it describes the real catches.
        """
        known, true, data = self.truth(dict.fromkeys(self.record.derived) | dict(truth), rng)
        if known.model.potentials:
            raise Underivable(f"{self.name} has priors that cannot be drawn from. Simulate from continuous.")
        stock, records = self.data, self.grid.records.copy()
        for kind, each in self.observed_kinds.items():
            records.loc[each.records.index, "value"] = np.exp(data[f"log_{kind}"].to_numpy().ravel())
        if not np.all(np.isfinite(records["value"]) & (records["value"] > 0)):
            raise DataError("At these values the simulated stock vanishes or explodes. Give a smaller C0 or sigma_F.")
        yearly = {key: by_year(own, str(key[0])) for key, own in records.groupby(["kind", "series"])}
        catch, effort = yearly["catch", "catch"].reindex(stock.years), yearly.get(("effort", "effort"))
        index = {name: yearly[key] if (key := ("index", name)) in yearly else catch / effort for name in stock.index}
        name = stock.name if stock.simulated else f"simulated {stock.name}"
        new = {"catch": catch, "effort": effort, "index": pd.DataFrame(index), "timing": records, "notes": ()}
        new["_screen"] = False
        return dataclasses.replace(stock, **new, name=name, simulated=True), one_draw(true)  # type: ignore[arg-type]
