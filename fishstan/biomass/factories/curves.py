"""Pella and Tomlinson's production curve, and the priors on it."""

from typing import Any

import pytensor.tensor as pt

from fishstan.core.named_priors import Default, prior
from fishstan.core.record import current
from fishstan.errors import DataError

TINY = 1e-12


def nonzero(x: Any) -> Any:
    """Stands in for a zero at which a formula has a limit, which it then gives to twelve figures."""
    return pt.switch(abs(x) < TINY, TINY, x)


def surplus(P: Any, m: Any, limit: float = 0.0) -> Any:
    """P (1 - P^(m-1)) / (m-1): the surplus production if r is 1. Below a hockey stick's `limit`, times P / limit."""
    bend = nonzero(m - 1)
    plain = -P * pt.expm1(bend * pt.log(P)) / bend
    return plain * pt.minimum(P / limit, 1.0) if limit else plain


def peak(m: Any, limit: float = 0.0) -> Any:
    """The P at which `surplus` is greatest: m^(-1/(m-1)), unless the limit is above that."""
    bend = nonzero(m - 1)
    plain = pt.exp(-pt.log1p(bend) / bend)
    return pt.maximum(plain, pt.minimum(limit, pt.exp(-pt.log1p(bend / 2) / bend))) if limit else plain


def checked_limit(limit: float) -> float:
    if not 0 <= limit <= 0.5:
        raise DataError(f"The option hockey_stick must be a B/K from 0 to 0.5, such as 0.25, not {limit!r}.")
    return limit


def growth_rate(default: Default, m: Any) -> Any:
    """r, whose prior may be stated on Fmsy = r/m."""
    return prior("r", default, "intrinsic growth rate", also={"Fmsy": lambda F: F * m})


def growth_and_shape(usual_r: Default, usual_m: Default) -> tuple[Any, Any]:
    def shape() -> Any:
        return prior("m", usual_m, "shape of the production curve")

    if current("prior")[1].states("Fmsy"):
        return growth_rate(usual_r, m := shape()), m
    return growth_rate(usual_r, None), shape()
