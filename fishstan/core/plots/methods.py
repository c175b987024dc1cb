"""`fit.plot`: the figures that every fit has. Each takes `ax=` and returns the Axes that it drew on."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fishstan.biomass.checks.cautions import prior_quantity
from fishstan.core.assessment import split_label
from fishstan.core.plots import posterior, samplers, style
from fishstan.core.plots.densities import curves
from fishstan.core.priors import Fixed
from fishstan.engine.gibbs import envelope
from fishstan.engine.settings import whole_number
from fishstan.engine.summary import columns
from fishstan.errors import DataError, unknown

if TYPE_CHECKING:
    from fishstan.core.fit import Fit

type Names = str | Sequence[str] | None


class Plots:
    """`names` are variables, such as "K", or single rows of them, such as "P[1967]"."""

    def __init__(self, fit: "Fit") -> None:
        self._fit: Any = fit

    def _done(self, drawn: Any) -> Any:
        return style.finished(drawn, self._fit.data.simulated)

    def _label(self, quantity: str) -> str:
        unit = self._fit._assessment.units().get(split_label(quantity)[0])
        return f"{quantity} ({unit})" if unit else quantity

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

    def _prior_draws(self, quantity: str) -> np.ndarray | None:
        """Draws from the prior that the model implies for a derived quantity, if they can be had."""
        return None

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
        stats = self._fit.idata["sample_stats"]
        diverging = (
            stats["diverging"].to_numpy() if "diverging" in stats else np.zeros_like(next(iter(draws.values())), bool)
        )
        return self._done(posterior.pairs({self._label(name): values for name, values in draws.items()}, diverging, ax))

    def priors(self, names: Names = None, *, ax: Any = None) -> Any:
        """Prior against posterior. By default, for everything that has a prior of its own."""
        priors = {name: prior for name, prior in self._fit._assessment.priors.items() if not isinstance(prior, Fixed)}
        if names is None:
            found = {name: prior_quantity(name, self._fit._posterior) for name in priors}
            draws = {name: values for name, values in found.items() if values is not None}
            if not draws:
                some = self._default_names()[-1]
                raise DataError(
                    f"There is nothing to draw: every parameter is fixed. Name a quantity, as in priors({some!r})."
                )
        else:
            draws = self._draws(names)
        tables = {
            self._label(name): curves(x.ravel(), priors.get(name) or self._prior_draws(name))
            for name, x in draws.items()
        }
        return self._done(posterior.densities(tables, ax))

    def envelope(self, name: str | None = None, *, seed: int = 0, ax: Any = None) -> Any:
        """One ARMS update of a parameter such as "K" or "P[1967]", a panel a candidate, as the envelope closes in.

        The update is the next one of a short chain of its own, so any sampler's fit can show it.
        """
        assessment, rng = self._fit._assessment, np.random.default_rng(whole_number("seed", seed, 0))
        frames, label = envelope.replay(assessment.model(), name, rng, assessment.start)
        return self._done(samplers.envelopes(frames, label, ax))
