"""The default salmon fit in a new process with an empty cache, and its cost against the number of cohorts."""

import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from typing import Any

import numpy as np
import pandas as pd

import fishstan
from fishstan.core.card import find_card
from fishstan.engine.density import Density

FIT = """
import json, resource, sys, fishstan
fit = fishstan.fit("coho_salmon", seed=1, cores=2, progress=False)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([fit.convergence().ok, peak / 1e9]))
"""


def _in_new_process(cache: str) -> tuple[float, bool, float]:
    clock = time.perf_counter()
    command, environment = [sys.executable, "-c", FIT], os.environ | {"FISHSTAN_CACHE": cache}
    converged, peak = json.loads(subprocess.run(command, env=environment, capture_output=True, check=True).stdout)
    return time.perf_counter() - clock, converged, peak


def _cohorts(copies: int) -> Any:
    """The zoo's cohorts, simulated anew this many times."""
    card = find_card("coho_salmon")
    plain = card.load_data().to_dict()
    plain |= {key: plain[key] * copies for key in ("releases", "recoveries", "effort")}
    layout = fishstan.Cohorts.from_dict(plain | {"cohort": list(range(6 * copies))})
    theta = np.tile(np.reshape(list(card.truth.values()), (6, 6)), (copies, 1))
    return fishstan.simulate("coho_salmon", layout, truth={"theta": theta}, seed=1)[0]


def _timed_fit(data: Any, **settings: Any) -> tuple[float, Any]:
    clock = time.process_time()
    with warnings.catch_warnings(action="ignore", category=fishstan.ConvergenceWarning):
        fit = fishstan.fit("coho_salmon", data, seed=1, cores=2, progress=False, **settings)
    return time.process_time() - clock, fit


def _unit_costs(data: Any) -> np.ndarray:
    """CPU seconds for 1,000 gradients, and for a slice-sampled fit of a fixed length."""
    assessment = find_card("coho_salmon").assess(data)
    start = assessment.start(np.random.default_rng(1))
    density = Density(assessment.model)
    point = density.point(start)
    gradients = timeit.repeat(
        lambda: density.logp.value_and_gradient(point), timer=time.process_time, number=1000, repeat=3
    )
    return np.array([min(gradients), _timed_fit(data, sampler="slice", chains=1, tune=200, draws=600)[0]])


def run() -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as cache:
        (cold, converged, peak), (warm, _, _) = _in_new_process(cache), _in_new_process(cache)
    six, sixty = _cohorts(1), _cohorts(10)
    _unit_costs(six)  # so that no timing pays for imports or compiling
    gradient, gibbs = _unit_costs(sixty) / _unit_costs(six)
    _timed_fit(six, draws=100, tune=100)
    (small_seconds, small), (large_seconds, large) = _timed_fit(six), _timed_fit(sixty)
    small_steps, large_steps = (fit.idata["sample_stats"]["n_steps"].mean().item() for fit in (small, large))
    rows = [
        ("six cohorts: converged", float(converged)),
        ("six cohorts: seconds, empty cache", cold),
        ("six cohorts: seconds, warm cache", warm),
        ("six cohorts: peak memory (GB)", peak),
        ("60 cohorts: converged", float(large.convergence().ok)),
        ("60 / 6 cohorts: CPU time of a gradient", gradient),
        ("60 / 6 cohorts: CPU time of a slice-sampled fit", gibbs),
        ("60 / 6 cohorts: NUTS's gradients a draw", large_steps / small_steps),
        ("60 / 6 cohorts: CPU time of the default fit", large_seconds / small_seconds),
    ]
    return pd.DataFrame(rows, columns=["measure", "value"])


if __name__ == "__main__":
    print(run().to_string(index=False))
