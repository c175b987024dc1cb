import numpy as np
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


@pytest.mark.parametrize("damping", [0, 1])
@pytest.mark.parametrize("name", CASES)
def test_the_new_density_is_the_old_one_times_the_jacobian(name, damping):
    """So the posterior is unchanged, however poor the draws that the map was fitted to: here, mere starting values."""
    rng = np.random.default_rng(0)
    assessment = find_card(name).assess(
        find_card("albacore_schaefer").load_data() if CASES[name] else None, (None, CASES[name])
    )
    density = Density(assessment.model)
    draws, states = np.array([density.point(assessment.start(rng)) for _ in range(30)]), latent_states(density)
    assert states == list(density.places("P"))
    transport = Transport(density.logp, draws, states, range(states[0]), damping=damping)
    gaps = []
    for point in draws[:4]:
        moved, step = transport.forward(point), 1e-5 * np.eye(density.size)
        np.testing.assert_allclose(transport.backward(moved), point, atol=1e-8)
        jacobian = (transport.backward(moved + step) - transport.backward(moved - step)) / 2e-5
        gaps.append(transport.logp.total(moved) - density.logp.total(point) - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(gaps) < 1e-4
