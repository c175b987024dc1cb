import pytest

import fishstan
from fishstan.core.card import find_card
from fishstan.priors import LogNormal

CARD = """
factory = "schaefer"

[data]
files = { source = "data/stock.csv" }
catch_columns = ["landed", "discarded"]
sum_catches = true

[priors]
r = { dist = "LogNormal", median = 0.3, cv = 0.5 }
psi = 1

[options]
min_se = 0.05

[sampling]
sampler = "slice"
seed = 7
thin = 3
"""


@pytest.fixture
def write(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "stock.csv").write_text("year,landed,discarded,cpue\n2001,5,1,9\n2002,7,2,8\n2003,6,0,7\n")

    def card(text=CARD, encoding="utf-8"):
        (tmp_path / "stock.toml").write_text(text, encoding=encoding, newline="\r\n")
        return tmp_path / "stock.toml"

    return card


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_card_finds_its_data_beside_itself(write, encoding):
    assessment = find_card(write(encoding=encoding)).assess()
    assert assessment.data.catch.tolist() == [6, 9, 6] and assessment.options["min_se"] == 0.05
    assert assessment.priors["r"] == LogNormal(median=0.3, cv=0.5) and assessment.priors["psi"].parameters == (1,)


def test_arguments_come_before_the_card_and_another_sampler_drops_its_tuning(write):
    card = find_card(write())
    assert (card.settings({"seed": 9}).seed, card.settings({"seed": 9}).thin) == (9, 3)
    assert (card.settings({"sampler": "nuts"}).seed, card.settings({"sampler": "nuts"}).thin) == (7, None)


def test_recorded_defaults_hold_for_the_cards_own_data_only(write):
    card = find_card(write(CARD + '[default_priors]\nK = { dist = "LogNormal", median = 99, cv = 1 }'))
    assert card.assess().priors["K"] == LogNormal(median=99, cv=1)
    assert card.assess(card.load_data()).priors["K"] == LogNormal(median=72, cv=1)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('factory = "schaefer"', "", "names no factory"),
        ('"schaefer"', '"os.system"', "Unknown factory"),
        ('"schaefer"', '"schaefer"\nformat = 4', "Upgrade fishstan"),
        ("[priors]", "[prior]", "Did you mean 'priors'"),
        ("[priors]", "[priors", "not valid TOML"),
        ("seed", "sead", "Did you mean 'seed'"),
        ("min_se", "minse", "Did you mean 'min_se'"),
        ("sum_catches", "sum_catch", "sum_catches"),
        ("psi = 1", "psi = \"__import__('os')\"", "Give a number or a prior"),
        ("data/stock.csv", "stock.csv", "stock.csv"),
        ('files = { source = "data/stock.csv" }', 'file = "data/stock.csv"', "must name its files"),
    ],
)
def test_a_bad_card_says_what_is_wrong(write, old, new, words):
    with pytest.raises(fishstan.DataError, match=words):
        fishstan.build(write(CARD.replace(old, new)))
