"""Run nutpie on a tape."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import pyarrow
from nutpie import _lib
from nutpie.sample import CompiledModel

from fishstan.inference.chains import Chains
from fishstan.kernels.callbacks import callbacks, directory
from fishstan.kernels.program import SumProgram

_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class _TapeModel(CompiledModel):
    """What nutpie samples: one precompiled callback, the tape that it is to read, and where to start."""

    program: SumProgram
    start: np.ndarray

    @property
    def n_dim(self) -> int:
        return len(self.start)

    def _make_sampler(self, settings: Any, init_mean: Any, cores: int, *rest: Any) -> Any:
        (logp, keep), where, n = callbacks(), directory(self.program), self.n_dim
        model = _lib.PyMcModel(
            _lib.LogpFunc(logp.address, where.ctypes.data, (self, where)),
            _lib.ExpandFunc(n, n, keep.address, where.ctypes.data, (self, where)),
            _lib.PyVariable.new_variables(["point"], ["float64"], [(n,)], {"axis": n}, {"point": ("axis",)}),
            n,
            {"axis": n},
            {},
            lambda seed: self.start + np.random.default_rng(seed).normal(0, 1e-3, n),  # nutpie refuses a zero slope
            None,
        )
        return _lib.PySampler.from_pymc(settings, cores, model, *rest)


def _collect(trace: Any, tune: int, size: int) -> Chains:
    (draws,), (stats,) = trace.get_arrow_trace()

    points = pyarrow.array(draws.column("point")).flatten().to_numpy().reshape(1, -1, size)[:, tune:]
    return Chains(
        points, {ours: pyarrow.array(stats.column(name)).to_numpy(False)[None, tune:] for name, ours in _STATS.items()}
    )


def run_chains(
    program: SumProgram,
    starts: np.ndarray,
    seeds: np.ndarray,
    cores: int,
    report: Callable[[int], None],
    **settings: Any,
) -> Chains:
    """One nutpie run a chain, so that each has its own start and seed however many run at once."""
    done, waiting = [0] * len(starts), list(range(len(starts)))
    running: dict[int, Any] = {}
    finished: dict[int, Chains] = {}

    def launch(chain: int) -> Any:
        def note(progress: Any) -> None:
            done[chain] = progress[0].finished_draws

        options = {"chains": 1, "cores": 1, "blocking": False, "progress_bar": False, "return_raw_trace": True}
        model = _TapeModel(None, program, starts[chain])
        return nutpie.sample(model, seed=int(seeds[chain]), progress_callback=note, **options, **settings)

    try:
        while waiting or running:
            while waiting and len(running) < cores:
                running[waiting[0]] = launch(waiting[0])
                waiting.pop(0)
            for chain, sampler in list(running.items()):
                with contextlib.suppress(TimeoutError):
                    finished[chain] = _collect(sampler.wait(timeout=0.003), settings["tune"], starts.shape[1])
                    del running[chain]
            report(sum(done))
    finally:
        for sampler in running.values():
            sampler.cancel()
    each = [finished[chain] for chain in range(len(starts))]
    stats = {name: np.concatenate([chain.stats[name] for chain in each]) for name in _STATS.values()}
    return Chains(np.concatenate([chain.points for chain in each]), stats)
