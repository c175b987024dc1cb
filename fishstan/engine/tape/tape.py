"""An interpreter for tapes: lists of scalar instructions, run forward for a value and backward for a gradient.

It is compiled once, and every model, data set and prior is an input to it. All numbers live in one vector `v`:
the inputs, the constants, a slot for each instruction's result, and scratch space for calls to blocks.

    code    a row an instruction: (result slot, slots of up to three operands)
    runs    a row a stretch of code with one operation: (operation, first row, row after the last)
    calls   a row a call to a Block, with the columns below, followed by each call's argument slots
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fishstan.engine.jit import bare, jit
from fishstan.engine.tape import special
from fishstan.engine.tape.special import COS, DIV, LOG_ERFC  # noqa: F401  (the rescaling reads them here)

ADD, SUB, MUL, SQUARE, RECIPROCAL, EXP, LOG, LOG1P, EXPM1, SQRT, POW, MAX = range(12)
SIGMOID, SOFTPLUS, LGAMMA, ERFC, LESS, LESS_EQUAL, EQUAL, WHERE, CALL = range(12, 21)

FORWARD, BACKWARD, SIZES, N_SIZES, TABLE, N_TABLE, ARGUMENTS, N_ARGUMENTS, RESULTS, SCRATCH = range(10)


@intrinsic
def _invoke(typing_context: Any, *arguments: Any) -> Any:
    """Call the C function at the first address with the other eight integers, which are addresses and lengths."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(64)
        address, *rest = [builder.extract_value(values[0], i) for i in range(9)]
        builder.call(builder.inttoptr(address, ir.FunctionType(ir.VoidType(), [word] * 8).as_pointer()), rest)
        return context.get_dummy_value()

    return types.void(types.StarArgTuple.from_types(arguments)), generate


@bare
def _call(calls: Any, row: int, direction: int, v: Any, y: int, x_bar: int) -> None:
    scratch, n = calls[row + SCRATCH], calls[row + N_ARGUMENTS]
    for i in range(n):
        v[scratch + i] = v[calls[calls[row + ARGUMENTS] + i]]
    x = np.int64(v.ctypes.data) + 8 * scratch
    sizes, table = calls[row + SIZES], calls[row + TABLE]
    _invoke(calls[row + direction], sizes, calls[row + N_SIZES], table, calls[row + N_TABLE], x, n, y, x_bar)


@bare
def _sigmoid(x: float) -> float:
    return 1.0 / (1.0 + math.exp(-x))


@bare
def digamma(x: float) -> float:
    """Reflection for x < 0, recurrence up to 10, then the asymptotic series."""
    total = 0.0
    if x < 0.0:
        total, x = -math.pi / math.tan(math.pi * x), 1.0 - x
    while x < 10.0:
        total -= 1.0 / x
        x += 1.0
    w = 1.0 / (x * x)
    series = w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w * (1 / 240 - w * (1 / 132 - w * 691 / 32760)))))
    return total + math.log(x) - 0.5 / x - series


@bare
def _rare(op: int, a: float, b: float, c: float) -> float:
    if op == MAX:
        return b if b > a or b != b else a
    if op == WHERE:
        return b if a != 0.0 else c
    if op == LESS:
        return 1.0 if a < b else 0.0
    if op == LESS_EQUAL:
        return 1.0 if a <= b else 0.0
    if op == EQUAL:
        return 1.0 if a == b else 0.0
    if op == SQRT:
        return math.sqrt(a)
    if op == POW:
        return a**b
    if op == LOG1P:
        return math.log1p(a)
    if op == EXPM1:
        return math.expm1(a)
    if op == SIGMOID:
        return _sigmoid(a)
    if op == SOFTPLUS:
        return a + math.log1p(math.exp(-a)) if a > 0.0 else math.log1p(math.exp(a))
    if op == LGAMMA:
        return math.lgamma(a)
    return math.erfc(a)


@jit
def _slopes(op: int, a: float, b: float, y: float) -> tuple[float, float, float]:
    if op == MAX:
        return (1.0, 0.0, 0.0) if a >= b else (0.0, 1.0, 0.0)
    if op == WHERE:
        return (0.0, 1.0, 0.0) if a != 0.0 else (0.0, 0.0, 1.0)
    if op == POW:
        return (b * a ** (b - 1.0) if b != 0.0 else 0.0), (y * math.log(a) if y != 0.0 else 0.0), 0.0
    slope = 0.0
    if op == SQRT:
        slope = 0.5 / y
    elif op == LOG1P:
        slope = 1.0 / (1.0 + a)
    elif op == EXPM1:
        slope = math.exp(a)
    elif op == SIGMOID:
        slope = y * (1.0 - y if y < 0.99 else _sigmoid(-a))
    elif op == SOFTPLUS:
        slope = _sigmoid(a)
    elif op == LGAMMA:
        slope = digamma(a)
    elif op == ERFC:
        slope = -2.0 / math.sqrt(math.pi) * math.exp(-a * a)
    return slope, 0.0, 0.0


def rare_slopes(op: int, a: float, b: float, y: float) -> tuple[float, ...]:
    """The derivatives of y by each of the three operands."""
    return (*special.value_and_slopes(op, a, b)[1:], 0.0) if op in special.OPS else _slopes(op, a, b, y)


@bare
def run_forward(runs: Any, first: int, last: int, code: Any, calls: Any, v: Any) -> None:
    """Carry out runs `first` to `last` - 1."""
    for run in range(first, last):
        op, start, stop = runs[run, 0], runs[run, 1], runs[run, 2]
        if op == MUL:
            for i in range(start, stop):
                v[code[i, 0]] = v[code[i, 1]] * v[code[i, 2]]
        elif op == ADD:
            for i in range(start, stop):
                v[code[i, 0]] = v[code[i, 1]] + v[code[i, 2]]
        elif op == SUB:
            for i in range(start, stop):
                v[code[i, 0]] = v[code[i, 1]] - v[code[i, 2]]
        elif op == SQUARE:
            for i in range(start, stop):
                v[code[i, 0]] = v[code[i, 1]] * v[code[i, 1]]
        elif op == RECIPROCAL:
            for i in range(start, stop):
                v[code[i, 0]] = 1.0 / v[code[i, 1]]
        elif op == EXP:
            for i in range(start, stop):
                v[code[i, 0]] = math.exp(v[code[i, 1]])
        elif op == LOG:
            for i in range(start, stop):
                v[code[i, 0]] = math.log(v[code[i, 1]])
        elif op == CALL:
            for i in range(start, stop):
                row = np.int64(code[i, 1])
                _call(calls, row, np.int64(FORWARD), v, np.int64(v.ctypes.data) + 8 * calls[row + RESULTS], np.int64(0))
        else:
            for i in range(start, stop):
                v[code[i, 0]] = _rare(op, v[code[i, 1]], v[code[i, 2]], v[code[i, 3]])


@bare
def _pull_back_call(calls: Any, row: int, v: Any, bar: Any) -> None:
    scratch, n, base = calls[row + SCRATCH], calls[row + N_ARGUMENTS], np.int64(bar.ctypes.data)
    for i in range(n):
        bar[scratch + i] = 0.0
    _call(calls, row, np.int64(BACKWARD), v, base + 8 * calls[row + RESULTS], base + 8 * scratch)
    for i in range(n):
        bar[calls[calls[row + ARGUMENTS] + i]] += bar[scratch + i]


@bare
def run_backward(runs: Any, code: Any, calls: Any, v: Any, bar: Any) -> None:
    """Reverse-mode differentiation. A result that the density does not depend on passes nothing back, even a NaN."""
    for run in range(len(runs) - 1, -1, -1):
        op, start, stop = runs[run, 0], runs[run, 1], runs[run, 2]
        if op == MUL:
            for i in range(start, stop):
                g, a, b = bar[code[i, 0]], code[i, 1], code[i, 2]
                if g != 0.0:
                    bar[a] += g * v[b]
                    bar[b] += g * v[a]
        elif op <= SUB:
            sign = 1.0 if op == ADD else -1.0
            for i in range(start, stop):
                g = bar[code[i, 0]]
                bar[code[i, 1]] += g
                bar[code[i, 2]] += sign * g
        elif op <= LOG:
            for i in range(start, stop):
                y, a = code[i, 0], code[i, 1]
                g = bar[y]
                if g != 0.0:
                    if op == SQUARE:
                        bar[a] += 2.0 * g * v[a]
                    elif op == RECIPROCAL:
                        bar[a] -= g * v[y] * v[y]
                    elif op == EXP:
                        bar[a] += g * v[y]
                    else:
                        bar[a] += g / v[a]
        elif op == CALL:
            for i in range(start, stop):
                _pull_back_call(calls, np.int64(code[i, 1]), v, bar)
        else:
            for i in range(start, stop):
                g = bar[code[i, 0]]
                if g != 0.0:
                    by_a, by_b, by_c = _slopes(op, v[code[i, 1]], v[code[i, 2]], v[code[i, 0]])
                    bar[code[i, 1]] += g * by_a if by_a != 0.0 else 0.0
                    bar[code[i, 2]] += g * by_b if by_b != 0.0 else 0.0
                    bar[code[i, 3]] += g * by_c if by_c != 0.0 else 0.0


@jit
def evaluate(runs: Any, code: Any, calls: Any, v: Any, slots: Any, points: Any, values: Any) -> None:
    """Fill each row of `values` with the contents of `slots` at that row of `points`."""
    for row in range(len(points)):
        for i in range(points.shape[1]):
            v[i] = points[row, i]
        run_forward(runs, np.int64(0), len(runs), code, calls, v)
        for i in range(len(slots)):
            values[row, i] = v[slots[i]]


@jit
def sum_and_gradient(runs: Any, code: Any, calls: Any, v: Any, slots: Any, weights: Any, bar: Any) -> float:
    """The weighted sum of `slots` at the inputs that head `v`. Its gradient is left at the head of `bar`."""
    run_forward(runs, np.int64(0), len(runs), code, calls, v)
    for i in range(len(bar)):
        bar[i] = 0.0
    total, lost = 0.0, 0.0
    for i in range(len(slots)):  # Knuth's two-sum: huge terms that cancel must not swallow the rest
        before, term = total, weights[i] * v[slots[i]]
        total += term
        lost += (before - (total - (total - before))) + (term - (total - before))
        bar[slots[i]] += weights[i]
    run_backward(runs, code, calls, v, bar)
    return total + lost if lost == lost else total
