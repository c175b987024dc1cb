"""Holding a PyTensor graph still, and telling whether two are the same."""

import hashlib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import ancestors, toposort

_ADDRESS = re.compile(r"0x[0-9a-fA-F]+")


def copy_constants(outputs: Sequence[Any]) -> None:
    """Give each constant its own copy of its array. PyTensor keeps the user's own, which the user may later edit."""
    for variable in ancestors(outputs):
        if isinstance(variable, Constant) and isinstance(variable.data, np.ndarray) and variable.data.ndim:
            variable.data = variable.data.copy()


def digest(outputs: Sequence[Any]) -> str:
    """A hash of every operation and number behind `outputs`. It is the same in any process, with the same libraries."""
    known: dict[Any, str] = {}

    def of(variable: Any) -> str:
        if variable not in known:
            known[variable] = _of_leaf(variable)
        return known[variable]

    for node in toposort(outputs):
        inner = digest(node.op.inner_outputs) if isinstance(node.op, HasInnerGraph) else ""
        whole = _hashed(_ADDRESS.sub("", str(node.op)), inner, *map(of, node.inputs))
        for place, output in enumerate(node.outputs):
            known[output] = f"{whole}/{place}"
    return _hashed(*map(of, outputs))


def _of_leaf(variable: Any) -> str:
    if isinstance(variable, SharedVariable):
        value = variable.get_value(borrow=True)
    elif isinstance(variable, Constant):
        value = variable.data
    else:
        return _hashed(str(variable))
    if isinstance(value, np.ndarray | np.generic):
        return _hashed(str(value.dtype), str(value.shape), hashlib.sha256(value.tobytes()).hexdigest())
    return _hashed(_ADDRESS.sub("", str(value)))


def _hashed(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode(errors="replace")).hexdigest()
