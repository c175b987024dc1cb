"""The operating model: a fit's own dynamics and laws, run on from its draws, with a procedure setting the catch."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy import special

from fishstan.biomass.assessment import BiomassAssessment
from fishstan.biomass.calendar import Calendar
from fishstan.biomass.loop.conditions import Conditions
from fishstan.biomass.loop.schedule import Schedule, continuing
from fishstan.biomass.loop.seen import Seen
from fishstan.biomass.observation import Law
from fishstan.biomass.process import TINY, Process
from fishstan.biomass.stock import Stock
from fishstan.core.tracing import Traced
from fishstan.errors import DataError

_TYPICAL_OF = 5
"""New observations are like the median of the last so many."""
_LEAST_INDEX = 1e-3
"""A new value is at least this share of the lowest real one."""


@dataclass(frozen=True, eq=False)
class Block:
    """Some futures of one fit, a row each: their `numbers` in the loop, their draws, and all their random numbers.

    `errors` are standard normal, by year: `process`, `catch`, `report`, and `index`, which is then by series.
    """

    numbers: np.ndarray
    p: dict[str, np.ndarray]
    P: np.ndarray
    C: np.ndarray
    errors: dict[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.numbers)

    def rows(self, chosen: slice) -> "Block":
        p, errors = ({name: x[chosen] for name, x in each.items()} for each in (self.p, self.errors))
        return Block(self.numbers[chosen], p, self.P[chosen], self.C[chosen], errors)


@dataclass(frozen=True, eq=False)
class Records:
    """How a stock's data go on: which `series`, with what `se`, under which `covariates`."""

    stock: Stock
    series: list[str]
    se: np.ndarray
    covariates: pd.DataFrame
    lag: int
    last_advice: float
    advice_stated: bool

    @functools.cached_property
    def _until(self) -> Callable[[int], Stock]:
        return functools.cache(self.stock.until)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_until"}

    def to_dict(self) -> dict[str, Any]:
        covariates = self.covariates.rename_axis("year").reset_index().to_dict("list")
        return self.__getstate__() | {"stock": self.stock.to_dict(), "se": self.se.tolist(), "covariates": covariates}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> "Records":
        stock, covariates = Stock.from_dict(plain["stock"]), pd.DataFrame(plain["covariates"]).set_index("year")
        advice = plain["last_advice"], plain.get("advice_stated", False)  # not every saved loop has the second
        return cls(stock, plain["series"], np.array(plain["se"]), covariates, plain["lag"], *advice)

    def seen(self, step: int, reported: np.ndarray, index: np.ndarray, advice: np.ndarray, late: Any = ()) -> Seen:
        """Copies of what is known when the catch of the future's year `step` is set. Arrays run from the first such
        year. The `late` series are known only once a year's catch is."""
        last, catches, indices = int(self.stock.years[-1]), step + 1 - max(self.lag, 1), step + 1 - self.lag
        index = index[:, : max(indices, 0)].copy()
        if not self.lag:
            index[:, -1, list(late)] = np.nan
        before = np.full((len(advice), max(self.lag, 1)), self.last_advice)
        since = np.hstack([before, advice[:, :step]])[:, -max(self.lag - 1, 1) :]
        past, known = self._until(last + min(catches, 0)), self.covariates.loc[: last + indices]
        catch = reported[:, : max(catches, 0)].copy()
        return Seen(last + 1 + step, past, self.series, self.se, catch, index, since, known.copy(), self.advice_stated)


def _less_productive(process: Process, fall: float) -> Process:
    """Production is next year's biomass, less this year's, plus the catch."""
    step = process.step
    P, K = step.arguments.get(("P", 0), pt.dscalar("P")), step.variables.get("K", pt.dscalar("K"))
    output = (1 - fall) * step.output + fall * (P - step.arguments.get(("catch", 0), 0.0) / K)
    arguments, reference = step.arguments | {("P", 0): P}, process.reference
    if process.rho:  # the last error of the past, which is carried on, is an error from the past's dynamics
        year = arguments.setdefault(("year", 0), pt.lscalar("year"))
        output = pt.switch(year > process.calendar.last, output, step.output)
        reference = reference | {"year": process.calendar.last + 1}
    return dataclasses.replace(process, step=Traced(output, arguments, step.variables | {"K": K}), reference=reference)


def _lognormal(bias: float, cv: float, z: np.ndarray) -> np.ndarray:
    variance = np.log1p(cv**2)
    return bias * np.exp(np.sqrt(variance) * z - variance / 2)


class World:
    """`notes` say what had to be assumed to carry the fit's laws past its data."""

    def __init__(self, assessment: BiomassAssessment, conditions: Conditions, covariates: Mapping[str, Any]) -> None:
        stock, process, self.conditions = assessment.data, assessment.process, conditions
        if stock.index.columns.empty:
            raise DataError(f"A closed loop simulates a stock's indices, and the fit of {stock.name} has none.")
        offered = process.calendar.covariates
        calendar = process.calendar.assuming({x: covariates[x] for x in covariates if x in offered}, conditions.years)
        self.process, self.notes = dataclasses.replace(process, calendar=calendar), list[str]()
        self.notes += calendar.far_from_history(process.covariates, conditions.years)
        if fall := conditions.robustness.get("productivity_fall"):
            self.process = _less_productive(self.process, fall)
        series = continuing(stock, conditions.indices)
        if not series:
            raise DataError(
                f"None of indices= is an index of {stock.name}, which has {', '.join(stock.index.columns)}."
            )
        table = assessment.observations
        self.laws = [self._ahead(law, table, name, calendar) for name in series for law in assessment.laws]
        self.laws = [law for law in self.laws if len(law.places)]
        self.late = [i for i, law in enumerate(self.laws) if ("catch", 0) in law.single.arguments or law.within.any()]
        se = np.array([stock.se[name][stock.index[name].notna()].iloc[-_TYPICAL_OF:].median() for name in series])
        last = stock.catch.dropna().iloc[-1] if conditions.last_advice is None else conditions.last_advice
        stated = conditions.last_advice is not None
        self.records = Records(stock, series, se, calendar.covariates, conditions.lag, float(last), stated)
        self.schedules = {name: Schedule.of(stock, name) for name in series}
        if isinstance(conditions.indices, Mapping):
            self.schedules = {x: Schedule(self.schedules[x].last, conditions.indices[x]) for x in series}
        self.least = _LEAST_INDEX * stock.index[series].min().to_numpy()
        self.real = stock.index.reindex([calendar.last + 1])[series].to_numpy()[0]
        self._held: set[int] = set()
        for name, back in [*self.process.step.arguments, *(key for law in self.laws for key in law.single.arguments)]:
            if name in offered:
                calendar.covariate(name, calendar.last + 1 + np.arange(conditions.years) - back)

    @staticmethod
    def _ahead(law: Law, table: pd.DataFrame, name: str, calendar: Calendar) -> Law:
        """One series' law, with each known input at its median in the last few observations. It has no place, if the
        series is another law's."""
        own = np.flatnonzero(table["series"].to_numpy()[law.places] == name)[-_TYPICAL_OF:]
        ahead = law.only(own[-1:])
        for key, values in law.known.items() if len(own) else ():
            given = values[own][values[own] > 0] if key == "se" and values[own].any() else values[own]
            ahead.known[key] = np.array([np.median(given)], dtype=values.dtype)
        within = law.within[own][law.years[own] <= calendar.last]
        within = np.median(within, keepdims=True) if len(within) else ahead.within
        return dataclasses.replace(ahead, calendar=calendar, within=within)

    def _index(self, column: int, p: Any, P: np.ndarray, C: np.ndarray, step: int, z: np.ndarray) -> np.ndarray:
        first, law = self.process.calendar.last + 1, self.laws[column].only([0])
        law.years[0] = first + step
        given, share = law.inputs(p, P, C), special.ndtr(z[:, None].clip(-7, 7))
        years = [symbol for (name, _), symbol in law.single.arguments.items() if name == "year"]
        for latest in (first + step, first, first - 1):  # what is looked up by year may end with the data
            try:
                found = law.quantile(given | {x: np.minimum(given[x], latest) for x in years}, share)[:, 0]
            except IndexError:
                self._held.add(column)
                continue
            return np.fmax(found, max(self.least[column], "int" in law.single.output.dtype))
        raise DataError(f"The law of {self.records.series[column]} cannot be carried past its data.")

    def rehearse(self, block: Block) -> Seen:
        """Raise now whatever a run would raise of the model itself, and fill `notes`. Return what a procedure sees
        at its first decision, in one future."""
        decisions = []

        def close(seen: Seen) -> np.ndarray:
            decisions.append(seen)
            return np.zeros(1)

        self.run(block.rows(slice(1)), close, self.conditions.years)
        held = ", ".join(self.records.series[column] for column in sorted(self._held))
        if held:
            self.notes.append(f"What changed from year to year in {held}, such as a drift, stays at its last value.")
        return decisions[0]

    def run(self, block: Block, decide: Callable[[Seen], np.ndarray], interval: int) -> dict[str, np.ndarray]:
        """By future and year: `P`, which is a year longer, the `catch`, the `advice`, what was `reported`, whether the
        stock fell `short`, and by series too the `index`. Under `max_change`, also where it `overrode` a closure."""
        how, p, errors, past, n = self.conditions, block.p, block.errors, block.C.shape[1], len(block)
        P, C = (np.hstack([each, np.zeros((n, how.years))]) for each in (block.P, block.C))
        apparent, (advice, reported, short) = P.copy(), np.zeros((3, n, how.years))
        index = np.full((n, how.years, len(self.laws)), np.nan)
        overrode = np.zeros((n, how.years), bool)
        taking = _lognormal(how.implementation_bias, how.implementation_cv, errors["catch"])
        telling = _lognormal(how.reporting_bias, how.reporting_cv, errors["report"])
        power, creep = how.robustness.get("hyperstable", 1.0), how.robustness.get("creep", 0.0)
        anchor, current = np.maximum(block.P[:, -2], TINY), np.full(n, self.records.last_advice)

        def observe(step: int, late: bool) -> None:
            now, crept = past + step + late, (1 + creep) ** (step + 1 + late)
            apparent[:, now] = anchor * (np.maximum(P[:, now], TINY) / anchor) ** power * crept
            for column, schedule in enumerate(self.schedules.values()):
                if (column in self.late) != late or not schedule.due_in(self.process.calendar.last + 1 + step):
                    continue
                z = how.observation_error * errors["index"][:, step, column]
                real = not step and not np.isnan(self.real[column])
                index[:, step, column] = self.real[column] if real else self._index(column, p, apparent, C, step, z)

        for step in range(how.years):
            now, year = past + step, self.process.calendar.last + 1 + step
            observe(step, late=False)
            if step % interval == 0:
                wanted = decide(self.records.seen(step, reported, index, advice, self.late))
                current = how.limited(wanted, current)
                overrode[:, step] = (wanted == 0) & (current > 0)
            advice[:, step], asked = current, (current * taking[:, step])[:, None]
            most = np.inf if how.max_harvest_rate is None else how.max_harvest_rate * P[:, [now]].clip(0) * p["K"]
            noise = how.process_error * errors["process"][:, [step]]
            P[:, [now + 1]], C[:, [now]] = self.process.advance(
                p, P[:, : now + 1], C[:, :now], np.minimum(asked, most), noise, year
            )
            if not np.isfinite(P[:, now + 1]).all():
                raise DataError(f"In some futures the dynamics run away by {year + 1}. Run fewer years.")
            short[:, step], reported[:, step] = C[:, now] < asked[:, 0], C[:, now] * telling[:, step]
            observe(step, late=True)
        found = {
            "P": P[:, past:].clip(0),
            "catch": C[:, past:],
            "advice": advice,
            "reported": reported,
            "short": short,
            "index": index,
        }
        if how.max_change:
            found["overrode"] = overrode
        return found
