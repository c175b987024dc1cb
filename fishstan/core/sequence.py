"""A `Process` as one PyMC variable: the whole biomass path, which can be drawn from and has a density."""

import warnings
from collections.abc import Sequence
from typing import Any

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

from fishstan.biomass.process import Process


class _PathLog(LogTransform):
    """The log of each year's value, with one Jacobian for the whole path."""

    ndim_supp = 1

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return value.sum(axis=-1)


class SimulatePath(Op):
    """`Process.simulate` inside a graph. Its inputs are the noise, and then the variables that the process reads."""

    __props__ = ("process",)

    def __init__(self, process: Process) -> None:
        self.process = process

    def make_node(self, noise: Any, *variables: Any) -> Apply:
        return Apply(self, [noise, *variables], [noise.type()])

    def on_draws(self, node: Apply, inputs: Sequence[np.ndarray]) -> np.ndarray:
        p = {
            name: np.expand_dims(value, np.ndim(value) - source.ndim) if np.ndim(value) > source.ndim else value
            for name, source, value in zip(self.process.names, node.inputs[1:], inputs[1:], strict=True)
        }
        return self.process.simulate(p, inputs[0])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.on_draws(node, inputs)

    def infer_shape(self, node: Apply, shapes: Any) -> list[Any]:
        return [shapes[0]]


@register_funcify_and_cache_key(SimulatePath)
def _numba_simulate_path(op: SimulatePath, node: Apply, **kwargs: Any) -> tuple[Any, None]:
    with warnings.catch_warnings(action="ignore"):  # running in Python is meant: it is called once a draw
        return generate_fallback_impl(op, node), None


class BiomassPathRV(pm.SymbolicRandomVariable):
    """P, times the variable that `scale` names, if any. Its inputs are a generator and the variables in `names`."""

    name = "biomass_path"
    default_output = 1
    _print_name = ("BiomassPath", "\\operatorname{BiomassPath}")

    def __init__(self, *args: Any, process: Process, names: list[str], scale: str | None, **kwargs: Any) -> None:
        self.process, self.names, self.scale = process, names, scale
        super().__init__(*args, **(kwargs | {"ndim_supp": 1}))

    def update(self, node: Apply) -> dict[Any, Any]:
        return {node.inputs[0]: node.outputs[0]}


def path_variable(name: str, process: Process, scale: str | None) -> Any:
    """Add the path to the current model."""
    model, names = pm.modelcontext(None), list(dict.fromkeys([*process.names, *([scale] if scale else [])]))
    inputs = [pt.random.shared_rng(seed=None), *(model.root[each] for each in names)]
    inputs[1:] = [view_op(each) if each.owner is None else each for each in inputs[1:]]  # so that it prints by name
    rng, *variables = inner = [each.type() for each in inputs]
    p = dict(zip(names, variables, strict=True))
    next_rng, noise = pt.random.normal(size=(len(process.years) + 1,), rng=rng, return_next_rng=True)
    P = SimulatePath(process)(noise, *(p[each] for each in process.names))
    op = BiomassPathRV(inner, [next_rng, P * p[scale] if scale else P], process=process, names=names, scale=scale)
    transform = _PathLog() if process.lognormal else None
    return model.register_rv(op(*inputs), name, dims=("year",), default_transform=transform)


@_support_point.register(BiomassPathRV)
def _path_support_point(op: BiomassPathRV, rv: Any, rng: Any, *variables: Any) -> Any:
    return pt.full((len(op.process.years) + 1,), 0.8) * (variables[op.names.index(op.scale)] if op.scale else 1.0)


@_logprob.register(BiomassPathRV)
def _path_logp(op: BiomassPathRV, values: Any, rng: Any, *variables: Any, **_: Any) -> Any:
    p, (value,) = dict(zip(op.names, variables, strict=True)), values
    if op.scale is None:
        return op.process.log_density(p, value)
    return op.process.log_density(p, value / p[op.scale]) - (len(op.process.years) + 1) * pt.log(p[op.scale])
