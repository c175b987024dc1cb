"""Against R's coda 0.19.4, run on the stored chains by data/coda.R."""

from pathlib import Path

import pandas as pd
import pytest

import fishstan
from fishstan.engine import classical

CHAINS = pd.read_csv(Path(__file__).parent / "data" / "simulated_chains.csv")
CODA = pd.read_csv(Path(__file__).parent / "data" / "coda.csv", index_col=0)


@pytest.mark.parametrize("name", CHAINS)
def test_the_three_tests_are_codas(name):
    x, coda = CHAINS[name].to_numpy(), CODA.loc[name]
    assert classical.geweke(x)["z"] == pytest.approx(coda["z"], rel=1e-9)
    ours = classical.heidelberger_welch(x)
    assert (ours["stationary"], ours["accurate"]) == (coda["stationary"], coda["accurate"] == 1)
    assert ours["p_value"] == pytest.approx(coda["p_value"], abs=1e-5)  # where coda cuts its series off
    assert [ours["dropped"] + 1, ours["mean"], ours["half_width"]] == pytest.approx(
        coda[["start", "mean", "half_width"]].tolist(), nan_ok=True
    )
    tail, median = classical.raftery_lewis(x), classical.raftery_lewis(x, 0.5, 0.02)
    assert [tail["burn_in"], tail["total"], tail["independent"]] == coda[["burn_in", "total", "independent"]].tolist()
    assert [median["burn_in"], median["total"]] == coda[["median_burn_in", "median_total"]].tolist()


def test_a_fit_gives_them_by_quantity_and_chain(zoo_fit):
    fit = zoo_fit("albacore_schaefer")
    assert fit.geweke().loc[("K", 2), "z"] == classical.geweke(fit.idata["posterior"]["K"].values[2])["z"]
    assert fit.heidelberger_welch(["K", "r"]).shape == (8, 6)
    assert fit.raftery_lewis("K", accuracy=0.0125)["independent"].tolist() == [600] * 4
    with pytest.raises(fishstan.DataError, match="needs 3,746 draws"):
        fit.raftery_lewis()
