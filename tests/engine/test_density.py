"""Any continuous PyMC model has PyMC's density, variables, likelihood and prior, whether lowered or compiled."""

from concurrent.futures import ThreadPoolExecutor

import arviz as az
import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from pytensor.compile import Mode
from pytensor.compile.ops import wrap_py
from pytensor.graph.replace import vectorize_graph
from scipy import special, stats

from fishstan.engine.density import Density
from fishstan.engine.sampling import draw
from fishstan.engine.settings import Settings
from fishstan.engine.tape import lowering
from fishstan.errors import DataError

Y = np.array([0.3, -0.4, 1.2, 0.8, -0.1])
TRANSFORMS = pm.distributions.transforms
pytestmark = pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")


def scans():
    a, shocks = pm.Normal("a"), pm.Normal("shocks", shape=5)
    path, squares = pytensor.scan(
        lambda shock, older, last, a: (pt.tanh(a * last) - 0.3 * older + shock, last**2),
        sequences=[shocks],
        outputs_info=[{"initial": pt.stack([a, 0.5]), "taps": [-2, -1]}, None],
        non_sequences=[a],
        return_updates=False,
    )
    pm.Normal("y", pm.Deterministic("path", path), 1, observed=Y)
    pm.Potential("penalty", -squares[-1])


def custom_scan():
    def walk(rho, size):
        def step(last, rng, rho):
            rng, new = pm.Normal.dist(rho * last, 0.5, rng=rng, return_next_rng=True)
            return new, rng

        starts = [pt.zeros(()), pytensor.shared(np.random.default_rng(0))]
        return pytensor.scan(step, outputs_info=starts, non_sequences=[rho], n_steps=5, return_updates=False)[0]

    pm.Normal("y", pm.CustomDist("x", pm.Normal("rho"), dist=walk), 1, observed=Y)


def vectorized():
    one, x = pt.tensor(shape=(3,)), pm.Normal("x", shape=(5, 3))
    core = pt.inc_subtensor(one[1:], one[0]) @ pt.linalg.solve(pt.outer(one, one[::-1]) + 4 * np.eye(3), one)
    pm.Normal("y", vectorize_graph(core, {one: x}), 1, observed=Y)


def repeated_indices():
    x = pm.Normal("x", shape=4)
    pm.Normal("y", pt.inc_subtensor(pt.ones(5)[[0, 3, 0, 0]], x**2) + x @ x, 1, observed=Y)


def matrices():
    a = pm.Normal("a", shape=(3, 3))
    pm.Potential("determinants", pt.log(abs(pt.linalg.det(a))) + pt.linalg.det(a + 1) + pt.linalg.inv(a)[0, 1])
    chol, _, _ = pm.LKJCholeskyCov("cov", n=2, eta=2, sd_dist=pm.HalfNormal.dist(shape=2))
    pm.MvNormal("y", a[0, :2], chol=chol, observed=Y[:4].reshape(2, 2))


def transforms():
    top = pm.HalfNormal("top")
    pm.Uniform("below", -1, top, shape=2)
    pm.Normal("ordered", shape=3, transform=TRANSFORMS.ordered)
    pm.Dirichlet("shares", np.ones((2, 3)))
    pm.ZeroSumNormal("effects", shape=4)
    pm.Uniform("above", pm.Normal("y", top, observed=0.5), 3)


def data_and_gaps():
    model = pm.modelcontext(None)
    model.add_coord("year", range(2001, 2006))
    x = pm.Data("x", Y.astype("float32"), dims="year")
    level = pm.Normal("level", dims="year")
    slope = pm.Normal("slope", x.mean(), shape=x.shape)
    pm.Normal("gappy", level, 1, observed=np.where(Y > 1, np.nan, Y), dims="year")
    pm.Normal("y", pm.Deterministic("mean", slope * x, dims="year"), 1, observed=Y.astype("float32"), dims="year")


def named_dimensions():
    pm.modelcontext(None).add_coord("year", range(5))
    level = pmd.Normal("level", 0, pmd.HalfNormal("spread", 1), dims="year")
    pmd.Normal("y", pmd.Deterministic("twice", 2 * level), 1, observed=xr.DataArray(Y, dims="year"))


def built(body):
    with pm.Model() as model:
        body()
    return model


def by_pymc(density, outputs, point):
    model = density.model
    values = [point[density.places(rv.name)].reshape(density.shapes[rv.name]) for rv in model.free_RVs]
    mode = Mode("py", None).including("lower_xtensor")
    return pytensor.function(model.value_vars, outputs, mode=mode, on_unused_input="ignore")(*values)


BODIES = [scans, custom_scan, vectorized, repeated_indices, matrices, transforms, data_and_gaps, named_dimensions]


@pytest.mark.parametrize("body", BODIES)
def test_a_model_is_lowered_whole_and_left_as_it_was(body):
    model = built(body)
    roots = [*model.basic_RVs, *model.deterministics, *model.potentials]
    before = pytensor.dprint(roots, file="str")
    density, variables = Density(model), [*model.free_RVs, *model.deterministics]
    point = np.random.default_rng(0).normal(size=density.size)
    likelihoods = model.logp(model.observed_RVs, sum=False)
    logp, *arrays = by_pymc(density, [model.logp(), *model.replace_rvs_by_values(variables), *likelihoods], point)
    value, gradient = density.logp.value_and_gradient(point)
    assert not density.logp.graph.calls
    assert value == pytest.approx(logp, rel=1e-7)
    steps = 1e-6 * np.eye(density.size)
    slopes = (density.logp.total(point + steps) - density.logp.total(point - steps)) / 2e-6
    np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-5)
    found = [*density.values(point).values(), *density.log_likelihood(point).values()]
    for ours, theirs in zip(found, arrays, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, strict=True)
    points = np.stack([[point, point / 2]] * 3)
    np.testing.assert_allclose(density.point(density.values(points)), points, atol=1e-8)
    assert density.labelled(density.log_prior(points)).keys() == {rv.name for rv in model.free_RVs}
    assert pytensor.dprint(roots, file="str") == before


def test_the_log_prior_is_on_the_natural_scale_and_labelled():
    with pm.Model(coords={"area": ["north", "south"], "age": [1, 2, 3]}) as model:
        spread = pm.HalfNormal("spread", 2)
        pm.Normal("rising", 0, spread, dims="age", transform=TRANSFORMS.ordered)
        shares = pm.Dirichlet("shares", [1, 2, 3], dims=("area", "age"))
        pm.Multinomial("y", 4, shares, observed=[[1, 0, 3], [2, 1, 1]], dims=("area", "age"))
    density = Density(model)
    points = np.random.default_rng(0).normal(size=(2, 3, density.size))
    draws, prior = density.dataset(points), density.labelled(density.log_prior(points))
    np.testing.assert_allclose(prior.spread, stats.halfnorm(0, 2).logpdf(draws.spread))
    np.testing.assert_allclose(prior.rising, stats.norm(0, draws.spread.values[..., None]).logpdf(draws.rising))
    assert prior.shares.sel(area="south")[1, 2] == pytest.approx(
        stats.dirichlet([1, 2, 3]).logpdf(draws.shares[1, 2, 1])
    )
    assert prior.rising.dims == ("chain", "draw", "age")
    assert density.labelled(density.log_likelihood(points)).y.dims == ("chain", "draw", "area")
    assert (density.shapes["shares"], density.natural_shapes["shares"]) == ((2, 2), (2, 3))


def test_what_cannot_be_sampled_is_named():
    with pytest.raises(DataError, match="discrete: count, switch"):
        Density(built(lambda: (pm.Poisson("count", pm.HalfNormal("rate")), pm.Bernoulli("switch", 0.5))))
    with pytest.raises(DataError, match="no free variable"):
        Density(built(lambda: pm.Normal("y", observed=Y)))
    with pytest.raises(DataError, match=r"x has shape \(3,\)"):
        Density(built(lambda: pm.Normal("x", shape=3))).point({"x": np.zeros(2)})


def test_checks_are_left_out_if_the_model_says_so():
    for check_bounds in (True, False):
        with pm.Model(check_bounds=check_bounds) as model:
            pm.Multinomial("y", 2, pm.Flat("p", shape=2), observed=[1, 1])
        expected = -np.inf if check_bounds else np.log(2 * 0.5 * 0.25)
        assert Density(model).logp.total(np.array([0.5, 0.25])) == pytest.approx(expected)


def test_a_term_that_the_tape_lacks_is_compiled_with_its_gradient_for_any_thread():
    with pm.Model() as model:
        x = pm.Normal("x", shape=2)
        pm.Normal("y", pm.Deterministic("bessel", pt.i0(x)), 1, observed=Y[:2])
    density, points = Density(model), np.random.default_rng(0).normal(size=(200, 2))
    terms = stats.norm(special.i0(points)).logpdf(Y[:2])
    density.logp.value_and_gradient(points[0])
    with ThreadPoolExecutor(4) as pool:
        values, gradients = zip(*pool.map(density.logp.value_and_gradient, points), strict=True)
    assert len(density.logp.graph.calls) == 1
    np.testing.assert_allclose(values, (stats.norm.logpdf(points) + terms).sum(axis=1))
    np.testing.assert_allclose(gradients, -points + (Y[:2] - special.i0(points)) * special.i1(points))
    np.testing.assert_allclose(density.values(points)["bessel"], special.i0(points))
    np.testing.assert_allclose(density.log_likelihood(points[None])["y"], terms[None])


@pytest.mark.slow
def test_a_scan_too_long_to_unroll_is_compiled(monkeypatch):
    model = built(scans)
    lowered = Density(model)
    monkeypatch.setattr(lowering, "MOST_NODES", 12)
    compiled, point = Density(model), np.linspace(-1, 1, 6)
    assert compiled.logp.graph.calls
    for ours, theirs in zip(*(each.logp.value_and_gradient(point) for each in (compiled, lowered)), strict=True):
        np.testing.assert_allclose(ours, theirs)


@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_a_term_with_no_gradient_has_a_value_and_says_which_sampler_to_use():
    square = wrap_py([pt.dscalar], [pt.dscalar])(lambda x: np.asarray(x**2))
    density = Density(built(lambda: pm.Potential("black_box", -square(pm.Flat("x")))))
    assert density.logp.total(np.array([3.0])) == -9
    with pytest.raises(DataError, match=r'black_box has no gradient.*sampler="slice"'):
        density.logp.value_and_gradient([3.0])


@pytest.mark.slow
def test_nuts_samples_a_compiled_term_in_parallel_chains():
    with pm.Model() as model:
        pm.VonMises("y", 0, pm.Exponential("kappa", 0.5), observed=Y)
    grid = np.linspace(1e-3, 40, 4000)
    weights = special.softmax(-0.5 * grid + stats.vonmises(grid[:, None]).logpdf(Y).sum(axis=1))
    drawn = draw(model, Settings(seed=1), suggest=lambda rng: {"kappa": rng.uniform(1, 2)}, cores=2, progress=False)
    assert drawn.density.logp.graph.calls
    error = az.mcse(drawn.posterior, method="mean").kappa.item()
    assert drawn.posterior.kappa.mean().item() == pytest.approx(weights @ grid, abs=5 * error)
