"""`life_history`: priors on a production curve, from growth, maturity, mortality and steepness."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from fishstan.biomass.life.ages import Ages, shape_for
from fishstan.core.noted import Noted, warn_each
from fishstan.core.priors import LogNormal, Prior, as_prior
from fishstan.engine.settings import whole_number
from fishstan.errors import DataError, unknown

_MOST_LOST = 0.2


class LifeHistory:
    """`draws` has a row for each draw of the inputs, and `table` their medians and 95% intervals:

    r, m, Fmsy, Bmsy_K    the production curve with the same peak as the stock with ages (Winker and others 2020)
    growth_rate           Euler and Lotka's instantaneous rate (McAllister and others 2001), which is Schaefer's r
    annual_growth         exp(growth_rate) - 1
    generation_time       the mean age of the spawners of an unfished stock
    """

    def __init__(self, draws: pd.DataFrame, notes: list[str]) -> None:
        self.draws = draws
        table = draws.quantile([0.025, 0.5, 0.975]).set_axis(["2.5%", "median", "97.5%"]).T
        self.table = Noted(table).noting(notes)

    def _logs(self, *names: str) -> pd.DataFrame:
        kept = self.draws[list(names)].dropna()
        if len(kept) < (1 - _MOST_LOST) * len(self.draws):
            raise DataError(f"No prior can be made. {' '.join(self.table.attrs['notes'])}")
        if np.ptp(kept[names[0]]) == 0:
            raise DataError("Every input is a fixed number, so there is no spread. Give M and h as priors, at least.")
        return kept.map(math.log)

    @property
    def priors(self) -> dict[str, Prior | float]:
        """On r and m, with their correlation, for `production` or `pella_tomlinson`."""
        logs = self._logs("r", "m")
        correlation = float(np.clip(logs["r"].corr(logs["m"]), -0.99, 0.99).round(3))
        return {"r": _lognormal(logs["r"]), "m": _lognormal(logs["m"]), "correlation[r,m]": correlation}

    @property
    def euler_lotka(self) -> dict[str, Prior]:
        """On Fmsy, as half the growth rate, for a production curve of any shape."""
        return {"Fmsy": _lognormal(self._logs("growth_rate")["growth_rate"] - math.log(2))}

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table._repr_html_()


def _lognormal(logs: pd.Series) -> LogNormal:
    return LogNormal(median=float(f"{math.exp(logs.mean()):.4g}"), log_sd=float(f"{logs.std():.3g}"))


def life_history(
    *,
    Linf: Any,
    k: Any,
    L50: Any,
    M: Any,
    h: Any,
    max_age: int,
    t0: Any = 0.0,
    b: Any = 3.0,
    Lc: Any = None,
    recruitment: Literal["beverton_holt", "ricker"] = "beverton_holt",
    draws: int = 4000,
    seed: int = 0,
) -> LifeHistory:
    """What a fish's life history says of its productivity. Each input but `max_age` is a number or a prior.

    Linf, k, t0: length at age a is Linf (1 - exp(-k (a - t0))). b: weight is as length to this power.
    L50, Lc: the lengths at which half are mature, and half can be caught. Lc is by default L50.
    M: natural mortality. h: steepness. max_age: the oldest age, after which all die.
    """
    if recruitment not in ("beverton_holt", "ricker"):
        raise unknown("recruitment", recruitment, ("beverton_holt", "ricker"))
    rng, count = np.random.default_rng(whole_number("seed", seed, 0)), whole_number("draws", draws, 100, 100_000)
    given = {"Linf": Linf, "k": k, "t0": t0, "b": b, "L50": L50, "M": M, "h": h} | ({} if Lc is None else {"Lc": Lc})
    priors = {name: as_prior(name, each) for name, each in given.items()}
    _check(priors, math.inf if recruitment == "ricker" else 1.0)
    p = {name: each.quantile((rng.permutation(count)[:, None] + 0.5) / count) for name, each in priors.items()}
    ages = Ages({"Lc": p["L50"]} | p, whole_number("max_age", max_age, 1, 300), recruitment == "ricker")
    with np.errstate(all="ignore"):
        (Fmsy, peak), rate = ages.at_msy(), ages.growth_rate()
        m = shape_for(peak)
    found = {"r": m * Fmsy, "m": m, "Fmsy": Fmsy, "Bmsy_K": peak, "growth_rate": rate, "annual_growth": np.expm1(rate)}
    faults = {
        "the yield has no peak, as when steepness is high and fish mature before they are caught": m,
        "fish of age 0 alone replace the stock, so there is no growth rate": rate,
    }
    notes = [f"In {np.isnan(x).mean():.1%} of draws {why}." for why, x in faults.items() if np.isnan(x).any()]
    warn_each(notes if max(np.isnan(x).mean() for x in faults.values()) > 0.05 else [])
    return LifeHistory(pd.DataFrame(found | {"generation_time": ages.generation_time()}), notes)


def _check(priors: Mapping[str, Prior], steepest: float) -> None:
    for name, prior in priors.items():
        least, most = {"t0": (-math.inf, math.inf), "h": (0.2, steepest)}.get(name, (0.0, math.inf))
        (low, high), middle = prior.support, float(prior.quantile(0.5))
        if low < least or high > most or not least < middle < most:
            allowed = f"above {least:g}" if most == math.inf else f"between {least:g} and {most:g}"
            hint = " Try Beta(mean=0.7, sd=0.1, lower=0.2, upper=1)." * (name == "h")
            raise DataError(f"{name} must be {allowed}, which {prior.statement} is not.{hint}")
        if name in ("L50", "Lc") and not 0.05 < middle / priors["Linf"].quantile(0.5) < 1:
            raise DataError(f"{name} must be a length below Linf, in the same unit. It is {middle:g}.")
        if name in ("M", "k") and middle > 9:
            raise DataError(f"{name} is a yearly rate, and {middle:g} looks like a percentage.")
