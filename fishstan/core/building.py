"""Run a model's function, and check that all that it was given was used."""

import collections
import functools
import numbers
import re
import types
import typing
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pymc as pm
from pymc.printing import str_for_model

from fishstan.core.catalog import EARLIER_DEFAULTS, Factory, located
from fishstan.core.copies import Lent, watching
from fishstan.core.graphs import copy_constants
from fishstan.core.named_priors import replaced
from fishstan.core.noted import warn_each
from fishstan.core.priors import Prior, as_prior
from fishstan.core.record import Record, record_of, recording
from fishstan.core.user_data import copied
from fishstan.engine.settings import is_number
from fishstan.errors import DataError, unknown

type Given = Mapping[str, Any]

_WORDS = {bool: "True or False", int: "a whole number", float: "a number", str: "text", type(None): "None"}


def plain(value: Any) -> Any:
    """NumPy values and tuples as the plain Python that a card can hold."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def _is(value: Any, kind: Any) -> bool:
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin is Literal:
        return any(type(value) is type(choice) and value == choice for choice in parts)
    if origin in (types.UnionType, typing.Union):
        return any(_is(value, part) for part in parts)
    if origin is not None:
        members = value.values() if isinstance(value, dict) else value
        return isinstance(value, origin) and not isinstance(value, str) and all(_is(x, parts[-1]) for x in members)
    if kind in (int, float):
        return is_number(value) and (kind is float or isinstance(value, numbers.Integral))
    return isinstance(value, kind)


def _in_words(kind: Any) -> str:
    origin, parts = typing.get_origin(kind), [part for part in typing.get_args(kind) if part is not type(None)]
    if origin is Literal:
        return "one of " * (len(parts) > 1) + ", ".join(map(repr, parts))
    if origin in (types.UnionType, typing.Union):
        return ", or ".join(map(_in_words, parts))
    if origin is not None:
        return f"a {'table' if issubclass(origin, Mapping) else 'list'} in which each is {_in_words(parts[-1])}"
    return _WORDS[kind]


def _states_a_prior(keyword: Any) -> bool:
    return isinstance(keyword, Prior | Mapping | None) or is_number(keyword)


def _chosen_options(factory: Factory, given: Given) -> dict[str, Any]:
    """Our own functions' options are checked against their annotations, and all are recorded, the defaults too."""
    if factory.is_own:
        return dict(given)
    options = {}
    for name, option in factory.options.items():
        value = options[name] = plain(option.default if given.get(name) is None else given[name])
        if not _is(value, option.annotation):
            raise DataError(f"The option {name} must be {_in_words(option.annotation)}, not {given[name]!r:.200}.")
    return options


def build(
    factory: Factory, data: Any, layers: Sequence[tuple[Given, Given]], others: Sequence[str] = (), **told: Any
) -> tuple[pm.Model, Given]:
    """(The factory's model, its options). `told` is whatever its Record is to start with.

    Each of `layers` is (priors, keywords), the caller's before the card's. A keyword that is not an option is a prior.
    """
    priors, options, keywords = [], {}, []  # type: list[dict[str, Prior]], dict[str, Any], list[str]
    open_ended = any(each.kind is each.VAR_KEYWORD for each in factory.parameters)
    for stated, given in layers:
        rest = {name: value for name, value in given.items() if name not in factory.options and not open_ended}
        for name in rest.keys() & stated.keys():
            raise DataError(f"{name} is given twice, as an option and among the priors.")
        usable = {name: value for name, value in rest.items() if _states_a_prior(value)}
        priors.append({str(name): as_prior(name, prior) for name, prior in {**stated, **usable}.items()})
        options = {name: value for name, value in given.items() if name not in rest} | options
        keywords += rest
    options = _chosen_options(factory, options)
    if told.get("edition") in EARLIER_DEFAULTS and factory.reads == "stock" and not factory.is_own:
        earlier = located(EARLIER_DEFAULTS[told["edition"]])(factory.name, data, collections.ChainMap(*priors))
        told["pinned"] = earlier | told.get("pinned", {})
    try:
        model, fresh = _run(factory, options, Record(data, priors, **told), factory.coords(data))
    except ValueError as error:
        if "Duplicate and incompat" not in str(error):
            raise
        model, fresh = _run(factory, options, Record(data, priors, **told), {})  # it has its own `year`, say
    record = record_of(model)
    claimed = record.valid * fresh
    free = [rv.name for rv in model.free_RVs if rv.owner.op.ndim_supp == 0 and rv.name not in record.auxiliary]
    valid, wanted = list(dict.fromkeys([*claimed, *free])), dict(collections.ChainMap(*priors))
    excused = priors[-1].keys() - dict(collections.ChainMap(*priors[:-1])).keys() if told.get("narrowed") else set()
    for name in keywords:
        if name not in valid and name not in excused:
            raise unknown(f"option of {factory.name}", name, [*factory.options, *others, *valid])
        as_prior(name, wanted.get(name) or next(given[name] for _, given in layers if name in given))
    for name in wanted:
        if name not in valid and name not in excused:
            raise unknown(f"prior of {factory.name}", name, valid)
    swaps = {name: prior for name, prior in wanted.items() if name in free and name not in claimed}
    swaps = {name: prior for name, prior in swaps.items() if prior != record.priors.get(name)}
    return replaced(model, swaps) if swaps else model, options


def _run(factory: Factory, options: Given, record: Record, coords: dict[str, Any]) -> tuple[pm.Model, bool]:
    """(The model, and whether its pieces were told of the record.)"""
    with recording(record, coords) as model, watching() as lent:
        try:
            returned = factory.function(*copied([] if record.data is None else [record.data]), **copied(dict(options)))
        finally:
            if record.missing_names:
                raise record.missing_error(factory.name)
        for name, variable in record.other_names.items():
            if name not in model.named_vars:
                pm.Deterministic(name, model[variable], dims=model.named_vars_to_dims.get(variable))
                record.auxiliary.append(name)
    built = returned.root if isinstance(returned, pm.Model) else model
    if not built.basic_RVs:
        raise DataError(f"{factory.name} has no PyMC variable, so there is no model to fit.")
    copy_constants([*built.named_vars.values(), *built.rvs_to_values.values()])
    record, tags = record_of(built), {name: vars(each.tag) for name, each in built.named_vars.items()}
    if factory.is_own:
        _note_changed_copies(factory.name, lent, record)
    record.units |= {name: str(tag["unit"]) for name, tag in tags.items() if tag.get("unit")}
    record.auxiliary += [name for name, tag in tags.items() if tag.get("auxiliary") and name not in record.auxiliary]
    _print_vector_priors(built, record)
    return built, built is model


def _note_changed_copies(function: str, lent: Sequence[Lent], record: Record) -> None:
    if changed := sorted({each.name for each in lent if not each.copy.equals(each.original)}):
        sentence = (
            f"{function} changes its copy of the data's {', '.join(changed)} in place. The data stay as they were, "
            "so the change counts only where the function passes that copy on, as in biomass_path(..., catch=)."
        )
        record.notes.append(sentence)
        warn_each([sentence])


def _print_vector_priors(model: pm.Model, record: Record) -> None:
    """PyMC prints a vector of numbers as <constant>, so list each element's prior under the model."""
    lines = {name: record.priors[name].statement for name in record.members}
    if lines:
        model.str_repr = functools.partial(_printed, model, lines)
        model._repr_latex_ = functools.partial(_printed, model, lines, "latex")


def _printed(model: pm.Model, lines: Mapping[str, str], formatting: str = "plain", include_params: bool = True) -> str:
    text = str_for_model(model, formatting, include_params)
    if "latex" not in formatting:
        return "\n".join([text, "where", *(f"  {name} ~ {prior}" for name, prior in lines.items())])
    words = (re.sub(r"[^\w\s\[\]()=,.+:-]", "?", each).replace("_", r"\_") for pair in lines.items() for each in pair)
    rows = "".join(rf"\\\text{{{name}}} &\sim & \text{{{next(words)}}}" for name in words)
    return text.replace(r"\end{array}", rows + r"\end{array}")
