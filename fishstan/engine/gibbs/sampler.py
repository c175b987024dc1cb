"""Whole chains of Gibbs sweeps, a thread each, thinned as they grow so that memory does not."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from fishstan.engine.chains import Chains, Verdict
from fishstan.engine.circular import angles
from fishstan.engine.density import Density, coordinate_labels
from fishstan.engine.gibbs.op import STATISTICS, Sweeper
from fishstan.engine.gibbs.sweep import KERNELS, Conditionals, untuned
from fishstan.engine.progress import Progress
from fishstan.engine.settings import Settings

DRAWS, TUNE, MAX_SWEEPS = 1000, 1000, 2_000_000
KEPT, MOST_KEPT = 2500, 50_000
"""Draws a chain: what thinning aims for when it is left to the sampler, and the cap when it is not."""
_BATCH = 500  # sweeps between two looks at the progress bar and at Ctrl-C


class Gibbs:
    def __init__(
        self,
        density: Density,
        starts: np.ndarray,
        settings: Settings,
        rng: np.random.Generator,
        cores: int,
        progress: Progress,
    ) -> None:
        self.density, self.settings, self.cores, self.progress = density, settings, cores, progress
        conditionals = Conditionals.of(density.logp, range(density.size), angles(density.model, density.shapes))
        labels = coordinate_labels(density.shapes)
        self.sweepers = [Sweeper(density.logp, conditionals, labels, KERNELS[settings.sampler]) for _ in starts]
        self.points, self.tunings, self.rngs = (
            list(starts),
            [untuned(start) for start in starts],
            rng.spawn(len(starts)),
        )
        self.thin, self.tuned = settings.thin or 1, 0
        self.most = min(settings.max_draws or MAX_SWEEPS, MOST_KEPT * settings.thin if settings.thin else math.inf)

    def first(self) -> Chains:
        draws = self.settings.draws or int(max(min(DRAWS, self.most // self.thin), 1))
        return self._run(
            max(TUNE, draws * self.thin // 10) if self.settings.tune is None else self.settings.tune, draws
        )

    def again(self, chains: Chains, verdict: Verdict) -> Chains | None:
        """Run longer. Chains that were far too short count as more burn-in, since they may not have settled."""
        so_far = chains.draws * self.thin
        sweeps = int(min(so_far * min(max(1.25 * verdict.shortfall, 1.5), 12), self.most))
        step = 1 if self.settings.thin else max(round(sweeps / (self.thin * KEPT)), 1)
        if sweeps // (self.thin * step) <= chains.draws // step:
            return None
        self.thin *= step
        if sweeps > 4 * so_far:
            self.tuned += so_far
            return self._run(sweeps // 20, sweeps // self.thin)
        kept = chains.every(step)
        return kept.then(self._run(0, sweeps // self.thin - kept.draws))

    def record(self) -> dict[str, int | float]:
        return {"tune": self.tuned, "thin": self.thin}

    def _run(self, tune: int, draws: int) -> Chains:
        chains = len(self.points)
        points, statistics = np.empty((chains, draws, self.density.size)), np.empty((chains, draws, len(STATISTICS)))
        done, stop, batch = [0] * chains, threading.Event(), max(_BATCH // self.thin, 1)

        def advance(chain: int, draws: int, thin: int, tune: bool) -> tuple[np.ndarray, np.ndarray]:
            found, self.tunings[chain], counts = self.sweepers[chain](
                self.points[chain], self.tunings[chain], self.rngs[chain], draws=draws, thin=thin, tune=tune
            )
            self.points[chain], done[chain] = found[-1], done[chain] + draws * thin
            return found, counts

        def run(chain: int) -> None:
            for start in range(0, tune, _BATCH):
                if not stop.is_set():
                    advance(chain, 1, min(_BATCH, tune - start), True)
            for start in range(0, draws, batch):
                if not stop.is_set():
                    kept = np.s_[chain, start : start + batch]
                    points[kept], statistics[kept] = advance(chain, min(batch, draws - start), self.thin, False)

        self.progress.stage(f"{self.settings.sampler}, {chains} chains", chains * (tune + draws * self.thin))
        with ThreadPoolExecutor(self.cores) as pool:
            try:
                jobs = [pool.submit(run, chain) for chain in range(chains)]
                while (waited := wait(jobs, timeout=0.1, return_when="FIRST_EXCEPTION")).not_done:
                    for job in waited.done:
                        job.result()
                    self.progress.update(sum(done))
            finally:
                stop.set()
        for job in jobs:
            job.result()
        self.tuned += tune
        stats = dict(zip(STATISTICS, np.moveaxis(statistics, -1, 0), strict=True))
        return Chains(points, stats | {"lp": self.density.logp.total(points)})
