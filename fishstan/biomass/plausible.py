"""Refuse, before sampling, priors that cannot be meant. Each function takes a `BiomassAssessment`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fishstan.core.named_priors import split_label
from fishstan.core.priors import LogUniform, Removed
from fishstan.errors import DataError

_STATUS = {"P": 2.5, "B_Bmsy": 7, "F_Fmsy": 15, "mean_F_Fmsy": 15}
_PARAMETERS = {"psi": 2.5, "r": 9, "M": 9, "drift_sd": 0.9, "drift_trend": 0.9}
_PARAMETERS |= {"Fmsy": 4.5, "depletion": 2.5, "walk_sd": 2.5, "sigma_F": 4, "sigma_catch": 2.5}
"""Fractions, multiples and yearly rates, and what no stock could exceed. They are for our own models only."""


def check_fractions(assessment: Any, lognormal: bool = True) -> None:
    """Refuse a prior that makes sense only as percentages: three quarters of it are beyond any stock."""
    ours = _PARAMETERS | ({"sigma": 2.5} if lognormal else {})
    limits = _STATUS if assessment.factory.is_own else _STATUS | ours
    for name, prior in assessment.stated.items():
        if isinstance(prior, Removed):
            continue
        most, (low, high) = limits.get(split_label(name)[0], np.inf), prior.interval(0.5)
        if low > most or high < -most:
            median = float(prior.quantile(0.5))
            raise DataError(
                f"The prior on {name} looks like a percentage: it is {prior.statement}, and no stock has {name} "
                f"beyond {most:g}. For {median:.3g}%, give {median / 100:.3g}."
            )


def _at_fault(assessment: Any) -> list[str]:
    """The stated priors that stand in the way, found by trying the default, or a wide prior, in the place of each."""
    stated, wide = [name for name in assessment.stated if not split_label(name)[1]], {}
    stated = [name for name in stated if not isinstance(assessment.stated[name], Removed)]
    for name in tuple(stated):
        try:
            assessment.replace(priors={}, without=[name], check=False)
        except DataError:  # it has no default
            middle = float(assessment.stated[name].quantile(0.5)) or 0.01
            wide[name] = LogUniform(range=(middle / 100, min(100 * middle, assessment.record.highest[name])))

    def mended_by(names: Sequence[str]) -> bool:
        trial = assessment.replace(priors={x: wide[x] for x in names if x in wide}, without=names, check=False)
        with np.errstate(all="ignore"):
            return trial.starts.gone_by() is None

    if alone := [name for name in stated if mended_by([name])]:
        return [name for name in alone if name not in wide] or alone
    needed = stated if mended_by(stated) else []
    for name in tuple(needed):
        if mended_by(fewer := [each for each in needed if each != name]):
            needed = fewer
    return needed


def check_supply(assessment: Any) -> None:
    """Refuse priors under which the stock cannot have given the catches, even at their most generous."""
    if (year := assessment.starts.gone_by()) is None:
        return
    names, stock = _at_fault(assessment) or ["K"], assessment.data
    priors, unit = assessment.record.plain | assessment.priors, f" {stock.catch_unit}".rstrip()
    stated = "; ".join(f"{name} ~ {priors[name]}" for name in names if name in priors) or "these priors"
    hint = "Check that K is in the unit of the catches." if "K" in names else "Check its size and its unit."
    if assessment.factory.is_own:
        hint += " Check too that next_year divides the catch by K."
    raise DataError(
        f"The prior{'s' * (len(names) > 1)} on {' and '.join(names)} cannot supply the catches. With {stated}, and a "
        f"largest catch of {stock.catch.max():g}{unit}, the stock is gone by {year} even at the most generous of the "
        f"priors. {hint}"
    )
