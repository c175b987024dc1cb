"""What a report is made of, and its HTML. Every piece holds plain text, which the template escapes."""

import base64
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import jinja2
import pandas as pd

from fishstan.engine.summary import figures


def data_uri(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


@dataclass(frozen=True)
class Text:
    words: str
    role: Literal["paragraph", "heading", "code"] = "paragraph"


@dataclass(frozen=True)
class Notice:
    """Something that the reader must not miss."""

    level: Literal["pass", "note", "warn", "fail"]
    title: str
    lines: Sequence[str] = ()


@dataclass(frozen=True)
class Figures:
    """Headline numbers, each as (name, value, detail)."""

    items: Sequence[tuple[str, str, str]]


@dataclass(frozen=True)
class Picture:
    uri: str
    caption: str
    inches: float


@dataclass(frozen=True)
class Download:
    name: str
    content: str

    @property
    def uri(self) -> str:
        return data_uri("application/octet-stream", self.content.encode())


@dataclass(frozen=True)
class Grid:
    """A table as text. Its first `keys` columns name the rows. Each column's kind is "number" or "words"."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    keys: int
    kinds: Sequence[str]


@dataclass(frozen=True)
class Verdicts:
    """The checklist: rows of (check, result, finding, meaning)."""

    rows: Sequence[tuple[str, ...]]


@dataclass(frozen=True)
class Folded:
    """Detail that is hidden until it is asked for."""

    summary: str
    blocks: Sequence["Block"]


type Block = Text | Notice | Figures | Picture | Download | Grid | Verdicts | Folded


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block] = field(default_factory=list)


def percent(share: float) -> str:
    """A probability, never rounded to a certainty that it is not."""
    return "<1%" if 0 < share < 0.01 else ">99%" if 0.99 < share < 1 else f"{share:.0%}"


def _cell(value: Any, style: str | None) -> str:
    if pd.isna(value):
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else "NO"
    if isinstance(value, numbers.Integral) or not isinstance(value, numbers.Real):
        return str(value)
    number = float(value)
    return figures(number, 3) if style is None else percent(number) if style == "%" else format(number, style)


def grid(table: pd.DataFrame, caption: str, styles: str | Mapping[Any, str] | None = None) -> Grid:
    """Numbers get three figures, unless `styles` has a format, or "%", for them all or for their column."""
    chosen = [styles.get(name) if isinstance(styles, Mapping) else styles for name in table.columns]
    keys = table.index.to_frame(index=False).astype(object).to_numpy()
    rows = [
        [*(_cell(key, ",.12g") for key in names), *map(_cell, values, chosen)]
        for names, values in zip(keys, table.astype(object).to_numpy(), strict=True)
    ]
    header = ["" if name is None else str(name) for name in (*table.index.names, *table.columns)]
    kinds = ["number" if kind.kind in "iuf" else "words" for kind in table.dtypes]
    return Grid(caption, header, rows, table.index.nlevels, ["words"] * table.index.nlevels + kinds)


def render(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template("report.html").render(title=title, subtitle=subtitle, sections=sections)
