"""The ICES rule: one harvest rate for the stock, set from its median status, and a percentile of the catch at it."""

import dataclasses
import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from fishstan.biomass.advice.draws import level
from fishstan.biomass.advice.futures import State
from fishstan.core.amounts import percentage, with_unit
from fishstan.core.noted import Noted
from fishstan.engine.summary import figures
from fishstan.errors import DataError, unknown

_COLUMNS = ("catch", "B_Bmsy", "F", "below_trigger", "below_limit")


@dataclass(frozen=True)
class IcesRule:
    """F = Fmsy min(1, status / trigger), and zero below the limit. The status is one percentile of B/Bmsy."""

    trigger: float = 0.5
    limit: float = 0.3
    biomass_percentile: float = 50
    F_percentile: float = 50
    scaled_by = "B Fmsy"

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "IcesRule":
        for key in given.keys() - set(SETTINGS):
            raise unknown("keyword", key, SETTINGS)
        checked = {
            key: percentage(key, value) if key.endswith("percentile") else level(key, value, "Bmsy")
            for key, value in given.items()
        }
        rule = cls(**checked)
        if rule.limit > rule.trigger:
            raise DataError(f"The limit, {rule.limit:g} Bmsy, cannot be above the trigger, {rule.trigger:g} Bmsy.")
        return rule

    def ramp(self, status: float) -> float:
        return 0.0 if status < self.limit else 1.0 if status >= self.trigger else status / self.trigger

    def F(self, stock: State) -> float:
        """Whatever the catch, F/Fmsy is inversely as B Fmsy: so that product's spread is the spread of F/Fmsy."""
        ramp = self.ramp(float(np.percentile(stock.B / stock.Bmsy, self.biomass_percentile)))
        chosen, median = np.percentile(stock.B * stock.Fmsy, [self.F_percentile, 50])
        return float(np.median(stock.Fmsy) * ramp * (chosen / median if median else 0.0))

    def __call__(self, stock: State) -> np.ndarray:
        return self.F(stock) * stock.B

    def advice(self, stock: State, percentile: float) -> dict[str, float]:
        """A year's row of the advice."""
        status, F = stock.B / stock.Bmsy, self.F(stock)
        below = np.mean(status < self.trigger), np.mean(status < self.limit)
        row = F * np.percentile(stock.B, percentile), np.median(status), F, *below
        return dict(zip(_COLUMNS, map(float, row), strict=True))

    def __str__(self) -> str:
        at = "its median" if self.biomass_percentile == 50 else f"percentile {self.biomass_percentile:g}"
        scaled = f" F is then scaled by percentile {self.F_percentile:g} of {self.scaled_by} over its median."
        return (
            f"F is the median Fmsy, lowered in proportion below {self.trigger:g} Bmsy and zero below {self.limit:g} "
            f"Bmsy, with B/Bmsy taken at {at}.{scaled * (self.F_percentile != 50)}"
        )


SETTINGS = tuple(each.name for each in dataclasses.fields(IcesRule))


@dataclass(frozen=True, repr=False)
class IcesAdvice:
    """`catch` is the advice for `year`: that `percentile` of the catch at the rule's `F`.

    `B_Bmsy` is a median, and `below_trigger` and `below_limit` probabilities, at the start of that year.
    `table()` has the later years too.
    """

    year: int
    catch: float
    percentile: float
    B_Bmsy: float
    F: float
    below_trigger: float
    below_limit: float
    unit: str
    notes: tuple[str, ...]
    _rule: IcesRule
    _rows: Sequence[Mapping[str, float]] = field(hash=False)

    @classmethod
    def of(
        cls, year: int, rows: Sequence[Any], rule: IcesRule, percentile: float, unit: str, notes: Iterable[str]
    ) -> "IcesAdvice":
        return cls(year, **rows[0], percentile=percentile, unit=unit, notes=tuple(notes), _rule=rule, _rows=rows)

    def table(self) -> pd.DataFrame:
        """The same figures, with a row for each year of advice."""
        years = pd.Index(self.year + np.arange(len(self._rows)), name="year")
        return Noted(self._rows, index=years).noting(self.notes)

    def __repr__(self) -> str:
        later = [f"{figures(catch)} in {year}" for year, catch in self.table()["catch"].iloc[1:].items()]
        lines = [
            f"ICES rule for {self.year}: a catch of {with_unit(figures(self.catch), self.unit)}, "
            f"which is percentile {self.percentile:g} of the catch at F = {figures(self.F, 3)}.",
            str(self._rule),
            f"Median B/Bmsy is then {self.B_Bmsy:.2f}. It is below {self._rule.trigger:g} with probability "
            f"{self.below_trigger:.2f}, and below {self._rule.limit:g} with probability {self.below_limit:.2f}.",
            *[f"If each year's advice is taken: {', '.join(later)}."] * bool(later),
        ]
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        return f'<p style="white-space: pre-line">{html.escape(repr(self))}</p>'
