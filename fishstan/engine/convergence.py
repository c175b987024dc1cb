"""Whether the draws can be relied on, and if not, what to try."""

import html
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from fishstan.engine.mixing import diagnose
from fishstan.engine.summary import Table, columns

MAX_R_HAT, MIN_BULK_ESS, MIN_TAIL_ESS, MAX_DIVERGENT = 1.01, 1000, 400, 0.001


@dataclass(frozen=True, eq=False)
class Convergence:
    """Converged means, for every quantity: R-hat <= 1.01, bulk ESS >= 1,000 and tail ESS >= 400, with at most 0.1%
    of draws divergent. `table` has a row for each quantity that is not fixed."""

    table: pd.DataFrame
    divergences: int
    draws: int
    chains: int

    @property
    def ok(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.ok

    @property
    def too_divergent(self) -> bool:
        return self.divergences > MAX_DIVERGENT * self.draws

    @property
    def shortfall(self) -> float:
        """About how many times as many draws are needed."""
        table = self.table
        needed = [MIN_BULK_ESS / table["ess_bulk"], MIN_TAIL_ESS / table["ess_tail"]]
        needed += [(table["r_hat"] - 1) / (MAX_R_HAT - 1)] if self.chains > 1 else []
        return float(np.nan_to_num(needed, nan=4.0).max())

    @property
    def failures(self) -> list[str]:
        """What failed, a sentence each."""
        table, found = self.table, []
        tests = (
            ("R-hat", "r_hat", table["r_hat"] <= MAX_R_HAT, f"above {MAX_R_HAT}", False, ".3f"),
            ("Bulk ESS", "ess_bulk", table["ess_bulk"] >= MIN_BULK_ESS, f"below {MIN_BULK_ESS:,}", True, ",.0f"),
            ("Tail ESS", "ess_tail", table["ess_tail"] >= MIN_TAIL_ESS, f"below {MIN_TAIL_ESS}", True, ",.0f"),
        )
        for name, column, passed, limit, ascending, style in tests:
            failed = table.loc[~passed, column].sort_values(ascending=ascending)
            if failed.notna().any():
                worst = f"{failed.iloc[0]:{style}} for {failed.index[0]}"
                found.append(f"{name} is {limit} for {len(failed)} of {len(table)} quantities (worst: {worst}).")
            elif len(failed):
                found.append(
                    f"{name} cannot be computed for {failed.index[0]}: too few chains or draws, or stuck chains."
                )
        if self.too_divergent:
            found.append(
                f"{self.divergences:,} of {self.draws:,} draws diverged, which is more than {MAX_DIVERGENT:.1%}."
            )
        return found

    @property
    def advice(self) -> list[str]:
        """What to try, a sentence each."""
        if self.ok:
            return []
        tips = []
        if self.chains < 2:
            tips.append("Run at least two chains.")
        if self.too_divergent:
            tips.append(
                "Divergences mark a sharp edge in the posterior, such as a variance near zero or a catch near the "
                "whole stock. Try a higher target_accept, firmer priors on the stock's size or the variances, "
                "or sampler='slice', which needs no gradient."
            )
        if self.shortfall > 1:
            tips.append("Draw more: leave out `draws`, or raise `max_draws`.")
        if self.table["r_hat"].max() > 1.1:
            tips.append(
                "Look at fit.plot.traces(). Chains that wander slowly need a longer run, or NUTS. Chains that stay "
                "apart mean that the data allow two stories, or that a prior is in the wrong unit."
            )
        return tips

    def __repr__(self) -> str:
        if not self.ok:
            return "\n".join(
                [
                    "NOT CONVERGED.",
                    *(f"- {line}" for line in self.failures),
                    "What to try:",
                    *(f"- {tip}" for tip in self.advice),
                ]
            )
        table = self.table
        return (
            f"Converged: R-hat at most {table['r_hat'].max():.3f}, bulk ESS at least {table['ess_bulk'].min():,.0f}, "
            f"tail ESS at least {table['ess_tail'].min():,.0f}, {self.divergences} of {self.draws:,} draws divergent."
        )

    def _repr_html_(self) -> str:
        return f'<p style="white-space: pre-line">{html.escape(repr(self))}</p>'


def convergence(posterior: xr.Dataset, sample_stats: xr.Dataset) -> Convergence:
    labels, draws = columns(posterior)
    varies = ~(np.ptp(draws, axis=(1, 2)) == 0)
    varies |= not varies.any()  # if nothing at all moved, that is a failure and not a set of fixed values
    table = Table(diagnose(draws[varies]), index=pd.Index(np.array(labels)[varies], name="quantity"))
    divergences = int(sample_stats["diverging"].sum()) if "diverging" in sample_stats else 0
    return Convergence(table, divergences, draws.shape[1] * draws.shape[2], draws.shape[1])
