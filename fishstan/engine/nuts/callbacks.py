"""The two C functions through which nutpie reads a tape. They are compiled once, for every model."""

import functools
import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.extending import intrinsic

from fishstan.engine.jit import c_function
from fishstan.engine.tape.program import SumProgram
from fishstan.engine.tape.tape import sum_and_gradient

_DOUBLES, _WORDS = types.CPointer(types.float64), types.CPointer(types.int64)
RECOVERABLE = 3
"""What nutpie takes for "no density here", and treats as a divergence."""
_LEVEL = 0.01
"""Stands in for a slope of zero, at which nutpie will not start. A wrong slope cannot change what is sampled."""


@intrinsic
def _pointer(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], ir.IntType(8).as_pointer())

    return types.voidptr(address), generate


def _logp(size: int, x: Any, gradient: Any, logp: Any, where: Any) -> int:
    runs = carray(_pointer(where[0]), (where[1], 3), np.uint32)
    code = carray(_pointer(where[2]), (where[3], 4), np.uint32)
    calls = carray(_pointer(where[4]), where[5], np.int64)
    memory = carray(_pointer(where[6]), where[7], np.float64)
    slots = carray(_pointer(where[8]), where[9], np.uint32)
    weights = carray(_pointer(where[10]), where[11], np.float64)
    v, bar = np.empty(len(memory)), np.empty(len(memory))  # chains share `where`, so each call has its own
    for i in range(size):
        v[i] = x[i]
    for i in range(size, code[0, 0] if len(code) else len(memory)):
        v[i] = memory[i]
    logp[0] = check = sum_and_gradient(runs, code, calls, v, slots, weights, bar)
    for i in range(size):
        gradient[i] = bar[i] if bar[i] != 0.0 else _LEVEL
        check += bar[i]
    return 0 if math.isfinite(check) else RECOVERABLE


def _keep_point(size: int, _: int, x: Any, kept: Any, where: Any) -> int:
    for i in range(size):
        kept[i] = x[i]
    return 0


@functools.cache
def callbacks() -> tuple[Any, Any]:
    """(log-density with gradient, what to keep of a draw)."""
    return (
        c_function(types.int64(types.int64, _DOUBLES, _DOUBLES, _DOUBLES, _WORDS), _logp),
        c_function(types.int64(types.int64, types.int64, _DOUBLES, _DOUBLES, _WORDS), _keep_point),
    )


def directory(program: SumProgram) -> np.ndarray:
    """The address and length of each of a program's arrays. They hold for as long as the program lives."""
    arrays = program.runs, program.code, program.gradient_calls, program.memory, program.slots, program.weights
    return np.array([number for array in arrays for number in (array.ctypes.data, len(array))], dtype=np.int64)
