"""Data that nobody can change in place: whoever asks for one of their tables is handed a copy."""

from collections.abc import Callable
from typing import Any

import pandas as pd
import xarray as xr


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
        return _copy(vars(owner)[self.name])


def hands_out_copies[T](*names: str) -> Callable[[type[T]], type[T]]:
    """For a frozen dataclass: these fields, which are tables, cannot be changed in place either."""

    def decorate(kind: type[T]) -> type[T]:
        for name in names:
            setattr(kind, name, _Copied(name))
        return kind

    return decorate
