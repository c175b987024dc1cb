"""What every factory is: a class whose instance holds data, priors and options, and builds a PyMC model."""

import math
import numbers
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
import xarray as xr

from fishstan.core.priors import Fixed, Prior, as_prior
from fishstan.errors import DataError, unknown

RIVALS = {"Q": "q", "q": "Q", "tau": "tau2", "tau2": "tau", "sigma": "sigma2", "sigma2": "sigma"}
"""Two names for one unknown: a prior on either takes the place of a prior on the other."""


@dataclass(frozen=True)
class Parameter:
    """Something that takes a prior, which must lie within `lower` to `upper`. No `default` means it is required.

    A parameter with a label, such as "Q[survey]", also takes a prior stated for all its kind ("Q"), or for any of
    its `members`. With `rival`, it takes a prior under its other name in RIVALS. `closed` admits a value fixed at
    a bound.
    """

    default: Prior | None
    meaning: str
    lower: float = 0.0
    upper: float = math.inf
    closed: bool = False
    rival: bool = False
    members: tuple[str, ...] = ()


@dataclass(frozen=True)
class Option:
    """A choice that shapes the model. `accepts` tests a value; `expects` words that test for an error message.

    Values are plain (text, numbers, booleans, lists), as a card holds them. A default of None means "not given".
    An option `of_data` describes one data set, and is dropped when the data are replaced.
    """

    default: Any
    expects: str
    accepts: Callable[[Any], bool]
    of_data: bool = False

    @classmethod
    def choice(cls, *choices: Any) -> "Option":
        """The first choice is the default."""
        return cls(
            choices[0],
            "one of " + ", ".join(map(repr, choices)),
            lambda value: any(type(value) is type(choice) and value == choice for choice in choices),
        )

    @classmethod
    def number(cls, default: float | None, lower: float = 0.0, upper: float = math.inf) -> "Option":
        return cls(default, f"a number from {lower:g} to {upper:g}", lambda x: is_number(x) and lower <= x <= upper)


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def split_label(name: str) -> tuple[str, str]:
    """ "Q[survey]" gives ("Q", "[survey]"), and "K" gives ("K", "")."""
    match = re.fullmatch(r"(\w+)(\[.*\])", name, re.DOTALL)
    return (match[1], match[2]) if match else (name, "")


def plain(value: Any) -> Any:
    """NumPy values and tuples as the plain Python that a card can hold."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


class Assessment(ABC):
    """A factory bound to its data, priors and options.

    `priors` holds every prior in force, by name. `stated` holds those that the caller gave; the rest, named in
    `defaulted`,  may scale with the data. `pinned` defaults, as a card records them, stand in for today's.
    """

    name: ClassVar[str]
    kind: ClassVar[str]
    OPTIONS: ClassVar[Mapping[str, Option]] = {}
    PRIORS_AS_OPTIONS: ClassVar[tuple[str, ...]] = ()
    """Parameters that are usually known, and so may be given as keywords: `M=0.6`."""

    def __init__(
        self,
        data: Any,
        priors: Mapping[str, Any] | None = None,
        options: Mapping[str, Any] | None = None,
        pinned: Mapping[str, Any] | None = None,
    ) -> None:
        self.data = self.read(data)
        self.options = self._checked_options(options or {})
        self.stated = {str(name): as_prior(name, prior) for name, prior in (priors or {}).items()}
        self.notes: list[str] = []
        self.meanings: dict[str, str] = {}
        self.defaulted: list[str] = []
        self.priors = self._resolved_priors({name: as_prior(name, prior) for name, prior in (pinned or {}).items()})
        self.check()

    @classmethod
    @abstractmethod
    def read(cls, data: Any, **arguments: Any) -> Any:
        """This factory's type of data, from that type, a path or a frame, or the reader's `arguments` alone.

        The type has `name`, `simulated`, `notes` and `to_dict()`.
        """

    @classmethod
    @abstractmethod
    def restore(cls, stored: Mapping[str, Any]) -> Any:
        """The data, from their `to_dict()`."""

    @abstractmethod
    def parameters(self) -> dict[str, Parameter]:
        """What takes a prior, given `self.data` and `self.options`."""

    def check(self) -> None:  # noqa: B027
        """Raise a DataError if data, priors and options cannot be used together. Add to `self.notes`."""

    @abstractmethod
    def model(self) -> pm.Model:
        """The PyMC model: the one definition that every sampler uses."""

    @abstractmethod
    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        """Dispersed but possible values, on their natural scale, of every free variable of the model, by name."""

    @abstractmethod
    def simulate(self, truth: Mapping[str, Any], rng: np.random.Generator) -> tuple[Any, dict[str, Any]]:
        """Simulated data like `self.data`, and the true values. What `truth` omits is drawn from its prior."""

    @abstractmethod
    def complete(
        self, posterior: xr.Dataset, log_likelihood: Mapping[str, np.ndarray], rng: np.random.Generator
    ) -> dict[str, xr.Dataset]:
        """The groups of `idata` other than sample_stats, from the model's variables and each observed one's terms.

        The "posterior" that it returns is what is reported and checked for convergence. The terms have shape
        (chain, draw, ...). Also return "observed_data", "posterior_predictive" and "log_likelihood".
        """

    def reported(self, posterior: xr.Dataset) -> xr.Dataset:
        """The quantities that must converge, from the model's variables. It is called after each round of sampling."""
        return posterior

    def units(self) -> dict[str, str]:
        """The unit of each posterior variable that has one."""
        return {}

    def replace(self, *, data: Any = None, priors: Mapping[str, Any] | None = None, **options: Any) -> Self:
        """The same assessment with other data, or with some priors or options changed."""
        kept = {key: value for key, value in self.options.items() if data is None or not self.OPTIONS[key].of_data}
        return type(self)(self.data if data is None else data, merged(self.stated, priors or {}), kept | options)

    def _checked_options(self, given: Mapping[str, Any]) -> dict[str, Any]:
        for key, value in given.items():
            if key not in self.OPTIONS:
                raise unknown(f"option of {self.name}", key, [*self.OPTIONS, *self.PRIORS_AS_OPTIONS])
            if value is not None and not self.OPTIONS[key].accepts(plain(value)):
                raise DataError(f"The option {key} must be {self.OPTIONS[key].expects}, not {value!r}.")
        return {
            key: option.default if given.get(key) is None else plain(given[key]) for key, option in self.OPTIONS.items()
        }

    def _resolved_priors(self, pinned: Mapping[str, Prior]) -> dict[str, Prior]:
        priors, valid, missing = {}, [], []
        for key, parameter in self.parameters().items():
            stem, label = split_label(key)
            stems = [stem, RIVALS[stem]] if parameter.rival else [stem]
            labels = dict.fromkeys([label, *(f"[{member}]" for member in parameter.members)])
            specific, general = [name + label for name in stems for label in labels], stems if label else []
            valid += general + specific
            found = [name for name in specific if name in self.stated] or [n for n in general if n in self.stated]
            if len(found) > 1:
                raise DataError(f"{' and '.join(found)} are priors on the same unknown. Give one of them.")
            prior = self.stated[found[0]] if found else pinned.get(key, parameter.default)
            if prior is None:
                missing.append(f"{key} ({parameter.meaning})")
                continue
            name = split_label(found[0])[0] + label if found else key
            _check_support(name, prior, parameter)
            priors[name], self.meanings[name] = prior, parameter.meaning
            self.defaulted += [] if found else [name]
        for name in self.stated.keys() - valid:
            raise unknown(f"prior of {self.name}", name, [*dict.fromkeys(valid), *self.other_prior_names()])
        if missing:
            raise DataError(f"{self.name} has no default for {', '.join(missing)}. Give each as a number or a prior.")
        return priors

    def other_prior_names(self) -> list[str]:
        """Forms of prior name that `parameters` lists only when they are used, for error messages."""
        return []


def merged(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """`old` priors with `new` ones in their place, under either name. A prior for all of a kind replaces each."""
    gone = {RIVALS.get(stem, stem) + label for stem, label in map(split_label, new)} | set(new)
    return {name: prior for name, prior in old.items() if not {name, split_label(name)[0]} & gone} | dict(new)


def _check_support(name: str, prior: Prior, parameter: Parameter) -> None:
    low, high = prior.support
    at_bound = isinstance(prior, Fixed) and not parameter.closed and low in (parameter.lower, parameter.upper)
    if low < parameter.lower or high > parameter.upper or at_bound:
        allowed = (
            f"above {parameter.lower:g}"
            if parameter.upper == math.inf
            else f"between {parameter.lower:g} and {parameter.upper:g}"
        )
        advice = (
            ""
            if isinstance(prior, Fixed)
            else " Choose a prior that stays inside: Normal and Beta take lower= and upper=."
        )
        raise DataError(f"{name} ({parameter.meaning}) must be {allowed}, which {prior.statement} is not.{advice}")
