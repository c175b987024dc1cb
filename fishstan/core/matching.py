"""Whether a function, given with a saved fit, builds the model that was fitted."""

import numpy as np
import xarray as xr

from fishstan.core.assessment import Assessment
from fishstan.core.card import Card
from fishstan.errors import DataError

_POINTS = 24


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


def _difference(assessment: Assessment, idata: xr.DataTree, saved: np.ndarray) -> str | None:
    posterior, model = _spread(idata["posterior"].to_dataset()), assessment.model
    if absent := [name for name in assessment.unobserved if name not in posterior]:
        return f"the fit has no variable {absent[0]}"
    found, free = fingerprint(assessment, idata), {rv.name: posterior[rv.name] for rv in model.free_RVs}
    if found.shape != saved.shape or not np.allclose(found, saved, rtol=1e-7, atol=1e-7, equal_nan=True):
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
        raise DataError(
            f"{card.maker().name} is not the model of this saved fit: {problem}. Load the fit without model=, "
            "and print its `source` to see the function that was fitted."
        )
    return assessment
