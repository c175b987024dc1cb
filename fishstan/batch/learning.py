"""`learn_priors`: from the fits of many stocks to priors for another, as Millar and Meyer (2000) call for."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishstan.batch import hierarchy
from fishstan.batch.store import saved_fits
from fishstan.biomass.factories.history import largest_catch
from fishstan.biomass.factories.learned import PRESSURE
from fishstan.biomass.stock import Stock
from fishstan.core import storage
from fishstan.core.amounts import NO_UNIT
from fishstan.core.card import OWN, Card
from fishstan.core.fit import Fit
from fishstan.core.noted import Noted, warn_each
from fishstan.core.priors import LogNormal, Normal, Prior, as_prior
from fishstan.engine.mixing import diagnose
from fishstan.engine.settings import whole_number
from fishstan.errors import DataError, unknown

_FEWEST, _MOST_DRAWS, _MOST_R_HAT, _FEW_DRAWS, _FEW_STOCKS = 3, 1500, 1.05, 20, 0.1
_POSITIVE, _REAL = (0, math.inf), (-math.inf, math.inf)
_PER = {1: "largest catch", 2: "largest catch squared", -1: "1 / largest catch"}
"""By the power of the catches' unit in a parameter's own, what that parameter is learned as a multiple of."""
_ASSUMED = {"catch_only": ("depletion",)}
"""By factory, the priors that stand in for data. Fits give back what was assumed, and nothing to learn from."""


def _power_of_catch(name: str, posterior: xr.DataTree, factory: str) -> int:
    """1 for a biomass or a catch, 2 for the variance of one, -1 for a catchability, and otherwise 0."""
    catch = posterior["B"].attrs.get("units") if "B" in posterior else None
    unit = posterior[name].attrs.get("units", "")
    if not catch:
        return 0
    if unit in (catch, NO_UNIT) or (name == "C0" and factory != OWN):  # an earlier release saved C0 with no unit
        return 1 if name != "Q" else 0  # which is in the index's unit, even if that is the same word
    if unit == f"({catch})^2" and name != "tau2":
        return 2
    return -1 if unit.endswith(f" / {catch}") else 0


@dataclass(frozen=True, eq=False)
class _Fitted:
    """One fit's unknowns that each have a prior of their own. `powers` has the power of the catches' unit in each
    one's own, and `largest` is the largest catch, or 1 if there are no catches."""

    priors: dict[str, Prior]
    draws: dict[str, np.ndarray]
    powers: dict[str, int]
    largest: float
    model: str
    own: bool
    assumed: Sequence[str]

    @classmethod
    def of(cls, fit: Any) -> "_Fitted":
        if not isinstance(fit, Fit | str | os.PathLike):
            raise DataError(f"Priors are learned from fits, or from their saved files, not a {type(fit).__name__}.")
        tree = fit._tree if isinstance(fit, Fit) else storage.read(fit)
        if "posterior" not in tree.children:
            raise DataError(f"{fit} is not a fit.")
        card, posterior = Card.parse(tree.attrs["card"], "the card of a fit"), tree.children["posterior"]
        priors = {name: as_prior(name, each) for name, each in {**card.priors, **card.default_priors}.items()}
        joint = {x.strip() for name in priors if name.startswith("correlation[") for x in name[12:-1].split(",")}
        single = [x for x in priors if x in posterior and posterior[x].ndim == 2 and x not in joint]
        single = [name for name in single if priors[name].support in (_POSITIVE, _REAL)]
        assumed = _ASSUMED.get(card.factory, ())
        single = [name for name in single if name not in (*assumed, PRESSURE)]  # which has no prior all to itself
        catch = card.data.get("values", {}).get("catch")
        return cls(
            priors={name: priors[name] for name in single},
            draws={name: posterior[name].to_numpy() for name in single},
            powers={name: _power_of_catch(name, posterior, card.factory) if catch else 0 for name in single},
            largest=largest_catch(catch) if catch else 1.0,
            model=card.model.get("name", card.factory),
            own=card.factory == OWN,
            assumed=assumed,
        )

    def mixed(self, names: Sequence[str]) -> bool:
        chains = np.array([self.draws[name] for name in names])
        return chains.shape[1] == 1 or bool(np.all(diagnose(chains)["r_hat"] <= _MOST_R_HAT))

    def unbounded(self, name: str, value: Any) -> np.ndarray:
        scaled = value / self.largest ** self.powers[name]
        return np.log(scaled) if self.priors[name].support == _POSITIVE else scaled

    def weighable(self, names: Sequence[str], count: int) -> tuple[np.ndarray, np.ndarray]:
        """(So many draws, on the scale on which stocks are normal; their log prior on that scale.)"""
        columns, log_prior = [], np.zeros(count)
        for name in names:
            x = self.draws[name].ravel()[np.linspace(0, self.draws[name].size - 1, count).astype(int)]
            log_prior += self.priors[name].logpdf(x) + (np.log(x) if self.priors[name].support == _POSITIVE else 0)
            columns.append(self.unbounded(name, x))
        return np.column_stack(columns), log_prior

    def width(self, name: str) -> float:
        """The sd of its prior on that scale, if it were normal."""
        return float(np.ptp(self.unbounded(name, np.array(self.priors[name].interval(0.9545)))) / 4)


class LearnedPriors:
    """`table` has a row a parameter, and `stocks` names those that it was learned from.

    median, log_sd    of the prior for a new stock. A parameter that can be negative has an `sd` instead.
    typical_*         the 95% interval of the median among stocks
    spread, spread_*  the sd among stocks, of the log if the parameter is positive, with its 95% interval
    per               "largest catch", for a parameter that is a multiple of that; or its square, or its reciprocal
    """

    def __init__(self, table: pd.DataFrame, stocks: list[str]) -> None:
        self.table, self.stocks = table, stocks

    def priors(self, stock: Stock | None = None) -> dict[str, Prior]:
        """For `priors=`. A parameter such as K needs the `stock`, since it is learned per largest catch."""
        found: dict[str, Prior] = {}
        for name, row in self.table.to_dict("index").items():
            if row["per"] and not isinstance(stock, Stock):
                raise DataError(f"{name} is a multiple of the {row['per']}, so give the Stock: priors(stock).")
            power = {words: power for power, words in _PER.items()}.get(row["per"], 0)
            scale = largest_catch(stock.catch) ** power if isinstance(stock, Stock) else 1.0
            if math.isnan(row.get("log_sd", math.nan)):
                found[str(name)] = Normal(mean=row["median"] * scale, sd=row["sd"] * scale)
            else:
                found[str(name)] = LogNormal(median=row["median"] * scale, log_sd=row["log_sd"])
        return found

    def __repr__(self) -> str:
        return f"Priors learned from {len(self.stocks)} stocks\n{self.table!r}"

    def _repr_html_(self) -> str:
        return f"<p>Priors learned from {len(self.stocks)} stocks</p>{self.table._repr_html_()}"


def learn_priors(batch: Any, names: Sequence[str] | None = None, *, seed: int = 0) -> LearnedPriors:
    """How parameters vary among many stocks, and so what to expect of another. Nothing is fitted again.

    batch: the folder of a `fit_many`; or fits or their saved files, as a list or a dict by name.
    names: the parameters. By default, every single one that has a prior with no bound but zero in all the fits.

    Each fit's own prior is divided out, so those should be wider than what is learned. A DataWarning says if not.
    """
    rng, fits = np.random.default_rng(whole_number("seed", seed, 0)), _gathered(batch)
    names = _chosen(list(fits.values()), [names] if isinstance(names, str) else names)
    kept = {stock: fit for stock, fit in fits.items() if fit.mixed(names)}
    notes = [f"Left out, since their chains disagree: {', '.join(x for x in fits if x not in kept)}."] * (kept != fits)
    if len(kept) < _FEWEST:
        raise DataError(f"Learning needs the fits of {_FEWEST} stocks at least, and has {len(kept)}. {' '.join(notes)}")
    count = min(_MOST_DRAWS, *(fit.draws[names[0]].size for fit in kept.values()))
    draws, log_prior = map(np.array, zip(*(fit.weighable(names, count) for fit in kept.values()), strict=True))
    found, first = hierarchy.estimate(draws, log_prior, rng), next(iter(kept.values()))
    rows = {name: _row(found.mu[:, i], found.tau[:, i], first, name) for i, name in enumerate(names)}
    table = Noted.from_dict(rows, orient="index").dropna(axis="columns", how="all").rename_axis("parameter")
    notes += _doubts(found, {name: np.median([fit.width(name) for fit in kept.values()]) for name in names})
    notes += _unscaled(list(kept.values()), names)
    warn_each(notes)
    return LearnedPriors(Noted(table).noting(notes), list(kept))


def _gathered(batch: Any) -> dict[str, _Fitted]:
    if isinstance(batch, str | os.PathLike):
        batch = saved_fits(Path(batch).expanduser())
    if not isinstance(batch, Mapping | list | tuple):
        raise DataError("Give the folder of a batch, which is fit_many's out=, or a list or dict of fits.")
    pairs = batch.items() if isinstance(batch, Mapping) else ((f"fit {i}", x) for i, x in enumerate(batch, start=1))
    fits = {str(name): _Fitted.of(fit) for name, fit in pairs}
    if len(models := sorted({fit.model for fit in fits.values()})) > 1:
        raise DataError(f"These are fits of {' and '.join(models)}. A parameter means the same only within one model.")
    return fits


def _chosen(fits: Sequence[_Fitted], names: Sequence[str] | None) -> list[str]:
    supports = [{name: prior.support for name, prior in fit.priors.items()} for fit in fits] or [{}]
    shared = [name for name, own in supports[0].items() if all(each.get(name) == own for each in supports)]
    why = "It must be one number, with a prior of its own in every fit: uncorrelated, and with no bound but zero."
    for name in names or ():
        if any(name in fit.assumed for fit in fits):
            raise DataError(
                f"{name} cannot be learned from fits of {fits[0].model}: each of them assumed it, and gives back "
                "that assumption. Only fits to an index can show how depleted stocks are."
            )
        if name not in shared:
            raise DataError(f"{unknown('parameter to learn', name, shared)} {why}")
    if not (chosen := list(dict.fromkeys(shared if names is None else names))):
        raise DataError(f"There is no parameter to learn from these {len(fits)} fits. {why}")
    if mixed := [name for name in chosen if len({fit.powers[name] for fit in fits}) > 1]:
        raise DataError(
            f"{mixed[0]} is in the unit of the catches in only some of these fits. In the model's function, write "
            'variable.tag.unit = "catch units", which stands for the unit of any stock.'
        )
    return chosen


def _row(mu: np.ndarray, tau: np.ndarray, fit: _Fitted, name: str) -> dict[str, Any]:
    positive = fit.priors[name].support == _POSITIVE
    natural: Any = np.exp if positive else np.asarray
    row = {"median": float(natural(mu.mean())), "log_sd": np.nan, "sd": np.nan}
    row["log_sd" if positive else "sd"] = math.sqrt(np.mean(tau**2) + mu.var())
    row |= zip(("typical_low", "typical_high"), natural(np.quantile(mu, [0.025, 0.975])), strict=True)
    row |= zip(("spread", "spread_low", "spread_high"), np.quantile(tau, [0.5, 0.025, 0.975]), strict=True)
    return row | {"per": _PER.get(fit.powers[name], "")}


def _unscaled(fits: Sequence[_Fitted], names: Sequence[str]) -> list[str]:
    """A note for each parameter that was given no unit, and rises or falls in proportion to the stocks' catches."""
    sizes = np.log([fit.largest for fit in fits])
    if np.ptp(sizes) < math.log(10):
        return []
    notes = []
    for name in names:
        if fits[0].powers[name] or fits[0].priors[name].support != _POSITIVE or not fits[0].own:
            continue
        logs = np.log([np.median(fit.draws[name]) for fit in fits])
        if abs(np.polyfit(sizes, logs, 1)[0]) > 0.7 and abs(np.corrcoef(sizes, logs)[0, 1]) > 0.9:
            notes.append(
                f"{name} follows the size of the stocks' catches, and was learned with no regard to that. If it is in "
                'their unit, say so in the function, and fit again: variable.tag.unit = "catch units".'
            )
    return notes


def _doubts(found: hierarchy.Hierarchy, widths: Mapping[str, Any]) -> list[str]:
    again = "Fit the batch again, under priors that are centred on these and wider"
    notes = [
        f"Stocks differ in {name} by more than the batch's prior allowed for, so the spread is understated. {again}."
        for (name, width), tau in zip(widths.items(), np.median(found.tau, axis=0), strict=True)
        if tau > width
    ]
    if (share := np.mean(found.stock_ess < _FEW_DRAWS)) > _FEW_STOCKS:
        notes.append(
            f"For {share:.0%} of the stocks, fewer than {_FEW_DRAWS} draws lie where the learned priors do. {again}, "
            "or learn fewer parameters."
        )
    if found.ess < 100:
        notes.append(f"These rest on only {found.ess:.0f} effective draws. Learn fewer parameters, or add stocks.")
    return notes
