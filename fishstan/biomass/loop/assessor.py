"""The procedure "assess": refit a model to what has been seen, and apply a harvest rule to the fit."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fishstan.biomass.advice.draws import Draws, level
from fishstan.biomass.advice.futures import Futures, State
from fishstan.biomass.advice.ices import SETTINGS as ICES_SETTINGS
from fishstan.biomass.advice.ices import IcesRule
from fishstan.biomass.loop.procedures import checked_catch
from fishstan.biomass.loop.refit import Estimate, Refitter
from fishstan.biomass.loop.seen import Seen
from fishstan.biomass.stock import Stock
from fishstan.core.amounts import percentage
from fishstan.core.assessment import assess
from fishstan.core.card import Card, find_card
from fishstan.errors import DataError, unknown

ESTIMATES = ("B", "Bmsy", "Fmsy")
_PATHS = 2000

type Harvest = Callable[[State], Any]


def _harvest_rule(settings: dict[str, Any]) -> Harvest:
    """It takes its own settings out of `settings`."""
    rule, multiplier = settings.pop("harvest_rule", "ices"), level("multiplier", settings.pop("multiplier", 1), "Fmsy")
    if callable(rule):
        return lambda stock: multiplier * np.median(rule(stock))
    if rule not in ("ices", "fmsy", "40-10"):
        raise unknown("harvest_rule", rule, ("ices", "fmsy", "40-10"))
    percentile = percentage("percentile", settings.pop("percentile", 35 if rule == "ices" else 50))
    ices = IcesRule.of({key: settings.pop(key) for key in ICES_SETTINGS if key in settings and rule == "ices"})

    def catch(stock: State) -> float:
        ramp = np.clip((np.median(stock.B / stock.K) - 0.1) / 0.3, 0, 1) if rule == "40-10" else 1
        F = ices.F(stock) if rule == "ices" else ramp * np.median(stock.Fmsy)
        return float(multiplier * F * np.percentile(stock.B, percentile))

    return catch


class Assessor:
    """For one operating model. Default priors are those that the real data gave, and do not follow the new data."""

    def __init__(self, settings: Mapping[str, Any], card: Card, stock: Stock, seed: list[int]) -> None:
        given, self.seed = dict(settings), seed
        model, priors, self.estimator = (
            given.pop("model", None),
            given.pop("priors", None),
            given.pop("estimator", "quick"),
        )
        if self.estimator not in ("quick", "nuts"):
            raise unknown("estimator", self.estimator, ("quick", "nuts"))
        self.harvest, card = _harvest_rule(given), card if model is None else find_card(model)
        if card.maker(stock).ready_made:
            raise DataError(
                '"assess" needs a model that it can build for new data. Give it one, as in model="schaefer".'
            )
        others = ("model", "priors", "estimator", "harvest_rule", "multiplier", "percentile", "interval")
        self.first: Any = card.assess(None if model is None else stock, (priors, given), others=others)
        if self.first.kind != "biomass":
            raise DataError(
                f'"assess" needs a model that calls biomass_path and observe, and {self.first.name} does not.'
            )
        self._shared: dict[int, Refitter | None] = {}
        self._real: dict[int, Estimate | None] = {}

    def _refitter(self, stock: Stock) -> Refitter:
        first = self.first
        priors, options = first.narrowed(stock)
        options = {key: value for key, value in options.items() if key not in first.factory.of_data}
        pinned = {name: first.priors[name] for name in first.record.defaulted}
        held = {"pinned": pinned, "edition": first.record.edition, "basis": first.data}
        return Refitter(assess(first.factory, stock, [(priors, options)], False, narrowed=True, **held))

    def _for_any_future(self, seen: Seen) -> Refitter | None:
        """A refitter of this year's data that is no one future's, if it serves for others that are far from it."""
        if seen.year not in self._shared:
            one, rng = seen.rows([0]), np.random.default_rng(0)
            usual = seen.past.index.ffill().iloc[-1].reindex(seen.series).fillna(1.0).to_numpy() + 0 * one.index
            plain = dataclasses.replace(one, catch=np.full_like(one.catch, seen.past.catch.min()), index=usual)
            extremes = np.resize([30, 0.03, 3], usual.shape[1])[:, None] * rng.uniform(1, 2, usual.shape)
            index = (
                np.ceil(usual * extremes) if (seen.past.index.fillna(0) % 1 == 0).all(axis=None) else usual * extremes
            )
            wild = dataclasses.replace(
                one, catch=seen.past.catch.max() * rng.uniform(1, 2, one.catch.shape), index=index
            )
            self._shared[seen.year] = None
            with contextlib.suppress(DataError):
                shared = self._refitter(plain.stock(0))
                self._shared[seen.year] = shared if shared.serves(self._refitter(wild.stock(0))) else None
        return self._shared[seen.year]

    def _estimate(self, seen: Seen, row: int, earlier: Estimate | None, rng: np.random.Generator) -> Estimate | None:
        shared = self._for_any_future(seen) if earlier and self.estimator == "quick" else None
        try:
            refitter = shared or self._refitter(seen.stock(row))
            if self.estimator == "nuts":
                return refitter.full(rng)
            data = refitter.data(seen.catches[row], seen.index_of(row).to_numpy())
            found = earlier and refitter.quick(data, earlier.end, rng)
            return found or (self._refitter(seen.stock(row)) if shared else refitter).afresh(rng)
        except DataError:  # as when no start can be found
            return None

    def _state(self, draws: Draws, seen: Seen, row: int) -> State:
        """The stock at the start of the year of advice, if the advice was taken in the years that are not yet reported.
        Covariates that are not yet known are at their means."""
        process, waiting = draws.process, seen.year - int(draws.years[-1])
        calendar = process.calendar.assuming({x: process.calendar.usual(x) for x in process.covariates}, waiting + 1)
        draws = dataclasses.replace(draws, process=dataclasses.replace(process, calendar=calendar))
        part = draws.resampled(len(draws) * max(_PATHS // len(draws), 1), process.lags + 1)
        interim = [lambda stock, catch=catch: catch for catch in seen.advice[row, len(seen.advice[row]) - waiting :]]
        rng = np.random.default_rng([*self.seed, seen.year])
        return Futures([part], interim, 0, rng, lambda: None).after_the_interim()

    def decide(
        self, seen: Seen, memory: dict[Any, Any], numbers: np.ndarray, where: Callable[[int], str]
    ) -> np.ndarray:
        """A failed refit leaves the advice as it was. `memory["estimates"]` gets each year's medians, or NaN."""
        advice, medians = seen.advice[:, -1].copy(), np.full((len(seen), len(ESTIMATES)), np.nan)
        for row, future in enumerate(numbers):
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                if seen.simulated:
                    found = self._estimate(
                        seen, row, memory.get(row), np.random.default_rng([*self.seed, seen.year, future])
                    )
                else:  # every future has the same data, so they share one fit
                    if seen.year not in self._real:
                        self._real[seen.year] = self._of_real_data(seen)
                    found = self._real[seen.year]
            if found is not None:
                memory[row], stock = found, self._state(found.draws, seen, row)
                medians[row] = [np.median(getattr(stock, name)) for name in ESTIMATES]
                try:
                    catch = self.harvest(stock)
                except Exception as error:
                    raise DataError(f"{where(row)} raised {type(error).__name__}: {error}") from error
                advice[row] = checked_catch(catch, where, row)
        memory.setdefault("estimates", {})[seen.year] = medians
        return advice

    def _of_real_data(self, seen: Seen) -> Estimate | None:
        """A full fit, since its Monte Carlo error is in every future; or if that does not converge, a longer chain."""
        refitter, rng = self._refitter(seen.stock(0)), np.random.default_rng([*self.seed, seen.year])
        return refitter.full(rng) or (refitter.afresh(rng) if self.estimator == "quick" else None)
