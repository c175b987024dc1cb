"""Priors as PyMC distributions."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval, _default_transform
from pymc.logprob.transforms import Transform
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.utils import normalize_size_param

from fishstan.core import priors
from fishstan.core.priors import Fixed, Prior


class LogInterval(Transform):
    """The logit of a value's place between the logs of its bounds, which are the variable's last two inputs."""

    name = "loginterval"
    ndim_supp = 0

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.log(pt.log(value / inputs[-2]) / pt.log(inputs[-1] / value))

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.exp(pt.log(inputs[-2]) + pt.log(inputs[-1] / inputs[-2]) * pt.sigmoid(value))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        width = pt.log(inputs[-1] / inputs[-2])
        return pt.log(self.backward(value, *inputs)) + pt.log(width) - 2 * pt.softplus(-value) - value


class SoftLog(Transform):
    """For a half-normal, whose last input is its sd: logarithmic below a tenth of that, and linear above.

    On a log scale an sd that may be zero has a long tail on one side and a wall on the other, where NUTS diverges.
    """

    name = "softlog"
    ndim_supp = 0

    def forward(self, value: Any, *inputs: Any) -> Any:
        ratio = 10 * value / inputs[-1]
        return ratio + pt.log(-pt.expm1(-ratio))

    def backward(self, value: Any, *inputs: Any) -> Any:
        return inputs[-1] / 10 * pt.softplus(value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(inputs[-1] / 10) + value - pt.softplus(value)


class _Stretched(pm.SymbolicRandomVariable):
    """A variable on 0 to 1, moved to lie between its last two inputs."""

    @classmethod
    def build(cls, unit: RandomVariable, stretch: Any, parameters: Sequence[Any], size: Any, rng: Any) -> Any:
        parameters = [pt.as_tensor(parameter) for parameter in parameters]
        rng, size = pm.pytensorf.normalize_rng_param(rng), normalize_size_param(size)
        shape = pt.broadcast_shape(*parameters) if pm.distributions.shape_utils.rv_size_is_none(size) else size
        next_rng, share = unit(*parameters[:-2], size=shape, rng=rng, return_next_rng=True)
        inputs = [rng, size, *parameters]
        return cls(inputs=inputs, outputs=[next_rng, stretch(share, *parameters[-2:])])(*inputs)


class LogUniformRV(_Stretched):
    name = "log_uniform"
    extended_signature = "[rng],[size],(),()->[rng],()"
    _print_name = ("LogUniform", "\\operatorname{LogUniform}")

    @classmethod
    def rv_op(cls, lower: Any, upper: Any, *, size: Any = None, rng: Any = None) -> Any:
        return cls.build(pt.random.uniform, lambda u, a, b: a * (b / a) ** u, [lower, upper], size, rng)


class LogUniform(pm.distributions.Continuous):
    rv_type = LogUniformRV
    rv_op = LogUniformRV.rv_op

    @classmethod
    def dist(cls, lower: Any, upper: Any, **kwargs: Any) -> Any:
        return super().dist([lower, upper], **kwargs)

    def support_point(rv: Any, size: Any, lower: Any, upper: Any) -> Any:
        return pt.full_like(rv, pt.sqrt(lower * upper))

    def logp(value: Any, lower: Any, upper: Any) -> Any:
        inside = (value >= lower) & (value <= upper)
        return pt.switch(inside, 0.0, -np.inf) - pt.log(value) - pt.log(pt.log(upper / lower))


class ScaledBetaRV(_Stretched):
    name = "scaled_beta"
    extended_signature = "[rng],[size],(),(),(),()->[rng],()"
    _print_name = ("ScaledBeta", "\\operatorname{ScaledBeta}")

    @classmethod
    def rv_op(cls, a: Any, b: Any, lower: Any, upper: Any, *, size: Any = None, rng: Any = None) -> Any:
        return cls.build(pt.random.beta, lambda u, low, high: low + (high - low) * u, [a, b, lower, upper], size, rng)


class ScaledBeta(pm.distributions.Continuous):
    """A beta distribution from `lower` to `upper`."""

    rv_type = ScaledBetaRV
    rv_op = ScaledBetaRV.rv_op

    @classmethod
    def dist(cls, a: Any, b: Any, lower: Any, upper: Any, **kwargs: Any) -> Any:
        return super().dist([a, b, lower, upper], **kwargs)

    def support_point(rv: Any, size: Any, a: Any, b: Any, lower: Any, upper: Any) -> Any:
        return pt.full_like(rv, lower + (upper - lower) * a / (a + b))

    def logp(value: Any, a: Any, b: Any, lower: Any, upper: Any) -> Any:
        return pm.Beta.logp((value - lower) / (upper - lower), a, b) - pt.log(upper - lower)


class LogStudentRV(pm.SymbolicRandomVariable):
    name = "log_student"
    extended_signature = "[rng],[size],(),(),()->[rng],()"
    _print_name = ("LogStudent", "\\operatorname{LogStudent}")

    @classmethod
    def rv_op(cls, mu: Any, sigma: Any, nu: Any, *, size: Any = None, rng: Any = None) -> Any:
        mu, sigma, nu = map(pt.as_tensor, (mu, sigma, nu))
        rng, size = pm.pytensorf.normalize_rng_param(rng), normalize_size_param(size)
        next_rng, log = pt.random.t(nu, mu, sigma, size=size, rng=rng, return_next_rng=True)
        inputs = [rng, size, mu, sigma, nu]
        return cls(inputs=inputs, outputs=[next_rng, pt.exp(log)])(*inputs)


class LogStudent(pm.distributions.continuous.PositiveContinuous):
    """A variable whose log is Student's t."""

    rv_type = LogStudentRV
    rv_op = LogStudentRV.rv_op

    @classmethod
    def dist(cls, mu: Any, sigma: Any, nu: Any, **kwargs: Any) -> Any:
        return super().dist([mu, sigma, nu], **kwargs)

    def support_point(rv: Any, size: Any, mu: Any, sigma: Any, nu: Any) -> Any:
        return pt.full_like(rv, pt.exp(mu))

    def logp(value: Any, mu: Any, sigma: Any, nu: Any) -> Any:
        return pm.StudentT.logp(pt.log(value), nu, mu, sigma) - pt.log(value)


_default_transform.register(LogUniformRV)(lambda op, rv: LogInterval())
_default_transform.register(ScaledBetaRV)(lambda op, rv: Interval(bounds_fn=lambda *inputs: inputs[-2:]))


def _distribution(each: Sequence[Prior]) -> tuple[Any, dict[str, Any]]:
    """The PyMC distribution for priors of one `family`, and its arguments: single numbers where they all agree."""
    first, columns = each[0], np.array([prior.parameters for prior in each]).T
    numbers = [column[0] if (column == column[0]).all() else column for column in columns]
    if isinstance(first, priors.Normal):
        bounds = zip(("lower", "upper"), numbers[2:], first.support, strict=True)
        cuts = {key: number for key, number, bound in bounds if math.isfinite(bound)}
        return pm.TruncatedNormal if cuts else pm.Normal, {"mu": numbers[0], "sigma": numbers[1], **cuts}
    if type(first) is priors.Gamma:
        return pm.Gamma, {"alpha": numbers[0], "beta": 1 / numbers[1]}
    distribution, names = {
        priors.LogNormal: (pm.LogNormal, ("mu", "sigma")),
        priors.LogStudent: (LogStudent, ("mu", "sigma", "nu")),
        priors.HalfNormal: (pm.HalfNormal, ("sigma",)),
        priors.InverseGamma: (pm.InverseGamma, ("alpha", "beta")),
        priors.Beta: (ScaledBeta, ("a", "b", "lower", "upper")),
        priors.Uniform: (pm.Uniform, ("lower", "upper")),
        priors.LogUniform: (LogUniform, ("lower", "upper")),
    }[type(first)]
    return distribution, dict(zip(names, numbers, strict=True))


def family(prior: Prior) -> tuple[Any, ...]:
    """Priors of one family can share a vector variable."""
    return type(prior), *map(math.isfinite, prior.support)


def variable(name: str, each: Sequence[Prior], shape: tuple[int, ...] = (), dims: Any = None) -> Any:
    """A variable of the current model, under one prior or under a prior an element, all of one `family`.

    A fixed one is a Deterministic, so that it is reported too.
    """
    if isinstance(each[0], Fixed):
        values = np.resize([prior.parameters[0] for prior in each], shape)
        return pm.Deterministic(name, pm.Data(f"{name}_value", values, dims=dims), dims=dims)
    distribution, arguments = _distribution(each)
    if isinstance(each[0], priors.HalfNormal):
        arguments["default_transform"] = SoftLog()
    return distribution(name, **arguments, shape=shape or None, dims=dims)


def log_density(prior: Prior, value: Any) -> Any:
    """The log of `prior`'s density at a quantity that the model derives."""
    distribution, arguments = _distribution([prior])
    return pm.logp(distribution.dist(**arguments), value, warn_rvs=False)


def quantiles(each: Sequence[Prior], shares: np.ndarray) -> np.ndarray:
    """Of the variable that `variable` makes of these priors. Its own axis, if it has one, is the last of `shares`."""
    if len(each) == 1:
        return each[0].quantile(shares)
    return np.stack([prior.quantile(shares[..., i]) for i, prior in enumerate(each)], axis=-1)
