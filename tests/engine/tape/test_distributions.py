"""Every distribution that PyMC ships has PyMC's own log-density and gradient on the tape, far into the tails."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.logprob.utils import ParameterValueError
from pymc.pytensorf import join_nonshared_inputs, rewrite_pregrad
from pytensor.compile import Mode
from scipy import special, stats

from fishstan.engine.density import Density

COUNTS, SHARES = np.array([0, 1, 4, 9]), np.array([[3, 0, 6], [1, 7, 1]])
RING = np.roll(np.eye(4, dtype=int), 1, axis=0) + np.roll(np.eye(4, dtype=int), -1, axis=0)
START = {"init_dist": pm.Normal.dist(0, 2)}


class Parameters:
    """Unknown parameters, each of a kind: any number, positive, a probability, and so on."""

    def __init__(self):
        self.count = 0

    def real(self, *shape):
        self.count += 1
        return pm.Flat(f"x{self.count}", shape=shape)

    def positive(self, *shape):
        return pt.exp(self.real(*shape) / 4)

    def unit(self, *shape):
        return pt.sigmoid(self.real(*shape))

    def weights(self, n):
        return pt.special.softmax(self.real(n), axis=-1)

    def covariance(self, n):
        lean = pt.tanh(self.real(n))
        return pt.outer(lean, lean) + pt.diag(1 + self.unit(n))


def of(*kinds, **fixed):
    """The arguments of a distribution: an unknown of each kind, by name, and then some fixed ones."""
    return lambda p: {name: getattr(p, kind)() for name, kind in (each.split(":") for each in kinds)} | fixed


MU, SIGMA, NU, PSI, P = "mu:real", "sigma:positive", "nu:positive", "psi:unit", "p:unit"
SHAPES = ("alpha:positive", "beta:positive")
CASES = {
    "AR": lambda p: {"rho": p.real(3), "sigma": p.positive(), "constant": True, "shape": 6} | START,
    "AsymmetricLaplace": of(MU, "kappa:positive", "b:positive"),
    "Bernoulli": of("logit_p:real", observed=[0, 1, 1]),
    "Beta": of(*SHAPES),
    "BetaBinomial": of(*SHAPES, n=9, observed=COUNTS),
    "Binomial": of(P, n=9, observed=COUNTS),
    "CAR": lambda p: {"mu": p.real(4), "W": RING, "alpha": p.unit(), "tau": p.positive()},
    "Categorical": lambda p: {"logit_p": p.real(3), "observed": [0, 2, 2, 1]},
    "Cauchy": of("alpha:real", "beta:positive"),
    "Censored": lambda p: {"dist": pm.Normal.dist(p.real(), p.positive()), "lower": 0, "upper": 9, "observed": COUNTS},
    "ChiSquared": of(NU),
    "CustomDist": lambda p: {"args": [p.real()], "dist": lambda mu, size: pt.exp(pm.Logistic.dist(mu, size=size))},
    "DiracDelta": lambda p: {"c": pt.floor(p.unit() / 2), "observed": 0.0},
    "Dirichlet": lambda p: {"a": p.positive(3)},
    "DirichletMultinomial": lambda p: {"n": 9, "a": p.positive(3), "observed": SHARES},
    "DiscreteUniform": lambda p: {"lower": 0, "upper": 9 + 9 * p.unit(), "observed": COUNTS},
    "DiscreteWeibull": lambda p: {"q": p.unit(), "beta": p.unit(), "observed": COUNTS},
    "EulerMaruyama": lambda p: (
        {"dt": 0.1, "sde_fn": lambda x, a, s: (a * x, s), "sde_pars": (p.real(), p.positive()), "shape": 5} | START
    ),
    "ExGaussian": of(MU, SIGMA, NU),
    "Exponential": of("lam:positive"),
    "Flat": of(),
    "GARCH11": of("omega:positive", "alpha_1:unit", "beta_1:unit", "initial_vol:positive", shape=5),
    "Gamma": of(*SHAPES),
    "GaussianRandomWalk": of(MU, SIGMA, shape=5, **START),
    "Geometric": of(P, observed=COUNTS + 1),
    "Gumbel": of(MU, "beta:positive"),
    "HalfCauchy": of("beta:positive"),
    "HalfFlat": of(),
    "HalfNormal": of(SIGMA),
    "HalfStudentT": of(NU, SIGMA),
    "HurdleGamma": of(PSI, *SHAPES, observed=COUNTS / 2),
    "HurdleLogNormal": of(PSI, MU, SIGMA, observed=COUNTS / 2),
    "HurdleNegativeBinomial": of(PSI, "mu:positive", "alpha:positive", observed=COUNTS),
    "HurdlePoisson": of(PSI, "mu:positive", observed=COUNTS),
    "HyperGeometric": lambda p: {"N": 40 + 9 * p.unit(), "k": 12, "n": 10, "observed": COUNTS},
    "ICAR": of(SIGMA, W=RING),
    "Interpolated": of(x_points=np.arange(5.0), pdf_points=np.array([1.0, 3, 2, 2, 1])),
    "InverseGamma": of(*SHAPES),
    "KroneckerNormal": lambda p: {"mu": p.real(4), "covs": [p.covariance(2), p.covariance(2)], "sigma": p.positive()},
    "Kumaraswamy": of("a:positive", "b:positive"),
    "LKJCholeskyCov": lambda p: {"n": 3, "eta": 2.0, "sd_dist": pm.Exponential.dist(p.positive(), shape=3)},
    "LKJCorr": of(n=3, eta=2.0),
    "Laplace": of(MU, "b:positive"),
    "LogNormal": of(MU, SIGMA),
    "Logistic": of(MU, "s:positive"),
    "LogitNormal": of(MU, SIGMA, transform=pm.distributions.transforms.logodds),
    "MatrixNormal": lambda p: {"mu": p.real(2, 3), "rowcov": p.covariance(2), "colcov": p.covariance(3)},
    "Mixture": lambda p: {"w": p.weights(2), "comp_dists": pm.Poisson.dist(p.positive(2)), "observed": COUNTS},
    "Moyal": of(MU, SIGMA),
    "Multinomial": lambda p: {"n": 9, "p": p.weights(3), "observed": SHARES},
    "MvGaussianRandomWalk": lambda p: (
        {"mu": p.real(2), "cov": p.covariance(2), "steps": 3, "init_dist": pm.MvNormal.dist(np.zeros(2), np.eye(2))}
    ),
    "MvNormal": lambda p: {"mu": p.real(3), "tau": p.covariance(3), "shape": (2, 3)},
    "MvStudentT": lambda p: {"nu": p.positive(), "mu": p.real(3), "scale": p.covariance(3)},
    "MvStudentTRandomWalk": lambda p: {
        **{"nu": p.positive(), "mu": p.real(2), "scale": p.covariance(2), "steps": 3},
        "init_dist": pm.MvNormal.dist(np.zeros(2), np.eye(2)),
    },
    "NegativeBinomial": of("mu:positive", "alpha:positive", observed=COUNTS),
    "Normal": of(MU, SIGMA),
    "NormalMixture": lambda p: {"w": p.weights(2), "mu": p.real(2), "sigma": p.positive(2)},
    "OrderedLogistic": of("eta:real", cutpoints=np.array([-1.0, 1.0]), observed=[0, 1, 2]),
    "OrderedMultinomial": of("eta:real", cutpoints=np.array([-1.0, 1.0]), n=9, observed=SHARES),
    "OrderedProbit": of("eta:real", cutpoints=np.array([-1.0, 1.0]), observed=[0, 1, 2]),
    "Pareto": of("alpha:positive", "m:positive"),
    "Poisson": of("mu:positive", observed=COUNTS),
    "RandomWalk": lambda p: {"innovation_dist": pm.Laplace.dist(p.real(), p.positive()), "steps": 4} | START,
    "Rice": of(NU, SIGMA),
    "SkewNormal": of(MU, SIGMA, "alpha:real"),
    "SkewStudentT": of(MU, SIGMA, "a:positive", "b:positive"),
    "StickBreakingWeights": of("alpha:positive", K=3),
    "StudentT": of(NU, MU, SIGMA),
    "Triangular": of("c:unit", lower=-1, upper=2),
    "Truncated": lambda p: {"dist": pm.Logistic.dist(p.real(), p.positive()), "lower": -1, "upper": 3},
    "TruncatedNormal": of(MU, SIGMA, lower=-1, upper=3),
    "Uniform": lambda p: {"lower": -p.positive(), "upper": p.positive()},
    "VonMises": of(MU, "kappa:positive"),
    "Wald": of("mu:positive", "lam:positive"),
    "Weibull": of("alpha:unit", "beta:positive"),
    "Wishart": of(nu=4, V=np.array([[2.0, 0.5], [0.5, 1.0]])),
    "ZeroInflatedBinomial": of(PSI, P, n=9, observed=COUNTS),
    "ZeroInflatedNegativeBinomial": of(PSI, "mu:positive", "alpha:positive", observed=COUNTS),
    "ZeroInflatedPoisson": of(PSI, "mu:positive", observed=COUNTS),
    "ZeroSumNormal": of(SIGMA, shape=(2, 3), n_zerosum_axes=2),
}
COMPILED = {"Interpolated", "KroneckerNormal", "Rice", "VonMises"}
"""These hold a Bessel function, a spline or an eigendecomposition of an unknown, which the tape lacks."""
ROUNDED_BY_PYMC = {"CAR", "SkewStudentT", *(name for name in CASES if name.startswith(("Hurdle", "ZeroInflated")))}
"""In these PyMC subtracts from 1 something near 1, and so is itself no reference beyond a logit of about 20."""
LEFT_OUT = {
    **dict.fromkeys(("Continuous", "Discrete", "Distribution", "SymbolicRandomVariable"), "a base class"),
    **dict.fromkeys(("DensityDist", "Lognormal", "WishartBartlett"), "another name"),
    "PolyaGamma": "needs a package that PyMC does not install",
    "Simulator": "has no density",
}


def build(name):
    with pm.Model() as model:
        arguments = CASES[name](Parameters())
        getattr(pm, name)("y", *arguments.pop("args", ()), **arguments)
    return model


def flat_logp(density):
    """(A point, PyMC's log-density there, rewritten as PyMC does before it takes a gradient)"""
    model = density.model
    example = {model.rvs_to_values[rv].name: np.zeros(density.shapes[rv.name]) for rv in model.free_RVs}
    (logp,), x = join_nonshared_inputs(example, [model.logp()], model.value_vars)
    return x, rewrite_pregrad(logp)


def rounding(logp, point):
    """How far PyMC's own value is from smooth about a point, by its fourth differences along a short line. It takes
    1 - sigmoid(x) in doubles, for one, which makes steps in x that are 0.02 long at x = 33."""
    line = np.arange(-20, 21)[:, None] * np.cos(1 + np.arange(len(point))) * (0.03 if abs(point).max() > 30 else 0.001)
    with np.errstate(all="ignore"):
        try:
            return np.nan_to_num(abs(np.diff([logp(point + step) for step in line], 4)).max(), nan=np.inf)
        except ParameterValueError:
            return np.inf


def agreed_points(name, density, logp):
    """Check the value at points ever further out, and return those at which it is finite and PyMC's is not rounding."""
    spreads = (0.5, 0.5, 2, 2, 6, 6, 6, 15, 15, *(() if name in ROUNDED_BY_PYMC else (30, 30, 60, 60, 60)))
    rng, points = np.random.default_rng(0), []
    for spread in spreads:
        point = rng.uniform(-spread, spread, density.size)
        value = density.logp.total(point)
        try:
            with np.errstate(all="ignore"):
                expected = logp(point)
        except ParameterValueError:
            expected = -np.inf
        if np.isfinite(expected):
            if value == pytest.approx(expected, rel=1e-7, abs=1e-7):
                points.append(point)
            else:
                assert spread > 6 and abs(value - expected) < rounding(logp, point), (point, value, expected)
        else:
            assert spread > 6 or not np.isfinite(value)  # further out PyMC underflows, and the tape may not
    assert len(points) >= 5
    return points


def test_no_distribution_is_forgotten():
    shipped = {name for name in pm.distributions.__all__ if callable(getattr(pm, name))}
    assert shipped == CASES.keys() | LEFT_OUT.keys()


@pytest.mark.parametrize("name", CASES)
def test_against_pymcs_rewritten_graph(name):
    density = Density(build(name))
    assert bool(density.logp.graph.calls) == (name in COMPILED)
    if name not in COMPILED:
        x, logp = flat_logp(density)
        with pytensor.config.change_flags(mode="FAST_COMPILE"):
            points = agreed_points(
                name, density, pytensor.function([x], logp, Mode("py", None), on_unused_input="ignore")
            )
        for point in points:
            (value, gradient), steps = density.logp.value_and_gradient(point), 1e-5 * np.eye(density.size)
            slopes = (density.logp.total(point + steps) - density.logp.total(point - steps)) / 2e-5
            assert np.isfinite(gradient).all()
            if abs(point).max() < 6:  # further out a difference is mostly rounding
                np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-6 * (1 + abs(value)))


def test_the_tape_is_exact_where_pymc_is_rounding():
    a, b, y = np.exp(6.5 / 4), np.exp(18 / 4), 28.5
    exact = -a * np.logaddexp(0, -y) - b * np.logaddexp(0, y) - special.betaln(a, b)
    assert Density(build("Beta")).logp.total(np.array([6.5, 18, y])) == pytest.approx(exact, rel=1e-12)
    exact = stats.norm(6.5, b).logpdf(y)
    assert Density(build("LogitNormal")).logp.total(np.array([6.5, 18, y])) == pytest.approx(exact, rel=1e-12)
    slopes = Density(build("SkewStudentT")).logp.value_and_gradient(np.array([-11.5, -36, -49, 9.6, -24]))[1]
    assert slopes[-1] == pytest.approx((1 + 2 * np.exp(-49 / 4)) / 12.5)  # far below mu it falls as a power


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_against_pymcs_compiled_value_and_gradient(name):
    density = Density(build(name))
    x, logp = flat_logp(density)
    outputs = [logp, pt.grad(logp, x, disconnected_inputs="ignore")]
    compiled = pm.pytensorf.compile([x], outputs, mode="NUMBA", on_unused_input="ignore")
    expected = [(point, compiled(point)[1]) for point in agreed_points(name, density, lambda x: compiled(x)[0])]
    finite = [(point, gradient) for point, gradient in expected if np.isfinite(gradient).all()]
    assert len(finite) >= 5
    for point, gradient in finite:
        found = density.logp.value_and_gradient(point)[1]
        np.testing.assert_allclose(found, gradient, atol=1e-6 * (1 + abs(gradient).max()), err_msg=str(point))
