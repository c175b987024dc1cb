"""What fishstan's pieces are told, and what they write down, while a model's function runs."""

import contextlib
import copy
import itertools
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import pymc as pm

from fishstan.core.catalog import EDITION
from fishstan.core.priors import Prior, as_prior
from fishstan.errors import DataError


@dataclass(eq=False)
class Record:
    """It is kept on the `pm.Model`, and knows the model's variables by name only."""

    data: Any = None
    """What the function was given."""
    layers: list[dict[str, Prior]] = field(default_factory=list)
    """The priors that were given, the caller's before the card's. The first that has one for an unknown decides."""
    pinned: dict[str, Prior] = field(default_factory=dict)
    """Defaults as a card recorded them, which stand in for today's."""
    edition: int = EDITION
    """Of the rules that give default priors, and stand-ins for missing values. A saved fit keeps its own."""
    basis: Any = None
    """The earlier data that the defaults are to describe, if they are not to follow the data that are fitted."""
    narrowed: bool = False
    """Whether the data have lost years or series since the priors were stated, so that some may no longer apply."""
    running: bool = False
    """Whether fishstan is running the function, and so will check the record at the end."""

    priors: dict[str, Prior] = field(default_factory=dict)
    """Every prior in force. `defaulted` names those that were not stated."""
    stated: dict[str, Prior] = field(default_factory=dict)
    """Those of the given priors that were used, under the names that they were given."""
    meanings: dict[str, str] = field(default_factory=dict)
    defaulted: list[str] = field(default_factory=list)
    highest: dict[str, float] = field(default_factory=dict)
    members: dict[str, list[str]] = field(default_factory=dict)
    """For a prior with a label, the things that it is for."""
    variables: dict[str, list[Prior]] = field(default_factory=dict)
    """The priors of each variable that `prior` made: one, or one an element."""
    derived: dict[str, str] = field(default_factory=dict)
    """For each prior on a derived quantity, the name of its Potential."""
    auxiliary: list[str] = field(default_factory=list)
    """Variables that a summary leaves out, because another says the same."""
    other_names: dict[str, str] = field(default_factory=dict)
    """By the name that each is also to be reported under, if the function has not used it, auxiliary variables."""
    valid: list[str] = field(default_factory=list)
    missing_names: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    """For the reader of the fit."""
    caveats: list[str] = field(default_factory=list)
    """Notes that must also go with every piece of advice."""
    cautions: list[str] = field(default_factory=list)
    """Signs that the answer may be wrong. They go with advice too, and are warnings."""
    plain: dict[str, str] = field(default_factory=dict)
    """The priors of the variables that PyMC made and `prior` did not, in words."""
    units: dict[str, str] = field(default_factory=dict)
    family: str = "any"
    parts: dict[str, Any] = field(default_factory=dict)
    """What the family's pieces have made."""

    def use(self, name: str, prior: Prior, meaning: str, default: bool = False) -> None:
        self.priors[name], self.meanings[name] = prior, meaning
        self.defaulted += [name] * default

    def take(self, *names: Sequence[str]) -> str | None:
        """The name under which a prior was given, if one was. `names` are lists of them, the most specific first."""
        self.valid += [name for each in reversed(names) for name in each]
        for layer, each in itertools.product(self.layers, names):
            if len(found := [name for name in each if name in layer]) > 1:
                raise DataError(f"{' and '.join(found)} are priors on the same unknown. Give one of them.")
            if found:
                self.stated[found[0]] = layer[found[0]]
                return found[0]
        return None

    def states(self, *names: str) -> bool:
        """Whether a prior was given under any of these names."""
        return any(name in layer for layer in self.layers for name in names)

    @property
    def unclaimed(self) -> list[str]:
        """The names of given priors that no piece has known."""
        return list(dict.fromkeys(name for layer in self.layers for name in layer if name not in self.valid))

    def copy(self) -> "Record":
        shared = ("data", "basis")
        return Record(**{key: value if key in shared else copy.copy(value) for key, value in vars(self).items()})

    def missing_error(self, model: str) -> DataError:
        names = ", ".join(f"{name} ({meaning})" if meaning else name for name, meaning in self.missing_names.items())
        return DataError(f"{model} has no default for {names}. Give each as a number or a prior.")

    def to_json(self) -> str:
        """What a fit can still show when it is loaded without its function."""
        priors = {name: prior.to_dict() for name, prior in self.priors.items()}
        return json.dumps({"priors": priors} | {key: getattr(self, key) for key in _SHOWN})

    @classmethod
    def from_json(cls, text: str, data: Any) -> "Record":
        shown = json.loads(text)
        priors = {name: as_prior(name, prior) for name, prior in shown["priors"].items()}
        return cls(data, priors=priors, **{key: shown[key] for key in _SHOWN if key in shown})


_SHOWN = ("meanings", "defaulted", "auxiliary", "notes", "caveats", "cautions", "plain", "units", "family")


def record_of(model: pm.Model) -> Record:
    return vars(model.root).setdefault("_fishstan", Record())


def current(piece: str) -> tuple[pm.Model, Record]:
    """The model that is being built, and its record."""
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        raise DataError(
            f"fishstan.{piece} belongs inside a model: in a function that is given to fishstan.fit, "
            "or under `with pm.Model():`. Give fishstan.fit the function itself, without calling it."
        )
    return model, record_of(model)


@contextlib.contextmanager
def recording(record: Record, coords: dict[str, Any]) -> Iterator[pm.Model]:
    """A new model, apart from any that the caller has open."""
    with pm.Model(coords=coords, model=None) as model:
        vars(model)["_fishstan"], record.running = record, True
        yield model
    record.running = False


def note(sentence: str) -> None:
    """Inside a model's function: add a sentence to the notes of every fit of it."""
    notes = current("note")[1].notes
    notes += [str(sentence)] * (sentence not in notes)
