"""The PyTensor Op for Gibbs sweeps, and a function of it that is ready to call."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from fishstan.engine.gibbs.sweep import IMPOSSIBLE, IMPROPER, Conditionals, sweep
from fishstan.engine.jit import source_hash
from fishstan.engine.tape.program import SumProgram
from fishstan.errors import DataError

STATISTICS = ("evaluations", "rejections", "metropolis_rejections")
"""Each is a count a sweep. A rejection is a candidate that ARMS or the slice sampler threw away before drawing another.
A Metropolis rejection leaves a coordinate where it was."""


def _run(
    sites: Any, runs: Any, code: Any, calls: Any, slots: Any, weights: Any, memory: Any,
    point: Any, tuning: Any, control: Any
) -> tuple[Any, Any, Any, Any]:  # fmt: skip
    v, tuning, status = memory.copy(), tuning.copy(), np.empty(2, np.int64)
    for i in range(len(point)):
        v[i] = point[i]
    points, tallies = np.empty((control[4], len(point))), np.empty((control[4], 3))
    status[0], status[1] = sweep(
        sites, runs, code, calls, slots, weights, v, tuning, control, points, tallies, np.empty(0)
    )
    return points, tuning, tallies, status


class GibbsSweep(Op):
    """(the arrays of `Conditionals`, point, tuning, control) -> (points, tuning, statistics, status).

    `control` is (kernel, seed, sweeps for each point kept, whether to tune, points to keep). The density is an
    input, so one compiled Op serves every model. The same inputs always give the same outputs.
    """

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(
            self, list(map(pt.as_tensor_variable, inputs)), [pt.dmatrix(), pt.dmatrix(), pt.dmatrix(), pt.lvector()]
        )

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        for output, value in zip(outputs, _run(*inputs), strict=True):
            output[0] = value


@register_funcify_and_cache_key(GibbsSweep)
def _numba_gibbs_sweep(op: GibbsSweep, node: Apply, **kwargs: Any) -> tuple[Any, str]:
    return numba_njit(_run), f"gibbs_sweep.{source_hash(_run)}"


class Sweeper:
    """Sweeps over some coordinates of one density. `labels` names them, for errors. Use one Sweeper a thread."""

    def __init__(self, program: SumProgram, conditionals: Conditionals, labels: Sequence[str], kernel: int) -> None:
        self._program, self._conditionals, self._labels, self._kernel = program, conditionals, labels, kernel
        inputs = [pt.tensor(dtype=array.dtype.name, shape=(None,) * array.ndim) for array in conditionals]
        inputs += [pt.dvector("point"), pt.dmatrix("tuning"), pt.lvector("control")]
        # The graph is one Op whose work is compiled already, so the Python linker costs nothing and saves a compile.
        self._function = pytensor.function(inputs, GibbsSweep()(*inputs), mode=Mode("py", None), trust_input=True)

    def __call__(
        self,
        point: np.ndarray,
        tuning: np.ndarray,
        rng: np.random.Generator,
        *,
        draws: int = 1,
        thin: int = 1,
        tune: bool = False,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(points, tuning, statistics)"""
        control = np.array([self._kernel, rng.integers(2**63), thin, tune, draws], dtype=np.int64)
        points, tuning, statistics, (status, site) = self._function(*self._conditionals, point, tuning, control)
        if status == IMPROPER:
            raise DataError(
                f"The full conditional of {self._labels[site]} is improper: it never falls away, "
                "so there is no posterior to sample. Give it a proper prior."
            )
        if status == IMPOSSIBLE:
            raise DataError(
                f"The density is zero or NaN at the current value of {self._labels[site]}. Start somewhere possible."
            )
        return points, tuning, statistics
