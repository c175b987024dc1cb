"""Unknowns that follow one from another, as one PyMC variable that can be drawn from and has a density."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import LogTransform
from pytensor.compile.ops import view_op
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, register_funcify_and_cache_key

from fishstan.core.tracing import Values


class Recursion(Protocol):
    @property
    def names(self) -> list[str]:
        """The model's variables that it reads."""

    def simulate(self, p: Values, noise: np.ndarray) -> np.ndarray:
        """The values that standard normal `noise` gives."""

    def log_density(self, p: Mapping[str, Any], values: Any) -> Any:
        """Of all the values together, as a tensor."""


class _Logs(LogTransform):
    """The log of each value, with one Jacobian for them all."""

    ndim_supp = 1

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return value.sum(axis=-1)


class Simulate(Op):
    """`Recursion.simulate` inside a graph. Its inputs are the noise, and then the variables that are read."""

    __props__ = ("recursion",)

    def __init__(self, recursion: Recursion) -> None:
        self.recursion = recursion

    def make_node(self, noise: Any, *variables: Any) -> Apply:
        return Apply(self, [noise, *variables], [noise.type()])

    def on_draws(self, node: Apply, inputs: Sequence[np.ndarray]) -> np.ndarray:
        p = {
            name: np.expand_dims(value, np.ndim(value) - source.ndim) if np.ndim(value) > source.ndim else value
            for name, source, value in zip(self.recursion.names, node.inputs[1:], inputs[1:], strict=True)
        }
        return self.recursion.simulate(p, inputs[0])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.on_draws(node, inputs)

    def infer_shape(self, node: Apply, shapes: Any) -> list[Any]:
        return [shapes[0]]


@register_funcify_and_cache_key(Simulate)
def _numba_simulate(op: Simulate, node: Apply, **kwargs: Any) -> tuple[Any, None]:
    with warnings.catch_warnings(action="ignore"):  # running in Python is meant: it is called once a draw
        return generate_fallback_impl(op, node), None


class SequenceRV(pm.SymbolicRandomVariable):
    """A recursion's values, times the variable that `scale` names, if any. Its inputs are a generator and the variables
    in `names`."""

    name = "sequence"
    default_output = 1

    def __init__(
        self, *args: Any, recursion: Recursion, names: list[str], scale: str | None, start: np.ndarray, **kwargs: Any
    ) -> None:
        self.recursion, self.names, self.scale, self.start = recursion, names, scale, start
        super().__init__(*args, **(kwargs | {"ndim_supp": start.ndim}))

    def update(self, node: Apply) -> dict[Any, Any]:
        return {node.inputs[0]: node.outputs[0]}


def sequence_variable(
    name: str,
    recursion: Recursion,
    printed: str,
    start: np.ndarray,
    dims: Any,
    positive: bool = False,
    scale: str | None = None,
    transform: Any = None,
) -> Any:
    """Add it to the current model, whose repr calls its law `printed`. `start` has its shape, and possible values."""
    model, names = pm.modelcontext(None), list(dict.fromkeys([*recursion.names, *([scale] if scale else [])]))
    inputs = [pt.random.shared_rng(seed=None), *(model.root[each] for each in names)]
    inputs[1:] = [view_op(each) if each.owner is None else each for each in inputs[1:]]  # so that it prints by name
    rng, *variables = inner = [each.type() for each in inputs]
    p = dict(zip(names, variables, strict=True))
    next_rng, noise = pt.random.normal(size=start.shape, rng=rng, return_next_rng=True)
    values = Simulate(recursion)(noise, *(p[each] for each in recursion.names))
    outputs = [next_rng, values * p[scale] if scale else values]
    op = SequenceRV(inner, outputs, recursion=recursion, names=names, scale=scale, start=start)
    op._print_name = (printed, f"\\operatorname{{{printed}}}")
    return model.register_rv(op(*inputs), name, dims=dims, default_transform=_Logs() if positive else transform)


@_support_point.register(SequenceRV)
def _start(op: SequenceRV, rv: Any, rng: Any, *variables: Any) -> Any:
    return pt.as_tensor(op.start) * (variables[op.names.index(op.scale)] if op.scale else 1.0)


@_logprob.register(SequenceRV)
def _logp(op: SequenceRV, values: Any, rng: Any, *variables: Any, **_: Any) -> Any:
    p, (value,) = dict(zip(op.names, variables, strict=True)), values
    if op.scale is None:
        return op.recursion.log_density(p, value)
    return op.recursion.log_density(p, value / p[op.scale]) - op.start.size * pt.log(p[op.scale])
