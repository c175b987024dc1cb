"""Signs, in any model, that a prior and not the data may be setting the answer."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from fishstan.core.priors import Prior

type Cautions = dict[str, str]
"""A few words for a table, and the sentences that explain them."""
type PriorDraws = Mapping[str, tuple[Prior, np.ndarray]]
"""Each prior that is not fixed, with the posterior draws of what it is on."""

EDGE, PILED, TOUCHING = 0.02, 0.2, 0.25
FAR, THIN = 3.0, 0.1


def _touches(draws: np.ndarray, bound: float) -> bool:
    """Whether the nearest twentieth of the draws come within a quarter of the median's distance from the bound, as
    they do within two sds of a normal's peak. Distance is in the log, if it can be, so that 1e-30 is far from 1e-3."""
    distance = np.abs(np.log(draws / bound) if min(bound, draws.min()) > 0 else draws - bound)
    nearest, middle = np.quantile(distance, [0.05, 0.5])
    return bool(nearest <= TOUCHING * middle)


@np.errstate(all="ignore")  # a vague prior has quantiles that overflow
def piled_on_bounds(priors: PriorDraws) -> Cautions:
    """Posteriors that touch a bound other than zero, and have over 20% in the 2% of the prior that is next to it."""
    found = {}
    for name, (prior, draws) in priors.items():
        low, high = prior.interval(1 - 2 * EDGE)
        for side, bound, near in zip(("lower", "upper"), prior.support, (draws < low, draws > high), strict=True):
            if near.mean() > PILED and np.isfinite(bound) and bound != 0 and _touches(draws, bound):
                found[f"{name} piled on a bound"] = (
                    f"{name} is piled against its prior's {side} bound, {bound:g}: "
                    "the bound is setting the answer, not the data."
                )
    return found


def _thin_at(prior: Prior, value: float) -> bool:
    """Whether the prior's density is under a tenth of its peak, for the value and for its log alike. It is not at the
    ends of a flat or vague prior, nor near zero under a half-normal: those are no tails."""
    probabilities = special.ndtr(np.linspace(-6, 6, 97))
    edges = prior.quantile(probabilities)
    densities = np.diff(probabilities) / np.diff([edges, np.log(edges) if edges[0] >= 0 else edges])
    peaks = np.nan_to_num(densities, posinf=0).max(axis=1)
    return bool(np.all(densities[:, np.searchsorted(edges[1:-1], value)] < THIN * peaks))


@np.errstate(all="ignore")
def far_in_tails(priors: PriorDraws) -> Cautions:
    """Posteriors whose median is as far into a tail of the prior as three sds are into a normal's."""
    found = {}
    for name, (prior, draws) in priors.items():
        median, (low, high) = float(np.median(draws)), prior.interval(special.erf(FAR / 2**0.5))
        if not low <= median <= high and _thin_at(prior, median):
            found[f"{name} far in its prior's tail"] = (
                f"{name} is far out in its prior's tail. Its median is {median:.3g}, and 95% of the prior is from "
                f"{prior.quantile(0.025):.3g} to {prior.quantile(0.975):.3g}. The prior and the data disagree, so one "
                "of them, or the model, is wrong."
            )
    return found
