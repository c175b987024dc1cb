"""A model with all that it was built from, and what can be read from any PyMC model."""

import contextlib
import itertools
import math
import types
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import xarray as xr
from pymc.printing import str_for_dist
from pymc.pytensorf import rvs_in_graph
from pytensor.compile import SharedVariable
from pytensor.graph.traversal import ancestors
from scipy import special

from fishstan.core.building import Given, build
from fishstan.core.catalog import FAMILIES, Factory, located
from fishstan.core.named_priors import split_label
from fishstan.core.record import Record, record_of
from fishstan.core.user_data import with_observed
from fishstan.core.variables import quantiles
from fishstan.engine.arrays import CannotDraw, evaluate
from fishstan.engine.density import Density, labelled
from fishstan.errors import DataError, DataWarning

type Draws = tuple[xr.Dataset, xr.Dataset]

PRIOR_DRAWS = 1000
_CANDIDATES = 30
"""How many are drawn for each one that is picked by its weight."""
_FEWEST_WEIGHED = 200
_MOST_NUMBERS, _MOST_LISTED, _MOST_ROWS = 50_000_000, 50, 20
_UNDESCRIBED = types.SimpleNamespace(name="", notes=(), simulated=False)


def assess(factory: Factory, data: Any, layers: Sequence[tuple[Given, Given]], check: bool = True, **told: Any) -> Any:
    """Build the factory's model, as `building.build` does. A saved fit's is not checked: it must open whatever
    fishstan has since learned to refuse."""
    if data is not None and not factory.takes_data:
        what = "A PyMC model holds its data already" if factory.ready_made else f"{factory.name} takes no data"
        raise DataError(f"{what}. To fit other data, give a function of the data that builds the model.")
    if data is None and factory.takes_data and factory.parameters[0].default is factory.parameters[0].empty:
        raise DataError(f"{factory.name} needs data: give data= (or --data), as a path, a DataFrame or a Stock.")
    data = None if data is None else factory.read(data)
    if not factory.is_own and hasattr(data, "require_complete"):
        data.require_complete(factory.name, *factory.lacking)
    model, options = build(factory, data, layers, **told)
    record = record_of(model).copy()
    top = (rv for rv in model.free_RVs if rv.name not in record.variables and not rvs_in_graph(rv.owner.inputs))
    record.plain = {rv.name: str_for_dist(rv).partition(" ~ ")[2] for rv in itertools.islice(top, _MOST_LISTED)}
    assessment = located(FAMILIES[factory.family or record.family])(factory, data, dict(options), record, model)
    if check:
        assessment.check()
    return assessment


class Assessment:
    """A family's subclass reads more from its models, and names the kind of `Fit` that shows it.

    A fit that was loaded without its function has an Assessment with no model.
    """

    kind: ClassVar[str] = "any"
    report: ClassVar[str] = "fishstan.core.report.general"
    """The module whose `sections` takes the fit, and the `SETTINGS` that it lists."""
    prior_figure: ClassVar[str] = "fishstan.core.plots.prior:predicted"
    estimate: ClassVar[str] = "fishstan.core.estimate:Estimate"

    def __init__(
        self, factory: Factory, data: Any, options: dict[str, Any], record: Record, model: pm.Model | None
    ) -> None:
        self.factory, self.name, self.data, self.options = factory, factory.name, data, options
        self.record, self._model = record, model
        self.priors, self.stated, self.notes = record.priors, record.stated, record.notes
        # Its owner may later extend the model, or set its data. What is derived from the fit must not follow.
        self.unobserved, self.observables = (
            [each.name for each in getattr(model, kind, ())] for kind in ("unobserved_RVs", "observed_RVs")
        )
        shared = [*getattr(model, "data_vars", ()), *getattr(model, "dim_lengths", {}).values()]
        self.constants = {each: each.get_value() for each in shared if isinstance(each, SharedVariable)}
        self.coords = dict(getattr(model, "coords", {}))

    @property
    def about(self) -> Any:
        """The data's `name` and `notes`, and whether they are `simulated`. A user's own arrays say none of that."""
        return self.data if self.factory.reads or self.kind != "any" else _UNDESCRIBED

    @contextlib.contextmanager
    def as_fitted(self) -> Iterator[None]:
        """For a while, the model has the data that it had when it was built."""
        now, coords = {each: each.get_value(borrow=True) for each in self.constants}, self.model._coords
        try:
            self.model._coords = dict(coords) | self.coords
            for each, value in self.constants.items():
                each.set_value(value)
            yield
        finally:
            self.model._coords = coords
            for each, value in now.items():
                each.set_value(value, borrow=True)

    @property
    def has_model(self) -> bool:
        return self._model is not None

    @property
    def model(self) -> pm.Model:
        """The one definition that every sampler, and all that is derived, reads."""
        if self._model is None:
            raise DataError(
                "This needs the model, and a saved fit never runs code. "
                f"Give it when you load the fit: fishstan.load(path, model={self.name})."
            )
        return self._model

    def result(self, idata: xr.DataTree) -> str:
        """The place of the class of its fits."""
        return "fishstan.core.fit:Fit"

    def check(self) -> None:
        """Raise a DataError if data, priors and options cannot be used together."""

    def replace(self, *, priors: Given, without: Sequence[str] = (), check: bool = True) -> Any:
        """The same assessment with some priors changed, and `without` some that were stated."""
        layers = [(priors, {}), ({name: x for name, x in self.stated.items() if name not in without}, self.options)]
        if self.factory.ready_made:
            return assess(Factory.own(self.model), None, layers, check, narrowed=True)
        return assess(self.factory, self.data, layers, check, edition=self.record.edition)

    # Sampling

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        """Dispersed but likely values, on their natural scale, of any free variables. The engine finds the rest."""
        return {}

    def reported(self, posterior: xr.Dataset) -> xr.Dataset:
        """The quantities that must converge and are kept, from the model's variables."""
        return posterior

    def headline(self, draws: xr.Dataset) -> list[str]:
        """The variables that a summary shows unless asked for others."""
        shown = {str(name): x for name, x in draws.items() if name not in self.record.auxiliary}
        return [name for name, x in shown.items() if math.prod(x.shape[2:]) <= _MOST_ROWS] or list(shown)

    def positive(self, name: str) -> bool:
        """Whether a variable is known to be above zero."""
        each = self.model.named_vars.get(name)
        priors = getattr(getattr(each, "tag", None), "priors", None)
        transform = getattr(self.model.rvs_to_transforms.get(each), "name", None)
        return all(prior.support[0] >= 0 for prior in priors) if priors else transform == "log"

    def units(self) -> dict[str, str]:
        """The unit of each posterior variable that has one."""
        return dict(self.record.units)

    def groups(
        self, posterior: xr.Dataset, density: Density, points: np.ndarray, rng: np.random.Generator
    ) -> dict[str, xr.Dataset]:
        """The groups of `idata` other than the posterior and sample_stats. One that cannot be made is left out."""
        model, observed = self.model, self.observed()
        prior, predicted = self.prior(PRIOR_DRAWS, rng)
        found = {"observed_data": self.observed_data(), "constant_data": density.constants()}
        found |= {
            "prior": prior,
            "prior_predictive": predicted,
            "log_prior": density.labelled(density.log_prior(points)),
        }
        if sum(each.size for each in observed.values()) * points[..., 0].size <= _MOST_NUMBERS:
            replicates = self.forward(self.observables, density.values(points), rng, points.shape[:2])
            found["posterior_predictive"] = labelled(model, replicates, ("chain", "draw"))
            found["log_likelihood"] = density.labelled(density.log_likelihood(points))
        return {name: group for name, group in found.items() if len(group)}

    # The model run forward

    def observed(self) -> dict[str, np.ndarray]:
        model = self.model
        return {name: evaluate([model.rvs_to_values[model[name]]], self.constants)[0] for name in self.observables}

    def probes(self, draws: xr.Dataset) -> np.ndarray:
        """Numbers, beyond its density, by which to tell this model from another."""
        return np.empty(0)

    def observed_data(self) -> xr.Dataset:
        return labelled(self.model, self.observed(), ())

    def log_densities(self, free: Mapping[str, np.ndarray], names: Sequence[str] | None = None) -> list[np.ndarray]:
        """The terms of these variables, or of the whole model, at draws of every free one. There is no Jacobian."""
        model, given = self.model, self.constants | {self.model[name]: x for name, x in free.items()}
        points, draws = (
            dict(self.constants),
            np.broadcast_shapes(*(x.shape[: x.ndim - model[n].ndim] for n, x in free.items())),
        )
        for rv in map(model.__getitem__, free):
            transform = model.rvs_to_transforms[rv]
            value = rv if transform is None else transform.forward(rv, *rv.owner.inputs)
            points[model.rvs_to_values[rv]] = evaluate([value], given)[0]
        terms = model.logp(names and [model[name] for name in names], jacobian=False, sum=False)
        values = evaluate(terms, points)
        return [
            np.broadcast_to(x, draws + x.shape[x.ndim - term.ndim :]) for term, x in zip(terms, values, strict=True)
        ]

    def forward(
        self, names: Sequence[Any], given: Mapping[Any, Any], rng: np.random.Generator, draws: tuple[int, ...]
    ) -> dict[str, np.ndarray]:
        """Draws of these variables, when others have `given` values. One that PyMC cannot draw, such as a flat
        prior or one whose vague parents overflow, is left out, with all that depends on it."""
        model = self.model
        known, lost = self.constants | {model[name]: value for name, value in given.items()}, set[Any]()
        needed = set(ancestors([model[name] for name in names], blockers=known))
        for variable in model.named_vars.values():  # in the order of their making, so parents come first
            if variable not in needed or variable in known:
                continue
            free, priors = variable in model.free_RVs, self.record.variables.get(variable.name, ())
            if free and (priors := priors or getattr(variable.tag, "priors", ())):
                shape = variable.type.shape
                if None in shape:
                    (shape,) = evaluate([variable.shape], known, np.random.default_rng(0))
                known[variable] = quantiles(priors, rng.uniform(size=(*draws, *shape)))  # spares importing scipy.stats
                continue
            rng.uniform(size=(*draws, len(priors)))  # so that fixing a value leaves the other draws as they were
            try:
                if lost and not lost.isdisjoint(ancestors([variable], blockers=known)):
                    raise NotImplementedError
                known[variable] = evaluate([variable], known, rng, draws)[0]
            except (NotImplementedError, CannotDraw):
                lost.add(variable)
        found = {name: (model[name].ndim, np.asarray(known[model[name]])) for name in names if model[name] in known}
        return {name: np.broadcast_to(x, draws + x.shape[x.ndim - ndim :]) for name, (ndim, x) in found.items()}

    def prior(self, size: int, rng: np.random.Generator, given: Given | None = None, data: bool = True) -> Draws:
        """(Draws of what the posterior holds, draws of the data), before any data are seen.

        Priors on derived quantities count, and other Potentials do not.
        """
        model, names, observed = self.model, self.unobserved, self.observables * data
        given = {**(given or {}), **self._weighed(size, rng, given or {})}
        drawn = self.forward([*names, *observed], given, rng, (1, size))
        prior, predicted = ({name: drawn[name] for name in each if name in drawn} for each in (names, observed))
        return labelled(model, prior, ("chain", "draw")), labelled(model, predicted, ("chain", "draw"))

    def _weighed(self, size: int, rng: np.random.Generator, given: Given) -> dict[str, np.ndarray]:
        """Draws of the free variables, picked from many more by their weight under the priors on derived quantities.

        There are none if the model has no such prior, or cannot be drawn from.
        """
        if not self.record.derived:
            return {}
        free = [rv.name for rv in self.model.free_RVs if rv.name not in given]
        blocks = []
        for done in range(0, size, PRIOR_DRAWS):
            wanted = min(size - done, PRIOR_DRAWS)
            count = _CANDIDATES * max(wanted, _FEWEST_WEIGHED)
            drawn = self.forward([*free, *self.record.derived], given, rng, (1, count))
            if not drawn.keys() >= {*free, *self.record.derived}:
                return {}
            logs = np.zeros(count)
            for name in self.record.derived:
                with np.errstate(all="ignore"):
                    logs += self.priors[name].logpdf(drawn[name][0]) + np.log(drawn[name][0])
            picked = rng.choice(count, wanted, p=special.softmax(np.nan_to_num(logs, nan=-np.inf)))
            blocks.append({name: drawn[name][:, picked] for name in free})
        return {name: np.concatenate([block[name] for block in blocks], axis=1) for name in free}

    def truth(self, truth: Given, rng: np.random.Generator) -> tuple[Any, xr.Dataset, xr.Dataset]:
        """(The assessment with `truth` for priors, one draw of its variables, and one of its data.)"""
        arrays = {name: np.asarray(value, dtype=float) for name, value in truth.items() if np.ndim(value)}
        known = self.replace(priors={name: value for name, value in truth.items() if name not in arrays})
        for name, value in arrays.items():
            if name not in known.model.named_vars or value.shape != tuple(
                evaluate([known.model[name].shape], {}, rng)[0]
            ):
                raise DataError(f"The true {name} must be a number, or have the shape of the model's variable {name}.")
        true, data = known.prior(1, rng, arrays)
        if lost := [rv.name for rv in known.model.basic_RVs if rv.name not in known.drawable(true, data)]:
            raise DataError(
                f"{self.name} cannot be simulated: PyMC cannot draw {lost[0]}. Give its value in truth=, or "
                "those of what it depends on."
            )
        return known, true, data

    def drawable(self, true: xr.Dataset, data: xr.Dataset) -> list[str]:
        return [str(name) for name in (*true, *data)]

    def simulate(self, truth: Given, rng: np.random.Generator) -> tuple[Any, dict[str, Any]]:
        """Simulated data like `self.data`, and the true values. What `truth` omits is drawn from its prior."""
        known, true, data = self.truth(truth, rng)
        if not known.model.observed_RVs or known.model.potentials:
            problem = (
                f"the Potential {known.model.potentials[0].name}" if known.model.potentials else "no observed data"
            )
            raise DataError(f"{self.name} cannot be simulated: it has {problem}, from which nothing can be drawn.")
        drawn = {str(name): values.to_numpy()[0, 0] for name, values in data.items()}
        simulated = with_observed(self.data, known.observed(), drawn)
        if simulated is None and self.data is not None:
            message = "The observed values do not stand as such in the data, so the simulated ones are given by name."
            warnings.warn(message, DataWarning, stacklevel=3)
        return drawn if simulated is None else simulated, one_draw(true)

    # Priors

    def under_prior(self, name: str, posterior: xr.Dataset) -> np.ndarray | None:
        """The draws of the quantity that the prior of this name is on, if the posterior holds it."""
        stem, label = split_label(name)
        values = posterior.get(stem)
        if values is None and stem in ("sigma", "tau") and f"{stem}2" in posterior:  # as format 1 stored some
            values = posterior[f"{stem}2"] ** 0.5
        if values is None or bool(label) != (values.ndim == 3):
            return None
        if label:
            members = [str(member) for member in values[values.dims[-1]].to_numpy()]
            matches = [m for m in members if label == f"[{m}]"] or [m for m in members if label.startswith(f"[{m}+")]
            if not matches:
                return None
            values = values[..., members.index(matches[0])]
        return values.to_numpy().ravel()


def one_draw(draws: xr.Dataset) -> dict[str, Any]:
    """Each variable of a single draw, as a number, a Series or a DataFrame."""
    true = draws.isel(chain=0, draw=0, drop=True)
    return {str(name): float(x) if not x.ndim else x.to_pandas() if x.ndim < 3 else x for name, x in true.items()}
