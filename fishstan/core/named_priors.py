"""`fishstan.prior`: a variable whose prior is printed with the fit, and can be replaced by name."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.model import fgraph
from pymc.pytensorf import toposort_replace

from fishstan.core.correlations import correlated
from fishstan.core.priors import (
    Beta,
    Fixed,
    HalfNormal,
    LogNormal,
    LogUniform,
    Normal,
    Prior,
    Removed,
    Uniform,
    as_prior,
)
from fishstan.core.record import Record, current, record_of
from fishstan.core.variables import family, variable
from fishstan.engine.arrays import evaluate
from fishstan.errors import DataError, unknown

type Default = Prior | float | None

_FLAT_SDS = 4
"""A default that is removed gives way to a flat prior, which reaches this many of its sds to either side."""


def split_label(name: str) -> tuple[str, str]:
    """ "Q[survey]" gives ("Q", "[survey]"), and "K" gives ("K", "")."""
    match = re.fullmatch(r"(\w+)(\[.*\])", name, re.DOTALL)
    return (match[1], match[2]) if match else (name, "")


def prior(
    name: str,
    default: Default | Callable[[list[str]], Default] = None,
    meaning: str = "",
    *,
    also: Mapping[str, Callable[[Any], Any]] | None = None,
    each: str | None = None,
    shared: bool | Sequence[Any] = False,
    squeeze: bool = False,
    dims: str | None = None,
    known: bool = False,
    lower: float | None = None,
    upper: float = math.inf,
    closed: bool | None = None,
) -> Any:
    """A variable of the current model, whose prior is `default` unless the caller states one: `priors={name: ...}`.

    default: a prior from `fishstan.priors`, a number for a known value, or None if the caller must give one.
    meaning: a few words for the table of priors.
    also: other quantities on which the prior may be stated, each with the function that gives this one from it,
        as in `prior("sigma2", ..., also={"sigma": pt.square})`.
    each: a dimension, such as "series", for a vector whose elements each have a prior: `"Q[survey]"`. `default` may
        then be a function of the list of labels that the element stands for.
    shared: with `each`, True if all elements are one unknown, or lists of the labels that are.
    squeeze: with `each`, make a plain number under the plain name if the dimension has only one label.
    known: the value must be fixed, and is returned as a Python number.
    dims: a dimension, for a vector whose elements are all under one prior.
    lower, upper: what any prior must stay within. `lower` is 0 if the default is positive.
    closed: whether the value may be fixed at one of those bounds. It may if the default reaches its own.

    The variable's `tag.priors` lists the priors in force.
    """
    model, record = current("prior")
    converters = {name: lambda value: value} | dict(also or {})
    labels = [str(label) for label in _coordinate(model, each or dims)]
    groups = _groups(shared, labels) if each else [[]]
    each = None if squeeze and len(labels) == 1 else each
    buckets: dict[tuple[Any, ...], list[tuple[list[str], Prior]]] = {}
    for group in groups:
        own = default(group) if callable(default) else default
        usual = None if own is None else as_prior(name, own)
        stem, key, chosen = _chosen(record, list(converters), group, bool(each), usual, meaning)
        record.highest[key] = upper
        if key not in record.missing_names:
            _check_support(key, _meant(stem, name, meaning), chosen, *_bounds(usual, lower, upper, closed))
        if known:
            if not isinstance(chosen, Fixed):
                raise DataError(f"This model needs {name} as a number, and cannot estimate it.")
            return chosen.parameters[0]
        buckets.setdefault((stem, family(chosen)), []).append((group, chosen))
    whole, parts = len(buckets) == 1 and len(groups) >= len(labels) * bool(each), []
    for number, ((stem, _), bucket) in enumerate(buckets.items(), start=1):
        own_name, priors = name if whole and stem == name else f"{stem}_{number}", [chosen for _, chosen in bucket]
        shape = (len(priors),) if each else (len(labels),) if dims else ()
        if whole and not shape and (joint := correlated(own_name, stem, priors[0])) is not None:
            record.auxiliary += [own_name] * (own_name != name)
            return joint if own_name == name else pm.Deterministic(name, converters[stem](joint))
        parts.append(variable(own_name, priors, shape, (each or dims) if whole else None))
        record.variables[model.name_for(own_name)] = priors
        parts[-1].tag.priors = priors
        if own_name == name:
            return parts[0]
        record.auxiliary.append(own_name)
        record.other_names |= {stem: own_name} if whole else {}
        parts[-1] = converters[stem](parts[-1])
    order = [group for bucket in buckets.values() for group, _ in bucket]
    places = [next(i for i, group in enumerate(order) if label in group) for label in labels] if not whole else []
    joined = pm.Deterministic(name, parts[0] if whole else pt.concatenate(parts)[places], dims=each or dims)
    every = [chosen for bucket in buckets.values() for _, chosen in bucket]
    joined.tag.priors = every if whole else [every[place] for place in places]
    return joined


def _coordinate(model: pm.Model, dim: str | None) -> Sequence[Any]:
    if dim is not None and model.coords.get(dim) is None:
        raise unknown("dimension of the model", dim, model.coords)
    return () if dim is None else model.coords[dim]


def _groups(shared: Any, labels: list[str]) -> list[list[str]]:
    """The labels, in groups that are each one unknown."""
    flat = not isinstance(shared, bool) and all(isinstance(label, str) for label in shared)
    listed = [labels] * shared if isinstance(shared, bool) else [shared] if flat else shared
    named = [label for group in listed for label in group]
    for label in named:
        if label not in labels:
            raise unknown("label to share a prior", label, labels)
        if named.count(label) > 1:
            raise DataError(f"{label!r} is in two groups. It can share with one group only.")
    groups = [[label for label in labels if label in group] for group in listed if group]
    return sorted(groups + [[label] for label in labels if label not in named], key=lambda g: labels.index(g[0]))


def _chosen(
    record: Record, stems: list[str], group: list[str], labelled: bool, default: Prior | None, meaning: str
) -> tuple[str, str, Prior]:
    """(The quantity that the prior is on, the prior's name, the prior): the most specific that is stated, or else the
    default. A label may be stated for its whole kind, for its group, or for any member of the group."""
    label = f"[{'+'.join(group)}]" if labelled else ""
    specific = [stem + each for stem in stems for each in dict.fromkeys([label, *(f"[{m}]" for m in group)])]
    found = record.take(specific, stems if labelled else [])
    stem = split_label(found)[0] if found else stems[0]
    chosen = record.stated[found] if found else record.pinned.get(stem + label, default)
    if found and isinstance(chosen, Removed):
        chosen = record.stated[found] = _flattened(found, default if stem == stems[0] else None)
    if chosen is None:
        record.missing_names[stem + label] = meaning
        if not record.running:
            raise record.missing_error("This model")
        return stem, stem + label, Fixed(0.5)  # the function runs on, so that all that is missing can be named at once
    record.use(stem + label, chosen, _meant(stem, stems[0], meaning), default=not found)
    record.members |= {stem + label: group} if labelled else {}
    return stem, stem + label, chosen


def _flattened(name: str, default: Prior | None) -> Prior:
    """What stands in for a default that is removed, since every unknown needs a prior."""
    if not isinstance(default, LogNormal):
        raise DataError(f"{name} has no lognormal default prior to remove. Give it a number, or a wide prior.")
    centre, sd = default.parameters
    return LogUniform(lower=math.exp(centre - _FLAT_SDS * sd), upper=math.exp(centre + _FLAT_SDS * sd))


def _bounds(default: Prior | None, lower: float | None, upper: float, closed: bool | None) -> tuple[float, float, bool]:
    positive = default is not None and default.support[0] >= 0 and default.support[1] > 0
    reaches = default is not None and type(default) in (HalfNormal, Uniform, Normal, Beta)
    return (0.0 if positive else -math.inf) if lower is None else lower, upper, reaches if closed is None else closed


def _meant(stem: str, name: str, meaning: str) -> str:
    """The meaning is that of `name`, and a prior may have been stated on another quantity."""
    return meaning if stem == name or not meaning else f"sets {name}: {meaning}"


def _check_support(name: str, meaning: str, prior: Prior, lower: float, upper: float, closed: bool) -> None:
    (low, high), fixed = prior.support, isinstance(prior, Fixed)
    if low < lower or high > upper or (fixed and not closed and low in (lower, upper)):
        allowed = f"above {lower:g}" if upper == math.inf else f"between {lower:g} and {upper:g}"
        advice = "" if fixed else " Choose a prior that stays inside: Normal and Beta take lower= and upper=."
        what = f"{name} ({meaning})" if meaning else name
        raise DataError(f"{what} must be {allowed}, which {prior.statement} is not.{advice}")


def replaced(model: pm.Model, priors: Mapping[str, Prior]) -> pm.Model:
    """A copy of the model in which these plain PyMC variables have other priors."""
    record, initial = record_of(model).copy(), dict(model.rvs_to_initial_values)
    shapes = evaluate([model[name].shape for name in priors], {}, np.random.default_rng(0))
    try:
        model.rvs_to_initial_values.update(dict.fromkeys(initial))  # PyMC copies no model that has them
        graph, copies = fgraph.fgraph_from_model(model)
    finally:
        model.rvs_to_initial_values.update(initial)
    swaps = []
    for (name, chosen), shape in zip(priors.items(), shapes, strict=True):
        if isinstance(chosen, Removed):
            chosen = _flattened(name, record.priors.get(name))
        transform = getattr(model.rvs_to_transforms[model[name]], "name", None)
        bounds = {"log": (0.0, math.inf), "logodds": (0.0, 1.0)}.get(transform or "", (-math.inf, math.inf))
        _check_support(name, record.meanings.get(name, ""), chosen, *bounds, closed=True)
        with pm.Model(model=None) as scratch:
            new = variable(name, [chosen], tuple(shape.tolist()))
        dims = model.named_vars_to_dims.get(name, ())
        if isinstance(chosen, Fixed):
            new = fgraph.model_deterministic(pt.constant(new.owner.inputs[0].get_value()).copy(), name, *dims)
        else:
            new = fgraph.model_free_rv(new, scratch.rvs_to_values[new], scratch.rvs_to_transforms[new], name, *dims)
        swaps.append((copies[model[name]], new))
        record.defaulted = [each for each in record.defaulted if each != name]
        record.use(name, chosen, record.meanings.get(name, ""))
        record.variables[name], record.stated[name] = [chosen], chosen
    toposort_replace(graph, swaps)
    copy = fgraph.model_from_fgraph(graph, mutate_fgraph=True)
    for rv, value in initial.items():
        if rv.name not in priors and copy[rv.name] in copy.free_RVs and not isinstance(value, pt.Variable):
            copy.set_initval(copy[rv.name], value)
    vars(copy)["_fishstan"] = record
    return copy
