"""Priors for a fish of which only its class is known. Each is a dict for `priors=`, and they join with `|`."""

import math

from fishstan.core.priors import LogNormal, Prior
from fishstan.errors import DataError, unknown

_RESILIENCE = {"very low": (0.015, 0.1), "low": (0.05, 0.5), "medium": (0.2, 0.8), "high": (0.6, 1.5)}
"""The central 95% of Schaefer's r (Froese and others 2023)."""
_SHAPES = {
    "Clupeiformes": (0.599, 0.342),
    "Gadiformes": (1.729, 0.937),
    "Perciformes": (1.064, 0.590),
    "Pleuronectiformes": (1.353, 0.739),
    "Scorpaeniformes": (1.970, 1.074),
    "other": (1.431, 0.805),
    "pooled": (1.478, 0.849),
}
"""The mean and sd of m among stocks (Thorson and others 2012, as tabled by SPiCT)."""
_ORDERS_IN_2012 = {
    "Perciformes": (
        "Acanthuriformes",
        "Acropomatiformes",
        "Anabantiformes",
        "Blenniiformes",
        "Callionymiformes",
        "Carangiformes",
        "Centrarchiformes",
        "Chaetodontiformes",
        "Cichliformes",
        "Ephippiformes",
        "Gerreiformes",
        "Gobiiformes",
        "Istiophoriformes",
        "Kurtiformes",
        "Labriformes",
        "Lobotiformes",
        "Lutjaniformes",
        "Mulliformes",
        "Pempheriformes",
        "Priacanthiformes",
        "Scombriformes",
        "Spariformes",
        "Trachiniformes",
        "Uranoscopiformes",
        "Carangaria",
        "Eupercaria",
        "Ovalentaria",
    ),
    "Scorpaeniformes": ("Cottiformes", "Cottoidei", "Scorpaenoidei"),
    "Pleuronectiformes": ("Pleuronectoidei",),
    "other": (
        "Acipenseriformes",
        "Albuliformes",
        "Alepocephaliformes",
        "Anguilliformes",
        "Argentiniformes",
        "Atheriniformes",
        "Aulopiformes",
        "Beloniformes",
        "Beryciformes",
        "Carcharhiniformes",
        "Characiformes",
        "Chimaeriformes",
        "Cypriniformes",
        "Elopiformes",
        "Esociformes",
        "Gonorynchiformes",
        "Holocentriformes",
        "Lamniformes",
        "Lampriformes",
        "Lophiiformes",
        "Mugiliformes",
        "Myctophiformes",
        "Myliobatiformes",
        "Ophidiiformes",
        "Osmeriformes",
        "Rajiformes",
        "Rhinopristiformes",
        "Salmoniformes",
        "Siluriformes",
        "Squaliformes",
        "Squatiniformes",
        "Stomiiformes",
        "Tetraodontiformes",
        "Trachichthyiformes",
        "Zeiformes",
    ),
}
"""Today's orders, series and suborders, under the row of `_SHAPES` in which their fishes stood in 2012."""


def _looked_up(what: str, name: str, table: dict[str, tuple[float, float]]) -> tuple[float, float]:
    for key, values in table.items():
        if key.lower() == str(name).lower().replace("_", " ").strip():
            return values
    raise unknown(what, name, table)


def resilience(level: str) -> dict[str, Prior]:
    """For a resilience of "very low", "low", "medium" or "high", as FishBase gives it.

    The prior is on Fmsy, which is half of Schaefer's r, so that it means the same whatever the curve's shape.
    """
    low, high = _looked_up("resilience", level, _RESILIENCE)
    return {"Fmsy": LogNormal(range=(low / 2, high / 2))}


def _order_in_2012(order: str) -> str:
    """FishBase writes such names as "Perciformes/Scorpaenoidei" and "Eupercaria/misc". The narrower part decides."""
    rows = {row.lower(): row for row in _SHAPES}
    rows |= {name.lower(): row for row, names in _ORDERS_IN_2012.items() for name in names}
    for part in reversed(str(order).lower().split("/")):
        if part.strip() in rows:
            return rows[part.strip()]
    raise DataError(
        f"Unknown taxonomic order {order!r}. The priors are for the orders of 2012: {', '.join(_SHAPES)}. "
        'Give the order that the fish was in then, or "other" if it was in none of those.'
    )


def shape(order: str = "pooled") -> dict[str, Prior]:
    """A prior on m for a taxonomic order, such as "Gadiformes": the lognormal with that order's mean and sd.

    The orders are those of 2012, and today's names are mapped to them: "Scombriformes" takes the prior of Perciformes.
    Rockfishes are Scorpaeniformes and flatfishes Pleuronectiformes, wherever they are put today.
    """
    mean, sd = _SHAPES[_order_in_2012(order)]
    return {"m": LogNormal(median=mean / math.hypot(1, sd / mean), cv=sd / mean)}
