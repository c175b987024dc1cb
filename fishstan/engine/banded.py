"""The curvature of a density in its states, as a banded matrix that is found from differences of the gradient."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

type Slopes = Callable[[np.ndarray], np.ndarray]
"""From a change in the states, to the gradient there."""

_LEAST_BLOCK = 32


def narrow_order(pattern: sparse.csr_array) -> np.ndarray:
    """As they are, or in reverse Cuthill-McKee order, whichever has the narrower band."""
    orders, (i, j) = [np.arange(pattern.shape[0]), reverse_cuthill_mckee(pattern, True)], pattern.nonzero()
    return min(orders, key=lambda order: abs(np.argsort(order)[i] - np.argsort(order)[j]).max())


class Pattern:
    """Which entries can be other than zero. Columns of one `colour` share no row, so one difference finds them all."""

    def __init__(self, pattern: sparse.csr_array) -> None:
        self.size, (self.rows, self.columns), clashes = pattern.shape[0], pattern.nonzero(), (pattern @ pattern).tocsr()
        self.width, self.colour = int((self.rows - self.columns).max()), np.full(self.size, -1)
        for i in range(self.size):
            taken = np.bincount(self.colour[clashes.indices[clashes.indptr[i] : clashes.indptr[i + 1]]] + 1)
            self.colour[i] = np.append(taken[1:], 0).argmin()
        self.members = self.colour == np.arange(self.colour.max() + 1)[:, None]

    def curvature(self, slopes: Slopes, steps: np.ndarray) -> np.ndarray:
        """Minus the Hessian, in LAPACK's lower banded form. `slopes` gives those of the states alone."""
        falls = np.array([slopes(-change) - slopes(change) for change in self.members * steps])
        i, j = self.rows[lower := self.rows >= self.columns], self.columns[lower]
        band = np.zeros((self.width + 1, self.size))
        band[i - j, j] = (falls[self.colour[j], i] / steps[j] + falls[self.colour[i], j] / steps[i]) / 4
        return band

    def inverse(self, band: np.ndarray) -> np.ndarray:
        """The entries of the inverse at `rows` and `columns`, by blocks, at a cost that is linear in the size."""
        b = min(max(self.width, _LEAST_BLOCK), self.size)
        count, low, high = -(-self.size // b), np.minimum(self.rows, self.columns), np.maximum(self.rows, self.columns)
        place = high // b - low // b, low // b, high % b, low % b
        own, below = blocks = np.zeros((2, count, b, b))
        blocks[place] = band[high - low, low]
        own += np.tril(own, -1).swapaxes(1, 2)
        own[-1] += np.diag(np.arange(b) >= self.size - (count - 1) * b)
        for k in range(count):  # each block becomes its inverse given those before, and a gain on the next
            own[k] = linalg.inv(own[k], check_finite=False)
            if k + 1 < count:
                gain = below[k] @ own[k]
                own[k + 1] -= gain @ below[k].T
                below[k] = gain
        for k in reversed(range(count - 1)):
            crossed = -own[k + 1] @ below[k]
            own[k] -= below[k].T @ crossed
            below[k] = crossed
        return blocks[place]

    def log_determinant_slopes(self, band: np.ndarray, slopes: Slopes, steps: np.ndarray) -> np.ndarray:
        """The gradient of the log determinant, tr(H^-1 dH), by whatever `slopes` has slopes for.

        The trace is a sum over colours of u'He, and the gradient of each is a mixed difference of the gradient.
        """
        weights, total = np.zeros(self.members.shape), 0.0
        weights[self.colour[self.columns], self.rows] = self.inverse(band) / steps[self.columns]
        for e, u in zip(self.members * steps, weights, strict=True):
            u = u / (size := abs(u / steps).max())
            total -= (slopes(e + u) - slopes(e - u) - slopes(u - e) + slopes(-e - u)) * size / 4
        return np.asarray(total)
