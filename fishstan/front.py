"""The front door. Heavy libraries are imported only when one of these is called."""

import contextlib
import gc
import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from fishstan.core.card import find_card
from fishstan.core.catalog import factory

if TYPE_CHECKING:
    import pymc as pm

type Name = str | os.PathLike[str]


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Importing PyMC makes many objects and little garbage, so looking for it only adds to the wait."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def fit(
    name: Name,
    data: Any = None,
    *,
    priors: Mapping[str, Any] | None = None,
    sampler: str | None = None,
    seed: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    thin: int | None = None,
    target_accept: float | None = None,
    max_draws: int | None = None,
    cores: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Any:
    """Fit a zoo entry, a factory to `data`, or the card at a path, and return a `Fit`.

    data: a Stock (or Cohorts), a path or a DataFrame, in place of the card's.
    priors: replacements by name, such as {"r": LogNormal(median=0.3, cv=0.5)}. A number fixes the parameter.
    sampler: "nuts" (the default), "arms", "slice" or "metropolis".
    seed: the same seed gives the same draws on any number of cores. Without one, one is chosen and recorded.
    draws: exactly this many a chain. Without it, sampling goes on, and NUTS shortens its steps, until the convergence
        checks pass or a chain has made `max_draws` iterations (20,000 for NUTS, 2,000,000 for the others).
        A fit that has not converged raises a ConvergenceWarning that says what failed and what to try.
    tune, chains, thin: iterations thrown away, chains (4), and iterations for each draw kept.
    target_accept: the acceptance rate that NUTS aims for at first.
    cores: how many chains run at once; all cores by default.
    progress: show a bar. By default it is shown in a terminal and in Jupyter.
    options: the factory's own.
    """
    card = find_card(name)
    settings = {"sampler": sampler, "seed": seed, "draws": draws, "tune": tune, "chains": chains, "thin": thin}
    settings |= {"target_accept": target_accept, "max_draws": max_draws}  # type: ignore[dict-item]
    card.settings(settings)  # a mistake here is reported before the wait for imports

    with _collector_paused():
        from fishstan.core.fit import run

    return run(card, data, priors, options | settings | {"cores": cores, "progress": progress})


def build(name: Name, data: Any = None, *, priors: Mapping[str, Any] | None = None, **options: Any) -> "pm.Model":
    """The plain PyMC model that `fit` would sample."""
    return find_card(name).assess(data, priors, options).model()


def simulate(
    name: Name,
    data: Any = None,
    *,
    truth: Mapping[str, Any] | None = None,
    priors: Mapping[str, Any] | None = None,
    seed: int | None = None,
    **options: Any,
) -> tuple[Any, dict[str, Any]]:
    """(Simulated data, the true values behind them). Catches, gaps and errors are laid out as in `data`.

    `truth` gives parameter values by the names of their priors. Any others are drawn from the priors.
    """
    import numpy as np

    from fishstan.core.assessment import merged

    card = find_card(name)
    rng = np.random.default_rng(card.settings({"seed": seed}).seed)
    if truth and factory(card.factory).kind == "biomass":  # a true value also answers a prior that has no default
        priors = merged(priors or {}, truth)
    return card.assess(data, priors, options).simulate(truth or {}, rng)


def load(path: Name) -> Any:
    """A fit saved by `Fit.save`."""
    from fishstan.core import fit as base

    return base.load(path)


def _split(
    name: Name, data: Any, priors: Mapping[str, Any] | None, keywords: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """The assessment that takes the factory's options among `keywords`, and the keywords left over."""
    card = find_card(name)
    maker = factory(card.factory)
    options = {key: keywords.pop(key) for key in (*maker.OPTIONS, *maker.PRIORS_AS_OPTIONS) if key in keywords}
    return card.assess(data, priors, options), keywords


def mle(name: Name, data: Any = None, *, priors: Mapping[str, Any] | None = None, **settings: Any) -> Any:
    """Maximum likelihood, for the Kalman and salmon models. Of the priors, only fixed values are used."""
    from fishstan.kalman.mle import estimate

    assessment, rest = _split(name, data, priors, settings)
    return estimate(assessment, **rest)


def empirical_bayes(name: Name, data: Any = None, *, priors: Mapping[str, Any] | None = None, **settings: Any) -> Any:
    """Newman's empirical Bayes fit of the salmon model."""
    from fishstan.salmon.empirical_bayes import estimate

    assessment, rest = _split(name, data, priors, settings)
    return estimate(assessment, find_card(name).source, **rest)
