import numpy as np
import pytest

from fishstan.engine.mle import maximise
from fishstan.errors import DataError

DATA = np.array([1.2, 0.3, 2.9, 1.7, -0.4, 0.8])


def normal(x):
    z = (DATA - x[0]) / np.exp(x[1])
    return -len(z) * x[1] - z @ z / 2, np.array([z.sum() / np.exp(x[1]), z @ z - len(z)])


def test_normal_estimates_and_errors_have_their_closed_form():
    fit = maximise(normal, [np.array([5.0, 2.0])])
    assert fit.ok
    np.testing.assert_allclose(fit.x, [DATA.mean(), np.log(DATA.std())], atol=1e-6)
    np.testing.assert_allclose(fit.se, [DATA.std() / np.sqrt(6), 1 / np.sqrt(12)], rtol=1e-5)


def test_the_higher_of_two_peaks_is_kept():
    def peaks(x):
        return -((x[0] ** 2 - 1) ** 2) + x[0] / 2, -4 * x * (x**2 - 1) + 0.5

    assert maximise(peaks, [[-1.0], [0.8], [-2.0]]).x[0] > 1


@pytest.mark.parametrize(
    "objective",
    [lambda x: (-(x.sum() ** 2), np.full(2, -2 * x.sum())), lambda x: (-np.exp(-x).sum(), np.exp(-x))],
    ids=["ridge", "maximum at infinity"],
)
def test_a_flat_direction_is_singular(objective):
    fit = maximise(objective, [np.ones(2)])
    assert fit.singular and not fit.ok and np.isnan(fit.se).all() and "singular" in fit.message


def test_a_search_cut_short_or_stopped_by_a_wall_has_not_converged():
    def wall(x):
        return (-((x[0] - 2) ** 2) if x[0] < 1 else -np.inf), -2 * (x - 2)

    for fit in (maximise(normal, [np.array([5.0, 2.0])], iterations=1), maximise(wall, [[0.0]])):
        assert not fit.converged and np.isnan(fit.se).all() and "did not converge" in fit.message
    with pytest.raises(DataError, match="every starting point"):
        maximise(wall, [[3.0]])
