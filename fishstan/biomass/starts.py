"""Before a biomass model is sampled: whether its priors can supply the catches, and where its chains start."""

import copy
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from fishstan.biomass.path import FLOOR
from fishstan.core.assessment import RIVALS, split_label
from fishstan.core.priors import LogUniform, Prior
from fishstan.errors import DataError

if TYPE_CHECKING:
    from fishstan.biomass.assessment import BiomassAssessment

_TRIALS = 200
_LOWEST_P, _HIGHEST_F = 0.25, 0.5
_MOST_MEANT = {"psi": 2.5, "P": 2.5, "B_Bmsy": 7, "F_Fmsy": 15, "r": 9, "M": 9, "drift_sd": 0.9, "drift_trend": 0.9}
"""Fractions, multiples and yearly rates, and what no stock could exceed."""


def check_fractions(assessment: "BiomassAssessment") -> None:
    """Refuse a prior that makes sense only as percentages: three quarters of it are beyond any stock."""
    limits = _MOST_MEANT | ({"sigma": 2.5} if assessment.process.lognormal else {})
    for name, prior in assessment.stated.items():
        most, (low, high) = limits.get(split_label(name)[0], np.inf), prior.interval(0.5)
        if low > most or high < -most:
            median = float(prior.quantile(0.5))
            raise DataError(
                f"The prior on {name} looks like a percentage: it is {prior.statement}, and no stock has {name} "
                f"beyond {most:g}. For {median:.3g}%, give {median / 100:.3g}."
            )


def _gone_by(assessment: "BiomassAssessment") -> int | None:
    """The year by which the stock has collapsed in every trial, with K at the top of its prior and a process error
    of one sd in its favour every year. So is psi in half the trials: from far above K, a stock can crash."""
    given = assessment.draw_unknowns(np.random.default_rng(0), _TRIALS, mass=0.998)
    for name in {"K", "psi"} & assessment.priors.keys():
        given[name] = np.broadcast_to(given[name], (_TRIALS, 1)).copy()
        given[name][:: 1 if name == "K" else 2] = assessment.priors[name].quantile(0.9999)
    p = assessment.derive(np, given)
    P = assessment.process.simulate(p, p["C"], np.ones((_TRIALS, len(assessment.years))))[:, :-1]
    collapsed = ~(FLOOR * np.exp(np.sqrt(p["sigma2"])) * 1.001 < P)
    return int(assessment.years[collapsed.argmax(axis=1).max()]) if collapsed.any(axis=1).all() else None


def _at_fault(assessment: "BiomassAssessment") -> list[str]:
    """The stated priors that stand in the way, found by trying the default, or a wide prior, in the place of each."""
    parameters, others = assessment.parameters(), {}
    for name in assessment.stated:
        key = name if name in parameters else RIVALS.get(name, "")
        if name in assessment.priors and key in parameters and not split_label(name)[1]:
            middle, most = float(assessment.priors[name].quantile(0.5)) or 0.01, parameters[key].upper
            others[name] = key, parameters[key].default or LogUniform(range=(middle / 100, min(100 * middle, most)))

    def mended_by(names: Iterable[str]) -> bool:
        trial = copy.copy(assessment)
        trial.priors = {name: prior for name, prior in assessment.priors.items() if name not in names}
        trial.priors |= dict(others[name] for name in names)
        with np.errstate(all="ignore"):
            return _gone_by(trial) is None

    if alone := [name for name in others if mended_by([name])]:
        return [name for name in alone if parameters[others[name][0]].default] or alone
    needed = list(others) if mended_by(list(others)) else []
    for name in tuple(needed):
        if mended_by(fewer := [each for each in needed if each != name]):
            needed = fewer
    return needed


def check_supply(assessment: "BiomassAssessment") -> None:
    """Refuse priors under which the stock cannot have given the catches, even at their most generous."""
    if (year := _gone_by(assessment)) is None:
        return
    check_fractions(assessment)
    names, stock = _at_fault(assessment) or ["K"], assessment.data
    stated, unit = "; ".join(f"{name} ~ {assessment.priors[name]}" for name in names), f" {stock.catch_unit}".rstrip()
    hint = "Check that K is in the unit of the catches." if "K" in names else "Check its size and its unit."
    raise DataError(
        f"The prior{'s' * (len(names) > 1)} on {' and '.join(names)} cannot supply the catches. With {stated}, and a "
        f"largest catch of {stock.catch.max():g}{unit}, the stock is gone by {year} even at the most generous of the "
        f"priors. {hint}"
    )


def _toward_the_index(assessment: "BiomassAssessment", P: np.ndarray) -> np.ndarray:
    """By year, the log factor that would make `P` follow the indices while keeping its first value."""
    table = assessment.observations
    misfit = np.log(table["value"] / P[table["row"]])
    by_row = (misfit - misfit.groupby(table["column"]).transform("mean")).groupby(table["row"]).mean()
    factor = np.interp(np.arange(len(P)), by_row.index, by_row)
    return factor - factor[0]


def _first(passes: np.ndarray) -> int:
    return int(np.argmax(passes)) if passes.any() else len(passes) - 1


def start(assessment: "BiomassAssessment", rng: np.random.Generator) -> dict[str, Any]:
    """Parameters from the middle of their priors, with K raised until the stock survives its catches.

    The path lies anywhere from the dynamics' own to the index's, so that chains set out on both sides of the choice
    between observation and process error. It keeps off the floor, where a chain would stay for ever.
    """
    unknowns, given, process = assessment.unknowns(), assessment.draw_unknowns(rng, 1, mass=0.8), assessment.process
    rising_K = assessment.priors["K"].quantile(1 - rng.uniform(0.1, 0.9) * 0.6 ** np.arange(16)[:, None])
    many = {name: np.repeat(x, len(rising_K), axis=0) if name in unknowns else x for name, x in given.items()}
    p = assessment.derive(np, many | {"K": rising_K})
    paths = process.simulate(p, p["C"], np.zeros((len(rising_K), len(assessment.years))))
    survives = paths.min(axis=1) > _LOWEST_P * paths[:, 0]
    choice, pull = _first(survives), rng.uniform() if survives.any() else 1.0
    P = np.minimum(paths[choice], 3.0) if survives.any() else np.full(paths.shape[1], paths[0, 0])
    P = np.clip(P * np.exp(pull * _toward_the_index(assessment, P)), 10 * FLOOR, max(1.5, P.max()))
    choice = max(choice, _first((assessment.data.catch.to_numpy() < _HIGHEST_F * rising_K * P[:-1]).all(axis=1)))
    given["K"] = rising_K[[choice]]
    given |= assessment.matching_catchability(given, P)
    p = assessment.derive(np, given)
    name, power = ("sigma2", 1.0) if "sigma2" in unknowns else ("sigma", 0.5)
    needed = np.mean(process.deviations(np, p, P[None], p["C"]) ** 2) ** power
    bounded = np.isfinite(assessment.priors[name].support[1])
    given[name] = np.clip(needed, given[name], assessment.priors[name].quantile(0.99) if bounded else np.inf)
    values = {
        name: given[name][0, 0] if isinstance(prior, Prior) else given[name][0] for name, prior in unknowns.items()
    }
    return values | {"P": P, "B": P * given["K"].item()}
