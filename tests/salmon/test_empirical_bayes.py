import numpy as np
import pytest
from scipy import optimize, special, stats

from fishstan.core.card import find_card
from fishstan.salmon.empirical_bayes import likelihood
from fishstan.salmon.importance import ImportanceLikelihood, jackknife_covariance


def test_table_2_gives_table_1():
    card = find_card("coho_salmon")
    table_2 = np.reshape(list(card.truth.values()), (1, 6, 6))
    fitted = likelihood(card.assess(), table_2, np.zeros(6))
    found = np.exp(fitted.maximise()), np.sqrt(np.diag(jackknife_covariance(np.exp(fitted.jackknife()))))
    np.testing.assert_allclose(np.transpose(found), list(card.published["omega"].values()), atol=0.06)
    assert found[0][0] == pytest.approx(stats.beta.fit(table_2[0, :, 0], fb=2.3, floc=0, fscale=10)[0], rel=1e-4)
    assert found[0][5] == pytest.approx(stats.gamma.fit(table_2[0, :, 5], floc=0, fscale=30)[0], rel=1e-4)


def test_importance_sampling_finds_the_maximum_of_a_known_marginal_likelihood():
    """Poisson counts with gamma means are negative binomial, and their posteriors are gamma."""
    counts, psi, estimates = np.array([0, 7, 2, 4, 1, 9, 3]), 2.5, []
    for rng in np.random.default_rng(0).spawn(40):
        statistic = np.log(rng.gamma(psi + counts, 1 / 2, (4000, 7)))[..., None]
        normaliser = lambda shapes: (special.gammaln(shapes), special.digamma(shapes))  # noqa: E731
        sampled = ImportanceLikelihood(statistic, np.ones((7, 1, 1)), normaliser, np.log([psi]))
        estimates.append(np.exp([sampled.maximise()[0], sampled.maximise(without=5)[0]]))
    exact = [
        optimize.minimize_scalar(lambda w, y=y: -stats.nbinom.logpmf(y, w, 0.5).sum(), bounds=(1, 9)).x
        for y in (counts, np.delete(counts, 5))
    ]
    assert np.all(abs(np.mean(estimates, axis=0) - exact) < 4.6 * stats.sem(estimates))


def test_the_jackknife_of_a_mean_is_its_usual_standard_error():
    values = np.array([1.0, 4, 2, 8, 5])
    left_out = (values.sum() - values) / 4
    assert jackknife_covariance(left_out[:, None]).item() == pytest.approx(stats.sem(values) ** 2)
