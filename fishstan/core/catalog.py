"""Data and priors in, a PyMC model out."""

import importlib
from typing import TYPE_CHECKING

from fishstan.errors import unknown

if TYPE_CHECKING:
    from fishstan.core.assessment import Assessment

FACTORIES = {
    "schaefer": ("biomass.own_production", "Schaefer", "Schaefer surplus production, for your own stock"),
    "fox": ("biomass.own_production", "Fox", "Fox surplus production, for your own stock"),
    "pella_tomlinson": (
        "biomass.own_production",
        "PellaTomlinson",
        "Pella-Tomlinson surplus production, for your own stock",
    ),
    "delay_difference": ("biomass.own_delay_difference", "OwnDelayDifference", "Delay difference, for your own stock"),
    "meyer_millar_dd": ("biomass.meyer_millar", "MeyerMillarDelayDifference", "Delay difference with normal errors"),
    "meyer_millar_schaefer": ("biomass.meyer_millar", "MeyerMillarSchaefer", "Schaefer with normal errors"),
    "millar_meyer_schaefer": ("biomass.millar_meyer", "MillarMeyerSchaefer", "Schaefer with lognormal errors"),
    "campillo_dd": ("biomass.campillo", "CampilloDelayDifference", "Delay difference with lognormal errors"),
    "kimura_kalman": ("kalman.assessment", "KimuraKalman", "Delay difference by Kalman filter"),
    "newman_salmon": ("salmon.assessment", "NewmanSalmon", "Hierarchical salmon harvest and migration"),
}
"""name: (module, class, description). A module is imported when its factory is first used."""


def factory(name: str) -> "type[Assessment]":
    if name not in FACTORIES:
        raise unknown("factory", name, FACTORIES)
    module, attribute, _ = FACTORIES[name]
    return getattr(importlib.import_module(f"fishstan.{module}"), attribute)
