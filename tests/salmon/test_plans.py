import numpy as np
import pytest
from scipy import stats

from fishstan.core.card import find_card
from fishstan.salmon.likelihood.fish import simulate_fish
from fishstan.salmon.plans import newman_loss, newman_plans, poisson_quantiles, simulate_plans

ASSESSMENT = find_card("coho_salmon").assess()
DATA, THETA = ASSESSMENT.data, np.array([9.0, 2.3, 7.0, 4.0, 32.0, 2.0])


def outcomes(plans, draws, releases=3000):
    rows, rng = np.tile(ASSESSMENT.rows(THETA, 1.0), (draws, 1)), np.random.default_rng(0)
    return simulate_plans(DATA, plans, rows, np.full(draws, float(releases)), lambda table: table["catch"], rng)


def test_the_loss_is_the_papers():
    assert newman_loss([1000, 2000, 3000], 2000).tolist() == [500, 0, 0.5]


def test_the_papers_plans_triple_one_country_and_cut_the_other():
    first, second, third = (plan.groupby("fleet")["effort"].sum() for plan in newman_plans(DATA).values())
    assert first.sum() == DATA.effort.sel(cohort=1986).sum()
    assert (second / first).to_dict() == pytest.approx({"US": 3, "Canada": 1 / 3})
    assert (third / first).to_dict() == pytest.approx({"US": 1 / 3, "Canada": 3})


def test_effort_is_poisson():
    means, luck = np.array([0, 0.2, 7, 4000, 3e6]), np.random.default_rng(0).random((200, 5))
    counts, wanted = poisson_quantiles(means, luck), stats.poisson.ppf(luck, means)
    assert np.array_equal(counts[:, :4], wanted[:, :4])
    assert abs(counts - wanted).max() <= 3  # of a standard deviation of 1,700


def test_outcomes_are_those_of_single_fish():
    table = outcomes({"1986": next(iter(newman_plans(DATA).values()))}, 2000)
    rng, theta = (
        np.random.default_rng(1),
        dict(zip(ASSESSMENT.hierarchy.parameters, THETA, strict=True)) | ASSESSMENT.fixed,
    )
    fish = []
    for effort in rng.poisson(DATA.effort[0], (800, *DATA.effort.shape[1:])):
        counts = simulate_fish(rng, 3000, effort, DATA.edges, DATA.mouth, theta, THETA[2:4])[1]
        fish.append([counts[-1, 5], counts[-1].sum() - counts[-1, 5], counts[:-1, :8].sum(), counts[:-1, 8:].sum()])
    ours = table[["escapement", "at_sea", "catch_us", "catch_canada"]].to_numpy()
    for power in (1, 2):
        samples = [(values - ours.mean(axis=0)) ** power for values in (ours, np.array(fish))]
        assert abs(stats.ttest_ind(*samples, equal_var=False).statistic).max() < 4.6


def test_plans_share_their_luck():
    base = next(iter(newman_plans(DATA).values()))
    plans = {"a": base, "same": base, "more": base.assign(effort=base["effort"] * 1.02), "none": base.assign(effort=0)}
    table = outcomes(plans, 1200)  # more than one batch
    assert table.loc["a"].equals(table.loc["same"])
    assert (table.loc["more", "escapement"] <= table.loc["a", "escapement"]).all()
    assert not table.loc["none", "catch"].any()
