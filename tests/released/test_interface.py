"""Every public name of each release, and every way of calling it, is still there.

Each `interface_COMMIT.json` is what `python tests/released/test_interface.py` printed with that release's package.
"""

import functools
import importlib
import inspect
import json
from pathlib import Path

import pytest

import fishstan

SAVED = Path(__file__).parents[1] / "saved" / "format1"
MODULES = ("fishstan", "fishstan.priors", "fishstan.ops.kalman")


def results():
    """One of each kind of thing that a user is handed."""
    biomass, kalman, salmon, bayes = (
        fishstan.load(SAVED / f"{name}.nc")
        for name in ("own_stock", "yellowfin_kalman", "simulated_coho", "simulated_coho_empirical_bayes")
    )
    found = {"biomass": biomass, "kalman": kalman, "salmon": salmon, "empirical_bayes": bayes}
    found |= {"stock": biomass.data, "cohorts": salmon.data, "convergence": biomass.convergence()}
    found |= {
        "projection": biomass.project([1]),
        "ices": biomass.ices_advice(),
        "plans": salmon.evaluate_plans(draws=9),
    }
    found |= {"comparison": fishstan.compare([biomass]), "ensemble": fishstan.ensemble([biomass])}
    found |= {"mle": fishstan.mle("yellowfin_kalman"), "prior": fishstan.priors.LogNormal(median=1, cv=1)}
    found |= later_results(biomass) if hasattr(biomass, "closed_loop") else {}
    plots = {f"{name}.plot": each.plot for name, each in found.items() if not callable(getattr(each, "plot", print))}
    return found | plots


def later_results(biomass):
    """Those that the first release did not have."""
    runs, rivers = (fishstan.load(SAVED.parent / "format2" / f"{name}.nc") for name in ("ricker_run", "ricker_rivers"))
    found = {"runs_fit": runs, "rivers_fit": rivers, "runs": runs.data, "rivers": rivers.data}
    found |= {name: fishstan.load(SAVED.parent / "format2" / f"{name}.nc") for name in ("continuous", "catch_only")}
    found |= {"loop": fishstan.load(SAVED.parent / "loops" / "format1.nc"), "procedure": fishstan.procedure("rb")}
    found["life"] = fishstan.life_history(
        Linf=80, k=0.2, L50=35, max_age=12, M=fishstan.priors.Gamma(mean=0.2, cv=0.2), h=0.7
    )
    found["before"] = fishstan.prior_predictive("schaefer", biomass.data, draws=10, seed=1)
    found["estimate"] = fishstan.mle("albacore_continuous", step=1)
    return found


def described(member):
    """Each parameter as [name, kind, default], or None for what is not called."""
    if not (inspect.isroutine(member) or inspect.isclass(member)) or getattr(member, "__module__", "") == "builtins":
        return None
    try:
        parameters = inspect.signature(member).parameters.values()
    except ValueError:
        return None
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters]


@functools.cache
def interface():
    found = {"fishstan.data.read.read_stocks": described(importlib.import_module("fishstan.data.read").read_stocks)}
    for module in map(importlib.import_module, MODULES):
        found |= {f"{module.__name__}.{name}": described(getattr(module, name)) for name in module.__all__}
    for label, thing in results().items():
        for name in (name for name in dir(thing) if not name.startswith("_")):
            found[f"{label}.{name}"] = described(
                getattr(thing, name) if callable(getattr(type(thing), name, None)) else None
            )
    del found["fishstan.Fit"]  # only fishstan makes one
    return found


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("release", ["f2b9a09", "c9f696c"])
def test_every_released_call_still_binds_as_it_did(release):
    released, now = json.loads(Path(__file__).with_name(f"interface_{release}.json").read_text()), interface()
    assert released.keys() - now.keys() == set()
    for name, old in released.items():
        new = {parameter[0]: parameter for parameter in now[name] or ()}
        required = {each[0] for each in old or () if each[2] is None}  # which may since have gained a default
        new |= {key: [*each[:2], None] for key, each in new.items() if key in required}
        positional = [parameter for parameter in old or () if parameter[1].startswith("POSITIONAL")]
        assert list(new.values())[: len(positional)] == positional, name
        assert all(new.get(each[0]) == each for each in old or () if each[1] == "KEYWORD_ONLY"), name
        assert {each[1] for each in old or () if "VAR" in each[1]} <= {each[1] for each in new.values()}, name
        added = [each for each in new.values() if each not in (old or ()) and "VAR" not in each[1]]
        assert old is None or all(each[2] is not None for each in added), name


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(x)}" for name, x in sorted(interface().items())) + "\n}")
