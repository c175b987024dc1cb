"""A page for each zoo entry. Its equations, source, figures and table all come from the entry itself."""

import inspect
from collections.abc import Iterator

import fishstan
from fishstan.core.card import Card, zoo_cards

_BIOMASS = "fit.plot.index()\nfit.plot.biomass(relative=True)"
FIGURES = {
    "continuous": "fit.plot.index()\nfit.plot.status()",
    "kimura_kalman": "fit.plot.index()\nfit.plot.compare()",
    "newman_salmon": "fit.plot.recoveries(1991)\nfit.plot.cohorts()",
    "ricker_run": "fit.plot.runs()\nfit.plot.curve()",
    "ricker_rivers": "fit.plot.covariate()\nfit.plot.shrinkage()",
}
MANUAL = {
    "continuous": "continuous",
    "kimura_kalman": "kalman",
    "newman_salmon": "salmon",
    "ricker_run": "spawners",
    "ricker_rivers": "spawners",
}
UNPRINTED = {
    "continuous": "These priors are not the paper's. [Coming from SPiCT](../docs/from-spict.md) sets this fit beside "
    "that of the authors' own program, and repeats their estimates.",
    "kimura_kalman": "The paper prints no estimates for this stock. [Validation](../docs/validation.md#the-kalman-"
    "simulation-study) sets its simulation study beside ours.",
}
_EQUATIONS = """
from IPython.display import Markdown, display
from fishstan.core.report.equations import equations
display(Markdown("\\n\\n".join(f"{each.words}\\n\\n$${each.tex}$$" for each in equations(fit))))
"""


def _page(name: str, card: Card) -> str:
    if card.truth:
        heading, words, table = "True against fitted", "The data are simulated from these true values.", "published"
    elif "posterior" in card.published:
        words = "[Replication](../docs/replication.md) has longer runs, and discusses each difference."
        heading, table = "Published against fitted", "published"
    else:
        heading, words, table = "Published against fitted", UNPRINTED[card.factory], "summary"
    source = inspect.getsource(inspect.getmodule(card.maker().function))
    return f"""# {card.title}

The entry `{name}` follows [{card.paper}](../docs/references.md). Its options are in
[the manual](../docs/{MANUAL.get(card.factory, "zoo")}.md), and its data are described [here](../datasets/index.md).

```python
import fishstan

fit = fishstan.fit("{name}", seed=1, progress=False)
print(fit.convergence())
{FIGURES.get(card.factory, _BIOMASS)}
```

## Equations

$N(a, b)$ is a normal distribution of mean $a$ and variance $b$.

```hidden{_EQUATIONS}```

```python
display(fit.priors[["prior", "meaning"]])
```

## {heading}

{words}

```python
display(fit.{table}())
```

## In PyMC

This is `models/{name}.py`. To change it, copy it, and [give your function](../docs/own-model.md) to `fishstan.fit`.

```{{code-block}} python
{source}```
"""


def pages() -> Iterator[tuple[str, str]]:
    """(A name, the page's text.)"""
    rows = [f"| [{row.title}]({name}.md) | `{name}` | {row.paper} |" for name, row in fishstan.zoo().iterrows()]
    table = "\n".join(["| model and data | entry | paper |", "|---|---|---|", *rows])
    yield "index", f"# Gallery\n\nEach page is one line, `fishstan.fit(entry)`, and what it gives.\n\n{table}\n"
    yield from ((name, _page(name, card)) for name, card in zoo_cards().items())
