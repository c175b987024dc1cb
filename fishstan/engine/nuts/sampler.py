"""NUTS: find coordinates in which the posterior is easy, sample in them, and go on until it is enough."""

import itertools
import math
from typing import Any

import numpy as np

from fishstan.engine.chains import Chains, Verdict
from fishstan.engine.circular import angles
from fishstan.engine.density import Density
from fishstan.engine.mixing import diagnose
from fishstan.engine.nuts.nutpie_chains import run_chains
from fishstan.engine.nuts.transport import Transport
from fishstan.engine.progress import Progress
from fishstan.engine.settings import Settings
from fishstan.engine.states import latent_states

DRAWS, TUNE, MAX_DRAWS = 1000, 500, 20_000
TARGETS = (0.9, 0.96, 0.99, 0.997)
"""Acceptance rates, which are tried in turn while draws diverge."""
_FEW_PARAMETERS, _MANY_PARAMETERS, _SHORT = 12, 200, 20
_FAIR_TRIAL, _EASY_STEPS, _PILOT_DEPTH, _CLEARLY, _MOST_IN_TURN = 4000, 36, 7, 1.5, 500
_LOST = 100
"""A fall in the log density, for each unknown, that shows a run's coordinates to have thrown it off the posterior."""


class Nuts:
    """Tuning has three stages. A rough run in the model's own coordinates finds the path of the states. A second, in
    coordinates fitted to the first, maps the posterior. The last sets the step size, in coordinates fitted to that.

    If the second is hard going it is repeated, and then tried with the states as they are, which may prove better.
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
        self.target = settings.target_accept or min(TARGETS)
        self.tune, self.thin = settings.tune or TUNE, settings.thin or 1
        self.most = (settings.max_draws or MAX_DRAWS) // self.thin
        self.states, self.angles = latent_states(density), angles(density.model, density.shapes)
        self.in_turn, self._done, self._operations = False, 0, 1

    def first(self) -> Chains:
        draws, tenth = self.settings.draws or max(min(DRAWS, self.most), 1), self.tune // 10
        self._stage(self.tune + draws * self.thin)
        rough = self._run(None, 2 * tenth, tenth, maxdepth=5)
        pilot, worth = self._pilot(rough, self.density.size - len(self.states) <= _FEW_PARAMETERS)
        if self.states and worth and (_laboured(pilot) or _apart(pilot)):
            pilot, worth = self._pilot(pilot, True)
        if self.states and (_laboured(pilot) or not worth):
            states, self.states = self.states, []
            plain, plain_worth = self._pilot(pilot, True)
            if plain_worth > _CLEARLY * worth:
                pilot = plain
            else:
                self.states = states
        return self._sample(pilot, self.tune - 8 * tenth, draws)

    def again(self, chains: Chains, verdict: Verdict) -> Chains | None:
        """While draws diverge, start afresh with shorter steps or other coordinates. Then draw more, if it can help."""
        tighter, tune = [target for target in TARGETS if target > self.target], self.tune // 2
        if verdict.too_divergent and self.states and (smoother := self._other_coordinates(chains)):
            return smoother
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

    def _transport(self, chains: Chains, correlate: bool) -> Transport | None:
        """Fitted to these chains. None if it fails where they now stand."""
        states, draws = self.states, chains.points.reshape(-1, self.density.size)
        parameters = sorted(set(range(self.density.size)) - set(states)) if correlate else []
        if len(parameters) > _MANY_PARAMETERS:
            short = [places for places in map(self.density.places, self.density.shapes) if len(places) <= _SHORT]
            parameters = sorted(set(parameters).intersection(itertools.chain(*short)))[:_MANY_PARAMETERS]
        self.starts = chains.points[:, -1]
        if not np.all(abs(draws) < 1e100):
            return None
        with np.errstate(all="ignore"):
            guide = self.density.guiding if states else None
            moving = bool(states and self.density.guide)
            transport = Transport(
                self.density.logp, draws, states, parameters, self.angles, self.in_turn, guide, moving
            )
            moved = np.array([transport.forward(point) for point in self.starts])
        if not all(np.isfinite(np.append(*transport.logp.value_and_gradient(point))).all() for point in moved):
            return None
        if not any(map(transport.curved_at, moved)):
            return None
        self.starts = moved
        return transport

    def _other_coordinates(self, chains: Chains) -> Chains | None:
        """The rescaling is fitted at one path, and makes cliffs far from it. If shorter steps may not be enough, the
        states are tried in turn, and later as they are. Either is kept if it halves the divergences and mixes nearly
        as well, since chains that merely avoid a funnel do not diverge."""
        before, share, worth = (self.states, self.in_turn), chains.stats["diverging"].mean(), self._worth(chains)
        tune, draws, ways = self.tune // 2, min(chains.draws, DRAWS), list[tuple[list[int], bool]]()
        if (self.target >= TARGETS[1] or share > 0.01) and not self.in_turn and len(self.states) <= _MOST_IN_TURN:
            ways.append((self.states, True))
        if self.target >= TARGETS[2]:
            ways.append(([], False))
        for way in ways:
            self.states, self.in_turn = way
            if self.in_turn and self._pilot(chains, True)[0].stats["diverging"].mean() > max(share, 0.02):
                continue
            self._stage(tune + draws * self.thin)
            trial = self._sample(chains, tune, draws)
            if 2 * trial.stats["diverging"].mean() <= share and 4 * self._worth(trial) > worth:
                return trial
        self.states, self.in_turn = before
        return None

    def _pilot(self, earlier: Chains, trusted: bool) -> tuple[Chains, float]:
        """A short run, and its effective draws for each operation. Its correlations are used only if `trusted`."""
        transport, tenth = self._transport(earlier, trusted), self.tune // 10
        if transport is None and self.states:
            return earlier, 0.0
        chains = self._run(transport, 2 * tenth, 3 * tenth, maxdepth=_PILOT_DEPTH if self.states else 10)
        fallen = np.median(earlier.stats["lp"]) - np.median(chains.stats["lp"])
        return (earlier, 0.0) if self.states and fallen > _LOST * self.density.size else (chains, self._worth(chains))

    def _worth(self, chains: Chains) -> float:
        """Effective draws for each operation, of chains that were run in the latest coordinates."""
        return self._least_ess(chains) / chains.stats["n_steps"].sum() / self._operations

    def _least_ess(self, chains: Chains) -> float:
        """Of the density, and of a few elements of each variable."""
        variables = map(self.density.places, self.density.shapes)
        places = {place for each in variables for place in each[:: len(each) // 4 + 1]} - set(self.angles)
        watched = np.dstack([chains.stats["lp"], chains.points[..., sorted(places)[:_MANY_PARAMETERS]]])
        return float(np.nan_to_num(diagnose(np.moveaxis(watched, 2, 0))["ess_bulk"]).min())

    def _sample(self, earlier: Chains, tune: int, draws: int) -> Chains:
        transport = self._transport(earlier, True)
        if transport is None and self.states:
            self.states = []
            transport = self._transport(earlier, True)
        return self._run(transport, tune, draws * self.thin).every(self.thin)

    def _run(self, transport: Transport | None, tune: int, draws: int, **options: Any) -> Chains:
        """From `self.starts`, which are in the coordinates of `transport`."""
        options |= {"tune": tune, "draws": draws, "target_accept": self.target}
        program, seeds = (transport or self.density).logp, self.rng.integers(2**63, size=len(self.starts))
        self._operations = len(program.code) + 1
        chains = run_chains(
            program, self.starts, seeds, self.cores, lambda done: self.progress.update(self._done + done), **options
        )
        if transport is not None:
            points = transport.backward(chains.points)
            chains = Chains(points, chains.stats | {"lp": self.density.logp.total(points)})
        self._done += len(self.starts) * (tune + draws)
        return chains


def _laboured(chains: Chains) -> bool:
    return chains.stats["n_steps"].mean() > _EASY_STEPS or chains.stats["diverging"].mean() > 0.2


def _apart(chains: Chains) -> bool:
    return diagnose(chains.stats["lp"][None])["r_hat"][0] > 1.1
