"""How an observed index scatters about its expected value, as a PyMC variable and for plain arrays."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special


def _log_student(nu: Any, mu: Any, sigma: Any, size: Any) -> Any:
    return pt.exp(pm.StudentT.dist(nu=nu, mu=mu, sigma=sigma, size=size))


def _log_student_logp(value: Any, nu: Any, mu: Any, sigma: Any) -> Any:
    return pm.StudentT.logp(pt.log(value), nu, mu, sigma) - pt.log(value)


@dataclass(frozen=True)
class IndexLaw:
    """I = expected + sd e ("normal"), or I = expected exp(sd e), with e normal ("lognormal") or t on `nu` degrees."""

    family: Literal["normal", "lognormal", "student_t"]
    expected: Any
    sd: Any
    nu: Any = None

    def variable(self, name: str, observed: Any, dims: str) -> Any:
        given = {"observed": observed, "dims": dims}
        if self.family == "normal":
            return pm.Normal(name, self.expected, self.sd, **given)
        if self.family == "lognormal":
            return pm.LogNormal(name, pt.log(self.expected), self.sd, **given)
        arguments = self.nu, pt.log(self.expected), self.sd
        return pm.CustomDist(name, *arguments, dist=_log_student, logp=_log_student_logp, **given)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        shape = np.broadcast_shapes(np.shape(self.expected), np.shape(self.sd))
        error = self.sd * (rng.standard_t(self.nu, shape) if self.family == "student_t" else rng.standard_normal(shape))
        with np.errstate(over="ignore"):
            return self.expected + error if self.family == "normal" else self.expected * np.exp(error)

    def standardized(self, value: np.ndarray) -> np.ndarray:
        """The e that gives `value`."""
        return (value - self.expected if self.family == "normal" else np.log(value / self.expected)) / self.sd

    def cdf(self, value: np.ndarray) -> np.ndarray:
        e = self.standardized(value)
        return special.stdtr(self.nu, e) if self.family == "student_t" else special.ndtr(e)
