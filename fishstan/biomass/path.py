"""Dynamics with process error: a law for the whole biomass path, as a simulator and as a PyMC variable."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import LogTransform
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, register_funcify_and_cache_key
from pytensor.tensor.random.utils import normalize_size_param

from fishstan.biomass.dynamics import TINY, Dynamics, Values

FLOOR = 0.001
"""Under lognormal errors, the least that next year's P is expected to be."""


@dataclass(frozen=True)
class Process:
    """P_1 = psi, then P_t = dynamics(earlier years), each with an error of variance sigma2, normal or lognormal.

    Before the first year the stock stands at P_1 and is not fished. Years run along the last axis. With NumPy each
    parameter is a column of draws, so that all draws are handled at once.
    """

    dynamics: Dynamics
    lognormal: bool

    @property
    def names(self) -> tuple[str, ...]:
        return ("K", "psi", "sigma2", *self.dynamics.names)

    def _next(self, xp: Any, p: Values, P: Sequence[Any], c: Sequence[Any]) -> Any:
        expected = self.dynamics.expected(xp, p, P, c)
        return xp.maximum(expected, FLOOR) if self.lognormal else expected

    def expected(self, xp: Any, p: Values, P: Any, catch: Any) -> Any:
        """Each year's P as expected from the years before it. `catch` is one year shorter than `P`."""
        years, c = xp.arange(catch.shape[-1]), catch / p["K"]
        earlier = [xp.maximum(years - lag, 0) for lag in range(1, self.dynamics.lags)]
        lagged_P = [P[..., :-1], *(P[..., back] for back in earlier)]
        lagged_c = [c, *(xp.where(years > i, c[..., back], 0.0) for i, back in enumerate(earlier))]
        return xp.concatenate([p["psi"] * xp.ones_like(P[..., :1]), self._next(xp, p, lagged_P, lagged_c)], axis=-1)

    def deviations(self, xp: Any, p: Values, P: Any, catch: Any) -> Any:
        """Each year's process error: a difference in P, or in log P if errors are lognormal."""
        expected = self.expected(xp, p, P, catch)
        return xp.log(P) - xp.log(expected) if self.lognormal else P - expected

    def _with_error(self, p: Values, expected: Any, noise: Any) -> np.ndarray:
        error = np.sqrt(p["sigma2"]) * noise
        return expected * np.exp(error) if self.lognormal else expected + error

    def _step(self, p: Values, P: np.ndarray, catch: np.ndarray, noise: Any) -> np.ndarray:
        lags = [P.shape[-1] - 1 - lag for lag in range(self.dynamics.lags)]
        lagged_P = [P[..., [max(year, 0)]] for year in lags]
        lagged_c = [catch[..., [year]] / p["K"] if year >= 0 else 0.0 for year in lags]
        return self._with_error(p, self._next(np, p, lagged_P, lagged_c), noise)

    def simulate(self, p: Values, catch: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The path that standard normal `noise` gives, under exactly the law of the density."""
        first = self._with_error(p, p["psi"], noise[..., :1])
        P = np.repeat(first, noise.shape[-1], axis=-1)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            for year in range(1, P.shape[-1]):
                P[..., [year]] = self._step(p, P[..., :year], catch, noise[..., [year]])
        return P

    def advance(self, p: Values, P: np.ndarray, catch: np.ndarray, wanted: Any, noise: Any) -> tuple[Any, Any]:
        """One year of a projection: (next year's P, the catch taken). `P` ends with this year, `catch` with last year.

        No more is taken than the stock can give, and biomass does not go below zero. Only the last `dynamics.lags`
        years are read. `wanted`, `noise` and both results are columns.
        """
        P = np.maximum(P[..., -self.dynamics.lags :], TINY)
        earlier = np.broadcast_to(catch[..., catch.shape[-1] - P.shape[-1] + 1 :], P[..., 1:].shape)
        asked = np.concatenate([earlier, np.broadcast_to(wanted, P[..., :1].shape)], axis=-1)
        taken = np.minimum(asked, self.dynamics.available(p, P) * p["K"])
        return np.maximum(self._step(p, P, taken, noise), 0.0), taken[..., -1:]

    def variable(self, name: str, p: Values, catch: Any, scale: Any = 1.0) -> Any:
        """`scale` x P over the model's `year` dimension, as a free variable of the current model."""
        parameters = pt.stack([pt.as_tensor(p[key], dtype="float64") for key in self.names])
        transform = _PathLog() if self.lognormal else None
        return BiomassPath(name, parameters, catch, scale, process=self, dims="year", default_transform=transform)


class _PathLog(LogTransform):
    """The log of each year's value, with one Jacobian for the whole path."""

    ndim_supp = 1

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return value.sum(axis=-1)


class SimulatePath(Op):
    """`Process.simulate` inside a graph, for prior predictive sampling."""

    __props__ = ("process",)

    def __init__(self, process: Process) -> None:
        self.process = process

    def make_node(self, parameters: Any, catch: Any, noise: Any) -> Apply:
        return Apply(self, [parameters, catch, noise], [noise.type()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.process.simulate(dict(zip(self.process.names, inputs[0], strict=True)), *inputs[1:])

    def infer_shape(self, node: Apply, shapes: Any) -> list[Any]:
        return [shapes[2]]


@register_funcify_and_cache_key(SimulatePath)
def _numba_simulate_path(op: SimulatePath, node: Apply, **kwargs: Any) -> tuple[Any, None]:
    with warnings.catch_warnings(action="ignore"):  # running in Python is meant: it is called once a draw
        return generate_fallback_impl(op, node), None


class BiomassPathRV(pm.SymbolicRandomVariable):
    name = "biomass_path"
    extended_signature = "[rng],[size],(k),(t),()->[rng],(u)"
    _print_name = ("BiomassPath", "\\operatorname{BiomassPath}")

    def __init__(self, *args: Any, process: Process, **kwargs: Any) -> None:
        self.process = process
        super().__init__(*args, **kwargs)

    @classmethod
    def rv_op(
        cls, parameters: Any, catch: Any, scale: Any, *, process: Process, size: Any = None, rng: Any = None
    ) -> Any:
        inputs = [
            pm.pytensorf.normalize_rng_param(rng),
            normalize_size_param(size),
            parameters,
            catch,
            pt.as_tensor(scale),
        ]
        rng, _, parameters, catch, scale = inner = [variable.type() for variable in inputs]
        next_rng, noise = pt.random.normal(size=(catch.shape[0] + 1,), rng=rng, return_next_rng=True)
        path = scale * SimulatePath(process)(parameters, catch, noise)
        return cls(inputs=inner, outputs=[next_rng, path], process=process)(*inputs)

    def rebuild_rv(self, *args: Any, **kwargs: Any) -> Any:
        return self.rv_op(*args, process=self.process, **kwargs)


class BiomassPath(pm.distributions.Continuous):
    rv_type = BiomassPathRV
    rv_op = BiomassPathRV.rv_op

    @classmethod
    def dist(cls, parameters: Any, catch: Any, scale: Any, **kwargs: Any) -> Any:
        return super().dist([parameters, pt.as_tensor(catch), scale], **kwargs)

    def support_point(rv: Any, size: Any, parameters: Any, catch: Any, scale: Any) -> Any:
        return pt.full((catch.shape[0] + 1,), 0.8 * scale)


@_logprob.register(BiomassPathRV)
def _path_logp(
    op: BiomassPathRV, values: Any, rng: Any, size: Any, parameters: Any, catch: Any, scale: Any, **_: Any
) -> Any:
    process, (value,) = op.process, values
    p = {name: parameters[i] for i, name in enumerate(process.names)}
    errors = process.deviations(pt, p, value / scale, catch)
    jacobian = pt.log(value) if process.lognormal else pt.log(scale)
    return (pm.Normal.logp(errors, 0.0, pt.sqrt(p["sigma2"])) - jacobian).sum()
