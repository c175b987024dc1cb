"""The checks of a biomass fit."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from fishstan.biomass.checks import cautions, checklist, influence, particles, residuals
from fishstan.biomass.checks.refits import status_draws
from fishstan.biomass.checks.refitting import BiomassRefits
from fishstan.core.estimate import estimate
from fishstan.core.named_priors import split_label
from fishstan.core.priors import Fixed, Prior
from fishstan.core.tracing import by_draw
from fishstan.engine.summary import Table, spread
from fishstan.errors import ConvergenceWarning, DataError, DataWarning

FILTER_STREAM = 30
_FEWEST_DRAWS = 100


class BiomassChecks(BiomassRefits):
    """Methods of `BiomassFit`."""

    def residuals(self, *, by_year: bool = False) -> pd.DataFrame:
        """Each index's RMSE and runs test. With `by_year`, the residuals: log observed less log median fitted."""
        table = self.index_fit()[["observed", "median"]].rename(columns={"median": "fitted"})
        table["residual"] = residuals.log_error(table["observed"], table["fitted"])
        return table if by_year else residuals.fit_tests(table)

    @functools.cached_property
    def _places(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_frame(self._assessment.observations[["series", "year"]])

    @property
    def _one_step_ahead(self) -> np.ndarray:
        draws, rng = by_draw(self._posterior), self._rng(FILTER_STREAM)
        return self._kept("one_step_ahead", lambda: particles.one_step_ahead(self._assessment, draws, rng))

    def one_step_ahead(self, *, by_year: bool = False) -> pd.DataFrame:
        """Tests for bias, autocorrelation and normality of each index's one-step-ahead residuals, from a particle
        filter. With `by_year`, the residuals, which are independent and standard normal if the model is right."""
        table = Table({"residual": self._one_step_ahead}, index=self._places, copy=True)
        return table if by_year else residuals.noise_tests(table)

    def process_deviations(self) -> pd.DataFrame:
        """How far each year's biomass is from what the years before led to expect: a difference in log biomass, or in
        B/K for a model with normal errors. Its median, and 50% and 95% intervals."""
        errors = self._kept("deviations", lambda: self._assessment.process.deviations(self._p, self._values["P"]))
        return spread(errors, pd.Index(self._assessment.years, name="year"))

    @property
    def _free_priors(self) -> dict[str, Prior]:
        """Those that are each on one number."""
        priors = {name: prior for name, prior in self._assessment.priors.items() if not isinstance(prior, Fixed)}
        return {name: prior for name, prior in priors.items() if self._under_prior(name) is not None}

    @property
    def _free_draws(self) -> dict[str, np.ndarray]:
        return {name: x for name in self._free_priors if (x := self._under_prior(name)) is not None}

    def prior_posterior(self) -> pd.DataFrame:
        """Posterior over prior, for each parameter's mean and squared CV. A `variance_ratio` near 1 means that the
        data have said little about it."""
        return influence.prior_against_posterior(self._free_priors, self._free_draws)

    def prior_sensitivity(self) -> pd.DataFrame:
        """How much MSY, the last year's status and each parameter move when the priors, or the likelihood, are raised
        to a power near 1. From 0.05 up counts as sensitive."""
        if len(self._values["K"]) < _FEWEST_DRAWS:
            raise DataError(f"Prior sensitivity needs at least {_FEWEST_DRAWS} draws.")
        draws, status = self._free_draws, status_draws(self._values)
        log_priors = {
            name: prior.logpdf(draws[name]) for name, prior in self._free_priors.items() if not influence.vague(prior)
        }
        last = {name: status[name][:, -1] for name in (("MSY", "B_Bmsy", "F_Fmsy") if "MSY" in status else ("P",))}
        log_likelihood = np.sum(list(_totals(self.idata["log_likelihood"]).values()), axis=0)
        others = _totals(self.idata["log_prior"]).items() if "log_prior" in self.idata else ()  # plain PyMC variables
        named = {*self._assessment.record.auxiliary, *(split_label(name)[0] for name in self._free_priors)}
        log_priors |= {name: terms.ravel() for name, terms in others if name not in named}
        draws |= {name: self._values[name][:, 0] for name in self._plain_priors if self._values[name].shape[1] == 1}
        varying = {name: x for name, x in (last | draws).items() if np.ptp(x) > 0}
        return influence.sensitivity(varying, log_priors, log_likelihood)

    @functools.cached_property
    def _beside_point_estimate(self) -> pd.DataFrame | None:
        """The posterior's status, and that which `fishstan.mle` gives for the same data, stated priors and options.

        It is None if they do not determine one, as is common without the default priors.
        """
        status = ["B_Bmsy", "F_Fmsy"]
        try:
            with warnings.catch_warnings(action="ignore"):
                found = estimate(self._card.assess())
            rows = {
                "posterior": self.summary(status)["median"],
                "mle": found.summary(status)["estimate"],
            }
        except DataError:  # there is no MSY, or no search can start
            return None
        return pd.DataFrame(rows).T if found.ok else None

    def checklist(self, peels: int = 5, *, leave_out: bool = True, **settings: Any) -> pd.DataFrame:
        """Every check as pass, warn or fail, with what was found and what it means.

        It makes up to `peels` refits, as the data allow, and with `leave_out` one more for each of several indices.
        A check that is not run is a warning. `settings` are the refits' sampling settings.
        """
        self._refit_sampling(settings)
        p, possible = self._values, self._possible_peels(peels)
        verdicts = {
            "convergence": checklist.convergence(self.convergence()),
            "chains_agree": checklist.chains_agree(self.convergence()),
            **{check: checklist.cautioned(check, found) for check, found in self._caution_checks().items()},
            "residuals": _attempt(checklist.residuals, self.residuals),
            "one_step_ahead": _attempt(checklist.one_step_ahead, self.one_step_ahead),
            "predictive": _attempt(checklist.predictive, self.ppc),
            "process_deviations": checklist.process_deviations(self.process_deviations()),
            "production_curve": checklist.production_curve(np.median(p["Bmsy"] / p["K"]) if "MSY" in p else None),
            "precision": checklist.precision(self._digest.paths.xs(self._digest.last_year, level="year")),
            "prior_sensitivity": _attempt(checklist.prior_sensitivity, self.prior_sensitivity),
        }
        if len(self._default_influence):
            verdicts["default_priors"] = checklist.default_priors(self._default_influence)
            if self._beside_point_estimate is not None:
                verdicts["point_estimate"] = checklist.point_estimate(self._beside_point_estimate)
        if self.data.index.count().max() < cautions.FEWEST and verdicts["indices_followed"][0] == "pass":
            verdicts["indices_followed"] = checklist.not_run(f"no index has {cautions.FEWEST} observations.")
        if possible:
            verdicts["retrospective"] = _attempt(checklist.retrospective, self.retrospective, possible, **settings)
            verdicts["hindcast"] = _attempt(checklist.hindcast, self.hindcast, possible, **settings)
        else:
            reason = "the data are too short to peel." if peels else "no peels were asked for."
            verdicts |= dict.fromkeys(("retrospective", "hindcast"), checklist.not_run(reason))
        if len(self.data.index.columns) > 1:
            verdicts["leave_one_index_out"] = (
                _attempt(checklist.leave_one_index_out, self.leave_one_index_out, **settings)
                if leave_out
                else checklist.not_run("it was not asked for.")
            )
        return checklist.gathered(verdicts)


def _totals(terms: Any) -> dict[str, np.ndarray]:
    """Each variable's terms, summed within each (chain, draw)."""
    return {name: values.to_numpy().reshape(*values.shape[:2], -1).sum(axis=-1) for name, values in terms.items()}


def _attempt(
    judge: Callable[[Any], checklist.Verdict], check: Callable[..., Any], *arguments: Any, **settings: Any
) -> checklist.Verdict:
    """A check that these data do not allow is a row with its reason, and so is a refit that is in doubt."""
    try:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            warnings.simplefilter("ignore", DataWarning)
            return judge(check(*arguments, **settings))
    except DataError as error:
        return checklist.not_run(str(error))
