"""Kimura, Balsiger and Ito's simulation study of the Kalman filter and least squares, with any settings."""

import dataclasses
import functools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from fishstan.biomass.stock import Stock
from fishstan.engine.settings import whole_number
from fishstan.errors import ConvergenceWarning, DataError, DataWarning, unknown
from fishstan.kalman.replicate import METHODS, PARAMETERS, Scenario, replicate, simulate

if TYPE_CHECKING:
    from fishstan.kalman.plots import StudyPlots

SCENARIOS = {
    "S1": Scenario(tau2=1000, sigma2=1),
    "S2": Scenario(tau2=1, sigma2=1000),
    "S3": Scenario(tau2=500, sigma2=500),
    "SP1": Scenario(tau2=1, sigma2=1000, M=0.3, rho=0.75, omega=0.75),
    "SP2": Scenario(tau2=500, sigma2=500, variances="ratio"),
}
_UNREPORTED = (np.nan,) * 3
_PUBLISHED = {  # Tables 2 to 4: the mean, SD, mean standard error and RMSE, each of B1, R and lambda
    ("S1", "kalman"): ((1237, 250.9, 1.004), (135, 13.3, 0.098), (175, 16.4, 0.120), (232, 23.0, 0.169)),
    ("S1", "least_squares"): ((1235, 250.7, 1.007), (140, 14.1, 0.106), _UNREPORTED, (240, 24.3, 0.183)),
    ("S2", "kalman"): ((1282, 256.9, 0.963), (139, 15.5, 0.095), (154, 14.8, 0.094), (244, 29.2, 0.176)),
    ("S2", "least_squares"): ((1332, 263.7, 1.082), (618, 67.6, 0.431), _UNREPORTED, (1072, 118.9, 0.756)),
    ("S3", "kalman"): ((1287, 257.0, 0.979), (232, 24.5, 0.153), (228, 22.0, 0.145), (400, 44.0, 0.266)),
    ("S3", "least_squares"): ((1304, 259.4, 1.026), (481, 52.8, 0.263), _UNREPORTED, (831, 92.4, 0.455)),
    ("SP1", "kalman"): ((1287, 252.1, 0.993), (155, 16.4, 0.113), (159, 16.2, 0.105), (257, 28.5, 0.195)),
    ("SP2", "kalman"): ((1318, 259.9, 0.967), (291, 28.6, 0.173), _UNREPORTED, (502, 55.6, 0.313)),
    ("SP2", "least_squares"): ((1310, 260.3, 1.035), (565, 61.7, 0.290), _UNREPORTED, (982, 107.8, 0.503)),
}
_PAPER_COLUMNS = ("paper_mean", "paper_sd", "paper_mean_se", "paper_rmse")
_PAPER_REPLICATIONS, _RESAMPLES = 100, 4000
_STATISTICS: dict[str, Any] = {"mean": np.mean, "sd": functools.partial(np.std, ddof=1)}
_KEYS = ["scenario", "method", "parameter"]


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Fits to simulated stocks.

    `estimates` has a row for each scenario, replication, method and parameter. `residuals` is estimated minus true
    biomass, with a column a year, for the fits that were `ok`. `seed` repeats the study.
    """

    scenarios: Mapping[str, Scenario]
    estimates: pd.DataFrame
    residuals: pd.DataFrame
    seed: int

    def table(self) -> pd.DataFrame:
        """Bias, SD and RMSE of the fits that converged, beside the paper's figures if the settings are the paper's.

        `p_mean` and `p_sd` are two-sided bootstrap probabilities that a study of 100 replications would differ from
        this one by as much as the paper does. They need 100 fits or more.
        """
        groups = self.estimates.groupby(_KEYS, sort=False)
        rows = {key: _summary(group) | self._comparison(key, group) for key, group in groups}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(_KEYS)

    def _comparison(self, key: Any, group: pd.DataFrame) -> dict[str, float]:
        scenario, method, parameter = key
        if self.scenarios[scenario] != SCENARIOS[scenario] or (scenario, method) not in _PUBLISHED:
            return {}
        figures = [row[PARAMETERS.index(parameter)] for row in _PUBLISHED[scenario, method]]
        paper, ours = dict(zip(_PAPER_COLUMNS, figures, strict=True)), group.estimate[group.ok].to_numpy()
        if len(ours) < _PAPER_REPLICATIONS:
            return paper
        rng = np.random.default_rng(0)
        small, whole = (rng.choice(ours, (_RESAMPLES, size)) for size in (_PAPER_REPLICATIONS, min(len(ours), 2000)))
        for name, statistic in _STATISTICS.items():
            ratio = statistic(small, axis=1) / statistic(whole, axis=1)  # both studies have their error
            below = np.mean(ratio < paper[f"paper_{name}"] / statistic(ours, axis=0))
            paper[f"p_{name}"] = 2 * min(below, 1 - below)
        return paper

    def stock(self, scenario: str, replication: int = 0) -> Stock:
        """The simulated data of one replication, with years counted from 1."""
        if scenario not in self.scenarios:
            raise unknown("scenario", scenario, self.scenarios)
        if replication not in self.estimates.replication.to_numpy():
            raise DataError(f"`replication` runs from 0 to {self.estimates.replication.max()}, not {replication!r}.")
        table, _, index, _ = simulate(self.scenarios[scenario], _generator(self.seed, scenario, replication))
        years = np.arange(1, len(index) + 1)
        catch, indices = pd.Series(table[4:], years), pd.DataFrame({"index": index}, years)
        return Stock(catch, indices, name=f"simulated {scenario}", simulated=True, _screen=False)

    @property
    def plot(self) -> "StudyPlots":
        from fishstan.kalman.plots import StudyPlots

        return StudyPlots(self)

    def __repr__(self) -> str:
        table = self.table().to_string(float_format="{:.4g}".format, na_rep="")
        return f"Simulated stocks, {self.estimates.replication.nunique()} replications a scenario\n{table}"


def _summary(group: pd.DataFrame) -> dict[str, float]:
    good = group[group.ok]
    error = good.estimate - good.true
    return {
        "true": good.true.mean(),
        "mean": good.estimate.mean(),
        "bias": error.mean(),
        "sd": good.estimate.std(),
        "mean_se": good.se.mean(),
        "rmse": (error**2).mean() ** 0.5,
        "failed": len(group) - len(good),
    }


def _generator(seed: int, scenario: str, replication: int) -> np.random.Generator:
    return np.random.default_rng([seed, list(SCENARIOS).index(scenario), replication])


def _chosen(scenarios: str | Sequence[str], settings: Mapping[str, Any]) -> dict[str, Scenario]:
    names = [scenarios] if isinstance(scenarios, str) else list(scenarios)
    valid = [field.name for field in dataclasses.fields(Scenario)]
    for name in settings.keys() - valid:
        raise unknown("setting", name, valid)
    for name in names or [""]:
        if name not in SCENARIOS:
            raise unknown("scenario", name, SCENARIOS)
    return {name: dataclasses.replace(SCENARIOS[name], **settings) for name in names}


def simulation_study(
    scenarios: str | Sequence[str] = tuple(SCENARIOS),
    *,
    replications: int = 100,
    seed: int | None = None,
    progress: bool = False,
    **settings: Any,
) -> Study:
    """Simulate stocks, and fit each by the Kalman filter and by least squares (Kimura, Balsiger and Ito 1996).

    `scenarios` are among S1 (observation error), S2 (process error), S3 (both), SP1 (Schnute's form) and SP2 (only
    the variance ratio known). `settings` change each of them: `sigma2`, `tau2`, `variances` ("known" or "ratio"),
    `years`, `M`, `rho`, `omega`, `R`, `q`, `catch_mean` and `catch_cv`.
    """
    chosen = _chosen(scenarios, settings)
    seed = int(np.random.default_rng().integers(2**32)) if seed is None else seed
    replications, seed = whole_number("replications", replications, 1), whole_number("seed", seed, 0)
    runs = tqdm([(name, i) for name in chosen for i in range(replications)], disable=not progress, unit="stock")
    fits = pd.DataFrame(
        {"scenario": name, "replication": i, "parameter": PARAMETERS} | fit
        for name, i in runs
        for fit in replicate(chosen[name], _generator(seed, name, i))
    )
    _warn(fits)
    numbers = ["true", "estimate", "se"]
    estimates = fits[[*_KEYS, "replication", "ok", *numbers]].explode(["parameter", *numbers], ignore_index=True)
    good = fits[fits.ok].set_index(["scenario", "method", "replication"])
    residuals = pd.DataFrame(good.residual.tolist(), good.index).rename(columns=lambda column: column + 1)
    return Study(chosen, estimates.astype(dict.fromkeys(numbers, float)), residuals.rename_axis(columns="year"), seed)


def _warn(fits: pd.DataFrame) -> None:
    """Losing more than a twentieth of the stocks or the fits leaves a selected sample."""
    for (scenario, method), group in fits.groupby(["scenario", "method"], sort=False):
        if (failed := (~group.ok).sum()) > len(group) / 20:
            message = f"{scenario}: {failed} of {len(group)} {method} fits failed, and the table leaves them out."
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        if method == METHODS[0] and (discarded := group.discarded.sum()) > len(group) / 20:
            message = f"{scenario}: {discarded} stocks collapsed or had an index below zero, and were drawn again."
            warnings.warn(message, DataWarning, stacklevel=3)
