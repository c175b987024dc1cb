"""Reference points: deterministic ones from a model's own growth, and Bordet and Rivest's (2014) stochastic ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from fishstan.continuous.path import Dynamics
from fishstan.core.tracing import Values
from fishstan.engine.arrays import evaluate
from fishstan.engine.search import boundary
from fishstan.errors import DataError

type Points = dict[str, np.ndarray]
"""MSY, Bmsy and Fmsy, as columns."""

MOST_FAILING = 0.01
_LOG_P = np.linspace(-8, 2, 41)


def deterministic(dynamics: Dynamics, p: Values, at: Mapping[str, Any]) -> Points:
    """Where P x growth is greatest, when the other arguments of growth are `at` these values."""
    growth = dynamics.growth
    value = growth.arguments.get(("value", 0), pt.dscalar())
    rising = growth.output + pt.grad(growth.output, value, disconnected_inputs="ignore")

    def of(output: Any, log_P: np.ndarray) -> np.ndarray:
        given = growth.inputs(p, lambda key: log_P if key[0] == "value" else np.asarray(at[key[0]], dtype=float))
        return evaluate([output], given)[0] * np.ones_like(p["K"] * log_P)

    best = np.nan_to_num(np.exp(_LOG_P) * of(growth.output, _LOG_P), nan=-np.inf).argmax(axis=1, keepdims=True)
    low, high = (_LOG_P[(best + side).clip(0, len(_LOG_P) - 1)] for side in (-1, 1))
    peak = boundary(lambda log_P: of(rising, log_P) > 0, low, high)
    if np.mean((best == 0) | (best == len(_LOG_P) - 1)) > 0.5:
        raise DataError("The model's production, P x growth, has no peak, so there are no reference points.")
    Bmsy, Fmsy = p["K"] * np.exp(peak), of(growth.output, peak)
    return {"MSY": Bmsy * Fmsy, "Bmsy": Bmsy, "Fmsy": Fmsy}


@np.errstate(all="ignore")
def stochastic(dynamics: Dynamics, p: Values, plain: Points) -> tuple[Points, str | None]:
    """(The points; why they cannot be used, if they cannot.) In the few draws in which the formulae may fail without
    that, they are the `plain` ones."""
    if not dynamics.shape:
        return plain, "they are for Pella and Tomlinson's curve, and this model gives no shape="
    m, variance, F = dynamics.shape(p), dynamics.diffusions["log_P"].sd(p) ** 2, plain["Fmsy"]
    ratios = {
        "MSY": 1 - m * variance / 2 / (1 - (1 - F) ** 2),
        "Bmsy": 1 - (1 + F * (m - 2) / 2) * variance / (F * (2 - F) ** 2),
        "Fmsy": 1 - (m - 1) * (1 - F) * variance / (F * (2 - F) ** 2),
    }
    every = np.array(list(ratios.values()))
    faults = {
        "the shape m is 1 or less": np.broadcast_to(m <= 1, F.shape),
        "Fmsy is near 2 or above": (F >= 2) | (every > 2).any(axis=0),
        "the process error is so large that they are negative": ~(every > 0).all(axis=0),
    }
    failing = np.any(list(faults.values()), axis=0)
    if (share := failing.mean()) > MOST_FAILING:
        why = max(faults, key=lambda each: faults[each].mean())
        return plain, f"their formulae fail{f' in {share:.0%} of draws' * bool(share < 1)}, where {why}"
    return {name: np.where(failing, x, x * ratios[name]) for name, x in plain.items()}, None


def chosen(dynamics: Dynamics, p: Values, at: Mapping[str, Any], kind: str) -> tuple[Points, str]:
    """(The points of this kind, a sentence that says which they are.)"""
    plain = deterministic(dynamics, p, at)
    if kind == "deterministic":
        return plain, "Reference points are deterministic."
    points, refusal = stochastic(dynamics, p, plain)
    if refusal is None:
        return points, "Reference points are stochastic: they allow for the process error."
    if kind == "stochastic":
        raise DataError(f"There are no stochastic reference points: {refusal}. Use the deterministic ones.")
    return plain, f"Reference points are deterministic. There are no stochastic ones: {refusal}."
