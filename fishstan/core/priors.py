"""The families of prior, which `fishstan.priors` makes public."""

import math
import numbers
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from scipy import special

from fishstan.errors import OUTSIDE, DataError, DataWarning, unknown

__all__ = [
    "Beta",
    "Fixed",
    "Gamma",
    "HalfNormal",
    "InverseGamma",
    "LogNormal",
    "LogStudent",
    "LogUniform",
    "Normal",
    "Prior",
    "Uniform",
]

POSITIVE = (0.0, math.inf)
"""The support of a prior that allows every positive value."""
REMOVED = "none"
"""What a card holds in place of None."""

_SIGNED = ("mean", "lower", "upper", "value", "log_mean")
_DOUBTFUL_CV = 5
"""A CV this large is more often a percentage than a vague prior, but may be either."""
_BY_QUANTILES = (("quantiles",), ("range",))


class Prior:
    """A distribution for one parameter. `parameters` holds its standard parameters, however it was stated."""

    _forms: ClassVar[tuple[tuple[str, ...], ...]]
    _optional: ClassVar[tuple[str, ...]] = ()
    parameters: tuple[float, ...]

    def __init__(self, *positional: Any, **stated: Any) -> None:
        self._stated = {key: value for key, value in stated.items() if value is not None}
        given = set(self._stated) - set(self._optional)
        if positional or not any(given == set(form) for form in self._forms):
            forms = "; ".join(", ".join(f"{key}=" for key in form) for form in self._forms)
            got = "numbers without names" if positional else ", ".join(self._stated) or "nothing"
            raise self._error(f"is stated by keyword, as one of: {forms}. It was given {got}")
        self._stated = {key: self._checked(key, value) for key, value in self._stated.items()}
        try:
            self.parameters = tuple(float(x) for x in self._solve(**self._stated))
        except OverflowError:
            raise self._error(f"cannot be as wide as {self._stated}") from None

    def _solve(self, **stated: Any) -> Sequence[float]:
        raise NotImplementedError

    def quantile(self, probability: Any) -> Any:
        """The value below which the prior has this probability."""
        with np.errstate(divide="ignore", over="ignore"):  # those of a vague prior are infinite
            return self._quantile(_share("probability", probability))

    def _quantile(self, probability: Any) -> Any:
        raise NotImplementedError

    def logpdf(self, value: Any) -> Any:
        """The log of the prior's density."""
        from scipy import stats

        return self._scipy(stats).logpdf(value)

    def moments(self) -> tuple[float, float]:
        """Its mean and variance, which may be infinite."""
        from scipy import stats

        mean, variance = self._scipy(stats).stats("mv")
        return float(mean), float(variance)

    def _scipy(self, stats: Any) -> Any:
        raise NotImplementedError

    @property
    def support(self) -> tuple[float, float]:
        return POSITIVE

    def interval(self, mass: float = 0.95) -> tuple[float, float]:
        """The central interval that holds this much of the prior."""
        mass = _share("mass", mass)
        return float(self.quantile((1 - mass) / 2)), float(self.quantile((1 + mass) / 2))

    def plot(self, *, ax: Any = None) -> Any:
        """Its density, with its median and its central 95%."""
        from fishstan.core.plots.prior import density  # Matplotlib is slow to import

        return density(self, ax)

    def to_dict(self) -> dict[str, Any]:
        """The prior as a card holds it."""
        stated = dict(self._stated)
        if "quantiles" in stated:
            stated["quantiles"] = [list(pair) for pair in stated["quantiles"].items()]
        if "range" in stated:
            stated["range"] = list(stated["range"])
        return {"dist": type(self).__name__} | stated

    @property
    def statement(self) -> str:
        """The prior as it was stated."""
        return f"{type(self).__name__}({', '.join(f'{key}={_text(value)}' for key, value in self._stated.items())})"

    def __repr__(self) -> str:
        low, high = (np.format_float_positional(x, 3, fractional=False, trim="-") for x in self.interval())
        return f"{self.statement}  95%: {float(low):g} to {float(high):g}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and type(other) is type(self) and other.parameters == self.parameters

    def __hash__(self) -> int:
        return hash((type(self), self.parameters))

    def _error(self, problem: str) -> DataError:
        return DataError(f"{type(self).__name__} {problem}.")

    def _number(self, key: str, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise self._error(f"needs a finite number for {key}, not {value!r}")
        return float(value)

    def _checked(self, key: str, value: Any) -> Any:
        if key not in ("range", "quantiles"):
            if self._number(key, value) <= 0 and key not in _SIGNED:
                raise self._error(f"needs a positive {key}, not {value!r}")
            if key == "cv" and value >= _DOUBTFUL_CV:
                doubt = f"cv={value:g} is a CV of {100 * value:,.0f}%. For {value:g}%, give cv={value / 100:g}."
                warnings.warn(doubt, DataWarning, stacklevel=2, skip_file_prefixes=OUTSIDE)
            return float(value)
        try:
            pairs = zip((0.025, 0.975), value, strict=True) if key == "range" else dict(value).items()
            (p, a), (q, b) = sorted((self._number(key, p), self._number(key, x)) for p, x in pairs)
        except (TypeError, ValueError):
            example = "(80, 300)" if key == "range" else "{0.1: 80, 0.9: 300}"
            raise self._error(f"needs two values, as in {key}={example}, not {value!r}") from None
        if not (0 < p < q < 1 and a < b):
            raise self._error(f"needs rising values, at probabilities between 0 and 1, not {key}={value!r}")
        return (a, b) if key == "range" else {p: a, q: b}

    def _two_quantiles(self, stated: Mapping[str, Any], positive: bool = True) -> tuple[float, float, float, float]:
        (p, a), (q, b) = (
            zip((0.025, 0.975), stated["range"], strict=True) if "range" in stated else stated["quantiles"].items()
        )
        if positive and a <= 0:
            raise self._error(f"has positive values only, so {a:g} cannot be one of its quantiles")
        return p, a, q, b

    def _spread(self, stated: Mapping[str, Any], positive: bool = True) -> tuple[float, float]:
        """(mean, sd), from a mean with an sd or a CV."""
        mean = stated["mean"]
        if mean <= 0 and (positive or "cv" in stated):
            raise self._error(f"needs a positive mean, not {mean:g}")
        return mean, stated["sd"] if "sd" in stated else mean * stated["cv"]

    def _root(self, function: Callable[[float], float]) -> float:
        """The shape parameter at which `function` is zero."""
        from scipy.optimize import brentq

        try:
            return math.exp(brentq(lambda x: function(math.exp(x)), -4.0, 18.0, xtol=1e-13))
        except ValueError:
            raise self._error(f"has no member with these quantiles: {self._stated}") from None


def _share(name: str, value: Any) -> Any:
    if np.any((np.asarray(value) < 0) | (np.asarray(value) > 1)):
        raise DataError(f"{name} must be from 0 to 1, such as 0.95 for 95%, not {value!r:.60}.")
    return value


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{p:g}: {x:g}" for p, x in value.items()) + "}"
    return f"({value[0]:g}, {value[1]:g})" if isinstance(value, tuple) else f"{value:g}"


def _normal_through(p: float, a: float, q: float, b: float) -> tuple[float, float]:
    sd = (b - a) / (special.ndtri(q) - special.ndtri(p))
    return a - sd * special.ndtri(p), sd


class LogNormal(Prior):
    """`median` with `cv` or `log_sd`; `log_mean` with `log_sd`; `quantiles`; or `range`."""

    _forms = (("median", "cv"), ("median", "log_sd"), ("log_mean", "log_sd"), *_BY_QUANTILES)

    def _solve(self, **stated: Any) -> Sequence[float]:
        if len(stated) == 1:
            p, a, q, b = self._two_quantiles(stated)
            return _normal_through(p, math.log(a), q, math.log(b))
        log_sd = stated["log_sd"] if "log_sd" in stated else math.sqrt(math.log1p(stated["cv"] ** 2))
        return stated["log_mean"] if "log_mean" in stated else math.log(stated["median"]), log_sd

    def _quantile(self, probability: Any) -> Any:
        return np.exp(self.parameters[0] + self.parameters[1] * special.ndtri(probability))

    def _scipy(self, stats: Any) -> Any:
        return stats.lognorm(self.parameters[1], scale=math.exp(self.parameters[0]))


class LogStudent(Prior):
    """A lognormal with heavier tails: the log is Student's t about that of `median`, with `log_scale` and `nu`."""

    _forms = (("median", "log_scale", "nu"),)

    def _solve(self, **stated: Any) -> Sequence[float]:
        return math.log(stated["median"]), stated["log_scale"], stated["nu"]

    def _quantile(self, probability: Any) -> Any:
        centre, scale, nu = self.parameters
        t = np.where(probability == 0, -np.inf, special.stdtrit(nu, probability))
        return np.exp(centre + scale * t)

    def logpdf(self, value: Any) -> Any:
        from scipy import stats

        centre, scale, nu = self.parameters
        with np.errstate(all="ignore"):
            density = stats.t.logpdf(np.log(value), nu, centre, scale) - np.log(value)
        return np.where(np.greater(value, 0), density, -np.inf)

    def moments(self) -> tuple[float, float]:
        return math.inf, math.inf


class Normal(Prior):
    """`mean` with `sd` or `cv`; `quantiles`; or `range`. `lower` and `upper` then cut it off."""

    _forms = (("mean", "sd"), ("mean", "cv"), *_BY_QUANTILES)
    _optional = ("lower", "upper")

    def _solve(self, **stated: Any) -> Sequence[float]:
        mean, sd = (
            self._spread(stated, False) if "mean" in stated else _normal_through(*self._two_quantiles(stated, False))
        )
        lower, upper = stated.get("lower", -math.inf), stated.get("upper", math.inf)
        if special.ndtr((upper - mean) / sd) - special.ndtr((lower - mean) / sd) < 1e-6:
            raise self._error(f"has next to no probability between lower={lower:g} and upper={upper:g}")
        return mean, sd, lower, upper

    @property
    def support(self) -> tuple[float, float]:
        return self.parameters[2], self.parameters[3]

    def _quantile(self, probability: Any) -> Any:
        mean, sd, *bounds = self.parameters
        below, above = special.ndtr((np.array(bounds) - mean) / sd)
        return mean + sd * special.ndtri(below + np.asarray(probability) * (above - below))

    def _scipy(self, stats: Any) -> Any:
        mean, sd, lower, upper = self.parameters
        return stats.truncnorm((lower - mean) / sd, (upper - mean) / sd, mean, sd)


class HalfNormal(Prior):
    """The positive half of a normal about zero with this `sd`."""

    _forms = (("sd",),)

    def _solve(self, **stated: Any) -> Sequence[float]:
        return (stated["sd"],)

    def _quantile(self, probability: Any) -> Any:
        return self.parameters[0] * math.sqrt(2) * special.erfinv(probability)

    def _scipy(self, stats: Any) -> Any:
        return stats.halfnorm(scale=self.parameters[0])


class Gamma(Prior):
    """`shape` with `scale`; `mean` with `sd` or `cv`; `quantiles`; or `range`."""

    _forms = (("shape", "scale"), ("mean", "sd"), ("mean", "cv"), *_BY_QUANTILES)

    def _solve(self, **stated: Any) -> Sequence[float]:
        if "shape" in stated:
            return stated["shape"], stated["scale"]
        if "mean" in stated:
            return self._from_moments(*self._spread(stated))
        p, a, q, b = self._two_quantiles(stated)
        shape = self._root(lambda k: math.log(self._unit(k, q)) - math.log(self._unit(k, p)) - math.log(b / a))
        return shape, a / self._unit(shape, p)

    @staticmethod
    def _from_moments(mean: float, sd: float) -> tuple[float, float]:
        return (mean / sd) ** 2, sd**2 / mean

    @staticmethod
    def _unit(shape: float, probability: Any) -> Any:
        """A quantile at scale 1."""
        return special.gammaincinv(shape, probability)

    def _quantile(self, probability: Any) -> Any:
        return self.parameters[1] * self._unit(self.parameters[0], probability)

    def _scipy(self, stats: Any) -> Any:
        return stats.gamma(self.parameters[0], scale=self.parameters[1])


class InverseGamma(Gamma):
    """Stated as `Gamma` is. Its density is proportional to x^-(shape + 1) exp(-scale / x)."""

    @staticmethod
    def _from_moments(mean: float, sd: float) -> tuple[float, float]:
        shape = 2 + (mean / sd) ** 2
        return shape, mean * (shape - 1)

    @staticmethod
    def _unit(shape: float, probability: Any) -> Any:
        return 1 / special.gammainccinv(shape, probability)

    def _scipy(self, stats: Any) -> Any:
        return stats.invgamma(self.parameters[0], scale=self.parameters[1])


class Beta(Prior):
    """`a` with `b`; `mean` with `sd` or `cv`; `quantiles`; or `range`. It spans 0 to 1, or `lower` to `upper`."""

    _forms = (("a", "b"), ("mean", "sd"), ("mean", "cv"), *_BY_QUANTILES)
    _optional = ("lower", "upper")

    def _solve(self, **stated: Any) -> Sequence[float]:
        lower, upper = stated.get("lower", 0.0), stated.get("upper", 1.0)
        width = upper - lower
        if width <= 0:
            raise self._error("needs lower to be below upper")
        if "a" in stated:
            return stated["a"], stated["b"], lower, upper
        if "mean" in stated:
            mean, sd = self._spread(stated, False)
            share = (mean - lower) / width
            size = share * (1 - share) / (sd / width) ** 2 - 1
            if size <= 0:
                raise self._error(f"on {lower:g} to {upper:g} cannot have mean {mean:g} and sd {sd:g}")
            return share * size, (1 - share) * size, lower, upper
        p, x, q, y = self._two_quantiles(stated, False)
        if not lower < x < y < upper:
            raise self._error(f"needs quantiles between {lower:g} and {upper:g}")
        x, y = (x - lower) / width, (y - lower) / width
        a = self._root(lambda a: special.betainc(a, special.btdtrib(a, p, x), y) - q)
        return a, special.btdtrib(a, p, x), lower, upper

    @property
    def support(self) -> tuple[float, float]:
        return self.parameters[2], self.parameters[3]

    def _quantile(self, probability: Any) -> Any:
        a, b, lower, upper = self.parameters
        return lower + (upper - lower) * special.betaincinv(a, b, probability)

    def _scipy(self, stats: Any) -> Any:
        a, b, lower, upper = self.parameters
        return stats.beta(a, b, lower, upper - lower)


class Uniform(Prior):
    """Flat from `lower` to `upper`, which `range` gives as a pair."""

    _forms = (("lower", "upper"), ("range",))

    def _solve(self, **stated: Any) -> Sequence[float]:
        lower, upper = stated["range"] if "range" in stated else (stated["lower"], stated["upper"])
        if lower >= upper:
            raise self._error(f"needs lower to be below upper, not {lower:g} and {upper:g}")
        return lower, upper

    @property
    def support(self) -> tuple[float, float]:
        return self.parameters[0], self.parameters[1]

    def _quantile(self, probability: Any) -> Any:
        lower, upper = self.parameters
        return lower + (upper - lower) * np.asarray(probability)

    def _scipy(self, stats: Any) -> Any:
        return stats.uniform(self.parameters[0], self.parameters[1] - self.parameters[0])


class LogUniform(Uniform):
    """Flat in the logarithm from `lower` to `upper`, which `range` gives as a pair."""

    def _solve(self, **stated: Any) -> Sequence[float]:
        lower, upper = super()._solve(**stated)
        if lower <= 0:
            raise self._error(f"needs a positive lower bound, not {lower:g}")
        return lower, upper

    def _quantile(self, probability: Any) -> Any:
        lower, upper = self.parameters
        return lower * (upper / lower) ** np.asarray(probability)

    def _scipy(self, stats: Any) -> Any:
        return stats.loguniform(*self.parameters)


class Fixed(Prior):
    """A parameter that is known."""

    _forms = (("value",),)

    def __init__(self, value: float | None = None, **others: Any) -> None:
        super().__init__(value=value, **others)

    def _solve(self, **stated: Any) -> Sequence[float]:
        return (stated["value"],)

    @property
    def support(self) -> tuple[float, float]:
        return self.parameters[0], self.parameters[0]

    def _quantile(self, probability: Any) -> Any:
        return np.full(np.shape(probability), self.parameters[0])

    def logpdf(self, value: Any) -> Any:
        raise DataError("A fixed value has no density.")

    def __repr__(self) -> str:
        return self.statement


class Removed(Prior):
    """What None means among the priors: do without the default."""

    _forms = ((),)

    def _solve(self, **stated: Any) -> Sequence[float]:
        return ()

    def to_dict(self) -> Any:
        return REMOVED

    def __repr__(self) -> str:
        return "None"


_FAMILIES: dict[str, type[Prior]] = {name: globals()[name] for name in __all__ if name != "Prior"}


def flat_in_log(index: Any) -> LogUniform:
    """The usual prior on Q = qK, for these values of an index: flat in its log. The bounds, which let it be drawn
    from, are far outside what the index can support."""
    level = float(np.exp(np.nanmean(np.log(np.asarray(index, dtype=float)))))
    return LogUniform(lower=level * 1e-4, upper=level * 1e6)


def as_prior(name: str, stated: Any) -> Prior:
    """A Prior from a Prior, a number, or a card's table such as {dist = "LogNormal", median = 0.3, cv = 0.5}.

    None, or "none" in a card, removes a default.
    """
    if isinstance(stated, Prior):
        return stated
    if stated is None or (isinstance(stated, str) and stated == REMOVED):
        return Removed()
    try:
        if isinstance(stated, numbers.Real):
            return Fixed(stated)  # type: ignore[arg-type]
        if not isinstance(stated, Mapping) or not isinstance(stated.get("dist"), str):
            raise DataError(f"Give a number or a prior, such as LogNormal(median=0.3, cv=0.5), not {stated!r}.")
        if stated["dist"] not in _FAMILIES:
            raise unknown("distribution", stated["dist"], _FAMILIES)
        return _FAMILIES[stated["dist"]](**{key: value for key, value in stated.items() if key != "dist"})
    except DataError as error:
        raise DataError(f"The prior on {name}: {error}") from None
