"""What is read from a model that calls `stock_recruit`."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from fishstan.core.assessment import Assessment, Draws
from fishstan.core.building import Given
from fishstan.core.tracing import Values, by_draw
from fishstan.engine.arrays import evaluate
from fishstan.engine.density import Density
from fishstan.engine.states import dependents
from fishstan.errors import DataError
from fishstan.spawners.curve import Curve

REFERENCE_POINTS = ("Smsy", "Umsy", "MSY")
_FEW = 16


class SpawnersAssessment(Assessment):
    dims: ClassVar[tuple[str, ...]] = ()
    """Those of a reference point."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.data = self.record.parts.get("spawners", self.data)

    @property
    def curve(self) -> Curve:
        return self.model and self.record.parts["curve"]  # without a model, that raises

    @property
    def rivers(self) -> np.ndarray:
        """The place of each river that has a curve."""
        return np.arange(len(self.coords["river"]) if self.dims else 1)

    def values(self, draws: xr.Dataset) -> dict[str, np.ndarray]:
        """The draws, with the model's data beside them."""
        return {each.name: value for each, value in self.constants.items()} | by_draw(draws)

    def reference_points(self, p: Values) -> dict[str, np.ndarray]:
        """By search, with a row a draw and a column a river."""
        Smsy, MSY = self.curve.peak(p, self.rivers)
        with np.errstate(all="ignore"):
            return {"Smsy": Smsy, "Umsy": np.nan_to_num(MSY / (MSY + Smsy)), "MSY": MSY}

    def reported(self, posterior: xr.Dataset) -> xr.Dataset:
        self._check_formulae(posterior)
        return self.with_reference_points(posterior)

    def with_reference_points(self, posterior: xr.Dataset) -> xr.Dataset:
        p, shape = self.values(posterior), (posterior.sizes["chain"], posterior.sizes["draw"])
        if "Smsy" in posterior:
            Smsy = p["Smsy"].reshape(shape[0] * shape[1], -1)
            MSY = self.curve.surplus(p, Smsy, self.rivers)
            with np.errstate(all="ignore"):
                points = {"Umsy": MSY / (MSY + Smsy), "MSY": MSY}
        else:
            points = self.reference_points(p)
        dims, full = ("chain", "draw", *self.dims), (shape[0] * shape[1], len(self.rivers))
        found = {name: np.broadcast_to(x, full).reshape(shape + (-1,) * len(self.dims)) for name, x in points.items()}
        posterior = posterior.assign({name: (dims, x) for name, x in found.items() if name not in posterior})
        # Where all rivers share one curve, no variable of the model has brought their names.
        return posterior.assign_coords(
            {dim: list(self.coords[dim]) for dim in self.dims if dim not in posterior.coords}
        )

    def _check_formulae(self, posterior: xr.Dataset) -> None:
        """A reference point that the model states must be the one that its curve gives."""
        few = posterior.isel(chain=[0], draw=slice(None, None, max(posterior.sizes["draw"] // _FEW, 1)))
        p = self.values(few)
        stated = [name for name in REFERENCE_POINTS if name in self.model.named_vars]
        points = self.reference_points(p) if stated else {}
        for name in stated:
            own, derived = p[name].reshape(len(p[name]), -1), points[name]
            wrong = ~np.isclose(own, derived, rtol=1e-3, atol=0) & (points["Umsy"] > 1e-4)  # less is lost in rounding
            if wrong.mean() > 0.2:
                raise DataError(
                    f"The model's {name} is not the one that its curve gives: a median of {np.median(own):.4g} against "
                    f"{np.median(derived):.4g}. Give your variable another name: {name} is derived from the curve."
                )

    def prior(self, size: int, rng: np.random.Generator, given: Given | None = None, data: bool = True) -> Draws:
        prior, predicted = super().prior(size, rng, given, data)
        drawn = len(prior) and set(self.curve.names) <= self.values(prior).keys()
        return self.with_reference_points(prior) if drawn else prior, predicted

    def groups(
        self, posterior: xr.Dataset, density: Density, points: np.ndarray, rng: np.random.Generator
    ) -> dict[str, xr.Dataset]:
        """The log prior leaves out broods, years and rivers, whose laws are the model and not a prior on it."""
        found = super().groups(posterior, density, points, rng)
        found["log_prior"] = found["log_prior"].drop_vars(dependents(self.model))
        return {name: group for name, group in found.items() if len(group)}

    def probes(self, draws: xr.Dataset) -> np.ndarray:
        p, sizes = self.values(draws), self.curve.usual * np.geomspace(0.01, 10, 12)
        return np.ravel([self.curve.surplus(p, np.full(len(self.rivers), S), self.rivers) / S for S in sizes])

    def of_observations(self, function: Any, name: str, p: Mapping[str, np.ndarray], values: np.ndarray) -> np.ndarray:
        """`pm.logp` or `pm.logcdf` of some values of an observed variable, with a row a draw."""
        model, symbol = self.model, self.model[name].type()
        graph = function(model[name], symbol, warn_rvs=False)
        known = {model[each]: x for each, x in p.items() if each in model.named_vars}
        return evaluate([graph], self.constants | known | {symbol: values})[0][:, 0]
