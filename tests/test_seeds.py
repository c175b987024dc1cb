"""`pytest --shift-seeds`."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

PROBE = """
import json, pathlib, pickle, subprocess, sys
import numpy as np, pandas as pd, pymc as pm, pytest, fishstan
from hypothesis import given, settings, strategies as st
from joblib.externals.loky import ProcessPoolExecutor
from scipy import stats

CODE = "__import__('numpy').random.default_rng(1).random()"
found = {"plain": {"hypothesis": []}, "shifted": {"hypothesis": []}, "at import": eval(CODE)}
both = pytest.mark.parametrize("kind", [pytest.param("plain", marks=pytest.mark.stored_draws), "shifted"])

@both
@settings(derandomize=True, database=None, max_examples=5)
@given(number=st.integers())
def test_property(kind, number):
    found[kind]["hypothesis"].append(number)

@both
def test_draws(kind):
    with ProcessPoolExecutor(1) as pool:
        found[kind] |= {
            "numpy": pickle.loads(pickle.dumps(np.random.default_rng(1))).random(),
            "sequence": np.random.default_rng(np.random.SeedSequence([1, 2]).spawn(1)[0]).random(),
            "scipy": stats.norm.rvs(random_state=1),
            "pandas": pd.Series(range(99)).sample(9, random_state=1).tolist(),
            "pymc": float(pm.draw(pm.Normal.dist(), random_seed=1, mode="FAST_COMPILE")),
            "fishstan": fishstan.simulate("albacore_schaefer", seed=1)[1]["K"],
            "child": float(subprocess.check_output([sys.executable, "-c", f"print({CODE})"])),
            "worker": pool.submit(eval, CODE, {}).result(),
        }
    pathlib.Path("found.json").write_text(json.dumps(found))
"""


def test_a_shift_changes_every_seeded_draw_alike_in_every_process(tmp_path):
    tests = Path(__file__).parent
    shutil.copy(tests / "conftest.py", tmp_path)
    shutil.copytree(tests / "seeds", tmp_path / "seeds")
    (tmp_path / "test_probe.py").write_text(PROBE)
    command = [sys.executable, "-m", "pytest", "-q", "--shift-seeds=1"]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tests.parent)}, check=True)
    plain, shifted, at_import = json.loads((tmp_path / "found.json").read_text()).values()
    assert len(plain) == 9 and [name for name in plain if plain[name] == shifted[name]] == []
    assert at_import == shifted["numpy"] == shifted["child"] == shifted["worker"]
    assert plain["numpy"] == plain["child"] == plain["worker"] == np.random.Generator(np.random.PCG64(1)).random()
