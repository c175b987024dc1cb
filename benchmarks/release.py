"""Each zoo entry's whole process beside the release's, warm and cold. Both are run in turn, so drift falls on both."""

import compileall
import subprocess
import tempfile
from pathlib import Path
from statistics import mean

import pandas as pd

from benchmarks.processes import empty_caches, python

RELEASE, COLD, WARM = "f2b9a09", range(1, 3), range(1, 7)
"""Seeds. One in five or so needs a second round of sampling, under either version, so a single seed says little."""
_SLOW = ("coho_salmon", "yellowfin_kalman")
_HERE = Path(__file__).parents[1]
_FIT = "import sys, fishstan; assert fishstan.fit(sys.argv[1], seed=int(sys.argv[2])).convergence().ok"


def run() -> pd.DataFrame:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=_HERE, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        compileall.compile_dir(Path(folder) / "fishstan", quiet=1)
        for name in sorted(card.stem for card in (Path(folder) / "models").glob("*.toml")):
            for state, seeds in {"cold": COLD, "warm": WARM}.items():
                seconds: dict[str, list[float]] = {"release": [], "now": []}
                for seed in seeds[: len(seeds) // 2] if name in _SLOW else seeds:
                    for version, path in {"release": folder, "now": str(_HERE)}.items():
                        caches = empty_caches(f"{folder}/{version}-{name}-{seed if state == 'cold' else COLD[0]}")
                        run = python("-P", "-c", _FIT, name, seed, environment=caches | {"PYTHONPATH": path})
                        seconds[version].append(run.seconds)
                then, now = (mean(each) for each in seconds.values())
                rows.append((name, state, then, now, now / then))
    return pd.DataFrame(rows, columns=["entry", "cache", "release, seconds", "now, seconds", "ratio"])
