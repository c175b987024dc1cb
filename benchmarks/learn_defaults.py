"""Learn the default priors of `production` from full assessments, and write them into the package.

    python -m benchmarks.learn_defaults TABLE FOLDER

Each stock is fitted once, under wide priors, and FOLDER keeps its draws. Weighing those draws gives its posterior under
any narrower priors. The priors are then chosen so that these posteriors score best against the full assessments.
"""

import copy
import functools
import pickle
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
from scipy import optimize, special

from benchmarks.real_stocks import FOLDS, NOISE, STATUS, Assessed
from fishstan.batch.status import assessed_case
from fishstan.batch.trials import Case, try_on_stocks
from fishstan.biomass.factories.history import traits, usual_catch
from fishstan.biomass.factories.learned import LEARNED, PRESSURE, TAILS, default_priors, pressure_shift

WIDE = {
    "priors": {
        "K": {"median": 10.0, "log_sd": 2.0},
        "r": {"median": 0.2, "log_sd": 1.0},
        "m": {"median": 1.188, "log_sd": 0.55},
        "psi": {"median": 0.75, "log_sd": 0.55},
        "sigma": {"median": 0.14, "log_sd": 0.8},
    },
    "pressure": {"median": 1.1, "log_scale": 0.6, "traits": {}},
}
"""The batch's priors, which are also where the search starts. K is a multiple of the usual catch. Its prior is not
searched: it stays wide, since the prior on fishing pressure is what says how large the stock is."""
PLAUSIBLE = {
    "r": {"median": (0.1, 0.2), "log_sd": (0.5, 0.8)},
    "m": {"median": (1.0, 1.5), "log_sd": (0.3, 0.5)},
    "psi": {"median": (0.5, 0.75), "log_sd": (0.3, 0.5)},
}
"""Limits that biology sets on the search. Under 2.5% of stocks have an r above 1, and under 2.5% begin above twice K.
Bmsy is centred on 0.37 to 0.44 K, around the 0.4 of Thorson and others (2012)."""
WORTH = {"F_Fmsy": 1.0, "B_Bmsy": 1.0, "biomass": 0.25}
"""What each score counts for. Biomass is there to keep r and K true to life, since status needs only their product."""
TRAIT_RANGE = (0.05, 0.95)
SHRINKAGE = 0.01
"""The penalty on the square of each slope."""


@dataclass(frozen=True)
class Fitted:
    """One stock under the wide priors. All are logs: the `draws`, and the full assessment's values."""

    draws: dict[str, np.ndarray]
    assessed: dict[str, float]
    traits: dict[str, float]


def _kept(fit: Any, judge: Any) -> Fitted:
    compared = judge(fit)
    posterior = fit._posterior
    draws = {name: np.log(posterior[name].to_numpy().ravel()) for name in [*WIDE["priors"], PRESSURE]}
    draws["K"] -= np.log(usual_catch(fit.data.catch))
    return Fitted(draws | compared.draws, compared.assessed, traits(fit.data.catch))


def _case(stock: Any, rng: np.random.Generator) -> Case:
    case = assessed_case(stock, rng, "biomass", STATUS, NOISE)
    return Case(case.seen, functools.partial(_kept, judge=case.judge))


def seen_catch(stock: Any) -> pd.Series:
    """The catches that a status check's fit sees."""
    return _case(stock, np.random.default_rng(0)).seen.catch


def batch(assessed: Assessed, folder: Path) -> dict[str, Fitted]:
    file = folder / "wide.pickle"
    if not file.exists():
        priors = {name: default_priors(seen_catch(stock), WIDE) for name, stock in assessed.stocks.items()}
        tried = try_on_stocks(
            "production", assessed.stocks, _case, priors_by_stock=priors, seed=1, chains=2, draws=1000
        )
        folder.mkdir(parents=True, exist_ok=True)
        file.write_bytes(pickle.dumps(tried.found))
    return pickle.loads(file.read_bytes())


class Search:
    """Some stocks' draws, by (stock, draw), and what they would score under other priors."""

    def __init__(self, fits: list[Fitted]) -> None:
        self.draws = {name: np.array([fit.draws[name] for fit in fits]) for name in fits[0].draws}
        self.assessed = {name: np.array([[fit.assessed[name]] for fit in fits]) for name in WORTH}
        self.traits = {name: np.array([[fit.traits[name]] for fit in fits]) for name in fits[0].traits}
        self.order = {name: np.argsort(self.draws[name], axis=1) for name in WORTH}
        self.wide = self.log_prior(WIDE)

    def log_prior(self, learned: dict[str, Any]) -> np.ndarray:
        """Up to a constant."""
        pressure = learned["pressure"]
        centre = np.log(pressure["median"]) + pressure_shift(self.traits, pressure["traits"])
        t = (self.draws[PRESSURE] - centre) / pressure["log_scale"]
        total = -(TAILS + 1) / 2 * np.log1p(t**2 / TAILS)
        for name, prior in learned["priors"].items():
            total -= ((self.draws[name] - np.log(prior["median"])) / prior["log_sd"]) ** 2 / 2
        return total

    def loss(self, learned: dict[str, Any]) -> float:
        """The sum of the mean CRPS of each quantity, each over that of ignoring the stock."""
        weights = special.softmax(self.log_prior(learned) - self.wide, axis=1)
        total = SHRINKAGE * sum(each["slope"] ** 2 for each in learned["pressure"]["traits"].values())
        for name, worth in WORTH.items():
            w, x = (np.take_along_axis(each, self.order[name], axis=1) for each in (weights, self.draws[name]))
            true = self.assessed[name]
            crps = (w * abs(x - true)).sum(axis=1) - (w * x * (2 * w.cumsum(axis=1) - w - 1)).sum(axis=1)
            total += worth * crps.mean() / (abs(true - true.T).mean() / 2)
        return total

    def process_error(self) -> dict[str, float]:
        """The lognormal among stocks that makes their data most likely. Status says little of it, and forecasts need
        it to be right."""
        draws, wide = self.draws["sigma"], WIDE["priors"]["sigma"]

        def log_density(median: float, log_sd: float) -> np.ndarray:
            return -(((draws - np.log(median)) / log_sd) ** 2) / 2 - np.log(log_sd)

        def deviance(logs: np.ndarray) -> float:
            return -special.logsumexp(log_density(*np.exp(logs)) - log_density(**wide), axis=1).sum()

        best = optimize.minimize(deviance, np.log(list(wide.values()))).x
        return dict(zip(wide, np.exp(best).tolist(), strict=True))

    def best(self) -> dict[str, Any]:
        learned = copy.deepcopy(WIDE)
        learned["priors"]["sigma"] = self.process_error()
        pressure = learned["pressure"]
        for name, values in self.traits.items():
            low, high = np.quantile(values, TRAIT_RANGE).tolist()
            centre = float(values.clip(low, high).mean())
            pressure["traits"][name] = {"slope": 0.0, "centre": centre, "low": low, "high": high}

        free = [(pressure, "median", (0.5, 2.5)), (pressure, "log_scale", (0.2, 0.6))]
        free += [(each, "slope", (-2, 2)) for each in pressure["traits"].values()]
        for name, limits in PLAUSIBLE.items():
            free += [(learned["priors"][name], key, bounds) for key, bounds in limits.items()]

        def loss_at(values: np.ndarray) -> float:
            for (table, key, _), value in zip(free, values, strict=True):
                table[key] = float(value)
            return self.loss(learned)

        start = [np.clip(table[key], *bounds) for table, key, bounds in free]
        found = optimize.minimize(loss_at, start, bounds=[bounds for *_, bounds in free], options={"ftol": 1e-5})
        loss_at(found.x)
        return _rounded(learned)


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    return float(f"{value:.3g}")


def held_out(assessed: Assessed, folder: Path) -> dict[str, dict[str, Any]]:
    """For each stock, what is learned without its fold."""
    file = folder / "folds.pickle"
    if not file.exists():
        fits = batch(assessed, folder)
        others = [[fit for name, fit in fits.items() if assessed.fold(name) != fold] for fold in range(FOLDS)]
        file.write_bytes(pickle.dumps([Search(each).best() for each in others]))
    by_fold = pickle.loads(file.read_bytes())
    return {name: by_fold[assessed.fold(name)] for name in assessed.stocks}


def main(table: str, folder: str) -> None:
    fits = batch(Assessed.read(table), Path(folder))
    text = tomli_w.dumps({"stocks": len(fits)} | Search(list(fits.values())).best())
    heading = "# Written by benchmarks/learn_defaults.py. K is a multiple of the usual catch, and traits are logs.\n"
    LEARNED.write_text(heading + text, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    from benchmarks.learn_defaults import main  # under this name the workers can import what they are sent

    main(*sys.argv[1:3])
