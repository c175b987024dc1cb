"""The data of a user's function, when they are arrays and tables of the user's own choosing."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def copied(value: Any) -> Any:
    """With a copy of each array and table in it, so that neither its owner nor a function can change the other's."""
    if isinstance(value, np.ndarray | pd.DataFrame | pd.Series):
        return value.copy()
    if type(value) is dict:
        return {key: copied(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(copied(item) for item in value)
    return value


def encoded(value: Any) -> Any:
    """As JSON can hold it. A TypeError says that it cannot be."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.generic) and value.dtype.kind in "biuf":
        return value.item()
    if isinstance(value, list | tuple):
        return {"tuple" if isinstance(value, tuple) else "list": [encoded(item) for item in value]}
    if isinstance(value, Mapping):
        return {"dict": [[encoded(key), encoded(item)] for key, item in value.items()]}
    if isinstance(value, pd.DataFrame):
        return {"frame": [encoded(value.columns), [encoded(column) for _, column in value.items()]]}
    if isinstance(value, pd.Categorical):
        return {"categorical": [encoded(value.codes), encoded(value.categories), bool(value.ordered)]}
    if isinstance(value, pd.Series):
        return {"series": [encoded(_values(value)), encoded(value.index), encoded(value.name)]}
    if isinstance(value, pd.Index) and value.nlevels == 1:
        return {"index": [encoded(_values(value)), encoded(value.name)]}
    if type(value) is np.ndarray and value.dtype.kind in "biufUOM":
        items = value.astype(str) if value.dtype.kind == "M" else value
        return {"array": [[encoded(item) for item in items.ravel().tolist()], value.dtype.str, list(value.shape)]}
    raise TypeError(f"a {type(value).__name__} cannot be stored")


def _values(column: pd.Series | pd.Index) -> Any:
    return column.array if isinstance(column.dtype, pd.CategoricalDtype) else column.to_numpy()


def decoded(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    ((kind, parts),) = stored.items()
    if kind == "dict":
        return {decoded(key): decoded(item) for key, item in parts}
    if kind == "array":
        return np.array([decoded(item) for item in parts[0]], dtype=parts[1]).reshape(parts[2])
    if kind == "frame":
        return pd.concat([decoded(column) for column in parts[1]], axis="columns").set_axis(decoded(parts[0]), axis=1)
    items = [decoded(item) for item in parts]
    if kind == "categorical":
        return pd.Categorical.from_codes(*items)
    if kind in ("series", "index"):
        return (pd.Series if kind == "series" else pd.Index)(*items[:-1], name=items[-1])
    return tuple(items) if kind == "tuple" else items


def with_observed(data: Any, observed: Mapping[str, np.ndarray], drawn: Mapping[str, np.ndarray]) -> Any:
    """`data`, with each observed variable's draw where its values stand, or their logs. None if one stands nowhere."""
    placed: set[str] = set()

    def swapped(part: Any) -> Any:
        if dataclasses.is_dataclass(part) and hasattr(part, "simulated"):
            stock: Any = part
            return dataclasses.replace(stock, index=swapped(stock.index), simulated=True, notes=())
        if isinstance(part, Mapping):
            return {key: swapped(item) for key, item in part.items()}
        if isinstance(part, pd.DataFrame | pd.Series | np.ndarray | list) and (new := numbers(part)) is not None:
            if isinstance(part, pd.DataFrame):
                return pd.DataFrame(new, part.index, part.columns)
            return pd.Series(new, part.index, name=part.name) if isinstance(part, pd.Series) else new
        if isinstance(part, pd.DataFrame):
            return pd.DataFrame({name: swapped(column) for name, column in part.items()})
        return type(part)(map(swapped, part)) if type(part) in (list, tuple) else part

    def numbers(part: Any) -> np.ndarray | None:
        try:
            values = np.array(part, dtype=float)
        except (TypeError, ValueError):
            return None
        for name in observed.keys() - placed:
            for view in (values, values.T):
                seen = ~np.isnan(view)
                for forth, back in ((np.asarray, np.asarray), (np.log, np.exp)):
                    with np.errstate(all="ignore"):
                        if seen.sum() == observed[name].size and np.allclose(
                            forth(view[seen]), observed[name].ravel(), 1e-9, 0
                        ):
                            view[seen] = back(drawn[name].ravel())
                            placed.add(name)
                            return values.astype(drawn[name].dtype) if seen.all() and back is np.asarray else values
        return None

    result = swapped(data)
    return result if placed == set(observed) else None
