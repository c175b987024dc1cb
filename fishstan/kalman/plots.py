"""`.plot` for the Kalman model's three results. Each method takes `ax=`, and returns what it drew on."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from fishstan.biomass.advice.plots import StatusPlots
from fishstan.biomass.plots import figures as biomass
from fishstan.core.amounts import NO_INDEX_UNIT
from fishstan.core.catalog import located
from fishstan.core.named_priors import split_label
from fishstan.core.plots import posterior, style
from fishstan.core.plots.methods import Plots
from fishstan.errors import DataError, unknown
from fishstan.kalman import figures as kalman

_METHODS = {"kalman": "Kalman filter", "least_squares": "least squares"}


def _path(result: Any) -> tuple[str, pd.DataFrame]:
    """What a result's path is, and its table."""
    if hasattr(result, "loglik"):
        name = "Kalman filter, maximum likelihood" if result.method == "kalman" else "Least squares"
        return name, result.states()[["filtered"]].set_axis(["median"], axis="columns")
    if not hasattr(result, "biomass"):
        raise DataError(
            f"Only results of fit or mle that have a biomass path can be compared, not a {type(result).__name__}."
        )
    return "Bayesian median and 50% interval", result.biomass()[["25%", "median", "75%"]]


def _doubt(result: Any) -> str:
    return "" if (result.ok if hasattr(result, "loglik") else result.convergence().ok) else " (not reliable)"


class _Shared:
    _fit: Any

    def _done(self, drawn: Any) -> Any:
        return style.finished(drawn, self._fit.data.simulated)

    @property
    def _biomass_label(self) -> str:
        return style.labelled("Biomass", self._fit._assessment.units()["B"])

    def data(self, *, ax: Any = None) -> Any:
        """The catches and the indices."""
        stock = self._fit.data
        units = self._fit._assessment.units() | {"Q": stock.index_unit or NO_INDEX_UNIT}  # as read, not divided
        return self._done(biomass.data(stock.catch, stock.index, units, ax))

    def _index(self, table: pd.DataFrame, ax: Any) -> Any:
        tables = {name: table.loc[name] for name in self._fit.data.index.columns}
        return self._done(biomass.index_fit(tables, self._fit.data.index_unit or NO_INDEX_UNIT, ax))

    def residuals(self, *, ax: Any = None) -> Any:
        """Standardised one-step-ahead errors, which should be independent and standard normal."""
        return self._done(kalman.residuals(self._fit.residuals(), ax))

    def compare(self, others: Mapping[str, Any] | None = None, *, label: str | None = None, ax: Any = None) -> Any:
        """This biomass path, under `label`, with those of other results by name (Meyer and Millar's Fig. 2).

        By default the others are the same model's fits by maximum likelihood and by least squares.
        """
        if others is None:
            methods = [method for method in _METHODS if method != getattr(self._fit, "method", None)]
            others = {
                _path(fit)[0]: fit
                for fit in (
                    located("fishstan.kalman.mle:estimate")(self._fit._assessment, method=method) for method in methods
                )
            }
        if not isinstance(others, Mapping):
            raise DataError('Give the other results by name, as in {"Least squares": result}.')
        own = label or _path(self._fit)[0]
        if own in others:
            raise DataError(f"Two paths are named {own!r}. Give this one another with label=.")
        results = {own: self._fit} | dict(others)
        tables = {name: _path(result)[1] for name, result in results.items()}
        if len(units := {result.data.catch_unit for result in results.values()} - {""}) > 1:
            raise DataError(f"These biomasses are in different units: {', '.join(sorted(units))}.")
        drawn = kalman.paths(
            {f"{name}{_doubt(results[name])}": tables[name] for name in results}, self._biomass_label, ax
        )
        return style.finished(drawn, any(result.data.simulated for result in results.values()))


class KalmanPlots(_Shared, Plots, StatusPlots):
    def biomass(self, *, relative: bool = False, ax: Any = None) -> Any:
        """Biomass by year, or B/K if `relative`, with 50% and 95% intervals."""
        label = "Biomass / K" if relative else self._biomass_label
        return self._done(biomass.biomass(self._fit.biomass(relative=relative), label, None, ax))

    def index(self, *, ax: Any = None) -> Any:
        """Each index, and its prediction from the years before."""
        return self._index(self._fit.index_fit(), ax)

    def ppc(self, *, ax: Any = None) -> Any:
        """Realized against predicted discrepancies, for the four predictive checks."""
        realized, predicted = self._fit._discrepancies
        return self._done(posterior.discrepancies(realized, predicted, self._fit.ppc()["p_value"], ax))


class EstimatePlots(_Shared):
    def __init__(self, fit: Any) -> None:
        self._fit = fit

    def biomass(self, *, ax: Any = None) -> Any:
        """Smoothed and filtered biomass. The interval takes the estimates as exact."""
        states, doubt = self._fit.states(), _doubt(self._fit)
        mean, half = states["smoothed"], 1.96 * states["smoothed_sd"]
        smoothed = pd.DataFrame({"median": mean, "2.5%": mean - half, "97.5%": mean + half})
        name, path = _path(self._fit)
        tables = {f"smoothed, with 95% interval at the estimates{doubt}": smoothed, f"filtered{doubt}": path}
        return self._done(
            kalman.paths(tables if self._fit.method == "kalman" else {name + doubt: path}, self._biomass_label, ax)
        )

    def index(self, *, ax: Any = None) -> Any:
        """Each index, and its prediction from the years before."""
        table = self._fit.residuals().set_index(["series", "year"]).rename(columns={"predicted": "median"})
        half = 1.96 * table["sd"]
        return self._index(table.assign(**{"2.5%": table["median"] - half, "97.5%": table["median"] + half}), ax)

    def profile(self, *, ax: Any = None, **grids: Any) -> Any:
        """`profile` over one or two parameters. The default is the paper's Fig. 1."""
        if len(grids) > 2:
            raise DataError("A profile can be drawn over one parameter or two.")
        table, units = self._fit.profile(**grids), self._fit._assessment.units()
        names = table.columns.drop(["loglik", "converged"])
        labels = {name: style.labelled(name, units.get(split_label(name)[0].replace("B1", "B0"))) for name in names}
        return self._done(kalman.profile(table, labels, ax))


class StudyPlots:
    def __init__(self, study: Any) -> None:
        self._study = study

    def residuals(self, scenario: str | None = None, *, years: Sequence[int] | None = None, ax: Any = None) -> Any:
        """Histograms of estimated minus true biomass (Figs. 3 to 5), by default in the first, middle and last years."""
        scenarios, errors = self._study.scenarios, self._study.residuals
        scenario = next(iter(scenarios)) if scenario is None else scenario
        if scenario not in scenarios:
            raise unknown("scenario", scenario, scenarios)
        last = scenarios[scenario].years
        years = [1, last // 2, last] if years is None else list(dict.fromkeys(years))
        if not years or not set(years) <= set(range(1, last + 1)):
            raise DataError(f"years must be a list of years from 1 to {last}, not {years}.")
        own = errors[errors.index.get_level_values("scenario") == scenario]
        if own.empty:
            raise DataError(f"No fit of {scenario} converged, so there is nothing to draw.")
        tables = {_METHODS[str(method)]: rows[years] for method, rows in own.groupby("method")}
        return style.finished(kalman.histograms(tables, scenario, ax), True)
