"""The Kalman filter as Blocks: for given matrices, and for counts of independent fish.

Every Kalman Block has sizes (length of output, n, m, p, task, form), and an x that starts with y (n, p). The task is

    TERMS      the log-likelihood, a term a step. Only this one has a gradient
    SIMULATE   x holds standard normal noise in place of y, NaN where y is missing; the output is a draw of y
    REALISE    the flat system of `kalman.unpack` that the filter met, its state-dependent matrices filled in
"""

import math

import numpy as np

from fishstan.engine.block import Block
from fishstan.engine.jit import bare, jit
from fishstan.engine.kalman.filter import (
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

TERMS, SIMULATE, REALISE = 0, 1, 2
GIVEN, INDIVIDUALS = 0, 1


def block_sizes(n: int, m: int, p: int, task: int, form: int = GIVEN) -> Array:
    return np.array([(n, n * p, system_size.py_func(n, m, p))[task], n, m, p, task, form])


@bare
def cholesky(A: Array, L: Array) -> bool:
    """L L' = A, to ten figures, in the lower triangle of L. False unless A is symmetric and positive semidefinite."""
    largest = 0.0
    for i in range(len(A)):
        largest = max(largest, A[i, i])
    for i in range(len(A)):
        for j in range(i + 1):
            if not abs(A[i, j] - A[j, i]) <= 1e-8 * math.sqrt(abs(A[i, i] * A[j, j])) + 1e-14 * largest:
                return False
            rest = A[i, j]
            for l in range(j):
                rest -= L[i, l] * L[j, l]
            if i == j:
                rest += 1e-10 * A[i, i] + 1e-14 * largest  # rounding must not reject a singular matrix
                if not rest >= 0.0:
                    return False
                L[i, i] = math.sqrt(rest)
            else:
                L[i, j] = 0.0 if rest == 0.0 else rest / L[j, j]
    return True


@bare
def report(task: int, possible: bool, flat: Array, terms: Array, out: Array) -> None:
    """Write a task's output. `flat` is the system as the filter left it, which starts with y."""
    source = terms if task == TERMS else flat
    for i in range(len(out)):
        out[i] = source[i] if possible else -math.inf


@bare
def add_movement_variance(t: int, system: Arrays, work: Arrays) -> bool:
    """Q_t += diag(T n) - T diag(n) T', at the filtered n, floored at 0. False unless T holds probabilities."""
    T, Q, a = system[3], system[5], work[0]
    m = a.shape[1]
    for l in range(m):
        count, total = max(a[t, l], 0.0), 0.0
        for i in range(m):
            if not T[t, i, l] >= 0.0:
                return False
            total += T[t, i, l]
            moved = T[t, i, l] * count
            if moved != 0.0:
                Q[t, i, i] += moved
                for j in range(m):
                    Q[t, i, j] -= moved * T[t, j, l]
        if total > 1.0 + 1e-9:
            return False
    return True


@bare
def movement_variance_adjoint(t: int, system: Arrays, work: Arrays, bar: Arrays) -> None:
    """Follows `predict_adjoint`. Row t of the adjoint of Q must have been zero before that."""
    T, T_bar, Q_bar, a, a_bar = system[3], bar[3], bar[5], work[0], work[6]
    m = a.shape[1]
    for l in range(m):
        if a[t, l] > 0.0:
            for i in range(m):
                shared = 0.0
                for j in range(m):
                    shared += Q_bar[t, i, j] * T[t, j, l]
                a_bar[0, l] += T[t, i, l] * (Q_bar[t, i, i] - shared)
                T_bar[t, i, l] += a[t, l] * (Q_bar[t, i, i] - 2.0 * shared)


@bare
def add_capture_variance(t: int, system: Arrays, work: Arrays) -> bool:
    """h_t += Z (1 - Z) n, at the predicted n, floored at 0. False unless Z holds probabilities."""
    Z, h, a = system[6], system[7], work[0]
    for s in range(h.shape[1]):
        for i in range(a.shape[1]):
            if not 0.0 <= Z[t, s, i] <= 1.0:
                return False
            h[t, s] += Z[t, s, i] * (1.0 - Z[t, s, i]) * max(a[t + 1, i], 0.0)
    return True


@bare
def capture_variance_adjoint(t: int, system: Arrays, work: Arrays, bar: Arrays) -> None:
    """Follows `update_adjoint`. Row t of the adjoint of h must have been zero before that."""
    Z, Z_bar, h_bar, a, a_bar = system[6], bar[6], bar[7], work[0], work[6]
    for s in range(h_bar.shape[1]):
        for i in range(a.shape[1]):
            if a[t + 1, i] > 0.0:
                a_bar[0, i] += h_bar[t, s] * Z[t, s, i] * (1.0 - Z[t, s, i])
                Z_bar[t, s, i] += h_bar[t, s] * (1.0 - 2.0 * Z[t, s, i]) * a[t + 1, i]


@bare
def _filter(sizes: Array, system: Arrays, work: Arrays, terms: Array) -> bool:
    y, Q, h, individuals = system[0], system[5], system[7], sizes[5] == INDIVIDUALS
    if not cholesky(system[2], work[2]):
        return False
    start(system, work)
    for t in range(len(y)):
        for s in range(y.shape[1]):
            if h[t, s] < 0.0 and not math.isnan(y[t, s]):
                return False
        if not cholesky(Q[t], work[2]) or (individuals and not add_movement_variance(t, system, work)):
            return False
        predict(t, system, work)
        if individuals and not add_capture_variance(t, system, work):
            return False
        terms[t] = update(t, system, work, sizes[4] == SIMULATE)
        if terms[t] == -math.inf:
            return False
    return True


@jit
def forward(sizes: Array, table: Array, x: Array, out: Array) -> None:
    n, m, p = sizes[1], sizes[2], sizes[3]
    flat, terms = x.copy(), np.empty(n)
    report(sizes[4], _filter(sizes, unpack(flat, n, m, p), workspace(n, m, p), terms), flat, terms, out)


@jit
def backward(sizes: Array, table: Array, x: Array, terms_bar: Array, x_bar: Array) -> None:
    n, m, p = sizes[1], sizes[2], sizes[3]
    system, work = unpack(x.copy(), n, m, p), workspace(n, m, p)
    if sizes[4] != TERMS or not _filter(sizes, system, work, np.empty(n)):
        return
    flat_bar = np.zeros(len(x))
    bar = unpack(flat_bar, n, m, p)
    for t in range(n - 1, -1, -1):
        update_adjoint(t, system, work, terms_bar[t], bar)
        if sizes[5] == INDIVIDUALS:
            capture_variance_adjoint(t, system, work, bar)
        predict_adjoint(t, system, work, bar)
        if sizes[5] == INDIVIDUALS:
            movement_variance_adjoint(t, system, work, bar)
    start_adjoint(work, bar)
    for i in range(len(x)):
        x_bar[i] += flat_bar[i]


KALMAN = Block(__name__, "KALMAN", forward, backward)
"""x is the flat system of `kalman.unpack`; the table is empty."""
