"""Maximum likelihood with a model's states integrated out by Laplace's approximation:

    log L(parameters) = log p(parameters, x) + n/2 log(2 pi) - 1/2 log det H,

where x is the mode of the n states, and H the curvature there. It needs only the density's gradient and its graph.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from fishstan.engine.banded import Pattern, narrow_order
from fishstan.engine.mle import Maximum, examine, maximise
from fishstan.engine.states import coupling
from fishstan.engine.tape.program import SumProgram
from fishstan.errors import DataError

_STEP, _OUTER_STEP, _SETTLED = 0.03, 1e-3, 1e-14
"""A difference is over this share of a state's sd given the others; or over this much of a parameter."""
_MOST_ROUNDS, _MOST_CLIMBS = 60, 200


@dataclass(frozen=True, eq=False)
class _Mode:
    """Of the states, within a whole `point`. `follows` is how they move with each parameter."""

    point: np.ndarray
    factor: np.ndarray
    steps: np.ndarray
    follows: np.ndarray
    loglik: float
    gradient: np.ndarray


@dataclass(frozen=True, eq=False)
class Laplace:
    """The `maximum` over the parameters, and the whole `point` there. Each row of `of_states`, and of `of_parameters`,
    is a change in that point by one independent sd; the second is empty unless the maximum is `ok`."""

    maximum: Maximum
    point: np.ndarray
    of_states: np.ndarray
    of_parameters: np.ndarray


class _Marginal:
    def __init__(self, logp: SumProgram, states: Sequence[int]) -> None:
        pattern = coupling(logp, states)
        order = narrow_order(pattern)
        self.logp, self.states, self.pattern = logp, np.array(states)[order], Pattern(pattern[order][:, order])
        self.parameters = np.setdiff1d(np.arange(logp.graph.n_inputs), states)

    def _moved(self, point: np.ndarray, change: np.ndarray) -> np.ndarray:
        moved = point.copy()
        moved[self.states] += change
        return moved

    def _factored(self, point: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool] | None:
        """(The curvature, a Cholesky factor, whether it is the curvature's own and has not been damped)."""
        band = self.pattern.curvature(
            lambda x: self.logp.value_and_gradient(self._moved(point, x))[1][self.states], steps
        )
        for damping in (0, *10.0 ** np.arange(-5, 4)) if np.isfinite(band).all() else ():
            try:
                damped = np.vstack([band[0] + damping * (abs(band[0]) + 1e-12), band[1:]])
                return band, linalg.cholesky_banded(damped, lower=True, check_finite=False), not damping
            except linalg.LinAlgError:
                continue
        return None

    def _climbed(self, point: np.ndarray, factor: np.ndarray) -> tuple[np.ndarray, float]:
        """Newton steps under one curvature, while they are quick. Also what the first of them promised."""
        (height, slopes), gains = self.logp.value_and_gradient(point), [math.inf]
        for _ in range(12):
            step = linalg.cho_solve_banded((factor, True), slopes[self.states], check_finite=False)
            gains.append(step @ slopes[self.states])
            if not 1e-20 < gains[-1] < gains[-2] / 2:
                break
            for share in 0.3 ** np.arange(12):
                found = self.logp.value_and_gradient(trial := self._moved(point, share * step))
                if found[0] > height - 1e-9 * (1 + abs(height)) * (gains[-1] < 1e-4):
                    point, (height, slopes) = trial, found
                    break
            if share < 1:
                break
        return point, gains[1]

    def mode(self, point: np.ndarray, near: _Mode | None) -> _Mode | None:
        """From `point`, or with its parameters from the mode `near` it. None if the states have no peak."""
        steps = 1e-4 * np.maximum(abs(point[self.states]), 1)
        if near:
            own = point[self.parameters]
            point, steps = near.point.copy(), near.steps
            point[self.parameters] = own
            ahead = self._moved(point, near.follows @ (own - near.point[self.parameters]))
            point = self._climbed(max(point, ahead, key=self._height), near.factor)[0]
        for _ in range(_MOST_ROUNDS):
            if not np.isfinite(self._height(point)) or not (found := self._factored(point, steps)):
                return None
            (band, factor, exact), used = found, steps
            (point, gain), steps = self._climbed(point, factor), _STEP / np.sqrt(abs(band[0]) + 1e-12)
            if gain < _SETTLED:
                return self._at(point, band, factor, used, steps) if exact else None
        return None

    def _height(self, point: np.ndarray) -> float:
        return float(np.nan_to_num(self.logp.value_and_gradient(point)[0], nan=-np.inf, neginf=-np.inf))

    def _at(
        self, point: np.ndarray, band: np.ndarray, factor: np.ndarray, used: np.ndarray, steps: np.ndarray
    ) -> _Mode:
        at, crossed = self.logp.value_and_gradient, np.zeros((len(self.states), len(self.parameters)))
        for column, place in enumerate(self.parameters):
            change = 1e-5 * (np.arange(len(point)) == place)
            crossed[:, column] = (at(point + change)[1] - at(point - change)[1])[self.states] / 2e-5
        follows = linalg.cho_solve_banded((factor, True), crossed, check_finite=False) if crossed.size else crossed
        trace = self.pattern.log_determinant_slopes(band, lambda x: at(self._moved(point, x))[1], used)
        height, slopes = at(point)
        loglik = height + len(self.states) / 2 * math.log(2 * math.pi) - np.log(factor[0]).sum()
        gradient = slopes[self.parameters] - (trace[self.parameters] + trace[self.states] @ follows) / 2
        return _Mode(point, factor, steps, follows, loglik, gradient)

    def moved(self, mode: _Mode, parameters: np.ndarray) -> _Mode | None:
        point = mode.point.copy()
        point[self.parameters] = parameters
        found = self.mode(point, mode)
        return found if found and np.isfinite(found.gradient).all() else None

    def climb(self, mode: _Mode) -> _Mode:
        """BFGS, with no step longer than 1."""
        inverse = np.eye(len(self.parameters)) / 20
        for _ in range(_MOST_CLIMBS):
            step = inverse @ mode.gradient
            if step @ mode.gradient < 1e-7 or abs(mode.point[self.parameters]).max() > 1e6:
                break
            for share in 0.3 ** np.arange(8) / max(abs(step).max(), 1):
                found = self.moved(mode, mode.point[self.parameters] + share * step)
                if found and found.loglik > mode.loglik - 1e-6:
                    break
            else:
                break
            s, y, mode = share * step, mode.gradient - found.gradient, found
            if s @ y > 0:
                turn = np.eye(len(s)) - np.outer(s, y) / (s @ y)
                inverse = turn @ inverse @ turn.T + np.outer(s, s) / (s @ y)
        return mode

    def judged(self, mode: _Mode) -> tuple[Maximum, _Mode]:
        """With a Newton step or two, if the search stopped just short."""

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            found = self.moved(mode, x)
            return (found.loglik, found.gradient) if found else (-np.inf, np.zeros(len(x)))

        for _ in range(3):
            maximum = examine(objective, mode.point[self.parameters], _OUTER_STEP)
            if maximum.converged or maximum.singular:
                break
            step = np.linalg.solve(-maximum.hessian, maximum.gradient)
            if abs(step).max() > 1 or not (closer := self.moved(mode, maximum.x + step)):
                break
            mode = closer
        return maximum, mode


@np.errstate(all="ignore")
@threadpool_limits.wrap(limits=1)  # the matrices are small, and threads that wait on a busy machine cost fivefold
def laplace(logp: SumProgram, states: Sequence[int], starts: Iterable[np.ndarray]) -> Laplace:
    """From each of `starts` in turn, until one leads to a maximum that is `ok`. Otherwise the highest end."""
    marginal, ends = _Marginal(logp, states), []
    for start in starts:
        if first := marginal.mode(start, None):
            ends.append(marginal.judged(marginal.climb(first)))
            if ends[-1][0].ok and ends[-1][0].loglik > max(end.loglik for end, _ in ends) - 0.01:
                break
    if not ends:
        raise DataError("The states have no smooth peak at any start, so Laplace's approximation fails. Use fit.")
    maximum, mode = max(ends, key=lambda end: end[0].loglik + 0.01 * end[0].ok)
    n, size = len(marginal.states), len(mode.point)
    of_states, of_parameters = np.zeros((n, size)), np.zeros((len(maximum.x) * maximum.ok, size))
    of_states[:, marginal.states] = linalg.lapack.dtbtrs(mode.factor, np.eye(n), uplo="L")[0]
    if len(of_parameters):
        root = np.linalg.cholesky(maximum.covariance).T
        of_parameters[:, marginal.parameters], of_parameters[:, marginal.states] = root, root @ mode.follows.T
    return Laplace(maximum, mode.point, of_states, of_parameters)


def without_states(logp: SumProgram, starts: Iterable[np.ndarray]) -> Laplace:
    """Plain maximum likelihood, in the same form."""
    maximum = maximise(logp.value_and_gradient, starts)
    none = np.zeros((0, len(maximum.x)))
    return Laplace(maximum, maximum.x, none, np.linalg.cholesky(maximum.covariance).T if maximum.ok else none)
