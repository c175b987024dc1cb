"""The import contract. Imports inside functions, and those made only for type checkers, count too."""

import ast
import graphlib
from pathlib import Path

import fishstan

ROOT = Path(fishstan.__file__).parent
FOUNDATION = {"_version", "_files", "errors"}
MAY_IMPORT = {
    "engine": set(),
    "tables": set(),
    "core": {"engine"},
    "biomass": {"engine", "tables", "core"},
    "kalman": {"engine", "core", "biomass"},
    "continuous": {"engine", "core", "biomass"},
    "salmon": {"engine", "tables", "core"},
    "spawners": {"engine", "tables", "core"},
    "batch": {"engine", "core", "biomass"},
}
"""Beside itself and the foundation. The front door, the command line and the public aliases may import anything."""


def imports(path):
    """The modules of fishstan that a file imports, as paths under the package."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            for alias in node.names:
                package, *parts = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
                if package == "fishstan":
                    files = (ROOT.joinpath(*parts[:n]).with_suffix(".py") for n in range(len(parts), 0, -1))
                    yield next((file for file in files if file.is_file()), ROOT / "__init__.py").relative_to(ROOT)


GRAPH = {path.relative_to(ROOT): set(imports(path)) for path in ROOT.rglob("*.py") if "_models" not in path.parts}


def folder(path):
    return path.parts[0].removesuffix(".py")


def test_each_folder_imports_only_what_it_may():
    allowed = {name: may | {name} | FOUNDATION for name, may in (MAY_IMPORT | dict.fromkeys(FOUNDATION, set())).items()}
    broken = [
        (str(path), str(other))
        for path, others in GRAPH.items()
        for other in others
        if folder(path) in allowed and folder(other) not in allowed[folder(path)]
    ]
    assert broken == []
    assert {folder(path) for path in GRAPH if len(path.parts) > 1} <= {*MAY_IMPORT, "cli", "ops", "data"}


def test_there_is_no_import_circle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(GRAPH)


def test_everything_exported_can_be_had():
    assert all(getattr(fishstan, name) is not None for name in dir(fishstan))
    assert callable(fishstan.fit) and callable(fishstan.zoo)
