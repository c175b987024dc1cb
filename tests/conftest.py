import functools
import os
from pathlib import Path

os.environ.setdefault("MPLBACKEND", "agg")

import pandas as pd
import pytest

import fishstan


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
    import sys

    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
