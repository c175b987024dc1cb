"""Whether a function, given with a saved fit, builds the model that was fitted."""

import re
from typing import Protocol, runtime_checkable

import numpy as np
import xarray as xr

from fishstan.core.assessment import Assessment
from fishstan.core.card import Card
from fishstan.core.noted import warn_each
from fishstan.errors import DataError

_POINTS = 24


@runtime_checkable
class RunsOn(Protocol):
    """An assessment whose model can be run on after its data."""

    @property
    def follows_the_calendar(self) -> bool:
        """Whether any of its functions takes the time or a covariate."""

    def later_probes(self, draws: xr.Dataset) -> np.ndarray:
        """What its functions give in years, and at covariates, that the data do not reach."""


def _spread(group: xr.Dataset) -> dict[str, np.ndarray]:
    rows = np.linspace(0, group.sizes["draw"] - 1, _POINTS).astype(int)
    return {str(name): values.to_numpy()[0, rows] for name, values in group.items()}


def fingerprint(assessment: Assessment, idata: xr.DataTree) -> np.ndarray:
    """The log density at some draws from the posterior, and some from the prior, which reach where the data do not;
    and whatever else the model's family probes."""
    free = [rv.name for rv in assessment.model.free_RVs]
    groups = [idata[name].to_dataset() for name in ("posterior", "prior") if name in idata.children]
    totals = []
    for points in (_spread(group[free]) for group in groups if set(free) <= group.keys()):
        terms = assessment.log_densities(points)
        totals.append(sum(np.reshape(each, (_POINTS, -1)).sum(axis=1) for each in terms))
    return np.concatenate([*totals, assessment.probes(groups[0].isel(chain=[0], draw=[0, -1]))])


def later_fingerprint(assessment: Assessment, idata: xr.DataTree) -> np.ndarray:
    """Numbers that tell apart two models which agree over the data, and would give different projections."""
    if not isinstance(assessment, RunsOn):
        return np.zeros(1)
    return assessment.later_probes(idata["posterior"].to_dataset().isel(chain=[0], draw=[0]))


def _agree(found: np.ndarray, saved: np.ndarray) -> bool:
    return found.shape == saved.shape and np.allclose(found, saved, rtol=1e-7, atol=1e-7, equal_nan=True)


def _difference(assessment: Assessment, idata: xr.DataTree, saved: np.ndarray) -> str | None:
    posterior, model = _spread(idata["posterior"].to_dataset()), assessment.model
    if absent := [name for name in assessment.unobserved if name not in posterior]:
        return f"the fit has no variable {absent[0]}"
    found, free = fingerprint(assessment, idata), {rv.name: posterior[rv.name] for rv in model.free_RVs}
    if not _agree(found, saved):
        return "its density is another"
    derived = assessment.forward(
        [each.name for each in model.deterministics], free, np.random.default_rng(0), (_POINTS,)
    )
    other = [name for name, x in derived.items() if not np.allclose(x, posterior[name], 1e-3, 1e-9, equal_nan=True)]
    return f"it gives other values of {other[0]}" if other else None


def matched(card: Card, idata: xr.DataTree, saved: np.ndarray) -> Assessment:
    """The card's assessment, if its function gives the fingerprint that was saved."""
    try:
        assessment = card.assess(check=False)
        problem = _difference(assessment, idata, saved)
    except DataError as error:
        problem = str(error).removesuffix(".")
    except (ValueError, IndexError):
        problem = "its variables have other shapes"
    if problem:
        raise _refusal(card, problem)
    return assessment


def match_later(card: Card, assessment: Assessment, idata: xr.DataTree, saved: np.ndarray | None) -> None:
    """Refuse a function that differs after the data. An older file has `saved` nothing to tell by, and may warn."""
    if not isinstance(assessment, RunsOn):
        return
    if saved is None:
        took_the_time = re.search(r"\b(year|time)\b", card.model.get("source", ""))
        if assessment.follows_the_calendar or took_the_time:
            doubt = (
                f"{assessment.name} agrees with this fit over its data. An earlier fishstan saved the fit, and kept "
                "no record of the model in later years or at other covariates. Before you project it, compare the "
                "function with the fit's `source`. Save it again to make that record."
            )
            warn_each([doubt])
    elif not _agree(later_fingerprint(assessment, idata), saved):
        raise _refusal(card, "it agrees over the data, and differs after them, so its projections would be others")


def _refusal(card: Card, problem: str) -> DataError:
    return DataError(
        f"{card.maker().name} is not the model of this saved fit: {problem}. Load the fit without model=, "
        "and print its `source` to see the function that was fitted."
    )
