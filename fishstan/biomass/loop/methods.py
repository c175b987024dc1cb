"""`closed_loop` and `tune_procedure`, for a biomass fit or an ensemble. The rest is imported when one is called."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fishstan.biomass.loop.result import ClosedLoop
    from fishstan.biomass.loop.tuning import Tuned


class LoopMethods:
    _members: Callable[[], list[tuple[Any, float]]]
    """Each fit, with its weight."""

    def closed_loop(
        self, procedures: Any, *, years: int = 30, futures: int = 1000, seed: int | None = None, **options: Any
    ) -> "ClosedLoop":
        """Try management procedures on simulated futures, each a posterior draw, of which they see only the data.

        procedures: a dict of them by name, a list, or one. Each is a number, for a constant catch; a function of the
            data that returns a catch; the name of a rule, such as "two_over_three" or "assess"; or a
            `fishstan.procedure`. All share their random numbers.
        seed: for other random numbers than the fit's seed gives.
        lag: the catch of year t is set from data up to year t - lag. It is 2 by default. At 0 a procedure sees the
            index of year t itself, and the catches up to t - 1.
        interval: the years between decisions, in place of each rule's usual.
        max_change: the most by which advice may change at a decision, as a share, or as (down, up). It holds for a
            closure too, and those that it overrides are counted.
        last_advice: the advice in force before the first year. By default it is the last catch. After a closure, a
            rule that multiplies the last advice needs it.
        implementation_bias, implementation_cv: the mean and the CV of the catch taken over the advice.
        reporting_bias, reporting_cv: the same of the catch reported over that taken.
        max_harvest_rate: the most of the biomass that the fleet can take in a year.
        process_error, observation_error: multiples of the fitted errors; 0 for none.
        autocorrelation: that of each index's errors, or "fitted" for that of its residuals.
        indices: those that go on, each at its own spacing; or a dict with the years between each one's observations.
            By default, all that were observed in the last three years of observations, or are not yet due again.
        robustness: "hyperstable", "creep" or "productivity_fall"; a list of those; or a dict with the size of each.
        covariates: as for `project`.
        workers, scheduler, progress: as for `fit_many`. They do not change the result.
        """
        from fishstan.biomass.loop.simulation import simulate

        return simulate(self, procedures, options | {"years": years, "futures": futures, "seed": seed})

    def tune_procedure(
        self,
        procedure: Any,
        setting: str,
        between: tuple[float, float],
        *,
        target: float,
        measure: str = "green",
        tolerance: float = 0.01,
        limit: float | None = None,
        relative_to: str | None = None,
        period: tuple[int, int] | None = None,
        **options: Any,
    ) -> "Tuned":
        """Find the value of one `setting`, `between` two ends, at which a probability in the loop's table is `target`.

        setting: one of the procedure's, or "interval", which takes whole years.
        limit, relative_to, period: the table's `limit`, `relative_to` and `years`.
        options: those of `closed_loop`.
        """
        from fishstan.biomass.loop.simulation import simulate
        from fishstan.biomass.loop.tuning import LOOPS_HELD, tune

        of_table = {"limit": limit, "relative_to": relative_to, "years": period}
        return tune(
            lambda each: simulate(self, each, options, LOOPS_HELD),
            procedure,
            setting,
            between,
            measure,
            target,
            tolerance,
            of_table,
        )
