"""The models that can be named, and where each is written. Nothing is imported until one is used."""

import functools
import importlib
import importlib.util
import inspect
import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from fishstan._files import bundled
from fishstan.errors import DataError, unknown

KINDS = {
    "stock": "fishstan.biomass.data",
    "cohorts": "fishstan.salmon.data",
    "runs": "fishstan.spawners.runs.read",
    "rivers": "fishstan.spawners.rivers.read",
}
"""The kinds of data that fishstan reads. Each module has `TYPE`, `read(data, **arguments)` and `coords(data)`."""
FAMILIES = {
    "any": "fishstan.core.assessment:Assessment",
    "biomass": "fishstan.biomass.assessment:BiomassAssessment",
    "catch_only": "fishstan.biomass.catch_only.assessment:CatchOnlyAssessment",
    "continuous": "fishstan.continuous.assessment:ContinuousAssessment",
    "kalman": "fishstan.kalman.assessment:KalmanAssessment",
    "salmon": "fishstan.salmon.assessment:SalmonAssessment",
    "runs": "fishstan.spawners.runs.assessment:RunsAssessment",
    "rivers": "fishstan.spawners.rivers.assessment:RiversAssessment",
}
"""What can be read from each family's models."""
CLOSED_LOOP = "fishstan.biomass.loop.result:ClosedLoop"
EDITION = 2
"""Of the rules that give default priors, and stand-ins for missing values."""
EARLIER_DEFAULTS = {1: "fishstan.biomass.factories.first_edition:defaults"}
"""For each earlier edition, a function of a factory's name, a stock and the names of the stated priors."""


def located(place: str) -> Any:
    """What stands at "module:name". A module that ends in .py is a file among the zoo's cards."""
    module, _, name = place.partition(":")
    return getattr(_zoo_module(module) if module.endswith(".py") else importlib.import_module(module), name)


@functools.cache
def _zoo_module(file: str) -> Any:
    spec: Any = importlib.util.spec_from_file_location(f"fishstan_zoo_{file[:-3]}", bundled("models") / file)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@dataclass(frozen=True)
class Factory:
    """A function of data that builds a PyMC model. Its other parameters are its options."""

    name: str
    source: str | Callable[..., Any]
    """A user's function, or the place of one of ours."""
    description: str = ""
    reads: str | None = "stock"
    """One of KINDS, or None if the function takes its data as they are given."""
    family: str | None = None
    """One of FAMILIES, if its model does not say."""
    of_data: tuple[str, ...] = ()
    """The options that describe one data set, and are dropped when the data are replaced."""
    ready_made: bool = False
    """Whether the user gave a model and not a function, so that it cannot be built for other data."""
    lacking: tuple[str, ...] = ()
    """What a stock may lack: "catches", in some years, or an "index"."""

    @classmethod
    def own(cls, function: Any, data: Any = None) -> "Factory":
        """A user's function or model. Its data are read as the kind that they are already, or that its first parameter
        is annotated with or named for. Any other file is a stock."""
        if is_model(function):
            return cls(function.name or "model", lambda: function, reads=None, ready_made=True)
        first = next(iter(inspect.signature(function).parameters.values()), None)
        called, annotation = ("", "") if first is None else (first.name.lower(), first.annotation)
        annotated = str(getattr(annotation, "__name__", annotation)).lower().rpartition(".")[2]
        a_file = isinstance(data, str | os.PathLike) and not {"path", "file", "filename"} & {called, annotated}
        given = [kind.__name__.lower() for kind in type(data).__mro__ if kind.__module__.startswith("fishstan.")]
        named = [called] * (called == "stock" or a_file)  # a user's own table may well be called `rivers`
        reads = next((kind for kind in (*given, annotated, *named, *["stock"] * a_file) if kind in KINDS), None)
        name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
        return cls(name, function, reads=reads)

    @property
    def is_own(self) -> bool:
        return callable(self.source)

    @property
    def of_biomass(self) -> bool:
        """Whether it may be a yearly model of one stock's biomass, with states of its own."""
        return self.family is None and (self.is_own or self.reads == "stock")

    @property
    def function(self) -> Callable[..., Any]:
        return self.source if callable(self.source) else located(self.source)

    @property
    def parameters(self) -> list[inspect.Parameter]:
        return list(inspect.signature(self.function).parameters.values())

    @property
    def takes_data(self) -> bool:
        return any(each.kind not in (each.KEYWORD_ONLY, each.VAR_KEYWORD) for each in self.parameters)

    @property
    def options(self) -> dict[str, inspect.Parameter]:
        rest = self.parameters[self.takes_data :]
        return {each.name: each for each in rest if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)}

    def read(self, data: Any, **arguments: Any) -> Any:
        """The data that the function takes, from those, a path or a frame, or from the reader's `arguments` alone."""
        return data if self.reads is None else _kind(self.reads).read(data, **arguments)

    def restore(self, stored: Mapping[str, Any]) -> Any:
        """The data, from their `to_dict()`."""
        if self.reads is None:
            raise DataError(f"{self.name} does not take the kind of data that the card holds.")
        return _kind(self.reads).TYPE.from_dict(stored)

    def coords(self, data: Any) -> dict[str, Any]:
        return {} if self.reads is None else _kind(self.reads).coords(data)


def is_model(thing: Any) -> bool:
    return "pymc" in sys.modules and isinstance(thing, sys.modules["pymc"].Model)


def _kind(name: str) -> Any:
    return importlib.import_module(KINDS[name])


def _own_stock(name: str, description: str) -> Factory:
    return Factory(name, f"fishstan.biomass.factories.classic:{name}", f"{description}, for your own stock")


def _paper(name: str, entry: str, description: str, **more: Any) -> Factory:
    more.setdefault("of_data", ("smooth", "effort_unit"))
    return Factory(name, f"{entry}.py:{name}", description, **more)


_CONTINUOUS: dict[str, Any] = {"lacking": ("catches", "index"), "of_data": ("until",)}

FACTORIES = {
    each.name: each
    for each in (
        Factory(
            "production",
            "fishstan.biomass.factories.production:production",
            "Surplus production with defaults learned from real stocks: the first to try on your own",
            lacking=("catches",),
        ),
        _own_stock("schaefer", "Schaefer surplus production"),
        _own_stock("fox", "Fox surplus production"),
        _own_stock("pella_tomlinson", "Pella-Tomlinson surplus production"),
        _own_stock("delay_difference", "Delay difference"),
        Factory(
            "catch_only",
            "fishstan.biomass.catch_only.model:catch_only",
            "Surplus production from catches and an assumed depletion",
            lacking=("catches", "index"),
        ),
        _paper("continuous", "albacore_continuous", "Surplus production in continuous time", **_CONTINUOUS),
        Factory(
            "continuous_spict",
            "fishstan.continuous.spict:continuous_spict",
            "That, under SPiCT's priors",
            **_CONTINUOUS,
        ),
        _paper("meyer_millar_dd", "yellowfin_dd", "Delay difference with normal errors"),
        _paper("meyer_millar_schaefer", "yellowfin_schaefer", "Schaefer with normal errors"),
        _paper("millar_meyer_schaefer", "albacore_schaefer", "Schaefer with lognormal errors"),
        _paper("campillo_dd", "simulated_dd", "Delay difference with lognormal errors"),
        _paper(
            "kimura_kalman",
            "yellowfin_kalman",
            "Delay difference by Kalman filter",
            family="kalman",
        ),
        _paper(
            "newman_salmon",
            "coho_salmon",
            "Hierarchical salmon harvest and migration",
            reads="cohorts",
            family="salmon",
            of_data=("covariates",),
        ),
        _paper("ricker_run", "ricker_run", "Spawners and recruits by age, in one river", reads="runs", of_data=()),
        _paper("ricker_rivers", "ricker_rivers", "Spawners and recruits in many rivers", reads="rivers", of_data=()),
    )
}


def factory(name: str) -> Factory:
    if name not in FACTORIES:
        raise unknown("factory", name, FACTORIES)
    return FACTORIES[name]
