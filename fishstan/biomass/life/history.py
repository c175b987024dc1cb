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
_LATEST_SHARE = 0.8
"""Fish must reach L50 and Lc within this share of `max_age`. Otherwise all rests on the last age or two."""
_SHORT_LIFE = 4
"""Up to this age, a fish may well spawn once and die."""
_MOST_AT_MAX_AGE, _FEWEST_AT_MATURITY = 0.2, 0.005
"""Of the fish of age 0, the shares alive at those ages beyond which M is at odds with the other inputs."""
_WEIGHT_POWERS = (1.5, 4.5)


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

    Fish must reach L50 and Lc before they die: by age 4, or else within four fifths of `max_age`. They cannot be mature
    at birth. A warning says when M is at odds with `max_age`, or with the age at maturity.
    """
    if recruitment not in ("beverton_holt", "ricker"):
        raise unknown("recruitment", recruitment, ("beverton_holt", "ricker"))
    rng, count = np.random.default_rng(whole_number("seed", seed, 0)), whole_number("draws", draws, 100, 100_000)
    given = {"Linf": Linf, "k": k, "t0": t0, "b": b, "L50": L50, "M": M, "h": h} | ({} if Lc is None else {"Lc": Lc})
    priors = {name: as_prior(name, each) for name, each in given.items()}
    _check(priors, math.inf if recruitment == "ricker" else 1.0)
    max_age = whole_number("max_age", max_age, 1, 300)
    medians = {name: float(each.quantile(0.5)) for name, each in priors.items()}
    _check_ages(medians, max_age)
    p = {name: each.quantile((rng.permutation(count)[:, None] + 0.5) / count) for name, each in priors.items()}
    p.setdefault("Lc", p["L50"])
    ages = Ages(p, max_age, recruitment == "ricker")
    with np.errstate(all="ignore"):
        (Fmsy, peak), rate = ages.at_msy(), ages.growth_rate()
        m = shape_for(peak)
    found = {"r": m * Fmsy, "m": m, "Fmsy": Fmsy, "Bmsy_K": peak, "growth_rate": rate, "annual_growth": np.expm1(rate)}
    table = pd.DataFrame(found | {"generation_time": ages.generation_time()})
    stunted = (_age_at(np.maximum(p["L50"], p["Lc"]), p) > _latest_age(max_age))[:, 0]
    table.loc[stunted] = np.nan
    faults = {
        "the fish hardly live to mature or to be caught, and those draws are left out": stunted,
        "the yield has no peak, as when steepness is high and fish mature before they are caught": np.isnan(m),
        "fish of age 0 alone replace the stock, so there is no growth rate": np.isnan(rate),
    }
    notes = [f"In {lost.mean():.1%} of draws {why}." for why, lost in faults.items() if lost.any()]
    if max(lost.mean() for lost in faults.values()) > 0.05:
        warn_each(notes)
    doubts = _doubts_on_mortality(medians, max_age)
    warn_each(doubts)
    return LifeHistory(table, [*doubts, *notes])


@np.errstate(divide="ignore")
def _age_at(length: Any, p: Mapping[str, Any]) -> Any:
    """It is infinite for a length that is never reached."""
    return p["t0"] - np.log(np.maximum(1 - length / p["Linf"], 0.0)) / p["k"]


def _latest_age(max_age: int) -> float:
    return max(_LATEST_SHARE * max_age, min(max_age, _SHORT_LIFE))


def _check_ages(medians: Mapping[str, float], max_age: int) -> None:
    for name, never in {"L50": "never mature", "Lc": "are never caught"}.items():
        if name in medians and (age := _age_at(medians[name], medians)) > _latest_age(max_age):
            raise DataError(
                f"These fish {never}, or only as they die: they reach {name} = {medians[name]:.4g} at age {age:.3g}, "
                f"and max_age is {max_age}. Check k, Linf, t0, {name} and max_age."
            )
    if medians["t0"] < 0 and _age_at(medians["L50"], medians) <= 0:
        raise DataError(
            f"These fish are mature at birth: with t0 = {medians['t0']:.4g} they are past L50 at age 0. "
            "Check t0, k and L50."
        )


def _doubts_on_mortality(medians: Mapping[str, float], max_age: int) -> list[str]:
    M, doubts = medians["M"], []
    if (alive := math.exp(-M * max_age)) > _MOST_AT_MAX_AGE:
        doubts.append(
            f"With M = {M:.3g}, {alive:.0%} of unfished fish reach max_age, and then all die. That makes the stock "
            "seem more productive than M says. Check M and max_age."
        )
    if (alive := math.exp(-M * _age_at(medians["L50"], medians))) < _FEWEST_AT_MATURITY:
        doubts.append(f"With M = {M:.3g}, only {alive:.2g} of the fish live to mature. Check M, k and L50.")
    return doubts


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
        if name == "b" and not _WEIGHT_POWERS[0] < middle < _WEIGHT_POWERS[1]:
            raise DataError(f"b is the power of length that gives weight, which is near 3. It is {middle:g}.")
        if name in ("M", "k") and middle > 9:
            raise DataError(f"{name} is a yearly rate, and {middle:g} looks like a percentage.")
