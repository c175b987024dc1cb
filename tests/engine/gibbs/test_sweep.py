"""Exact draws in, the same law out."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

from fishstan import ArmsStep, DataError, MetropolisStep, SliceStep
from fishstan.engine.gibbs import arms
from fishstan.engine.gibbs import sweep as gibbs
from fishstan.engine.gibbs.op import GibbsSweep, Sweeper
from fishstan.engine.tape.lowering import Lowering
from fishstan.engine.tape.program import SumProgram

COPIES, ROUNDS = 500, 40
LEVEL = 1e-4  # of each Kolmogorov-Smirnov test, on 20,000 independent draws: about four Monte Carlo errors
TWO_PEAKS = stats.Mixture([stats.Normal(mu=-2.5, sigma=0.4), stats.Normal(mu=2, sigma=1)], weights=[0.4, 0.6])


def normal_on(pieces, sd=1.0):
    """(log density, quantile, cdf) of a normal that is cut down to these intervals."""
    low, high = stats.norm(0, sd).cdf(pieces).T
    ends = np.cumsum(high - low)

    def logp(x):
        return pt.where(sum((x > a) & (x < b) for a, b in pieces) > 0, -0.5 * (x / sd) ** 2, -np.inf)

    def quantile(u):
        piece = np.searchsorted(ends, u * ends[-1])
        return stats.norm(0, sd).ppf(high[piece] - ends[piece] + u * ends[-1])

    return logp, quantile, lambda x: (np.clip(stats.norm(0, sd).cdf(x)[..., None], low, high) - low).sum(-1) / ends[-1]


TARGETS = {
    "skewed": (lambda x: 0.5 * x - pt.exp(x), stats.loggamma(0.5).ppf, stats.loggamma(0.5).cdf),
    "bounded": (
        lambda x: pm.logp(pm.Beta.dist(0.7, 3), x / 4),
        stats.beta(0.7, 3, scale=4).ppf,
        stats.beta(0.7, 3, scale=4).cdf,
    ),
    "nan outside": (lambda x: 2 * pt.log(x) - x, stats.gamma(3).ppf, stats.gamma(3).cdf),
    "heavy-tailed": (lambda x: -pt.log1p(x**2), stats.cauchy.ppf, stats.cauchy.cdf),
    "two-peaked": (
        lambda x: pt.log(pt.exp(-((x + 2.5) ** 2) / 0.32) + 0.6 * pt.exp(-((x - 2) ** 2) / 2)),
        TWO_PEAKS.icdf,
        TWO_PEAKS.cdf,
    ),
    "a gap": normal_on([(-9, 0.3), (0.7, 9)]),
    "a gap between abscissae": normal_on([(-9, -0.2), (0.3, 9)]),
    "an island past the last abscissa": normal_on([(-2, 1), (1.7, 3)]),
    "many islands": normal_on([(i, i + 0.45) for i in np.arange(-4, 4, 0.7)]),
    "far islands": normal_on([(-1, 1), (29, 32)], sd=40),
}


def sweeper(logp, kernel, size):
    x = pt.dvector("x")
    lowering = Lowering({x: (size,)})
    program = SumProgram(lowering.graph, lowering(logp(x)).ravel().tolist())
    return Sweeper(program, gibbs.Conditionals.of(program, range(size)), [f"x{i}" for i in range(size)], kernel)


def after_sweeps(name, kernel, centre=0.0):
    """(p-value that the law is unchanged, share of draws that moved)"""
    (logp, quantile, cdf), rng = TARGETS[name], np.random.default_rng(0)
    sweep, tuning = sweeper(logp, kernel, COPIES), gibbs.untuned(np.full(COPIES, centre))
    tuning[::2, gibbs.EDGES] = kernel != gibbs.ARMS_UNCORRECTED  # half of the copies leap as well
    before = quantile(rng.uniform(size=(ROUNDS, COPIES)))
    after = np.array([sweep(point, tuning, rng, thin=3)[0][0] for point in before])
    return stats.kstest(after.ravel(), cdf).pvalue, (after != before).mean()


@pytest.mark.parametrize("kernel", gibbs.KERNELS)
@pytest.mark.parametrize("name", TARGETS)
def test_a_kernel_leaves_its_target_unchanged(name, kernel):
    p_value, moved = after_sweeps(name, gibbs.KERNELS[kernel])
    assert p_value > LEVEL
    assert moved > 0.6


@pytest.mark.parametrize("name", TARGETS)
def test_arms_is_exact_from_abscissae_far_off(name):
    assert after_sweeps(name, gibbs.ARMS, centre=30.0)[0] > LEVEL


@pytest.mark.parametrize("kernel", gibbs.KERNELS.values())
@pytest.mark.parametrize("name", ["a gap", "an island past the last abscissa", "many islands", "far islands"])
def test_chains_that_start_on_one_island_find_the_others(name, kernel):
    (logp, _, cdf), rng, start = TARGETS[name], np.random.default_rng(0), np.full(300, -0.3)
    sweep = sweeper(logp, kernel, len(start))
    (point,), tuning, _ = sweep(start, gibbs.untuned(start), rng, thin=400, tune=True)
    assert stats.kstest(sweep(point, tuning, rng, thin=600)[0][0], cdf).pvalue > LEVEL


@pytest.mark.parametrize("step", [ArmsStep, SliceStep, MetropolisStep])
def test_angles_are_sampled_round_the_circle(step):
    """One peak lies across the cut at pi, one angle is all but uniform, and one is sharp."""
    mu, kappa, rng = np.array([3.0, -1.0, -3.1]), np.array([2.0, 0.01, 200.0]), np.random.default_rng(0)
    with pm.Model() as model:
        pm.VonMises("angle", mu, kappa, initval=np.zeros(3))
        stepper = step(thin=20, rng=rng)
    point, draws = model.initial_point(), []
    for i in range(2100):
        stepper.tune = i < 100
        point = stepper.step(point)[0]
        draws.append(point["angle_circular__"])
    offsets = (np.array(draws[100:]) - mu + np.pi) % (2 * np.pi) - np.pi
    for column, each in zip(offsets.T, kappa, strict=True):
        assert stats.kstest(column, stats.vonmises(each).cdf).pvalue > LEVEL


@pytest.mark.parametrize("name", ["heavy-tailed", "two-peaked"])
def test_that_test_fails_without_the_metropolis_correction(name):
    assert after_sweeps(name, gibbs.ARMS_UNCORRECTED)[0] < 1e-12


def test_on_a_log_concave_target_arms_draws_independently():
    sweep = sweeper(TARGETS["skewed"][0], gibbs.ARMS, 1)
    points, _, statistics = sweep(np.zeros(1), gibbs.untuned(np.zeros(1)), np.random.default_rng(0), draws=10_000)
    assert statistics[:, 2].sum() == 0
    assert abs(np.corrcoef(points[1:, 0], points[:-1, 0])[0, 1]) < 4 / 100  # four Monte Carlo errors


def test_the_envelope_does_not_depend_on_the_current_point():
    *arrays, memory = sweeper(TARGETS["two-peaked"][0], gibbs.ARMS, 1)._conditionals
    tried = []
    for start in (-2.5, 3.0):
        v, visited = memory.copy(), np.zeros(len(arms.START) + 2)
        v[0] = start
        gibbs.sweep(
            *arrays,
            v,
            gibbs.untuned(np.zeros(1)),
            np.array([gibbs.ARMS, 7, 1, 0]),
            np.empty((1, 1)),
            np.empty((1, 3)),
            visited,
        )
        tried.append(visited[:-1].tolist())
    assert tried[0] == tried[1]


@pytest.mark.parametrize("kernel", gibbs.KERNELS.values())
@pytest.mark.parametrize(
    "logp", [lambda x: 0 * x, lambda x: 0.1 * x, lambda x: -0.4 * pt.log1p(x**2), lambda x: pt.log1p(pt.exp(-(x**2)))]
)
def test_an_improper_target_is_an_error(logp, kernel):
    with pytest.raises(DataError, match="x0 is improper"):
        sweeper(logp, kernel, 1)(np.ones(1), gibbs.untuned(np.zeros(1)), np.random.default_rng(0), thin=100)


def test_an_impossible_start_is_an_error():
    with pytest.raises(DataError, match="zero or NaN"):
        sweeper(TARGETS["nan outside"][0], gibbs.SLICE, 1)(
            -np.ones(1), gibbs.untuned(np.ones(1)), np.random.default_rng(0)
        )


def test_a_state_is_updated_from_its_neighbours_alone():
    def work(years):
        sites = sweeper(lambda x: -((x[1:] - x[:-1]) ** 2).sum() - x[0] ** 2, gibbs.ARMS, years)._conditionals.sites[
            :-1
        ]
        return (sites[:, 4] - sites[:, 3]).max()

    assert work(10) == work(100) == 2


def test_the_op_compiles_into_a_numba_graph():
    conditionals = sweeper(TARGETS["skewed"][0], gibbs.SLICE, 3)._conditionals
    arrays = [*conditionals, np.zeros(3), gibbs.untuned(np.zeros(3)), np.array([gibbs.SLICE, 5, 2, 1, 4])]
    inputs = [pt.tensor(dtype=array.dtype.name, shape=(None,) * array.ndim) for array in arrays]
    compiled, plain = (
        pytensor.function(inputs, GibbsSweep()(*inputs)[0], mode=mode)(*arrays) for mode in ("NUMBA", "FAST_COMPILE")
    )
    assert compiled.shape == (4, 3)
    np.testing.assert_allclose(compiled, plain)
