"""The continuous model's density against a loop written from its definition, and what is derived from it."""

import dataclasses

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from scipy import integrate, interpolate, stats

import fishstan
from fishstan.continuous import particles
from fishstan.core.card import find_card
from fishstan.core.tracing import by_draw
from fishstan.engine.bridges import unbridged
from fishstan.engine.density import Density
from fishstan.engine.nuts.transport import Transport
from fishstan.engine.states import latent_states
from fishstan.priors import HalfNormal, LogNormal

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning", "ignore::fishstan.DataWarning")
SHORT = {"seed": 1, "chains": 2, "draws": 100, "tune": 100, "progress": False}
KNOWN = {"K": 100, "r": 0.6, "m": 1.6, "psi": 0.7, "F0": 0.2, "sigma": 0.15, "sigma_F": 0.25, "sigma_catch": 0.1}
KNOWN |= {"Q": 50, "tau": 0.2}
EFFORT, SEASON = {"q_effort": 0.03, "sigma_effort": 0.12}, np.array([0.5, -0.4, 0.9])


def quarterly(years=6):
    """Made up. One quarter's catch is missing, and effort is by the year."""
    rng, times = np.random.default_rng(1), 2000 + np.arange(4 * years) / 4
    rows = [("catch", "catch", t, 0.25, 3 * rng.lognormal(0, 0.3), 1.0) for t in times if t != 2002.5]
    rows += [("survey", "index", t + 0.4, 0, 30 * rng.lognormal(0, 0.2), 1 + t % 2) for t in times[::4]]
    rows += [("effort", "effort", t, 1, 7 * rng.lognormal(0, 0.2), 1.0) for t in times[::4]]
    table = pd.DataFrame(rows, columns=["series", "kind", "time", "duration", "value", "sd_factor"])
    stock = fishstan.read_stock(table, simulated=True)
    return dataclasses.replace(stock, covariates=pd.DataFrame({"sst": np.cos(stock.years)}, stock.years)), table


STOCK, TABLE = quarterly()
YEARLY = fishstan.Stock(STOCK.catch.fillna(12.0), STOCK.index[["survey"]], simulated=True)


def spline(t, coefficients):
    total = 0.0
    for j, phi in enumerate([0, *coefficients], start=1):
        z = 4 * min((t - (2 * j - 3) / 8) % 1, ((2 * j - 3) / 8 - t) % 1)
        total += phi * (0.75 - z**2 if z <= 0.5 else (1.5 - z) ** 2 / 2 if z <= 1.5 else 0)
    return total


def by_hand(x, f, h, factor, robust):
    t = 2000 + h * np.arange(len(x))
    F, B = np.exp(f + [spline(each, SEASON) for each in t]), 100 * np.exp(x)
    drift = factor(t) * 0.6 / 0.6 * (1 - np.exp(x) ** 0.6) - F - 0.15**2 / 2
    total = stats.norm.logpdf(x[1:], (x + h * drift)[:-1], 0.15 * h**0.5).sum()
    total += stats.norm.logpdf(np.diff(f), 0, 0.25 * h**0.5).sum()
    for row in TABLE.itertuples():
        years = (np.minimum(t + h, row.time + row.duration) - np.maximum(t, row.time)).clip(0)
        mean, sd = {
            "catch": (years @ (F * B), 0.1),
            "effort": (years @ F / 0.03, 0.12),
            "index": (0.5 * B[abs(t - row.time).argmin()], 0.2),
        }[row.kind]
        densities = stats.norm.pdf(np.log(row.value / mean), 0, sd * row.sd_factor * np.array([1, 6]))
        total += np.log(densities @ ([0.9, 0.1] if row.series in robust else [1, 0]))
    return total


def assessed(stock=STOCK, **options):
    seasons = dict(zip(("season[February]", "season[May]", "season[August]"), SEASON, strict=True))
    return find_card("continuous").assess(stock, (KNOWN | EFFORT | seasons, options))


SST = interpolate.PchipInterpolator(STOCK.years + 0.5, stats.zscore(STOCK.covariates["sst"].to_numpy()))


@pytest.mark.parametrize(
    ("options", "factor"),
    [
        ({}, lambda t: 1),
        ({"step": 1 / 6}, lambda t: 1),
        ({"robust": ["catch", "survey"], "ordinary": 0.9, "outlier_excess": 5}, lambda t: 1),
        ({"productivity": [2002.5], "shift": -0.7}, lambda t: np.exp(-0.7 * (t >= 2002.5))),
        ({"productivity": "sst", "effect": 0.3}, lambda t: np.exp(0.3 * SST(t.clip(2000.5, 2005.5)))),
        ({"productivity": "random_walk", "walk_sd": 0.2, "reversion": 0.3}, None),
    ],
    ids=["plain", "steps that straddle quarters", "robust", "regimes", "covariate", "walk"],
)
def test_the_density(options, factor):
    model, rng, h = assessed(**options).model, np.random.default_rng(1), options.get("step", 1 / 16)
    x, f, u = np.array([[np.log(0.7)], [np.log(0.2)], [0.1]]) + np.pad(
        rng.normal(0, 0.03, (3, round(6 / h))).cumsum(axis=1), ((0, 0), (1, 0))
    )
    right = by_hand(x, f, h, factor or (lambda t: np.exp(u)), options.get("robust", ()))
    if not factor:
        right += stats.norm.logpdf(u[1:], (1 - 0.3 * h) * u[:-1], 0.2 * h**0.5).sum()
        right += stats.norm.logpdf(u[0], 0, 0.2 / np.sqrt(0.6))
    values = {"log_P": x[1:], "log_F": f[1:], "later_walk": u[1:], "first_walk": u[0]}
    with unbridged(model):
        plain = Density(model)
        assert plain.logp.total(plain.point(values)) == pytest.approx(right, rel=1e-10)
    bridged = Density(model)
    point = bridged.point(values)
    moved = bridged.values(point + 1e-6 * np.vstack([np.zeros(len(point)), np.eye(len(point))]))
    natural = np.column_stack([moved[name] for name in bridged.shapes])
    np.testing.assert_allclose(moved["log_P"][0], x[1:])
    jacobian = np.linalg.slogdet((natural[1:] - natural[0]) / 1e-6)[1]
    assert bridged.logp.total(point) == pytest.approx(right + jacobian, abs=1e-5)


@pytest.mark.parametrize("correlated", [False, True])
def test_the_guide_changes_the_coordinates_and_not_the_density(correlated):
    assessment, rng = assessed(step=1 / 8), np.random.default_rng(1)
    density = Density(assessment.model)
    draws = np.array([density.point(assessment.start(rng)) for _ in range(5)])
    states = latent_states(density)
    parameters = sorted(set(range(density.size)) - set(states))[:4] * correlated
    transport = Transport(density.logp, draws, states, parameters, guide=density.guiding, moving=True)
    z = transport.forward(draws[0])
    points = transport.backward(z + 1e-6 * np.vstack([0 * z, np.eye(len(z))]))
    np.testing.assert_allclose(points[0], draws[0], atol=1e-9)
    jacobian = np.linalg.slogdet((points[1:] - points[0]) / 1e-6)[1]
    constant = np.log(np.diag(transport.factor)).sum()  # which the new density leaves out
    assert transport.logp.total(z) + constant == pytest.approx(density.logp.total(draws[0]) + jacobian, abs=1e-4)


def test_a_missing_catch_is_missing_and_a_zero_is_said():
    records = assessed().grid.records.query("kind == 'catch'")
    assert 2002.5 not in records["time"].tolist() and (records["duration"] == 0.25).all()
    closed = dataclasses.replace(YEARLY, catch=YEARLY.catch.where(YEARLY.years != 2003, 0.0))
    small, missing = (find_card("continuous").assess(closed, (None, {"zeros": x})) for x in ("small", "missing"))
    assert small.grid.records["value"][3] == pytest.approx(0.01 * closed.catch.mean())
    assert len(missing.grid.records) == 11 and "zero in 2003" in missing.record.caveats[0]


def test_one_step_ahead_residuals_are_standard_normal_at_the_truth():
    layout, found = quarterly(12)[0], []
    for seed in range(4):
        truth = KNOWN | EFFORT | {"season": 0.6}
        stock, _ = fishstan.simulate("continuous", layout, truth=truth, step=1 / 8, seed=seed)
        each = find_card("continuous").assess(stock, (truth, {"step": 1 / 8}))
        p = each.drawn(each.prior(1, np.random.default_rng(0))[0])
        found.append(particles.filtered_residuals(each, p, np.random.default_rng(seed), 3000)[0])
    z = np.concatenate(found)
    assert abs(z.mean()) < 4 / len(z) ** 0.5 and abs(z.std() - 1) < 4 / (2 * len(z)) ** 0.5
    assert abs(np.corrcoef(z[1:], z[:-1])[0, 1]) < 4 / len(z) ** 0.5


@pytest.fixture(scope="module")
def calm():
    """A stock with next to no process error, so that its future is an ordinary differential equation."""
    return fishstan.fit("continuous", YEARLY, priors=KNOWN | {"sigma": 1e-4}, step=1 / 48, **SHORT)


def test_a_projection_solves_the_differential_equation(calm):
    def solved(P, loss):
        return integrate.solve_ivp(lambda t, P: P * (1 - P**0.6) - loss(P), (0, 2), [P], rtol=1e-9).y[0, -1]

    projection = calm.project(catch=[0, 15], F=0.3, years=2)
    losses = (lambda P: 0, lambda P: 0.15), (lambda P: 0.3 * P,)
    for paths, loss in zip(projection._paths, [*losses[0], *losses[1]], strict=True):
        assert paths.P[0, -1] == pytest.approx(solved(paths.P[0, 0], loss), rel=0.004)  # Euler's error at 1/48
    np.testing.assert_allclose(projection._paths[1].taken, 15, rtol=1e-6)
    assert "instantaneous" in repr(projection.kobe_matrix())
    assert (projection.kobe_matrix().loc["F 0.3", "F<Fmsy"] == 1).all()  # Fmsy is 0.375
    assert (calm.project(F=0.38, years=1).kobe_matrix()["F<Fmsy"] == 0).all(axis=None)
    with pytest.warns(fishstan.DataWarning, match="cannot give the catch"):
        calm.project(catch=500, years=1)


def test_a_management_year_can_begin_in_any_month_after_a_stated_catch(calm):
    halves = calm.project(catch=[20], years=1, month=7, interim=10).table()
    whole = calm.project(catch=[20], years=2).table()
    assert halves.columns[0] == 2006.5 and whole[2006].item() > halves[2006.5].item() > whole[2007].item()
    light, heavy = (calm.ices_advice(year=2007, month=4, interim=catch) for catch in (0, 40))
    assert light.year == 2007.25 and light.B_Bmsy > heavy.B_Bmsy and "the catch is 40" in repr(heavy)
    with pytest.raises(fishstan.DataError, match="give year=2007"):
        calm.ices_advice(interim=10)
    with pytest.raises(fishstan.DataError, match="year must be a whole number from 2006"):
        calm.ices_advice(year=2005)


def test_under_the_rule_a_seasonal_fishery_is_at_fmsy():
    firm = KNOWN | EFFORT | {"sigma": 1e-3, "sigma_F": 1e-3, "sigma_catch": 2, "season": 1.5}
    fit = fishstan.fit("continuous", STOCK, priors=firm, **SHORT)
    assert fit.ices_advice(percentile=50).catch == pytest.approx(fit.project(F_Fmsy=1).catches().iloc[0, 0], rel=0.002)
    seasonal, plain = (fit.fishing(seasonal=x)["median"].iloc[:16] for x in (True, False))
    assert seasonal.mean() == pytest.approx(plain.mean(), rel=0.002) and seasonal.max() > 2 * seasonal.min()


@pytest.mark.parametrize(
    ("change", "words"), [({}, None), ({"m": 0.8}, "1 or less"), ({"r": 3.3}, "near 2"), ({"sigma": 1}, "negative")]
)
def test_reference_points_and_where_the_stochastic_ones_are_refused(change, words):
    each = find_card("continuous").assess(YEARLY, (KNOWN | change, {}))
    p = each.drawn(each.prior(2, np.random.default_rng(0))[0])
    (points, said), (r, m, sigma) = each.reference_points(p), ((KNOWN | change)[x] for x in ("r", "m", "sigma"))
    B, F = 100 * m ** (-1 / (m - 1)), r / m
    if words:
        assert words in said and (points["Bmsy"][0, 0], points["Fmsy"][0, 0]) == pytest.approx((B, F))
        with pytest.raises(fishstan.DataError, match=words):
            each.reference_points(p, "stochastic")
    else:
        assert points["MSY"][0, 0] == pytest.approx(B * F * (1 - m * sigma**2 / 2 / (1 - (1 - F) ** 2)))


@pytest.mark.parametrize(
    ("stock", "options"),
    [
        (STOCK, {"productivity": "random_walk", "robust": True}),
        (STOCK, {"productivity": "sst", "seasons": False, "alpha": 1}),
        (
            dataclasses.replace(
                YEARLY, index=(YEARLY.catch / 7).to_frame("cpue"), se=None, effort=0 * YEARLY.catch + 7
            ),
            {},
        ),
    ],
    ids=["walk", "covariate", "effort"],
)
def test_the_whole_workflow(stock, options, tmp_path):
    fresh = fishstan.fit("continuous", stock, step=0.25, **options, **SHORT)
    fresh.save(tmp_path / "fit.nc")
    fit, ahead = fishstan.load(tmp_path / "fit.nc"), {"covariates": {"sst": 0}} if "alpha" in options else {}
    assert fit.ices_advice(**ahead).catch == fresh.ices_advice(**ahead).catch > 0
    assert np.isfinite(fit.retrospective(1).rho).all() and np.isfinite(fit.hindcast(1)["mase"]).all()
    page = fit.report(tmp_path / "report.html", peels=1, month=7, interim=5, years=2, **ahead).read_text("utf-8")
    assert "Not run" not in page and "F is an instantaneous rate" in page and "Management years begin at 2006.5" in page
    assert fit.max_catch(0.4, threshold=0.1, years=2, **ahead) > 0


def test_a_hindcast_forecasts_the_index_at_its_time():
    firm = KNOWN | EFFORT | {"sigma": 1e-4, "sigma_F": 1e-4, "season": 0.5}
    fit = fishstan.fit("continuous", STOCK, priors=firm, step=0.25, **SHORT)
    forecast = fit.hindcast(1, by_year=True).loc[("survey", 2005), "forecast"]
    assert forecast == pytest.approx(fit.index_fit().loc[("survey", 2005.4), "median"], rel=1e-3)


def test_a_batch_and_the_priors_before_a_fit(tmp_path):
    row = fishstan.fit_many("continuous", [YEARLY], out=tmp_path, step=0.25, **SHORT).iloc[0]
    assert row["F_Fmsy"] == fishstan.load(tmp_path / row["file"]).summary().loc["F_Fmsy", "median"]
    assert "instantaneous" in row["caveats"]
    assert len(fishstan.prior_predictive("continuous", STOCK, step=0.25, draws=50, seed=1).plot()) == 3


def gompertz(stock):
    K, r = fishstan.prior("K", LogNormal(median=100, cv=0.5)), fishstan.prior("r", LogNormal(median=0.3, cv=0.3))
    noise = {"sigma": 0.1, "sigma_F": fishstan.prior("sigma_F", HalfNormal(sd=0.3))}
    path = fishstan.continuous_path(lambda P: -r * pt.log(P), stock, K=K, **noise, first=0.7, first_F=0.2, step=0.25)
    path.observe("catch", 0.1)
    path.observe("index", 0.2, q=fishstan.prior("q", LogNormal(median=0.5, cv=1)))


def test_a_user_s_own_growth_keeps_the_toolkit(tmp_path):
    fishstan.fit(gompertz, YEARLY, **SHORT).save(tmp_path / "fit.nc")
    fit, bare = fishstan.load(tmp_path / "fit.nc", model=gompertz), fishstan.load(tmp_path / "fit.nc")
    draws = by_draw(fit._posterior)
    np.testing.assert_allclose([draws["Bmsy"], draws["Fmsy"]], [draws["K"] / np.e, draws["r"]], rtol=1e-9)
    assert fit.ices_advice().catch > 0 and "gives no shape=" in repr(fit) and bare.summary().equals(fit.summary())
    with pytest.raises(fishstan.DataError, match="model=gompertz"):
        bare.kobe()
    with pytest.raises(fishstan.DataError, match=r'does not call path.observe\("effort"'):
        fishstan.build(gompertz, STOCK)


@pytest.mark.parametrize(
    ("stock", "options", "words"),
    [
        (YEARLY, {"step": 0.3}, "equal parts"),
        (YEARLY, {"step": 1e-4}, "Raise step"),
        (YEARLY, {"sigma": 0}, "above 0"),
        (YEARLY, {"robust": ["suvrey"]}, "catch, survey"),
        (YEARLY, {"sigma_catch": 10}, "percentage"),
        (fishstan.Stock(YEARLY.catch), {}, "needs an abundance index"),
    ],
)
def test_bad_input_is_named(stock, options, words):
    with pytest.raises(fishstan.DataError, match=words):
        fishstan.build("continuous", stock, **options)


@pytest.mark.slow
def test_ranks_are_uniform():
    """Simulation-based calibration, with a season, over stocks whose index stays within a factor of 100."""
    priors = {"K": LogNormal(median=100, cv=0.5), "Q": LogNormal(median=50, cv=1), "mean_F_Fmsy": None}
    layout, ranks, seed = dataclasses.replace(quarterly(10)[0], effort=None), [], 0
    layout = layout.without("cpue") if "cpue" in layout.index else layout
    given = {"priors": priors | {"sigma_F": LogNormal(median=0.2, cv=0.4)}, "step": 1 / 8, "reference": "deterministic"}
    while len(ranks) < 200:
        try:
            stock, true = fishstan.simulate("continuous", layout, **given, seed=(seed := seed + 1))
        except fishstan.DataError:
            continue
        if np.ptp(np.log(stock.index["survey"])) < np.log(100):
            fit = fishstan.fit("continuous", stock, **given, draws=99, thin=3, chains=1, seed=10_000 + seed)
            names = "K", "r", "m", "psi", "sigma", "sigma_F", "sigma_catch", "MSY", "B_Bmsy", "F_Fmsy"
            ranks.append({name: int((fit._posterior[name] < true[name]).sum()) for name in names})
    p_values = pd.DataFrame(ranks).apply(lambda rank: stats.chisquare(np.bincount(rank // 10, minlength=10)).pvalue)
    print(f"\nsmallest of {len(p_values)} p-values {p_values.min():.3f} ({p_values.idxmin()})")
    assert p_values.min() > 0.01 / len(p_values)
