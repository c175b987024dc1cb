"""What is read from a model of many rivers."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishstan.core.assessment import one_draw
from fishstan.core.building import Given
from fishstan.core.named_priors import split_label
from fishstan.core.tracing import by_draw
from fishstan.engine.arrays import evaluate
from fishstan.errors import DataError
from fishstan.spawners.assessment import SpawnersAssessment
from fishstan.spawners.rivers.data import Rivers

_REDRAWS, _FAR = 60, 7.0


class RiversAssessment(SpawnersAssessment):
    kind = "rivers"
    report = "fishstan.spawners.rivers.report"
    dims = ("river",)
    data: Rivers

    def result(self, idata: xr.DataTree) -> str:
        return "fishstan.spawners.rivers.fit:RiversFit"

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        """For our own model, curves through the pairs. Its flat priors also allow a plateau, on which no river
        replaces itself, and which a chain that began there would not leave."""
        if self.factory.is_own:
            return {}
        count, slopes = len(self.rivers), np.zeros(len(self.coords["covariate"]))
        Smsy = self.data.pairs["stock"].groupby(self.data.river_of).median().to_numpy() * rng.uniform(0.3, 1, count)
        common = {"alpha": slopes, "delta": slopes, "beta_centred": np.log(Smsy.mean()), "kappa_centred": 0.0}
        common |= {name: rng.uniform(0.3, 1) for name in ("c", "sigma2", "sigma2_h")}
        usual = {split_label(name)[0] for name in self.record.defaulted} - {split_label(x)[0] for x in self.stated}
        own = {"Smsy": np.minimum(Smsy, 0.9 * self.priors["limit"].support[1]), "logit_Umsy": rng.normal(0, 0.5, count)}
        return own | {name: value for name, value in common.items() if name in usual}

    def headline(self, draws: xr.Dataset) -> list[str]:
        shown = draws.drop_vars(self.record.auxiliary, errors="ignore")
        common = [str(name) for name, x in shown.items() if not {"river", "pair"} & set(x.dims)]
        return [*common, *(name for name in ("Smsy", "Umsy") if name in shown)]

    def _with_dims(self, variables: Any, *dims: str) -> list[Any]:
        return [each for each in variables if tuple(self.model.named_vars_to_dims.get(each.name, ())) == dims]

    def _common(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        """The draws of the unknowns that all rivers share."""
        own = self._with_dims(self.model.free_RVs, "river")
        return {rv.name: posterior[rv.name].to_numpy() for rv in self.model.free_RVs if rv not in own}

    def _unbounded(self, rv: Any, given: dict[Any, Any]) -> np.ndarray:
        transform = self.model.rvs_to_transforms[rv]
        return evaluate([rv if transform is None else transform.forward(rv, *rv.owner.inputs)], given)[0]

    def _drawn_rivers(self, given: dict[str, Any], rng: np.random.Generator, draws: tuple[int, ...]) -> dict[str, Any]:
        """With each river's own unknowns drawn, and drawn again where they pass a bound of their variable. Those that
        keep doing so are put on it."""
        model, given = self.model, dict(given)
        for rv in (rv for rv in self._with_dims(model.free_RVs, "river") if rv.name not in given):
            values: Any = np.nan
            for _ in range(_REDRAWS):
                known = self.constants | {model[name]: x for name, x in given.items()} | {rv: np.atleast_1d(values)}
                if not (outside := np.isnan(self._unbounded(rv, known))).any():
                    break
                if rv.name not in (drawn := self.forward([rv.name], given, rng, draws)):
                    raise DataError(f"This needs draws of {rv.name}, and PyMC cannot make them from this model.")
                values = np.where(outside, drawn[rv.name], values)
            ends = evaluate(
                [self._natural(rv)], known | {model.rvs_to_values[rv]: np.array([-700.0, 700.0])[:, None, None, None]}
            )[0]
            given[rv.name] = np.clip(values, *ends) if outside.any() else values
        return given

    def new_rivers(self, posterior: xr.Dataset, covariates: np.ndarray, rng: np.random.Generator) -> xr.Dataset:
        """Draws for as many rivers as the model has, with no data and these covariates, a row each."""
        given, held = self._common(posterior), self._with_dims(self.constants, "river", "covariate")
        if covariates.size and len(held) != 1:
            raise DataError("To predict, the model's covariates must be one pm.Data with dims ('river', 'covariate').")
        draws = posterior.sizes["chain"], posterior.sizes["draw"]
        given = self._drawn_rivers(given | {each.name: covariates for each in held}, rng, draws)
        return self._completed(given, draws)

    def _completed(self, given: dict[str, Any], draws: tuple[int, ...]) -> xr.Dataset:
        """All that the curve reads, and its reference points, from the free variables."""
        names = [*self.curve.names, *(name for name in ("Smsy", "Umsy") if name in self.model.named_vars)]
        found = self.forward(names, given, np.random.default_rng(0), draws)
        dims = {
            name: self.model.named_vars_to_dims.get(name) or [f"{name} {i}" for i in range(x.ndim - 2)]
            for name, x in found.items()
        }
        return self.with_reference_points(
            xr.Dataset({name: (("chain", "draw", *dims[name]), x) for name, x in found.items()})
        )

    def alone(self, posterior: xr.Dataset) -> np.ndarray:
        """Smsy and Umsy of the curve that best fits each river's own pairs, by least squares of log recruits. They are
        NaN where it has too few pairs, or the best curve is no proper one."""
        model, own = self.model, self._with_dims(self.model.free_RVs, "river")
        if not own:  # all rivers share one curve
            return np.full((2, len(self.rivers)), np.nan)
        middle = posterior.median(["chain", "draw"])
        common = {rv.name: middle[rv.name].to_numpy() for rv in model.free_RVs if rv not in own}
        at = self.constants | {rv: middle[rv.name].to_numpy() for rv in model.free_RVs}
        start = np.array([self._unbounded(rv, at) for rv in own])
        pairs, river, graphs = self.data.pairs, self.data.river_of, [self._natural(rv) for rv in own]

        def free(points: np.ndarray) -> dict[str, Any]:
            given = at | dict(zip(map(model.rvs_to_values.get, own), np.moveaxis(points, -2, 0), strict=True))
            return common | {rv.name: x for rv, x in zip(own, evaluate(graphs, given), strict=True)}

        def misfit(points: np.ndarray) -> np.ndarray:
            given = self.constants | {model[name]: x for name, x in free(points[:, None]).items()}
            p = dict(zip(self.curve.names, evaluate([model[name] for name in self.curve.names], given), strict=True))
            return np.log(self.curve.recruits(p, pairs["stock"].to_numpy(), river) / pairs["recruits"].to_numpy())

        best = _least_squares(misfit, start, river[:, None] == self.rivers)
        points = by_draw(self._completed(free(best), (1, 1)))
        proper = (abs(best - start) < _FAR).all(axis=0) & (np.bincount(river) > len(own))
        return np.where(proper, [points["Smsy"].ravel(), points["Umsy"].ravel()], np.nan)

    def _natural(self, rv: Any) -> Any:
        transform, value = self.model.rvs_to_transforms[rv], self.model.rvs_to_values[rv]
        return value if transform is None else transform.backward(value, *rv.owner.inputs)

    def simulate(self, truth: Given, rng: np.random.Generator) -> tuple[Rivers, dict[str, Any]]:
        known, first, _ = self.truth(truth, rng)
        given = known._common(first) | {name: np.asarray(x, dtype=float) for name, x in truth.items() if np.ndim(x)}
        true, data = known.prior(1, rng, known._drawn_rivers(given, rng, (1, 1)))
        recruits = data["recruits"].to_numpy().ravel() if list(data) == ["recruits"] else None
        if recruits is None or not np.all(np.isfinite(recruits) & (recruits > 0)):
            raise DataError(
                "The model must observe `recruits`, and at these values they must be above 0. Give more in truth=."
            )
        name = self.data.name if self.data.simulated else f"simulated {self.data.name}"
        pairs: pd.DataFrame = self.data.pairs.assign(recruits=recruits)
        return dataclasses.replace(self.data, pairs=pairs, name=name, simulated=True, notes=()), one_draw(true)


@np.errstate(all="ignore")
def _least_squares(misfit: Callable[[np.ndarray], np.ndarray], point: np.ndarray, member: np.ndarray) -> np.ndarray:
    """Levenberg and Marquardt's method for every river at once, which SciPy's would take a river at a time. `point`
    has a column a river, `misfit` takes a stack of such points, and `member` marks each residual's river."""
    unit, damping = np.eye(len(point)), np.full(point.shape[1], 0.1)
    for _ in range(60):
        now, *moved = misfit(np.concatenate([point[None], point + 1e-6 * unit[..., None]]))
        slopes = np.nan_to_num((np.array(moved) - now) / 1e-6)
        curvature = np.einsum("in,jn,nr->rij", slopes, slopes, member) + damping[:, None, None] * unit
        step = np.linalg.solve(curvature, -((slopes * now) @ member).T[..., None])[..., 0].T
        trial = point + step / np.maximum(abs(step).max(axis=0), 1)
        better = np.nan_to_num(misfit(trial[None])[0] ** 2 - now**2, nan=1e100) @ member < 0
        point, damping = np.where(better, trial, point), np.maximum(damping * np.where(better, 0.2, 5), 1e-12)
    return point
