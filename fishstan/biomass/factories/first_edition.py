"""The default priors of fits and cards that were saved with a card of format 1 or 2.

Such a card lists the defaults that it used. These are the rules behind them, so that a refit to other data, such as a
peel, is of the same model. Nothing here may change.
"""

from collections.abc import Collection

from fishstan.biomass.stock import Stock
from fishstan.core.priors import LogNormal, Prior, Removed

_CONVENTIONAL = ("schaefer", "fox", "pella_tomlinson", "delay_difference", "millar_meyer_schaefer")


def defaults(factory: str, stock: Stock, stated: Collection[str]) -> dict[str, Prior]:
    """Those that differ from today's. `stated` names the priors that were given."""
    largest = float(stock.catch.max())
    if factory in _CONVENTIONAL:
        return {"K": LogNormal(median=8 * largest, cv=1)}
    if factory == "catch_only":
        return {"K": LogNormal(median=8 * largest, log_sd=1)}
    if factory == "kimura_kalman":
        return {"B0": LogNormal(median=8 * largest, log_sd=1)}
    if factory == "continuous":
        return {"K": LogNormal(median=8 * largest, log_sd=1), "mean_F_Fmsy": Removed()}
    if factory != "production":
        return {}
    found: dict[str, Prior] = {
        "K": LogNormal(median=19.0 * largest, log_sd=0.4),
        "r": LogNormal(median=0.0641, log_sd=0.468),
        "m": LogNormal(median=0.9, log_sd=0.45),
        "psi": LogNormal(median=0.9, log_sd=0.4),
        "sigma": LogNormal(median=0.151, log_sd=0.784),
        "mean_F_Fmsy": Removed(),
    }
    if set(stated) & {"K", "r", "Fmsy", "m", "q", *(f"q[{name}]" for name in stock.index)}:
        found |= {"K": LogNormal(median=8.0 * largest, log_sd=1.0), "r": LogNormal(median=0.2, log_sd=0.8)}
    return found
