"""PyTensor's scalar operations, spelled with the tape's. Each takes a graph and nodes of it, and returns a node."""

import math
from collections.abc import Callable

from fishstan.engine.tape import special, tails, tape
from fishstan.engine.tape.scalars import Graph
from fishstan.engine.tape.tails import divide
from fishstan.engine.tape.tape import ADD, EQUAL, EXP, EXPM1, LESS, LESS_EQUAL, LOG1P, MAX, MUL, SUB, WHERE

type Spelling = Callable[..., int]


class CannotLower(NotImplementedError):
    """The graph holds an operation that the tape does not have, or is too large for it."""


def _direct(op: int) -> Spelling:
    return lambda g, *operands: g.apply(op, *operands)


def _associative(op: int | Spelling, empty: float) -> Spelling:
    return lambda g, *operands: g.reduce(op, operands, empty)


def _scaled(g: Graph, a: int, factor: float) -> int:
    return g.apply(MUL, a, g.constant(factor))


def _not(g: Graph, a: int) -> int:
    return g.apply(SUB, g.one, a)


def _differ(g: Graph, a: int, b: int) -> int:
    return _not(g, g.apply(EQUAL, a, b))


def absolute(g: Graph, a: int) -> int:
    return a if g.is_positive(a) else g.apply(MAX, a, g.negate(a))


def sign(g: Graph, a: int) -> int:
    return g.apply(SUB, g.apply(LESS, g.zero, a), g.apply(LESS, a, g.zero))


def _minimum(g: Graph, *operands: int) -> int:
    return g.negate(g.reduce(MAX, [g.negate(a) for a in operands], -math.inf))


def _odd(g: Graph, a: int, of_size: Callable[[int], int]) -> int:
    """An odd function, from its form for a >= 0."""
    return g.apply(WHERE, g.apply(LESS, a, g.zero), g.negate(of_size(g.negate(a))), of_size(a))


def _round_to_even(g: Graph, a: int) -> int:
    up = g.apply(special.FLOOR, g.apply(ADD, a, g.constant(0.5)))
    even = _scaled(g, g.apply(special.FLOOR, _scaled(g, up, 0.5)), 2.0)
    return g.apply(WHERE, g.apply(EQUAL, g.apply(SUB, up, a), g.constant(0.5)), even, up)


def _other_side(g: Graph, a: int) -> int:
    """sqrt(1 - a^2)"""
    return g.apply(tape.SQRT, g.apply(MUL, _not(g, a), g.apply(ADD, a, g.one)))


def _arcsinh(g: Graph, a: int) -> int:
    square = g.apply(tape.SQUARE, a)
    rest = divide(g, square, g.apply(ADD, g.apply(tape.SQRT, g.apply(ADD, square, g.one)), g.one))
    return _odd(g, a, lambda size: g.apply(LOG1P, g.apply(ADD, size, rest)))


def _arccosh(g: Graph, a: int) -> int:
    over = g.apply(SUB, a, g.one)
    return g.apply(LOG1P, g.apply(ADD, over, g.apply(tape.SQRT, g.apply(MUL, over, g.apply(ADD, a, g.one)))))


def _floor_divide(g: Graph, a: int, b: int) -> int:
    return g.apply(special.FLOOR, g.apply(special.DIV, a, b))


def _poisson_cdf(g: Graph, k: int, mean: int) -> int:
    """The upper incomplete gamma function, in the one case that a hurdle needs: the chance of a count of zero."""
    if k != g.one:
        raise CannotLower("the tape has no incomplete gamma function")
    return g.apply(EXP, g.negate(mean))


def _negative_binomial_cdf(g: Graph, size: int, k: int, p: int) -> int:
    """Likewise, the incomplete beta function."""
    if k != g.one:
        raise CannotLower("the tape has no incomplete beta function")
    return g.apply(EXP, g.apply(MUL, size, tails.log(g, p)))


_DIRECT = {
    **{"Sqr": tape.SQUARE, "Sqrt": tape.SQRT, "Pow": tape.POW},
    **{"Exp": EXP, "Log1mexp": special.LOG1MEXP, "Expm1": EXPM1, "Sigmoid": tape.SIGMOID, "Softplus": tape.SOFTPLUS},
    **{"GammaLn": tape.LGAMMA, "Erf": special.ERF, "Erfc": tape.ERFC, "Erfcx": special.ERFCX},
    **{"Sin": special.SIN, "Cos": special.COS, "Tanh": special.TANH, "ArcTan2": special.ATAN2},
    **{"LT": LESS, "LE": LESS_EQUAL, "EQ": EQUAL, "Switch": WHERE, "Floor": special.FLOOR, "ExactDiv": special.DIV},
}
SPELLINGS: dict[str, Spelling] = {name: _direct(op) for name, op in _DIRECT.items()} | {
    "Add": _associative(tails.plus, 0.0),
    "Sub": tails.minus,
    "Mul": _associative(tails.times, 1.0),
    "Reciprocal": tails.reciprocal,
    "Maximum": _associative(MAX, -math.inf),
    "Minimum": _minimum,
    "Clip": lambda g, a, low, high: g.apply(WHERE, g.apply(LESS, a, low), low, _minimum(g, a, high)),
    "Neg": Graph.negate,
    "Abs": absolute,
    "Sign": sign,
    "TrueDiv": divide,
    "Identity": lambda g, a: a,
    "Second": lambda g, a, b: b,
    "AND": _associative(MUL, 1.0),
    "OR": _associative(MAX, 0.0),
    "XOR": lambda g, *operands: SPELLINGS["Mod"](g, g.reduce(ADD, operands, 0.0), g.constant(2.0)),
    "Invert": _not,
    "GT": lambda g, a, b: g.apply(LESS, b, a),
    "GE": lambda g, a, b: g.apply(LESS_EQUAL, b, a),
    "NEQ": _differ,
    "NonZero": lambda g, a: _differ(g, a, g.zero),
    "IsNan": lambda g, a: _differ(g, a, a),
    "IsInf": lambda g, a: g.apply(EQUAL, absolute(g, a), g.constant(math.inf)),
    "Ceil": lambda g, a: g.negate(g.apply(special.FLOOR, g.negate(a))),
    "Trunc": lambda g, a: _odd(g, a, lambda size: g.apply(special.FLOOR, size)),
    "RoundHalfAwayFromZero": lambda g, a: _odd(
        g, a, lambda size: g.apply(special.FLOOR, g.apply(ADD, size, g.constant(0.5)))
    ),
    "RoundHalfToEven": _round_to_even,
    "IntDiv": _floor_divide,
    "Mod": lambda g, a, b: g.apply(SUB, a, g.apply(MUL, b, _floor_divide(g, a, b))),
    "LogAddExp": _associative(special.LOGADDEXP, -math.inf),
    "LogSumExp": _associative(special.LOGADDEXP, -math.inf),
    "Log": tails.log,
    "Log1p": tails.log1p,
    "Log2": lambda g, a: _scaled(g, tails.log(g, a), 1 / math.log(2.0)),
    "Log10": lambda g, a: _scaled(g, tails.log(g, a), 1 / math.log(10.0)),
    "Exp2": lambda g, a: g.apply(tape.POW, g.constant(2.0), a),
    "Tan": lambda g, a: divide(g, g.apply(special.SIN, a), g.apply(special.COS, a)),
    "ArcTan": lambda g, a: g.apply(special.ATAN2, a, g.one),
    "ArcSin": lambda g, a: g.apply(special.ATAN2, a, _other_side(g, a)),
    "ArcCos": lambda g, a: g.apply(special.ATAN2, _other_side(g, a), a),
    "Sinh": lambda g, a: _scaled(g, g.apply(SUB, g.apply(EXPM1, a), g.apply(EXPM1, g.negate(a))), 0.5),
    "Cosh": lambda g, a: _scaled(g, g.apply(ADD, g.apply(EXP, a), g.apply(EXP, g.negate(a))), 0.5),
    "ArcTanh": lambda g, a: _scaled(g, g.apply(SUB, g.apply(LOG1P, a), g.apply(LOG1P, g.negate(a))), 0.5),
    "ArcSinh": _arcsinh,
    "ArcCosh": _arccosh,
    "GammaIncC": _poisson_cdf,
    "BetaInc": _negative_binomial_cdf,
}
