"""The PyTensor Op over a compiled `Block`, and the Op for its gradient."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from fishstan.engine.block import Block


def flat(*tensors: Any) -> Any:
    """Tensors laid end to end as one float vector, each in C order."""
    return pt.concatenate([pt.as_tensor_variable(tensor).astype("float64").ravel() for tensor in tensors])


def _vectors(sizes: Any, *floats: Any) -> list[Any]:
    inputs = [pt.as_tensor_variable(sizes).astype("int64")]
    inputs += [pt.as_tensor_variable(vector).astype("float64") for vector in floats]
    if any(vector.ndim != 1 for vector in inputs):
        raise TypeError("A block takes vectors only: flatten its inputs first.")
    return inputs


def _owned(arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Contiguous and writable, so that Numba compiles one version of each kernel."""
    return [np.require(array, requirements=["C", "W"]) for array in arrays]


class BlockOp(Op):
    """y = block(sizes, table, x), with an exact gradient in x."""

    __props__ = ("block",)

    def __init__(self, block: Block) -> None:
        self.block = block

    def make_node(self, sizes: Any, table: Any, x: Any) -> Apply:
        return Apply(self, _vectors(sizes, table, x), [pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        y = np.empty(inputs[0][0])
        self.block.forward(*_owned(inputs), y)
        outputs[0][0] = y

    def infer_shape(self, node: Apply, shapes: Any) -> list[tuple[Any]]:
        return [(node.inputs[0][0],)]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False], [True], [True]]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        by_table = grad_not_implemented(self, 1, inputs[1], "A block's table may not depend on a parameter.")
        return [DisconnectedType()(), by_table, BlockPullback(self.block)(*inputs, cotangents[0])]


class BlockPullback(Op):
    """x_bar = (dy/dx)' y_bar."""

    __props__ = ("block",)

    def __init__(self, block: Block) -> None:
        self.block = block

    def make_node(self, sizes: Any, table: Any, x: Any, y_bar: Any) -> Apply:
        inputs = _vectors(sizes, table, x, y_bar)
        return Apply(self, inputs, [inputs[2].type()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        x_bar = np.zeros(len(inputs[2]))
        self.block.backward(*_owned(inputs), x_bar)
        outputs[0][0] = x_bar

    def infer_shape(self, node: Apply, shapes: Any) -> list[Any]:
        return [shapes[2]]


@register_funcify_and_cache_key(BlockOp)
def _numba_block(op: BlockOp, node: Apply, **kwargs: Any) -> tuple[Any, str]:
    forward = op.block.forward

    @numba_njit
    def block(sizes: Any, table: Any, x: Any) -> Any:
        y = np.empty(sizes[0])
        forward(sizes.copy(), np.ascontiguousarray(table), x.copy(), y)
        return y

    return block, f"forward.{op.block.key}"


@register_funcify_and_cache_key(BlockPullback)
def _numba_block_pullback(op: BlockPullback, node: Apply, **kwargs: Any) -> tuple[Any, str]:
    backward = op.block.backward

    @numba_njit
    def block_pullback(sizes: Any, table: Any, x: Any, y_bar: Any) -> Any:
        x_bar = np.zeros(len(x))
        backward(sizes.copy(), np.ascontiguousarray(table), x.copy(), y_bar.copy(), x_bar)
        return x_bar

    return block_pullback, f"backward.{op.block.key}"
