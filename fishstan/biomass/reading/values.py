"""From columns whose uses are known to one stock's numbers, joined on year."""

from typing import Any

import numpy as np
import pandas as pd

from fishstan.biomass import timing as _timing
from fishstan.biomass.reading import evidence as _evidence
from fishstan.biomass.reading.catches import Catch, totals
from fishstan.biomass.reading.choices import listed
from fishstan.biomass.reading.columns import Columns
from fishstan.biomass.reading.origins import Origins
from fishstan.biomass.reading.uncertainty import Pairs, from_limits, of_means, to_log_scale
from fishstan.biomass.rules import spans
from fishstan.errors import DataError


class Values:
    """Gathers the arguments of `Stock` that come from the tables."""

    def __init__(self, tables: dict[str, Columns], pairs: Pairs) -> None:
        self.tables, self.pairs, self.notes = tables, pairs, tables["catch"].notes
        self.index: dict[str, pd.Series] = {}
        self.se: dict[str, pd.Series] = {}
        self.timing: list[pd.DataFrame] = []
        self.uses: dict[tuple[str, str], list[str]] = {}
        self.origins = Origins()

    def fields(self) -> dict[str, Any]:
        columns, indices = self.tables["catch"], self.tables.get("index", self.tables["catch"])
        self._used("year", columns, columns.layout.shape.times.main.columns())
        self._used("catch", columns, columns.layout.catch)
        caught = Catch(columns)
        for name, found in caught.fleets.items():
            self.origins.add("catch", "catch", columns, name, found)
        self._keep("catch", "catch", caught.records)
        for name in indices.layout.index:
            self._add_index(indices, name)
        covariates = self._covariates()
        catch = caught.spanning(list(self.index.values()), covariates)
        fields = {"catch": catch, "catch_se": self._catch_se(caught), "covariates": covariates}
        fields["effort"] = self._effort(catch)
        if not self.index:
            self.notes.warn("There is no abundance index or effort, and every built-in model but catch_only needs one.")
        if self.se and (bare := [name for name in self.index if name not in self.se]):
            self.notes.warn(f"No standard errors were found for {listed(bare)}, though other indices have them.")
        uses = [(use, f"{', '.join(map(repr, names))} in {source}") for (use, source), names in self.uses.items()]
        fields |= {"index": pd.DataFrame(self.index).sort_index(), "se": pd.DataFrame(self.se).sort_index()}
        return fields | {"timing": pd.concat(self.timing) if self.timing else None, "read_from": tuple(uses)}

    def _used(self, use: str, columns: Columns, names: list[str]) -> None:
        if names:
            self.uses[use, columns.source] = list(dict.fromkeys(self.uses.get((use, columns.source), []) + names))

    def _keep(self, kind: str, name: str, records: pd.DataFrame | None) -> None:
        """Keep records for the stock's timing, unless the yearly values say as much."""
        usual = {"duration": float(kind != "index"), "sd_factor": 1.0}
        if records is None:
            return
        odd = [key for key in usual if key in records and (records[key].dropna() != usual[key]).any()]
        if "sd_factor" in odd and records["sd_factor"].hasnans:
            usual["sd_factor"] = float(records["sd_factor"].median())
            years = spans(records["time"][records["sd_factor"].isna()])
            self.notes.warn(f"{name!r} has no sd factor in {years}. Its usual one, {usual['sd_factor']:g}, is used.")
        if odd or (records["time"].to_numpy() % 1).any():
            self.timing.append(records.assign(series=name, kind=kind).reindex(columns=[*_timing.COLUMNS]).fillna(usual))
        if "sd_factor" in odd:
            self.notes.warn("The sd factors of ", repr(name), " are kept in `timing`. Only `continuous` uses them.")

    def _covariates(self) -> pd.DataFrame:
        found: dict[str, pd.Series] = {}
        for columns in dict.fromkeys(self.tables.values()):
            self._used("covariate", columns, columns.layout.covariates)
            for name in columns.layout.covariates:
                values = columns.means(columns.read(name).dropna(subset="value"), name)
                if len(clash := (values - found.get(name, values)).dropna().loc[lambda gap: gap != 0]):
                    raise DataError(f"Two tables give the covariate {name!r}, and differ in {spans(clash.index)}.")
                found[name] = values.combine_first(found.get(name, values))
        return pd.DataFrame({name: found[name] for name in self.tables["catch"].choices.covariate_columns})

    def _add_index(self, columns: Columns, name: str) -> None:
        found = columns.possible(name, "index")
        if len(values := columns.means(found, name)) < 2:
            fate = (
                "has one observation, which shows no trend" if len(values) else "has no observations and was left out"
            )
            self.notes.warn(f"{columns.source}: index ", repr(name), f" {fate}.")
        if len(values):
            self.index[name] = values
            self._used("index", columns, [name])
            self.origins.add("index", name, columns, name, found)
            if (clock := columns.clock(name)).part or name in columns.layout.clocks:
                self._used("time of index", columns, clock.columns())
            if (errors := self._errors(columns, "index", name, found)) is not None:
                found = found.assign(se=errors)
                self.se[name] = found["se"] if found.index.is_unique else of_means(found).reindex(values.index)
            self._keep("index", name, found)
            if clock.part and found.index.is_unique:
                moves = " It changes, but was taken as one index." * bool(np.ptp(found["time"].to_numpy() % 1) > 0.4)
                columns.warn(repr(name), f" has its time of year from {clock.part!r}.{moves}")

    def _errors(self, home: Columns, kind: str, owner: str, records: pd.DataFrame) -> np.ndarray | None:
        """The SE of the log of each record, from a column of SEs or else from confidence limits."""
        values, limits = records["value"].rename(owner), home.layout.limits.get(owner) if kind == "index" else None
        if (kind, owner) in self.pairs:
            role, column = self.pairs[kind, owner]
            columns, names = self.tables[role], [column]
            found = columns.beside(records, column, owner)
            columns.refuse_negative(found, column, "standard error")
            scale = columns.choices.se_scale
            se = to_log_scale(found["value"].rename(column), values, columns.source, role == "se", scale, self.notes)
            if limits:
                self.notes.say(f"{home.source}: the limits ", listed(limits), " were not used, as there are SEs.")
        elif limits:
            columns, names = home, list(limits)
            low, high = (home.beside(records, column, owner)["value"].rename(column) for column in limits)
            se = from_limits(low, values, high, home.source, home.choices.limit_level, self.notes)
        else:
            return None
        if se.hasnans:
            columns.warn(f"{owner!r} has no standard error for {spans(se.index[se.isna()])}", ".")
        if (se == 0).any() and (se > 0).any():
            end = ", which makes those values the most trusted. Leave an SE blank if it is not known."
            columns.warn(f"{owner!r} has a standard error of 0 in {spans(se.index[se == 0])}", end)
        self._used(f"SE of log {owner if kind == 'index' else kind}", columns, names)
        return se.to_numpy()

    def _catch_se(self, catch: Catch) -> pd.Series | None:
        for owner in [owner for kind, owner in self.pairs if kind == "catch"]:
            if len(catch.fleets) == 1 and (found := catch.fleets[owner].dropna(subset="value")).index.is_unique:
                se = pd.Series(self._errors(catch.columns, "catch", owner, found), found.index)
                return se.reindex(catch.yearly.index)
            column = repr(self.pairs["catch", owner][1])
            self.notes.warn("Column ", column, " was not used: the SEs of parts do not give the SE of their sum.")
        return None

    def _effort(self, catch: pd.Series) -> pd.Series | None:
        """The effort that took the whole catch. If there is no index, each effort gives one."""
        columns = next((each for each in self.tables.values() if each.layout.effort), self.tables["catch"])
        needed, kept = not self.index, None
        for name, mate in columns.layout.effort.items():
            try:
                found = columns.possible(name, "effort")
                effort, records = totals(columns, found, name)
                caught = catch if mate is None else totals(columns, columns.possible(mate, "catch"), mate)[0]
            except DataError as error:
                if needed or columns.choices.effort_columns or columns.layout.holds == ("effort",):
                    raise
                self.notes.warn(f"{error} The effort was left out.")
                continue
            if len(spare := effort.dropna().index.difference(catch.index)):
                columns.warn(repr(name), f" was not used for {spans(spare)}, outside the catches.")
            effort, caught = effort.reindex(catch.index), caught.reindex(catch.index)
            if needed:
                self._add_ratio(columns, name, mate, caught, effort)
            if (needed or self._adds_to_indices(columns, name, mate, caught, effort)) and mate is None:
                kept = effort
                self.origins.add("effort", "effort", columns, name, found)
                self._keep("effort", "effort", records)
                self._used("effort", columns, [name])
        return kept

    def _add_ratio(self, columns: Columns, name: str, mate: str | None, catch: pd.Series, effort: pd.Series) -> None:
        label = "cpue" if len(columns.layout.effort) == 1 else f"cpue {mate}"
        self.index[label] = (catch / effort).where((catch > 0) & (effort > 0)).dropna()
        self._used("effort", columns, [name])
        columns.warn(f"{name!r} is effort. The index {label!r} is {repr(mate) if mate else 'the catch'} divided by it.")
        if len(zeros := catch.index[(catch * effort == 0) & (catch + effort > 0)]):
            columns.warn(repr(name), f" or its catch is zero in {spans(zeros)}, which gives no CPUE.")

    def _adds_to_indices(self, of: Columns, name: str, mate: str | None, catch: pd.Series, effort: pd.Series) -> bool:
        for index, values in self.index.items():
            if _evidence.factor(values.reindex(catch.index).to_numpy(), catch.to_numpy(), over=effort.to_numpy()):
                self.notes.say(f"{of.source}: {name!r} was not used: {index!r} is already the catch divided by it.")
                return False
        fate = "It was not used" if mate else "It is kept as the stock's `effort`, which only `continuous` uses"
        note = f"{of.source}: {name!r}: effort is not an abundance index. {fate}."
        self.notes.say(note, loud=not of.choices.index_columns)
        return True
