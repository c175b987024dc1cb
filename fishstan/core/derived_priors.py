"""Priors on quantities that a model derives from its unknowns. Each weighs the model as an observation would."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from fishstan.core.priors import POSITIVE, Prior, Removed
from fishstan.core.record import current
from fishstan.core.variables import log_density
from fishstan.errors import DataError


def log_weight(prior: Prior, value: Any) -> Any:
    """The density of the value's log. Where all else is vague on a log scale, the value then follows this prior."""
    return log_density(prior, value) + pt.log(value)


def require_positive_support(name: str, prior: Prior) -> None:
    if prior.support != POSITIVE:
        raise DataError(f"The prior on {name} must allow every positive value. Try LogNormal(range=(low, high)).")


def derived_prior(name: str, value: Any, default: Prior | None, meaning: str) -> None:
    """Report `value` as `name`, under the prior that is stated for that name, or else under `default`.

    There is no prior if that is None. The value is then left out of the model too.
    """
    model, record = current("prior")
    stated = record.take([name])
    if default is not None:  # a card's default does not outlive the reason for having one
        default = record.pinned.get(name, default)
    chosen = record.stated[name] if stated else default
    if chosen is None or isinstance(chosen, Removed):
        return
    require_positive_support(name, chosen)
    reported = pm.Deterministic(name, value)
    weight = pm.Potential(f"{name}_prior", log_weight(chosen, reported))
    weight.tag.broad = True  # it may read many states at once, and says little of any one
    record.use(name, chosen, meaning, default=not stated)
    record.derived[name] = model.name_for(f"{name}_prior")
