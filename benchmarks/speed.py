"""The wait for a converged answer: fishstan, JAGS and a plain PyMC script, side by side."""

import tempfile
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import run_jags
from benchmarks.cases import arrays, cards, model_name
from benchmarks.processes import empty_caches, python
from benchmarks.run_jags import Race

SEEDS = range(1, 6)
SWEEPS = {"albacore_schaefer": 150_000, "yellowfin_dd": 400_000, "schaefer": 300_000}
"""For JAGS, a chain: enough to estimate its ESS."""
_FIT = """
import sys, fishstan
fit = fishstan.fit(sys.argv[1], seed=int(sys.argv[2]))
assert fit.convergence().ok
print(fit.idata["sample_stats"].attrs["sampling_time"], fit.convergence().table["ess_bulk"].min())
"""


def _fishstan(card: str, cores: int, seed: int, environment: dict[str, str]) -> dict[str, Any]:
    run = python("-c", _FIT, card, seed, cores=cores, environment=environment)
    sampling, ess = map(float, run.output.split()[-2:])
    return {
        "seconds": run.seconds,
        "rate": ess / sampling,
        "megabytes": run.megabytes,
        "announced": "compiling" in run.output,
    }


def _plain(card: str, cores: int, folder: Path, environment: dict[str, str]) -> Race:
    data, starts = arrays(card)
    np.savez(folder / "data.npz", **data, start_P=starts[0]["P"], start_Q=starts[0]["Q"])
    run = python(
        Path(__file__).with_name("plain_pymc.py"),
        model_name(card),
        folder / "data.npz",
        cores,
        cores=cores,
        environment=environment,
    )
    sampling, checking, ess = map(float, run.output.split()[-3:])
    drawing = sampling * 2 / 3  # the other third is tuning
    return Race(run.seconds - drawing - checking, drawing, ess, run.megabytes)


def _case(card: str, folder: Path) -> list[tuple[str, Any]]:
    with tempfile.TemporaryDirectory() as caches:
        environment = empty_caches(caches)
        cold, plain_cold = _fishstan(card, 2, 1, environment), _plain(card, 2, folder, environment)
        ours = {
            cores: pd.DataFrame([_fishstan(card, cores, seed, environment) for seed in SEEDS]).median()
            for cores in (1, 2)
        }
        command = {
            cores: median(
                python("-m", "fishstan", "fit", card, "--seed", seed, cores=cores, environment=environment).seconds
                for seed in SEEDS
            )
            for cores in (1, 2)
        }
        plain = {cores: _plain(card, cores, folder, environment) for cores in (1, 2)}
    jags = run_jags.race(card, SWEEPS[model_name(card)], chains=2)
    jags_rate = jags.ess / jags.sampling / 2
    rows = [
        ("ESS a second on one core: fishstan", ours[1]["rate"]),
        ("ESS a second on one core: JAGS", jags_rate),
        ("ESS a second on one core: plain PyMC", plain[1].ess / plain[1].sampling / 1.5),
        ("ESS a second: fishstan / JAGS", ours[1]["rate"] / jags_rate),
    ]
    for cores in (1, 2):
        mine, script = ours[cores]["seconds"], plain[cores].to_a_thousand
        theirs = jags.to_a_thousand if cores == 2 else jags.fixed + 1000 / jags_rate
        rows += [
            (f"warm, {cores} core(s), seconds: {who}", value)
            for who, value in {"fishstan": mine, "JAGS": theirs, "plain PyMC": script}.items()
        ]
        rows += [
            (f"warm, {cores} core(s): the fishstan command / JAGS", command[cores] / theirs),
            (f"warm, {cores} core(s): fishstan / JAGS", mine / theirs),
            (f"warm, {cores} core(s): fishstan / plain PyMC", mine / script),
        ]
    return rows + [
        ("cold, seconds: fishstan", cold["seconds"]),
        ("cold, seconds: plain PyMC", plain_cold.to_a_thousand),
        ("cold: fishstan / plain PyMC", cold["seconds"] / plain_cold.to_a_thousand),
        ("cold: says that it is compiling", float(cold["announced"])),
        ("peak MB: fishstan, cold", cold["megabytes"]),
        ("peak MB: fishstan, warm", ours[2]["megabytes"]),
        ("peak MB: JAGS", jags.megabytes),
        ("peak MB: plain PyMC, warm", plain[2].megabytes),
    ]


def run() -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        rows = [
            (f"{name}: {measure}", value)
            for name, card in cards(Path(folder)).items()
            for measure, value in _case(card, Path(folder))
        ]
    return pd.DataFrame(rows, columns=["measure", "value"])
