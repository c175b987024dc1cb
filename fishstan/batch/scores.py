"""How a model's draws compare with what is known, and with a guess that ignores the stock."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

FEWEST_OTHERS = 5


def crps(draws: np.ndarray, outcome: float) -> float:
    """The continuous ranked probability score, E|X - outcome| - E|X - X'| / 2. Lower is better."""
    ordered, n = np.sort(draws), len(draws)
    return float(np.abs(ordered - outcome).mean() - ordered @ (2 * np.arange(n) + 1 - n) / (n * (n - 1)))


def scored(draws: np.ndarray, outcome: float) -> dict[str, float]:
    points = dict(zip(("5%", "median", "95%"), np.quantile(draws, [0.05, 0.5, 0.95]), strict=True))
    below = np.mean(draws < outcome) + np.mean(draws == outcome) / 2
    return {**points, "percentile": 100 * float(below), "crps": crps(draws, outcome)}


def of_other_groups(outcomes: pd.Series, groups: Mapping[str, Any]) -> pd.Series:
    """For each stock, the score of a guess that is made of the outcomes of the stocks in other groups.

    A stock that is in no group is one by itself.
    """
    stocks = outcomes.index.get_level_values("stock")
    kinds = pd.factorize(pd.Series([(name in groups, groups.get(name, name)) for name in stocks]))[0]
    found = []
    for outcome, kind in zip(outcomes, kinds, strict=True):
        others = outcomes.to_numpy()[kinds != kind]
        found.append(crps(others, outcome) if len(others) >= FEWEST_OTHERS else np.nan)
    return pd.Series(found, outcomes.index)


def summarized(rows: pd.DataFrame, baseline: str) -> dict[str, Any]:
    """Of rows that `scored` made. `baseline` names the column of scores to beat."""
    at, both = rows["percentile"], rows.dropna(subset=baseline)
    ratio = both["crps"].mean() / both[baseline].mean()
    return {
        "stocks": len(rows),
        "inside_50": at.between(25, 75).mean(),
        "inside_90": at.between(5, 95).mean(),
        "below_5": (at < 5).mean(),
        "above_95": (at > 95).mean(),
        "crps": rows["crps"].mean(),
        baseline: both[baseline].mean(),
        "ratio": ratio,
        "ratio_se": (both["crps"] - ratio * both[baseline]).sem() / both[baseline].mean(),
    }


def doubts(converged: pd.Series, left_out: Mapping[str, str]) -> list[str]:
    found = []
    if left_out:
        found.append(f"Stocks left out: {len(left_out)}. `left_out` says why.")
    if failed := int((~converged).sum()):
        found.append(f"Fits that did not converge, and are counted all the same: {failed} of {len(converged)}.")
    return found


def precision(count: int) -> str:
    return f"With {count} stocks, a share that should be 0.9 has a standard error of {0.3 / count**0.5:.2f}."
