"""A model in which all rivers share one curve, so that none of its variables is by river."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import fishstan


def pooled(rivers: fishstan.Rivers):
    a, b, sigma = pm.LogNormal("a", 1, 1), pm.LogNormal("b", -2, 2), pm.HalfNormal("sigma", 1)
    S, R = rivers.pairs["stock"].to_numpy(), rivers.pairs["recruits"].to_numpy()
    pm.LogNormal("recruits", pt.log(a * S / (1 + b * S)), sigma, observed=R)
    fishstan.stock_recruit(rivers, lambda S: a * S / (1 + b * S))


@pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning")
def test_it_is_saved_drawn_and_reported(tmp_path):
    pairs = fishstan.dataset("ricker_rivers").pairs.query("river in ['River A', 'River B']")
    fit = fishstan.fit(pooled, fishstan.Rivers(pairs), draws=50, tune=100, chains=2, cores=1, seed=1, progress=False)
    fit.save(tmp_path / "fit.nc")
    loaded = fishstan.load(tmp_path / "fit.nc")
    draws = loaded.idata["posterior"]
    by_formula = np.maximum((np.sqrt(draws["a"]) - 1) / draws["b"], 0)
    np.testing.assert_allclose(draws["Smsy"].sel(river="River B"), by_formula, rtol=1e-4)
    assert [axes.get_title("left") for axes in loaded.plot.curve()] == ["River A", "River B"]
    assert "River B" in fit.report(tmp_path / "fit.html").read_text(encoding="utf-8")
