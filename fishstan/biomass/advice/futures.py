"""Running a stock forward, with the model's own dynamics and the same random numbers for every option."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fishstan.biomass.advice.draws import Draws, pooled
from fishstan.biomass.calendar import checked_names
from fishstan.biomass.process import TINY, Process
from fishstan.core.noted import warn_each
from fishstan.errors import DataError, unknown

PATHS = 20_000
"""About how many futures an option has. They add at most 0.004 to the standard error of a probability."""
PURPOSE = 20
"""Of the random numbers behind future process errors."""


@dataclass(frozen=True, eq=False)
class State:
    """What a rule is told at the start of `year`. Everything else is an array, with a value for each path.

    `status_quo_F` is the harvest rate in the last year of the data.
    """

    year: int
    B: np.ndarray
    K: np.ndarray
    last_catch: np.ndarray
    status_quo_F: np.ndarray
    _reference: Callable[[str], np.ndarray]

    @property
    def Bmsy(self) -> np.ndarray:
        return self._reference("Bmsy")

    @property
    def Fmsy(self) -> np.ndarray:
        return self._reference("Fmsy")


type Rule = Callable[[State], Any]


@dataclass(frozen=True, eq=False)
class Paths:
    """A row a future. `P` is B/K, from the year after the last catch. `taken` and `short`, which marks a catch that the
    stock could not give in full, are a year shorter. So is `F`, if it is not the catch over the biomass."""

    P: np.ndarray
    taken: np.ndarray
    short: np.ndarray
    F: np.ndarray | None = None


def looking_ahead(parts: Sequence[Draws], covariates: Any, years: int, ends: bool) -> tuple[list[Draws], list[str]]:
    """(The parts, knowing their covariates for so many years on; a note of what those are.)

    Unless the biomass at the `ends` is wanted, the last year's are not asked for.
    A frozen future and a covariate far from its history are warnings, since advice may be a bare number.
    """
    needed = list(dict.fromkeys(name for part in parts for name in part.process.covariates))
    given, found, notes = checked_names({} if covariates is None else covariates, needed), [], []
    far = []
    for part in parts:
        if part.process.covariates:
            calendar = part.process.calendar.assuming(
                {x: given[x] for x in part.process.covariates if x in given}, years
            )
            for name in part.process.covariates:
                values = calendar.covariates[name].loc[calendar.last + 1 : calendar.last + years].dropna()
                listed = ", ".join(f"{value:.4g}" for value in (values if values.nunique() > 1 else values[:1]))
                source = "as given" if name in given else "from the stock's table"
                notes += [f"After {calendar.last}, {name} is {listed}, {source}."] * bool(listed)
            far += calendar.far_from_history(part.process.covariates, years)
            calendar = calendar if ends else calendar.usual_in(calendar.last + years)
            part = dataclasses.replace(part, process=dataclasses.replace(part.process, calendar=calendar))
        found.append(part)
    processes = [part.process for part in parts if isinstance(part.process, Process)]
    frozen = [process.frozen for process in processes if process.frozen]
    warn_each(dict.fromkeys([*frozen, *far]))
    return found, list(dict.fromkeys([*notes, *far]))


class Outlook(ABC):
    """Futures of any kind. `years` are those at whose start they give the biomass, and `K` is a column."""

    years: np.ndarray
    K: np.ndarray
    interim: Sequence[Rule]
    notes: Sequence[str]

    @abstractmethod
    def reference(self, name: str) -> np.ndarray:
        """Bmsy or Fmsy, as a column."""

    @abstractmethod
    def run(self, rule: Rule) -> Paths: ...

    def _checked(self, asked: object, year: int) -> np.ndarray:
        catch = np.asarray(asked)
        if catch.dtype.kind not in "iuf" or catch.shape not in ((), (len(self.K),)):
            raise DataError(
                f"A rule must return one catch, or an array like stock.B with a catch for each path. For {year} it "
                f"returned {f'an array of {catch.dtype} of shape {catch.shape}' if catch.ndim else repr(asked)}."
            )
        if not np.all(np.isfinite(catch) & (catch >= 0)):
            raise DataError(f"For {year} a rule returned a catch that is negative, infinite or not a number.")
        return np.broadcast_to(catch.astype(float), len(self.K))

    def scaled(self, paths: Paths, relative_to: str) -> np.ndarray:
        """B/K or B/Bmsy."""
        if relative_to not in ("K", "Bmsy"):
            raise unknown("relative_to", relative_to, ("K", "Bmsy"))
        return paths.P if relative_to == "K" else paths.P * self.K / self.reference("Bmsy")

    def below(self, paths: Paths, threshold: float, relative_to: str, when: str) -> np.ndarray:
        """Which futures are below the threshold at the "end", or in "any" year that the option has had a say in."""
        if when not in ("end", "any"):
            raise unknown("when", when, ("end", "any"))
        first = -1 if when == "end" else len(self.interim) + 1
        return (self.scaled(paths, relative_to)[:, first:] < threshold).any(axis=1)

    def max_catch(self, risk: float, threshold: float, relative_to: str, when: str) -> float:
        """The largest constant catch whose risk is at most `risk`, by bisection, to one part in 10,000.

        A future in which the stock cannot give the catch counts against it: otherwise, where recruitment alone
        keeps a stock above the threshold, there would be no limit.
        """

        def risk_of(catch: float) -> float:
            paths = self.run(lambda stock: catch)
            failed = self.below(paths, threshold, relative_to, when) | paths.short[:, len(self.interim) :].any(axis=1)
            return float(failed.mean())

        if (least := risk_of(0.0)) > risk:
            raise DataError(
                f"No catch keeps the risk within {risk:g}: with none at all it is {least:.3f}. "
                "Allow more years, a lower threshold or a higher risk."
            )
        low, high = 0.0, float(np.median(self.K)) / 8
        while risk_of(high) <= risk:
            low, high = high, 2 * high
        for _ in range(40):
            middle = (low + high) / 2
            low, high = (middle, high) if risk_of(middle) <= risk else (low, middle)
            if high - low < 1e-4 * high:
                break
        return low


class Futures(Outlook):
    """The futures of one fit's draws, or of several fits' one after another: the `interim` years, then `years` more.

    A year's random numbers do not depend on the option, nor on how many years follow.
    """

    def __init__(
        self,
        parts: Sequence[Draws],
        interim: Sequence[Rule],
        years: int,
        rng: np.random.Generator,
        need_msy: Callable[[], None],
        notes: Sequence[str] = (),
    ) -> None:
        self.interim, self._need_msy, self.notes = interim, need_msy, notes
        self.years = parts[0].years[-1] + np.arange(len(interim) + years + 1)
        self.K = pooled(parts, "K")
        last_F = [part.C[:, -1] / np.maximum(part.P[:, -2], TINY) for part in parts]
        self._status_quo = np.concatenate(last_F) / self.K[:, 0]
        self._noise = rng.standard_normal((len(self.years) - 1, len(self.K), 1))
        self.parts = [part.continued(len(interim) + years, rng.spawn(1)[0]) for part in parts]

    def reference(self, name: str) -> np.ndarray:
        self._need_msy()
        return pooled(self.parts, name)

    def _state(self, year: int, P: np.ndarray, last_catch: np.ndarray) -> State:
        """What a rule sees. It is given copies, so that it cannot change the futures."""
        K = self.K[:, 0]
        arrays = P * K, K.copy(), last_catch.copy(), self._status_quo.copy()
        return State(int(year), *arrays, lambda name: self.reference(name)[:, 0])

    def after_the_interim(self) -> State:
        paths = self.run(lambda stock: 0.0)
        catches = np.column_stack([np.concatenate([part.C[:, -1] for part in self.parts]), paths.taken])
        waiting = len(self.interim)
        return self._state(self.years[waiting], paths.P[:, waiting], catches[:, waiting])

    def run(self, rule: Rule) -> Paths:
        pasts = [(part.P, part.C) for part in self.parts]
        ends = np.cumsum([len(part) for part in self.parts])
        P = [np.maximum(np.concatenate([P[:, -1] for P, _ in pasts]), 0.0)]
        taken, short = [np.concatenate([C[:, -1] for _, C in pasts])], []
        for step, year in enumerate(self.years[:-1]):
            asked = (self.interim[step] if step < len(self.interim) else rule)(self._state(year, P[-1], taken[-1]))
            wanted = self._checked(asked, year)
            for number, (part, end) in enumerate(zip(self.parts, ends, strict=True)):
                rows, (past_P, past_C) = slice(end - len(part), end), pasts[number]
                new_P, new_C = part.process.advance(
                    part.p, past_P, past_C, wanted[rows, None], self._noise[step, rows], int(year)
                )
                lags = part.process.lags
                pasts[number] = np.hstack([past_P[:, -lags:], new_P]), np.hstack([past_C[:, -lags:], new_C])
            P.append(np.concatenate([P[:, -1] for P, _ in pasts]))
            taken.append(np.concatenate([C[:, -1] for _, C in pasts]))
            short.append(taken[-1] < wanted)
            if not np.isfinite(P[-1]).all():
                raise DataError(f"In some draws the dynamics run away by {year + 1}. Project fewer years.")
        shape = len(short), len(self.K)
        return Paths(np.transpose(P), np.reshape(taken[1:], shape).T, np.reshape(short, shape).T.astype(bool))
