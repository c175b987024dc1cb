"""Filtered and smoothed states, and draws of the states, for a system of `kalman.unpack`.

The smoother is Durbin and Koopman's, a series at a time, so it inverts nothing. A draw is their simulation smoother's:
a path from the model, plus the smoothed mean of what that path's own observations leave unexplained.
"""

import math

import numpy as np

from fishstan.engine.block import Block
from fishstan.engine.jit import inner, jit
from fishstan.engine.kalman.blocks import cholesky
from fishstan.engine.kalman.filter import Array, Arrays, run_filter, unpack, workspace
from fishstan.errors import DataError

STATE_NAMES = ("filtered", "filtered_sd", "smoothed", "smoothed_sd", "sampled", "residual")


@inner
def _sandwich(A: Array, N: Array, out: Array) -> None:
    """out = A' N A; out may be N."""
    m = len(A)
    NA = np.zeros((m, m))
    for i in range(m):
        for l in range(m):
            for j in range(m):
                NA[i, j] += N[i, l] * A[l, j]
    for i in range(m):
        for j in range(m):
            total = 0.0
            for l in range(m):
                total += A[l, i] * NA[l, j]
            out[i, j] = total


@inner
def smooth(system: Arrays, work: Arrays, mean: Array, cov: Array) -> None:
    """After `run_filter`, fill the smoothed moments: mean = a + P r and cov = P - P N P."""
    y, T, Z = system[0], system[3], system[6]
    a, P, _, k, f, v, _, _, _ = work
    n, p, m = Z.shape
    r, g, N = np.zeros(m), np.zeros(m), np.zeros((m, m))
    for t in range(n - 1, -1, -1):
        _sandwich(P[t + 1], N, cov[t])
        for i in range(m):
            mean[t, i] = a[t + 1, i]
            for j in range(m):
                mean[t, i] += P[t + 1, i, j] * r[j]
                cov[t, i, j] = P[t + 1, i, j] - cov[t, i, j]
        for s in range(p - 1, -1, -1):
            if math.isnan(y[t, s]):
                continue
            pull, curvature = v[t, s] / f[t, s], 1.0 / f[t, s]
            for i in range(m):
                g[i] = 0.0
                for j in range(m):
                    g[i] += N[i, j] * k[t, s, j] / f[t, s]
                pull -= k[t, s, i] * r[i] / f[t, s]
                curvature += k[t, s, i] * g[i] / f[t, s]
            for i in range(m):
                r[i] += Z[t, s, i] * pull
                for j in range(m):
                    N[i, j] += Z[t, s, i] * (curvature * Z[t, s, j] - g[j]) - g[i] * Z[t, s, j]
        _sandwich(T[t], N, N)
        for i in range(m):
            g[i] = r[i]
        for i in range(m):
            r[i] = 0.0
            for j in range(m):
                r[i] += T[t, j, i] * g[j]


@inner
def _subtract_path(system: Arrays, noise: Array, path: Array) -> None:
    """Draw a path of mean zero into rows 1 to n of `path`, and take its observations from y."""
    y, _, P0, T, _, Q, Z, h = system
    n, p, m = Z.shape
    L = np.zeros((m, m))
    for t in range(-1, n):
        cholesky(P0 if t < 0 else Q[t], L)
        for i in range(m):
            for j in range(m):
                path[t + 1, i] += L[i, j] * noise[t + 1, j] + (T[t, i, j] * path[t, j] if t >= 0 else 0.0)
    for t in range(n):
        for s in range(p):
            y[t, s] -= math.sqrt(h[t, s]) * noise[t + 1, m + s]
            for i in range(m):
                y[t, s] -= Z[t, s, i] * path[t + 1, i]


@jit
def states(flat: Array, n: int, m: int, p: int, noise: Array) -> tuple[Array, Array, Array, Array, Array, Array, Array]:
    """Filtered mean and covariance, smoothed mean and covariance, a draw, and one-step errors with their variances.

    `flat` must be a system whose data are possible, and `noise` (n + 1, m + p) standard normal.
    """
    system, work, terms = unpack(flat.copy(), n, m, p), workspace(n, m, p), np.empty(n)
    path, draw, mean, cov = np.zeros((n + 1, m)), np.empty((n, m)), np.empty((n, m)), np.empty((n, m, m))
    _subtract_path(system, noise, path)
    for result in (draw, mean):  # the second pass is on the real data
        run_filter(system, work, terms, False)
        smooth(system, work, result, cov)
        system = unpack(flat, n, m, p)
    for t in range(n):
        for i in range(m):
            draw[t, i] += path[t + 1, i]
        for s in range(p):
            if math.isnan(system[0][t, s]):
                work[4][t, s] = work[5][t, s] = math.nan
    return work[0][1:], work[1][1:], mean, cov, draw, work[5], work[4]


def summarise_states(block: Block, sizes: Array, table: Array, x: Array, rng: np.random.Generator) -> dict[str, Array]:
    """Each of STATE_NAMES, and the one-step `error` and `error_sd`, by step. `sizes` asks the Block to REALISE."""
    length, n, m, p = sizes[:4]
    flat = np.empty(length)
    block.forward(sizes, table, x, flat)
    if flat[-1] == -math.inf:
        raise DataError("These parameters give the data a probability of zero, so there are no states to estimate.")
    a, P, mean, cov, draw, v, f = states(flat, n, m, p, rng.standard_normal((n + 1, m + p)))
    sd = [np.sqrt(np.diagonal(matrix, axis1=1, axis2=2).clip(0)) for matrix in (P, cov)]
    named = dict(zip(STATE_NAMES, (a, sd[0], mean, sd[1], draw, v / np.sqrt(f)), strict=True))
    return named | {"error": v, "error_sd": np.sqrt(f)}
