import numpy as np

from fishstan.biomass.smooth import running_median
from fishstan.core.card import find_card


def test_a_line_is_kept_and_a_spike_is_removed():
    line = 10 + 2.0 * np.arange(15)
    np.testing.assert_allclose(running_median(line), line)
    np.testing.assert_allclose(running_median(np.where(np.arange(15) == 7, 1000.0, 5.0)), 5.0)


def test_it_is_near_the_smooth_in_the_yellowfin_card():
    """That one was made by another approximation to the same smoother, and is twice as near as the raw index is."""
    card = find_card("yellowfin_dd")
    index, theirs = card.load_data().index["cpue"].to_numpy(), np.array(card.options["smooth"])
    assert np.log(running_median(index) / theirs).std() < 0.5 * np.log(index / theirs).std()
