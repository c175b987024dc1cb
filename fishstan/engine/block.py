"""The one calling convention for a compiled, differentiable function of a flat vector."""

import functools
import importlib
from collections.abc import Callable
from typing import Any

from numba import carray, types

from fishstan.engine.jit import c_function, source_hash

_DOUBLES = types.CPointer(types.float64)
BLOCK_SIGNATURE = types.void(
    types.CPointer(types.int64), types.int64, _DOUBLES, types.int64, _DOUBLES, types.int64, _DOUBLES, _DOUBLES
)
"""(sizes, its length, table, its length, x, its length, y or y_bar, x_bar)"""


class Block:
    """A function y(x) and its pullback, as two functions compiled with `jit`:

        forward(sizes, table, x, y)              fills y
        backward(sizes, table, x, y_bar, x_bar)  adds (dy/dx)' y_bar to x_bar

    All are contiguous vectors. `sizes` holds integers, the first being the length of y. `table` holds numbers
    that do not depend on any parameter; it is passed without copying, so it may be large. Neither function may
    raise, keep state or change its inputs. Impossible parameters give a y of minus infinity and add nothing to x_bar.

    Define a Block at the top of a module and pass that module's name and its own, so that it pickles by reference.
    """

    def __init__(self, module: str, name: str, forward: Any, backward: Any) -> None:
        self.module, self.name, self.forward, self.backward = module, name, forward, backward

    def __reduce__(self) -> tuple[Callable[..., "Block"], tuple[str, str]]:
        return _find, (self.module, self.name)

    def __repr__(self) -> str:
        return self.name

    @property
    def key(self) -> str:
        """Changes whenever the code behind either function does."""
        return f"{self.module}.{self.name}.{source_hash(self.forward)}.{source_hash(self.backward)}"

    @functools.cached_property
    def c_forward(self) -> Any:
        forward = self.forward

        def call(sizes: Any, n_sizes: Any, table: Any, n_table: Any, x: Any, n_x: Any, y: Any, _: Any) -> None:
            forward(carray(sizes, n_sizes), carray(table, n_table), carray(x, n_x), carray(y, sizes[0]))

        return self._callback(call, "forward")

    @functools.cached_property
    def c_backward(self) -> Any:
        backward = self.backward

        def call(sizes: Any, n_sizes: Any, table: Any, n_table: Any, x: Any, n_x: Any, y_bar: Any, x_bar: Any) -> None:
            backward(
                carray(sizes, n_sizes),
                carray(table, n_table),
                carray(x, n_x),
                carray(y_bar, sizes[0]),
                carray(x_bar, n_x),
            )

        return self._callback(call, "backward")

    def _callback(self, call: Callable[..., None], direction: str) -> Any:
        # Numba names a symbol after its function, and two cached symbols of one name would collide.
        call.__name__ = call.__qualname__ = f"{self.name}_{direction}"
        return c_function(BLOCK_SIGNATURE, call, self.key)


def _find(module: str, name: str) -> Block:
    return getattr(importlib.import_module(module), name)
