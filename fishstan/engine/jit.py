"""Numba compilation, with a disk cache that can only ever cost time.

Numba's own cache misses edits to a function that is called from another file, and raises when its folder
is read-only or a file in it is damaged. This one keeps each compiled function in a file of its own, named
by a hash of the source, the library versions and the processor, checksummed, and written atomically.
Set FISHSTAN_CACHE to move it.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import compiler, serialize
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.runtime import rtsys

from fishstan._files import replacing

_IMPORT = re.compile(r"^from fishstan\.([\w.]+) import (\([^)]*\)|.+)", re.MULTILINE)
_PACKAGE = Path(__file__).parents[1]
_DIGEST_BYTES = 32
_OPTIONS = {"error_model": "numpy"}  # 0/0 is NaN, as in NumPy, and never an exception inside a sampler

compile_listeners: list[Callable[[], None]] = []
"""Each is called when a function is about to be compiled because the cache does not hold it."""


def cache_folder() -> Path:
    return Path(os.environ.get("FISHSTAN_CACHE") or platformdirs.user_cache_dir("fishstan"))


@functools.cache
def _file_hash(path: Path) -> str:
    source = path.read_text(encoding="utf-8")
    digest = hashlib.sha256(source.encode())
    for module, names in _IMPORT.findall(source):
        place = _PACKAGE.joinpath(*module.split("."))
        for imported in [place / name for name in re.findall(r"\w+", names)] if place.is_dir() else [place]:
            if imported.with_suffix(".py").is_file():
                digest.update(_file_hash(imported.with_suffix(".py")).encode())
    return digest.hexdigest()


def source_hash(function: Any) -> str:
    """A hash of the file that defines `function`, and of every file of fishstan that it imports."""
    return _file_hash(Path(getattr(function, "py_func", function).__code__.co_filename))


class _Cache(NullCache):
    """Stands in for Numba's cache of one function."""

    def __init__(self, function: Callable[..., Any], key: str) -> None:
        self._name = function.__name__
        self._identity = (function.__qualname__, source_hash(function), key)

    def _path(self, signature: Any, codegen: Any) -> Path:
        versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
        identity = repr((self._identity, versions, str(signature), codegen.magic_tuple()))
        return cache_folder() / f"{self._name}-{hashlib.sha256(identity.encode()).hexdigest()[:32]}.bin"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):  # whatever stops a load, compiling is right
            rtsys.initialize(target_context)  # all that loading needs: a full refresh would import the whole compiler
            stored = self._path(sig, target_context.codegen()).read_bytes()
            checksum, payload = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
            if hashlib.sha256(payload).digest() == checksum:
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))
        for listener in compile_listeners:
            listener()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # such code holds addresses that only this process knows
            return
        with contextlib.suppress(Exception):
            payload = serialize.dumps(cres._reduce())
            cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
            with replacing(self._path(sig, cres.codegen)) as scratch:
                scratch.write_bytes(hashlib.sha256(payload).digest() + payload)


def jit(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It is cached on disk, and releases the GIL."""
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    dispatcher._cache = _Cache(function, "")
    return dispatcher


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls. It compiles faster, and is cached with its callers.

    Calling one from Python would crash the process: use its `py_func`, or `jit`.
    """
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def c_function(signature: Any, function: Callable[..., Any], key: str = "") -> Any:
    """Compile a C callback, whose `address` other code can call. `key` identifies what a closure closes over."""
    compiled: Any = CFunc(function, (signature.args, signature.return_type), locals={}, options=dict(_OPTIONS))
    compiled._cache = _Cache(function, key)
    compiled.compile()
    return compiled


def bare(function: Callable[..., Any]) -> Any:
    """As `inner`, for a function that allocates nothing: its array arguments are not reference-counted."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, **_OPTIONS)(function)
