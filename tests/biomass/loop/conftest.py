import warnings

import pytest

import fishstan

SHORT = {"draws": 100, "tune": 150, "chains": 2, "seed": 1, "progress": False}


@pytest.fixture(scope="session")
def short_fit():
    """A fit of albacore's data that is too short to converge, and does not say so."""
    albacore = fishstan.build("albacore_schaefer")._fishstan.data

    def fitted(model, stock=albacore, **settings):
        with warnings.catch_warnings(action="ignore"):
            return fishstan.fit(model, stock, **SHORT | settings)

    return fitted


@pytest.fixture(scope="session")
def fit(zoo_fit):
    return zoo_fit("albacore_schaefer")
