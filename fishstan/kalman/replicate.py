"""One replication of Kimura, Balsiger and Ito's simulation study: simulate a stock, and fit it in both ways."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from fishstan.errors import DataError
from fishstan.kalman.delay import recruits_per_biomass, simulate_biomass
from fishstan.kalman.op import delay_table
from fishstan.kalman.problem import SIGMA2, B, Problem, Q, R
from fishstan.kalman.solve import first_year, solve

METHODS = ("kalman", "least_squares")
PARAMETERS = ("B1", "R", "lambda")
_ATTEMPTS = 200


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A virgin stock, fished with lognormal catches. The filter is told the `variances`, or only their "ratio"."""

    sigma2: float
    tau2: float
    variances: str = "known"
    years: int = 34
    M: float = 0.6
    rho: float = 1.0
    omega: float = 0.0
    R: float = 250.0
    q: float = 1.0
    catch_mean: float = 141.8
    catch_cv: float = 0.2

    def __post_init__(self) -> None:
        delay_table([0.0], self.M, self.rho, self.omega, 0.0)
        for name in ("sigma2", "tau2", "R", "q", "catch_mean", "catch_cv"):
            value = getattr(self, name)
            if not (
                isinstance(value, numbers.Real) and (0 < float(value) < math.inf or (name, value) == ("catch_cv", 0))
            ):
                raise DataError(f"`{name}` must be a number above 0, not {value!r}.")
        if self.catch_cv >= 5:
            raise DataError(f"`catch_cv` is a fraction, such as 0.2 for 20%, not {self.catch_cv!r}.")
        if not (isinstance(self.years, int | np.integer) and self.years >= 5):
            raise DataError(f"`years` must be a whole number, 5 or more, not {self.years!r}.")
        if self.variances not in ("known", "ratio"):
            raise DataError(f"`variances` must be 'known' or 'ratio', not {self.variances!r}.")


def simulate(scenario: Scenario, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """The filter's table, the biomass, the index, and how many stocks were drawn and discarded before this one.

    A stock is discarded if it cannot give its catches, or if its index is not positive.
    """
    s, log_variance = scenario, math.log1p(scenario.catch_cv**2)
    B0 = s.R / recruits_per_biomass(s.M, s.rho, s.omega)
    for discarded in range(_ATTEMPTS):
        catch = rng.lognormal(math.log(s.catch_mean) - log_variance / 2, math.sqrt(log_variance), s.years)
        table = delay_table(catch, s.M, s.rho, s.omega, 0.0)
        biomass = simulate_biomass(table, B0, s.R, s.sigma2, rng)
        index = s.q * biomass[:-1] + rng.normal(0, math.sqrt(s.tau2), s.years)
        if np.all(biomass > 0) and np.all(index > 0):
            return table, biomass[:-1], index, discarded
    raise DataError(f"None of {_ATTEMPTS} simulated stocks could give its catches and keep a positive index: {s}.")


def replicate(scenario: Scenario, rng: np.random.Generator) -> list[dict[str, Any]]:
    """For each method: `ok`, the `true` values, `estimate` and `se` of PARAMETERS, and the biomass `residual`s."""
    table, biomass, index, discarded = simulate(scenario, rng)
    known, ratio = np.array([np.nan, np.nan, scenario.sigma2, np.nan, scenario.tau2]), None
    if scenario.variances == "ratio":
        known[SIGMA2:], ratio = np.nan, scenario.sigma2 / scenario.tau2
    problem = Problem(table, index[:, None], np.zeros((len(index), 1)), known, ratio=ratio)
    results = []
    for method in METHODS:
        fit = solve(problem, least_squares=method != "kalman", searches=2)
        weights = np.eye(len(known))[[B, R, Q]]
        if method == "kalman":
            weights[0], path = first_year(problem), problem.states(fit.values, rng)["filtered"][:, 0]
        else:
            path = problem.path(fit.values)[0][:-1]
        results.append(
            {
                "method": method,
                "ok": fit.maximum.ok,
                "discarded": discarded,
                "true": (biomass[0], scenario.R, scenario.q),
                "estimate": weights @ fit.values,
                "se": np.sqrt(np.diag(weights @ fit.covariance @ weights.T)),
                "residual": path - biomass,
            }
        )
    return results
