"""Run nutpie's sampler on a tape."""

import contextlib
import functools
import importlib.machinery
import importlib.util
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow

from fishstan.engine.chains import Chains
from fishstan.engine.nuts.callbacks import callbacks, directory
from fishstan.engine.tape.program import SumProgram
from fishstan.errors import DataError

_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}
_PROGRESS_MS = 100


@functools.cache
def _core() -> Any:
    """nutpie's compiled core. The package around it imports ArviZ and Matplotlib, which takes longer than a fit."""
    if "nutpie._lib" not in sys.modules:
        package = importlib.util.find_spec("nutpie")
        spec = package and importlib.machinery.PathFinder.find_spec("nutpie._lib", package.submodule_search_locations)
        if spec is None or spec.loader is None:
            return importlib.import_module("nutpie._lib")
        sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[spec.name])
    return sys.modules["nutpie._lib"]


def _launch(
    program: SumProgram, start: np.ndarray, seed: int, settings: dict[str, Any], note: Callable[[Any], None]
) -> Any:
    """Start one chain in the background. It reads the tape through a callback that was compiled once for all models."""
    core, (logp, keep), where, n = _core(), callbacks(), directory(program), len(start)
    model = core.PyMcModel(
        core.LogpFunc(logp.address, where.ctypes.data, (program, where)),
        core.ExpandFunc(n, n, keep.address, where.ctypes.data, (program, where)),
        core.PyVariable.new_variables(["point"], ["float64"], [(n,)], {"axis": n}, {"point": ("axis",)}),
        n,
        {"axis": n},
        {},
        lambda seed: start * np.random.default_rng(seed).normal(1, 1e-12, n),  # each try is off any kink
        None,
    )
    options = (core.PyNutsSettings.LowRank if settings.get("low_rank") else core.PyNutsSettings.Diag)(seed)
    options.update({key: value for key, value in settings.items() if key != "low_rank"} | {"num_chains": 1})
    return core.PySampler.from_pymc(
        options, 1, model, core.ProgressType.none(), note, _PROGRESS_MS, core.PyStorage.arrow()
    )


def _collect(sampler: Any, tune: int, size: int) -> Chains:
    (draws,), (stats,) = sampler.take_results().get_arrow_trace()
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
    *,
    tune: int,
    draws: int,
    **settings: Any,
) -> Chains:
    """One nutpie run a chain, so that each has its own start and seed however many run at once.

    With `low_rank=True` among the settings, tuning learns the main correlations as well as the scales.
    """
    settings |= {"num_tune": tune, "num_draws": draws}
    done, waiting = [0] * len(starts), list(reversed(range(len(starts))))
    running: dict[int, Any] = {}
    finished: dict[int, Chains] = {}

    def note(chain: int, progress: Any) -> None:
        done[chain] = progress[0].finished_draws

    try:
        while waiting or running:
            while waiting and len(running) < cores:
                chain = waiting.pop()
                running[chain] = _launch(
                    program, starts[chain], int(seeds[chain]), settings, functools.partial(note, chain)
                )
            for chain, sampler in list(running.items()):
                with contextlib.suppress(TimeoutError):
                    sampler.wait(0.003)
                    finished[chain], done[chain] = _collect(running.pop(chain), tune, starts.shape[1]), tune + draws
            report(sum(done))
    except RuntimeError as error:
        if "initialization points failed" not in str(error):
            raise
        raise DataError(
            "NUTS has come to a point where the density or its slope is not finite. The posterior may be improper: "
            'give every unknown a proper prior, or try sampler="slice", which needs no slope.'
        ) from None
    finally:
        for sampler in running.values():
            with contextlib.suppress(Exception):  # one that has failed cannot be stopped, and its error is on its way
                sampler.abort()
    each = [finished[chain] for chain in range(len(starts))]
    stats = {name: np.concatenate([chain.stats[name] for chain in each]) for name in _STATS.values()}
    return Chains(np.concatenate([chain.points for chain in each]), stats)
