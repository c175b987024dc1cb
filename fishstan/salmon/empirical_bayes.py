"""Newman's empirical Bayes fit (2000, sections 4 and 5.2)."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from fishstan.core.card import SAMPLING_KEYS, Card
from fishstan.core.fit import run
from fishstan.core.priors import Fixed
from fishstan.engine.settings import Settings, whole_number
from fishstan.engine.summary import Table
from fishstan.errors import DataError
from fishstan.salmon.assessment import EMPIRICAL_BAYES, SalmonAssessment
from fishstan.salmon.fit import SalmonFit
from fishstan.salmon.hierarchy import Hierarchy
from fishstan.salmon.importance import ImportanceLikelihood, jackknife_covariance
from fishstan.salmon.mle import fit_cohorts

_SETTLED = 0.01  # a gain in log-likelihood that moves no hyperparameter by more than a seventh of its standard error
_FIRST_DRAWS = 200


class EmpiricalBayesFit(SalmonFit):
    """A salmon fit whose draws are conditional on estimated hyperparameters. Its plans allow for their error."""

    @property
    def _record(self) -> xr.Dataset:
        return self.idata[EMPIRICAL_BAYES].to_dataset()

    @property
    def estimates(self) -> pd.DataFrame:
        """Each hyperparameter's `estimate`, and its jackknife `se`: the paper's Table 1."""
        jackknife = self._record["jackknife"].to_numpy()
        columns = {"estimate": self._record["estimate"][-1], "se": np.sqrt(np.diag(jackknife_covariance(jackknife)))}
        return Table(columns, self._record["quantity"].to_index())

    @property
    def cohort_estimates(self) -> pd.DataFrame:
        """Each cohort's posterior mean and sd, given the estimated hyperparameters: the paper's Table 2."""
        theta = self._posterior["theta"]
        return Table(
            {"estimate": theta.mean(["chain", "draw"]).to_series(), "se": theta.std(["chain", "draw"]).to_series()}
        )

    @property
    def iterations(self) -> pd.DataFrame:
        """The estimates after each round of sampling, and the log-likelihood that they gained. Round 0 is the start."""
        return Table(self._record["estimate"].to_pandas().assign(gain=self._record["gain"].to_numpy()))

    def _headline(self) -> list[str]:
        return [name for name in ("theta", "dispersion") if name in self._posterior]

    def _heading(self) -> str:
        return f"{super()._heading()}, empirical Bayes"

    def __repr__(self) -> str:
        notes = [f"Note: {note}" for note in self.notes]
        return "\n".join(
            [self._heading(), repr(self.convergence()), *notes, "", repr(self.estimates), "", repr(self.summary())]
        )

    def _repr_html_(self) -> str:
        return super()._repr_html_() + self.estimates._repr_html_()

    def _cautions(self) -> list[str]:
        gain = float(self._record["gain"][-1])
        unsettled = (
            f"The hyperparameters were still moving (the last round gained {gain:.2g}). Raise `rounds` or `draws`."
        )
        return [unsettled] * (gain >= _SETTLED) + super()._cautions()

    def _hyperparameters(self, rng: np.random.Generator, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """Normal about the estimate with the jackknife's covariance, in log omega so that none is negative."""
        best, left_out = (_eta(self._assessment.hierarchy, self._record[name]) for name in ("estimate", "jackknife"))
        eta = rng.multivariate_normal(best[-1], jackknife_covariance(left_out), draws, method="eigh")
        return eta, np.tile(self._draws["scale"][0], (draws, 1))

    def refit(self, *, data: Any = None, priors: Mapping[str, Any] | None = None, **options: Any) -> Self:
        """Empirical Bayes again, with the same seed, and with other data, options or sampling settings."""
        own = {name: prior for name, prior in self._card.priors.items() if name not in self.estimates.index}
        settings = {key: options.pop(key) for key in _SETTINGS if key in options}
        assessment = dataclasses.replace(self._card, priors=own).assess(data, (priors, options), others=_SETTINGS)
        sampling = dataclasses.asdict(self._card.settings({key: settings.get(key) for key in SAMPLING_KEYS}))
        return estimate(assessment, self._card.source, **(settings | sampling))  # type: ignore[return-value]


_SETTINGS = (*SAMPLING_KEYS, "cores", "progress", "rounds")


def _eta(hierarchy: Hierarchy, values: Any) -> np.ndarray:
    eta = np.array(values)
    eta[..., : len(hierarchy.parameters)] = np.log(eta[..., : len(hierarchy.parameters)])
    return eta


def _natural(hierarchy: Hierarchy, eta: Any) -> np.ndarray:
    values = np.array(eta)
    values[..., : len(hierarchy.parameters)] = np.exp(values[..., : len(hierarchy.parameters)])
    return values


def likelihood(assessment: SalmonAssessment, theta: np.ndarray, psi: np.ndarray) -> ImportanceLikelihood:
    """The likelihood of eta = (log omega, effects), from theta [draw, cohort, parameter] drawn under `psi`."""
    hierarchy = assessment.hierarchy
    scales = np.array([assessment.priors[f"scale[{name}]"].parameters[0] for name in hierarchy.parameters])
    normaliser = functools.partial(hierarchy.normaliser, scales=scales)
    return ImportanceLikelihood(hierarchy.statistic(theta, scales), hierarchy.design(), normaliser, psi)


def _first_guess(assessment: SalmonAssessment) -> np.ndarray:
    """As in the paper, fit the cohorts' own estimates; but keep wild ones near their rough values."""
    hierarchy, names = assessment.hierarchy, assessment.hierarchy.parameters
    own = fit_cohorts(assessment).estimates["estimate"].unstack().loc[assessment.data.releases.index, names].to_numpy()
    rough = np.transpose([assessment.rough[name] for name in names])
    highest = [0.99 * hierarchy.max_survival if name == "survival" else np.inf for name in names]
    medians = [assessment.priors[f"omega[{name}]"].quantile(0.5) for name in names]
    theta = np.minimum(np.clip(own, rough / 20, rough * 20), highest)
    return likelihood(assessment, theta[None], np.append(np.log(medians), np.zeros(len(hierarchy.effects)))).maximise()


def _check(assessment: SalmonAssessment, quantities: list[str], settings: Mapping[str, Any]) -> None:
    Settings(**{key: settings[key] for key in SAMPLING_KEYS if settings.get(key) is not None})
    for name in assessment.stated.keys() & {"omega", "effect", *quantities}:
        raise DataError(
            f"Empirical Bayes estimates {name} by maximum likelihood. To give it a prior, use fishstan.fit."
        )
    for name, prior in assessment.priors.items():
        if name.startswith("scale") and not isinstance(prior, Fixed):
            raise DataError(f"Empirical Bayes needs a number for {name}. To give it a prior, use fishstan.fit.")
    affected = [name for name, _ in assessment.hierarchy.effects]
    if len(assessment.data.releases) < (least := 3 + max(map(affected.count, affected), default=0)):
        raise DataError(
            f"Empirical Bayes needs at least {least} cohorts here, for its jackknife. Use fishstan.fit or mle."
        )


def estimate(assessment: Any, source: Any = None, /, *, rounds: int = 10, **settings: Any) -> EmpiricalBayesFit:
    """Sample the cohorts under trial hyperparameters, maximise the importance-sampled likelihood, and repeat until
    the two agree or `rounds` have been run. `settings` are the sampling settings of `fishstan.fit`, and `source`
    the file of the card, if there is one."""
    if not isinstance(assessment, SalmonAssessment):
        raise DataError(f"Empirical Bayes is for the salmon model, not {assessment.name}.")
    hierarchy, rounds = assessment.hierarchy, whole_number("rounds", rounds, 2)
    quantities = [f"omega[{name}]" for name in hierarchy.parameters] + [
        f"effect[{name}]" for name in hierarchy.effect_names
    ]
    _check(assessment, quantities, settings)
    stated = {name: prior.to_dict() for name, prior in assessment.stated.items()}
    data = {"values": assessment.data.to_dict()}
    card = Card(assessment.name, data=data, priors=stated, options=assessment.options, source=source)
    try:
        path, gains = [_first_guess(assessment)], [np.nan]
        while len(path) < 3 or (gains[-1] >= _SETTLED and len(path) <= rounds):
            psi = dict(zip(quantities, _natural(hierarchy, path[-1]).tolist(), strict=True))
            brief = {"draws": min(settings.get("draws") or _FIRST_DRAWS, _FIRST_DRAWS)} if len(path) == 1 else {}
            fit = run(card, None, psi, settings | brief, warn=False)
            settings["seed"], current = fit.seed, likelihood(assessment, fit._draws["theta"], path[-1])
            path.append(current.maximise())
            gains.append(current(path[-1])[0])
        left_out = current.jackknife()
    except ArithmeticError as error:
        raise DataError(f"{error} The data say too little about some parameter: fix it, or use fishstan.fit.") from None
    record = {
        "estimate": (("round", "quantity"), _natural(hierarchy, path)),
        "gain": ("round", gains),
        "jackknife": (("cohort", "quantity"), _natural(hierarchy, left_out)),
    }
    coords = {"round": np.arange(len(path)), "quantity": quantities, "cohort": fit._posterior["cohort"]}
    fit.idata[EMPIRICAL_BAYES] = xr.DataTree(xr.Dataset(record, coords))
    result = EmpiricalBayesFit(fit._card, fit._assessment, fit.idata, fit.convergence())
    result._warn()
    return result
