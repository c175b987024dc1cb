"""Productivity that changes: r_t = r exp(x_t), where x follows a covariate, regimes or a random walk."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from fishstan.biomass.calendar import Calendar, argument_name
from fishstan.biomass.stock import Stock
from fishstan.core.named_priors import prior
from fishstan.core.priors import HalfNormal, Normal
from fishstan.core.record import current
from fishstan.errors import DataError, unknown

WALK = "random_walk"


class Productivity:
    """`x` is a function of the one `argument` of `next_year` that it follows, if it follows any."""

    x: Callable[[Any], Any]
    clock = "year"

    def __init__(self, stock: Stock, kind: str | Sequence[float] | None) -> None:
        self.calendar, self.years = Calendar.of(stock), stock.years
        self.walks: dict[str, Any] = {}
        self.argument: str | None = None
        if kind == WALK:
            self._wander()
            self.argument, self.x = "walk", lambda walk: walk
            current("prior")[1].caveats.append("Productivity is a random walk, which goes on in projections.")
        elif isinstance(kind, str):
            self._follow(argument_name(kind))
        elif kind is not None:
            self._shift_in(kind)

    def _wander(self) -> None:
        self.walks = {"walk": prior("walk_sd", HalfNormal(sd=0.15), "sd of the yearly step in log r")}

    def _follow(self, name: str) -> None:
        if name not in self.calendar.covariates:
            error = unknown("kind of productivity", name, [WALK, *self.calendar.covariates])
            raise DataError(f"{error} Read a covariate with covariate_columns=. For regimes, list their first years.")
        values = self.calendar.covariate(name, self.years)
        if not np.ptp(values) > 0:
            raise DataError(f"{name} is the same in every year with a catch, so its effect cannot be estimated.")
        effect = prior("effect", Normal(mean=0, sd=0.3), f"change in log r for one sd of {name}, {values.std():.3g}")
        self.argument, self.x = name, lambda value: effect * (value - values.mean()) / values.std()

    def _shift_in(self, years: Sequence[float]) -> None:
        (model, record), first, last = current("prior"), self.calendar.first, self.calendar.last
        starts = sorted(year for year in years if year <= last or not record.narrowed)
        if not years or len(set(starts)) < len(starts) or not all(first < year <= last for year in starts):
            raise DataError(
                f"productivity must list the first year of each new regime, once each, from {first + 1} to {last}. "
                f"It is {years}."
            )
        if starts:
            model.add_coord("regime", starts)
            shift = prior("shift", Normal(mean=0, sd=0.7), "change in log r when a regime begins", each="regime")
            self.argument, self.x = self.clock, lambda now: sum(shift[i] * (now >= x) for i, x in enumerate(starts))
            record.caveats.append(f"The last regime began in {starts[-1]}. Projections assume that it goes on.")

    def given_to(self, dynamics: Callable[..., Any]) -> Callable[..., Any]:
        """A function whose last argument is exp(x), as one that takes by name what x follows."""
        own = list(inspect.signature(dynamics).parameters)[:-1]

        def by_name(**given: Any) -> Any:
            return dynamics(*map(given.get, own), pt.exp(self.x(given[self.argument])) if self.argument else 1.0)

        names = [*own, *([self.argument] if self.argument else [])]
        signature = inspect.Signature([inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names])
        by_name.__signature__ = signature  # type: ignore[attr-defined]
        return by_name

    def report(self, r: Any) -> None:
        """Declare `r_by_year`."""
        if self.walks:
            values = pm.modelcontext(None)["walk"]
        elif self.argument:
            values = self.years if self.argument == "year" else self.calendar.covariate(self.argument, self.years)
        else:
            return
        pm.Deterministic("r_by_year", r * pt.exp(self.x(values)), dims="catch_year")
