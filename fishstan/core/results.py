"""What a fit returns."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fishstan.core.fit import Fit

_BY_KIND = {"biomass": "BiomassFit", "kalman": "KalmanFit", "salmon": "SalmonFit"}


def fit_class(kind: str) -> "type[Fit]":
    """The result type for a kind of factory. It lives in the module of the kind's name."""
    return getattr(importlib.import_module(f"fishstan.{kind}.fit"), _BY_KIND[kind])
