"""Coordinates for a diffusion on a fine grid: its values at a few knots, and between them a Brownian bridge's noise.

Data that are sparse say little of the noise, which stays near a standard normal whatever the diffusion's sd. The knots
are few enough to be rescaled as a yearly model's states are, under a `Guide`.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform


class Bridges(Transform):
    """For the values at nodes 1 to N. `knots` run from node 0 to N.

    `parts` gives, from the variable's inputs: the value at node 0, the sd of one step, and any known part of each step.
    """

    name = "bridged"
    ndim_supp = 1

    def __init__(self, knots: np.ndarray, parts: Callable[..., tuple[Any, Any, Any]]) -> None:
        self.knots, self.parts, lengths = knots, parts, np.diff(knots)
        self.span, self.place = np.nonzero(np.arange(lengths.max()) < lengths[:, None] - 1)
        self.inner, self.left = knots[self.span] + self.place, lengths[self.span] - self.place - 1
        self.share, self.weight = (self.place + 1) / lengths[self.span], (self.left * (self.left + 1.0)) ** -0.5
        self.lengths = lengths

    def _running(self, steps: Any, span: np.ndarray, place: np.ndarray) -> Any:
        """Sums that start afresh in each span, with a row a span."""
        return pt.zeros((len(self.lengths), self.lengths.max()))[span, place].set(steps).cumsum(axis=1)

    def _bridge(self, value: Any) -> Any:
        return self.left * self._running(value[self.inner] * self.weight, self.span, self.place)[self.span, self.place]

    def wiggle(self, value: Any) -> Any:
        """The bridges at nodes 0 to N, in sds of a step."""
        return pt.zeros(self.knots[-1] + 1)[self.inner + 1].set(self._bridge(value))

    def _line(self, value: Any, first: Any, known: Any) -> Any:
        ends = pt.concatenate([first[None], value[self.knots[1:] - 1]])
        if known is None:
            return ends[self.span] + self.share * pt.diff(ends)[self.span]
        span = np.repeat(np.arange(len(self.lengths)), self.lengths)
        sums = self._running(known, span, np.arange(self.knots[-1]) - self.knots[span])
        rise = pt.diff(ends) - sums[np.arange(len(self.lengths)), self.lengths - 1]
        return ends[self.span] + self.share * rise[self.span] + sums[self.span, self.place]

    def backward(self, value: Any, *inputs: Any) -> Any:
        first, sd, known = self.parts(*inputs)
        return value[self.inner].set(self._line(value, first, known) + sd * self._bridge(value))

    def forward(self, value: Any, *inputs: Any) -> Any:
        first, sd, known = self.parts(*inputs)
        sums = (value[self.inner] - self._line(value, first, known)) / (sd * self.left)
        before = pt.concatenate([pt.zeros(1), sums])[np.where(self.place, np.arange(len(self.place)), 0)]
        return value[self.inner].set((sums - before) / self.weight)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return len(self.inner) * pt.log(self.parts(*inputs)[1]) + np.log(self.left * self.weight).sum()


@contextlib.contextmanager
def unbridged(model: pm.Model) -> Iterator[None]:
    """For a while, each diffusion is its own coordinates, in which the density's curvature is sparser."""
    bridged = {rv: each for rv, each in model.rvs_to_transforms.items() if isinstance(each, Bridges)}
    try:
        model.rvs_to_transforms.update(dict.fromkeys(bridged))
        yield
    finally:
        model.rvs_to_transforms.update(bridged)


@dataclass(frozen=True, eq=False)
class Guide:
    """A cheap stand-in for a model's log-density, as a function of some `states`. It shapes the sampler's coordinates
    and nothing else, so a poor one costs time and cannot change the posterior.

    `states` are (variable, element) in the order of time. The priors of the variables in `priors` are added to `term`.
    """

    term: Any
    states: Sequence[tuple[str, int]]
    priors: Sequence[str]

    def attach(self, model: pm.Model) -> None:
        vars(model)["_guide"] = self
