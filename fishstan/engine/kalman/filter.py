"""The Kalman filter and its adjoint, for n time steps, m states and p series.

    x_(-1) ~ Normal(a0, P0)                                   a0 (m), P0 (m, m)
    x_t = T_t x_(t-1) + c_t + w_t,   w_t ~ Normal(0, Q_t)     T (n, m, m), c (n, m), Q (n, m, m)
    y_t = Z_t x_t + e_t,             e_t ~ Normal(0, diag h_t)   y (n, p), Z (n, p, m), h (n, p)

A `system` is the tuple (y, a0, P0, T, c, Q, Z, h), and its `bar` is a tuple of the same shapes, to which adjoints
are added. NaN in y means missing. The series of one step are taken one at a time, so nothing is inverted, and P0
and Q may be singular. They must be symmetric, and their adjoints are. From another kernel:

    system, work = unpack(x, n, m, p), workspace(n, m, p)      # x has length system_size(n, m, p)
    if run_filter(system, work, terms, False):                 # terms (n): a log-likelihood term a step
        run_adjoint(system, work, terms_bar, unpack(x_bar, n, m, p))

A filter whose matrices depend on the state calls `predict` and `update` in a loop of its own.
"""

import math

import numpy as np

from fishstan.engine.jit import bare, inner

type Array = np.ndarray
type Arrays = tuple[np.ndarray, ...]

LOG_2PI = math.log(2 * math.pi)


@inner
def system_size(n: int, m: int, p: int) -> int:
    return m + m * m + n * (2 * m * m + m + p * m + 2 * p)


@inner
def unpack(x: Array, n: int, m: int, p: int) -> Arrays:
    """Views of a flat vector as (y, a0, P0, T, c, Q, Z, h)."""
    a0 = n * p
    P0 = a0 + m
    T = P0 + m * m
    c = T + n * m * m
    Q = c + n * m
    Z = Q + n * m * m
    h = Z + n * p * m
    return (
        x[:a0].reshape((n, p)),
        x[a0:P0],
        x[P0:T].reshape((m, m)),
        x[T:c].reshape((n, m, m)),
        x[c:Q].reshape((n, m)),
        x[Q:Z].reshape((n, m, m)),
        x[Z:h].reshape((n, p, m)),
        x[h : h + n * p].reshape((n, p)),
    )


@inner
def workspace(n: int, m: int, p: int) -> Arrays:
    """(a, P, PT, k, f, v, a_bar, P_bar, scratch): what the filter leaves for its adjoint and the smoother.

    a[t + 1] and P[t + 1] are the filtered moments of x_t, and PT is scratch. For each observation, v is its
    one-step-ahead error, f that error's variance and k its covariance with the state.
    """
    return (
        np.empty((n + 1, m)),
        np.empty((n + 1, m, m)),
        np.empty((m, m)),
        np.empty((n, p, m)),
        np.empty((n, p)),
        np.empty((n, p)),
        np.empty((1, m)),
        np.empty((m, m)),
        np.empty((2 * m + 2, m)),
    )


@bare
def start(system: Arrays, work: Arrays) -> None:
    a0, P0 = system[1], system[2]
    a, P, a_bar, P_bar = work[0], work[1], work[6], work[7]
    for i in range(len(a0)):
        a[0, i] = a0[i]
        a_bar[0, i] = 0.0
        for j in range(len(a0)):
            P[0, i, j] = P0[i, j]
            P_bar[i, j] = 0.0


@bare
def predict(t: int, system: Arrays, work: Arrays) -> None:
    """a = T a + c and P = T P T' + Q, from row t of the workspace into row t + 1."""
    T, c, Q = system[3], system[4], system[5]
    a, P, PT, TP = work[0], work[1], work[2], work[8]
    m = a.shape[1]
    for i in range(m):
        total = c[t, i]
        for j in range(m):
            TP[i, j] = 0.0
        for l in range(m):
            weight = T[t, i, l]
            if weight != 0.0:
                total += weight * a[t, l]
                for j in range(m):
                    TP[i, j] += weight * P[t, l, j]
        a[t + 1, i] = total
        for j in range(m):
            PT[j, i] = TP[i, j]
    for i in range(m):
        for j in range(i + 1):
            P[t + 1, i, j] = Q[t, i, j]
        for l in range(m):
            weight = T[t, i, l]
            if weight != 0.0:
                for j in range(i + 1):
                    P[t + 1, i, j] += weight * PT[l, j]
        for j in range(i):
            P[t + 1, j, i] = P[t + 1, i, j]


@bare
def update(t: int, system: Arrays, work: Arrays, simulate: bool) -> float:
    """Condition row t + 1 on y_t, and return log p(y_t | earlier y), or minus infinity.

    With `simulate`, y_t holds standard normal noise, which is replaced by a draw given the earlier y.
    """
    y, Z, h = system[0], system[6], system[7]
    a, P, k, f, v = work[0], work[1], work[3], work[4], work[5]
    m = a.shape[1]
    term = 0.0
    for s in range(y.shape[1]):
        if math.isnan(y[t, s]):
            continue
        mean, variance = 0.0, h[t, s]
        for j in range(m):
            k[t, s, j] = 0.0
        for i in range(m):
            z = Z[t, s, i]
            if z != 0.0:
                mean += z * a[t + 1, i]
                for j in range(m):
                    k[t, s, j] += z * P[t + 1, i, j]
        for i in range(m):
            variance += Z[t, s, i] * k[t, s, i]
        if not (variance > 0.0 and h[t, s] >= 0.0):
            return -math.inf
        if simulate:
            y[t, s] = mean + math.sqrt(variance) * y[t, s]
        error, precision = y[t, s] - mean, 1.0 / variance
        f[t, s], v[t, s] = variance, error
        term -= 0.5 * (LOG_2PI + math.log(variance) + error * error * precision)
        for i in range(m):
            gain = k[t, s, i] * precision
            a[t + 1, i] += gain * error
            for j in range(m):
                P[t + 1, i, j] -= gain * k[t, s, j]
    return term if math.isfinite(term) else -math.inf


@bare
def update_adjoint(t: int, system: Arrays, work: Arrays, term_bar: float, bar: Arrays) -> None:
    """Carry (a_bar, P_bar) back through `update`, and undo it: row t + 1 is the prediction again."""
    y, Z, y_bar, Z_bar, h_bar = system[0], system[6], bar[0], bar[6], bar[7]
    a, P, _, k, f, v, a_bar, P_bar, g = work
    m = a.shape[1]
    for back in range(y.shape[1]):
        s = y.shape[1] - 1 - back
        if math.isnan(y[t, s]):
            continue
        precision = 1.0 / f[t, s]
        step = v[t, s] * precision
        for j in range(m):
            g[0, j] = 0.0
        along, across = 0.0, 0.0
        for i in range(m):
            weight = k[t, s, i]
            along += a_bar[0, i] * weight
            for j in range(m):
                g[0, j] += weight * P_bar[i, j]
        for i in range(m):
            across += g[0, i] * k[t, s, i]
        v_bar = along * precision - term_bar * step
        f_bar = (across * precision - along * step) * precision - 0.5 * term_bar * (precision - step * step)
        y_bar[t, s] += v_bar
        h_bar[t, s] += f_bar
        for i in range(m):  # g[0] becomes the adjoint of k
            g[0, i] = a_bar[0, i] * step - 2.0 * precision * g[0, i] + f_bar * Z[t, s, i]
        for i in range(m):
            gain, total = k[t, s, i] * precision, 0.0
            a[t + 1, i] -= k[t, s, i] * step
            for j in range(m):
                restored = P[t + 1, i, j] + gain * k[t, s, j]
                P[t + 1, i, j] = restored
                total += restored * g[0, j]
            Z_bar[t, s, i] += total + f_bar * k[t, s, i] - v_bar * a[t + 1, i]
            z = Z[t, s, i]
            if z != 0.0:
                a_bar[0, i] -= v_bar * z
                for j in range(m):
                    P_bar[i, j] += 0.5 * z * g[0, j]
                    P_bar[j, i] += 0.5 * z * g[0, j]


@bare
def predict_adjoint(t: int, system: Arrays, work: Arrays, bar: Arrays) -> None:
    """Carry (a_bar, P_bar) back through `predict`."""
    T, T_bar, c_bar, Q_bar = system[3], bar[3], bar[4], bar[5]
    a, P, _, _, _, _, a_bar, P_bar, g = work
    m = a.shape[1]
    for i in range(m):
        c_bar[t, i] += a_bar[0, i]
        g[2 * m, i] = 0.0
        for j in range(m):
            Q_bar[t, i, j] += P_bar[i, j]
            g[i, j] = 0.0
    for l in range(m):  # g[:m] = T' P_bar, and g[2m] = T' a_bar
        for i in range(m):
            weight = T[t, l, i]
            if weight != 0.0:
                g[2 * m, i] += weight * a_bar[0, l]
                for j in range(m):
                    g[i, j] += weight * P_bar[l, j]
    for i in range(m):  # g[m:2m] = P_bar T
        for j in range(m):
            g[m + j, i] = g[i, j]
            P_bar[i, j] = 0.0
    for i in range(m):
        for j in range(m):
            T_bar[t, i, j] += a_bar[0, i] * a[t, j]
        for l in range(m):
            weight = 2.0 * g[m + i, l]
            for j in range(m):
                T_bar[t, i, j] += weight * P[t, l, j]
    for i in range(m):
        a_bar[0, i] = g[2 * m, i]
        for l in range(m):
            weight = T[t, l, i]
            if weight != 0.0:
                for j in range(i + 1):
                    P_bar[i, j] += weight * g[m + l, j]
        for j in range(i):
            P_bar[j, i] = P_bar[i, j]


@bare
def start_adjoint(work: Arrays, bar: Arrays) -> None:
    a_bar, P_bar, a0_bar, P0_bar = work[6], work[7], bar[1], bar[2]
    for i in range(len(a0_bar)):
        a0_bar[i] += a_bar[0, i]
        for j in range(len(a0_bar)):
            P0_bar[i, j] += P_bar[i, j]


@bare
def run_filter(system: Arrays, work: Arrays, terms: Array, simulate: bool) -> bool:
    """Fill `terms`. False means that the data are impossible, and that the later terms are not filled."""
    start(system, work)
    for t in range(len(system[0])):
        predict(t, system, work)
        terms[t] = update(t, system, work, simulate)
        if terms[t] == -math.inf:
            return False
    return True


@bare
def run_adjoint(system: Arrays, work: Arrays, terms_bar: Array, bar: Arrays) -> None:
    """Add the gradient of sum(terms_bar * terms) to `bar`. Call it once after `run_filter`: it spends `work`."""
    n = len(system[0])
    for back in range(n):
        t = n - 1 - back
        update_adjoint(t, system, work, terms_bar[t], bar)
        predict_adjoint(t, system, work, bar)
    start_adjoint(work, bar)
