"""What every fit of spawners and recruits has: its curve, reference points, profiles and goals."""

import contextlib
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishstan.core import amounts
from fishstan.core.fit import Fit
from fishstan.core.noted import Noted
from fishstan.engine.summary import describe, figures, spread
from fishstan.errors import DataError, unknown
from fishstan.spawners import goals
from fishstan.spawners.assessment import REFERENCE_POINTS, SpawnersAssessment

SHARES = (0.7, 0.8, 0.9)
_CURVE_POINTS, _CURVE_DRAWS, _PROFILE_POINTS = 81, 2000, 201


class SpawnersFit(Fit):
    """Where there are many rivers, `river` names one."""

    _assessment: SpawnersAssessment

    @functools.cached_property
    def _p(self) -> dict[str, np.ndarray]:
        return self._assessment.values(self._posterior)

    def _rows(self, name: str) -> np.ndarray:
        """A variable with a row a draw."""
        values = self._select(name)[name].to_numpy()
        return values.reshape(values.shape[0] * values.shape[1], -1)

    def _place(self, river: Any) -> int:
        if "river" not in self._posterior.coords:
            if river is not None:
                raise DataError("This fit is of one river, so leave out river=.")
            return 0
        names = self._posterior["river"].to_numpy().tolist()
        if river is None:
            raise DataError(f"Say which river, as in river={names[0]!r}.")
        if str(river) not in names:
            raise unknown("river with data", river, names)
        return names.index(str(river))

    def _spawners(self, place: int) -> np.ndarray:
        """The spawners that a river has been seen to have."""
        raise NotImplementedError

    def _advice_notes(self) -> list[str]:
        return ["These data are simulated."] * self.data.simulated + super()._advice_notes()

    def _edges(self, share: float, place: int) -> np.ndarray:
        """In each draw, the fewest and the most spawners that yield this share of MSY. Where the stock cannot replace
        itself, no number is enough."""

        def derive() -> np.ndarray:
            Smsy, MSY = (self._rows(name)[:, [place]] for name in ("Smsy", "MSY"))
            edges = self._assessment.curve.enough(self._p, place, Smsy, share * MSY)
            return np.where(Smsy > 0, edges, np.inf)[..., 0]

        return self._kept(f"edges {share!r} {place}", derive)

    def _reach(self, place: int) -> float:
        """How far a figure of this river goes."""
        return float(max(1.15 * self._spawners(place).max(), 2.5 * np.median(self._rows("Smsy")[:, place])))

    def reference_points(self) -> pd.DataFrame:
        """The spawners `Smsy` and harvest rate `Umsy` that sustain the greatest yield, `MSY`, and the unfished
        equilibrium `Seq`."""
        points, each = self._posterior[list(REFERENCE_POINTS)], range(self._rows("Smsy").shape[1])
        Seq = np.column_stack([np.nan_to_num(self._edges(0.0, place)[1], posinf=0) for place in each])
        points["Seq"] = points["Smsy"].copy(data=Seq.reshape(points["Smsy"].shape))
        return Noted(describe(points)).noting(self._advice_notes())

    def curve(self, river: str | None = None) -> pd.DataFrame:
        """By the number of spawners, the posterior of the median recruitment."""
        place = self._place(river)
        S = pd.Index(np.linspace(0, self._reach(place), _CURVE_POINTS), name="spawners")

        def derive() -> np.ndarray:
            each, step = (
                self._assessment,
                math.ceil(self._posterior.sizes["chain"] * self._posterior.sizes["draw"] / _CURVE_DRAWS),
            )
            p = each.values(self._posterior.isel(draw=slice(None, None, step)))
            return spread(np.atleast_2d(each.curve.recruits(p, S.to_numpy(), place)), S).to_numpy()

        table = self._kept(f"curve {place}", derive)
        return Noted(table, S, ["2.5%", "25%", "median", "75%", "97.5%"]).noting(self._advice_notes())

    def profiles(
        self, shares: float | Sequence[float] = SHARES, *, escapement: Any = None, river: str | None = None
    ) -> pd.DataFrame:
        """By escapement, the probability that it sustains at least each of these `shares` of MSY (`optimal`), and that
        it does not because it is too low (`overfishing`): `profiles()["optimal"][0.9]`."""
        place, columns = self._place(river), dict[tuple[str, float], np.ndarray]()
        grid = np.linspace(0, self._reach(place), _PROFILE_POINTS) if escapement is None else np.ravel(escapement)
        S = np.array([amounts.amount("escapement", each) for each in grid.tolist()])
        for share in (checked_share(each) for each in np.ravel(shares).tolist() or [None]):
            fewest, most = self._edges(share, place)
            columns |= {
                ("optimal", share): goals.optimal(fewest, most, S),
                ("overfishing", share): goals.overfishing(fewest, S),
            }
        table = Noted(columns, pd.Index(S, name="escapement")).sort_index(axis="columns")
        return table.rename_axis(columns=["profile", "share"]).noting(self._advice_notes())

    def escapement_goal(
        self, probability: float = 0.8, *, share: float = 0.8, river: str | None = None
    ) -> goals.EscapementGoal:
        """The range of escapements that sustain at least this `share` of MSY, with at least this `probability`."""
        probability, share, place = (
            amounts.probability("probability", probability),
            checked_share(share),
            self._place(river),
        )
        edges = self._edges(share, place)
        S = np.append(0.0, np.sort(edges[np.isfinite(edges)]))
        chance = goals.optimal(edges[0], edges[1], S)
        if chance.max() < probability:
            raise DataError(
                f"No escapement sustains {100 * share:g}% of MSY with a probability of {probability:g}. The best is "
                f"{math.floor(100 * chance.max()) / 100:g}, near {figures(S[chance.argmax()], 3)} spawners. "
                "Ask for a lower probability or share."
            )
        (lower, *_, upper), seen = np.repeat(S[chance >= probability], 2), self._spawners(place)
        beyond = f"It reaches beyond the escapements seen, {figures(seen.min(), 3)} to {figures(seen.max(), 3)}."
        notes = self._advice_notes() + [beyond] * bool(lower < seen.min() or upper > seen.max())
        return goals.EscapementGoal(float(lower), float(upper), share, probability, notes)

    def _derive_all(self) -> None:
        for place, river in enumerate(self._posterior.coords.get("river", [None])):
            self.curve(None if river is None else river.item())
            for share in (0.0, *SHARES):
                self._edges(share, place)
        for name in self._tables:
            with contextlib.suppress(DataError):  # what this model does not allow
                getattr(self, name)()

    _tables: tuple[str, ...] = ()
    """The other methods whose results are kept."""


def checked_share(value: Any) -> float:
    if (share := amounts.not_a_percentage("share", value, 1, "a share of MSY")) in (0, 1):
        raise DataError(f"share must be between 0 and 1, such as 0.9 for 90% of MSY, not {value!r}.")
    return share
