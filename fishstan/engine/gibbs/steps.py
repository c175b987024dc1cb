"""PyMC step methods over the Gibbs Op, for any model's continuous variables."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_random_generator, get_value_vars_from_user_vars
from pytensor.compile import SharedVariable
from pytensor.graph.traversal import ancestors

from fishstan.engine.circular import angles
from fishstan.engine.density import coordinate_labels
from fishstan.engine.gibbs.op import STATISTICS, Sweeper
from fishstan.engine.gibbs.sweep import KERNELS, Conditionals, untuned
from fishstan.engine.settings import whole_number
from fishstan.engine.tape.lowering import Lowering
from fishstan.engine.tape.opaque import log_density_terms, term_nodes
from fishstan.engine.tape.program import SumProgram
from fishstan.errors import DataError


@dataclass_state
class GibbsState(StepMethodState):
    tune: bool
    tuning: np.ndarray


class GibbsStep(BlockedStep):
    """Updates each element of `vars` in turn from its full conditional. Use it as `pm.sample(step=...)`.

    `vars` are all the continuous variables by default; PyMC gives any others to its own samplers. `thin` is the number
    of sweeps in one step. The statistics `evaluations`, `rejections` and `metropolis_rejections` are counts a sweep.
    """

    name: ClassVar[str]
    stats_dtypes_shapes = dict.fromkeys(STATISTICS, (float, []))  # type: ignore[var-annotated]
    _state_class = GibbsState

    def __init__(
        self,
        vars: Sequence[Any] | None = None,
        *,
        thin: int = 1,
        tune: bool = True,
        model: pm.Model | None = None,
        rng: Any = None,
        initial_point: dict[str, np.ndarray] | None = None,
        compile_kwargs: Any = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model)
        self.vars = model.continuous_value_vars if vars is None else get_value_vars_from_user_vars(vars, model)
        for variable in self.vars:
            if variable.dtype not in pm.vartypes.continuous_types:
                raise DataError(f"{type(self).__name__} is for continuous variables, and {variable.name} is discrete.")
        self.var_names = tuple(variable.name for variable in self.vars)
        self.thin, self.tune, self.blocked = whole_number("thin", thin, 1), tune, blocked
        self.rng = get_random_generator(rng)
        point = initial_point or model.initial_point()
        others = [variable for variable in model.value_vars if variable not in self.vars]
        self._shapes = {variable: np.shape(point[variable.name]) for variable in [*self.vars, *others]}
        self._angles = angles(model, {variable.name: self._shapes[variable] for variable in self.vars})
        self._terms = log_density_terms(model)
        self._untuned = untuned(np.concatenate([np.ravel(point[name]) for name in self.var_names]))
        self.tuning = self._untuned
        self._prepare()

    def _data(self) -> list[bytes]:
        shared = [each for each in ancestors(self._terms.values()) if isinstance(each, SharedVariable)]
        return [np.asarray(each.get_value(borrow=True)).tobytes() for each in shared]

    def _prepare(self) -> None:
        lowering = Lowering(self._shapes)
        program = SumProgram(lowering.graph, term_nodes(lowering, self._terms))
        labels = coordinate_labels({variable.name: self._shapes[variable] for variable in self.vars})
        self._sweeper: Sweeper | None = Sweeper(
            program, Conditionals.of(program, range(len(labels)), self._angles), labels, KERNELS[self.name]
        )
        self._prepared_for = self._data()
        self._sweeper(
            np.zeros(lowering.graph.n_inputs), self.tuning, np.random.default_rng(0), draws=0
        )  # compile before forking

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_sweeper": None}  # it holds addresses that mean nothing in another process

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self.tuning = self._untuned
        if self._data() != self._prepared_for:  # after pm.set_data
            self._sweeper = None

    def step(self, point: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[dict[str, float]]]:
        if self._sweeper is None:
            self._prepare()
        assert self._sweeper is not None
        start = np.concatenate([np.ravel(point[variable.name]) for variable in self._shapes], dtype=float)
        (end,), self.tuning, (statistics,) = self._sweeper(start, self.tuning, self.rng, thin=self.thin, tune=self.tune)
        moved, used = dict(point), 0
        for variable in self.vars:
            size = np.size(point[variable.name])
            moved[variable.name] = end[used : used + size].reshape(self._shapes[variable]).astype(variable.dtype)
            used += size
        return moved, [dict(zip(STATISTICS, statistics, strict=True))]

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        return Competence.COMPATIBLE if var.dtype in pm.vartypes.continuous_types else Competence.INCOMPATIBLE


class ArmsStep(GibbsStep):
    __doc__ = (
        f"Adaptive rejection Metropolis sampling within Gibbs (Gilks, Best and Tan 1995).\n\n    {GibbsStep.__doc__}"
    )
    name = "arms"


class SliceStep(GibbsStep):
    __doc__ = f"Slice sampling within Gibbs (Neal 2003).\n\n    {GibbsStep.__doc__}"
    name = "slice"


class MetropolisStep(GibbsStep):
    __doc__ = f"Random-walk Metropolis-Hastings within Gibbs.\n\n    {GibbsStep.__doc__}"
    name = "metropolis"
