"""The result of `closed_loop`."""

import html
import importlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishstan.biomass.advice import status
from fishstan.biomass.advice.draws import level
from fishstan.biomass.loop import measures
from fishstan.biomass.loop.world import Records
from fishstan.biomass.results import NO_MSY
from fishstan.biomass.stock import Stock
from fishstan.core import storage
from fishstan.core.noted import Noted
from fishstan.engine.settings import whole_number
from fishstan.engine.summary import figures, spread
from fishstan.errors import DataError, unknown

LIMITS = {"Bmsy": 0.3, "K": 0.15}
_SHOWN = ("green", "below_limit", "worst_year", "ever_below", "catch", "variation")


class ClosedLoop:
    """`data` has every future of every procedure: `P` = B/K by `year`, and by `catch_year` the `catch` taken, the
    `advice`, what was `reported`, and the `index`; with each future's `K`, `Bmsy` and `Fmsy`."""

    def __init__(self, tree: xr.DataTree) -> None:
        self._tree, self._about = tree, json.loads(tree.attrs["card"])
        self.data: xr.Dataset = tree[storage.LOOP_GROUP].to_dataset()
        self.procedures = pd.Index(self._about["procedures"], name="procedure")

    @property
    def notes(self) -> list[str]:
        simulated = ["The fit's data are simulated."] if self._about["simulated"] else []
        return simulated + self._about["notes"] + self._failures() + self._overrides()

    @property
    def plot(self) -> Any:
        """The figures, as methods: `tradeoff`, `trajectories` and `kobe`."""
        return importlib.import_module("fishstan.biomass.loop.plots").LoopPlots(self)  # Matplotlib is slow to import

    def _failures(self) -> list[str]:
        counts = self._refit_counts().query("failed_refits > 0")
        return [
            f"Under {name}, {failed:,} of {refits:,} refits failed. Each left the advice as it was."
            for name, refits, failed in counts.itertuples()
        ]

    def _overrides(self) -> list[str]:
        """A caution for each procedure whose closures `max_change` overrode."""
        if "overrode" not in self.data:
            return []
        return [
            f"Under {name}, max_change overrode a closure at {overrode.sum():,} decisions, in "
            f"{overrode.any(axis=1).mean():.0%} of futures. To let advice fall freely, give max_change=(1, up)."
            for name, overrode in zip(self.procedures, self.data["overrode"].to_numpy(), strict=True)
            if overrode.any()
        ]

    def _refit_counts(self) -> pd.DataFrame:
        made = self.data["refitted"] if "refitted" in self.data else xr.zeros_like(self.data["short"])
        failed = made & self.data["estimates"].isnull().any("estimate") if "estimates" in self.data else made
        counts = {
            name: x.sum(["future", "catch_year"]).to_numpy()
            for name, x in (("refits", made), ("failed_refits", failed))
        }
        return pd.DataFrame(counts, self.procedures)

    def _column(self, name: str) -> np.ndarray:
        if name not in self.data:
            raise DataError(NO_MSY)
        return self.data[name].to_numpy()[:, None]

    def _scale(self, relative_to: str | None) -> tuple[str, Any]:
        """(Its name, what turns B/K into it.)"""
        name = ("Bmsy" if "Bmsy" in self.data else "K") if relative_to is None else relative_to
        if name not in ("K", "Bmsy"):
            raise unknown("relative_to", name, LIMITS)
        return name, self._column("K") / self._column(name)

    def _quadrants(self, place: int) -> np.ndarray:
        P, catch, short = (self.data[name].to_numpy()[place] for name in ("P", "catch", "short"))
        B, F = status.relative(P, catch, *map(self._column, ("K", "Bmsy", "Fmsy")))
        return measures.quadrants(B[:, :-1], F, short)

    def _period(self, years: Any) -> slice:
        first, last = self.data["catch_year"].to_numpy()[[0, -1]].tolist()
        if years is not None and not (isinstance(years, list | tuple) and len(years) == 2):
            raise DataError(f"years must be a first and a last year, such as ({first}, {last}), not {years!r:.60}.")
        start = whole_number("The first of years", (years or [first])[0], first, last)
        return slice(start - first, whole_number("The last of years", (years or [last])[-1], start, last) + 1 - first)

    def table(self, limit: float | None = None, *, relative_to: str | None = None, years: Any = None) -> pd.DataFrame:
        """A row a procedure: each measure, then each one's Monte Carlo error as `green_se` and so on.

        limit, relative_to: the biomass to stay above. By default 0.3 Bmsy, or 0.15 K if there is no MSY.
        years: a first and a last year, to measure only those.
        """
        (name, scale), period, rows = self._scale(relative_to), self._period(years), []
        limit = LIMITS[name] if limit is None else level("limit", limit, name)
        for place in range(len(self.procedures)):
            catch, short = (self.data[each].to_numpy()[place][:, period] for each in ("catch", "short"))
            found = measures.of_any_stock(
                (self.data["P"].to_numpy()[place] * scale)[:, 1:][:, period], limit, catch, short
            )
            if "Bmsy" in self.data:
                MSY = self._column("Bmsy") * self._column("Fmsy")
                found |= measures.against_msy(self._quadrants(place)[:, period], catch, MSY)
            ordered = {each: found[each] for each in measures.MEANINGS if each in found}
            rows.append(
                {each: x[0] for each, x in ordered.items()} | {f"{each}_se": x[1] for each, x in ordered.items()}
            )
        table = Noted(rows, self.procedures)
        table = Noted(table.join(self._refit_counts())) if "refitted" in self.data else table
        if "overrode" in self.data:
            table["overridden_closures"] = self.data["overrode"].to_numpy()[:, :, period].sum(axis=(1, 2))
        return table.noting([f"The limit is {limit:g} {name}.", *self.notes])

    def _by_year(self, values: np.ndarray, dim: str) -> pd.DataFrame:
        tables = [spread(each, pd.Index(self.data[dim].to_numpy(), name="year")) for each in values]
        return Noted(pd.concat(tables, keys=self.procedures)).noting(self.notes)

    def biomass(self, *, relative_to: str | None = None) -> pd.DataFrame:
        """By procedure and year: the median of B/Bmsy, or of B/K, and its 50% and 95% intervals."""
        return self._by_year(self.data["P"].to_numpy() * self._scale(relative_to)[1], "year")

    def catches(self) -> pd.DataFrame:
        """The same of the catch taken."""
        return self._by_year(self.data["catch"].to_numpy(), "catch_year")

    def kobe(self) -> pd.DataFrame:
        """By procedure and year: the probability of each quadrant of the Kobe plot."""
        shares = [(self._quadrants(place)[..., None] == range(4)).mean(axis=0) for place in range(len(self.procedures))]
        index = pd.MultiIndex.from_product(
            [self.procedures, self.data["catch_year"].to_numpy()], names=["procedure", "year"]
        )
        return Noted(np.concatenate(shares), index, list(status.QUADRANTS)).noting(self.notes)

    def refits(self) -> pd.DataFrame:
        """A row for each refit of "assess": its median `B`, `Bmsy` and `Fmsy`, which are missing if it failed; the
        advice that followed; and the true values."""
        if "refitted" not in self.data:
            raise DataError('None of these procedures is "assess", so there were no refits.')
        data, (place, future, step) = self.data, np.nonzero(self.data["refitted"].to_numpy())
        labels = [self.procedures[place], future, data["catch_year"].to_numpy()[step]]
        index = pd.MultiIndex.from_arrays(labels, names=["procedure", "future", "year"])
        table = Noted(data["estimates"].to_numpy()[place, future, step], index, data["estimate"].to_numpy())
        table["advice"] = data["advice"].to_numpy()[place, future, step]
        table["true_B"] = data["P"].to_numpy()[place, future, step] * data["K"].to_numpy()[future]
        return table.assign(**{f"true_{x}": data[x].to_numpy()[future] for x in ("Bmsy", "Fmsy") if x in data})

    def seen(self, procedure: str, future: int, year: int) -> Stock:
        """The data that there were, in this future, when the catch of `year` was set."""
        if procedure not in self.procedures:
            raise unknown("procedure", procedure, self.procedures)
        future, step = (
            whole_number("future", future, 0, self.data.sizes["future"] - 1),
            self._period((year, year)).start,
        )
        own = self.data.isel(procedure=self.procedures.get_loc(procedure), future=[future])
        records = Records.from_dict(plain := self._about["records"][own["member"].item()])
        arrays = own["reported"], own["index"].sel(series=records.series), own["advice"]
        reported, index, advice = (each.to_numpy() for each in arrays)
        return records.seen(step, reported, index, advice, plain["late"]).stock(0)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `fishstan.load` opens. It replaces only an earlier loop."""
        storage.write(self._tree, path)

    def report(self, path: str | os.PathLike[str] = "closed_loop.html", **settings: Any) -> Path:
        """Write one self-contained HTML file, and return its path. It takes a `title`, and the keywords of `table`."""
        return importlib.import_module("fishstan.biomass.loop.report").write(self, path, **settings)

    def _heading(self) -> str:
        first, last = self.data["catch_year"].to_numpy()[[0, -1]]
        return f"{self._about['name']}: {self.data.sizes['future']:,} futures, from {first} to {last}"

    def _brief(self, table: pd.DataFrame, names: Any = _SHOWN) -> Noted:
        """Measures as text, each with its Monte Carlo error."""

        def text(name: str, value: float, error: float) -> str:
            share = name in measures.PROBABILITIES
            shown = (f"{value:.3f}", f"{error:.3f}") if share else (figures(value, 3), figures(error, 1))
            return " ± ".join(shown[: 2 - np.isnan(error)])

        shown = {x: [text(x, *pair) for pair in table[[x, f"{x}_se"]].to_numpy()] for x in names if x in table}
        return Noted(shown, table.index).noting(table.attrs["notes"])

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self._brief(self.table())!r}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self._heading())}</p>{self._brief(self.table())._repr_html_()}"
