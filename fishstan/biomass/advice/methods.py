"""The advice of a biomass fit, or of an ensemble of them."""

import dataclasses
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fishstan.biomass.advice import rules, status
from fishstan.biomass.advice.draws import Draws, beyond_past_catches, level
from fishstan.biomass.advice.futures import PATHS, PURPOSE, Futures, State, looking_ahead
from fishstan.biomass.advice.ices import IcesAdvice, IcesRule
from fishstan.biomass.advice.model_error import ModelError, with_model_error
from fishstan.biomass.advice.projection import ProjectionTables, beside_published
from fishstan.biomass.assessment import NO_PEAK_SHARE
from fishstan.biomass.calendar import checked_names, finite
from fishstan.biomass.of_stock import REFERENCE_POINTS
from fishstan.biomass.results import BiomassCore
from fishstan.core.amounts import percentage, probability
from fishstan.core.fit import Fit
from fishstan.core.noted import Noted, warn_each
from fishstan.engine.settings import whole_number
from fishstan.engine.summary import describe
from fishstan.errors import DataError

_CURVE_POINTS, _CURVE_DRAWS = 101, 4000
WORTH_A_WARNING = 0.5
"""The share of futures short of their catch from which a projection warns, as well as noting it."""


class Projection(ProjectionTables):
    """The result of `fit.project`: a stock's futures under each option. `notes` holds its caveats."""

    _source: Any
    _excess: list[str]

    def plot(self, *, threshold: float | None = None, relative_to: str = "K", ax: Any = None) -> Any:
        """A fan for each option, after the stock's recent past: a panel each, or all on the one Axes given."""
        return self._source.plot._fans(self, threshold, relative_to, ax)


class Advice(ABC):
    """Advice from draws. F is the harvest rate C/B, with B at the start of the year."""

    _need_msy: Callable[[], None]
    _rng: Callable[[int, int | None], np.random.Generator]

    @abstractmethod
    def _parts(self, recent: bool = False) -> list[Draws]:
        """Equally likely draws. If `recent`, about PATHS of them, with only the years that the dynamics remember."""

    @abstractmethod
    def _unconverged(self) -> list[str]:
        """A sentence for each fit behind the advice that has not converged."""

    @abstractmethod
    def _cautions(self) -> list[str]:
        """Signs that a converged answer may still be wrong."""

    @abstractmethod
    def _for_advice(self) -> list[str]:
        """The caveats and the cautions."""

    @property
    @abstractmethod
    def _unit(self) -> str: ...

    _advice_notes: Any = Fit._advice_notes  # an ensemble is no Fit, and says the same

    def _outlook(self) -> list[str]:
        """What a reader of any projection should know."""
        return []

    def _assumed(self) -> list[str]:
        """What every figure and bare number must say, if status was stated and not estimated."""
        return []

    def _history(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        self._need_msy()
        return status.history(self._parts())

    def _status_in(self, year: int | None) -> tuple[int, np.ndarray, np.ndarray]:
        """(year, B/Bmsy, F/Fmsy) in that year, or in the last with a catch."""
        years, B, F = self._history()
        if year is not None and (not isinstance(year, int | np.integer) or year not in years[:-1]):
            raise DataError(f"year must be one with a catch, from {years[0]} to {years[-2]}, not {year!r}.")
        column = (years[-2] if year is None else year) - years[0]
        return int(years[column]), B[:, column], F[:, column]

    def _futures(self, interim: Any, years: int, seed: int | None, covariates: Any, ends: bool = True) -> Futures:
        """`ends` says whether the biomass after the last catch is wanted."""
        catches = rules.interim(interim)
        whole_number("The number of interim years", len(catches), 0, rules.MOST_YEARS)
        rng = self._rng(PURPOSE, None if seed is None else whole_number("seed", seed, 0))
        parts, notes = looking_ahead(self._parts(recent=True), covariates, len(catches) + years, ends)
        return Futures(parts, catches, years, rng, self._need_msy, [*self._outlook(), *notes])

    def _model_error(self) -> ModelError:
        return ModelError.of("production")

    def status(self, *, model_error: bool = False) -> pd.DataFrame:
        """By year, the median and the 50% and 95% intervals of `B_Bmsy` and `F_Fmsy`: `status()["B_Bmsy"]["median"]`.

        The last row is the start of the year after the last catch, which has no F.

        model_error: widen the intervals by the error that such models show against full assessments.
        """
        years, B, F = self._history()
        B, F, said = with_model_error(model_error, self._model_error(), B, F)
        return status.status(years, B, F).noting([*said, *self._advice_notes()])

    def kobe(self, year: int | None = None, *, model_error: bool = False) -> pd.DataFrame:
        """The `probability` of each quadrant of the Kobe plot, in `year` or in the last year with a catch.

        model_error: allow for the error that such models show against full assessments.
        """
        _, B, F = self._status_in(year)
        B, F, said = with_model_error(model_error, self._model_error(), B, F)
        return status.quadrants(B, F).noting([*said, *self._advice_notes()])

    def project(
        self,
        catch: Any = None,
        years: int | None = None,
        *,
        F: Any = None,
        F_Fmsy: Any = None,
        catch_by_year: Any = None,
        rule: Any = None,
        interim: Any = None,
        covariates: Any = None,
        seed: int | None = None,
        **ices: float,
    ) -> Projection:
        """Run the stock forward under each option, with process error. All options share their random numbers.

        catch, F, F_Fmsy: a constant catch, harvest rate or multiple of each draw's Fmsy; a list gives an option each.
            F="status_quo" keeps each draw at its harvest rate of the last year with a catch.
        catch_by_year: {year: catch} or a Series; or for several options, a dict of those by name, or a DataFrame.
        rule: "ices", a function, or a dict of those by name. A function is called once a year with the `stock`, which
            has `year` and the arrays `B`, `K`, `Bmsy`, `Fmsy`, `last_catch` and `status_quo_F`, and returns the catch.
            Each year, "ices" sets one F from all the futures, as `ices_advice` does, and fishes each future at that F.
        years: how many years the options are fished: 5, or as many as `catch_by_year` has.
        interim: the catch assumed in the year between the data and the advice, or "status_quo"; a list for several.
        covariates: for each, a number, a list from the year after the last catch, or {year: value}.
        seed: for other random numbers than the fit's seed gives.
        ices: for rule="ices", the `trigger`, `limit`, `biomass_percentile` and `F_percentile` of `ices_advice`.
        """
        waiting = len(rules.amounts("interim", interim))
        first, constants = int(self._parts()[0].years[-1]) + waiting, {"catch": catch, "F": F, "F_Fmsy": F_Fmsy}
        years, labels, chosen, derived = rules.planned(
            constants, catch_by_year, first, years, rule, ices, waiting=waiting
        )
        futures = self._futures(interim, years, seed, covariates)
        projection = Projection(futures, labels, chosen, [*self._advice_notes(), *futures.notes])
        projection._source = self
        projection._excess = beyond_past_catches(projection._largest_catches(derived), self._parts())
        projection.notes += projection._excess
        warn_each(projection._shortfall_notes(WORTH_A_WARNING))
        return projection

    def ices_advice(
        self,
        *,
        interim: Any = None,
        years: int = 1,
        trigger: float = 0.5,
        limit: float = 0.3,
        percentile: float = 35,
        biomass_percentile: float = 50,
        F_percentile: float = 50,
        covariates: Any = None,
        seed: int | None = None,
    ) -> IcesAdvice:
        """The catch advised by the ICES rule for the year after the last catch, or after the `interim` years.

        The rule sets one F = median Fmsy x min(1, status / trigger), which is zero if the status is below `limit`.
        The status is the median B/Bmsy. The advice, `.catch`, is the 35th `percentile` of the catch at that F.

        years: how many years to advise on, each after the earlier advice is taken. `.table()` has them all.
        biomass_percentile: the percentile of B/Bmsy that is taken as the status.
        F_percentile: below 50, it lowers F by the uncertainty in F/Fmsy.
        """
        self._need_msy()
        fractiles = {"biomass_percentile": biomass_percentile, "F_percentile": F_percentile}
        rule = IcesRule.of({"trigger": trigger, "limit": limit} | fractiles)
        percentile, rows = percentage("percentile", percentile), []

        def advised(stock: State) -> float:
            rows.append(rule.advice(stock, percentile))
            return rows[-1]["catch"]

        futures = self._futures(
            interim, whole_number("years", years, 1, rules.MOST_YEARS), seed, covariates, ends=False
        )
        short, waiting = futures.run(advised).short, len(futures.interim)
        notes = [*self._advice_notes(), *futures.notes]
        for what, some in (("interim", short[:, :waiting]), ("advised", short[:, waiting:])):
            if (share := some.any(axis=1).mean()) >= 0.01:
                notes.append(f"In {share:.0%} of futures the stock cannot give the {what} catch.")
        warn_each(excess := beyond_past_catches({"the advice": max(row["catch"] for row in rows)}, self._parts()))
        return IcesAdvice.of(int(futures.years[waiting]), rows, rule, percentile, self._unit, notes + excess)

    def max_catch(
        self,
        risk: float = 0.05,
        *,
        threshold: float = 0.3,
        years: int = 5,
        relative_to: str = "K",
        when: str = "end",
        interim: Any = None,
        covariates: Any = None,
        seed: int | None = None,
    ) -> float:
        """The largest constant catch that keeps within `risk` the probability of falling below `threshold`.

        The keywords are those of `project` and its `table`. A future in which the stock cannot give the catch counts
        as one below the threshold. If even no catch is too risky, a DataError says what the risk is then.
        A bare number holds no notes, so each caution is a DataWarning.
        """
        risk, threshold = probability("risk", risk), level("threshold", threshold, relative_to)
        futures = self._futures(interim, whole_number("years", years, 1, rules.MOST_YEARS), seed, covariates)
        self._advice_notes()
        catch = futures.max_catch(risk, threshold, relative_to, when)
        warn_each([*self._assumed(), *self._cautions(), *beyond_past_catches({"the advice": catch}, self._parts())])
        return catch


class BiomassAdvice(BiomassCore, Advice):
    """Methods of `BiomassFit`."""

    @functools.cached_property
    def _advice_draws(self) -> Draws:
        each, values = self._assessment, self._values
        p = {name: self._p[name] for name in each.process.names} if each.has_model else {}
        p |= {name: values[name] for name in ("K", "Bmsy", "Fmsy") if name in values}
        catches = np.broadcast_to(values["C"], values["P"][:, 1:].shape)
        return Draws(each.process if each.has_model else None, p, values["P"], catches, each.years)

    def _outlook(self) -> list[str]:
        return self._assessment.record.parts.get("outlook", [])

    def _model_error(self) -> ModelError:
        return ModelError.of(self._card.factory)

    def _last_year(self) -> dict[str, np.ndarray]:
        """Draws of the status and the biomass in the last year with a catch."""
        _, B, F = self._status_in(None)
        return {"B_Bmsy": B, "F_Fmsy": F, "biomass": self._values["B"][:, -2]}

    def _afterword(self) -> list[str]:
        if self._card.factory != "production":
            return []
        return [self._model_error().in_words(*self._status_in(None))]

    @property
    def _memory(self) -> int:
        """The years of the past that a projection needs."""
        return self._assessment.process.lags + 1

    def _parts(self, recent: bool = False) -> list[Draws]:
        draws = self._advice_draws
        size = len(draws) * round(PATHS / len(draws)) if len(draws) < PATHS else PATHS
        return [draws.resampled(size, self._memory) if recent else draws]

    @property
    def _unit(self) -> str:
        return self._assessment.units()["B"]

    def production(self) -> pd.DataFrame:
        """The production curve: by B/K, the median `biomass`, and the median and intervals of the equilibrium yield."""
        return Noted(*self._yield_curve).noting(self._advice_notes())

    @property
    def _yield_curve(self) -> tuple[np.ndarray, pd.Index, list[str]]:
        def derive() -> np.ndarray:
            equilibrium = self._equilibrium(_CURVE_DRAWS)
            return status.production(*equilibrium.curve(_CURVE_POINTS), equilibrium.p["K"]).reset_index().to_numpy()

        table = self._kept("production", derive)
        return table[:, 1:], pd.Index(table[:, 0], name="B/K"), ["biomass", "2.5%", "25%", "median", "75%", "97.5%"]

    def reference_points(
        self, *, covariates: Mapping[str, float] | None = None, year: int | None = None
    ) -> pd.DataFrame:
        """MSY, Bmsy, Fmsy and the last year's status against them.

        covariates: values in place of the fit's own.
        year: where productivity changes, the year whose productivity they are for, in place of the last with a catch.
        """
        self._need_msy()
        points, notes, each = self._posterior, self._advice_notes(), self._assessment
        if covariates is not None or year is not None:
            given = checked_names({} if covariates is None else covariates, each.process.covariates)
            at = each.process.reference | {name: finite(name, value) for name, value in given.items()}
            if year is not None:
                if "year" not in each.process.step.names:
                    raise DataError("This model's dynamics do not depend on the year, so nor do its reference points.")
                at["year"] = whole_number("year", year, *self.data.years[[0, -1]].tolist())
            found, peaked = each.reference_points(points, dataclasses.replace(each.process, reference=at))
            if np.mean(~peaked) > NO_PEAK_SHARE:
                raise DataError(f"At these covariates the yield has no peak in {np.mean(~peaked):.0%} of draws.")
            said = ", ".join(f"{name} = {at[name]:.4g}" for name in each.process.step.names if name in at)
            notes = [note for note in notes if note != each.record.parts.get("reference_caveat")]
            notes.append(f"These are for {said}.")
            points = points.assign(found)
        return Noted(describe(points[list(REFERENCE_POINTS)])).noting(notes)

    def published_projection(self) -> pd.DataFrame:
        """The paper's risk table beside this fit's: for each catch, a `published` row and a `fitted` one."""
        published = self._card.published.get("projection")
        if not published:
            raise DataError("There is no published projection for this fit. yellowfin_dd, on its own data, has one.")
        projection = self.project(published["catch"], len(published["median"][0]) - 1)
        return beside_published(projection.table(published.get("threshold", 0.3)), published)
