"""Special functions with their derivatives, which SciPy does not offer to compiled code."""

import math

import numpy as np

from fishstan.engine.jit import inner

_LARGE = 12.0  # from here Stirling's series, as far as it is taken below, is good to 1e-13


@inner
def _stirling(x: float) -> tuple[float, float]:
    """log Gamma(x) less Stirling's formula, and the derivative of that."""
    s = 1 / (x * x)
    return (
        (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s / 1188)))) / x,
        -s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132)))),
    )


@inner
def log_rising(a: float, n: float) -> tuple[float, float]:
    """log Gamma(a + n) - log Gamma(a) and its derivative in a, without cancellation when a is huge."""
    ratio, slope = 1.0, 0.0
    while a < _LARGE:
        ratio *= a / (a + n)
        slope += 1 / a - 1 / (a + n)
        a += 1
    growth = math.log1p(n / a)
    (top, top_slope), (bottom, bottom_slope) = _stirling(a + n), _stirling(a)
    value = (a - 0.5) * growth + n * (math.log(a + n) - 1) + top - bottom + math.log(ratio)
    return value, slope + growth + 0.5 * n / (a * (a + n)) + top_slope - bottom_slope


@inner
def _lower_tail(x: float, a: float, b: float, log_beta: float, by_a: float, by_b: float) -> tuple[float, float, float]:
    """I_x(a, b) = x^a (1 - x)^b / (a B(a, b)) sum_n (a + b)_n / (a + 1)_n x^n, and its derivatives in a and b."""
    if x <= 0:
        return 0.0, 0.0, 0.0
    term, total, total_a, total_b, rising, falling = 1.0, 1.0, 0.0, 0.0, 0.0, 0.0
    for n in range(100_000):
        step = 1 / (a + 1 + n)
        term *= (a + b + n) * step * x
        rising += 1 / (a + b + n)
        falling += step
        total += term
        total_a += term * (rising - falling)
        total_b += term * rising
        if term < 1e-14 * total:
            break
    log_x, log_rest = math.log(x), math.log1p(-x)
    front = math.exp(a * log_x + b * log_rest - log_beta) / a
    return (
        front * total,
        front * (total * (log_x - 1 / a - by_a) + total_a),
        front * (total * (log_rest - by_b) + total_b),
    )


@inner
def beta_shares(cuts: np.ndarray, a: float, b: float, shares: np.ndarray) -> None:
    """Fill shares[0] with the Beta(a, b) mass between `cuts` (0 to 1), and rows 1 and 2 with its slopes in a and b.

    Each cut is reached from its nearer tail, so that a tiny share keeps its relative accuracy.
    """
    rising_a, slope_a = log_rising(a, b)
    log_beta, by_a, by_b = math.lgamma(b) - rising_a, -slope_a, -log_rising(b, a)[1]
    last_whole, last, last_a, last_b = 0.0, 0.0, 0.0, 0.0
    for i in range(len(cuts) - 1):
        if cuts[i + 1] < (a + 1) / (a + b + 2):
            whole = 0.0
            tail, tail_a, tail_b = _lower_tail(cuts[i + 1], a, b, log_beta, by_a, by_b)
        else:
            tail, tail_b, tail_a = _lower_tail(1 - cuts[i + 1], b, a, log_beta, by_b, by_a)
            whole, tail, tail_a, tail_b = 1.0, -tail, -tail_a, -tail_b
        shares[0, i] = max((whole - last_whole) + (tail - last), 0.0)
        shares[1, i] = tail_a - last_a
        shares[2, i] = tail_b - last_b
        last_whole, last, last_a, last_b = whole, tail, tail_a, tail_b
