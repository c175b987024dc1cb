"""The tables of a projection."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishstan.biomass.advice import status
from fishstan.biomass.advice.draws import level
from fishstan.biomass.advice.futures import Outlook, Rule
from fishstan.core.noted import Noted
from fishstan.engine.summary import spread

WORTH_A_NOTE = 0.01
"""The share of futures short of their catch from which the tables say so."""


class ProjectionTables:
    """`options` label the rows of each table. `years` run from the year after the last catch to the end."""

    def __init__(self, futures: Outlook, options: pd.Index, rules: Sequence[Rule], notes: Sequence[str]) -> None:
        self._futures, self.options, self.years = futures, options, futures.years
        self._paths = [futures.run(rule) for rule in rules]
        self._short = pd.Series([paths.short.any(axis=1).mean() for paths in self._paths], index=self._names())
        self.notes = [*notes, *self._shortfall_notes(WORTH_A_NOTE)]

    def _names(self) -> list[str]:
        kind = self.options.name
        return [label if kind == "option" else f"{kind} {label:.12g}" for label in self.options]

    def _shortfall_notes(self, least: float) -> list[str]:
        cases = [f"{share:.0%} under {name}" for name, share in self._short.items() if share >= least]
        if not cases:
            return []
        return [f"In some futures the stock cannot give the catch asked, and gives what it has: {', '.join(cases)}."]

    def _largest_catches(self, chosen: Sequence[bool]) -> dict[str, float]:
        """For each chosen option, the largest of its yearly median catches after the interim."""
        return {
            f"the catch under {name}": float(np.median(paths.taken[:, len(self._futures.interim) :], axis=0).max())
            for name, paths, wanted in zip(self._names(), self._paths, chosen, strict=True)
            if wanted
        }

    def _by_year(self, rows: Any) -> Noted:
        return Noted(rows, index=self.options, columns=self.years[: len(rows[0])].tolist()).noting(self.notes)

    def table(self, threshold: float = 0.3, *, relative_to: str = "K", when: str = "end") -> pd.DataFrame:
        """A row an option: median B/K at the start of each year, and the `risk` that it is below `threshold`.

        relative_to: "K", or "Bmsy" for B/Bmsy in the medians and the threshold.
        when: "end" for the risk in the last year; "any" for that in any year after the option's first catch.
        """
        threshold, futures = level("threshold", threshold, relative_to), self._futures
        table = self._by_year([np.median(futures.scaled(paths, relative_to), axis=0) for paths in self._paths])
        table["risk"] = [futures.below(paths, threshold, relative_to, when).mean() for paths in self._paths]
        return table

    def biomass(self, *, relative_to: str = "K") -> pd.DataFrame:
        """By option and year: the median of B/K, or of B/Bmsy, and its 50% and 95% intervals."""
        years = pd.Index(self.years, name="year")
        tables = [spread(self._futures.scaled(paths, relative_to), years) for paths in self._paths]
        return Noted(pd.concat(tables, keys=self.options)).noting(self.notes)

    def catches(self) -> pd.DataFrame:
        """By option and year: the median catch taken."""
        return self._by_year([np.median(paths.taken, axis=0) for paths in self._paths])

    def shortfall(self) -> pd.DataFrame:
        """By option and year: the probability that the stock cannot give the catch asked."""
        return self._by_year([paths.short.mean(axis=0) for paths in self._paths])

    def kobe_matrix(self) -> pd.DataFrame:
        """The Kobe II matrix: by option and year, the probabilities "B>Bmsy", "F<Fmsy" and "both".

        `kobe_matrix()["both"]` has a row an option and a column a year. The last year has a biomass and no catch.
        A catch that the stock cannot give counts as overfishing, and fishing at exactly Fmsy does not.
        """
        futures, rows = self._futures, []
        Bmsy, Fmsy = futures.reference("Bmsy"), futures.reference("Fmsy")
        for paths in self._paths:
            B, F = status.relative(paths.P, paths.taken, futures.K, Bmsy, Fmsy)
            F = F if paths.F is None else paths.F / Fmsy
            large, light = ~status.overfished(B), ~(status.overfishing(F) | paths.short)
            rows.append([each.mean(axis=0) for each in (large, light, large[:, :-1] & light)])
        blocks = dict(zip(("B>Bmsy", "F<Fmsy", "both"), map(self._by_year, zip(*rows, strict=True)), strict=True))
        return Noted(pd.concat(blocks, axis="columns", names=["probability", "year"])).noting(self.notes)

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.table()!r}"

    def _repr_html_(self) -> str:
        return f"<p>{self._heading()}</p>{self.table()._repr_html_()}"

    def _heading(self) -> str:
        return f"Median B/K at the start of each year, and the risk that it is below 0.3 in {self.years[-1]}"


def beside_published(table: pd.DataFrame, published: Mapping[str, Any]) -> Noted:
    """A risk table, and under each of its rows the paper's."""
    paper = pd.DataFrame(np.column_stack([published["median"], published["risk"]]), table.index, table.columns)
    both = pd.concat({"published": paper, "fitted": table}, names=["source"]).swaplevel()
    return Noted(both.loc[table.index]).noting(table.attrs["notes"])
