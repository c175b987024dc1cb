"""The convergence tests that the papers report, for one chain of one quantity. They agree with R's coda."""

import math

import numpy as np
from scipy import special

from fishstan.engine.mixing import autocovariance
from fishstan.errors import DataError


def spectrum_at_zero(x: np.ndarray) -> float:
    """n times the variance of the mean, from an autoregression fitted by Yule-Walker, its order chosen by AIC."""
    n = len(x)
    covariance = autocovariance(x[None, None])[0]
    if np.ptp(x) == 0:
        return 0.0
    coefficients, variance = np.zeros(0), covariance[0]
    fits = [(n * math.log(variance), variance * n / (n - 1))]
    for order in range(1, min(n - 2, int(10 * math.log10(n))) + 1):  # the Levinson-Durbin recursion
        partial = (covariance[order] - coefficients @ covariance[order - 1 : 0 : -1]) / variance
        coefficients, variance = (
            np.append(coefficients - partial * coefficients[::-1], partial),
            variance * (1 - partial**2),
        )
        fits.append(
            (n * math.log(variance) + 2 * order, variance * n / (n - order - 1) / (1 - coefficients.sum()) ** 2)
        )
    return float(min(fits)[1])


def _long_enough(x: np.ndarray, least: int, test: str, otherwise: str = "") -> None:
    if len(x) < least:
        raise DataError(
            f"{test} needs {least:,} draws a chain, and there are {len(x):,}. Fit with draws={least}{otherwise}."
        )


def geweke(x: np.ndarray, first: float = 0.1, last: float = 0.5) -> dict[str, float]:
    """Geweke (1992): the mean of the chain's first part less that of its last, in standard errors."""
    if not (first > 0 and last > 0 and first + last <= 1):
        raise DataError(f"first and last are shares of the chain that must not overlap, not {first!r} and {last!r}.")
    _long_enough(x, math.ceil(5 / min(first, last)), "Geweke's test")
    n = len(x)
    early, late = x[: math.ceil(1 + first * (n - 1))], x[math.floor(n - last * (n - 1)) - 1 :]
    with np.errstate(all="ignore"):
        z = (early.mean() - late.mean()) / np.sqrt(sum(spectrum_at_zero(part) / len(part) for part in (early, late)))
    return {"z": z, "p_value": 2 * special.ndtr(-abs(z))}


def cramer_von_mises_tail(statistic: float) -> float:
    """The chance that the integral of a squared Brownian bridge is larger (Anderson and Darling 1952)."""
    if not statistic < 5:
        return 0.0
    k = np.arange(20)
    u = (4 * k + 1) ** 2 / (16 * statistic)
    terms = np.exp(special.gammaln(k + 0.5) - special.gammaln(k + 1) - u) * np.sqrt(4 * k + 1) * special.kv(0.25, u)
    return max(1 - float(terms.sum()) / (math.pi**1.5 * math.sqrt(statistic)), 0.0)


def heidelberger_welch(x: np.ndarray, accuracy: float = 0.1, level: float = 0.05) -> dict[str, float]:
    """Heidelberger and Welch (1983): drop a tenth of the chain at a time, short of half, until the rest looks
    stationary. Then ask whether the 95% half-width of its mean is within `accuracy` of that mean."""
    if not (0 < accuracy <= 1 and 0 < level < 1):
        raise DataError(f"accuracy and level are fractions, such as 0.05 for 5%, not {accuracy!r} and {level!r}.")
    _long_enough(x, 50, "Heidelberger and Welch's test")
    spectrum = spectrum_at_zero(x[math.ceil(len(x) / 2) - 1 :])
    for tenths in range(5):
        dropped = math.ceil(tenths * len(x) / 10)
        kept = x[dropped:]
        bridge = np.cumsum(kept - kept.mean())
        p_value = cramer_von_mises_tail((bridge**2).mean() / (len(kept) * spectrum)) if spectrum else 0.0
        if p_value > level:
            half_width = 1.96 * math.sqrt(spectrum_at_zero(kept) / len(kept))
            found = {"stationary": True, "p_value": p_value, "dropped": dropped, "mean": kept.mean()}
            return found | {"half_width": half_width, "accurate": bool(half_width <= accuracy * abs(kept.mean()))}
    return {
        "stationary": False,
        "p_value": p_value,
        "dropped": np.nan,
        "mean": np.nan,
        "half_width": np.nan,
        "accurate": False,
    }


def _first_order(below: np.ndarray) -> bool:
    """Whether BIC prefers a first-order Markov chain to a second-order one for a series of zeros and ones."""
    triples = np.bincount(4 * below[:-2] + 2 * below[1:-1] + below[2:], minlength=8).reshape(2, 2, 2)
    with np.errstate(all="ignore"):
        expected = (
            triples.sum(axis=2, keepdims=True)
            * triples.sum(axis=0, keepdims=True)
            / triples.sum(axis=(0, 2), keepdims=True)
        )
        return bool(2 * np.nansum(triples * np.log(triples / expected)) < 2 * math.log(len(below) - 2))


def raftery_lewis(
    x: np.ndarray, quantile: float = 0.025, accuracy: float = 0.005, probability: float = 0.95
) -> dict[str, float]:
    """Raftery and Lewis (1992): the burn-in and the total number of draws that put the share below the estimated
    `quantile` within `accuracy` of it, with this `probability`. `dependence` is that total over the number
    that independent draws would need."""
    if not all(0 < share < 1 for share in (quantile, accuracy, probability)):
        raise DataError("quantile, accuracy and probability must each be between 0 and 1.")
    precision = (special.ndtri((1 + probability) / 2) / accuracy) ** 2
    independent = math.ceil(quantile * (1 - quantile) * precision)
    _long_enough(x, max(independent, 10), "Raftery and Lewis's test", ", or ask for less: accuracy=0.0125 needs 600")
    below = (x <= np.quantile(x, quantile)).astype(int)
    thin = next((step for step in range(1, len(x) // 4) if _first_order(below[::step])), len(x) // 4)
    moves = np.bincount(2 * below[::thin][:-1] + below[::thin][1:], minlength=4).reshape(2, 2)
    with np.errstate(all="ignore"):
        a, b = moves[0, 1] / moves[0].sum(), moves[1, 0] / moves[1].sum()
        burn_in = np.ceil(np.log(0.001 * (a + b) / max(a, b)) / np.log(abs(1 - a - b))) * thin
        total = burn_in + np.ceil((2 - a - b) * a * b / (a + b) ** 3 * precision) * thin
    return {"burn_in": burn_in, "total": total, "independent": independent, "dependence": total / independent}
