"""A tape gives the value and gradient that PyTensor gives for the same graph."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special

from fishstan.engine.tape import tape
from fishstan.engine.tape.lowering import CannotLower, Lowering
from fishstan.engine.tape.program import SumProgram

MATRIX = np.arange(12.0).reshape(3, 4) / 7 - 0.6
GRAPHS = {
    "arithmetic": lambda x: -(x[0] - x) * x[::-1] / (2 + x**2) - (-x) * (3 * (0.5 * x)),
    "logs": lambda x: pt.log(pt.exp(x) * 3 / pt.sqrt(pt.exp(x[1]))) + pt.log1p(x**2) * pt.expm1(x),
    "powers": lambda x: pt.exp(x) ** x[0] + abs(x) ** 1.5 + x**3 + pt.exp(x) ** -1,
    "special": lambda x: pt.gammaln(0.1 + 9 * x**2) + pt.erf(x) * pt.erfc(x) + pt.sigmoid(x) * pt.softplus(30 * x),
    "branches": lambda x: pt.switch(x > 0, x**2, -x) + pt.minimum(x, x[2]) * pt.clip(x, -0.3, 0.4) + pt.sign(x) * x,
    "logic": lambda x: pt.switch(((x >= 0) & ~(x > 1)) | pt.eq(x, x[0]), x, 2 * x) + pt.neq(x, x[1]) * x,
    "indexing": lambda x: pt.set_subtensor(x[[0, 3]], x[1:3] ** 2) * pt.concatenate([x[2:], pt.stack([x[0], 2.0])]),
    "reductions": lambda x: (MATRIX * x).sum(axis=1).prod() + (MATRIX * x).max(axis=0) * pt.cumsum(x) + x.mean(),
    "matrices": lambda x: (MATRIX @ x) ** 2 + (x.reshape((2, 2)).T @ x.reshape((2, 2))).sum(),
    "circular": lambda x: pt.sin(x) * pt.cos(x[0]) + pt.tan(x) + pt.arctan(x) + pt.arctan2(x, x[::-1] - 1),
    "arcs": lambda x: pt.arcsin(x / 5) + 2 * pt.arccos(x / 5) + pt.arctanh(x / 5) + pt.arccosh(2 + x**2),
    "hyperbolic": lambda x: pt.tanh(x) + pt.sinh(x) * pt.cosh(x[0]) + pt.arcsinh(x),
    "bases": lambda x: pt.log2(x**2) + pt.log10(abs(x)) + pt.exp2(x) + pt.log1mexp(-(x**2)) + pt.erfcx(30 * abs(x)),
    "rounding": lambda x: x * (pt.floor(x) + 2 * pt.ceil(x) + 4 * pt.trunc(3 * x) + pt.round(x) + x // 0.3) + x % 0.3,
    "casts": lambda x: x * ((3 * x).astype("int64") + ((x > 0) ^ (x > 1)) + pt.floor(x).any() + x.min()),
    "gamma of a negative": lambda x: pt.gammaln(x - 3),
    "ifelse": lambda x: pytensor.ifelse(x[0] > 0, x**2, -x),
    "distributions": lambda x: (
        pm.logp(pm.StudentT.dist(nu=pt.exp(x[0]), mu=x[1], sigma=pt.exp(x[2])), x)
        + pm.logp(pm.Gamma.dist(pt.exp(x[0]), 2.0), pt.exp(x))
        + pm.logp(pm.Poisson.dist(pt.exp(x)), np.arange(4))
    ),
}


def lowered(x, output):
    lowering = Lowering({x: (4,)})
    return SumProgram(lowering.graph, lowering(output).ravel().tolist())


@pytest.mark.parametrize("name", GRAPHS)
def test_value_and_gradient_are_pytensors(name):
    x = pt.dvector("x")
    output = GRAPHS[name](x)
    expected = pytensor.function([x], [output.sum(), pt.grad(output.sum(), x)], mode=pytensor.compile.Mode("py", None))
    program = lowered(x, output)
    for point in np.random.default_rng(0).normal(size=(5, 4)):
        (value, gradient), (right_value, right_gradient) = program.value_and_gradient(point), expected(point)
        assert value == pytest.approx(right_value, rel=1e-10)
        assert program.total(point) == pytest.approx(right_value, rel=1e-10)
        np.testing.assert_allclose(gradient, right_gradient, rtol=1e-8, atol=1e-10)


def test_a_branch_not_taken_cannot_spoil_the_gradient():
    x = pt.dvector("x")
    value, gradient = lowered(x, pt.switch(x > 0, pt.sqrt(x), x)).value_and_gradient([4.0, -1, -2, 0.25])
    assert (value, gradient.tolist()) == (-0.5, [0.25, 1, 1, 1])


def test_an_invalid_parameter_gives_minus_infinity_and_a_floor_does_not_hide_nan():
    x = pt.dvector("x")
    assert not np.isfinite(lowered(x, pm.logp(pm.Normal.dist(0, x[0]), x)).total(-np.ones(4)))
    assert np.isnan(lowered(x, pt.maximum(pt.log(x), 0.001)).total(-np.ones(4)))


@pytest.mark.parametrize(
    "make", [pt.i0, lambda x: x[pt.argmax(x)], lambda x: x.astype("int64") & 3, lambda x: pt.random.normal(x)]
)
def test_what_the_tape_lacks_is_refused(make):
    x = pt.dvector("x")
    with pytest.raises(CannotLower):
        lowered(x, make(x))


def test_digamma():
    for x in (1e-4, 0.3, 1.0, 9.99, 250.0):
        assert tape.digamma.py_func(x) == pytest.approx(special.digamma(x), rel=1e-12)
