"""The Kalman filter of the delay-difference equation (Kimura, Balsiger and Ito 1996), as a Block.

The state is (B_t, B_(t-1)), and s_t comes from the catch equation at the filtered B_t:

    B_(t+1) = (1 + rho) s_t B_t - rho s_t s_(t-1) B_(t-1) + R (1 - rho omega s_t) + w_t
    Var w_t = sigma2 (1 + (rho omega s_t)^2),   y_ti ~ Normal(q_i B_t, h_ti)

x = (y (n, p), B0, R, sigma2, q (p), h (n, p)) and table = (M, rho, omega, s0, catch (n)). See `kalman_blocks`.
"""

import math

import numpy as np

from fishstan.kernels.block import Block
from fishstan.kernels.jit import inner, jit
from fishstan.kernels.kalman import (
    Array,
    Arrays,
    predict,
    predict_adjoint,
    start,
    start_adjoint,
    system_size,
    unpack,
    update,
    update_adjoint,
    workspace,
)
from fishstan.kernels.kalman_blocks import SIMULATE, TERMS, report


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
        if step <= 1e-14 * F or F > 750.0:
            break
    s = math.exp(-M - F)
    return s, s * share / (biomass * slope)


@jit
def autocovariance(rho: float, omega: float, s0: float) -> tuple[float, float]:
    """Appendix 1: the stationary variance of biomass and its lag-one covariance, for a recruitment variance of 1."""
    phi1, phi2, theta = (1.0 + rho) * s0, -rho * s0 * s0, rho * omega * s0
    c0, c1, ratio = 1.0 - theta * phi1 + theta * theta, -theta, (1.0 + phi2) * phi1 / (1.0 - phi2)
    gamma0 = (c0 + ratio * c1) / (1.0 - phi2 * phi2 - ratio * phi1)
    return gamma0, (c1 + phi1 * gamma0) / (1.0 - phi2)


@inner
def coefficients(rho: float, omega: float, s: float, s_before: float) -> tuple[float, float, float]:
    """Eq. 2 as B_(t+1) = first B_t + second B_(t-1) + R_(t+1) + third R_t."""
    return (1.0 + rho) * s, -rho * s * s_before, -rho * omega * s


@inner
def _filter(sizes: Array, table: Array, x: Array, system: Arrays, work: Arrays, terms: Array, s: Array) -> bool:
    """Row t + 1 of s is the survival into step t, and its derivative in the filtered biomass before that step."""
    y, a0, P0, T, c, Q, Z, h = system
    n, p = y.shape
    M, rho, omega, s0 = table[0], table[1], table[2], table[3]
    B0, R, sigma2 = x[n * p], x[n * p + 1], x[n * p + 2]
    if not (0.0 < B0 < math.inf and 0.0 <= R < math.inf and 0.0 <= sigma2 < math.inf):
        return False
    gamma0, gamma1 = autocovariance(rho, omega, s0)
    a0[0] = a0[1] = B0
    P0[0, 0] = P0[1, 1] = sigma2 * gamma0
    P0[0, 1] = P0[1, 0] = sigma2 * gamma1
    s[0, 0] = s[1, 0] = s0
    start(system, work)
    for t in range(n):
        T[t, 0, 0], T[t, 0, 1], lagged = coefficients(rho, omega, s[t + 1, 0], s[t, 0])
        T[t, 1, 0], c[t, 0], Q[t, 0, 0] = 1.0, R * (1.0 + lagged), sigma2 * (1.0 + lagged * lagged)
        for i in range(p):
            y[t, i], Z[t, i, 0], h[t, i] = x[t * p + i], x[n * p + 3 + i], x[n * p + 3 + p + t * p + i]
        predict(t, system, work)
        terms[t] = update(t, system, work, sizes[4] == SIMULATE)
        s[t + 2, 0], s[t + 2, 1] = survival(table[4 + t], work[0][t + 1, 0], M)
        if math.isnan(s[t + 2, 0]) and (sizes[4] == SIMULATE or table[4 + t] == 0.0):
            # No catch is always possible; a simulated stock that cannot give its catch is emptied.
            s[t + 2, 0], s[t + 2, 1] = math.exp(-M) if table[4 + t] == 0.0 else 0.0, 0.0
        if terms[t] == -math.inf or math.isnan(s[t + 2, 0]):
            return False
    return True


@jit
def forward(sizes: Array, table: Array, x: Array, out: Array) -> None:
    n, m, p = sizes[1], sizes[2], sizes[3]
    flat, terms = np.zeros(system_size(n, m, p)), np.empty(n)
    possible = _filter(sizes, table, x, unpack(flat, n, m, p), workspace(n, m, p), terms, np.zeros((n + 2, 2)))
    report(sizes[4], possible, flat, terms, out)


@jit
def backward(sizes: Array, table: Array, x: Array, terms_bar: Array, x_bar: Array) -> None:
    n, m, p = sizes[1], sizes[2], sizes[3]
    system, bar = unpack(np.zeros(system_size(n, m, p)), n, m, p), unpack(np.zeros(system_size(n, m, p)), n, m, p)
    work, s = workspace(n, m, p), np.zeros((n + 2, 2))
    if sizes[4] != TERMS or not _filter(sizes, table, x, system, work, np.empty(n), s):
        return
    y_bar, a0_bar, P0_bar, T_bar, c_bar, Q_bar, Z_bar, h_bar = bar
    rho, omega, at = table[1], table[2], n * p
    R, sigma2, from_next_step = x[at + 1], x[at + 2], 0.0
    for t in range(n - 1, -1, -1):
        update_adjoint(t, system, work, terms_bar[t], bar)
        predict_adjoint(t, system, work, bar)
        lagged = -rho * omega * s[t + 1, 0]
        s_bar = from_next_step + (1.0 + rho) * T_bar[t, 0, 0] - rho * s[t, 0] * T_bar[t, 0, 1]
        s_bar -= rho * omega * (R * c_bar[t, 0] + 2.0 * sigma2 * lagged * Q_bar[t, 0, 0])
        from_next_step = -rho * s[t + 1, 0] * T_bar[t, 0, 1]
        work[6][0, 0] += s_bar * s[t + 1, 1]
        x_bar[at + 1] += (1.0 + lagged) * c_bar[t, 0]
        x_bar[at + 2] += (1.0 + lagged * lagged) * Q_bar[t, 0, 0]
        for i in range(p):
            x_bar[t * p + i] += y_bar[t, i]
            x_bar[at + 3 + i] += Z_bar[t, i, 0]
            x_bar[at + 3 + p + t * p + i] += h_bar[t, i]
    start_adjoint(work, bar)
    gamma0, gamma1 = autocovariance(rho, omega, table[3])
    x_bar[at] += a0_bar[0] + a0_bar[1]
    x_bar[at + 2] += gamma0 * (P0_bar[0, 0] + P0_bar[1, 1]) + gamma1 * (P0_bar[0, 1] + P0_bar[1, 0])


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
