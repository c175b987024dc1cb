"""The front door. Heavy libraries are imported only when one of these is called."""

import contextlib
import gc
import os
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal, overload

from fishstan.core.card import SAMPLING_KEYS, find_card
from fishstan.engine.settings import whole_number
from fishstan.errors import DataError

if TYPE_CHECKING:
    import pymc as pm

    from fishstan.biomass.fit import BiomassFit
    from fishstan.continuous.estimate import ContinuousEstimate
    from fishstan.core.prior_predictive import PriorPredictive
    from fishstan.kalman.fit import KalmanFit
    from fishstan.kalman.mle import KalmanEstimate
    from fishstan.salmon.empirical_bayes import EmpiricalBayesFit
    from fishstan.salmon.fit import SalmonFit
    from fishstan.salmon.mle import CohortEstimates
    from fishstan.spawners.rivers.fit import RiversFit
    from fishstan.spawners.runs.fit import RunsFit

type Name = str | os.PathLike[str] | Callable[..., Any] | pm.Model
"""A zoo entry, a factory, the path of a card, a function that builds a PyMC model, or the model itself."""
type Priors = Mapping[str, Any] | None
type _Kalman = Literal["yellowfin_kalman", "kimura_kalman"]
type _Salmon = Literal["coho_salmon", "newman_salmon"]
type _Runs = Literal["ricker_run"]
type _Rivers = Literal["ricker_rivers"]


@contextlib.contextmanager
def _collector_eased() -> Iterator[None]:
    """Importing PyMC makes many objects and little garbage, and each search of them all adds a fifth of a second."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], 100_000), *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@overload
def fit(name: _Kalman, data: Any = None, *, priors: Priors = None, **settings: Any) -> "KalmanFit": ...  # type: ignore[overload-overlap]
@overload
def fit(name: _Salmon, data: Any = None, *, priors: Priors = None, **settings: Any) -> "SalmonFit": ...  # type: ignore[overload-overlap]
@overload
def fit(name: _Runs, data: Any = None, *, priors: Priors = None, **settings: Any) -> "RunsFit": ...  # type: ignore[overload-overlap]
@overload
def fit(name: _Rivers, data: Any = None, *, priors: Priors = None, **settings: Any) -> "RiversFit": ...  # type: ignore[overload-overlap]
@overload
def fit(
    name: Name,
    data: Any = None,
    *,
    priors: Priors = None,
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
) -> "BiomassFit": ...
def fit(
    name: Name,
    data: Any = None,
    *,
    priors: Priors = None,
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
    """Fit a zoo entry, a factory or a function of your own to `data`, a card, or a PyMC model, and return a `Fit`.

    data: a Stock (or Cohorts, Runs or Rivers), a path or a DataFrame, in place of the card's.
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
    options: the factory's or the function's own. `model=` gives the function to a card that records one.
    """
    card = find_card(name, options.pop("model", None))
    settings = {"sampler": sampler, "seed": seed, "draws": draws, "tune": tune, "chains": chains, "thin": thin}
    settings |= {"target_accept": target_accept, "max_draws": max_draws}  # type: ignore[dict-item]
    card.settings(settings)  # a mistake here is reported before the wait for imports

    with _collector_eased():
        from fishstan.core.fit import run

        return run(card, data, priors, options | settings | {"cores": cores, "progress": progress})


def dataset(name: str | os.PathLike[str]) -> Any:
    """The data of a zoo entry or a card, to look at before any fit: a Stock, or Cohorts, Runs or Rivers."""
    data = find_card(name).load_data()
    if data is None:
        raise DataError(f"{name} has no data of its own. `fishstan.zoo()` lists the entries that have.")
    return data


def build(name: Name, data: Any = None, *, priors: Priors = None, **options: Any) -> "pm.Model":
    """The plain PyMC model that `fit` would sample."""
    return find_card(name, options.pop("model", None)).assess(data, (priors, options)).model


def prior_predictive(
    name: Name, data: Any = None, *, priors: Priors = None, draws: int = 1000, seed: int | None = None, **options: Any
) -> "PriorPredictive":
    """What the model and its priors expect, before any fit. See its `plot()` and `summary()`."""
    import numpy as np

    from fishstan.core.prior_predictive import PriorPredictive

    card, draws = find_card(name, options.pop("model", None)), whole_number("draws", draws, 10, 100_000)
    rng = np.random.default_rng(card.settings({"seed": seed}).seed)
    return PriorPredictive(card.assess(data, (priors, options)), draws, rng)


def simulate(
    name: Name,
    data: Any = None,
    *,
    truth: Mapping[str, Any] | None = None,
    priors: Priors = None,
    seed: int | None = None,
    **options: Any,
) -> tuple[Any, dict[str, Any]]:
    """(Simulated data, the true values behind them). Catches, gaps and errors are laid out as in `data`.

    `truth` gives parameter values by the names of their priors. Any others are drawn from the priors.
    """
    import numpy as np

    card, truth = find_card(name, options.pop("model", None)), truth or {}
    rng = np.random.default_rng(card.settings({"seed": seed}).seed)
    # A true value also answers a prior that has no default.
    known = {} if card.maker(data).family else {key: value for key, value in truth.items() if not np.ndim(value)}
    return card.assess(data, (known, None), (priors, options)).simulate(truth, rng)


def load(path: str | os.PathLike[str], *, model: "Callable[..., Any] | pm.Model | None" = None) -> "BiomassFit":
    """A saved fit or closed loop. A fit of a model of your own needs it again, as `model=`, to project or refit."""
    from fishstan.core.fit import load

    return load(path, model)


def _split(name: Name, data: Any, priors: Priors, keywords: dict[str, Any], *own: str) -> tuple[Any, dict[str, Any]]:
    """(The assessment, and those of `keywords` that are the estimator's `own`.)"""
    settings = {key: keywords.pop(key) for key in own if key in keywords}
    return find_card(name).assess(data, (priors, keywords), others=own), settings


def _seed_of_search(options: Collection[str], keywords: dict[str, Any]) -> int | None:
    """Take from `keywords` what `fit` takes and `mle` does not need, but for any that are the model's `options`."""
    if sampling := [key for key in SAMPLING_KEYS if key in keywords and key != "seed" and key not in options]:
        raise DataError(f"mle finds a maximum and draws no samples, so it takes no {sampling[0]}. That is for fit.")
    taken = {key: keywords.pop(key, None) for key in ("seed", "cores", "progress") if key not in options}
    return None if taken.get("seed") is None else whole_number("seed", taken["seed"], 0)


@overload
def mle(name: _Salmon, data: Any = None, *, priors: Priors = None, **settings: Any) -> "CohortEstimates": ...  # type: ignore[overload-overlap]
@overload
def mle(name: _Kalman, data: Any = None, *, priors: Priors = None, **settings: Any) -> "KalmanEstimate": ...  # type: ignore[overload-overlap]
@overload
def mle(name: Name, data: Any = None, *, priors: Priors = None, **settings: Any) -> "ContinuousEstimate": ...
def mle(name: Name, data: Any = None, *, priors: Priors = None, **settings: Any) -> Any:
    """Maximum likelihood, with the model's states integrated out.

    The Kalman and salmon models have likelihoods of their own, and of the priors use only fixed values.

    Any other model has Laplace's approximation. A prior that is stated, here or in a card, is then a penalty, and a
    default prior is left out. `all_priors=True` keeps them all. `integrate=` names the variables to integrate out, in
    place of those that are found. `seed` chooses where that search starts, and should not change where it ends.
    """
    maker = find_card(name).maker(data)
    with _collector_eased():  # to read a factory's options is to import it
        seed = _seed_of_search(maker.options, settings)
    if maker.family is None:
        with _collector_eased():
            from fishstan.core.estimate import estimate

            assessment, own = _split(name, data, priors, settings, "integrate", "all_priors")
            return estimate(assessment, seed=seed, **own)
    if maker.family == "salmon":
        from fishstan.salmon import mle as salmon

        return salmon.estimate(_split(name, data, priors, settings)[0])
    from fishstan.kalman import mle as kalman

    assessment, own = _split(name, data, priors, settings, "method", "variance_ratio")
    return kalman.estimate(assessment, **own)


def empirical_bayes(name: Name, data: Any = None, *, priors: Priors = None, **settings: Any) -> "EmpiricalBayesFit":
    """Newman's empirical Bayes fit of the salmon model."""
    from fishstan.salmon.empirical_bayes import estimate

    assessment, own = _split(name, data, priors, settings, *SAMPLING_KEYS, "cores", "progress", "rounds")
    return estimate(assessment, find_card(name).source, **own)
