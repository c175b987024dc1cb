"""The cache of compiled kernels can cost time, and nothing else."""

import importlib.util
from concurrent.futures import ThreadPoolExecutor

import pytest

from fishstan.engine import jit


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import a kernel afresh, as a new process would, and return (its result, whether it was compiled)."""
    monkeypatch.setenv("FISHSTAN_CACHE", str(tmp_path / "cache"))

    def fresh(factor=2):
        source = tmp_path / "kernel.py"
        text = f"from fishstan.engine.jit import jit\n\n@jit\ndef times(x):\n    return {factor} * x\n"
        if not source.exists() or source.read_text() != text:
            source.write_text(text)
        jit._file_hash.cache_clear()
        module = importlib.util.module_from_spec(importlib.util.spec_from_file_location("kernel", source))
        exec(compile(text, source, "exec"), vars(module))
        return module.times(3.0), bool(module.times.stats.cache_misses)

    return fresh


def test_it_is_used_until_the_code_or_a_library_changes(run, monkeypatch):
    assert [run(), run(), run(5), run(5)] == [(6, True), (6, False), (15, True), (15, False)]
    monkeypatch.setattr(jit.llvmlite, "__version__", "0.0")
    assert run(5) == (15, True)


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:900] + bytes(50) + b[950:]])
def test_a_damaged_file_is_replaced(run, tmp_path, damage):
    run()
    (file,) = (tmp_path / "cache").iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [run(), run()] == [(6, True), (6, False)]


def test_a_folder_that_cannot_be_written_is_done_without(run, tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    assert [run(), run()] == [(6, True), (6, True)]


def test_writers_at_once_leave_one_whole_file(tmp_path):
    def write(number):
        with jit.replacing(tmp_path / "entry") as scratch:
            scratch.write_bytes(bytes([number]) * 100_000)
        return len(set((tmp_path / "entry").read_bytes()))

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(write, range(40))) == {1}
    assert [path.name for path in tmp_path.iterdir()] == ["entry"]


def test_a_kernels_hash_covers_the_kernels_that_it_calls(monkeypatch):
    from fishstan.engine.gibbs import sweep as gibbs

    before, read = jit.source_hash(gibbs.sweep), jit.Path.read_text
    monkeypatch.setattr(
        jit.Path, "read_text", lambda path, **how: read(path, **how) + "#" * (path.name == "conditional.py")
    )
    jit._file_hash.cache_clear()
    changed = jit.source_hash(gibbs.sweep)
    jit._file_hash.cache_clear()
    assert changed != before


def test_a_load_that_fails_in_any_way_compiles_afresh(run, monkeypatch):
    run()
    monkeypatch.setattr(jit.compiler.CompileResult, "_rebuild", lambda *arguments: 1 / 0)
    assert run() == (6, True)
