"""The operations that few models need. They stand in one Block, which is compiled only if a tape holds one of them."""

import math
from typing import Any

import numpy as np

from fishstan.engine.block import Block
from fishstan.engine.jit import jit

OPS = range(21, 32)
DIV, FLOOR, ERF, ERFCX, LOG_ERFC, SIN, COS, TANH, ATAN2, LOG1MEXP, LOGADDEXP = OPS
_TWO_OVER_ROOT_PI, _TAIL = 2.0 / math.sqrt(math.pi), 20.0


@jit
def value_and_slopes(op: int, a: float, b: float) -> tuple[float, float, float]:
    """The result, and its derivatives by a and by b."""
    if op == LOGADDEXP:
        less = 1.0 if a == b else math.exp(-abs(a - b))
        gain, share = math.log1p(less), 1.0 / (1.0 + less)
        return (a + gain, share, less * share) if a > b else (b + gain, less * share, share)
    if op == LOG1MEXP:
        return math.log1p(-math.exp(a)) if a < -0.7 else math.log(-math.expm1(a)), -1.0 / math.expm1(-a), 0.0
    if op == DIV:
        return a / b, 1.0 / b, -a / b / b
    if op == FLOOR:
        return np.floor(a), 0.0, 0.0
    if op == SIN:
        return math.sin(a), math.cos(a), 0.0
    if op == COS:
        return math.cos(a), -math.sin(a), 0.0
    if op == TANH:
        return math.tanh(a), 1.0 / math.cosh(a) / math.cosh(a), 0.0
    if op == ATAN2:
        return math.atan2(a, b), b / (a * a + b * b), -a / (a * a + b * b)
    if op == ERF:
        return math.erf(a), _TWO_OVER_ROOT_PI * math.exp(-a * a), 0.0
    if a > _TAIL:  # the asymptotic series for a sqrt(pi) erfcx(a) - 1
        w = 0.5 / (a * a)
        rest = -w * (1 - 3 * w * (1 - 5 * w * (1 - 7 * w * (1 - 9 * w * (1 - 11 * w * (1 - 13 * w))))))
        erfcx, slope = 0.5 * _TWO_OVER_ROOT_PI * (1.0 + rest) / a, _TWO_OVER_ROOT_PI * rest
        log_erfc = math.log(erfcx) - a * a
    else:
        erfc = math.erfc(a)
        erfcx, log_erfc = math.exp(a * a) * erfc, math.log(erfc)
        slope = 2.0 * a * erfcx - _TWO_OVER_ROOT_PI
    return (erfcx, slope, 0.0) if op == ERFCX else (log_erfc, -_TWO_OVER_ROOT_PI / erfcx, 0.0)


@jit
def _forward(sizes: Any, table: Any, x: Any, y: Any) -> None:
    y[0] = value_and_slopes(sizes[1], x[0], x[-1])[0]


@jit
def _backward(sizes: Any, table: Any, x: Any, y_bar: Any, x_bar: Any) -> None:
    if y_bar[0] != 0.0:
        _, by_a, by_b = value_and_slopes(sizes[1], x[0], x[-1])
        x_bar[0] += y_bar[0] * by_a if by_a != 0.0 else 0.0
        x_bar[-1] += y_bar[0] * by_b if by_b != 0.0 else 0.0


SPECIAL = Block(__name__, "SPECIAL", _forward, _backward)
"""Its `sizes` are (1, the operation)."""
