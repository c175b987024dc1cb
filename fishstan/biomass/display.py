"""A stock as text and as HTML, showing how its file was understood."""

import html
from typing import Any

import pandas as pd

from fishstan.biomass.rules import spans


def _printable(text: str) -> str:
    """A name from a file must not be able to steer a terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def _title(stock: Any) -> str:
    count = stock.index.shape[1]
    indices = f"{count or 'no'} {'indices' if count > 1 else 'index'}"
    return f"{stock.name}{' (simulated)' * stock.simulated}: catches for {spans(stock.years)}, {indices}"


def _sections(stock: Any) -> dict[str, list[str]]:
    def extent(values: pd.Series, unit: str) -> str:
        return f"from {values.min():.6g} to {values.max():.6g} {unit}".rstrip()

    series = [f"catch: {stock.catch.count()} years, {extent(stock.catch, stock.catch_unit)}"]
    if stock.catch.isna().any():
        series[0] += f", missing for {spans(stock.years[stock.catch.isna()])}"
    if stock.effort is not None:
        series.append(f"effort: {stock.effort.count()} years, {extent(stock.effort, '')}")
    for name, column in stock.index.items():
        seen, with_se = column.dropna(), stock.se[name].count()
        series.append(
            f"{name}: {len(seen)} observations in {seen.index[0]}-{seen.index[-1]}, "
            f"{extent(seen, stock.index_unit)}, {with_se or 'none'} with an SE"
        )
    for name, column in stock.covariates.items():
        seen = column.dropna()
        held = f"{spans(seen.index)}, {extent(seen, '')}" if len(seen) else "no values"
        series.append(f"covariate {name}: {held}")
    for name, times in stock.timing.groupby("series")["time"]:
        series.append(f"timing of {name}: {len(times)} records, from {times.min():.7g} to {times.max():.7g}")
    read_from = [f"{use}: {column}" for use, column in stock.read_from]
    sections = {"Columns": read_from, "Series": series, "Notes": list(stock.notes)}
    return {heading: lines for heading, lines in sections.items() if lines}


def _values(stock: Any) -> pd.DataFrame:
    yearly = {"catch": stock.catch, "SE(log catch)": stock.catch_se, "effort": stock.effort}
    columns = [(name, column) for name, column in yearly.items() if column is not None]
    for name, column in stock.index.items():
        columns += [(name, column)] + [(f"SE(log {name})", stock.se[name])] * bool(stock.se[name].count())
    columns += [(str(name), column) for name, column in stock.covariates.items()]
    values = pd.concat([column for _, column in columns], axis="columns").sort_index()
    text = values.map(lambda value: "-" if pd.isna(value) else f"{value:.7g}").reset_index(allow_duplicates=True)
    return text.set_axis(["year", *(_printable(name) for name, _ in columns)], axis="columns")


def as_text(stock: Any, *, values: bool) -> str:
    lines = [_title(stock)]
    for heading, entries in _sections(stock).items():
        lines += ["", heading, *(f"  {entry}" for entry in entries)]
    summary = "\n".join(map(_printable, lines))
    return f"{summary}\n\n{_values(stock).to_string(index=False)}" if values else summary


def as_html(stock: Any) -> str:
    parts = [f"<p><strong>{html.escape(_title(stock))}</strong></p>"]
    for heading, entries in _sections(stock).items():
        parts.append(f"<p>{heading}</p><ul>{''.join(f'<li>{html.escape(entry)}</li>' for entry in entries)}</ul>")
    parts.append(f"<details><summary>Values</summary>{_values(stock).to_html(index=False, escape=True)}</details>")
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
