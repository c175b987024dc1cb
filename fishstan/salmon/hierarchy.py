"""How cohorts differ (Newman 2000, sections 5.1 and 6.1).

survival_k / max_survival ~ Beta(w_k, scale),    any other theta_k ~ Gamma(shape w_k, scale)
w_k = omega exp(sum of effect x covariate_k)     covariates in standard deviations from their mean over cohorts
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """`parameters` are those that vary. `effects` pairs a parameter with a column of `covariates`.

    Arrays of shapes, scales and values have the parameter as their last axis.
    """

    parameters: list[str]
    max_survival: float
    effects: tuple[tuple[str, str], ...]
    covariates: pd.DataFrame

    @property
    def effect_names(self) -> list[str]:
        return [f"{covariate} on {parameter}" for parameter, covariate in self.effects]

    def design(self, covariates: pd.DataFrame | None = None) -> np.ndarray:
        """[cohort, parameter, eta]: multiplies eta = (log omega, effects) to give the log shapes."""
        rows, count = self.covariates if covariates is None else covariates, len(self.parameters)
        design = np.tile(np.eye(count, count + len(self.effects)), (len(rows), 1, 1))
        for e, (parameter, covariate) in enumerate(self.effects, count):
            seen = self.covariates[covariate]
            design[:, self.parameters.index(parameter), e] = (rows[covariate] - seen.mean()) / seen.std()
        return design

    def shapes(self, eta: np.ndarray, covariates: pd.DataFrame | None = None) -> np.ndarray:
        """[draw, cohort, parameter], from eta [draw, eta]."""
        return np.exp(np.einsum("kpe,de->dkp", self.design(covariates), eta))

    def distribution(self, name: str, shapes: np.ndarray, scales: np.ndarray) -> Any:
        """That of one parameter, from SciPy."""
        shape, scale = (values[..., self.parameters.index(name)] for values in (shapes, scales))
        return (
            stats.beta(shape, scale, scale=self.max_survival) if name == "survival" else stats.gamma(shape, scale=scale)
        )

    def draw(self, rng: np.random.Generator, shapes: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """New cohorts' parameters."""
        draws = [self.distribution(name, shapes, scales).rvs(shapes.shape[:-1], rng) for name in self.parameters]
        return np.maximum(np.stack(draws, axis=-1), 1e-100)  # a tiny shape can underflow to 0

    def statistic(self, theta: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """What the log-density multiplies the shape by."""
        return np.log(theta / np.where(np.array(self.parameters) == "survival", self.max_survival, scales))

    def normaliser(self, shapes: np.ndarray, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rest of the log-density's dependence on the shape, negated, and its derivative."""
        beta = np.array(self.parameters) == "survival"
        return (
            special.gammaln(shapes) - beta * special.gammaln(shapes + scales),
            special.digamma(shapes) - beta * special.digamma(shapes + scales),
        )
