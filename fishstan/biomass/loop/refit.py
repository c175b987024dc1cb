"""A quick refit: one short chain of NUTS on the model's own density, begun where the last assessment ended.

Building a model and lowering it cost more than such a chain. So the data are inputs of the tape, and one tape serves
every future of a year, once it has been shown to be the tape that other data would have given.
"""

import copy
from dataclasses import dataclass

import numpy as np

from fishstan.biomass.advice.draws import Draws
from fishstan.biomass.assessment import BiomassAssessment
from fishstan.biomass.equilibrium import Equilibrium
from fishstan.engine.density import Density
from fishstan.engine.mixing import diagnose
from fishstan.engine.nuts.nutpie_chains import run_chains
from fishstan.engine.sampling import draw
from fishstan.engine.settings import Settings
from fishstan.engine.starts import starting_points
from fishstan.engine.tape.lowering import Lowering
from fishstan.engine.tape.opaque import Arrays, term_nodes
from fishstan.engine.tape.program import SumProgram
from fishstan.errors import DataError

TUNE, DRAWS, LONGER = 150, 300, 4
MOST_R_HAT, MOST_DIVERGENT, MOST_PEAKLESS = 1.1, 0.1, 0.1
_KEPT, _DEPTH = 300, 6

type Start = dict[str, np.ndarray]
"""Each free variable on its unbounded scale."""


@dataclass(frozen=True, eq=False)
class Estimate:
    draws: Draws
    end: Start


class Refitter:
    """For one assessment's model. `data` are its catches and then each law's observations, end to end."""

    def __init__(self, assessment: BiomassAssessment) -> None:
        self.assessment, model = assessment, assessment.model
        self.density = density = Density(model)
        held = [model["catch"], *(model.rvs_to_values[model[law.name]] for law in assessment.laws)]
        self.own = np.concatenate([each.get_value() for each in held]).astype(float)
        lowering = Lowering(density.lowering.shapes | {each: each.get_value().shape for each in held})
        self._logp = SumProgram(lowering.graph, term_nodes(lowering, density.formulas))
        stated = [name for name in ("Bmsy", "Fmsy") if name in model.named_vars]
        names = list(dict.fromkeys(["K", "P", *stated, *assessment.process.names]))
        tensors = model.replace_rvs_by_values([model[name] for name in names])
        self._values = Arrays(lowering, dict(zip(names, tensors, strict=True)))

    def data(self, catch: np.ndarray, index: np.ndarray) -> np.ndarray:
        """From a stock's catches and its table of indices."""
        observed = index.T[~np.isnan(index.T)]
        return np.concatenate([catch, *(observed[law.places] for law in self.assessment.laws)])

    def serves(self, other: "Refitter") -> bool:
        """Whether, given the other's data, it has the other's density and values. It has not if the model's function
        made something else of its data, such as a weight or the centre of a prior."""
        if self.density.shapes != other.density.shapes or self.own.shape != other.own.shape:
            return False
        rng = np.random.default_rng(0)
        middle = starting_points(self.density, 1, rng, self.assessment.start)[0]
        points = np.column_stack([middle + rng.normal(0, 0.05, (4, len(middle))), np.tile(other.own, (4, 1))])
        mine, theirs = ([each._logp.total(points), *each._values(points).values()] for each in (self, other))
        same = all(np.allclose(a, b, rtol=1e-10, atol=0, equal_nan=True) for a, b in zip(mine, theirs, strict=True))
        return bool(same and np.isfinite(mine[0]).any())

    def quick(self, data: np.ndarray, earlier: Start, rng: np.random.Generator) -> Estimate | None:
        """From an `earlier` assessment's last draw, lengthened by the years since."""
        parts = []
        for name, shape in self.density.shapes.items():
            value = earlier.get(name, np.zeros(shape))
            value = value[tuple(map(slice, shape))] if shape else value
            more = [(0, size - had) for size, had in zip(shape, value.shape, strict=True)]
            parts.append(
                np.pad(value, more, "edge" if name == self.assessment.path.name else "constant") if shape else value
            )
        return self._chain(data, np.concatenate([np.ravel(part) for part in parts]), rng, 1)

    def afresh(self, rng: np.random.Generator) -> Estimate | None:
        """A longer chain on its own data, from a start like any fit's."""
        return self._chain(self.own, starting_points(self.density, 1, rng, self.assessment.start)[0], rng, LONGER)

    def full(self, rng: np.random.Generator) -> Estimate | None:
        """The fit that `fishstan.fit` makes."""
        hooks: dict = {"suggest": self.assessment.start, "report": self.assessment.reported}
        drawn = draw(self.assessment.model, Settings(), **hooks, rng=rng, cores=1, progress=False)
        return self._estimate(self.own, np.concatenate(drawn.points)) if drawn.convergence.ok else None

    def _chain(self, data: np.ndarray, start: np.ndarray, rng: np.random.Generator, length: int) -> Estimate | None:
        logp = copy.copy(self._logp)
        logp.memory = self._logp.memory.copy()
        logp.memory[len(start) : len(start) + len(data)] = data  # the sampler moves only the inputs that it starts with
        settings = {"tune": TUNE * min(length, 3), "draws": DRAWS * length, "maxdepth": _DEPTH + 2 * (length > 1)}
        settings["low_rank"] = True  # for so short a chain it does as well as rescaling the states, in half the time
        try:
            chain = run_chains(logp, start[None], rng.integers(2**63, size=1), 1, lambda done: None, **settings)
        except DataError:  # the start is impossible
            return None
        if chain.stats["diverging"].mean() > MOST_DIVERGENT:
            return None
        found = self._estimate(data, chain.points[0, :: max(chain.draws // (_KEPT * min(length, 3)), 1)])
        if found is None:
            return None
        p, P = found.draws.p, found.draws.P[:, -1:]
        watched = np.hstack([P * p["K"] / p["Bmsy"], P * p["K"] * p["Fmsy"]]).T
        mixed = diagnose(watched.reshape(2, 2, -1))["r_hat"] <= MOST_R_HAT
        return found if mixed.all() else None

    def _estimate(self, data: np.ndarray, points: np.ndarray) -> Estimate | None:
        values, process = self._values(np.hstack([points, np.tile(data, (len(points), 1))])), self.assessment.process
        P, p = values["P"], {name: x[:, None] for name, x in values.items()}
        if "Bmsy" not in p or "Fmsy" not in p:
            depletion, most, peaked = Equilibrium(process, p).peak()
            if np.mean(~peaked) > MOST_PEAKLESS:
                return None
            p |= {"Bmsy": p["K"] * depletion, "Fmsy": most / depletion}
        catch = np.broadcast_to(process.catches(p), P[:, 1:].shape)
        end = {name: points[-1, self.density.places(name)].reshape(x) for name, x in self.density.shapes.items()}
        return Estimate(Draws(process, p, P, catch, self.assessment.years), end)
