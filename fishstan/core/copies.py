"""Data that nobody can change in place: whoever asks for one of their tables is handed a copy."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr


class Lent(NamedTuple):
    """A table of the data, and the copy of it that was handed out."""

    name: str
    original: Any
    copy: Any


_lent: contextvars.ContextVar[list[Lent] | None] = contextvars.ContextVar("lent", default=None)


@contextlib.contextmanager
def watching() -> Iterator[list[Lent]]:
    """Gathers the copies that are handed out meanwhile."""
    lent: list[Lent] = []
    token = _lent.set(lent)
    try:
        yield lent
    finally:
        _lent.reset(token)


def _copy(value: Any) -> Any:
    if isinstance(value, xr.DataArray):
        return value.copy(deep=True)
    if not isinstance(value, pd.Series | pd.DataFrame):
        return value
    copy = value.copy(deep=True)
    copy.index = value.index.copy(deep=True)  # even a deep copy shares its labels
    if isinstance(value, pd.DataFrame):
        copy.columns = value.columns.copy(deep=True)
    return copy


class _Copied:
    """An attribute that keeps a copy of what it is given, and hands out copies of that."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __set__(self, owner: Any, value: Any) -> None:
        vars(owner)[self.name] = _copy(value)

    def __get__(self, owner: Any, kind: type | None = None) -> Any:
        if owner is None:
            return self
        original = vars(owner)[self.name]
        copy = _copy(original)
        if (lent := _lent.get()) is not None and copy is not original:
            lent.append(Lent(self.name, original, copy))
        return copy


def hands_out_copies[T](*names: str) -> Callable[[type[T]], type[T]]:
    """For a frozen dataclass: these fields, which are tables, cannot be changed in place either."""

    def decorate(kind: type[T]) -> type[T]:
        for name in names:
            setattr(kind, name, _Copied(name))
        return kind

    return decorate
