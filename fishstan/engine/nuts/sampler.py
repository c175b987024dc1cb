"""NUTS: find coordinates in which the posterior is easy, sample in them, and go on until it is enough."""

import dataclasses
import math
from typing import Any

import numpy as np

from fishstan.engine.chains import Chains, Verdict
from fishstan.engine.density import Density
from fishstan.engine.nuts.nutpie_chains import run_chains
from fishstan.engine.nuts.transport import Transport
from fishstan.engine.progress import Progress
from fishstan.engine.settings import Settings

DRAWS, TUNE, MAX_DRAWS = 1000, 500, 20_000
TARGETS = (0.9, 0.96, 0.99, 0.997)
"""Acceptance rates: each is tried in turn while draws diverge."""
_FEW_PARAMETERS, _FAIR_TRIAL = 12, 4000


class Nuts:
    """Tuning has three stages. A rough run in the model's own coordinates finds the biomass path. A second, in
    coordinates fitted to the first, maps the posterior. The last sets the step size, in coordinates fitted to that.
    """

    def __init__(
        self,
        density: Density,
        starts: np.ndarray,
        settings: Settings,
        rng: np.random.Generator,
        cores: int,
        progress: Progress,
    ) -> None:
        self.density, self.starts, self.settings = density, starts, settings
        self.rng, self.cores, self.progress = rng, cores, progress
        self.target = settings.target_accept or TARGETS[0]
        self.tune, self.thin = settings.tune or TUNE, settings.thin or 1
        self.most = (settings.max_draws or MAX_DRAWS) // self.thin
        self.states = density.places("P")
        self.parameters = [i for i in range(density.size) if i not in self.states]
        self._done = 0

    def first(self) -> Chains:
        draws, tenth = self.settings.draws or max(min(DRAWS, self.most), 1), self.tune // 10
        self._stage(self.tune + draws * self.thin)
        rough = self._run(None, 2 * tenth, tenth, maxdepth=5)
        trusted = self.parameters if len(self.parameters) <= _FEW_PARAMETERS else []  # it is too short to say more
        pilot = self._run(self._transport(rough, trusted), 2 * tenth, 3 * tenth)
        return self._sample(pilot, self.tune - 8 * tenth, draws)

    def again(self, chains: Chains, verdict: Verdict) -> Chains | None:
        """Start afresh with shorter steps while draws diverge; otherwise draw more, if that can help."""
        tighter, tune = [target for target in TARGETS if target > self.target], self.tune // 2
        if verdict.too_divergent and tighter:
            self.target = tighter[0]
            self._stage(tune + chains.draws * self.thin)
            return self._sample(chains, tune, chains.draws)
        more = min(math.ceil(chains.draws * min(max(1.2 * verdict.shortfall, 1.5), 4)), self.most) - chains.draws
        out_of_reach = verdict.shortfall <= 1 or verdict.shortfall * chains.draws > 2 * self.most
        if more <= 0 or (out_of_reach and chains.draws >= _FAIR_TRIAL):
            return None
        self._stage(tune + more * self.thin)
        return chains.then(self._sample(chains, tune, more))

    def record(self) -> dict[str, int | float]:
        return {"tune": self.tune, "thin": self.thin, "target_accept": self.target}

    def _stage(self, iterations: int) -> None:
        self._done = 0
        self.progress.stage(f"NUTS, {len(self.starts)} chains", len(self.starts) * iterations)

    def _transport(self, chains: Chains, correlated: list[int]) -> Transport:
        return Transport(self.density.logp, chains.points.reshape(-1, self.density.size), self.states, correlated)

    def _sample(self, earlier: Chains, tune: int, draws: int) -> Chains:
        return self._run(self._transport(earlier, self.parameters), tune, draws * self.thin).every(self.thin)

    def _run(self, transport: Transport | None, tune: int, draws: int, **options: Any) -> Chains:
        program = self.density.logp if transport is None else transport.logp
        starts = self.starts if transport is None else np.array([transport.forward(point) for point in self.starts])
        options |= {"tune": tune, "draws": draws, "target_accept": self.target}
        seeds = self.rng.integers(2**63, size=len(starts))
        chains = run_chains(
            program, starts, seeds, self.cores, lambda done: self.progress.update(self._done + done), **options
        )
        if transport is not None:
            points = transport.backward(chains.points)
            chains = dataclasses.replace(
                chains, points=points, stats=chains.stats | {"lp": self.density.logp.total(points)}
            )
        self.starts = chains.points[:, -1].copy()
        self._done += len(starts) * (tune + draws)
        return chains
