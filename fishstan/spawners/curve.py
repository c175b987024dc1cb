"""`fishstan.stock_recruit`: a model's curve of recruits on spawners, and what follows from it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from fishstan.core.record import current
from fishstan.core.tracing import Arguments, Traced, Values
from fishstan.engine.search import boundary, summit
from fishstan.errors import DataError
from fishstan.spawners.rivers.data import Rivers
from fishstan.spawners.runs.data import Runs

_RUNGS = np.arange(-20.0, 26.0)
"""Where a search for the peak begins, as logs of a share of the usual number of spawners."""


def stock_recruit(data: Runs | Rivers, curve: Callable[..., Any], *, variance: Any = 0.0, note: str = "") -> None:
    """Say which curve the current model's recruits follow. Smsy, Umsy, profiles and goals are derived from it.

    curve: gives the median recruits of `S` spawners. For Rivers it may also take `river`, which counts them from 0.
    variance: that of log recruits about the curve. Yields are then means, of recruits exp(variance / 2) times the
        curve. At 0 they are medians.
    note: a sentence on what the reference points are for, which goes with all advice.
    """
    record = current("stock_recruit")[1]
    if not isinstance(data, Runs | Rivers) or (record.data is not None and data != record.data):
        raise DataError("stock_recruit needs the Runs or the Rivers that the function was given, and then the curve.")
    if "curve" in record.parts:
        raise DataError("A model can have one stock_recruit.")
    many, arguments = isinstance(data, Rivers), Arguments()
    recruits = pt.as_tensor(arguments.call(curve, "the curve", ["S", "river"][: 1 + many]))
    median, spread = Traced.of(recruits, arguments), Traced.of(pt.as_tensor(variance).astype("float64"))
    if recruits.ndim or spread.output.ndim or "S" not in median.names:
        raise DataError("The curve must give one number from one number of spawners, S, and variance= must be one too.")
    usual = data.pairs["stock"].median() if isinstance(data, Rivers) else data.table["escapement"].median()
    record.parts |= {"curve": Curve(median, spread, float(usual)), "spawners": data}
    record.family = "rivers" if many else "runs"
    record.caveats += [str(note)] * bool(note)


@dataclass(frozen=True, eq=False)
class Curve:
    """On arrays, `S` and every result have a row a draw, and `river` gives the river of each column."""

    median: Traced
    variance: Traced
    usual: float

    @property
    def names(self) -> list[str]:
        return list(self.median.variables | self.variance.variables)

    def recruits(self, p: Values, S: Any, river: Any) -> np.ndarray:
        given = {"S": np.asarray(S, dtype=float), "river": np.asarray(river)}
        return self.median(p, lambda key: given[key[0]])

    @np.errstate(all="ignore")
    def surplus(self, p: Values, S: Any, river: Any) -> np.ndarray:
        """The yield that leaves S spawners for ever. It is negative where they do not replace themselves."""
        found = self.recruits(p, S, river) * np.exp(np.minimum(self.variance(p) / 2, 200)) - S
        return np.where(np.isnan(found), -np.inf, found)

    def peak(self, p: Values, river: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(Smsy, MSY). Both are 0 in a draw under which no number of spawners replaces itself."""

        def height(x: np.ndarray) -> np.ndarray:
            return self.surplus(p, self.usual * np.exp(x), river)

        best = _RUNGS[np.argmax([height(np.full(len(river), rung)) for rung in _RUNGS], axis=0)]
        x, most = summit(height, best, height(best), best - 1, best + 1, 36)[:2]
        return np.where(most > 0, self.usual * np.exp(x), 0.0), np.maximum(most, 0.0)

    def enough(self, p: Values, river: Any, Smsy: np.ndarray, least: Any) -> tuple[np.ndarray, np.ndarray]:
        """The fewest and the most spawners that yield more than `least`. Both are 0 where Smsy is."""

        def edge(far: float) -> np.ndarray:
            def holds(x: np.ndarray) -> np.ndarray:
                return self.surplus(p, Smsy * np.exp(x), river) > least

            return Smsy * np.exp(boundary(holds, np.zeros_like(Smsy), np.full_like(Smsy, far)))

        return edge(-30.0), edge(30.0)
