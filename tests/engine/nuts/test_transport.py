import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

from fishstan.core.card import find_card
from fishstan.engine.density import Density
from fishstan.engine.nuts.transport import Transport
from fishstan.engine.states import latent_states
from fishstan.priors import LogNormal

CASES = {
    "albacore_schaefer": {},
    "yellowfin_dd": {},
    "delay_difference": {
        "M": LogNormal(median=0.4, cv=0.2),
        "rho": 0.8,
        "omega": 0.5,
        "recruitment": "ricker",
        "lag": 3,
        "errors": "student_t",
    },
}


@pytest.mark.parametrize("in_turn", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_the_new_density_is_the_old_one_times_the_jacobian(name, in_turn):
    """So the posterior is unchanged, however poor the draws that the map was fitted to: here, mere starting values."""
    rng = np.random.default_rng(0)
    assessment = find_card(name).assess(
        find_card("albacore_schaefer").load_data() if CASES[name] else None, (None, CASES[name])
    )
    density = Density(assessment.model)
    draws, states = np.array([density.point(assessment.start(rng)) for _ in range(30)]), latent_states(density)
    assert states == list(density.places("P"))
    transport = Transport(density.logp, draws, states, range(states[0]), in_turn=in_turn)
    gaps = []
    for point in draws[:4]:
        moved, step = transport.forward(point), 1e-5 * np.eye(density.size)
        np.testing.assert_allclose(transport.backward(moved), point, atol=1e-8)
        jacobian = (transport.backward(moved + step) - transport.backward(moved - step)) / 2e-5
        gaps.append(transport.logp.total(moved) - density.logp.total(point) - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(gaps) < 1e-4


def test_states_placed_in_turn_stay_standard_normal_as_curved_dynamics_lose_their_noise():
    with pm.Model() as model:
        r, sigma, x = pm.Normal("r", 0.5, 0.1), pm.LogNormal("sigma", -3, 3), pm.Flat("x", shape=12)
        expected = pt.concatenate([[-2.0], x[:-1] + r * (1 - pt.exp(x[:-1]))])
        pm.Potential("dynamics", pm.logp(pm.Normal.dist(expected, sigma), x))
        pm.Normal("y", x, 0.2, observed=np.linspace(-2, 0, 12))
    density, rng = Density(model), np.random.default_rng(0)
    draws, z = rng.normal([0.5, -3, *np.linspace(-2, 0, 12)], 0.1, (50, 14)), rng.normal(size=12)
    point, misfit = np.array([0.4, np.log(1e-5), *z]), {}
    for in_turn in (False, True):
        transport = Transport(density.logp, draws, range(2, 14), [], in_turn=in_turn)
        misfit[in_turn] = np.abs(transport.logp.value_and_gradient(point)[1][2:] + z).max()
    assert misfit[True] < 0.01 and misfit[False] > 100


def test_a_guide_s_path_follows_a_parameter_that_shifts_every_state():
    """Each state is log(1 / K), give or take 0.01, and is seen through exp. A fixed path suits only the median K."""
    with pm.Model() as model:
        log_K, x = pm.Normal("log_K", 0, 1), pm.Flat("x", shape=8)
        pm.Normal("y", pt.exp(x + log_K), 0.01, observed=np.ones(8))
    density, rng = Density(model), np.random.default_rng(0)
    draws = rng.normal(size=(200, 1)) * [1, *[-1] * 8] + rng.normal(0, 0.01, (200, 9))
    point, misfit = np.array([1.5, *np.zeros(8)]), {}
    for name, guide in {"fixed": None, "moving": density.logp}.items():
        transport = Transport(density.logp, draws, range(1, 9), [0], guide=guide, moving=guide is not None)
        values = transport.backward(point)
        misfit[name] = np.abs(values[1:] + values[0]).max()
    assert misfit["moving"] < 0.01 and misfit["fixed"] > 0.3
