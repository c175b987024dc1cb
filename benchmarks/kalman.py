"""The Kalman Op against the same filter written with pytensor.scan, and its time against the length of the series."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from fishstan._files import bundled
from fishstan.kalman.delay import autocovariance
from fishstan.ops.kalman import delay_difference_system, kalman_loglik, linear_system

M, SIGMA2, TAU2 = 0.6, 1000.0, 5000.0
NEWTON_STEPS = 4  # enough for ten figures at yellowfin's harvest rates


def _update(a: Any, P: Any, y: Any, Z: Any, H: Any) -> tuple[Any, Any, Any]:
    """One measurement update for scan: a division for one series, and a Cholesky factor for several."""
    v, PZ = y - Z @ a, P @ Z.T
    F = Z @ PZ + H
    if H.shape == (1, 1):
        gain, spread = PZ / F[0, 0], pt.log(F[0, 0]) + v[0] ** 2 / F[0, 0]
    else:
        L = pt.linalg.cholesky(F)
        gain = pt.linalg.cho_solve((L, True), PZ.T).T
        spread = 2 * pt.log(pt.diag(L)).sum() + (pt.linalg.solve_triangular(L, v, lower=True) ** 2).sum()
    return a + gain @ v, P - gain @ PZ.T, -0.5 * (len(H) * np.log(2 * np.pi) + spread)


def _yellowfin(repeats: int, by_scan: bool) -> tuple[Any, Any, np.ndarray]:
    data = pd.read_csv(bundled("datasets") / "yellowfin.csv")
    catch, y = np.tile(data["catch"], repeats), np.tile(data["cpue"] / 10, repeats)[:, None]
    x, point, s0 = pt.tensor("x", shape=(3,)), np.array([1000.0, 250.0, 1.0]), np.exp(-M)
    if not by_scan:
        known = {"catch": catch, "M": M, "rho": 1.0, "omega": 0.0, "sigma2": SIGMA2, "tau2": TAU2}
        return x, kalman_loglik(delay_difference_system(B0=x[0], R=x[1], q=x[2], **known), y), point

    def step(y: Any, catch: Any, a: Any, P: Any, s: Any, before: Any, x: Any) -> tuple[Any, ...]:
        T, first = pt.stack([[2 * s, -s * before], [1.0, 0.0]]), np.array([1.0, 0.0])
        a, P = T @ a + x[1] * first, T @ P @ T.T + np.diag([SIGMA2, 0.0])
        a, P, term = _update(a, P, y, x[2] * first[None], np.array([[TAU2]]))
        share = catch / a[0]
        F = -pt.log1p(-share)
        for _ in range(NEWTON_STEPS):  # only the last is differentiated, which at the root is exact
            F = disconnected_grad(F)
            Z, dead = M + F, -pt.expm1(-M - F)
            F += (share - F * dead / Z) * Z / (M * dead / Z + F * (1 - dead))
        return a, P, pt.exp(-M - F), s, term

    gamma0, gamma1 = autocovariance(1.0, 0.0, s0)
    P0 = SIGMA2 * np.array([[gamma0, gamma1], [gamma1, gamma0]])
    start = [x[0] * np.ones(2), pt.as_tensor(P0), pt.as_tensor(s0), pt.as_tensor(s0), None]
    return x, pytensor.scan(step, [pt.as_tensor(y), pt.as_tensor(catch)], start, [x], return_updates=False)[-1], point


def _linear(steps: int, states: int, series: int, by_scan: bool) -> tuple[Any, Any, np.ndarray]:
    """A time-varying transition, with the gradient in every entry of it."""
    rng, eye = np.random.default_rng(0), np.eye(states)
    y, Z = rng.normal(size=(steps, series)), rng.normal(size=(series, states))
    T, point = pt.tensor("T", shape=(steps, states, states)), rng.random((steps, states, states)) / states
    if not by_scan:
        fixed = {"initial_mean": np.ones(states), "initial_cov": eye, "process_cov": eye, "observation_var": 1.0}
        return T, kalman_loglik(linear_system(steps=steps, transition=T, design=Z, **fixed), y), point

    def step(y: Any, T: Any, a: Any, P: Any) -> tuple[Any, ...]:
        return _update(T @ a, T @ P @ T.T + eye, y, Z, np.eye(series))

    start = [pt.as_tensor(np.ones(states)), pt.as_tensor(eye), None]
    return T, pytensor.scan(step, [pt.as_tensor(y), T], start, return_updates=False)[-1], point


def _compiled(x: Any, terms: Any, point: np.ndarray) -> Callable[[], Any]:
    function = pytensor.function([x], [terms.sum(), pt.grad(terms.sum(), x)], mode="NUMBA", trust_input=True)
    return lambda: function(point)


def _seconds(call: Callable[[], Any]) -> float:
    call()
    times = []
    for _ in range(7):
        began = time.process_time()
        for _ in range(100):
            call()
        times.append((time.process_time() - began) / 100)
    return min(times)


def run() -> pd.DataFrame:
    cases: dict[str, Callable[[int, bool], Any]] = {
        "yellowfin, 34 years": _yellowfin,
        "3 states, 2 series, 50 steps": lambda times, by_scan: _linear(50 * times, 3, 2, by_scan),
        "12 states, 12 series, 16 steps": lambda times, by_scan: _linear(16 * times, 12, 12, by_scan),
    }
    rows = []
    for name, build in cases.items():
        op, scan, longer = (_compiled(*build(*arguments)) for arguments in ((1, False), (1, True), (10, False)))
        for ours, theirs in zip(op(), scan(), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-9)
        seconds = _seconds(op)
        rows += [
            (f"Kalman value and gradient, {name}: microseconds", 1e6 * seconds),
            (f"Kalman, {name}: time with scan / time with the Op", _seconds(scan) / seconds),
            (f"Kalman, {name}: time at ten times the length / time", _seconds(longer) / seconds),
        ]
    return pd.DataFrame(rows, columns=["measure", "value"])


if __name__ == "__main__":
    print(run().to_string(index=False))
