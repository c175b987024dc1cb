import functools
import os
import runpy
import sys
from pathlib import Path

os.environ.setdefault("MPLBACKEND", "agg")

import pandas as pd
import pytest

import fishstan


def pytest_addoption(parser):
    parser.addoption("--shift-seeds", type=int, default=0, metavar="N", help="give every seed other draws")


def pytest_configure(config):
    config.addinivalue_line("markers", "stored_draws: compares with stored draws, so --shift-seeds leaves it alone")
    if shift := config.getoption("shift_seeds"):
        folder = Path(__file__).parent / "seeds"
        if Path(getattr(sys.modules.get("sitecustomize"), "__file__", "")).parent != folder:  # as in an xdist worker
            runpy.run_path(str(folder / "sitecustomize.py"))
        os.environ["SHIFT_SEEDS"] = str(shift)
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    shift = item.config.getoption("shift_seeds")
    with pytest.MonkeyPatch.context() as patch:
        if item.get_closest_marker("stored_draws"):
            patch.setenv("SHIFT_SEEDS", "0")
        elif shift and getattr(item.function, "is_hypothesis_test", False):
            sys.modules["hypothesis"].seed(shift)(item.function)
        return (yield)


@pytest.fixture(scope="session")
def zoo_fit():
    """A zoo entry's default fit, made once."""

    @functools.cache
    def fitted(name, seed, sampler):
        return fishstan.fit(name, seed=seed, sampler=sampler, progress=False)

    return lambda name, seed=1, sampler="nuts": fitted(name, seed, sampler)


@pytest.fixture(scope="session")
def disagreements():
    """The quantities on which a fit and a long JAGS run differ: in the median by over 0.15 of the run's interquartile
    range, or in a quartile by over 0.3. At an ESS of 1,000 those are about 5 and 9 Monte Carlo errors."""

    def compare(fit, reference):
        table = pd.read_csv(Path(__file__).parent / "reference" / f"{reference}.csv", index_col="variable")
        posterior, found = fit.idata["posterior"], []
        for label, row in table.iterrows():
            name, _, place = label.rstrip("]").partition("[")
            draws = posterior[name].isel(year=int(place) - 1) if place else posterior[name]
            errors = (draws.quantile([0.25, 0.5, 0.75]).values - row[["q25", "q50", "q75"]]) / (row.q75 - row.q25)
            if (errors.abs() > [0.3, 0.15, 0.3]).any():
                found.append((label, errors.round(2).tolist()))
        return found

    return compare


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
