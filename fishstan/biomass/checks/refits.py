"""What changes when years or indices are left out: the retrospective, the hindcast and leave-one-index-out."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fishstan.biomass.checks.residuals import POOLED, by_series, log_error
from fishstan.core.cautions import Cautions
from fishstan.engine.summary import Table, spread

RHO_RANGE = (-0.15, 0.20)
SHORT_LIVED_RHO_RANGE = (-0.22, 0.30)
NONE_LEFT_OUT = "(none)"
INSTANTANEOUS = "instantaneous F"
"""Under this name, draws may give an F that is not the catch over the biomass."""


def status_draws(p: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Draws by (draw, year with a catch). The ratios to MSY are left out if there is no MSY."""
    B = p["B"][:, :-1]
    found = {"B": B, "F": p[INSTANTANEOUS] if INSTANTANEOUS in p else p["C"] / B, "P": p["P"][:, :-1]}
    if "MSY" in p:
        found |= {"B_Bmsy": B / p["Bmsy"], "F_Fmsy": found["F"] / p["Fmsy"], "MSY": np.broadcast_to(p["MSY"], B.shape)}
    return found


def _joined(cautions: Iterable[str]) -> str:
    """Cautions, or lists of them made here, as one list with no repeats."""
    return "; ".join(dict.fromkeys(label for each in cautions for label in each.split("; ") if label))


@dataclass(frozen=True, eq=False)
class Digest:
    """What these checks keep of a fit, in place of its draws."""

    paths: pd.DataFrame
    """The median and intervals, by (quantity, year)."""
    forecast: pd.Series
    """The median of each index expected in the year after the last catch, if this is a peel."""
    last_year: int
    converged: bool
    cautions: Cautions = field(default_factory=dict)

    @classmethod
    def of(cls, years: np.ndarray, p: Mapping[str, np.ndarray], converged: bool, cautions: Cautions) -> "Digest":
        paths = {name: spread(draws, pd.Index(years, name="year")) for name, draws in status_draws(p).items()}
        return cls(pd.concat(paths, names=["quantity"]), pd.Series(dtype=float), int(years[-1]), converged, cautions)

    @property
    def marks(self) -> dict[str, bool | str]:
        """The columns that follow this fit's numbers into every table."""
        return {"converged": self.converged, "cautions": _joined(self.cautions)}

    def medians(self, year: int) -> pd.Series:
        return self.paths["median"].xs(year, level="year")


def stacked_paths(digests: Mapping[int, Digest] | Mapping[str, Digest], name: str) -> pd.DataFrame:
    """Paths by (`name`, quantity, year), each marked with whether its fit converged, and with its cautions."""
    paths = {key: each.paths.assign(**each.marks) for key, each in digests.items()}
    return Table(pd.concat(paths, names=[name]))


@dataclass(frozen=True, eq=False)
class Retrospective:
    """`table` has a row a peel: its last year, (X_peel - X_full) / X_full in that year for the posterior median of
    each quantity, whether it converged, and its cautions. `paths` has every fit's estimates by year, peel 0 being the
    full fit. `idle` counts the peels that drop catches alone, since the indices end before them."""

    table: pd.DataFrame
    paths: pd.DataFrame
    idle: int = 0

    @property
    def idle_note(self) -> str:
        return (
            f"No index is dropped by {self.idle} of the {len(self.table)} peels. Such a peel can show no pattern, "
            "and draws rho towards zero."
        )

    @property
    def rho(self) -> pd.Series:
        """Mohn's rho of each quantity: the mean of its column. A year with no catch does not count towards F's."""
        changes = self.table.drop(columns=["last_year", "converged", "cautions"])
        return pd.Series(changes.mean(), name="rho").rename_axis("quantity")

    @property
    def converged(self) -> bool:
        """Whether the full fit and every peel converged."""
        return bool(self.paths["converged"].all())

    def _heading(self) -> str:
        rho = ", ".join(f"{name} {value:+.3f}" for name, value in self.rho.dropna().items())
        flag = "" if self.converged else " NOT ALL OF THESE FITS CONVERGED."
        flag += " SOME OF THESE FITS HAVE CAUTIONS." if self.paths["cautions"].ne("").any() else ""
        flag += f" {self.idle_note}" if self.idle else ""
        return f"Mohn's rho over {len(self.table)} peels of catches and indices: {rho}.{flag}"

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.table!r}"

    def _repr_html_(self) -> str:
        return f"<p>{self._heading()}</p>{self.table._repr_html_()}"


def retrospective(full: Digest, peels: Sequence[Digest], idle: int = 0) -> Retrospective:
    """A quantity is compared only if every fit has it: a peel may have no MSY."""
    changes = [peel.medians(peel.last_year) / full.medians(peel.last_year) - 1 for peel in peels]
    shared = [
        name
        for name in full.medians(full.last_year).index
        if all(name in peel.medians(peel.last_year) for peel in peels)
    ]
    table = Table(changes)[shared].set_axis(pd.RangeIndex(1, len(peels) + 1, name="peel")).rename_axis(columns=None)
    table.insert(0, "last_year", [peel.last_year for peel in peels])
    table = table.join(Table([peel.marks for peel in peels], table.index))
    return Retrospective(table, stacked_paths(dict(enumerate([full, *peels])), "peel"), idle)


def forecasts(index: pd.DataFrame, peels: Sequence[Digest]) -> pd.DataFrame:
    """Each observation that a peel can forecast a year ahead, with the log errors of that and of the one before it."""
    rows = []
    for name, values in index.items():
        for peel in sorted(peels, key=lambda each: each.last_year):
            year, earlier = peel.last_year + 1, values.loc[: peel.last_year].dropna()
            if len(earlier) and pd.notna(values.get(year)):
                rows.append((name, year, values[year], peel.forecast[name], earlier.iloc[-1], *peel.marks.values()))
    kinds = {"series": str, "year": int, "observed": float, "forecast": float, "naive": float, "converged": bool}
    kinds["cautions"] = str
    table = Table(rows, columns=list(kinds)).astype(kinds).set_index(["series", "year"])
    table.insert(3, "error", log_error(table["observed"], table["forecast"]))
    table.insert(4, "naive_error", log_error(table["observed"], table["naive"]))
    return table


def mase(table: pd.DataFrame) -> pd.DataFrame:
    """The mean absolute error of `forecasts` over that of the naive forecast, by series."""

    def scored(own: pd.DataFrame) -> dict[str, object]:
        mae, naive = own["error"].abs().mean(), own["naive_error"].abs().mean()
        ratio = mae / naive if naive else np.inf
        marks = {"converged": own["converged"].all(), "cautions": _joined(own["cautions"])}
        return {"n": len(own), "mae": mae, "naive_mae": naive, "mase": ratio, **marks}

    return by_series(table, scored, scored)


def overall_mase(table: pd.DataFrame) -> float:
    return float(table["mase"].iloc[-1] if len(table) == 1 else table.loc[POOLED, "mase"])


def left_out(paths: pd.DataFrame) -> pd.DataFrame:
    """From `stacked_paths`, a row a fit: its medians in the last year, whether it converged, and its cautions."""
    last = paths.xs(paths.index.get_level_values("year").max(), level="year")
    table = last["median"].unstack().reindex(index=last.index.unique(0), columns=last.index.unique(1))
    return Table(table.rename_axis(columns=None)).join(last[["converged", "cautions"]].groupby(level=0).first())
