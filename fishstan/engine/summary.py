"""Posterior draws as a table with a row a quantity."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def columns(posterior: xr.Dataset) -> tuple[list[str], np.ndarray]:
    """Labels such as "K" and "P[1967]", and their draws, of shape (quantity, chain, draw)."""
    labels, blocks = [], []
    for name, values in posterior.items():
        dims = [dim for dim in values.dims if dim not in ("chain", "draw")]
        places = itertools.product(*(values[dim].to_numpy().tolist() for dim in dims))
        labels += [f"{name}[{', '.join(map(str, place))}]" if dims else str(name) for place in places]
        blocks.append(
            values.transpose(*dims, "chain", "draw").to_numpy().reshape(-1, values.sizes["chain"], values.sizes["draw"])
        )
    return labels, np.concatenate(blocks)


def describe(posterior: xr.Dataset, probabilities: tuple[float, ...] = (0.025, 0.5, 0.975)) -> pd.DataFrame:
    """Mean, sd and quantiles. The 50% quantile is headed `median`, and the others as `2.5%`."""
    labels, draws = columns(posterior)
    draws = draws.reshape(len(draws), -1)
    table = {"mean": draws.mean(axis=1), "sd": np.where(np.ptp(draws, axis=1) == 0, 0.0, draws.std(axis=1))}
    for probability, values in zip(probabilities, np.quantile(draws, probabilities, axis=1), strict=True):
        table["median" if probability == 0.5 else f"{100 * probability:g}%"] = values
    return pd.DataFrame(table, index=pd.Index(labels, name="quantity"))


def spread(draws: np.ndarray, index: pd.Index) -> pd.DataFrame:
    """The median and the 50% and 95% intervals of each column of `draws`."""
    quantiles = np.quantile(draws, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0).T
    return Table(quantiles, index=index, columns=["2.5%", "25%", "median", "75%", "97.5%"])


def figures(value: float, significant: int = 4) -> str:
    """A number to read: no exponent unless it is very large or small, and thousands set apart."""
    if not np.isfinite(value):
        return "" if np.isnan(value) else str(value)
    if value != 0 and not 1e-5 <= abs(value) < 1e10:
        return f"{value:.{significant - 1}e}"
    places = significant - 1 - int(f"{value:.{significant - 1}e}".partition("e")[2]) if value else 0
    return f"{round(value, places):,.{max(places, 0)}f}"


class Table(pd.DataFrame):
    """A DataFrame that prints each number to four figures. The values keep their full precision."""

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def _readable(self) -> pd.DataFrame:
        def text(value: Any, column: object) -> Any:
            if not isinstance(value, float):
                return value
            return f"{value:,.0f}" if str(column).startswith("ess") and np.isfinite(value) else figures(value)

        cells = [
            [text(value, column) for value, column in zip(row, self.columns, strict=True)]
            for row in self.astype(object).to_numpy()
        ]
        return pd.DataFrame(cells, index=self.index, columns=self.columns)

    def __repr__(self) -> str:
        return self._readable().to_string(max_rows=200)

    def _repr_html_(self) -> str:
        return self._readable().to_html(max_rows=200)
