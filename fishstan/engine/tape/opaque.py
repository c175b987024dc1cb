"""A log-density term that cannot be lowered, compiled whole by PyTensor so that a tape can call it."""

import functools
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors

from fishstan.engine.block import BLOCK_SIGNATURE
from fishstan.engine.tape.lowering import CannotLower, Lowering
from fishstan.engine.tape.scalars import Call
from fishstan.errors import DataError

LARGEST_LOWERED = 5000
"""An array of more elements than this is faster compiled than interpreted."""


class _Compiled:
    """Has a Block's `c_forward`, and no gradient."""

    def __init__(self, term: Any, shapes: Mapping[Any, tuple[int, ...]]) -> None:
        self._x, start = pt.dvector("x"), 0
        replacements = {}
        for variable, shape in shapes.items():
            part = self._x[start : start + math.prod(shape)].reshape(shape).astype(variable.dtype)
            replacements[variable], start = variable.type.filter_variable(part), start + math.prod(shape)
        for variable in ancestors([term]):
            if isinstance(variable, SharedVariable):
                if not isinstance(variable.type, pt.TensorType):
                    raise DataError(
                        "This model's density is itself random, as with a minibatch, so Gibbs steps cannot use it."
                    )
                replacements[variable] = pt.TensorConstant(variable.type, variable.get_value())
        self._total = clone_replace(term.sum().astype("float64"), replacements)

    @functools.cached_property
    def c_forward(self) -> Any:
        total = pm.pytensorf.compile([self._x], [self._total], mode="NUMBA", on_unused_input="ignore").vm.jit_fn

        def call(sizes: Any, n_sizes: Any, table: Any, n_table: Any, x: Any, n_x: Any, y: Any, _: Any) -> None:
            try:
                y[0] = total(numba.carray(x, n_x))[0].item()
            except Exception:
                y[0] = np.nan

        with warnings.catch_warnings(action="ignore", category=numba.NumbaWarning):
            return numba.cfunc(BLOCK_SIGNATURE)(call)


def term_nodes(lowering: Lowering, term: Any, shapes: Mapping[Any, tuple[int, ...]]) -> list[int]:
    """Nodes that add up to `term`, a function of the variables in `shapes`: lowered, or else compiled."""
    try:
        return lowering(term).ravel().tolist()
    except CannotLower:
        reached = set(ancestors([term]))
        used = {variable: shape for variable, shape in shapes.items() if variable in reached}
        arguments = [node for variable in used for node in lowering(variable).ravel().tolist()]
        return lowering.graph.call(Call(_Compiled(term, used), np.array([1]), np.empty(0)), arguments)
