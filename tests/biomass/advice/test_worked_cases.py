"""Advice from draws that are written down here, against arithmetic and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fishstan import DataError, DataWarning, Stock
from fishstan.biomass.advice import status
from fishstan.biomass.advice.draws import Draws
from fishstan.biomass.advice.methods import Advice
from fishstan.biomass.equilibrium import Equilibrium
from fishstan.core.card import find_card


def process_of(name, **options):
    stock = Stock(pd.Series(1.0, range(1990, 2020)), pd.DataFrame({"cpue": [2.0, 1.0]}, [1990, 1991]))
    return find_card(name).assess(stock, (None, options)).process


SCHAEFER = process_of("schaefer")


class Known(Advice):
    _unit = "t"

    def __init__(self, draws):
        self.draws = draws

    def _parts(self, recent=False):
        return [self.draws.resampled(len(self.draws), self.draws.process.lags + 1 if recent else None)]

    def _unconverged(self):
        return []

    _for_advice = _cautions = _need_msy = _unconverged

    def _rng(self, purpose, seed=None):
        return np.random.default_rng(seed or 0)


def schaefer(now, *, sigma=0.0, K=1000.0, last_catch=50.0):
    """r = 0.4, so Bmsy = K/2 and Fmsy = 0.2. B/K is `now`, a value a draw, in 2019 and 2020."""
    P = np.repeat(np.reshape(now, (-1, 1)), 2, axis=1).astype(float)
    p = {"K": K, "r": 0.4, "sigma2": sigma**2, "Bmsy": K / 2, "Fmsy": 0.2}
    p = {name: np.full((len(P), 1), value) for name, value in p.items()}
    return Known(Draws(SCHAEFER, p, P, np.reshape(last_catch, (-1, 1)) * np.ones((len(P), 1)), np.array([2019, 2020])))


def test_a_constant_catch():
    # 500 + 100 - 150 = 450, and 450 + 0.4 x 450 x 0.55 - 150 = 399
    table = schaefer(0.5).project(catch=[100, 150], years=2).table(threshold=0.4)
    assert list(table.columns) == [2020, 2021, 2022, "risk"]
    np.testing.assert_allclose(table.loc[[100, 150]], [[0.5, 0.5, 0.5, 0], [0.5, 0.45, 0.399, 1]])


def test_every_kind_of_option_after_an_interim_year():
    # The interim catch leaves 450, which produces 99.
    projection = schaefer(0.5).project(
        F=0.1,
        F_Fmsy=1,
        catch_by_year=pd.Series({2022: 7, 2021: 99}),
        rule={"cut": lambda stock: 0.8 * stock.last_catch, "ICES": "ices"},
        interim=150,
    )
    assert list(projection.options) == ["F 0.1", "F_Fmsy 1", "by year", "cut", "ICES"]
    catches = [[150, 45, 50.4], [150, 90, 91.8], [150, 99, 7], [150, 120, 96], [150, 90, 91.8]]
    np.testing.assert_allclose(projection.catches()[[2020, 2021, 2022]], catches)
    np.testing.assert_allclose(projection.table()[2022], [0.504, 0.459, 0.45, 0.429, 0.459])


def test_constant_f_settles_at_its_equilibrium():
    assert schaefer(0.9).project(F=0.1, years=150).table().loc[0.1, 2170] == pytest.approx(1 - 0.1 / 0.4)


@pytest.mark.parametrize("lag", [1, 3, 9])
def test_a_lagged_projection_continues_the_models_own_path(lag):
    process = process_of("delay_difference", M=0.3, rho=1, omega=0, recruitment="schnute", lag=lag)
    p = {"K": 1000, "psi": 0.9, "sigma2": 0, "r": 0.1, "M": 0.2, "rho": 0.7, "omega": 0.6, "h": 0.7, "gamma": -1}
    p = {name: np.full((1, 1), float(value)) for name, value in p.items()}
    catch = np.array([[30.0, 120, 10, 90, 60, 80, 20, 70, 40, 100, 0, 50]])
    P = process.simulate(p | {"catch": np.append(catch, np.zeros(18))}, np.zeros((1, 31)))[:, :13]
    stock = Known(Draws(process, p, P[:, :6], catch[:, :5], np.arange(1990, 1996)))
    table = stock.project(catch_by_year=dict(enumerate(catch[0, 5:], start=1995))).table()
    np.testing.assert_allclose(table.iloc[0, :-1], P[0, 5:])


def test_risk_and_the_largest_catch_match_the_lognormal():
    """Next year's B/K is (0.6 - C/1000) exp(0.2 z). Tolerances are four Monte Carlo errors."""
    stock, z = schaefer(np.full(20_000, 0.5), sigma=0.2), stats.norm.ppf(0.1)
    risk = stats.norm.cdf(np.log(0.4 / 0.45) / 0.2)
    error = np.sqrt(risk * (1 - risk) / 20_000)
    assert stock.project(150, 1).table(0.4).loc[150, "risk"] == pytest.approx(risk, abs=4 * error)
    assert stock.project(150, 1).table(0.8, relative_to="Bmsy").loc[150, "risk"] == pytest.approx(risk, abs=4 * error)
    needed = 400 * np.exp(-0.2 * z)
    error = needed * 0.2 * np.sqrt(0.09 / 20_000) / stats.norm.pdf(z)
    assert stock.max_catch(0.1, threshold=0.4, years=1) == pytest.approx(600 - needed, abs=4 * error)


def test_the_largest_catch_is_on_the_edge_of_the_risk_table_in_any_unit():
    asked = {"threshold": 0.3, "when": "any"}
    stock, in_kg = (schaefer(np.full(2000, 0.5), sigma=0.1, K=K, last_catch=K / 20) for K in (1e3, 1e6))
    catch = stock.max_catch(0.1, years=8, interim=90, **asked)
    risks = stock.project([catch, 1.001 * catch], 8, interim=90).table(**asked)["risk"]
    assert risks.iloc[0] <= 0.1 < risks.iloc[1]
    assert in_kg.max_catch(0.1, years=8, interim=90_000, **asked) == pytest.approx(1000 * catch)


def test_no_catch_is_safe_enough():
    with pytest.raises(DataError, match="with none at all it is 1.000"):
        schaefer(0.1).max_catch(0.1, years=1)


def test_a_catch_that_cannot_be_taken_is_not_safe():
    assert schaefer(0.5, last_catch=300).max_catch(0.1, threshold=0, years=1) == pytest.approx(600, rel=1e-3)


def test_risk_in_any_year_leaves_out_what_the_option_cannot_change():
    # B/K runs 0.25, 0.325, 0.413
    projection = schaefer(0.25).project(0, 2)
    risks = [projection.table(limit, when=when)["risk"].item() for limit in (0.3, 0.35) for when in ("end", "any")]
    assert risks == [0, 0, 0, 1]


def test_options_share_their_random_numbers():
    stock = schaefer(np.full(200, 0.5), sigma=0.2)
    alone, together = stock.project(80, 3).table().iloc[0, :-1], stock.project([10, 80], 6).table().loc[80]
    assert (alone == together[alone.index]).all()
    assert stock.project(80, 3, seed=5).table().loc[80, 2023] != alone[2023]


def test_a_catch_beyond_the_stock_is_cut_and_said():
    with pytest.warns(DataWarning, match="100% under catch 500"):
        projection = schaefer([0.1, 0.1, 0.9]).project([10, 500], 3)
    assert projection.catches().loc[500, 2020] == pytest.approx(136)  # 100, and the 36 that it produces
    np.testing.assert_allclose(projection.shortfall(), [[0, 0, 0], [2 / 3, 2 / 3, 1]])
    assert "cannot give the catch" in repr(projection.table())
    assert (projection.kobe_matrix()["F<Fmsy"].loc[500] == 0).all()


def test_the_ices_rule():
    # The median B is 200, or 0.4 Bmsy, so F = 0.2 x 0.4 / 0.5. Percentile 35 of B is 155.
    advice = schaefer([0.1, 0.149, 0.15, 0.2, 0.25, 0.5, 0.8]).ices_advice()
    assert (advice.year, advice.catch, advice.F) == (2020, pytest.approx(0.16 * 155), pytest.approx(0.16))
    assert (advice.below_limit, advice.below_trigger) == (2 / 7, 4 / 7)
    assert "24.80" in repr(advice)
    later = schaefer(0.5).ices_advice(interim=400)  # which leaves 200
    assert (later.year, later.table().loc[2021, "catch"]) == (2021, pytest.approx(32))


def test_the_limit_closes_the_fishery_only_if_the_median_is_below_it():
    assert schaefer([0.1, 0.1, 0.16, 0.16, 0.2]).ices_advice().catch == pytest.approx(0.128 * 124)
    assert schaefer([0.1, 0.1, 0.14, 0.4, 0.5]).ices_advice(percentile=90).catch == 0
    assert schaefer([0.0, 0.0, 0.5]).ices_advice(trigger=0, limit=0).catch == 0


def uncertain():
    """(A stock whose r, K and B/K differ by draw, those three.) Last year's catch was 30, from 1.1 times that B."""
    r, K, P = np.exp(np.random.default_rng(1).normal(np.log([[0.4], [1000], [0.19]]), 0.3, (3, 501)))
    p = {"K": K, "r": r, "sigma2": 0 * r, "Bmsy": K / 2, "Fmsy": r / 2}
    p = {name: values[:, None] for name, values in p.items()}
    return Known(Draws(SCHAEFER, p, np.c_[1.1 * P, P], np.full((501, 1), 30.0), np.array([2019, 2020]))), r, K, P * K


@pytest.mark.parametrize(
    "settings", [{}, {"trigger": 0.8, "limit": 0.1, "biomass_percentile": 30, "F_percentile": 40}, {"limit": 0.45}]
)
def test_years_of_advice_and_the_projected_rule_against_plain_numpy(settings):
    stock, r, K, B = uncertain()
    trigger, limit, p_B, p_F = (
        {"trigger": 0.5, "limit": 0.3, "biomass_percentile": 50, "F_percentile": 50} | settings
    ).values()

    def rate(B):
        status = np.percentile(2 * B / K, p_B)
        return (
            (status >= limit)
            * min(1, status / trigger)
            * np.median(r)
            / 2
            * np.percentile(r * B, p_F)
            / np.median(r * B)
        )

    def grown(B):
        return B + r * B * (1 - B / K)

    advised = fished = grown(B) - 30 / 1.1  # an interim year at last year's harvest rate
    advice, catches = [], []
    for _ in range(4):
        advice.append(np.percentile(rate(advised) * advised, 20))
        catches.append(np.median(rate(fished) * fished))
        advised, fished = grown(advised) - advice[-1], grown(fished) - rate(fished) * fished
    found = stock.ices_advice(interim="status_quo", years=4, percentile=20, **settings)
    assert found.table()["catch"].to_dict() == pytest.approx(dict(enumerate(advice, start=2021)))
    assert found.catch == pytest.approx(advice[0]) and "in 2024" in repr(found)
    projected = stock.project(rule="ices", years=4, interim="status_quo", **settings).catches()
    np.testing.assert_allclose(projected.loc["ices", 2021:], catches)


def test_status_quo_keeps_each_draws_last_harvest_rate():
    stock, r, K, B = uncertain()
    F = 30 / (1.1 * B)
    B = B + r * B * (1 - B / K) - 10
    catches = stock.project(F=["status quo", 0.1], years=1, interim=10).catches()
    assert catches[2021].to_dict() == pytest.approx({"F status quo": np.median(F * B), "F 0.1": np.median(B) / 10})


def test_advice_far_above_any_past_catch_is_cautioned():
    stock = schaefer(0.9, last_catch=30)
    with pytest.warns(
        DataWarning, match="Far above any past catch: the advice is 180.0, and the largest on record is 30"
    ):
        assert "Far above" in repr(stock.ices_advice().table())
    with pytest.warns(DataWarning, match="Far above any past catch"):
        stock.max_catch()
    (note,) = stock.project(170, F=[0.01, 0.2], rule="ices", catch_by_year={2020: 170}).table().attrs["notes"]
    assert "F 0.2 is" in note and "ices is" in note and note.count("the catch under") == 2
    assert not stock.project(F=0.01, interim=200).notes and not schaefer(0.9, last_catch=100).ices_advice().notes


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda stock: stock.ices_advice(percentile=0.35), "looks like a fraction. Give 35"),
        (lambda stock: stock.ices_advice(biomass_percentile=0.5), "looks like a fraction"),
        (lambda stock: stock.project(rule="ices", F_percentile=0.35), "looks like a fraction"),
        (lambda stock: stock.ices_advice(trigger=50), "percentage, give 0.5"),
        (lambda stock: stock.ices_advice(limit=30), "percentage, give 0.3"),
        (lambda stock: stock.ices_advice(limit=0.6), "above the trigger"),
        (lambda stock: stock.project(0).table(threshold=30), "percentage, give 0.3"),
        (lambda stock: stock.project(0).table(50, relative_to="Bmsy"), "percentage, give 0.5"),
        (lambda stock: stock.max_catch(threshold=20), "percentage, give 0.2"),
        (lambda stock: stock.max_catch(5), "percentage, give 0.05"),
        (lambda stock: stock.project(F=20), "percentage, give 0.2"),
        (lambda stock: stock.project(F_Fmsy=75), "percentage, give 0.75"),
    ],
)
def test_a_fraction_and_a_percentage_are_not_confused(call, message):
    with pytest.raises(DataError, match=message):
        call(schaefer(0.5))


def test_unusual_values_that_can_be_meant_are_taken():
    stock = schaefer(0.5)
    assert stock.project(F=1, F_Fmsy=3, years=1).table(2, relative_to="Bmsy")["risk"].tolist() == [1, 1]
    assert [stock.ices_advice(percentile=each, trigger=1).catch for each in (0, 1, 100)] == [100] * 3


def test_kobe_quadrants_and_status():
    B = [0.8] * 3 + [0.4] * 7
    stock = schaefer(B, last_catch=[80, 200, 200, 40, 40, 40, 100, 100, 100, 100])
    assert stock.kobe()["probability"].to_dict() == {"green": 0.1, "orange": 0.2, "yellow": 0.3, "red": 0.4}
    assert stock.status().xs("median", axis=1, level=1).loc[2019].tolist() == pytest.approx([0.8, 1.25])


def test_the_kobe_matrix():
    # A catch of 100 is a harvest rate of 0.25, 0.222, 0.196 and 0.125, and leaves 396, 449, 510 and 764.
    matrix = schaefer([0.4, 0.45, 0.51, 0.8]).project([100, 0], 1, F_Fmsy=1).kobe_matrix()
    assert matrix.loc["catch 100"].tolist() == [0.5, 0.5, 0.5, 0.5]
    assert matrix.loc["catch 0"].tolist() == [0.5, 0.75, 1, 0.5]
    assert matrix["F<Fmsy"].loc["F_Fmsy 1", 2020] == 1


def test_the_production_curve_is_schaefers_parabola():
    curve = status.production(*Equilibrium(SCHAEFER, p := schaefer(0.5).draws.p).curve(101), p["K"])
    np.testing.assert_allclose(curve["median"], 400 * curve.index * (1 - curve.index), atol=1e-6)
    assert curve.loc[0.5, "biomass"] == pytest.approx(500)


def test_a_rule_cannot_change_the_futures():
    def careless(stock):
        stock.B[:] = stock.K[:] = stock.Bmsy[:] = stock.last_catch[:] = 1
        return 100

    projection = schaefer(0.5).project(rule=careless, years=3)
    np.testing.assert_allclose(projection.table(relative_to="Bmsy").loc["careless"], [1, 1, 1, 1, 0])
    np.testing.assert_allclose(projection.catches(), 100)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Say what to project"),
        ({"catch": -1}, "zero or more"),
        ({"catch": [1, np.nan]}, "zero or more"),
        ({"catch": "150"}, "must be a number"),
        ({"catch": [5, 5.0]}, "given twice"),
        ({"catch": {2020: 5}}, "catch_by_year"),
        ({"catch": 1, "years": 0}, "years must be"),
        ({"catch": range(400), "years": 50}, "too many"),
        ({"catch": 1, "interim": -5}, "interim"),
        ({"catch_by_year": [1, 2]}, "its year"),
        ({"catch_by_year": {2020: 1, 2022: 1}}, "no gap"),
        ({"catch_by_year": {2020: 1}, "interim": 3}, "from 2021"),
        ({"catch_by_year": {2020: 1}, "years": 2}, "catches for 1 years"),
        ({"F": "current"}, "status_quo"),
        ({"catch": 1, "trigger": 1}, "only with rule"),
        ({"rule": "ices", "triger": 1}, "Did you mean .trigger"),
        ({"rule": "ICCAT"}, "Valid choices: ices"),
        ({"rule": lambda stock: None}, "returned None"),
        ({"rule": lambda stock: stock.B[:1]}, "shape"),
        ({"rule": lambda stock: -stock.B}, "negative"),
    ],
)
def test_bad_options_are_named(arguments, message):
    with pytest.raises(DataError, match=message):
        schaefer([0.4, 0.5]).project(**arguments)
