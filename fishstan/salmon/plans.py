"""Fishing plans tried on a cohort that has yet to be released (Newman 2000, section 5.6).

Every plan meets the same cohorts, the same releases and the same luck: each random count is the quantile of its
distribution at a uniform number that the plans share. So differences between plans are not noise.
"""

import html
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from fishstan.engine.summary import Table
from fishstan.errors import DataError
from fishstan.salmon.likelihood.op import Seasons
from fishstan.salmon.likelihood.season import FIRST_Q, FISH, HARVEST
from fishstan.salmon.read import Cohorts, read_plan

type Loss = Callable[[pd.DataFrame], Any]
_BATCH_CELLS = 400_000


@dataclass(frozen=True, eq=False, repr=False)
class PlanEvaluation:
    """`outcomes` has a row for each plan and draw, in fish: `releases`, `escapement` (in the river's area in the last
    week), `at_sea` (elsewhere then), `catch`, and a catch for each fleet such as `catch_us`; and the `loss`."""

    outcomes: pd.DataFrame
    target: float
    notes: tuple[str, ...]

    def table(self) -> pd.DataFrame:
        """A row a plan. `risk` is the paper's: the mean loss. `risk_se` is its Monte Carlo error."""
        plans = self.outcomes.groupby("plan", sort=False)
        escapement, loss = plans["escapement"], plans["loss"]
        columns = {
            "escapement": escapement.median(),
            "2.5%": escapement.quantile(0.025),
            "97.5%": escapement.quantile(0.975),
            "below_target": escapement.agg(lambda fish: (fish < self.target).mean()),
            "catch": plans["catch"].median(),
            "risk": loss.mean(),
            "risk_se": loss.sem(),
            "loss_sd": loss.std(),
        }
        return Table(columns)

    def __repr__(self) -> str:
        return "\n".join([*self.notes, repr(self.table())])

    def _repr_html_(self) -> str:
        return "".join(f"<p>{html.escape(note)}</p>" for note in self.notes) + self.table()._repr_html_()


def newman_loss(escapement: Any, target: float) -> np.ndarray:
    """Quadratic in a shortfall, and linear in a surplus."""
    surplus = np.asarray(escapement, float) - target
    return np.where(surplus <= 0, surplus**2, surplus) / target


def newman_plans(cohorts: Cohorts) -> dict[str, pd.DataFrame]:
    """The paper's three plans, from the first cohort's effort: as it was, and with either country's tripled and the
    other's cut to a third."""
    if sorted(cohorts.q_names) != ["q_canada", "q_us"]:
        raise DataError(
            f"Newman's plans are for the fleets US and Canada, not {', '.join(cohorts.fleets)}. Give your own."
        )
    base = cohorts.effort.isel(cohort=0).to_series().reset_index()
    towards_us = np.where(base["fleet"] == cohorts.fleets[cohorts.q_names.index("q_us")], 3.0, 1 / 3)
    factors = {
        f"1: as in {cohorts.releases.index[0]}": 1.0,
        "2: more U.S.": towards_us,
        "3: more Canadian": 1 / towards_us,
    }
    return {name: base.assign(effort=base["effort"] * factor) for name, factor in factors.items()}


def poisson_quantiles(means: np.ndarray, luck: np.ndarray) -> np.ndarray:
    """Poisson counts [draw, ...] with these means [...]. SciPy's own quantiles take many times as long."""
    counts = np.zeros(luck.shape)
    for cell in zip(*np.nonzero(means), strict=True):
        mean, shares = means[cell], luck[:, *cell]
        if mean > 1e6:  # the skewness is under 0.001
            counts[:, *cell] = np.rint(stats.norm.ppf(shares, mean, np.sqrt(mean)))
        else:
            values = np.arange(max(int(mean - 9 * np.sqrt(mean)), 0), mean + 9 * np.sqrt(mean) + 20)
            counts[:, *cell] = values[np.searchsorted(stats.poisson.cdf(values[:-1], mean), shares)]
    return counts


def _fates(seasons: Seasons, rows: np.ndarray, luck: np.ndarray) -> np.ndarray:
    """[fate, draw]: escapement, fish left at sea, and each fleet's catch.

    Fish are independent, so these counts are one multinomial draw, which holds all of the season's process noise.
    """
    cells, _ = seasons.course(rows, np.arange(len(rows)))
    forces = rows[:, FIRST_Q:, None, None] * seasons.pressure[:, :, :-1]
    shares = forces / (forces.sum(axis=1, keepdims=True) + 1e-300)
    catches = np.einsum("dfta,dta->fd", shares, (cells[FISH] * cells[HARVEST])[:, :-1])
    last = cells[FISH, :, -1]
    expected = [last[:, seasons.home], np.delete(last, seasons.home, axis=1).sum(axis=1), *catches]
    counts, left, left_expected = [], seasons.releases, seasons.releases
    for fate, share in zip(expected, luck.T, strict=True):
        counts.append(stats.binom.ppf(share, left, np.clip(fate / np.maximum(left_expected, 1e-300), 0, 1)))
        left, left_expected = left - counts[-1], left_expected - fate
    return np.array(counts)


def _losses(loss: Loss, outcomes: pd.DataFrame) -> np.ndarray:
    values = loss(outcomes.copy())
    try:
        values = np.asarray(values, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != (len(outcomes),) or not np.isfinite(values).all():
        raise DataError(
            "`loss` must return one finite number for each row of the outcomes that it is given, "
            "as does `lambda outcomes: (outcomes.escapement - 2000) ** 2`."
        )
    return values


def simulate_plans(
    cohorts: Cohorts,
    plans: Mapping[str, Any],
    rows: np.ndarray,
    releases: np.ndarray,
    loss: Loss,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The outcomes of each plan for new cohorts, each with a row of parameters and a number released."""
    if not isinstance(plans, Mapping) or not plans or len(set(map(str, plans))) < len(plans):
        raise DataError(
            "`plans` must be a dict from each plan's own name to its effort, such as {'status quo': frame}."
        )
    efforts = {str(name): read_plan(plan, f"the plan {name!r}", cohorts) for name, plan in plans.items()}
    shape = cohorts.effort.shape[1:]
    parts: dict[str, list[np.ndarray]] = {name: [] for name in efforts}
    batch = max(_BATCH_CELLS // int(np.prod(shape)), 1)
    for first in range(0, len(rows), batch):
        some, released = rows[first : first + batch], releases[first : first + batch]
        effort_luck, fish_luck = (rng.uniform(1e-15, 1, (len(some), *size)) for size in (shape, (2 + shape[0],)))
        for name, effort in efforts.items():
            seasons = Seasons(cohorts, released, poisson_quantiles(effort, effort_luck), "everywhere")
            parts[name].append(_fates(seasons, some, fish_luck))
    tables = {}
    for name, pieces in parts.items():
        escapement, at_sea, *catches = np.hstack(pieces)
        table = pd.DataFrame({"releases": releases, "escapement": escapement, "at_sea": at_sea, "catch": sum(catches)})
        table[[f"catch{q_name[1:]}" for q_name in cohorts.q_names]] = np.transpose(catches)
        tables[name] = table.assign(loss=_losses(loss, table))
    return pd.concat(tables, names=["plan", "draw"])
