"""Small linear algebra on arrays of a scalar graph's nodes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fishstan.engine.tape.elementary import absolute, sign
from fishstan.engine.tape.scalars import Graph
from fishstan.engine.tape.tails import divide
from fishstan.engine.tape.tape import ADD, LESS, LOG, MUL, SQRT, SUB, WHERE


def _dot(g: Graph, a: np.ndarray, b: np.ndarray) -> int:
    """A structural zero, as in a triangular or a design matrix, costs nothing."""
    pairs = zip(a.tolist(), b.tolist(), strict=True)
    return g.reduce(ADD, [g.apply(MUL, *pair) for pair in pairs if g.zero not in pair], 0.0)


def _product(g: Graph, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([[_dot(g, row, column) for column in b.T] for row in a], dtype=int).reshape(len(a), b.shape[1])


def _cholesky(g: Graph, a: np.ndarray) -> np.ndarray:
    """The lower factor, from the lower triangle."""
    factor = np.full_like(a, g.zero)
    for i, j in zip(*np.tril_indices(len(a)), strict=True):
        rest = g.apply(SUB, int(a[i, j]), _dot(g, factor[i, :j], factor[j, :j]))
        factor[i, j] = g.apply(SQRT, rest) if i == j else divide(g, rest, int(factor[j, j]))
    return factor


def _substitute(g: Graph, a: np.ndarray, b: np.ndarray, lower: bool, unit_diagonal: bool = False) -> np.ndarray:
    """Solve a triangular system, for a vector or for each column of a matrix."""
    if not lower:
        return _substitute(g, a[::-1, ::-1], b[::-1], True, unit_diagonal)[::-1]
    x = b.reshape(len(b), -1).copy()
    for i, j in np.ndindex(x.shape):
        rest = g.apply(SUB, int(x[i, j]), _dot(g, a[i, :i], x[:i, j]))
        x[i, j] = rest if unit_diagonal else divide(g, rest, int(a[i, i]))
    return x.reshape(b.shape)


def _solve_by_factor(g: Graph, lower: np.ndarray, b: np.ndarray) -> np.ndarray:
    return _substitute(g, lower.T, _substitute(g, lower, b, True), False)


def _eliminate(g: Graph, matrix: np.ndarray) -> np.ndarray:
    """Gaussian elimination with partial pivoting. Each swap negates a row, which keeps the determinant."""
    rows = matrix.tolist()
    for k in range(len(rows)):
        for i in range(k + 1, len(rows)):
            swap = g.apply(LESS, absolute(g, rows[k][k]), absolute(g, rows[i][k]))
            pairs = list(zip(rows[k][k:], rows[i][k:], strict=True))
            rows[k][k:] = [g.apply(WHERE, swap, other, own) for own, other in pairs]
            rows[i][k:] = [g.apply(WHERE, swap, g.negate(own), other) for own, other in pairs]
        for i in range(k + 1, len(rows)):
            ratio = divide(g, rows[i][k], rows[k][k])
            pairs = list(zip(rows[k][k:], rows[i][k:], strict=True))
            rows[i][k:] = [g.apply(SUB, other, g.apply(MUL, ratio, own)) for own, other in pairs]
    return np.array(rows, dtype=int)


def _solve(g: Graph, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    reduced = _eliminate(g, np.column_stack([a, b]))
    return _substitute(g, reduced[:, : len(a)], reduced[:, len(a) :], False).reshape(b.shape)


def _solve_as_told(g: Graph, op: Any, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    if op.assume_a in ("pos", "sym", "her"):  # only one triangle is to be read
        a = np.where(np.tri(len(a), dtype=bool) == op.lower, a, a.T)
    return _solve_by_factor(g, _cholesky(g, a), b) if op.assume_a == "pos" else _solve(g, a, b)


def _sign_and_log_det(g: Graph, a: np.ndarray) -> list[int]:
    pivots = _eliminate(g, a).diagonal().tolist()
    logs = [g.apply(LOG, absolute(g, pivot)) for pivot in pivots]
    return [g.reduce(MUL, [sign(g, pivot) for pivot in pivots], 1.0), g.reduce(ADD, logs, 0.0)]


MATRIX_OPS: dict[str, Callable[..., list[Any]]] = {
    "Dot": lambda g, op, a, b: [_product(g, a, b)],
    "Cholesky": lambda g, op, a: [_cholesky(g, a) if op.lower else _cholesky(g, a.T).T],
    "SolveTriangular": lambda g, op, a, b: [_substitute(g, a, b, op.lower, op.unit_diagonal)],
    "CholeskySolve": lambda g, op, a, b: [_solve_by_factor(g, a if op.lower else a.T, b)],
    "Solve": lambda g, op, a, b: [_solve_as_told(g, op, a, b)],
    "MatrixInverse": lambda g, op, a: [_solve(g, a, np.where(np.eye(len(a)), g.one, g.zero))],
    "Det": lambda g, op, a: [g.reduce(MUL, _eliminate(g, a).diagonal().tolist(), 1.0)],
    "SLogDet": lambda g, op, a: _sign_and_log_det(g, a),
}
"""By the name of an Op: (graph, the Op, its inputs) -> its outputs."""
