"""A Sphinx extension: mathematics as MathML, which needs no script and no network, and our plain docstrings."""

import importlib
import inspect
import itertools
import re
import textwrap
from collections.abc import Iterator
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.util.docutils import SphinxDirective

from fishstan.core.fit import Fit
from fishstan.core.plots.methods import Plots
from fishstan.core.report.mathml import mathml

_TERM = re.compile(r"(?![A-Z][a-z]+:)([\w\[\]]+(?:, [\w\[\]]+)*):(?:\s+|$)(.*)")


def _inline(writer: Any, node: nodes.math) -> None:
    writer.body.append(mathml(node.astext(), block=False))
    raise nodes.SkipNode


def _block(writer: Any, node: nodes.math_block) -> None:
    """Equations that stand side by side go one under another if the page is narrow."""
    parts = (mathml(part.strip()) for part in re.split(r"(?:\\qquad\s*)+", node.astext()))
    writer.body.append(f'<div class="equations">{"".join(parts)}</div>')
    raise nodes.SkipNode


def _paragraph(lines: list[str]) -> Iterator[str]:
    """A list of `name: meaning` becomes one of definitions, and anything laid out in columns stays as it is."""
    if lines[0].startswith(" ") or any(re.search(r"\S {3,}\S", line) for line in lines):
        yield from ["::", "", *textwrap.indent(textwrap.dedent("\n".join(lines)), "    ").splitlines()]
        return
    inside = False
    for line in (re.sub(r"([*|])(?=(?:[^`]*`[^`]*`)*[^`]*$)", r"\\\1", line) for line in lines):
        if (term := _TERM.fullmatch(line)) and (inside or _TERM.fullmatch(lines[0])):
            yield from [", ".join(f"`{name}`" for name in term[1].split(", ")), f"    {term[2]}"]
            inside = True
        else:
            yield "    " + line.strip() if inside else line


def _docstring(_app: Any, _what: str, _name: str, _object: Any, _options: Any, lines: list[str]) -> None:
    paragraphs = [list(group) for filled, group in itertools.groupby(lines, lambda x: bool(x.strip())) if filled]
    lines[:] = [line for paragraph in paragraphs for line in (*_paragraph(paragraph), "")]


class Result(SphinxDirective):
    """A class that users are handed: its methods, but not its module, its arguments, or what every fit has."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        module, _, name = self.arguments[0].rpartition(".")
        kind = getattr(importlib.import_module(module), name)
        common = {
            key for base in (Fit, Plots) if issubclass(kind, base) and kind is not base for key in _kept(kind, base)
        }
        hidden = ", ".join(["of", *sorted(common)])
        options = f"   :members:\n   :inherited-members: object, tuple\n   :exclude-members: {hidden}\n"
        text = f".. currentmodule:: {module}\n\n.. autoclass:: {name}()\n{options}"
        found = self.parse_text_to_nodes(f"```{{eval-rst}}\n{text}```")
        for prefix in [prefix for node in found for prefix in node.findall(addnodes.desc_addname)]:
            prefix.parent.remove(prefix)
        return found


def _kept(kind: type, base: type) -> list[str]:
    return [key for key, member in vars(base).items() if inspect.getattr_static(kind, key) is member]


def setup(app: Any) -> dict[str, bool]:
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
    app.add_directive("result", Result)
    app.connect("autodoc-process-docstring", _docstring)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
