"""Tagged cohorts of one salmon stock: releases, recoveries and effort along a coast."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishstan.core.copies import hands_out_copies
from fishstan.errors import DataError, unknown

LAST_WEEK = "Escapement belongs in the last week, which needs no effort."


@hands_out_copies("releases", "recoveries", "effort", "areas", "covariates")
@dataclass(frozen=True, eq=False, repr=False)
class Cohorts:
    """Releases, recoveries and effort. `read_cohorts` makes one from files or frames.

    `releases` is the number of tagged fish, by cohort. `areas` has `south` and `north` boundaries by area, in order
    from the south, and `mouth` is the river's place on the same scale. `recoveries` is over (cohort, week, area) and
    `effort` over (cohort, fleet, week, area). Weeks count from 1, and the last holds the escapement. `covariates`
    has a row a cohort. `notes` says whatever the reader did that was not plain reading.
    """

    releases: pd.Series
    recoveries: xr.DataArray
    effort: xr.DataArray
    areas: pd.DataFrame
    mouth: float
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    name: str = "cohorts"
    simulated: bool = False
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        releases = self.releases.astype(float).rename("releases").rename_axis("cohort")
        areas = self.areas[["south", "north"]].astype(float).rename_axis("area")
        weeks = np.arange(1, self.recoveries.shape[-2] + 1)
        coords = {"cohort": releases.index.tolist(), "week": weeks, "area": areas.index.tolist()}
        fleets = {"fleet": self.effort["fleet"].to_numpy().tolist()}
        tidy = {
            "releases": releases,
            "areas": areas,
            "mouth": float(self.mouth),
            "recoveries": _labelled(self.recoveries, "recoveries", coords, ("cohort", "week", "area")),
            "effort": _labelled(self.effort, "effort", coords | fleets, ("cohort", "fleet", "week", "area")),
            "covariates": self.covariates.reindex(releases.index).astype(float),
        }
        for name, value in tidy.items():
            object.__setattr__(self, name, value)
        check_coast(self.areas, self.mouth)
        self._check_counts()

    def _check_counts(self) -> None:
        if not len(self.releases) or self.weeks < 2 or not self.fleets:
            raise DataError("The data need at least one cohort, one fleet, and a week of fishing before the last.")
        if len(set(self.q_names)) < len(self.fleets):
            raise DataError(f"The fleets {self.fleets} must differ in more than case and punctuation.")
        closed = (self.effort.sum("fleet") == 0) & (self.effort["week"] < self.weeks)
        if (stray := (self.recoveries > 0) & closed).any():
            raise DataError(f"There are recoveries but no effort in {_cells(stray)}. {LAST_WEEK}")
        for cohort, recovered in zip(self.releases.index, self.recoveries.sum(["week", "area"]).values, strict=True):
            if not recovered < self.releases[cohort] < np.inf:
                raise DataError(
                    f"Cohort {cohort} has {recovered:g} recoveries from {self.releases[cohort]:g} releases. "
                    "Releases count single tagged fish, and must exceed the recoveries."
                )

    def __eq__(self, other: object) -> bool:
        """Cohorts are equal when their numbers and labels are."""
        if not isinstance(other, Cohorts):
            return NotImplemented
        mine, theirs = self.to_dict(), other.to_dict()
        return all(repr(mine[key]) == repr(theirs[key]) for key in mine.keys() - {"name", "simulated", "notes"})

    def __repr__(self) -> str:
        head = (
            f"{self.name}{' (simulated)' * self.simulated}: {len(self.releases)} cohorts, {self.weeks} weeks, "
            f"{len(self.areas)} areas, fleets {', '.join(self.fleets)}; the river is in {self.home}"
        )
        return "\n".join([head, self.summary().round(1).to_string(), *(f"Note: {note}" for note in self.notes)])

    @property
    def weeks(self) -> int:
        return self.recoveries.sizes["week"]

    @property
    def fleets(self) -> list[str]:
        return self.effort["fleet"].to_numpy().tolist()

    @property
    def q_names(self) -> list[str]:
        """The name of each fleet's catchability: `q_us` for the fleet US or U.S."""
        return ["q_" + re.sub(r"\W+", "_", fleet.replace(".", "").casefold()).strip("_") for fleet in self.fleets]

    @property
    def edges(self) -> np.ndarray:
        """The boundaries of the areas, from south to north."""
        return np.append(self.areas["south"].to_numpy(), self.areas["north"].iloc[-1])

    @property
    def home(self) -> str:
        """The area that holds the river mouth."""
        return self.areas.index[self.areas["south"] <= self.mouth][-1]

    def summary(self) -> pd.DataFrame:
        """A row a cohort: releases, recoveries, the last week's recoveries in the river's area, and effort."""
        totals = {
            "releases": self.releases.to_numpy(),
            "recoveries": self.recoveries.sum(["week", "area"]).to_numpy(),
            "escapement": self.recoveries.sel(week=self.weeks, area=self.home).to_numpy(),
        }
        effort = self.effort.sum(["week", "area"]).to_numpy().T
        totals |= {f"effort {fleet}": total for fleet, total in zip(self.fleets, effort, strict=True)}
        return pd.DataFrame(totals, index=self.releases.index)

    def select(self, cohorts: Sequence[Any]) -> "Cohorts":
        """Only these cohorts."""
        for cohort in cohorts:
            if cohort not in self.releases.index:
                raise unknown("cohort", cohort, self.releases.index)
        kept = list(dict.fromkeys(cohorts))
        chosen = {name: getattr(self, name).sel(cohort=kept) for name in ("recoveries", "effort")}
        return dataclasses.replace(self, releases=self.releases.loc[kept], **chosen)

    def to_dict(self) -> dict[str, Any]:
        """Plain lists and strings, as a card holds them."""
        return {
            "name": self.name,
            "simulated": self.simulated,
            "notes": list(self.notes),
            "cohort": self.releases.index.tolist(),
            "releases": self.releases.tolist(),
            "area": self.areas.index.tolist(),
            "edges": self.edges.tolist(),
            "mouth": self.mouth,
            "fleet": self.fleets,
            "recoveries": self.recoveries.to_numpy().tolist(),
            "effort": self.effort.to_numpy().tolist(),
            "covariates": self.covariates.to_dict("list"),
        }

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> "Cohorts":
        try:
            edges = plain["edges"]
            return cls(
                releases=pd.Series(plain["releases"], index=plain["cohort"]),
                recoveries=xr.DataArray(plain["recoveries"], dims=("cohort", "week", "area")),
                effort=xr.DataArray(plain["effort"], {"fleet": plain["fleet"]}, ("cohort", "fleet", "week", "area")),
                areas=pd.DataFrame({"south": edges[:-1], "north": edges[1:]}, index=plain["area"]),
                mouth=plain["mouth"],
                covariates=pd.DataFrame(plain.get("covariates", {}), index=plain["cohort"]),
                notes=tuple(plain.get("notes", ())),
                **{key: plain[key] for key in ("name", "simulated") if key in plain},
            )
        except DataError:
            raise
        except KeyError as error:
            raise DataError(f"The cohorts' data have no {error}.") from None
        except (TypeError, ValueError) as error:
            raise DataError(f"The cohorts' data do not fit together: {error}") from None


def _labelled(array: xr.DataArray, name: str, coords: Mapping[str, Any], dims: tuple[str, ...]) -> xr.DataArray:
    for dim in dims:
        if dim in array.coords and array[dim].to_numpy().tolist() != list(coords[dim]):
            raise DataError(f"The {dim}s of the {name} must be {', '.join(map(str, coords[dim]))}, in that order.")
    values = xr.DataArray(array.transpose(*dims).to_numpy().astype(float), {d: coords[d] for d in dims}, dims, name)
    if (unusable := ~((values >= 0) & (values < np.inf))).any():
        raise DataError(f"The {name} must be a number, 0 or more, in {_cells(unusable)}.")
    return values


def _cells(mask: xr.DataArray) -> str:
    """The first few marked cells, by name."""
    marked = np.argwhere(mask.to_numpy())
    names = [
        ", ".join(f"{dim} {mask[dim].to_numpy()[i]}" for dim, i in zip(mask.dims, cell, strict=True))
        for cell in marked[:3]
    ]
    return "; ".join(names) + (f"; and {len(marked) - 3} more cells" if len(marked) > 3 else "")


def check_coast(areas: pd.DataFrame, mouth: float) -> None:
    """The areas must tile a line, and the mouth must be inside one of them or at an end."""
    before = None
    for area, south, north in areas[["south", "north"]].itertuples():
        if not -np.inf < south < north < np.inf:
            raise DataError(f"Area {area} must have its south boundary ({south:g}) below its north one ({north:g}).")
        if before is not None and abs(south - before[1]) > 1e-9 * (north - south):
            raise DataError(
                f"There is {'a gap' if south > before[1] else 'an overlap'} between {before[0]}, whose north boundary "
                f"is {before[1]:.10g}, and {area}, whose south boundary is {south:.10g}. Areas must meet; "
                "a stretch that nobody fishes is an area with no effort."
            )
        if before is not None and south == mouth:
            raise DataError(
                f"The river mouth ({mouth:g}) is on the boundary between {before[0]} and {area}. No fish crosses the "
                "mouth, so put it inside the area whose last week holds the escapement."
            )
        before = area, north
    if not areas["south"].min() <= mouth <= areas["north"].max():
        raise DataError(
            f"The river mouth ({mouth:g}) is not on the coast, which runs from {areas['south'].min():g} "
            f"to {areas['north'].max():g}."
        )
