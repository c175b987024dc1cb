"""Call a user's function once, with a symbol for each argument, and keep the graph that it returns."""

import contextvars
import inspect
import numbers
import re
import sys
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.compile.ops import view_op
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor.variable import TensorVariable

from fishstan.core.graphs import copy_constants
from fishstan.engine.arrays import evaluate
from fishstan.engine.settings import whole_number
from fishstan.errors import DataError, unknown

type Key = tuple[str, int]
"""An argument's name, and how many years back it looks."""
type Values = Mapping[str, np.ndarray]
"""Draws of a model's variables by name. Each has the axes (draw, 1), and then its own, so that years broadcast."""

_INTEGERS = ("year", "series", "river")
_MOST_LAGS = 100
_NOT_A_NUMBER = re.compile(
    r"TensorVariable|_Argument|array element with a sequence|are valid indices|ufunc .* not supported|dtype\('O'\)"
)
"""What Python, NumPy and SciPy say when they are given a symbol in place of a number."""
_HANDLE_SYMBOLS = {"pytensor", "pymc", "fishstan", "toolz", *sys.stdlib_module_names}
_USE_PYTENSOR = (
    "is given symbols, not numbers, so it cannot use Python's if, min, max or math, nor most of NumPy and SciPy. "
    "Write pt.switch(P < 0.3, a, b), pt.maximum(a, b) or pt.exp(a), with pytensor.tensor as pt. "
    "To look a value up, write pt.as_tensor(values)[year - first], or make it a covariate."
)


def by_draw(posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """A posterior as `Values`."""
    return {str(name): x.to_numpy().reshape(-1, 1, *x.shape[2:]) for name, x in posterior.items()}


class _Argument(TensorVariable):
    """With a plain PyTensor variable, `year == 1990` is False, in silence. With this it is the comparison."""

    def __eq__(self, other: object) -> Any:
        if _calling.get(None) is None:  # PyTensor's own code counts on the plain behaviour
            return self is other
        if isinstance(other, str):
            raise DataError(f"{self.name} is a number, not the text {other!r}. `series` counts the indices from 0.")
        return pt.eq(self, other) if isinstance(other, numbers.Real) else self is other

    def __ne__(self, other: object) -> Any:
        same = self == other
        return ~same if isinstance(same, Variable) else not same

    def __hash__(self) -> int:
        """In a user's set or dict a symbol would never be found, so `year in {1990}` too would be False."""
        if self.name in _INTEGERS and _calling.get(None) is not None:
            asking = sys._getframe(1).f_globals.get("__name__", "")
            if asking.partition(".")[0] not in _HANDLE_SYMBOLS:
                raise DataError(
                    f"{self.name} is a symbol, not a number, so it cannot be looked up in a set, a dict or a table. "
                    f"Compare it, as in ({self.name} == 1) | ({self.name} == 2), or index pt.as_tensor(values)."
                )
        return super().__hash__()


class Arguments(dict[Key, Any]):
    """The symbols of one call, each made when it is first asked for: a scalar, or else what `actual` gives."""

    def __init__(self, actual: Callable[[Key], Any] | None = None) -> None:
        self.actual = actual

    def __missing__(self, key: Key) -> Any:
        if self.actual is None:
            symbol = _Argument(pt.lscalar if key[0] in _INTEGERS else pt.dscalar, None, name=key[0])
        else:
            value = pt.as_tensor(self.actual(key))
            symbol = Apply(view_op, [value], [_Argument(value.type, None)]).outputs[0]
        self[key] = symbol
        return symbol

    def call(self, function: Callable[..., Any], what: str, offered: Collection[str]) -> Any:
        """What `function` returns. `what` names it, for errors."""
        if not callable(function):
            raise DataError(f"{what} must be a function, such as `lambda P, catch: ...`, not {function!r:.60}.")
        parameters = inspect.signature(function).parameters.values()
        for each in parameters:
            if each.name not in offered and each.default is each.empty:
                hint = " A covariate must be read with covariate_columns=." * ("year" in offered)
                raise DataError(f"{unknown(f'argument of {what}', each.name, offered)}{hint}")
        model, token = pm.modelcontext(None).root, _calling.set(self)
        before = set(model.named_vars)
        try:
            result = function(**{each.name: self[each.name, 0] for each in parameters if each.name in offered})
        except (TypeError, ValueError, IndexError, KeyError) as error:
            symbol_as_key = any(isinstance(each, Variable) for each in error.args)
            if isinstance(error, DataError) or not (symbol_as_key or _NOT_A_NUMBER.search(str(error))):
                raise
            raise DataError(f"{what} {_USE_PYTENSOR}") from error
        finally:
            _calling.reset(token)
        if made := [name for name in model.named_vars if name not in before]:
            raise DataError(f"{what} made the variable {made[0]!r}. Make variables outside it; a law ends in .dist().")
        return result


_calling = contextvars.ContextVar[Arguments]("calling")


def lag(value: Any, years: int = 1) -> Any:
    """Inside `next_year` or an observation law: what `value` was that many years before, as in `lag(P - catch / K, 3)`.

    Before the first year the stock stands at its first P and is not fished.
    """
    if (arguments := _calling.get(None)) is None:
        raise DataError("fishstan.lag belongs inside next_year, or inside an observation law.")
    years, value = whole_number("The years of a lag", years, 0, _MOST_LAGS), pt.as_tensor(value)
    used = set(ancestors([value], blockers=arguments.values()))
    earlier = {
        symbol: arguments[name, back + years] for (name, back), symbol in list(arguments.items()) if symbol in used
    }
    if not earlier:
        raise DataError("fishstan.lag was given something that is the same in every year. Lag P, catch or a covariate.")
    return earlier[value] if value in earlier else graph_replace(value, earlier)


@dataclass(frozen=True, eq=False)
class Traced:
    """An expression in some `arguments` and some of the model's `variables`. It holds no part of the model itself."""

    output: Any
    arguments: dict[Key, Any]
    variables: dict[str, Any]

    @classmethod
    def of(cls, output: Any, arguments: Mapping[Key, Any] | None = None) -> "Traced":
        named = list(pm.modelcontext(None).root.named_vars.values())
        used = set(ancestors([output], blockers=named))
        copies = {variable: variable.type(name=variable.name) for variable in named if variable in used}
        detached = copies[output] if output in copies else graph_replace(output, copies) if copies else output
        copy_constants([detached])
        needed = {key: symbol for key, symbol in (arguments or {}).items() if symbol in used}
        return cls(detached, needed, {variable.name: copy for variable, copy in copies.items()})

    @property
    def names(self) -> list[str]:
        """Its arguments, whatever their lags."""
        return list(dict.fromkeys(name for name, _ in self.arguments))

    def inputs(self, p: Mapping[str, Any], argument: Callable[[Key], Any] | None = None) -> dict[Any, Any]:
        given = {copy: p[name] for name, copy in self.variables.items()}
        return given | {symbol: argument(key) for key, symbol in self.arguments.items() if argument}

    def __call__(self, p: Values, argument: Callable[[Key], Any] | None = None) -> np.ndarray:
        return evaluate([self.output], self.inputs(p, argument))[0]
