"""The Kalman filter of the delay-difference equation (Kimura, Balsiger and Ito 1996), as a Block.

The state is (B_t, B_(t-1)), and s_t comes from the catch equation at the filtered B_t:

    B_(t+1) = (1 + rho) s_t B_t - rho s_t s_(t-1) B_(t-1) + R (1 - rho omega s_t) + w_t
    Var w_t = sigma2 (1 + (rho omega s_t)^2),   y_ti ~ Normal(q_i B_t, h_ti)

x = (y (n, p), B0, R, sigma2, q (p), h (n, p)) and table = (M, rho, omega, s0, catch (n)). See `kalman_blocks`.
"""

import math

import numpy as np

from fishstan.engine.block import Block
from fishstan.engine.jit import bare, jit
from fishstan.engine.kalman.blocks import REALISE, SIMULATE, TERMS
from fishstan.engine.kalman.filter import LOG_2PI, Array, Arrays, unpack


def recruits_per_biomass(mortality: float, rho: float, omega: float) -> float:
    """R / B at equilibrium under a total mortality rate; with M alone, this is eq. 4."""
    s = math.exp(-mortality)
    return (1 - rho * s) * (1 - s) / (1 - rho * omega * s)


@jit
def survival(catch: float, biomass: float, M: float) -> tuple[float, float]:
    """s = exp(-M - F) and ds/dB, where catch = B F (1 - exp(-M - F)) / (M + F) (eq. 5); NaN unless catch < B."""
    if not 0.0 <= catch < biomass:
        return math.nan, math.nan
    share = catch / biomass
    F, slope = -math.log1p(-share), 1.0  # below the root of a concave function, from where Newton's steps only rise
    for _ in range(80):
        Z = M + F
        dead = -math.expm1(-Z)
        slope = (M * dead / Z + F * (1.0 - dead)) / Z
        step = (share - F * dead / Z) / slope
        F += step
        if step <= 1e-11 * F or F > 750.0:
            break
    s = math.exp(-M - F)
    return s, s * share / (biomass * slope)


@jit
def survivals(catch: Array, biomass: Array, M: float) -> Array:
    """`survival` for each of many stocks, with zero for one that cannot give its catch."""
    s = np.empty(len(catch))
    for i in range(len(s)):
        s[i] = survival(catch[i], biomass[i], M)[0] if catch[i] < biomass[i] else 0.0
    return s


@jit
def autocovariance(rho: float, omega: float, s0: float) -> tuple[float, float]:
    """Appendix 1: the stationary variance of biomass and its lag-one covariance, for a recruitment variance of 1."""
    phi1, phi2, theta = (1.0 + rho) * s0, -rho * s0 * s0, rho * omega * s0
    c0, c1, ratio = 1.0 - theta * phi1 + theta * theta, -theta, (1.0 + phi2) * phi1 / (1.0 - phi2)
    gamma0 = (c0 + ratio * c1) / (1.0 - phi2 * phi2 - ratio * phi1)
    return gamma0, (c1 + phi1 * gamma0) / (1.0 - phi2)


@bare
def coefficients(rho: float, omega: float, s: float, s_before: float) -> tuple[float, float, float]:
    """Eq. 2 as B_(t+1) = first B_t + second B_(t-1) + R_(t+1) + third R_t."""
    return (1.0 + rho) * s, -rho * s * s_before, -rho * omega * s


@bare
def _filter(sizes: Array, table: Array, x: Array, out: Array, before: Array, s: Array) -> bool:
    """The filter of `kalman`, written out for two states with means (a, b) and covariance ((aa, ab), (ab, bb)).

    `before[t]` records those five before the prediction, then before each series. Row t + 1 of `s` is the survival
    into step t, and its derivative in the filtered biomass. `out` takes the terms, or the simulated y.
    """
    n, p, simulate = sizes[1], sizes[3], sizes[4] == SIMULATE
    M, rho, omega, s0 = table[0], table[1], table[2], table[3]
    B0, R, sigma2 = x[n * p], x[n * p + 1], x[n * p + 2]
    if not (0.0 < B0 < math.inf and 0.0 <= R < math.inf and 0.0 <= sigma2 < math.inf):
        return False
    gamma0, gamma1 = autocovariance(rho, omega, s0)
    a, b, aa, ab, bb = B0, B0, sigma2 * gamma0, sigma2 * gamma1, sigma2 * gamma0
    s[0, 0], s[1, 0], s[1, 1] = s0, s0, 0.0
    for t in range(n):
        _record(before, t, 0, a, b, aa, ab, bb)
        first, second, third = coefficients(rho, omega, s[t + 1, 0], s[t, 0])
        a, b = first * a + second * b + R * (1.0 + third), a
        ab, bb, aa = first * aa + second * ab, aa, second * (first * ab + second * bb)
        aa += first * ab + sigma2 * (1.0 + third * third)
        term = 0.0
        for i in range(p):
            _record(before, t, i + 1, a, b, aa, ab, bb)
            y, q, h = x[t * p + i], x[n * p + 3 + i], x[n * p + 3 + p + t * p + i]
            f = q * q * aa + h
            if simulate:
                out[t * p + i] = y = q * a + math.sqrt(f) * y
            if not math.isnan(x[t * p + i]):
                v = y - q * a
                term -= 0.5 * (LOG_2PI + math.log(f) + v * v / f) if h >= 0.0 else math.inf
                a, b = a + aa * q * v / f, b + ab * q * v / f
                aa, ab, bb = aa * h / f, ab * h / f, bb - ab * ab * q * q / f
        s[t + 2, 0], s[t + 2, 1] = survival(table[4 + t], a, M)
        if math.isnan(s[t + 2, 0]) and (simulate or table[4 + t] == 0.0):
            # No catch is always possible; a simulated stock that cannot give its catch is emptied.
            s[t + 2, 0], s[t + 2, 1] = math.exp(-M) if table[4 + t] == 0.0 else 0.0, 0.0
        if not math.isfinite(term + s[t + 2, 0]):
            return False
        if not simulate:
            out[t] = term
    return True


@bare
def _record(before: Array, t: int, i: int, a: float, b: float, aa: float, ab: float, bb: float) -> None:
    before[t, i, 0], before[t, i, 1], before[t, i, 2], before[t, i, 3], before[t, i, 4] = a, b, aa, ab, bb


@bare
def _realise(n: int, p: int, table: Array, x: Array, s: Array, system: Arrays) -> None:
    y, a0, P0, T, c, Q, Z, h = system
    R, sigma2 = x[n * p + 1], x[n * p + 2]
    gamma0, gamma1 = autocovariance(table[1], table[2], table[3])
    a0[0] = a0[1] = x[n * p]
    P0[0, 0] = P0[1, 1] = sigma2 * gamma0
    P0[0, 1] = P0[1, 0] = sigma2 * gamma1
    for t in range(n):
        T[t, 0, 0], T[t, 0, 1], third = coefficients(table[1], table[2], s[t + 1, 0], s[t, 0])
        T[t, 1, 0], c[t, 0], Q[t, 0, 0] = 1.0, R * (1.0 + third), sigma2 * (1.0 + third * third)
        for i in range(p):
            y[t, i], Z[t, i, 0], h[t, i] = x[t * p + i], x[n * p + 3 + i], x[n * p + 3 + p + t * p + i]


@jit
def forward(sizes: Array, table: Array, x: Array, out: Array) -> None:
    n, p = sizes[1], sizes[3]
    s = np.empty((n + 2, 2))
    possible = _filter(sizes, table, x, out, np.empty((n, p + 1, 5)), s)
    if not possible or sizes[4] == REALISE:
        for i in range(len(out)):
            out[i] = 0.0 if possible else -math.inf
        if possible:
            _realise(n, p, table, x, s, unpack(out, n, sizes[2], p))


@jit
def backward(sizes: Array, table: Array, x: Array, terms_bar: Array, x_bar: Array) -> None:
    """`_filter` in reverse. A capital is the adjoint of its small letter."""
    n, p = sizes[1], sizes[3]
    before, s = np.empty((n, p + 1, 5)), np.empty((n + 2, 2))
    if sizes[4] != TERMS or not _filter(sizes, table, x, np.empty(n), before, s):
        return
    rho, omega, at = table[1], table[2], n * p
    A = B = AA = AB = BB = from_next_step = 0.0
    for t in range(n - 1, -1, -1):
        for i in range(p - 1, -1, -1):
            if math.isnan(x[t * p + i]):
                continue
            a, aa, ab, q = before[t, i + 1, 0], before[t, i + 1, 2], before[t, i + 1, 3], x[at + 3 + i]
            f, v = q * q * aa + x[at + 3 + p + t * p + i], x[t * p + i] - q * a
            u, w = q * v / f, q * q / f  # the update adds u (aa, ab) to the means, and takes w times its square
            U, W = A * aa + B * ab, -(AA * aa * aa + AB * aa * ab + BB * ab * ab)
            V, F = (U * q - terms_bar[t] * v) / f, -(U * u + W * w + 0.5 * terms_bar[t] * (1.0 - v * v / f)) / f
            x_bar[t * p + i] += V
            x_bar[at + 3 + i] += (U * v + 2.0 * W * q) / f + 2.0 * F * q * aa - V * a
            x_bar[at + 3 + p + t * p + i] += F
            AA += A * u + F * q * q - w * (2.0 * AA * aa + AB * ab)
            AB += B * u - w * (AB * aa + 2.0 * BB * ab)
            A -= V * q
        a, b, aa, ab, bb = before[t, 0, 0], before[t, 0, 1], before[t, 0, 2], before[t, 0, 3], before[t, 0, 4]
        first, second, third = coefficients(rho, omega, s[t + 1, 0], s[t, 0])
        x_bar[at + 1] += A * (1.0 + third)
        x_bar[at + 2] += AA * (1.0 + third * third)
        FIRST = A * a + 2.0 * AA * (first * aa + second * ab) + AB * aa
        SECOND = A * b + 2.0 * AA * (first * ab + second * bb) + AB * ab
        THIRD = A * x[at + 1] + 2.0 * AA * x[at + 2] * third
        S = from_next_step + (1.0 + rho) * FIRST - rho * s[t, 0] * SECOND - rho * omega * THIRD
        from_next_step = -rho * s[t + 1, 0] * SECOND
        A, B = A * first + B + S * s[t + 1, 1], A * second
        AA, AB, BB = (AA * first + AB) * first + BB, (2.0 * AA * first + AB) * second, AA * second * second
    gamma0, gamma1 = autocovariance(rho, omega, table[3])
    x_bar[at] += A + B
    x_bar[at + 2] += gamma0 * (AA + BB) + gamma1 * AB


DELAY_DIFFERENCE = Block(__name__, "DELAY_DIFFERENCE", forward, backward)


@jit
def biomass_path(table: Array, B: float, B_before: float, s_before: float, recruits: Array) -> tuple[Array, Array]:
    """Eq. 2 from B_1 = B through the table's n catches, given R_1 to R_(n+1).

    Returns B_1 to B_(n+1), NaN after a catch that the stock cannot give, and the path's derivatives (n + 1, 2) in a
    common change of B and B_before and in a common change of every recruitment.
    """
    M, rho, omega, n = table[0], table[1], table[2], len(table) - 4
    path, by, left_by = np.empty(n + 1), np.zeros((n + 1, 2)), np.zeros(2)
    path[0], by[0, 0], left_by[0] = B, 1.0, s_before
    for t in range(n):
        s, s_by_B = survival(table[4 + t], path[t], M)
        first, second, third = coefficients(rho, omega, s, s_before)
        path[t + 1] = first * path[t] + second * B_before + recruits[t + 1] + third * recruits[t]
        for i in range(2):  # left_by is the derivative of last year's survivors, s_(t-1) B_(t-1)
            s_by = s_by_B * by[t, i]
            per_survival = (1.0 + rho) * path[t] - rho * s_before * B_before - rho * omega * recruits[t]
            by[t + 1, i] = per_survival * s_by + first * by[t, i] - rho * s * left_by[i] + i * (1.0 + third)
            left_by[i] = s_by * path[t] + s * by[t, i]
        B_before, s_before = path[t], s
    return path, by


def simulate_biomass(table: Array, B0: float, R: float, sigma2: float, rng: np.random.Generator) -> Array:
    """B_1 to B_(n+1) under random recruitment, from a draw of Appendix 1's (B_0, B_-1). As in the paper, R_0 = R."""
    rho, omega, s0 = table[1:4]
    gamma0, gamma1 = autocovariance(rho, omega, s0)
    before = B0 + math.sqrt(sigma2) * rng.multivariate_normal([0, 0], [[gamma0, gamma1], [gamma1, gamma0]])
    recruits = rng.normal(R, math.sqrt(sigma2), len(table) - 3)
    first, second, third = coefficients.py_func(rho, omega, s0, s0)
    return biomass_path(
        table, first * before[0] + second * before[1] + recruits[0] + third * R, before[0], s0, recruits
    )[0]
