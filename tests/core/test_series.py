"""`fishstan.latent_series`: one law for the density and for simulation."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import fishstan
from fishstan import DataError
from fishstan.engine.density import Density

MIXING, SD = np.array([[0.7, 0.2], [0.1, 0.5]]), np.array([0.3, 0.6])


def two_areas(seen):
    pm.modelcontext(None).add_coords({"year": range(4), "area": ["north", "south"]})
    first = pm.Normal("first", 1, 0.5)
    x = fishstan.latent_series(
        "x", lambda x: (pt.concatenate([pt.full((1, 2), first), x[:-1] @ MIXING]), SD), dims=("year", "area")
    )
    pm.Normal("seen", x, 0.4, observed=seen, dims=("year", "area"))


def joint():
    """The mean and covariance of x, flattened."""
    inverse = np.linalg.inv(np.eye(8) - np.kron(np.eye(4, k=-1), MIXING.T))
    start = np.r_[1, 1, np.zeros(6)]
    return inverse @ start, inverse @ (np.diag(np.tile(SD**2, 4)) + 0.25 * np.outer(start, start)) @ inverse.T


def test_its_draws_and_its_posterior_are_those_of_the_joint_normal():
    seen, (mean, covariance) = np.arange(8.0).reshape(4, 2) / 5, joint()
    prior = fishstan.prior_predictive(two_areas, seen, draws=4000, seed=1).idata["prior"]["x"].to_numpy().reshape(-1, 8)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (prior - mean).T)
    assert abs(white.mean(axis=1)).max() < 4.5 / 4000**0.5 and abs(np.cov(white) - np.eye(8)).max() < 4.5 / 2000**0.5
    fit = fishstan.fit(two_areas, seen, seed=1, progress=False)
    exact, found = (
        mean + covariance @ np.linalg.solve(covariance + 0.16 * np.eye(8), seen.ravel() - mean),
        fit.summary("x"),
    )
    assert (abs(found["mean"] - exact) < 4.5 * found["sd"] / found["ess_bulk"] ** 0.5).all()


def test_its_density_is_scipys():
    model, x = fishstan.build(two_areas, np.zeros((4, 2))), np.random.default_rng(0).normal(size=(4, 2))
    density = Density(model)
    right = stats.norm(np.vstack([[0.8, 0.8], x[:-1] @ MIXING]), SD).logpdf(x).sum()
    assert density.log_prior(density.point({"first": 0.8, "x": x})[None, None])["x"].item() == pytest.approx(right)
    assert "x ~ LatentSeries(" in model.str_repr()


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (lambda x: (0.5 * x, 1), "looks ahead: element 0"),
        (lambda x: (0, pt.concatenate([[1, 1], x[3:] ** 2, [1]])), "looks ahead: element 2"),
        (lambda x: (x[:-1], 1), "fit its shape"),
        (lambda x: x, "a mean and an sd"),
    ],
)
def test_a_law_that_is_no_law_is_refused(law, message):
    with pm.Model(coords={"year": range(5)}), pytest.raises(DataError, match=message):
        fishstan.latent_series("x", law, dims="year")


def test_a_users_own_table_is_not_read_for_the_name_of_its_parameter():
    def model(rivers):
        pm.Normal("y", pm.Normal("mean"), 1, observed=rivers)

    assert fishstan.build(model, np.ones(3))["y"].type.shape == (3,)
