"""Which default priors decide the answer, and by how much.

Each default is moved by one of its own sds, down and then up, and the draws are weighed to match. Nothing is refitted.
Power-scaling cannot do this job: it is blind to a prior of which the data say nothing, since its posterior is centred.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from fishstan.core.priors import POSITIVE, Prior
from fishstan.engine.summary import figures

MUCH = 1.25
"""A default moves a quantity much if the two results differ by more than this factor."""
_ONE_SD = special.erf(2**-0.5)
_FEWEST_DRAWS = 100


def _moved(prior: Prior, draws: np.ndarray, factor: float, quantity: np.ndarray) -> float:
    """The quantity's median, had the prior been of values `factor` times as large. The mean of its log is followed,
    since that is less noisy than a weighted median."""
    weights = special.softmax(prior.logpdf(draws / factor) - prior.logpdf(draws))
    logs = np.log(quantity)
    return float(np.median(quantity) * np.exp(weights @ logs - logs.mean()))


def influence(defaults: Mapping[str, tuple[Prior, np.ndarray]], answers: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """By (prior, quantity), the median with that prior `lowered` and `raised`, and the `factor` between the two.

    `defaults` has each prior with the draws of what it is on. Priors with bounds cannot be moved, and are left out.
    """
    rows = {}
    for name, (prior, draws) in defaults.items():
        if prior.support != POSITIVE or len(draws) < _FEWEST_DRAWS:
            continue
        low, high = prior.interval(_ONE_SD)
        step = (high / low) ** 0.5
        for quantity, values in answers.items():
            if np.all(values > 0):
                ends = [_moved(prior, draws, factor, values) for factor in (1 / step, step)]
                rows[name, quantity] = [*ends, max(ends) / min(ends)]
    index = pd.MultiIndex.from_tuples(rows, names=["prior", "quantity"])
    return pd.DataFrame(list(rows.values()), index, ["lowered", "raised", "factor"], dtype=float)


def in_words(table: pd.DataFrame) -> list[str]:
    """A note that names the defaults which move an answer much, the strongest first. There is none if none does."""
    much = table[table["factor"] > MUCH].sort_values("factor", ascending=False)
    if much.empty:
        return []
    sentences = []
    for prior, own in much.groupby(level="prior", sort=False):
        moves = [
            f"{quantity} from {figures(row.lowered, 3)} to {figures(row.raised, 3)}"
            for quantity, row in own.droplevel("prior").iterrows()
        ]
        sentences.append(f"{prior} takes {', and '.join(moves)}")
    return [
        "Default priors shape this answer, so state what you know of them. Moved from one sd lower to one sd higher, "
        f"the prior on {'; that on '.join(sentences)}."
    ]
