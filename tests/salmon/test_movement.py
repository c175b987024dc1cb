"""The tabulated movement against the paper's double integral, done here by plain quadrature."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from fishstan.core.card import find_card
from fishstan.salmon.likelihood.op import CohortModel

DATA = find_card("coho_salmon").load_data().select([1986])
TYPICAL = {"survival": 4.48, "initial": 2.43, "initial2": 2, "mortality": 0, "q_us": 11, "q_canada": 5, "dispersion": 1}


def tabulated(move1, move2):
    """[week, from, to]"""
    model = CohortModel(DATA)
    return model.course(model.rows(TYPICAL | {"move1": move1, "move2": move2}), 0, moves=True)[1][0]


def integrated(move1, move2, week, points=240):
    edges, mouth, matrix = DATA.edges, DATA.mouth, np.zeros((12, 12))
    nodes, weights = special.roots_legendre(points)
    b = 1 + 200 * move2 * special.expit(4.6 - week**2 / 16)
    for end in edges[[0, -1]]:
        cuts = np.clip((edges - mouth) / (end - mouth), 0, 1)
        for area in np.flatnonzero(np.diff(cuts)):
            p = cuts[area] + (nodes + 1) / 2 * np.diff(cuts)[area]
            mean = (p + 0.01) * special.expit(4.6 - 0.01 * move1 * week)
            below = weights / 2 @ special.betainc((mean * b / (1 - mean))[:, None], b, cuts)
            matrix[area] += abs(np.diff(below)) * abs(np.diff(cuts)[area] * (end - mouth)) / np.diff(edges)[area]
    return matrix


@pytest.mark.parametrize(
    ("move1", "move2", "bound"),
    [((0, 50), (1e-3, 50), 5e-4), ((0, 50), (50, 300), 3e-3), ((0, 300), (1e-3, 1e4), 0.03)],
)
def test_the_error_of_the_table_is_bounded(move1, move2, bound):
    rng = np.random.default_rng(0)
    inside = zip(rng.uniform(*move1, 4), np.exp(rng.uniform(*np.log(move2), 4)), strict=True)
    for pair in [*inside, (move1[0], move2[0]), (move1[1], move2[1])]:
        exact = [integrated(*pair, week) for week in range(1, 17)]
        assert np.abs(tabulated(*pair) - exact).max() < bound


def test_a_fish_off_cape_flattery_stays_as_an_independent_implementation_found():
    flattery = list(DATA.areas.index).index("Cape Flattery")
    assert tabulated(34.56, 15.9)[[5, 7, 10], flattery, flattery] == pytest.approx([0.94, 0.83, 0.32], abs=0.005)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.floats(0, 100) | st.floats(0, 1e99), st.floats(0, 100) | st.floats(0, 1e99))
def test_any_parameters_give_probabilities_that_sum_to_one_and_never_cross_the_mouth(move1, move2):
    moves = tabulated(move1, move2)
    assert moves.min() >= 0
    np.testing.assert_allclose(moves.sum(axis=2), 1, atol=1e-13)
    assert not moves[:, :5, 6:].any() and not moves[:, 6:, :5].any()


def test_endless_homing_takes_every_fish_to_the_river():
    assert tabulated(1e6, 3.0)[:, :, 5].min() > 0.999
