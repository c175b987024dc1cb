import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import fishstan
from fishstan.core.plots.densities import curves
from fishstan.priors import LogNormal


@pytest.mark.parametrize("name", ["data", "biomass", "index", "traces", "priors", "pairs", "ppc", "envelope"])
def test_a_figure_draws_on_the_axes_given_and_says_when_data_are_simulated(zoo_fit, name):
    draw = getattr(zoo_fit("simulated_dd").plot, name)
    own = np.ravel(draw())
    own[0].figure.canvas.draw()
    assert "simulated data" in [each.get_text() for each in own[0].texts]
    given = plt.subplots(len(own))[1]
    assert list(np.ravel(draw(ax=given))) == list(np.ravel(given))


def test_biomass_is_drawn_from_the_posterior_with_its_unit(zoo_fit):
    fit = zoo_fit("yellowfin_dd")
    ax = fit.plot.biomass()
    np.testing.assert_allclose(
        ax.lines[0].get_xydata().T, [np.arange(1934, 1969), fit.idata["posterior"]["B"].median(("chain", "draw"))]
    )
    assert ax.get_ylabel() == "Biomass (million lb)"


def test_derived_quantities_have_their_implied_prior(zoo_fit):
    line = zoo_fit("albacore_schaefer").plot.priors("MSY").lines[1]
    law = stats.lognorm(np.hypot(3.7603664**-0.5, 3.845**-0.5), scale=np.exp(5.042905 - 1.38) / 4)
    np.testing.assert_allclose(line.get_ydata()[30:-30], law.pdf(line.get_xdata()[30:-30]), atol=0.006)  # four errors
    with pytest.raises(fishstan.DataError, match="Valid choices: K, r"):
        zoo_fit("albacore_schaefer").plot.traces("k")


@pytest.mark.parametrize("cv", [0.1, 2.0])
def test_draws_from_a_prior_give_its_density(cv):
    prior = LogNormal(median=5, cv=cv)
    table = curves(prior.quantile(np.linspace(0, 1, 20001)[1:-1]), prior)
    assert table.attrs["log"] == (cv > 1)
    np.testing.assert_allclose(table["posterior"], table["prior"], atol=0.03 * table["prior"].max())


def test_the_envelope_lies_over_a_log_concave_conditional(zoo_fit):
    for ax in np.ravel(zoo_fit("albacore_schaefer").plot.envelope("sigma2")):
        conditional, envelope = (line.get_ydata() for line in ax.lines[:2])
        assert np.all(envelope >= conditional - 1e-6)
