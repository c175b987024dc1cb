"""The models of jags/ under the JAGS command line, a process a chain."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.cases import arrays, model_name
from benchmarks.processes import timed
from fishstan.engine.mixing import diagnose

BURN_IN, KEPT = 2000, 5000


@dataclass(frozen=True)
class Race:
    """`fixed` is the time that does not grow with the draws: starting, compiling and tuning."""

    fixed: float
    sampling: float
    ess: float
    megabytes: float

    @property
    def to_a_thousand(self) -> float:
        """The whole process's time, had it known just how many draws an ESS of 1,000 would take."""
        return self.fixed + self.sampling * 1000 / self.ess


def _dump(values: dict[str, Any]) -> str:
    def text(value: Any) -> str:
        if isinstance(value, str):
            return f'"{value}"'
        flat = f"c({', '.join(map(repr, np.ravel(value, order='F').tolist()))})"
        return f"structure({flat}, .Dim = c{np.shape(value)})" if np.ndim(value) > 1 else flat

    return "".join(f'"{name}" <- {text(value)}\n' for name, value in values.items())


def _start(name: str, start: dict[str, Any]) -> dict[str, Any]:
    values = {
        "P": start["P"],
        "r": start["r"],
        "log_Q": np.log(start["Q"]),
    }
    if name == "yellowfin_dd":
        values |= {"log_K": np.log(start["K"]), "log_sigma2": np.log(start["sigma2"])}
    else:
        values |= {"K": start["K"], "process_precision": 1 / start["sigma2"]}
    return values | (
        {"psi": start["psi"], "tau": start["tau"]}
        if name == "schaefer"
        else {"observation_precision": 1 / start["tau2"]}
    )


def race(card: str, sweeps: int, chains: int, seed: int = 1) -> Race:
    """`chains` chains of `sweeps` sweeps, each on a core of its own."""
    name, (data, starts) = model_name(card), arrays(card)
    nodes = "K", "r", "Q", "sigma2", "tau2", "P"
    return sample(name, data, [_start(name, start) for start in starts[:chains]], nodes, sweeps, seed)[0]


def sample(
    name: str, data: dict[str, Any], starts: Sequence[dict[str, Any]], nodes: Sequence[str], sweeps: int, seed: int = 1
) -> tuple[Race, dict[str, np.ndarray]]:
    """A chain from each start, and the draws by quantity, with a row a chain."""
    chains = len(starts)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "data.R").write_text(_dump(data))

        def script(chain: int, length: int) -> list[Any]:
            generator = {".RNG.name": "base::Mersenne-Twister", ".RNG.seed": 10 * seed + chain}
            (folder / f"start{chain}.R").write_text(_dump(generator | starts[chain]))
            lines = [f'model in "{Path(__file__).parent}/jags/{name}.jags"', f'data in "{folder}/data.R"', "compile"]
            lines += [f'parameters in "{folder}/start{chain}.R"', "initialize", f"update {BURN_IN}"]
            lines += [f"monitor {node}, thin({max(length // KEPT, 1)})" for node in nodes]
            (folder / f"run{chain}").write_text(
                "\n".join([*lines, f"update {length}", f'coda *, stem("{folder}/out{chain}")', "exit\n"])
            )
            return ["jags", folder / f"run{chain}"]

        fixed = timed([script(chain, 1) for chain in range(chains)], chains)
        whole = timed([script(chain, sweeps) for chain in range(chains)], chains)
        labels = [line.split()[0] for line in (folder / "out0index.txt").read_text().splitlines()]
        draws = [
            pd.read_csv(folder / f"out{chain}chain1.txt", sep=r"\s+", header=None)[1].to_numpy()
            for chain in range(chains)
        ]
    stacked = np.stack([each.reshape(len(labels), -1) for each in draws], axis=1)
    timing = Race(fixed.seconds, whole.seconds - fixed.seconds, diagnose(stacked)["ess_bulk"].min(), whole.megabytes)
    return timing, dict(zip(labels, stacked, strict=True))
