"""The step methods in `pm.sample`, on models that are not fishstan's, against closed forms."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import fishstan

Y = np.array([1.2, 0.4, 2.9, 1.7, 2.2])
QUIET = {"random_seed": 1, "progressbar": False, "compute_convergence_checks": False}


def assert_mean(idata, name, expected):
    error = az.mcse(idata, var_names=[name])[name].values
    assert np.all(np.abs(idata["posterior"][name].mean(("chain", "draw")).values - expected) < 4 * error)


def conjugate():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu", 0, 2), 1, observed=pm.Data("seen", Y))
        pm.Poisson("counts", pm.Gamma("rate", 2, 1, shape=2), observed=[[0, 7], [1, 5]])
    return model


def assert_conjugate(idata, y=Y):
    assert_mean(idata, "mu", y.sum() / 5.25)
    assert_mean(idata, "rate", [3 / 3, 14 / 3])
    assert idata["posterior"]["mu"].std() == pytest.approx(5.25**-0.5, rel=0.15)  # four errors at an ESS of 350


@pytest.mark.parametrize("step", [fishstan.ArmsStep, fishstan.SliceStep, fishstan.MetropolisStep])
def test_alone(step):
    with conjugate():
        idata = pm.sample(1000, tune=300, chains=2, cores=1, step=step(thin=2), **QUIET)
    assert_conjugate(idata)
    statistics = idata["sample_stats"]
    assert statistics["evaluations"].min() >= 3
    assert statistics["metropolis_rejections" if step is fishstan.MetropolisStep else "rejections"].mean() > 0.1


def test_beside_nuts_in_spawned_processes():
    with conjugate() as model:
        idata = pm.sample(
            600, tune=300, chains=2, cores=2, step=fishstan.ArmsStep([model["rate"]]), mp_ctx="spawn", **QUIET
        )
    assert_conjugate(idata)
    assert {"evaluations", "tree_depth"} <= set(idata["sample_stats"])


def test_new_data_reach_a_step_that_is_used_again():
    with conjugate():
        step = fishstan.SliceStep()
        pm.set_data({"seen": Y + 10})
        assert_conjugate(pm.sample(600, tune=100, chains=2, cores=1, step=step, **QUIET), Y + 10)


def test_a_model_that_the_tape_cannot_hold_and_a_discrete_neighbour():
    covariance = np.array([[1, 0.6], [0.6, 2]])
    with pm.Model():
        x = pm.MvNormal("x", [1, -1], covariance)
        angle = pm.Uniform("angle", 0, np.pi)
        pm.Potential("sine", pt.log(pt.sin(angle)) + angle)
        pm.Normal("z", pt.as_tensor([-1.0, 1.0])[pm.Bernoulli("side", 0.8)] + x[0], 2)
        idata = pm.sample(1500, tune=200, chains=2, cores=1, step=fishstan.ArmsStep(), **QUIET)
    assert_mean(idata, "x", [1, -1])
    assert_mean(idata, "z", 1.6)
    assert_mean(
        idata,
        "angle",
        stats.uniform(0, np.pi).expect(lambda a: a * np.sin(a) * np.exp(a)) * 2 * np.pi / (np.exp(np.pi) + 1),
    )


def test_an_improper_model_and_a_discrete_variable_are_errors():
    with pm.Model():
        pm.Flat("adrift")
        count = pm.Poisson("count", 2)
        with pytest.raises(fishstan.DataError, match="count is discrete"):
            fishstan.ArmsStep([count])
        with pytest.raises(fishstan.DataError, match="adrift is improper"):
            fishstan.SliceStep().step({"adrift": np.array(0.0), "count": np.array(1)})
