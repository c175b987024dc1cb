"""Whole processes, timed on chosen cores."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

CORES = sorted(os.sched_getaffinity(0))[:2]


@dataclass(frozen=True)
class Timed:
    seconds: float
    megabytes: float
    output: str


def timed(commands: Sequence[Sequence[object]], cores: int, environment: Mapping[str, str] | None = None) -> Timed:
    """Run these commands at once, held to this many cores. Memory is the sum of their peaks."""
    pin = ["taskset", "-c", ",".join(map(str, CORES[:cores]))]
    with tempfile.TemporaryDirectory() as folder, (Path(folder) / "log").open("w+") as log:
        # A child's peak memory starts from its parent's, so a small shell stands between them.
        meters = [["/usr/bin/time", "-f", "%M", "-o", f"{folder}/{i}"] for i in range(len(commands))]
        start = time.perf_counter()
        running = [
            subprocess.Popen(
                [*pin, *meter, *map(str, command)], stdout=log, stderr=log, env=os.environ | dict(environment or {})
            )
            for meter, command in zip(meters, commands, strict=True)
        ]
        failed = [process.wait() for process in running]
        seconds = time.perf_counter() - start
        log.seek(0)
        if any(failed):
            raise RuntimeError(f"{commands[0]} failed:\n{log.read()}")
        return Timed(seconds, sum(int(Path(meter[-1]).read_text()) for meter in meters) / 1024, log.read())


def python(*arguments: object, cores: int = 2, environment: Mapping[str, str] | None = None) -> Timed:
    return timed([[sys.executable, *arguments]], cores, environment)


def empty_caches(folder: str) -> dict[str, str]:
    """An environment in which nothing has been compiled yet. Python's byte-code stays, as it does after pip."""
    return {
        "FISHSTAN_CACHE": f"{folder}/fishstan",
        "NUMBA_CACHE_DIR": f"{folder}/numba",
        "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor",
    }
