"""The default salmon fit in a new process with an empty cache, and its cost against the number of cohorts."""

import json
import os
import subprocess
import sys
import tempfile
import time

import pandas as pd

import fishstan
from fishstan.card import find_card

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


def _cost(copies: int) -> tuple[float, float, bool]:
    """CPU seconds, gradients a draw and convergence, with the zoo's cohorts simulated anew this many times."""
    card = find_card("coho_salmon")
    plain = card.load_data().to_dict()
    plain |= {key: plain[key] * copies for key in ("releases", "recoveries", "effort")}
    layout = fishstan.Cohorts.from_dict(plain | {"cohort": list(range(6 * copies))})
    theta = pd.Series(card.truth).to_numpy().reshape(6, 6).tolist() * copies
    data, _ = fishstan.simulate("coho_salmon", layout, truth={"theta": theta}, seed=1)
    clock = time.process_time()
    fit = fishstan.fit("coho_salmon", data, seed=1, cores=2, progress=False)
    return time.process_time() - clock, fit.idata["sample_stats"]["n_steps"].mean().item(), fit.convergence().ok


def run() -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as cache:
        (cold, converged, peak), (warm, _, _) = _in_new_process(cache), _in_new_process(cache)
    fishstan.fit("coho_salmon", seed=1, progress=False)  # so that neither timing pays for imports or compiling
    (six, six_steps, _), (sixty, sixty_steps, sixty_converged) = _cost(1), _cost(10)
    rows = [
        ("six cohorts: converged", float(converged), "1"),
        ("six cohorts: seconds, empty cache", cold, "<= 180"),
        ("six cohorts: seconds, warm cache", warm, "<= 180"),
        ("six cohorts: peak memory (GB)", peak, "<= 2"),
        ("60 cohorts: converged", float(sixty_converged), "1"),
        ("60 / 6 cohorts: CPU time of a fit", sixty / six, "about 10"),
        ("60 / 6 cohorts: gradients a draw", sixty_steps / six_steps, ""),
    ]
    return pd.DataFrame(rows, columns=["measure", "value", "target"])


if __name__ == "__main__":
    print(run().to_string(index=False))
