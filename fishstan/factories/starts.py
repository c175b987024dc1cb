"""Before a biomass model is sampled: whether its priors can supply the catches, and where its chains start."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fishstan.errors import DataError
from fishstan.factories.process import FLOOR
from fishstan.priors import Prior

if TYPE_CHECKING:
    from fishstan.factories.biomass import BiomassAssessment

_TRIALS = 200
_LOWEST_P, _HIGHEST_F = 0.25, 0.5


def check_supply(assessment: "BiomassAssessment") -> None:
    """Refuse priors under which the stock cannot have given the catches, even at their most generous and with a
    process error of one sd in its favour every year."""
    priors, stock = assessment.priors, assessment.data
    given = assessment.draw_unknowns(np.random.default_rng(0), _TRIALS, mass=0.998)
    for name in {"K", "psi"} & priors.keys():
        given[name] = np.full((_TRIALS, 1), priors[name].quantile(0.9999))
    p = assessment.derive(np, given)
    P = assessment.process.simulate(p, p["C"], np.ones((_TRIALS, len(assessment.years))))[:, :-1]
    collapsed = ~(FLOOR * np.exp(np.sqrt(p["sigma2"])) * 1.001 < P)
    if collapsed.any(axis=1).all():
        year, unit = assessment.years[collapsed.argmax(axis=1).max()], f" {stock.catch_unit}".rstrip()
        raise DataError(
            f"The prior on K cannot supply the catches. It is {priors['K']}, and the largest catch is "
            f"{stock.catch.max():g}{unit}: even at the top of the priors, the stock is gone by {year}. "
            "Check that K is in the unit of the catches."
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
