"""Several biomass fits: side by side, or pooled into one weighted ensemble."""

import functools
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishstan.biomass.advice import status
from fishstan.biomass.advice.draws import Draws, pooled
from fishstan.biomass.advice.futures import PATHS
from fishstan.biomass.advice.methods import Advice, BiomassAdvice
from fishstan.biomass.loop.methods import LoopMethods
from fishstan.biomass.results import NO_MSY
from fishstan.core.amounts import amount
from fishstan.core.noted import Noted
from fishstan.engine.summary import spread
from fishstan.errors import OUTSIDE, Caution, ConvergenceWarning, DataError, unknown

type Fits = Mapping[str, Any] | Sequence[Any]


def _named(fits: Fits) -> dict[str, BiomassAdvice]:
    """The fits by name. Those of a list go by their own names, numbered if two are alike."""
    if not isinstance(fits, Mapping | list | tuple) or not fits:
        raise DataError('Give a list of fits, or a dict of them by name, as in {"base": fit, "low r": other}.')
    members = list(fits.values() if isinstance(fits, Mapping) else fits)
    for fit in members:
        if not isinstance(fit, BiomassAdvice):
            raise DataError(f"Only fits of biomass models can be compared or pooled, not a {type(fit).__name__}.")
    names = [str(name) for name in fits] if isinstance(fits, Mapping) else [fit.name for fit in members]
    if len(set(names)) < len(names):
        names = [f"{number}: {name}" for number, name in enumerate(names, start=1)]
    return dict(zip(names, members, strict=True))


class _Several(ABC):
    def __init__(self, fits: Mapping[str, BiomassAdvice]) -> None:
        self.fits = dict(fits)

    @property
    def _simulated(self) -> bool:
        return any(fit.data.simulated for fit in self.fits.values())

    def _unconverged(self) -> list[str]:
        return [
            f"{name} has NOT CONVERGED: do not act on what comes from it. {fit.convergence().failures[0]}"
            for name, fit in self.fits.items()
            if not fit.convergence().ok
        ]

    def _cautions(self) -> list[str]:
        return [f"{name}: {caution}" for name, fit in self.fits.items() for caution in fit._cautions()]

    def _assumed(self) -> list[str]:
        return [f"{name}: {note}" for name, fit in self.fits.items() for note in fit._assumed()]

    def _for_advice(self) -> list[str]:
        return [*self._caveats(), *map(Caution, self._cautions())]

    def _caveats(self) -> list[str]:
        simulated = ["The data of at least one fit are simulated."] * self._simulated
        return simulated + [f"{name}: {note}" for name, fit in self.fits.items() for note in fit._caveats()]

    def _need_msy(self) -> None:
        for name, fit in self.fits.items():
            if "Bmsy" not in fit._advice_draws.p:
                raise DataError(f"{name}: {NO_MSY}")

    @abstractmethod
    def table(self) -> pd.DataFrame: ...

    def __repr__(self) -> str:
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()


def _medians(parts: Sequence[Draws], year: int) -> dict[str, float]:
    """K, and the stock in `year`. Whatever needs MSY is left out where there is none."""
    P = np.concatenate([part.P[:, year - part.years[0]] for part in parts])
    row = {"K": np.median(pooled(parts, "K")), "B_K": np.median(P)}
    if all("Bmsy" in part.p for part in parts):
        years, B, F = status.history(parts)
        B, F = B[:, year - years[0]], F[:, year - years[0]]
        row |= {"MSY": np.median(pooled(parts, "Bmsy") * pooled(parts, "Fmsy"))}
        row |= {"B_Bmsy": np.median(B), "F_Fmsy": np.median(F)}
        row |= status.quadrants(B, F)["probability"][["green", "red"]].to_dict()
    return {name: float(value) for name, value in row.items()}


class Comparison(_Several):
    """The result of `fishstan.compare`. `fits` holds the fits by name."""

    def table(self, year: int | None = None) -> pd.DataFrame:
        """A row a fit: whether it converged, medians, and the probabilities of the green and red Kobe quadrants.

        Status is that of `year`, or of the last year in which every fit has a catch.
        """
        shared = functools.reduce(np.intersect1d, [fit.data.years for fit in self.fits.values()])
        if not len(shared):
            raise DataError("These fits have no year in common, so their status cannot be compared.")
        if year is not None and (not isinstance(year, int | np.integer) or year not in shared):
            raise DataError(f"year must be one that all the fits share, {shared[0]} to {shared[-1]}, not {year!r}.")
        year = int(shared[-1] if year is None else year)
        rows = [
            {"converged": fit.convergence().ok, "year": year, "unit": fit._unit} | _medians(fit._parts(), year)
            for fit in self.fits.values()
        ]
        return Noted(rows, index=pd.Index(self.fits, name="fit")).noting([*self._unconverged(), *self._for_advice()])

    @functools.cached_property
    def plot(self) -> Any:
        """The figures, as methods: `biomass` and `status`."""
        from fishstan.biomass.advice.comparison_plots import ComparisonPlots

        return ComparisonPlots(self)


class Ensemble(_Several, Advice, LoopMethods):
    """The result of `fishstan.ensemble`: a mixture of posteriors, in which each draw keeps its own model's dynamics.

    It has a fit's `status`, `kobe`, `project`, `ices_advice`, `max_catch` and `closed_loop`. `weights` add up to one.
    """

    def __init__(self, fits: Mapping[str, BiomassAdvice], weights: pd.Series) -> None:
        super().__init__(fits)
        self.weights = weights

    @property
    def _unit(self) -> str:
        return next(iter(self.fits.values()))._unit

    def _rng(self, purpose: int, seed: int | None = None) -> np.random.Generator:
        return np.random.default_rng([*([fit.seed for fit in self.fits.values()] if seed is None else [seed]), purpose])

    def _outlook(self) -> list[str]:
        return list(dict.fromkeys(note for fit, _ in self._members() for note in fit._outlook()))

    def _members(self) -> list[tuple[Any, float]]:
        return list(zip(self.fits.values(), self.weights, strict=True))

    def _parts(self, recent: bool = False) -> list[Draws]:
        return [
            fit._advice_draws.resampled(max(round(weight * PATHS), 1), fit._memory if recent else None)
            for fit, weight in zip(self.fits.values(), self.weights, strict=True)
        ]

    def _caveats(self) -> list[str]:
        catches = pd.DataFrame({name: fit.data.catch for name, fit in self.fits.items()}).dropna()
        differ = not np.allclose(catches, catches.iloc[:, [0]], atol=0)
        note = "The fits' catches differ, and a projected catch means the same amount to each."
        return [note] * differ + super()._caveats()

    def biomass(self, *, relative: bool = False) -> pd.DataFrame:
        """Biomass, or B/K if `relative`, in the years that all the fits share: its median and intervals."""
        parts = self._parts()
        years = min((part.years for part in parts), key=len)
        draws = np.concatenate([part.P[:, -len(years) :] * (1 if relative else part.p["K"]) for part in parts])
        return Noted(spread(draws, pd.Index(years, name="year"))).noting(self._advice_notes())

    def table(self) -> pd.DataFrame:
        """Each fit's weight and medians in the last year with a catch, and in a last row the ensemble's."""
        members = Comparison(self.fits).table()
        year = int(members["year"].iloc[0])
        whole = {"converged": members["converged"].all(), "year": year, "unit": self._unit}
        last = pd.DataFrame([whole | _medians(self._parts(), year)], index=pd.Index(["ensemble"], name="fit"))
        table = Noted(pd.concat([members, last]))
        table.insert(0, "weight", [*self.weights, 1.0])
        return table.noting([*self._unconverged(), *self._for_advice()])

    @functools.cached_property
    def plot(self) -> Any:
        """The figures, as methods: `kobe`, `status` and `projection`."""
        from fishstan.biomass.advice.comparison_plots import EnsemblePlots

        return EnsemblePlots(self)


def compare(fits: Fits) -> Comparison:
    """Biomass fits side by side, from a list or from a dict by name. See its `table()` and `plot`."""
    comparison = Comparison(_named(fits))
    for sentence in comparison._unconverged():
        warnings.warn(sentence, ConvergenceWarning, stacklevel=2, skip_file_prefixes=OUTSIDE)
    return comparison


def _weights(given: Any, names: list[str]) -> pd.Series:
    if given is None:
        given = [1.0] * len(names)
    if isinstance(given, Mapping | pd.Series):
        by_name = {str(name): weight for name, weight in given.items()}
        for name in by_name.keys() - set(names):
            raise unknown("fit among the weights", name, names)
        given = [by_name[name] for name in names if name in by_name]
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != len(names):
        raise DataError(f"Give a weight for each of the {len(names)} fits: {', '.join(names)}.")
    weights = pd.Series([amount("A weight", weight) for weight in given], index=names, name="weight")
    if not weights.any():
        raise DataError("At least one weight must be above zero.")
    return weights[weights > 0] / weights.sum()


def ensemble(fits: Fits, weights: Any = None) -> Ensemble:
    """Pool fits of one stock, from a list or from a dict by name, and give advice from the mixture.

    `weights` is a list, or a dict by name; they are equal by default, and need not add up to one. A fit's share does
    not depend on how many draws it has. The fits must end in the same year and have the same unit of catch.
    """
    named = _named(fits)
    shares = _weights(weights, list(named))
    kept = {name: named[name] for name in shares.index}
    for what, values in {
        "end in the same year": {name: fit.data.years[-1] for name, fit in kept.items()},
        "have the same unit of catch": {name: fit._unit for name, fit in kept.items()},
    }.items():
        if len(set(values.values())) > 1:
            found = "; ".join(f"{name}: {value}" for name, value in values.items())
            raise DataError(f"The fits of an ensemble must {what}, and these do not ({found}).")
    pool = Ensemble(kept, shares)
    pool._advice_notes()
    return pool
