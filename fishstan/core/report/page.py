"""What a report is made of, and its HTML. Every piece holds plain text, which the template escapes."""

import base64
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import jinja2
import pandas as pd

from fishstan.core.report.headers import in_words
from fishstan.core.report.mathml import mathml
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
class Equation:
    """`tex` is always our own, and never a user's text."""

    tex: str
    words: str

    @property
    def mathml(self) -> str:
        return mathml(self.tex)


@dataclass(frozen=True, eq=False)
class Picture:
    """A Matplotlib figure. `encoded` gives it as the address of an image."""

    figure: Any
    caption: str
    inches: float
    encoded: Callable[[], str]


@dataclass(frozen=True)
class Download:
    name: str
    content: str

    @property
    def uri(self) -> str:
        return data_uri("application/octet-stream", self.content.encode())


@dataclass(frozen=True, eq=False)
class Grid:
    """A table as text, and its `values` as they were. Its first `keys` columns name the rows. Each column's kind is
    "number" or "words"."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    keys: int
    kinds: Sequence[str]
    values: Sequence[Sequence[Any]]
    notes: Sequence[str]


@dataclass(frozen=True, eq=False)
class Verdicts:
    """The checklist."""

    values: Sequence[tuple[str, ...]]
    caption, header, notes = "The checklist.", ("check", "result", "finding", "meaning"), ()


@dataclass(frozen=True)
class Folded:
    """Detail that is hidden until it is asked for."""

    summary: str
    blocks: Sequence["Block"]


type Block = Text | Notice | Figures | Equation | Picture | Download | Grid | Verdicts | Folded


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block] = field(default_factory=list)


def blocks_of(blocks: Sequence[Block]) -> Iterator[Block]:
    """In order, with the folded ones."""
    for block in blocks:
        yield from blocks_of(block.blocks) if isinstance(block, Folded) else [block]


def labels(sections: Sequence[Section]) -> dict[Any, str]:
    """ "Table 1", "Figure 1" and so on, for each block that is one."""
    every = [block for section in sections for block in blocks_of(section.blocks)]
    kinds: dict[str, Any] = {"Table": Grid | Verdicts, "Figure": Picture}
    numbered = {word: [block for block in every if isinstance(block, kind)] for word, kind in kinds.items()}
    return {block: f"{word} {i}" for word, blocks in numbered.items() for i, block in enumerate(blocks, start=1)}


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


def grid(
    table: pd.DataFrame, caption: str, styles: str | Mapping[Any, str] | None = None, *, as_named: bool = False
) -> Grid:
    """Numbers get three figures, unless `styles` has a format, or "%", for them all or for their column.

    Headers are put into words, unless they are a user's own and are to stay `as_named`.
    """
    chosen = [styles.get(name) if isinstance(styles, Mapping) else styles for name in table.columns]
    table = table.rename(index=in_words) if table.index.name == "check" else table
    keys, cells = table.index.to_frame(index=False).astype(object).to_numpy(), table.astype(object).to_numpy()
    rows = [
        [
            *(_cell(key, ",.12g" if table.index.name == "catch" else ".12g") for key in names),
            *map(_cell, values, chosen),
        ]
        for names, values in zip(keys, cells, strict=True)
    ]
    header = [*map(in_words, table.index.names), *map(str if as_named else in_words, table.columns)]
    kinds = ["words"] * table.index.nlevels + ["number" if kind.kind in "iuf" else "words" for kind in table.dtypes]
    values = [[*names, *values] for names, values in zip(keys, cells, strict=True)]
    return Grid(caption, header, rows, table.index.nlevels, kinds, values, table.attrs.get("notes", ()))


def render(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template("report.html").render(
        title=title, subtitle=subtitle, sections=sections, labels=labels(sections)
    )
