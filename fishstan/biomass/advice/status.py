"""Where a stock stands against its reference points. F is the harvest rate C/B, with B at the start of the year."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fishstan.biomass.advice.draws import Draws
from fishstan.biomass.process import TINY
from fishstan.core.noted import Noted
from fishstan.engine.summary import spread

QUADRANTS = {
    "green": "not overfished, no overfishing",
    "orange": "not overfished, overfishing",
    "yellow": "overfished, no overfishing",
    "red": "overfished, overfishing",
}
_ROUNDING = 1e-9


def overfished(B_Bmsy: np.ndarray) -> np.ndarray:
    return B_Bmsy < 1 - _ROUNDING


def overfishing(F_Fmsy: np.ndarray) -> np.ndarray:
    """Fishing at exactly Fmsy is not overfishing, whichever way the arithmetic rounds."""
    return F_Fmsy > 1 + _ROUNDING


def relative(P: np.ndarray, C: np.ndarray, K: np.ndarray, Bmsy: np.ndarray, Fmsy: np.ndarray) -> tuple[np.ndarray, ...]:
    """(B/Bmsy, F/Fmsy). `C` is a year shorter than `P`. A catch from a stock that is gone is overfishing."""
    return np.maximum(P, 0.0) * K / Bmsy, C / (K * np.maximum(P[..., :-1], TINY)) / np.maximum(Fmsy, TINY)


def history(parts: Sequence[Draws]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(years, B/Bmsy, F/Fmsy) over the years that all the parts share. They all end in the same year."""
    years = min((part.years for part in parts), key=len)
    each = [relative(part.P, part.C, part.p["K"], part.p["Bmsy"], part.p["Fmsy"]) for part in parts]
    B = np.concatenate([B[:, -len(years) :] for B, _ in each])
    return years, B, np.concatenate([F[:, 1 - len(years) :] for _, F in each])


def status(years: np.ndarray, B: np.ndarray, F: np.ndarray) -> Noted:
    index = pd.Index(years, name="year")
    return Noted(pd.concat({"B_Bmsy": spread(B, index), "F_Fmsy": spread(F, index[:-1])}, axis="columns"))


def quadrant(B_Bmsy: float, F_Fmsy: float) -> str:
    """The colour of one point of the Kobe plot."""
    return list(QUADRANTS)[2 * int(overfished(np.array(B_Bmsy))) + int(overfishing(np.array(F_Fmsy)))]


def quadrants(B: np.ndarray, F: np.ndarray) -> Noted:
    """The share of draws in each quadrant of the Kobe plot."""
    shares = np.bincount(2 * overfished(B) + overfishing(F), minlength=4) / len(B)
    return Noted({"meaning": QUADRANTS.values(), "probability": shares}, index=pd.Index(QUADRANTS, name="quadrant"))


def production(P: np.ndarray, yields: np.ndarray, K: np.ndarray) -> Noted:
    """Equilibrium yield along the curve, by the median B/K and biomass there. `P` and `yields` are shares of K."""
    table = Noted(spread(yields * K, pd.Index(np.median(P, axis=0).round(10), name="B/K")))
    table.insert(0, "biomass", np.median(P * K, axis=0))
    return table[~table.index.duplicated(keep="last")]
