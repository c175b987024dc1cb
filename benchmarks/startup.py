"""What is paid before any sampling: imports, and compiling for a second fit."""

import time
from statistics import median

import pandas as pd
from numba.core import event

import fishstan
from benchmarks.processes import python
from fishstan.core.card import find_card
from fishstan.priors import Gamma, LogUniform


def run() -> pd.DataFrame:
    def seconds(*arguments: str) -> float:
        return median(python(*arguments).seconds for _ in range(5))

    pymc = seconds("-c", "import pymc")
    commands = {
        "import fishstan": ("-c", "import fishstan"),
        "fishstan --help": ("-m", "fishstan", "--help"),
        "fishstan list": ("-m", "fishstan", "list"),
    }
    rows = [("import pymc, seconds", pymc)] + [
        (f"{name} / import pymc", seconds(*words) / pymc) for name, words in commands.items()
    ]
    first, other = (
        fishstan.fit("albacore_schaefer", seed=1, progress=False),
        find_card("yellowfin_dd").load_data(),
    )
    refits = {
        "other priors": {"priors": {"K": LogUniform(lower=10, upper=1e4), "r": Gamma(mean=0.3, cv=0.5)}},
        "another length": {"data": first.data.until(1985)},
        "other data": {"data": other, "priors": {"K": LogUniform(lower=100, upper=1e4)}},
    }
    for name, changes in refits.items():
        with event.install_recorder("numba:compile") as compiles:
            start = time.perf_counter()
            first.refit(progress=False, **changes)
        rows += [
            (f"second fit, {name}: seconds", time.perf_counter() - start),
            (f"second fit, {name}: functions compiled", len(compiles.buffer) / 2),
        ]
    return pd.DataFrame(rows, columns=["measure", "value"])
