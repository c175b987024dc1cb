"""The three ways to fit, on a small coast whose cohorts are simulated fish by fish."""

import dataclasses
import functools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import fishstan
from fishstan.core.card import find_card
from fishstan.engine.density import Density
from fishstan.errors import DataError, DataWarning
from fishstan.priors import LogNormal, LogUniform
from fishstan.salmon.likelihood.fish import simulate_fish

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.errors.ConvergenceWarning")
EDGES, MOUTH, AREAS = np.array([0.0, 1, 2, 3.5, 5]), 1.4, ["$a$", "river", "_c", "<d>"]
NAMES = ["survival", "initial", "q_us", "q_canada", "move1", "move2"]
TRUTH = np.array([[3, 2.2, 9, 5, 62, 0.3], [6, 2.6, 14, 3, 55, 0.1], [2, 1.9, 6, 7, 66, 0.2], [5, 2.4, 12, 4, 58, 0.5]])
QUICK = {"seed": 1, "chains": 2, "tune": 200, "draws": 400, "progress": False}
PLAN = pd.DataFrame(500.0, index=[1, 2, 3], columns=AREAS)


@functools.cache
def cohorts():
    rng = np.random.default_rng(0)
    effort = rng.uniform(200, 1500, (4, 2, 8, 4)).round() * np.array([[1, 1, 0, 0], [0, 0, 1, 1]])[:, None]
    effort[:, :, -1] = 0
    counts = [
        simulate_fish(
            rng,
            80_000,
            fishing,
            EDGES,
            MOUTH,
            {"initial2": 2, "mortality": 0} | dict(zip(NAMES, row, strict=True)),
            row[2:4],
        )[1]
        for fishing, row in zip(effort, TRUTH, strict=True)
    ]
    plain = {
        "cohort": [2001, 2002, 2003, 2004],
        "releases": [80_000] * 4,
        "area": AREAS,
        "edges": EDGES,
        "mouth": MOUTH,
    }
    plain |= {"fleet": ["US", "Canada"], "covariates": {"sst": [12, 10, 13, 11]}, "simulated": True}
    return fishstan.Cohorts.from_dict(plain | {"recoveries": counts, "effort": effort})


def assert_near(estimate, se, truth):
    """Within 4.6 standard errors, for up to 24 estimates. It is their logs that are normal, since an SE grows with
    its estimate."""
    assert np.all(abs(np.log(estimate / truth)) < 4.6 * se / estimate)


def assert_estimates_near(result, truth=TRUTH):
    """A small move2 can be estimated at its limit of 0, where it has no standard error, and a note says so. The
    likelihood ratio covers it too: the truth must be as likely as a chi-square on all 24 parameters allows."""
    table = result.estimates.assign(truth=truth.ravel())
    known = table["se"].notna()
    assert_near(*(table.loc[known, column] for column in ("estimate", "se", "truth")))
    for cohort, name in table.index[~known]:
        assert name == "move2" and f"Cohort {cohort}: the likelihood is flat in move2," in " ".join(result.notes)
    model, true = result._assessment.cohort_model, result._assessment.rows(truth, 1.0)
    gain = sum(model.loglik(result._rows[k], k)[0] - model.loglik(true[k], k)[0] for k in range(len(truth)))
    assert 0 < 2 * gain < stats.chi2.isf(1e-4, truth.size)


def with_counts(counts):
    return dataclasses.replace(cohorts(), recoveries=cohorts().recoveries.copy(data=counts))


def expanded():
    return with_counts(np.random.default_rng(0).binomial(cohorts().recoveries.astype(int), 1 / 4.5) * 4.5)


@functools.cache
def fitted():
    return fishstan.fit("newman_salmon", cohorts(), **QUICK)


@functools.cache
def empirical():
    return fishstan.empirical_bayes("newman_salmon", cohorts(), **QUICK)


def test_the_density_is_the_hierarchy_times_the_multinomials():
    options = {
        "covariates": {"survival": ["sst"], "move1": ["sst"]},
        "free": ["initial2", "mortality"],
        "max_survival": 20,
    }
    assessment = find_card("newman_salmon").assess(cohorts(), (None, options))
    names, values = assessment.hierarchy.parameters, assessment.start(np.random.default_rng(0))
    assert len(names) == 8
    density = Density(assessment.model)
    wanted = sum(
        assessment.priors[f"omega[{n}]"].logpdf(values["omega"][i]) + np.log(values["omega"][i])
        for i, n in enumerate(names)
    )
    wanted += stats.norm.logpdf(values["effect"], 0, 0.5).sum()
    sst, share = stats.zscore([12, 10, 13, 11], ddof=1), values["survival_share"]
    wanted += (
        stats.beta.logpdf(share, values["omega"][0] * np.exp(values["effect"][0] * sst), 2.3)
        + np.log(share * (1 - share))
    ).sum()
    for i, (name, scale) in enumerate(zip(names[1:], [0.1, 0.1, 5, 2, 5, 1.1, 30], strict=True), 1):
        shape = values["omega"][i] * np.exp(values["effect"][1] * sst * (name == "move1"))
        wanted += (stats.gamma.logpdf(values[name], shape, scale=scale) + np.log(values[name])).sum()
    model = assessment.cohort_model
    expected = model.expected(model.rows(values | {"survival": 20 * share, "dispersion": 1}), np.arange(4))
    for counts, means in zip(model.counts, expected, strict=True):
        wanted += stats.multinomial.logpmf(
            np.append(counts, 80_000 - counts.sum()), 80_000, np.append(means, 80_000 - means.sum()) / 80_000
        )
    assert density.logp.total(density.point(values)) == pytest.approx(wanted, rel=1e-9)
    tables = [call.table.ctypes.data for call in density.lowering.graph.calls.values()]
    assert len(tables) == 4 and len(set(tables)) == 1  # an instruction a cohort, and one table


def test_the_three_fits_find_the_truth():
    theta = fitted().idata["posterior"]["theta"]
    assert theta.dims == ("chain", "draw", "cohort", "parameter") and list(theta["parameter"]) == NAMES
    mean, sd = theta.mean(["chain", "draw"]).to_numpy(), theta.std(["chain", "draw"]).to_numpy()
    assert_near(mean, sd, TRUTH)
    for table in (fishstan.mle("newman_salmon", cohorts()).estimates, empirical().cohort_estimates):
        estimate, se = (table[column].to_numpy().reshape(4, 6) for column in ("estimate", "se"))
        assert np.all(abs(estimate - mean) < sd)
        np.testing.assert_allclose(se[:, :5], sd[:, :5], rtol=4 / np.sqrt(400))  # 4 errors of a ratio of two sds


def test_empirical_bayes_reaches_a_fixed_point():
    """At the maximum, the posterior mean of log(theta / scale), averaged over cohorts, is digamma(omega)."""
    fit = empirical()
    logs = np.log(fit.idata["posterior"]["theta"].sel(parameter="q_us") / 5)
    assert special.digamma(fit.estimates.loc["omega[q_us]", "estimate"]) == pytest.approx(logs.mean().item(), abs=0.002)
    assert fit.iterations["gain"].iloc[-1] < 0.01 and (fit.estimates["se"] > 0).all()


@pytest.mark.parametrize("make", [fitted, empirical])
def test_a_saved_fit_gives_the_same_results(make, tmp_path):
    fit = make()
    fit.save(tmp_path / "fit.nc")
    loaded = fishstan.load(tmp_path / "fit.nc")
    assert type(loaded) is type(fit) and loaded.data == fit.data and repr(loaded) == repr(fit)
    assert loaded.ppc().equals(fit.ppc()) and loaded.abundance().equals(fit.abundance())
    assert loaded.evaluate_plans(draws=50).outcomes.equals(fit.evaluate_plans(draws=50).outcomes)


@pytest.mark.parametrize("make", [fitted, empirical])
def test_new_cohorts_carry_the_uncertainty_in_omega(make):
    """A Gamma(omega, scale) mixed over omega has variance scale^2 (mean + variance of omega)."""
    fit = make()
    if make is fitted:
        omega = fit.summary().loc["omega[q_us]"]
        mean, variance = omega["mean"], omega["sd"] ** 2
    else:
        logs = np.log(fit.idata["empirical_bayes"]["jackknife"].sel(quantity="omega[q_us]"))
        mean, variance = stats.lognorm.stats(
            np.sqrt(3 * logs.var().item()), scale=fit.estimates.loc["omega[q_us]", "estimate"]
        )
    squares = (fit._new_cohorts()[:, 2] / 5 - mean) ** 2
    assert abs(squares.mean() - mean - variance) < 4 * stats.sem(squares) < variance


def test_tables_by_cell():
    fit = fitted()
    abundance, residuals, moves = fit.abundance(), fit.residuals(), fit.movement(2002)
    assert abundance.xs(8, level="week")["mean"].equals(residuals.xs(8, level="week")["observed"].rename("mean"))
    assert abs(residuals["residual"].std() - 1) < 0.3
    np.testing.assert_allclose(moves.groupby("week").sum(), 1)
    assert moves.loc[(8, "river"), "<d>"] > 0.1 > moves.loc[(8, "<d>"), "river"]
    p_values = fit.ppc()["p_value"]
    assert p_values.min() > 0.01 / len(p_values) and not fit._cautions()


def test_plans_take_the_users_own_loss():
    evaluation = fitted().evaluate_plans(
        {"open": PLAN, "shut": PLAN * 0}, releases=10_000, target=200, loss=lambda table: -table["catch_us"], draws=2000
    )
    table, outcomes = evaluation.table(), evaluation.outcomes.loc["open"]
    assert table["risk"].to_dict() == {"open": -outcomes["catch_us"].mean(), "shut": 0}
    assert (
        table.loc["open", "below_target"] == (outcomes["escapement"] < 200).mean() > table.loc["shut", "below_target"]
    )
    assert outcomes["releases"].std() == pytest.approx(50, rel=4 / np.sqrt(4000))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"plans": PLAN}, "must be a dict"),
        ({"plans": {"x": PLAN.rename(columns={"river": "rivr"})}}, "the plan 'x'.*Did you mean 'river'"),
        ({"plans": {"x": -PLAN}}, "is below 0"),
        ({"loss": lambda table: 1.0}, "one finite number for each row"),
        ({"target": 0}, "`target` must be"),
        ({"covariates": {"sst": 3}}, "this fit has none"),
    ],
)
def test_a_bad_plan_is_refused(arguments, message):
    with pytest.raises(DataError, match=message):
        fitted().evaluate_plans(draws=10, **arguments)


def test_a_covariate_shifts_the_new_cohort():
    fit = fishstan.fit(
        "newman_salmon",
        cohorts(),
        covariates={"survival": ["sst"]},
        priors={"scale[q_us]": LogNormal(median=3, cv=1)},
        **QUICK,
    )
    assert fit.summary().loc["effect[sst on survival]", "mean"] < 0 < fit.summary().loc["scale[q_us]", "sd"]
    cold, warm = (fit.evaluate_plans(covariates={"sst": sst}, draws=300).table()["escapement"] for sst in (10, 13))
    assert (cold > warm).all()
    with pytest.raises(DataError, match="a number for each of sst"):
        fit.evaluate_plans()


def test_expanded_recoveries_are_overdispersed_and_ignoring_that_is_caught():
    fit = fishstan.fit("newman_salmon", expanded(), **QUICK)
    dispersion = fit.summary("dispersion")
    assert_near(dispersion["mean"], dispersion["sd"], 4.5)
    assert_near(dispersion["mean"].mean(), dispersion["sd"].mean() / np.sqrt(4), 4.5)
    assert "taken as expanded" in fit.notes[0]
    with pytest.warns(DataWarning, match="stray further from the model.*Try dispersion="):
        fit.refit(dispersion=1)


def test_limits_of_the_hyperdistributions_are_caught():
    top = 1.001 * 100 * cohorts().summary()["recoveries"].max() / 80_000
    with pytest.warns(DataWarning, match="cohort 2002 presses on its limit"):
        fishstan.fit("newman_salmon", cohorts(), max_survival=top, **QUICK)
    with pytest.warns(DataWarning, match="differ in survival more"):
        fishstan.fit("newman_salmon", cohorts(), priors={"scale[survival]": 100}, **QUICK)


def test_maximum_likelihood_says_what_the_data_cannot_tell():
    data = cohorts().select([2001])
    idle = dataclasses.replace(
        data,
        effort=data.effort * [[[1]], [[0]]],
        recoveries=data.recoveries.where(data.effort[:, 1].drop_vars("fleet") == 0, 0),
    )
    result = fishstan.mle("newman_salmon", idle, dispersion=LogUniform(lower=1, upper=9))
    missing = result.estimates.loc[2001, "se"].isna()
    assert missing["q_canada"] and not missing[["survival", "q_us"]].any()
    assert "flat in q_canada" in result.notes[-1]


def test_counting_only_the_river_in_the_last_week():
    counts = cohorts().recoveries.to_numpy().copy()
    counts[:, -1, [0, 2, 3]] = 0
    right, papers = (
        fishstan.mle("newman_salmon", with_counts(counts), last_week=mode) for mode in ("home", "everywhere")
    )
    assert_estimates_near(right)
    assert "use last_week='home'" in papers.notes[0] and papers.loglik < right.loglik
    assert (right.abundance().xs((8, "_c"), level=["week", "area"])["mean"] > 0).all()


def test_effort_in_other_units_gives_the_same_hyperprior():
    hours = dataclasses.replace(cohorts(), effort=cohorts().effort * 1000)
    assessment = find_card("newman_salmon").assess(hours)
    assert 0.002 < assessment.priors["scale[q_us]"].parameters[0] < 0.008 and "set from the data" in assessment.notes[0]
    estimates = fishstan.mle("newman_salmon", hours).estimates.xs("q_us", level=1)
    assert_near(estimates["estimate"], estimates["se"], TRUTH[:, 2] / 1000)


def test_simulate_gives_back_the_truth_it_was_given():
    data, true = fishstan.simulate("newman_salmon", cohorts(), truth={"theta": TRUTH, "omega[q_us]": 3}, seed=1)
    assert true["omega"][2] == 3 and data != cohorts()
    assert_estimates_near(fishstan.mle("newman_salmon", data))


@pytest.mark.parametrize(
    ("door", "options", "message"),
    [
        ("build", {"likelihood": "normal"}, "one of 'exact', 'gaussian'"),
        ("build", {"free": ["M"]}, "Unknown parameter 'M'"),
        ("build", {"fixed": {"initial": 0}}, "cannot be fixed at 0"),
        ("build", {"fixed": dict.fromkeys(NAMES, 9)}, "nothing to estimate"),
        ("build", {"max_survival": 4}, "of cohort 2002 was recovered.*Raise max_survival"),
        ("build", {"last_week": "home"}, "only river is counted in week 8"),
        ("build", {"covariates": {"survival": ["SST"]}}, "Unknown covariate"),
        ("build", {"dispersion": 0.5}, "must be above 1"),
        ("mle", {"priors": {"omega": 2}}, "no use for a prior"),
        ("mle", {"draws": 5}, "draws no samples"),
        ("empirical_bayes", {"priors": {"omega[move1]": 2}}, "To give it a prior, use fishstan.fit"),
    ],
)
def test_a_bad_option_is_refused(door, options, message):
    with pytest.raises(DataError, match=message):
        getattr(fishstan, door)("newman_salmon", cohorts(), **options)


def test_empirical_bayes_needs_three_cohorts():
    with pytest.raises(DataError, match="at least 3 cohorts"):
        fishstan.empirical_bayes("newman_salmon", cohorts().select([2001, 2002]))


def test_the_plots_show_their_tables():
    fit, shown = fitted(), lambda ax: ax.collections[0].get_array()
    drawn = fit.plot.abundance(2003)
    assert shown(drawn)[1, 4] == fit.abundance().loc[(2003, 5, "river"), "mean"]
    assert drawn.get_title("right") == "simulated data" and drawn.get_yticklabels()[0].get_text() == r"\$a\$"
    assert np.array_equal(shown(fit.plot.recoveries(2002)[0]), cohorts().recoveries.sel(cohort=2002).T)
    assert np.array_equal(shown(fit.plot.movement(2001, weeks=6)), fit.movement(2001).xs(6))
    assert [len(ax.lines) for ax in fit.plot.cohorts()] == [4] * 6
    evaluation = fit.evaluate_plans(draws=200)
    assert fit.plot.plans(evaluation)[3].lines[0].get_xdata()[0] == pytest.approx(evaluation.table()["risk"].iloc[1])
    assert len(empirical().plot.traces()) == 6
    plt.close("all")


@pytest.mark.parametrize(
    "sampler",
    ["slice", pytest.param("arms", marks=pytest.mark.slow), pytest.param("metropolis", marks=pytest.mark.slow)],
)
def test_gibbs_samplers_agree_with_nuts(sampler):
    settings = QUICK | {"sampler": sampler, "draws": 5000 if sampler == "metropolis" else 500}
    ours, nuts = fishstan.fit("newman_salmon", cohorts(), **settings).summary(), fitted().summary()
    error = nuts["sd"] * np.sqrt(1 / ours["ess_bulk"] + 1 / nuts["ess_bulk"])
    assert np.all(abs(ours["mean"] - nuts["mean"]) < 4.5 * error) and ours["ess_bulk"].min() > 50


@pytest.mark.slow
def test_plain_pymc_samples_and_simulates_the_model():
    model = fishstan.build("newman_salmon", cohorts())
    idata = pm.sample(500, tune=500, chains=2, cores=1, model=model, random_seed=1, progressbar=False)
    nuts = fitted().summary("theta")
    assert np.all(
        abs(idata["posterior"]["theta"].mean(["chain", "draw"]).to_numpy().ravel() - nuts["mean"]) < 0.4 * nuts["sd"]
    )
    copies = pm.sample_posterior_predictive(idata, model=model, progressbar=False)["posterior_predictive"]["recoveries"]
    np.testing.assert_allclose(
        copies.mean(["chain", "draw"]).sum(["week", "area"]), cohorts().summary()["recoveries"], rtol=0.02
    )
    assert pm.sample_prior_predictive(5, model=model)["prior_predictive"]["recoveries"].shape == (1, 5, 4, 8, 4)


@pytest.mark.slow
def test_the_zoo_entry_converges_and_empirical_bayes_is_near_table_1():
    fit = fishstan.fit("coho_salmon", seed=1, progress=False)
    assert fit.convergence().ok and fit.published()["covered"].sum() >= stats.binom.ppf(0.001, 36, 0.95)
    table_1 = np.array(list(find_card("coho_salmon").published["omega"].values()))
    estimates = fishstan.empirical_bayes("coho_salmon", seed=1, progress=False).estimates
    assert np.all(abs(estimates["estimate"] - table_1[:, 0]) < table_1[:, 1] / 2)
