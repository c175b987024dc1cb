"""The cost of a gradient, and of a whole fit, at ten times the years and ten times the indices."""

import tempfile
import timeit
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.cases import simulated_stock
from benchmarks.processes import python
from fishstan.core.card import Card
from fishstan.engine.density import Density
from fishstan.engine.nuts.transport import Transport
from fishstan.engine.tape.tape import sum_and_gradient

_FIT = """
import resource, sys, fishstan
fishstan.fit("albacore_schaefer", draws=10, tune=50, progress=False)
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
fit = fishstan.fit(sys.argv[1], seed=1, draws=1000)
print((resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024, fit.convergence().table["ess_bulk"].min())
"""


def _measure(years: int, indices: int) -> dict[str, float]:
    card, rng = Card("schaefer", data={"values": simulated_stock(years, indices).to_dict()}), np.random.default_rng(0)
    assessment = card.assess()
    density = Density(assessment.model)
    points, states = np.array([density.point(assessment.start(rng)) for _ in range(200)]), density.places("P")
    program = Transport(density.logp, points, states, range(states.start)).logp  # what NUTS evaluates
    arrays = (
        program.runs,
        program.code,
        program.gradient_calls,
        program.memory.copy(),
        program.slots,
        program.weights,
        program.memory.copy(),
    )
    gradient = min(timeit.repeat(lambda: sum_and_gradient(*arrays), number=200, repeat=7)) / 200
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "stock.toml").write_text(card.to_toml())
        fit = python("-W", "ignore", "-c", _FIT, Path(folder) / "stock.toml")
    megabytes, ess = map(float, fit.output.split()[-2:])
    return {
        "gradient, microseconds": 1e6 * gradient,
        "MB added by a fit": megabytes,
        "process, seconds": fit.seconds,
        "smallest ESS": ess,
    }


def run() -> pd.DataFrame:
    base = _measure(66, 7)
    rows = [(f"66 years, 7 indices: {name}", value) for name, value in base.items()]
    for case, size in {"ten times the years": (660, 7), "ten times the indices": (66, 70)}.items():
        for name, value in _measure(*size).items():
            rows.append((f"{case}: {name.partition(',')[0]}, ratio", value / base[name]))
    return pd.DataFrame(rows, columns=["measure", "value"])
