"""Formulas that overflow or cancel as they are written keep their true value and gradient far into the tails."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

from fishstan.engine.density import Density
from fishstan.engine.gibbs.steps import SliceStep
from fishstan.engine.tape.lowering import Lowering
from fishstan.engine.tape.program import SumProgram
from fishstan.engine.tape.stable import stable

exp, log, sigmoid, log_expit, log_ndtr = pt.exp, pt.log, pt.sigmoid, special.log_expit, special.log_ndtr
ROOT2, LOG2 = np.sqrt(2.0), np.log(2.0)
PATTERNS = {  # name: (as a user writes it, its true value)
    "log sigmoid": (lambda a, b: log(sigmoid(a)), lambda a, b: log_expit(a)),
    "log(1 - sigmoid)": (lambda a, b: log(1 - sigmoid(a)), lambda a, b: log_expit(-a)),
    "log(-sigmoid + 1)": (lambda a, b: log(-sigmoid(a) + 1), lambda a, b: log_expit(-a)),
    "log1p(-sigmoid)": (lambda a, b: pt.log1p(-sigmoid(a)), lambda a, b: log_expit(-a)),
    "1 / (1 + exp)": (lambda a, b: log(1 - 1 / (1 + exp(-a))), lambda a, b: log_expit(-a)),
    "exp / (1 + exp)": (lambda a, b: log(1 - exp(a) / (1 + exp(a))), lambda a, b: log_expit(-a)),
    "b exp / (1 + exp)": (lambda a, b: b * exp(a) / (1 + exp(a)), lambda a, b: b * special.expit(a)),
    "exp sigmoid": (lambda a, b: exp(a) * sigmoid(-a), lambda a, b: special.expit(a)),
    "odds": (lambda a, b: log(sigmoid(a) / (1 - sigmoid(a))), lambda a, b: a),
    "softplus": (lambda a, b: log(1 + exp(a)), lambda a, b: np.logaddexp(0, a)),
    "log(exp + exp)": (lambda a, b: log(exp(a) + exp(b)), np.logaddexp),
    "log sum exp": (lambda a, b: log(exp(pt.stack([a, b, a])).sum()), lambda a, b: special.logsumexp([a, b, a])),
    "log(exp - exp)": (lambda a, b: log(exp(a + 2) - exp(a)), lambda a, b: a + np.log(np.expm1(2))),
    "log(1 - exp)": (lambda a, b: log(1 - exp(-exp(a / 20))), lambda a, b: np.log(-np.expm1(-np.exp(a / 20)))),
    "log1p": (lambda a, b: 1e20 * log(1 + 1e-20 * a), lambda a, b: a),
    "expm1": (lambda a, b: 1e20 * (exp(1e-20 * a) - 1), lambda a, b: a),
    "softmax": (lambda a, b: log(exp(v := pt.stack([a, b])) / exp(v).sum())[0], lambda a, b: log_expit(a - b)),
    "log softmax": (lambda a, b: log(pt.special.softmax(pt.stack([a, b]), 0)[0]), lambda a, b: log_expit(a - b)),
    "exp / exp": (lambda a, b: exp(2 * a) / exp(2 * a + 1), lambda a, b: np.exp(-1)),
    "exp exp": (lambda a, b: exp(2 * a + 1) * exp(-2 * a), lambda a, b: np.e),
    "log(1 + erf)": (lambda a, b: log(1 + pt.erf(a)), lambda a, b: LOG2 + log_ndtr(ROOT2 * a)),
    "log(1 - erf)": (lambda a, b: log(1 - pt.erf(a)), lambda a, b: LOG2 + log_ndtr(-ROOT2 * a)),
    "log prod": (lambda a, b: log(exp(pt.stack([a, b])).prod()), lambda a, b: a + b),
    "a masked NaN": (lambda a, b: pt.switch(a > 0, b, 0) * log(a), lambda a, b: b * np.log(a) if a > 0 else 0),
    "a guard against underflow": (
        lambda a, b: pt.switch((p := pt.sqr(pt.softplus(a))) > 0, p * log(p), 0),
        lambda a, b: special.xlogy(*[np.logaddexp(0, a) ** 2] * 2),
    ),
}
POINTS = [(0.3, -1.2), (26.6, 3), (-26.6, 3), (45, -60), (-45, 60), (800, 790), (-800, -790), (900, -900)]


def as_a_potential(formula):
    with pm.Model() as model:
        pm.Potential("term", formula(*pm.Flat("x", shape=2)))
    return Density(model).logp


def as_any_term(formula):
    x = pt.tensor("x", shape=(2,))
    lowering = Lowering({x: (2,)})
    return SumProgram(lowering.graph, lowering(*stable([formula(*x)])).ravel().tolist())


@pytest.mark.parametrize("route", [as_a_potential, as_any_term])
@pytest.mark.parametrize("name", PATTERNS)
def test_a_pattern_is_true_in_the_tails(name, route):
    formula, true = PATTERNS[name]
    program = route(formula)
    assert not program.graph.calls
    for point in np.array(POINTS, dtype=float):
        value, gradient = program.value_and_gradient(point)
        assert value == pytest.approx(true(*point), rel=1e-10, abs=1e-12), point
        slopes = [(true(*(point + step)) - true(*(point - step))) / 2e-4 for step in 1e-4 * np.eye(2)]
        np.testing.assert_allclose(gradient, slopes, rtol=1e-6, atol=1e-7, err_msg=str(point))


def test_huge_terms_that_cancel_leave_the_rest():
    program = as_any_term(lambda a, b: (a - pt.maximum(a, b)) - b**2)
    assert program.value_and_gradient([1e20, 3])[0] == program.total(np.array([1e20, 3])) == -9


def test_a_whole_number_divided_by_itself_is_one():
    k = pt.lscalar()
    lowering = Lowering({k: ()})
    assert SumProgram(lowering.graph, [int(lowering(k / 49))]).total(np.array([49])) == 1


def skew_normal():
    y = np.append(stats.skewnorm(8).ppf((np.arange(2000) + 0.5) / 2000), -2.5)
    with pm.Model() as model:
        pm.SkewNormal("y", mu=0, sigma=1, alpha=pm.Normal("b", 0, 10), observed=y)
    return model, lambda b: stats.norm(0, 10).logpdf(b) + stats.skewnorm(b[:, None]).logpdf(y).sum(axis=1)


def logistic_with_an_outlier():
    x = np.append(np.linspace(-3, 3, 3000), 20)
    y = np.append(np.random.default_rng(0).random(3000) < special.expit(3 * x[:-1]), False)
    with pm.Model() as model:
        p = sigmoid(pm.Normal("b", 0, 10) * x)
        pm.Potential("y", y * log(p) + (1 - y) * log(1 - p))
    return model, lambda b: stats.norm(0, 10).logpdf(b) + log_expit(np.outer(b, np.where(y, x, -x))).sum(axis=1)


@pytest.mark.parametrize("case", [skew_normal, logistic_with_an_outlier])
def test_one_far_outlier_does_not_cut_the_posterior_off(case):
    model, true = case()
    grid = np.linspace(1, 7, 121)
    np.testing.assert_allclose(Density(model).logp.total(grid[:, None]), true(grid), rtol=1e-9)
    weights = special.softmax(true(grid))
    mean = weights @ grid
    with model:
        step = SliceStep(rng=1)
    point, draws = {"b": np.array(1.5)}, []
    for _ in range(300):
        point, _ = step.step(point)
        draws.append(point["b"])
    error = np.sqrt(weights @ (grid - mean) ** 2 / 100)  # as if only 100 of the draws were independent
    assert np.mean(draws[50:]) == pytest.approx(mean, abs=5 * error)


def test_a_rare_zero_keeps_its_chance_where_pymc_rounds_it_away():
    with pm.Model() as model:
        pm.ZeroInflatedPoisson("y", sigmoid(pm.Flat("logit")), 1000, observed=0)
    assert Density(model).logp.total(np.array([60.0])) == pytest.approx(-60)
