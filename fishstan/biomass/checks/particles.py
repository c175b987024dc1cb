"""One-step-ahead residuals, from a bootstrap particle filter on a model's own `next_year` and observation laws."""

import numpy as np
from scipy import special

from fishstan.biomass.assessment import BiomassAssessment
from fishstan.core.tracing import Values
from fishstan.errors import DataError

DRAWS, PARTICLES = 64, 1000
_TAIL = 1e-12


def resampling(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling within each row: the places of the chosen, in the flattened array."""
    (draws, size), totals = weights.shape, np.cumsum(weights, axis=1)
    reached = np.floor(size * (totals / totals[:, -1:]) + rng.uniform(0, 1 - 1e-9, (draws, 1))).astype(int)
    return np.repeat(np.arange(draws * size), np.diff(reached, prepend=0).ravel())


class _Cloud:
    """Particles of all that is hidden: recent biomass, and any other unknown with a value a year, such as the error in
    a catch. The fitted values of those have seen the future, so they are drawn from their priors.

    Arrays run over (draw of the parameters, particle, ...).
    """

    def __init__(self, assessment: BiomassAssessment, draws: Values, size: int, rng: np.random.Generator) -> None:
        self.assessment, self.process, self.rng = assessment, assessment.process, rng
        self.shape, self.start = (len(draws["K"]), size), int(assessment.years[0])
        self.axes = _hidden(assessment)
        self.fixed = {
            name: values[:, None]
            for name, values in draws.items()
            if name in assessment.model.named_vars and not any(rv.name in self.axes for rv in assessment.behind([name]))
        }
        self.fresh = assessment.forward(list(self.axes), self.fixed, rng, (*self.shape, 1))
        self.hidden = {name: values.copy() for name, values in self.fresh.items()}
        self.first_use = {name: self._first_use(name) for name in self.axes}
        self.p = assessment.parameters(self.fixed | self.hidden)
        self.P = self.process.initial(self.p, rng.standard_normal((*self.shape, 1)))
        laws = [back for law in assessment.laws for _, back in law.single.arguments]
        timed = any(law.within.any() for law in assessment.laws)
        self.memory = max(self.process.lags, 1 + timed + max(laws, default=0))

    def _first_use(self, name: str) -> np.ndarray:
        """For each year's element of this unknown, the first row of the path or the index that it can change."""
        assessment, axis = self.assessment, self.axes[name]
        base = {key: values[:4, 0] for key, values in (self.fixed | self.fresh).items()}
        count = base[name].shape[axis]
        changed = np.moveaxis(np.repeat(base[name][None], count + 1, axis=0), axis, 1)
        changed[range(count), range(count)] = np.moveaxis(self.fresh[name][:4, -1], axis, 0)
        p = assessment.parameters(base | {name: np.moveaxis(changed, 1, axis)})
        P, table = np.full((*p["K"].shape[:-1], len(assessment.years)), 0.7), assessment.observations
        effects = [self.process.simulate(p, 0 * P), assessment.indices(p, P).log_density(table["value"].to_numpy())]
        results = np.nan_to_num(np.concatenate(effects, axis=-1))
        rows = np.append(range(P.shape[-1]), _rows(assessment))
        return np.where((results[:-1] != results[-1]).any(axis=1), rows, P.shape[-1]).min(axis=1)

    def advance(self, row: int) -> None:
        """To the year of this row. What is first used in it has not been resampled, so each particle has its own."""
        for name, axis in self.axes.items():
            now = self.first_use[name] == row
            np.moveaxis(self.hidden[name], axis, 0)[now] = np.moveaxis(self.fresh[name], axis, 0)[now]
        if self.axes:
            self.p = self.assessment.parameters(self.fixed | self.hidden)
        year, noise = self.assessment.years[row - 1], self.rng.standard_normal((*self.shape, 1))
        following = self.process.following(self.p, self.P, self.catch, self.start, year, noise)
        self.P = np.concatenate([self.P, following], axis=-1)[..., -self.memory :]
        self.start = int(self.assessment.years[row]) + 1 - self.P.shape[-1]

    @property
    def catch(self) -> np.ndarray:
        return self.process.catches(self.p)[..., self.start - self.assessment.years[0] :]

    def resample(self, weights: np.ndarray) -> None:
        chosen = resampling(weights, self.rng)

        def resampled(values: np.ndarray) -> np.ndarray:
            return values.reshape(weights.size, -1)[chosen].reshape(values.shape)

        self.P, self.hidden = resampled(self.P), {name: resampled(values) for name, values in self.hidden.items()}


def _rows(assessment: BiomassAssessment) -> np.ndarray:
    """The row of the path at which each observation can be weighed."""
    rows = np.empty(len(assessment.observations), dtype=int)
    for law in assessment.laws:
        rows[law.places] = law.needed - assessment.years[0]
    return rows


def _hidden(assessment: BiomassAssessment) -> dict[str, int]:
    """The yearly unknowns that the filter must follow, each with its axis of years."""
    model = assessment.model
    used = assessment.behind([*assessment.process.names, *(x for law in assessment.laws for x in law.single.variables)])
    others = [each.name for each in model.potentials if each.name not in assessment.record.derived.values()]
    weighed = assessment.behind([name for name in others if not name.startswith("status_")])
    if assessment.path in used:
        raise DataError("One-step-ahead residuals need a law that sees the path only through its argument P.")
    axes = {rv.name: assessment.yearly[rv.name] for rv in used if rv.name in assessment.yearly}
    for rv in (model[name] for name in axes):
        parents = assessment.behind([rv.name])
        if rv.owner.op.ndim_supp or rv in weighed or any(each.name in axes and each is not rv for each in parents):
            raise DataError(
                f"One-step-ahead residuals cannot be derived: the years of {rv.name} depend on each other. "
                "Build it from independent yearly errors, as a random walk is from its steps."
            )
    return axes


def filtered_residuals(
    assessment: BiomassAssessment, draws: Values, rng: np.random.Generator, particles: int = PARTICLES
) -> np.ndarray:
    """z = Phi^-1(Pr(I <= the observed I | earlier observations, parameters)), by (row of `draws`, observation).

    Observations of one year are taken in the order of their series. At the true parameters the z are independent and
    standard normal. Priors on status, and any other data in the model, play no part in the filter.
    """
    table, cloud = assessment.observations, _Cloud(assessment, draws, particles, rng)
    rows, values, below = _rows(assessment), table["value"].to_numpy(), np.empty((cloud.shape[0], len(table)))
    laws = {place: law.only(law.places == place) for law in assessment.laws for place in law.places}
    for row in range(rows.max() + 1):
        if row:
            cloud.advance(row)
        log, seen = np.zeros(cloud.shape), np.flatnonzero(rows == row)
        for i in seen:
            given = laws[i].inputs(cloud.p, cloud.P, cloud.catch, cloud.start)
            cdf = np.nan_to_num(np.exp(laws[i].log_cdf(given, values[i])[..., 0]), nan=1.0)
            below[:, i] = (special.softmax(log, axis=1) * cdf).sum(axis=1)
            log += np.fmax(laws[i].log_density(given, values[i])[..., 0], -1e300)  # an overflow gets no weight
        if len(seen):
            cloud.resample(special.softmax(log, axis=1))
    return special.ndtri(np.clip(below, _TAIL, 1 - _TAIL))


def one_step_ahead(assessment: BiomassAssessment, draws: Values, rng: np.random.Generator) -> np.ndarray:
    """The median of each observation's residual, over filters run at draws spread through the posterior.

    There are half as many, of half the size, if each particle has more than biomass to carry.
    """
    share = 2 if assessment.yearly else 1
    rows = np.linspace(0, len(draws["K"]) - 1, DRAWS // share).astype(int)
    some = {name: values[rows] for name, values in draws.items()}
    return np.median(filtered_residuals(assessment, some, rng, PARTICLES // share), axis=0)
