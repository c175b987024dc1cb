"""Turn recovery records of the Regional Mark Information System (RMIS) into a tidy table of recoveries."""

import datetime
import numbers
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from fishstan.errors import DataError
from fishstan.tables.numbers import is_missing
from fishstan.tables.table import Source
from fishstan.tables.tidy import Tidy, warn

_FIELDS = ("tag_code", "run_year", "recovery_date", "fishery", "recovery_location_code", "estimated_number")
_IDENTITY = ("reporting_agency", "recovery_id")
_UNUSABLE = ("repeated record", "no estimated_number", "no day in the date")


@dataclass(frozen=True, eq=False, repr=False)
class RmisRecoveries:
    """`recoveries` is the table for `read_cohorts`. `records` has every row of the source and its `outcome`."""

    recoveries: pd.DataFrame
    records: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def left_out(self) -> pd.DataFrame:
        """The records that were not used, by row of the source, each with the first reason that applied."""
        return self.records[self.records["outcome"] != "used"]

    def summary(self) -> pd.DataFrame:
        """For each outcome, the records and the fish that they stand for. The records add up to the source's."""
        table = self.records.groupby("outcome")["estimated_number"].agg(records="size", fish="sum")
        return table.sort_values("records", ascending=False)

    def __repr__(self) -> str:
        head = f"{len(self.records):,} RMIS records, of which {len(self.left_out):,} were left out"
        return "\n".join([head, self.summary().round(1).to_string(), *(f"Note: {note}" for note in self.notes)])


def read_rmis(
    source: Source,
    *,
    areas: Mapping[str, str],
    start: str,
    tags: Mapping[str, int] | None = None,
    weeks: int = 16,
    fisheries: Collection[int] | None = None,
    escapement: Collection[int] = range(50, 60),
    expanded: bool = True,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> RmisRecoveries:
    """Sum RMIS recovery records by cohort, week and area, and account for every record.

    `areas` maps location codes to areas; a code that ends in * stands for all that start that way. `tags` maps each
    tag code to its cohort, which is the run year of its last summer at sea; without it, every tag counts.
    Week 1 begins on `start`, a month and day such as "06-15". Records from the `escapement` fisheries go to the last
    week, whatever their date; `fisheries` limits which others count. Unless `expanded`, a record is one fish.
    """
    if not isinstance(weeks, numbers.Integral) or weeks < 2:
        raise DataError(f"`weeks` must be a whole number, 2 or more, not {weeks!r}.")
    areas, wanted = _by_code("areas", areas, str), None if tags is None else _by_code("tags", tags, numbers.Integral)
    reading = {"delimiter": delimiter, "decimal": decimal, "encoding": encoding}
    optional = dict.fromkeys(("tag_status", *_IDENTITY), ())
    required = dict.fromkeys(_FIELDS, ()) | {"estimated_number": ("number_cwt_estimated",)}  # formats 4.1 and 4.2
    table = Tidy(source, "the RMIS records", required, optional, narrow=True, **reading)
    records = _records(table)
    tag, fishery, fish = records["tag_code"], records["fishery"], records["estimated_number"]
    returned = fishery.isin(_codes("escapement", escapement))
    records["area"] = records["recovery_location_code"].map(lambda code: _area(code, areas))
    week = _week(table, records["run_year"], start).where(~returned, weeks)
    unread = table.table.numbers(table.columns["tag_status"]).fillna(1) != 1 if "tag_status" in table else False
    reasons = {
        "tag not read": tag.map(is_missing) | unread,
        "another tag code": wanted is not None and ~tag.isin(list(wanted)),
        "another run year": wanted is not None and tag.map(wanted) != records["run_year"],
        "another fishery": fisheries is not None and ~(returned | fishery.isin(_codes("fisheries", fisheries))),
        "location not in the map": records["area"].isna(),
        "repeated record": "recovery_id" in table and records.duplicated() & ~records["recovery_id"].map(is_missing),
        "no day in the date": week.isna(),
        "before the season": week < 1,
        "after the season": ~returned & (week >= weeks),
        "no estimated_number": bool(expanded) and ~(fish > 0),
    }
    records["week"], records["outcome"] = week.astype("Int64"), "used"
    for reason, applies in reasons.items():
        records.loc[(records["outcome"] == "used") & applies, "outcome"] = reason
    used = records[records["outcome"] == "used"].assign(recoveries=lambda r: r["estimated_number"] if expanded else 1)
    sums = used.rename(columns={"run_year": "cohort"}).groupby(["cohort", "week", "area"])["recoveries"].sum()
    notes = _notes(records, areas, wanted)
    result = RmisRecoveries(sums.reset_index().astype({"week": int}), records, (*table.table.notes, *notes))
    if used.empty:
        raise DataError(f"No record of {table.source} could be used.\n{result}")
    warn(notes)
    return result


def _by_code(name: str, given: Any, kind: type) -> dict[str, Any]:
    pairs = list(given.items()) if isinstance(given, Mapping | pd.Series) else []
    if not pairs or not all(isinstance(code, str) and isinstance(value, kind) for code, value in pairs):
        example = {"areas": {"3M32202": "Grays Harbor"}, "tags": {"020601": 1973}}[name]
        raise DataError(f"`{name}` must map codes, as text so that they keep their zeros, like {example}.")
    return {code.strip(): value for code, value in pairs}


def _codes(name: str, given: Any) -> list[int]:
    if not isinstance(given, Collection) or not all(isinstance(code, numbers.Integral) for code in given):
        raise DataError(f"`{name}` must be a list of RMIS fishery codes, such as [10, 50], not {given!r}.")
    return list(given)


def _records(table: Tidy) -> pd.DataFrame:
    records = pd.DataFrame({name: table.text(name) for name in (*_IDENTITY, *_FIELDS) if name in table})
    for name in ("run_year", "fishery"):
        values = table.numbers(name, 1)
        table.refuse(name, (values % 1 != 0) | (values > 9999), f"is not a {name}.")
        records[name] = values.astype(int)
    records["estimated_number"] = table.table.numbers(table.columns["estimated_number"])
    table.refuse("estimated_number", records["estimated_number"] < 0, "is negative.")
    return records.rename_axis("row")


def _area(code: str, areas: Mapping[str, str]) -> str | None:
    """The exact code's area, or else the longest starred prefix's."""
    forms = (code, *(code[:length] + "*" for length in range(len(code), -1, -1)))
    return next((areas[form] for form in forms if form in areas), None)


def _week(table: Tidy, years: pd.Series, start: Any) -> pd.Series:
    """Each record's week of its run year's season, or NaN if its date has no day."""
    try:
        opening = datetime.date.fromisoformat(f"2001-{start}")
    except ValueError:
        raise DataError(f"`start` must be week 1's first month and day, like '06-15', not {start!r}.") from None
    text = table.text("recovery_date").map(lambda cell: re.sub(r"(\.0+|[ T]00:00(:00)?)$", "", cell).replace("-", ""))
    dayless = text.map(is_missing) | text.str.fullmatch(r"[12][0-9]{3}((0[1-9]|1[0-2])(00)?|0000)?")
    dates = pd.to_datetime(text.where(text.str.fullmatch("[0-9]{8}")), format="%Y%m%d", errors="coerce")
    table.refuse("recovery_date", dates.isna() & ~dayless, "is not a date. RMIS writes YYYYMMDD, YYYYMM or YYYY.")
    first = {year: opening.replace(year=year).toordinal() for year in years.unique()}
    return (dates.dropna().map(pd.Timestamp.toordinal).reindex(dates.index).astype(float) - years.map(first)) // 7 + 1


def _notes(records: pd.DataFrame, areas: Mapping[str, str], tags: Mapping[str, int] | None) -> list[str]:
    """What may bias a fit, or shows a slip in the maps. Records of other stocks and seasons are only counted."""
    notes, present, outcomes = [], set(records["tag_code"]), records["outcome"]
    for code in tags or ():
        if code.lstrip("0") in present - set(tags or ()):
            raise DataError(
                f"The records have the tag code {code.lstrip('0')} for {code}: a spreadsheet or pandas has dropped "
                "its leading zeros. Give read_rmis the path of the original file."
            )
        if code not in present:
            notes.append(f"No record has the tag code {code!r}.")
    if tags is None and (pooled := records.loc[outcomes == "used", "tag_code"].nunique()) > 1:
        notes.append(f"{pooled} tag codes were pooled by run year, whatever their stock or age. Choose with `tags`.")
    places = records["recovery_location_code"].unique()
    if idle := [code for code in areas if not any(_area(place, {code: "area"}) for place in places)]:
        notes.append(f"No record has the location {', '.join(map(repr, idle))}. Spaces inside a code matter.")
    for reason in ("location not in the map", *_UNUSABLE):
        if count := (outcomes == reason).sum():
            notes.append(f"{count:,} of the cohorts' records were left out: {reason}. See `left_out`.")
    return notes
