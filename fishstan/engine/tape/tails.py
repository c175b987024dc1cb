"""Arithmetic that holds far into the tails: what PyTensor does to exp, log and sigmoid, done on the scalar graph.

Here it costs no time, and it sees through indexing and scans. Each function takes a graph and nodes, and gives a node.
The exponential of an input is a positive variable, which many terms share. It is not merged into new exponentials.
"""

import math

from fishstan.engine.tape import special, tape
from fishstan.engine.tape.scalars import INPUT, Graph
from fishstan.engine.tape.tape import ADD, EXP, EXPM1, LOG, LOG1P, MUL, RECIPROCAL, SIGMOID, SOFTPLUS, SUB


def _argument(g: Graph, node: int, op: int) -> int | None:
    return g.operands[node][0] if g.ops[node] == op else None


def _exponent(g: Graph, node: int) -> int | None:
    """The logarithm of 1, of an exponential, or of a sum of those."""
    return g.zero if node == g.one else g.operands[node][0] if g.ops[node] == EXP else g.logs.get(node)


def _fresh_exponent(g: Graph, node: int) -> int | None:
    x = _argument(g, node, EXP)
    return None if x is None or g.ops[x] == INPUT else x


def _negated(g: Graph, node: int) -> int | None:
    """Minus `node`, if it is written with a minus sign."""
    x, factor = g.scaling(node)
    return x if factor == -1 else g.one if g.constants.get(node) == -1 else None


def _factors(g: Graph, node: int, depth: int = 3) -> list[int]:
    if g.ops[node] != MUL or not depth:
        return [node]
    return [factor for operand in g.operands[node] for factor in _factors(g, operand, depth - 1)]


def plus(g: Graph, a: int, b: int) -> int:
    for kept, other in ((a, b), (b, a)):
        if (taken := _negated(g, other)) is not None:
            return minus(g, kept, taken)
    node = g.apply(ADD, a, b)
    if (x := _exponent(g, a)) is not None and (y := _exponent(g, b)) is not None:
        g.know_log(
            node, g.apply(SOFTPLUS, g.apply(ADD, x, y)) if g.zero in (x, y) else g.apply(special.LOGADDEXP, x, y)
        )
    return node


def minus(g: Graph, a: int, b: int) -> int:
    if g.one in (a, b):
        other, rest = b if a == g.one else a, None
        if (x := _argument(g, other, SIGMOID)) is not None:
            rest = g.apply(SIGMOID, g.negate(x))
        elif g.ops[other] == RECIPROCAL and (x := _argument(g, g.operands[other][0], SIGMOID)) is not None:
            rest = g.negate(g.apply(EXP, g.negate(x)))
        elif (x := _fresh_exponent(g, other)) is not None:
            rest = g.negate(g.apply(EXPM1, x))
        if rest is not None:
            return rest if a == g.one else g.negate(rest)
    if g.ops[a] == ADD and b in g.operands[a]:
        return sum(g.operands[a]) - b  # the other operand
    return g.apply(SUB, a, b)


def times(g: Graph, a: int, b: int) -> int:
    if g.ops[b] == EXP:
        a, b = b, a
    if (x := _argument(g, a, EXP)) is not None:
        if g.ops[b] == SIGMOID and g.operands[b][0] == g.negate(x):
            return g.apply(SIGMOID, x)
        if (y := _fresh_exponent(g, b)) is not None and g.ops[x] != INPUT:
            return g.apply(EXP, g.apply(ADD, x, y))
    return g.apply(MUL, a, b)


def reciprocal(g: Graph, a: int) -> int:
    if a in g.logs and (x := _argument(g, g.logs[a], SOFTPLUS)) is not None:
        return g.apply(SIGMOID, g.negate(x))
    x = _fresh_exponent(g, a)
    return g.apply(RECIPROCAL, a) if x is None else g.apply(EXP, g.negate(x))


def _ratio(g: Graph, a: int, b: int) -> int | None:
    """a / b without a division, where both may overflow or underflow."""
    if a == b:
        return g.one
    if g.ops[a] == g.ops[b] == SIGMOID and g.operands[b][0] == g.negate(g.operands[a][0]):
        return g.apply(EXP, g.operands[a][0])
    if g.ops[a] == EXP and (b in g.logs or _fresh_exponent(g, b) is not None):
        x, y = g.operands[a][0], g.apply(LOG, b)
        return g.apply(SIGMOID, x) if _argument(g, y, SOFTPLUS) == x else g.apply(EXP, g.apply(SUB, x, y))
    return None


def divide(g: Graph, a: int, b: int) -> int:
    """Many terms share one divisor, so as a rule it is inverted once."""
    if b in g.constants:
        if a in g.constants or abs(g.constants[b]) < 1e-300:
            return g.apply(special.DIV, a, b)
    else:
        factors = _factors(g, a)
        for i, factor in enumerate(factors):
            if (ratio := _ratio(g, factor, b)) is not None:
                return g.reduce(MUL, [*factors[:i], ratio, *factors[i + 1 :]], 1.0)
    return g.apply(MUL, a, reciprocal(g, b))


def log(g: Graph, a: int) -> int:
    op, operands = g.ops[a], g.operands[a]
    if op == ADD and operands[1] == g.one:
        return log1p(g, operands[0])
    if op == SUB and operands[0] == g.one:
        return log1p(g, g.negate(operands[1]))
    if op == SUB and (x := _exponent(g, operands[0])) is not None and (y := _exponent(g, operands[1])) is not None:
        difference = g.apply(ADD, x, g.apply(special.LOG1MEXP, g.apply(SUB, y, x)))
        return g.apply(tape.WHERE, g.apply(tape.EQUAL, y, g.constant(-math.inf)), x, difference)
    if op == EXPM1:
        return g.apply(ADD, operands[0], g.apply(special.LOG1MEXP, g.negate(operands[0])))
    if (taken := _negated(g, a)) is not None and (x := _argument(g, taken, EXPM1)) is not None:
        return g.apply(special.LOG1MEXP, x)
    return g.apply(LOG, a)


def log1p(g: Graph, a: int) -> int:
    if (x := _exponent(g, a)) is not None:
        return g.apply(SOFTPLUS, x)
    if (x := _argument(g, a, EXPM1)) is not None:
        return x
    if (taken := _negated(g, a)) is not None:
        if (x := _argument(g, taken, SIGMOID)) is not None:
            return g.negate(g.apply(SOFTPLUS, x))
        if (x := _argument(g, taken, EXP)) is not None:
            return g.apply(special.LOG1MEXP, x)
    return g.apply(LOG1P, a)
