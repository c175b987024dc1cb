"""Spawners and recruits of many rivers, with what is known of each river."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishstan.core.copies import hands_out_copies
from fishstan.errors import DataError, unknown
from fishstan.tables.names import key
from fishstan.tables.slips import STEPS_DOWN, far_values, with_slips
from fishstan.tables.tidy import warn

SPARE_RIVERS = 4
"""A fit needs this many more rivers than covariates: one for the mean, and three to show the spread about it."""
LATITUDE = ("latitude", "lat")
"""The names of the covariate that is used by default."""
_FEWEST_TO_SCREEN = 8


class Slip(NamedTuple):
    row: int
    column: str
    sentence: str


def slips_in(pairs: pd.DataFrame) -> list[Slip]:
    """The stocks and recruits that are far from those of the river's rows before and after. A table has
    dozens of short and erratic series, so a spike needs as much evidence as a dip."""
    found = []
    for river, own in pairs.groupby("river", sort=False):
        if len(own) < _FEWEST_TO_SCREEN:
            continue
        for column, what in {"stock": "A stock", "recruits": "A recruitment"}.items():
            for far in far_values(own[column], steps_up=STEPS_DOWN):
                found.append(Slip(own.index[far.place], column, far.sentence(f"{what} of {river}")))
    return found


@hands_out_copies("pairs", "covariates")
@dataclass(frozen=True, eq=False, repr=False)
class Rivers:
    """`read_rivers` makes one from files or frames.

    `pairs` has a row a brood, with its `river`, its `stock` of spawners, and its `recruits` in the same unit.
    `covariates` has a row a river, and may have rivers with no pairs, for which a fit predicts.
    Rivers never change: each of these tables is a copy.
    """

    pairs: pd.DataFrame
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    name: str = "rivers"
    simulated: bool = False
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        try:
            pairs = self.pairs[["river", "stock", "recruits"]].astype({"river": str, "stock": float, "recruits": float})
            table = self.covariates.astype(float).rename(index=str, columns=str)
            table = table.reindex(list(dict.fromkeys([*table.index, *pairs["river"]]))).rename_axis("river")
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise DataError(
                f"Rivers needs pairs with a river, a stock and recruits, and covariates with a row a river: {error}"
            ) from None
        numbers = pairs[["stock", "recruits"]].to_numpy()
        for row, column in np.argwhere(~((numbers > 0) & (numbers < np.inf)))[:1]:
            raise DataError(f"The {pairs.columns[column + 1]} of pair {row + 1} must be a number above 0.")
        notes = []
        if unused := [str(column) for column in self.pairs if column not in pairs]:
            notes.append(f"These columns of the pairs were not used: {', '.join(unused)}. See `covariates`.")
        warn(notes)
        slips = [slip.sentence for slip in slips_in(pairs)]
        object.__setattr__(self, "notes", with_slips((*self.notes, *notes), slips))
        object.__setattr__(self, "pairs", pairs.reset_index(drop=True))
        object.__setattr__(self, "covariates", table)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Rivers):
            return NotImplemented
        return self.pairs.equals(other.pairs) and self.covariates.equals(other.covariates)

    def __repr__(self) -> str:
        head = f"{self.name}{' (simulated)' * self.simulated}: {len(self.pairs)} pairs from {len(self.names)} rivers"
        return "\n".join([head, self.summary().to_string(na_rep=""), *(f"Note: {note}" for note in self.notes)])

    @property
    def names(self) -> list[str]:
        """The rivers that have pairs."""
        return self.covariates.index[self.covariates.index.isin(self.pairs["river"])].tolist()

    @property
    def river_of(self) -> np.ndarray:
        """The place among `names` of each pair's river."""
        return pd.Index(self.names).get_indexer(self.pairs["river"])

    def summary(self) -> pd.DataFrame:
        """A row a river: its pairs, their least and greatest stock, and its covariates."""
        seen = self.pairs.groupby("river")["stock"].agg(pairs="size", least_stock="min", greatest_stock="max")
        seen = seen.reindex(self.covariates.index).fillna({"pairs": 0}).astype({"pairs": int})
        return pd.concat([seen, self.covariates], axis="columns")

    def chosen(self, covariates: Sequence[str] | None = None) -> pd.DataFrame:
        """These covariates of the rivers with pairs, if a hierarchy can rest on them. By default, any latitude."""
        columns = self.covariates.columns
        usual = [column for column in columns if key(column) in LATITUDE][:1]
        wanted = usual if covariates is None else list(covariates)
        for name in wanted:
            if name not in columns:
                raise unknown("covariate", name, columns)
        table = self.covariates.loc[self.names, wanted]
        for row, column in np.argwhere(~np.isfinite(table.to_numpy(dtype=float)))[:1]:
            raise DataError(f"The river {table.index[row]} has no {wanted[column]}. Give one, or choose covariates=.")
        if len(table) < len(wanted) + SPARE_RIVERS:
            raise DataError(
                f"There are pairs from {len(table)} rivers. To learn how rivers differ takes {SPARE_RIVERS}, and one "
                f"more for each covariate, of which there are {len(wanted)}."
            )
        if wanted and (table.nunique().min() == 1 or np.linalg.matrix_rank(table.corr(), 1e-9) < len(wanted)):
            raise DataError(f"Of the covariates {', '.join(wanted)}, one does not vary or follows from the others.")
        return table

    def to_dict(self) -> dict[str, Any]:
        """Plain lists and strings, as a card holds them."""
        about = {"name": self.name, "simulated": self.simulated, "notes": [str(note) for note in self.notes]}
        rivers = {"river": self.covariates.index.tolist(), "covariates": self.covariates.to_dict("list")}
        return about | rivers | {"pairs": self.pairs.to_dict("list")}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> "Rivers":
        try:
            tables = pd.DataFrame(plain["pairs"]), pd.DataFrame(plain["covariates"], index=plain["river"])
        except (KeyError, TypeError, ValueError) as error:
            raise DataError(f"The rivers' data need `pairs`, `river` and `covariates` that fit: {error}") from None
        about = {name: plain[name] for name in ("name", "simulated") if name in plain}
        return cls(*tables, notes=tuple(plain.get("notes", ())), **about)
