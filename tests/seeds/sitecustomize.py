"""Mixes the number in SHIFT_SEEDS into every seed that NumPy is given, and so into those of fishstan, PyMC and SciPy.

`pytest --shift-seeds N` puts this folder on PYTHONPATH, so that Python runs this file in each child process too.
"""

import importlib.machinery
import os
import sys


def _patch(random):
    default_rng, SeedSequence, RandomState = random.default_rng, random.SeedSequence, random.RandomState

    def shifted(seed):
        """Generators and the like pass, as they were shifted when they were made."""
        shift = int(os.environ.get("SHIFT_SEEDS", 0))
        if not shift or not (hasattr(seed, "__index__") or isinstance(seed, list | tuple)):
            return seed
        return SeedSequence(seed, spawn_key=(shift,)).generate_state(4)

    class StandIn(type):
        """To isinstance, the class that it is derived from; and calling it makes one of those, with a shifted seed."""

        def __instancecheck__(cls, instance):
            return isinstance(instance, cls.__base__)

        def __call__(cls, seed=None, **others):
            return cls.__base__(**others) if seed is None else cls.__base__(shifted(seed), **others)

    random.default_rng = lambda seed=None: default_rng(shifted(seed))
    random.SeedSequence, random.RandomState = (
        StandIn(each.__name__, (each,), {}) for each in (SeedSequence, RandomState)
    )


class _OnImport:
    """Waits for NumPy, since some tests check what a process has not imported."""

    @staticmethod
    def find_spec(name, path, target=None):
        if name != "numpy.random":
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        execute = spec.loader.exec_module
        spec.loader.exec_module = lambda module: (execute(module), _patch(module))
        return spec


if "numpy.random" in sys.modules:
    _patch(sys.modules["numpy.random"])
else:
    sys.meta_path.insert(0, _OnImport)
