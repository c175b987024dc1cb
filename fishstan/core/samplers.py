"""One model under several samplers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishstan.core.card import find_card
from fishstan.core.fit import Fit, run
from fishstan.engine.mixing import autocovariance
from fishstan.engine.settings import SAMPLERS
from fishstan.engine.summary import Table, columns, describe
from fishstan.errors import DataError, unknown

_QUARTILES = (0.025, 0.25, 0.5, 0.75, 0.975)


class SamplerComparison:
    """`fits` has each sampler's fit, and `table` a row for each:

    iterations           a chain, after tuning
    evaluations          an iteration: gradients for NUTS, and full conditionals for the others
    seconds              of sampling, tuning included
    ess, slowest         the smallest bulk ESS, and the quantity that has it
    autocorrelation_time iterations for each effective draw of that quantity
    disagreement         the largest difference in a median from the first sampler's, in its interquartile ranges
    """

    def __init__(self, fits: Mapping[str, Fit]) -> None:
        self.fits = dict(fits)
        self._summaries = {name: describe(fit._posterior, _QUARTILES) for name, fit in fits.items()}
        self.table = Table.from_dict({name: self._row(name) for name in fits}, orient="index").rename_axis("sampler")

    def _row(self, name: str) -> dict[str, Any]:
        checked, stats = self.fits[name].convergence(), self.fits[name]._tree["sample_stats"]
        first, ess = next(iter(self._summaries.values())).loc[checked.table.index], checked.table["ess_bulk"]
        apart = (self._summaries[name]["median"] - first["median"]).abs() / (first["75%"] - first["25%"])
        return {
            "converged": checked.ok,
            "iterations": stats.sizes["draw"] * int(stats.attrs["thin"]),
            "evaluations": float(stats["n_steps" if "n_steps" in stats else "evaluations"].mean()),
            "seconds": stats.attrs["sampling_time"],
            "ess": ess.min(),
            "ess_per_second": ess.min() / stats.attrs["sampling_time"],
            "slowest": ess.fillna(0).idxmin(),
            "autocorrelation_time": checked.draws * stats.attrs["thin"] / ess.min(),
            "disagreement": apart.max(),
        }

    def autocorrelation(self, quantity: str) -> dict[str, pd.Series]:
        """Each sampler's autocorrelation of a quantity, such as "K" or "P[1967]", by lag in iterations."""
        found = {}
        for name, fit in self.fits.items():
            draws = dict(zip(*columns(fit._posterior), strict=True))
            if quantity not in fit.convergence().table.index:
                raise unknown("quantity", quantity, fit.convergence().table.index)
            covariance = autocovariance(draws[quantity][None])[0, :200]
            lags = pd.Index(np.arange(len(covariance)) * fit._tree["sample_stats"].attrs["thin"], name="lag")
            found[name] = pd.Series(covariance / covariance[0], lags)
        return found

    def plot(self, quantity: str | None = None, *, ax: Any = None) -> Any:
        """Agreement, autocorrelation and speed. The quantity is by default the one that mixed most slowly."""
        from fishstan.core.plots.samplers import comparison

        quantity = quantity or self.table.loc[self.table["autocorrelation_time"].fillna(0).idxmax(), "slowest"]
        autocorrelations, plots = self.autocorrelation(quantity), next(iter(self.fits.values())).plot
        intervals = pd.DataFrame({name: summary.loc[quantity] for name, summary in self._summaries.items()}).T
        return plots._done(comparison(self.table, intervals, autocorrelations, plots._label(quantity), ax))

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table._repr_html_()


def compare_samplers(
    name: Any,
    data: Any = None,
    *,
    samplers: Sequence[str] = SAMPLERS,
    priors: Mapping[str, Any] | None = None,
    **options: Any,
) -> SamplerComparison:
    """Fit one model under each sampler in turn. The other arguments are those of `fit`."""
    card = find_card(name)
    if isinstance(samplers, str) or not samplers or "sampler" in options:
        raise DataError('Name the samplers in a list, as in samplers=["nuts", "arms"].')
    for sampler in samplers:  # compile and load everything first, so that the clock times sampling alone
        run(
            card,
            data,
            priors,
            options | {"sampler": sampler, "draws": 1, "tune": 50, "chains": 1, "thin": 1},
            warn=False,
        )
    return SamplerComparison({sampler: run(card, data, priors, options | {"sampler": sampler}) for sampler in samplers})
