"""`fit.plot`: the figures that every fit has. Each takes `ax=` and returns the Axes that it drew on."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fishstan.core.amounts import titled
from fishstan.core.named_priors import split_label
from fishstan.core.plots import posterior, samplers, style
from fishstan.core.plots.densities import curves
from fishstan.core.priors import Fixed
from fishstan.engine.gibbs import envelope
from fishstan.engine.settings import whole_number
from fishstan.engine.summary import columns
from fishstan.errors import DataError, unknown

type Names = str | Sequence[str] | None

_PRIOR_DRAWS = 8000


class Plots:
    """`names` are variables, such as "K", or single rows of them, such as "P[1967]"."""

    def __init__(self, fit: Any) -> None:
        self._fit = fit

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if type(self) is Plots and not name.startswith("_") and not hasattr(self._fit, name):
                getattr(self._fit, name)  # which says what the model lacks
            return object.__getattribute__(self, name)

    def _done(self, drawn: Any) -> Any:
        return style.finished(drawn, self._fit._assessment.about.simulated)

    def _label(self, quantity: str) -> str:
        unit = self._fit._assessment.units().get(split_label(quantity)[0])
        return titled(quantity, unit)

    def _draws(self, names: Names) -> dict[str, np.ndarray]:
        """Draws by quantity, each of shape (chain, draw). Fixed quantities are left out."""
        everything = dict(zip(*columns(self._fit._posterior), strict=True))
        chosen: dict[str, np.ndarray] = {}
        for name in self._default_names() if names is None else [names] if isinstance(names, str) else names:
            rows = {label: draws for label, draws in everything.items() if name in (label, split_label(label)[0])}
            if not rows:
                raise unknown("variable", name, map(str, self._fit._posterior))
            chosen |= {label: draws for label, draws in rows.items() if np.ptp(draws) > 0}
        if not chosen:
            raise DataError(f"There is nothing to draw: {names} did not vary.")
        return chosen

    def _default_names(self) -> list[str]:
        return self._fit._headline()

    @functools.cached_property
    def _prior(self) -> dict[str, np.ndarray]:
        """Draws from the prior that the model implies for each quantity, where they can be had."""
        assessment = self._fit._assessment
        if assessment.has_model:
            with assessment.as_fitted():
                draws = assessment.prior(_PRIOR_DRAWS, self._fit._rng(1), data=False)[0]
        else:
            draws = self._fit.idata["prior"].to_dataset() if "prior" in self._fit.idata.children else {}
        return {label: x.ravel() for label, x in zip(*columns(draws), strict=True)} if len(draws) else {}

    def traces(self, names: Names = None, *, ax: Any = None) -> Any:
        """Each chain's draws in order."""
        return self._done(
            posterior.traces({self._label(name): draws for name, draws in self._draws(names).items()}, ax)
        )

    def pairs(self, names: Names = None, *, ax: Any = None) -> Any:
        """Each pair of quantities against each other; the first five of the main ones by default."""
        draws = dict(list(self._draws(names).items())[: 5 if names is None else None])
        if len(draws) < 2:
            raise DataError("A pairs plot needs two quantities or more.")
        stats = self._fit._tree["sample_stats"]
        diverging = (
            stats["diverging"].to_numpy() if "diverging" in stats else np.zeros_like(next(iter(draws.values())), bool)
        )
        return self._done(posterior.pairs({self._label(name): values for name, values in draws.items()}, diverging, ax))

    def priors(self, names: Names = None, *, ax: Any = None) -> Any:
        """Prior against posterior. By default, for everything that has a prior of its own."""
        priors = {name: prior for name, prior in self._fit._assessment.priors.items() if not isinstance(prior, Fixed)}
        if names is None:
            found = {name: self._fit._assessment.under_prior(name, self._fit._posterior) for name in priors}
            draws = {name: values for name, values in found.items() if values is not None}
            draws |= self._draws(list(self._fit._plain_priors)) if self._fit._plain_priors else {}
            draws = draws or ({} if self._fit._assessment.priors else self._draws(None))
            if not draws:
                some = self._default_names()[-1]
                raise DataError(
                    f"There is nothing to draw: every parameter is fixed. Name a quantity, as in priors({some!r})."
                )
        else:
            draws = self._draws(names)
        tables = {
            self._label(name): curves(x.ravel(), priors.get(name) or self._prior.get(name)) for name, x in draws.items()
        }
        return self._done(posterior.densities(tables, ax))

    def envelope(self, name: str | None = None, *, seed: int = 0, ax: Any = None) -> Any:
        """One ARMS update of a parameter such as "K" or "P[1967]", a panel a candidate, as the envelope closes in.

        The update is the next one of a short chain of its own, so any sampler's fit can show it.
        """
        assessment, rng = self._fit._assessment, np.random.default_rng(whole_number("seed", seed, 0))
        frames, label = envelope.replay(assessment.model, name, rng, assessment.start)
        return self._done(samplers.envelopes(frames, label, ax))
