"""The Kalman-filter likelihood as a PyTensor Op, and as an observed distribution for any PyMC model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import rvs_in_graph

from fishstan.engine.block import Block
from fishstan.engine.block_op import BlockOp, flat
from fishstan.engine.kalman.blocks import GIVEN, INDIVIDUALS, KALMAN, REALISE, SIMULATE, TERMS, block_sizes
from fishstan.engine.kalman.smoother import STATE_NAMES, summarise_states
from fishstan.errors import DataError
from fishstan.kalman.delay import DELAY_DIFFERENCE

__all__ = [
    "StateSpace",
    "delay_difference_system",
    "kalman_loglik",
    "kalman_observed",
    "kalman_states",
    "linear_system",
]


class KalmanOp(BlockOp):
    """The log-likelihood of a state-space model, a term a time step, by one of the Kalman Blocks."""


@dataclass(frozen=True, eq=False)
class StateSpace:
    """A model for `steps` observations of `series` series. `linear_system` and `delay_difference_system` make one."""

    block: Block
    steps: int
    series: int
    states: int
    table: np.ndarray
    parameters: Any
    offset: Any
    form: int = GIVEN
    hidden: int = 0  # further states, which carry correlated observation errors

    def sizes(self, task: int) -> np.ndarray:
        return block_sizes(self.steps, self.states + self.hidden, self.series, task, self.form)


def _shaped(name: str, value: Any, core: tuple[int, ...], steps: int | None = None) -> Any:
    """A tensor of the core shape, repeated for each step unless it has a row a step. A number fills a vector."""
    tensor = pt.as_tensor_variable(value if hasattr(value, "owner") else np.asarray(value, float)).astype("float64")
    full = core if steps is None else (steps, *core)
    if tensor.ndim == 0 and (len(core) == 1 or math.prod(core) == 1):
        return pt.broadcast_to(tensor, full)
    shape = _shape(tensor)
    if shape not in (core, full):
        wanted = f"{core}" if steps is None else f"{core}, or {full} if it varies in time"
        raise DataError(f"`{name}` has shape {shape}, but must have shape {wanted}.")
    return pt.broadcast_to(pt.specify_shape(tensor, shape), full)


def _shape(value: Any) -> tuple[int, ...]:
    if not hasattr(value, "owner"):
        return np.shape(value)
    if None not in value.type.shape:
        return value.type.shape
    try:
        return tuple(int(length) for length in value.shape.eval(mode="FAST_COMPILE"))
    except Exception as error:  # PyTensor has several for an input with no value
        raise DataError(f"The shape of {value} is not known. State it with pytensor.tensor.specify_shape.") from error


def linear_system(
    *,
    steps: int,
    initial_mean: Any,
    initial_cov: Any,
    transition: Any,
    design: Any,
    process_cov: Any = None,
    observation_var: Any = None,
    observation_cov: Any = None,
    intercept: Any = 0.0,
    offset: Any = 0.0,
    individuals: bool = False,
) -> StateSpace:
    """A linear Gaussian model. Any argument may be a tensor, and any after `initial_cov` may have a row a step.

        x_0 ~ Normal(initial_mean, initial_cov)                       one step before the first observation
        x_t ~ Normal(transition_t x_(t-1) + intercept_t, process_cov_t)
        y_t ~ Normal(design_t x_t + offset_t, diag(observation_var_t) or observation_cov_t)

    Covariances may be singular. With `individuals`, x counts independent fish, and `transition` (G) and `design`
    (h) hold probabilities: diag(G n) - G diag(n) G' is added to the process covariance, at the filtered n, and
    h (1 - h) n to each observation's variance, at the predicted n.
    """
    if not (isinstance(steps, int | np.integer) and steps > 0):
        raise DataError(f"`steps` must be a whole number above zero, not {steps!r}.")
    if observation_cov is not None and (observation_var is not None or individuals):
        raise DataError("`observation_cov` cannot be used with `observation_var` or with `individuals`.")
    if not individuals and (process_cov is None or (observation_var is None and observation_cov is None)):
        raise DataError("Give `process_cov`, and either `observation_var` or `observation_cov`.")
    n, m, p = int(steps), (1, *_shape(initial_mean))[-1], (1, 1, *_shape(design))[-2]
    a0, P0 = _shaped("initial_mean", initial_mean, (m,)), _shaped("initial_cov", initial_cov, (m, m))
    T, c = _shaped("transition", transition, (m, m), n), _shaped("intercept", intercept, (m,), n)
    Q = _shaped("process_cov", np.zeros((m, m)) if process_cov is None else process_cov, (m, m), n)
    Z = _shaped("design", design, (p, m), n)
    h = _shaped("observation_var", 0.0 if observation_var is None else observation_var, (p,), n)
    if observation_cov is not None:  # the errors become p more states, which last for one step
        H = _shaped("observation_cov", observation_cov, (p, p), n)
        a0, P0, T, Q = (
            _widened(a0, p),
            _diagonal(P0, np.zeros((p, p))),
            _diagonal(T, np.zeros((n, p, p))),
            _diagonal(Q, H),
        )
        c, Z = _widened(c, p), pt.concatenate([Z, np.tile(np.eye(p), (n, 1, 1))], axis=-1)
    form, hidden = INDIVIDUALS if individuals else GIVEN, 0 if observation_cov is None else p
    parameters = flat(a0, P0, T, c, Q, Z, h)
    return StateSpace(KALMAN, n, p, m, np.zeros(0), parameters, _shaped("offset", offset, (p,), n), form, hidden)


def _widened(A: Any, columns: int) -> Any:
    return pt.concatenate([A, np.zeros((*_shape(A)[:-1], columns))], axis=-1)


def _diagonal(A: Any, B: Any) -> Any:
    below = pt.concatenate([np.zeros((*_shape(B)[:-1], _shape(A)[-1])), B], axis=-1)
    return pt.concatenate([_widened(A, _shape(B)[-1]), below], axis=-2)


def delay_table(catch: Any, M: float, rho: float, omega: float, F0: float) -> np.ndarray:
    """The known numbers of the delay-difference filter, checked."""
    rules = {
        "M": (M, "above 0", lambda value: value > 0),
        "rho": (rho, "0 or more", lambda value: value >= 0),
        "omega": (omega, "from 0 to 1", lambda value: 0 <= value <= 1),
        "F0": (F0, "0 or more", lambda value: value >= 0),
    }
    for name, (value, rule, holds) in rules.items():
        number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
        if not (number and math.isfinite(value) and holds(value)):
            raise DataError(f"`{name}` must be a number, {rule}, not {value!r}.")
    if rho * math.exp(-M) >= 1:
        raise DataError(f"With rho = {rho} and M = {M}, an unfished stock grows for ever: rho exp(-M) must be below 1.")
    catch = np.asarray(catch, float)
    if catch.ndim != 1 or not len(catch) or not np.all(np.isfinite(catch) & (catch >= 0)):
        raise DataError("`catch` must be a list of numbers, one a year, none missing or negative.")
    return np.concatenate([[M, rho, omega, math.exp(-M - F0)], catch])


def delay_difference_system(
    *, catch: Any, M: float, rho: float, omega: float, B0: Any, R: Any, q: Any, sigma2: Any, tau2: Any, F0: float = 0.0
) -> StateSpace:
    """Kimura, Balsiger and Ito's model, whose survival solves the catch equation at the filtered biomass.

    The state is (this year's biomass, last year's). `B0` is the mean biomass in the year before the first, when
    fishing mortality was `F0`; `R` and `sigma2` are the mean and variance of recruitment. `q` has an entry a series,
    and so has `tau2`, the observation variance, which may also have a row a year. Those five may be tensors.
    """
    table = delay_table(catch, M, rho, omega, F0)
    n, p = len(table) - 4, (1, *_shape(q))[-1]
    scalars = [_shaped(name, value, (1,)) for name, value in {"B0": B0, "R": R, "sigma2": sigma2}.items()]
    parameters = flat(*scalars, _shaped("q", q, (p,)), _shaped("tau2", tau2, (p,), n))
    return StateSpace(DELAY_DIFFERENCE, n, p, 2, table, parameters, pt.as_tensor_variable(np.zeros((n, p))))


def _observations(system: StateSpace, observed: Any) -> Any:
    """`observed` as (steps, series), NaN where it is missing or masked."""
    if not hasattr(observed, "owner"):
        try:
            observed = np.ma.filled(np.ma.asarray(observed).astype(float), np.nan)
        except (TypeError, ValueError) as error:
            raise DataError(f"The observations must be numbers, with NaN where one is missing: {error}") from error
        if np.isinf(observed).any():
            raise DataError("An observation is infinite. Use NaN for one that is missing.")
    shape, full = _shape(observed), (system.steps, system.series)
    if shape != full and (*shape, 1) != full:
        raise DataError(f"The observations have shape {shape}, but the system has (steps, series) = {full}.")
    return observed.reshape(full)


def _terms(system: StateSpace, y: Any, parameters: Any, offset: Any) -> Any:
    terms = KalmanOp(system.block)(system.sizes(TERMS), system.table, _inputs(y, parameters, offset))
    return pt.specify_shape(terms, (system.steps,))


def _inputs(y: Any, parameters: Any, offset: Any) -> Any:
    return flat(y - pt.switch(pt.isnan(offset), np.inf, offset), parameters)  # a NaN parameter is not missing data


def kalman_loglik(system: StateSpace, observed: Any) -> Any:
    """The vector of log p(y_t | earlier y). NaN is missing; impossible parameters make every term minus infinity."""
    return _terms(system, _observations(system, observed), system.parameters, system.offset)


class KalmanRV(SymbolicRandomVariable):
    """Observations of a `StateSpace`, with a log-density a step. Its draws are missing where the data are."""

    name = "kalman"
    extended_signature = "[rng],(x),(n,p),(n,p)->[rng],(n,p)"
    ndim_supp = 1
    _print_name = ("Kalman", "\\operatorname{Kalman}")
    system: StateSpace


@_logprob.register(KalmanRV)
def _kalman_logp(op: KalmanRV, values: Any, rng: Any, parameters: Any, offset: Any, gaps: Any, **kwargs: Any) -> Any:
    return _terms(op.system, values[0], parameters, offset)


def kalman_observed(name: str, system: StateSpace, observed: Any, *, dims: Sequence[str] | None = None) -> Any:
    """Add observations (steps, series) to the current PyMC model, with the states integrated out. NaN is missing."""
    data = pt.as_tensor_variable(_observations(system, observed))  # PyMC would impute the NaNs of an array
    inputs = [
        pt.random.shared_rng(seed=None),
        system.parameters,
        system.offset,
        pt.switch(pt.isnan(data), np.nan, 0.0).astype("float64"),
    ]
    rng, parameters, offset, gaps = inner = [variable.type() for variable in inputs]
    next_rng, noise = pt.random.normal(size=(system.steps, system.series), rng=rng, return_next_rng=True)
    draw = KalmanOp(system.block)(system.sizes(SIMULATE), system.table, flat(noise + gaps, parameters))
    op = KalmanRV(inputs=inner, outputs=[next_rng, draw.reshape((system.steps, system.series)) + offset])
    op.system = system
    return pm.modelcontext(None).register_rv(op(*inputs), name, observed=data, dims=dims)


def kalman_states(
    system: StateSpace, observed: Any, *, idata: Any = None, model: Any = None, seed: int | None = None
) -> xr.Dataset:
    """The states given the data: `filtered` and `smoothed` means with their `_sd`s, and `sampled`, a joint draw.

    `residual` is each observation's standardised one-step-ahead error, given the earlier series of its step too.
    If the system holds random variables, pass their `model` and its `idata`, and get a result for each posterior draw.
    """
    x = _inputs(_observations(system, observed), system.parameters, system.offset)
    if idata is None and rvs_in_graph(x):
        raise DataError("This system holds random variables: pass the `model` and its `idata`.")
    free = [] if idata is None else pm.modelcontext(model).free_RVs
    evaluate = pytensor.function(free, x, mode="FAST_COMPILE", on_unused_input="ignore")
    coords = {} if idata is None else {dim: idata["posterior"][dim].to_numpy() for dim in ("chain", "draw")}
    values = [idata["posterior"][rv.name].transpose(*coords, ...).to_numpy() for rv in free]
    shape, rng, sizes = tuple(map(len, coords.values())), np.random.default_rng(seed), system.sizes(REALISE)
    rows = [
        summarise_states(system.block, sizes, system.table, evaluate(*(value[at] for value in values)), rng)
        for at in np.ndindex(shape)
    ]
    states = xr.Dataset(coords=coords)
    for name in STATE_NAMES:
        last, width = ("series", system.series) if name == "residual" else ("state", system.states)
        stacked = np.array([row[name][:, :width] for row in rows])
        states[name] = ((*coords, "step", last), stacked.reshape(*shape, system.steps, width))
    return states
