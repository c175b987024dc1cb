import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest

from fishstan.core.plots.scales import log_scale


@pytest.mark.parametrize("name", ["x", "y"])
@pytest.mark.parametrize("inches", [2.5, 7])
def test_a_log_axis_is_labelled_truly_and_its_labels_stand_apart(name, inches):
    figure, ax = plt.subplots(figsize=(inches, inches))
    log_scale(axis := getattr(ax, f"{name}axis"))
    for low, ratio in itertools.product([2e-5, 0.13, 17, 1.1e5], [1.2, 2, 4, 9, 15, 60, 900, 1e6, 1e20]):
        ax.set(**{f"{name}lim": (low, low * ratio)})
        figure.draw_without_rendering()
        labels = [label for label in axis.get_ticklabels(which="both") if label.get_text()]
        written = [label.get_text().replace("\N{MINUS SIGN}", "-") for label in labels]
        assert labels and axis.get_scale() == "log"
        np.testing.assert_allclose([float(each) for each in written], axis.get_ticklocs())
        boxes = [label.get_window_extent() for label in labels]
        assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes)), (low, ratio)
        assert len(labels) >= 2 or inches < 3, (low, ratio)
    plt.close(figure)
