"""Many draws at once give what PyTensor gives for each draw alone."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.scan.utils import until
from scipy import stats

from fishstan.engine.arrays import evaluate

s, v, M, i = pt.dscalar("s"), pt.dvector("v"), pt.dmatrix("M"), pt.lscalar("i")
GRAPHS = {
    "elementwise": pt.switch(v > s, pt.softplus(v), pt.log1mexp(-abs(v))) + pt.clip(s, 0, 1) * pt.erfcx(v) * v * 3,
    "no numpy function": pt.gammainc(abs(s) + 1, abs(v)) + pt.tri_gamma(abs(v)) + pt.hyp2f1(1, 1, 2, pt.sigmoid(s) / 2),
    "small integers": pt.exp(pt.constant(np.int8(3))) * s + pt.sqrt((v > 0).sum()),
    "reductions": M.sum(axis=0) + M.max() + M.prod(axis=1) + pt.all(M > -9) + M.mean() + pt.logsumexp(M, axis=1),
    "shuffles": (M.T * v[:, None]).ravel()[::-2],
    "scalar index": M[i] * v[i] + M[i, 2 - i],
    "several places": v[1:].sum() + M[[0, 2], i] + M[:, [1, 1]].sum(axis=0),
    "joins": pt.concatenate([pt.stack([s, 2.0]), v, pt.ones(2)]),
    "set and add": pt.zeros((3, 4))[:, 1:].set(M.cumsum(axis=1))[[0, 0], 0].inc(s),
    "products": M @ M.T @ v + v @ v + pt.linalg.solve(M @ M.T + pt.eye(3), v),
    "sorting": pt.sort(v)[pt.argmax(v)],
    "scan": pytensor.scan(
        lambda x, a, b, s: (a * s - b + x, x * a),
        sequences=[v],
        outputs_info=[{"initial": M[0, :2], "taps": [-2, -1]}, None],
        non_sequences=[s],
        return_updates=False,
    )[0],
}


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("leading", [[(4, 1), (2,), (4, 2), (2,)], [(), (3,), (), ()], [(5,), (), (), (5,)]])
def test_each_draw_gets_its_own_result(name, leading):
    rng, draws = np.random.default_rng(0), np.broadcast_shapes(*leading)
    given = {x: rng.normal(size=lead + (3,) * x.ndim) for x, lead in zip((s, v, M), leading, strict=False)}
    given[i] = rng.integers(0, 3, leading[3])
    one = pytensor.function(list(given), GRAPHS[name], mode="FAST_COMPILE", on_unused_input="ignore")
    whole = [np.broadcast_to(x, draws + (3,) * variable.ndim) for variable, x in given.items()]
    expected = np.array([one(*(x[at] for x in whole)) for at in np.ndindex(draws)])
    found = np.broadcast_to(evaluate([GRAPHS[name]], given)[0], draws + expected.shape[1:])
    np.testing.assert_allclose(found.reshape(expected.shape), expected, rtol=1e-6)


LAWS = {
    "normal": (lambda: pm.Normal.dist(s, 2, size=2), lambda m: stats.norm(m, 2)),
    "half normal": (lambda: pm.HalfNormal.dist(s), lambda m: stats.halfnorm(scale=m)),
    "student": (lambda: pm.StudentT.dist(3, mu=s, sigma=2), lambda m: stats.t(3, m, 2)),
    "weibull": (lambda: pm.Weibull.dist(2, s), lambda m: stats.weibull_min(2, scale=m)),
    "multivariate": (lambda: pm.MvNormal.dist(pt.stack([0, s]), cov=[[1, 1], [1, 4]]), lambda m: stats.norm(m, 2)),
    "walk": (
        lambda: pm.GaussianRandomWalk.dist(s, 1, init_dist=pm.Normal.dist(), steps=3),
        lambda m: stats.norm(3 * m, 2),
    ),
    "autoregression": (
        lambda: pm.AR.dist([0.5], sigma=1, init_dist=pm.Normal.dist(s, 2), steps=2),
        lambda m: stats.norm(m / 4, 1.5**0.5),
    ),
}


@pytest.mark.parametrize("name", LAWS)
def test_random_variables_are_drawn_anew_under_each_draws_parameters(name):
    build, law = LAWS[name]
    centres = np.linspace(1, 30, 1500)
    (drawn,) = evaluate([build()], {s: centres}, np.random.default_rng(0), centres.shape)
    assert stats.kstest(law(centres).cdf(drawn.reshape(1500, -1)[:, -1]), "uniform").pvalue > 1e-5


def test_a_loop_that_ends_when_it_likes_is_run_for_each_draw():
    def halve(x):
        return x / 2, until(x / 2 < 1)

    last = pytensor.scan(halve, outputs_info=[s], n_steps=50, return_updates=False)[-1]
    np.testing.assert_allclose(evaluate([last], {s: np.array([3.0, 40.0])})[0], [0.75, 0.625])
