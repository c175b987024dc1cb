"""`fit.plot` for the checks of a biomass fit."""

from typing import Any

import numpy as np
import pandas as pd

from fishstan.biomass.checks import figures as checks
from fishstan.biomass.checks import refits
from fishstan.biomass.checks.influence import SENSITIVE
from fishstan.biomass.checks.residuals import LEVEL, NOISE_TESTS
from fishstan.biomass.plots.fitted import CorePlots
from fishstan.core.plots import style


class ChecksPlots(CorePlots):
    """Methods of `BiomassPlots`."""

    def residuals(self, *, ax: Any = None) -> Any:
        """Each index's log residuals, with their RMSE and runs test."""
        captions = {}
        for name, row in self._fit.residuals().query("runs_test != ''").iterrows():
            if row["runs"] == 1 and row["n"] > 1:
                runs = "all of one sign"
            else:
                runs = "runs untested" if np.isnan(row["p_value"]) else f"runs p = {row['p_value']:.2g}"
            captions[name] = f"RMSE {row['rmse']:.2f}, {runs}", row["runs_test"] == "fail"
        return self._done(checks.residuals(self._fit.residuals(by_year=True), captions, "Log residual", ax))

    def one_step_ahead(self, *, ax: Any = None) -> Any:
        """Each index's one-step-ahead residuals, with the tests that they fail."""
        captions = {}
        for name, row in self._fit.one_step_ahead().iterrows():
            failed = ", ".join(test.removeprefix("p_") for test in NOISE_TESTS if row[test] < LEVEL)
            passed = "passes all three tests" if row["result"] == "pass" else "too few for all three tests"
            captions[name] = f"fails: {failed}" if failed else passed, bool(failed)
        return self._done(checks.residuals(self._fit.one_step_ahead(by_year=True), captions, "Residual (sd)", ax))

    def process_deviations(self, *, ax: Any = None) -> Any:
        """Each year's process error."""
        label = f"Process deviation ({'log biomass' if self._fit._lognormal else 'B/K'})"
        return self._done(checks.process_deviations(self._fit.process_deviations(), label, ax))

    def _path_labels(self, table: pd.DataFrame) -> dict[str, str]:
        """Four panels if every fit has an MSY, and otherwise three."""
        labels = {"B": style.labelled("Biomass", self._fit._assessment.units()["B"]), "F": "F (per year)"}
        has_msy = "MSY" in table and table["MSY"].notna().all()
        return labels | ({"B_Bmsy": "B / Bmsy", "F_Fmsy": "F / Fmsy"} if has_msy else {"P": "B / K"})

    def retrospective(self, peels: int = 5, *, ax: Any = None, **settings: Any) -> Any:
        """Each peel's medians against the full fit's, with Mohn's rho."""
        found = self._fit.retrospective(peels, **settings)
        names = {0: "all years, with 95% interval"} | {k: f"to {year}" for k, year in found.table["last_year"].items()}
        titles = {name: f"Mohn's rho {rho:+.3f}" for name, rho in found.rho.dropna().items()}
        return self._done(checks.refit_paths(found.paths, names, self._path_labels(found.table), titles, ax))

    def hindcast(self, peels: int = 5, *, ax: Any = None, **settings: Any) -> Any:
        """The peels' forecasts against what was then observed, with each index's MASE."""
        table, unit = self._fit.hindcast(peels, by_year=True, **settings), self._fit._assessment.units()["Q"]
        return self._done(checks.hindcast(table, refits.mase(table)["mase"], self._fit.data.index, unit, ax))

    def leave_one_index_out(self, *, ax: Any = None, **settings: Any) -> Any:
        """The medians with each index left out, against the full fit's."""
        paths = self._fit.leave_one_index_out(by_year=True, **settings)
        table = refits.left_out(paths)
        names = {name: f"without {name}" for name in table.index} | {table.index[0]: "all indices, with 95% interval"}
        return self._done(checks.refit_paths(paths, names, self._path_labels(table), {}, ax))

    def prior_posterior(self, *, ax: Any = None) -> Any:
        """Posterior over prior, for each mean and squared CV. `priors` draws the densities themselves."""
        columns = {"mean_ratio": "mean", "variance_ratio": "squared CV"}
        return self._done(checks.dots(self._fit.prior_posterior(), columns, "Posterior / prior", 1.0, True, ax))

    def prior_sensitivity(self, *, ax: Any = None) -> Any:
        """Each quantity's sensitivity to the priors and to the likelihood."""
        columns, label = {"prior": "to the priors", "likelihood": "to the likelihood"}, "Power-scaling sensitivity"
        return self._done(checks.dots(self._fit.prior_sensitivity(), columns, label, SENSITIVE, False, ax))
