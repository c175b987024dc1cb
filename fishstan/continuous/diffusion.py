"""A value that drifts and wanders, by Euler's steps. Its density, its simulation and projections all evaluate this."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace, vectorize_graph

from fishstan.core.sequence import sequence_variable
from fishstan.core.tracing import Traced, Values
from fishstan.engine.bridges import Bridges


def tensor(part: Traced, p: Mapping[str, Any]) -> Any:
    given = part.inputs(p)
    return given[part.output] if part.output in given else graph_replace(part.output, given) if given else part.output


@dataclass(frozen=True, eq=False)
class Diffusion:
    """value_i+1 ~ Normal(value_i + step x drift, sd x sqrt(step)), for `count` steps from `first`.

    The arguments of `drift` are the `value` and any of `inputs`, which are vectors by node.
    """

    first: Traced
    sd: Traced
    drift: Traced
    inputs: dict[str, Traced]
    step: float
    count: int

    @property
    def names(self) -> list[str]:
        parts = self.first, self.sd, self.drift, *self.inputs.values()
        return list(dict.fromkeys(name for part in parts for name in part.variables))

    def drift_at(self, p: Mapping[str, Any], given: Mapping[str, Any]) -> Any:
        """As a tensor, at vectors of its arguments."""
        inputs = self.drift.inputs(p, lambda key: pt.as_tensor(given[key[0]]))
        return vectorize_graph(self.drift.output, inputs) if inputs else self.drift.output

    def log_density(self, p: Mapping[str, Any], values: Any) -> Any:
        before, sd = pt.concatenate([tensor(self.first, p)[None], values[:-1]]), tensor(self.sd, p) * self.step**0.5
        drift = self.drift_at(p, {name: tensor(x, p)[:-1] for name, x in self.inputs.items()} | {"value": before})
        squares = (((values - before - self.step * drift) / sd) ** 2).sum()
        return -0.5 * squares - self.count * (pt.log(sd) + 0.5 * np.log(2 * np.pi))

    def following(self, p: Values, value: np.ndarray, given: Mapping[str, Any], noise: Any) -> np.ndarray:
        """One step on, with standard normal `noise`."""
        drift = self.drift(p, lambda key: value if key[0] == "value" else np.asarray(given[key[0]]))
        return value + self.step * drift + self.sd(p) * self.step**0.5 * noise

    @np.errstate(all="ignore")
    def simulate(self, p: Values, noise: np.ndarray) -> np.ndarray:
        values, value, inputs = np.empty(noise.shape), self.first(p), {name: x(p) for name, x in self.inputs.items()}
        for i in range(self.count):
            value = self.following(p, value, {name: x[..., i] for name, x in inputs.items()}, noise[..., [i]])
            values[..., [i]] = value
        return values

    def declare(self, name: str, knots: np.ndarray, loss: str | None = None) -> Any:
        """Add it to the current model, and return its values from node 0. `loss` names an input that is taken off the
        drift, and that changes too fast for the line between two knots to follow."""

        def parts(rng: Any, *variables: Any) -> tuple[Any, Any, Any]:
            p = dict(zip(self.names, variables, strict=True))
            known = -self.step * tensor(self.inputs[loss], p)[:-1] if loss else None
            return tensor(self.first, p), tensor(self.sd, p) * self.step**0.5, known

        start, bridges = np.zeros(self.count), Bridges(knots, parts)
        values = sequence_variable(name, self, "Diffusion", start, ("later_time",), transform=bridges)
        return pt.concatenate([tensor(self.first, pm.modelcontext(None).root.named_vars)[None], values])
