"""What a stock can yield for ever, found by search on its own `next_year`. Yields are shares of K, as P is."""

import numpy as np

from fishstan.biomass.process import TINY, Process
from fishstan.core.tracing import Values
from fishstan.engine.search import boundary, summit

_LADDER = np.geomspace(0.017, 70, 25)
_GRID, _NARROWINGS = 24, 18


class Equilibrium:
    """Of each row of `p`. Every result has a row a draw."""

    def __init__(self, process: Process, p: Values) -> None:
        self.process, self.p, self.column = process, p, np.ones_like(p["K"])
        self.after_growth = process.fished_after_growth(p)

    def _surplus(self, P: np.ndarray, c: np.ndarray | float = 0.0) -> np.ndarray:
        return np.nan_to_num(self.process.steady(self.p, P, c) - P, nan=-1.0) * self.column

    def sustained(self, P: np.ndarray) -> np.ndarray:
        """The catch that holds the stock at P, or all that there is to catch if even that cannot. It is negative where
        the stock falls unfished. The root is found by false position, with the Illinois rule."""
        unfished = self._surplus(P)
        a, b = np.zeros_like(unfished), np.broadcast_to(P + self.after_growth * unfished, unfished.shape)
        fa, fb = unfished, self._surplus(P, b)
        outside = np.where(unfished <= 0, unfished, b)
        inside = (unfished > 0) & (fb < 0)
        with np.errstate(all="ignore"):
            for _ in range(60):
                c = np.where(inside & (fa != fb), (a * fb - b * fa) / (fb - fa), b)
                fc = self._surplus(P, c)
                crossed = fc * fb < 0
                a, fa, b, fb = np.where(crossed, b, a), np.where(crossed, fb, fa / 2), c, fc
                if not (inside & (np.abs(fc) > 1e-13)).any():
                    break
        return np.where(inside, b, outside)

    def _ceiling(self) -> tuple[np.ndarray, np.ndarray]:
        """The rungs on either side of the unfished equilibrium: the first at which growth turns to decline."""
        growing = self._surplus(_LADDER) > 0
        turning = growing[:, :-1] & ~growing[:, 1:]
        rung = np.where(turning.any(axis=1), turning.argmax(axis=1), np.where(growing[:, -1], len(_LADDER) - 2, 0))
        return _LADDER[rung, None], _LADDER[rung + 1, None]

    def peak(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(P, yield) where the yield is greatest, and whether that is a true peak and not the end of the curve."""
        top = self._ceiling()[1]
        grid = top * np.arange(1, _GRID) / _GRID
        yields = self.sustained(grid)
        best = yields.argmax(axis=1, keepdims=True)
        P, c = (np.take_along_axis(each, best, axis=1) for each in (grid, yields))
        P, c, width = summit(self.sustained, P, c, P - top / _GRID, P + top / _GRID, _NARROWINGS)
        P, c = self._polished(P, c, np.minimum(width, P / 2))
        at_an_end = (1e-3 * top > P) | (0.9 * _LADDER[-1] < P) | (not self.after_growth) & (c > 0.999 * P)
        return P, np.maximum(c, 0.0), (c > 0) & ~at_an_end

    def _polished(self, P: np.ndarray, c: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The top of a parabola through the neighbours, where that is no worse."""
        left, right = np.split(self.sustained(P + step * np.array([-1, 1])), 2, axis=1)
        with np.errstate(all="ignore"):
            trial = P + step * np.nan_to_num((right - left) / (2 * (2 * c - left - right))).clip(-1, 1)
        better = (found := self.sustained(trial)) >= c
        return np.where(better, trial, P), np.where(better, found, c)

    def curve(self, points: int) -> tuple[np.ndarray, np.ndarray]:
        """Equilibrium P, rising from the least that fishing can hold to the unfished, and the yield there.

        The yield is negative where the stock falls with no catch at all, though by no more than all its biomass.
        """
        unfished = boundary(lambda P: self._surplus(P) > 0, *self._ceiling())
        least = TINY * self.column
        if not self.after_growth:
            least = boundary(lambda P: self._surplus(P, P) > 0, least, unfished)
        P = least + (unfished - least) * np.linspace(0, 1, points)
        yields = np.maximum(self.sustained(P), -P)
        yields[:, -1] = np.maximum(yields[:, -1], 0.0)  # the unfished stock's is zero, however the search for it rounds
        return P, yields

    def regrows_from_nothing(self) -> bool:
        """Whether recruits keep coming when there are no fish."""
        return bool(np.median(self._surplus(np.array([1e-9]))) > 1e-4)
