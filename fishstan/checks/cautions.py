"""Signs that a converged fit may still be wrong."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from fishstan.factories.base import split_label
from fishstan.factories.biomass import BiomassAssessment
from fishstan.priors import Fixed, Prior

EDGE, PILED = 0.02, 0.2
"""A posterior is piled on a bound when over 20% of it lies in the 2% of the prior that is next to the bound."""
IMPOSSIBLE_CATCH = 0.1


def prior_quantity(name: str, posterior: xr.Dataset) -> np.ndarray | None:
    """The draws of the quantity that the prior of this name is on, if the posterior holds it."""
    stem, label = split_label(name)
    squared = stem in ("tau", "sigma")
    values = posterior.get(stem + "2" if squared else stem)
    if values is None or bool(label) != (values.ndim == 3):
        return None
    if label:
        members = [str(member) for member in values[values.dims[-1]].to_numpy()]
        matches = [m for m in members if label == f"[{m}]"] or [m for m in members if label.startswith(f"[{m}+")]
        if not matches:
            return None
        values = values[..., members.index(matches[0])]
    return np.sqrt(values.to_numpy()).ravel() if squared else values.to_numpy().ravel()


def piled_on_bounds(priors: Mapping[str, Prior], posterior: xr.Dataset) -> list[str]:
    """A sentence for each parameter whose posterior is pressed against a bound of its prior other than zero."""
    found = []
    for name, prior in priors.items():
        draws = None if isinstance(prior, Fixed) else prior_quantity(name, posterior)
        if draws is None:
            continue
        low, high = prior.interval(1 - 2 * EDGE)
        for side, bound, share in zip(
            ("lower", "upper"), prior.support, ((draws < low).mean(), (draws > high).mean()), strict=True
        ):
            if share > PILED and np.isfinite(bound) and bound != 0:
                found.append(
                    f"{name} is piled against its prior's {side} bound, {bound:g}: "
                    "the bound is setting the answer, not the data."
                )
    return found


def impossible_catches(assessment: BiomassAssessment, p: Mapping[str, np.ndarray]) -> list[str]:
    """A sentence if, in many draws, some year's catch is more than the stock had to give."""
    with np.errstate(invalid="ignore"):
        beyond = p["C"] > assessment.process.dynamics.available(p, p["P"][:, :-1]) * p["K"]
    share = beyond.any(axis=1).mean()
    if share <= IMPOSSIBLE_CATCH:
        return []
    year = assessment.years[beyond.mean(axis=0).argmax()]
    return [
        f"In {share:.0%} of draws a catch (most often that of {year}) is more than the stock could give, "
        "and only process error or the floor on biomass keeps the stock alive. Do not trust K or MSY: "
        "check the catches, and the priors on K and productivity."
    ]
