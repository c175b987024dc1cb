import ast
from pathlib import Path

import fishstan

LAYERS = [
    ["_version", "errors", "_files"],
    ["data"],
    ["priors"],
    ["kernels"],
    ["ops"],
    ["factories"],
    ["inference", "checks"],
    ["advice"],
    ["plots", "report"],
]


def test_a_module_imports_only_from_its_own_layer_and_those_above():
    rank, root, upward = (
        {name: i for i, names in enumerate(LAYERS) for name in names},
        Path(fishstan.__file__).parent,
        [],
    )
    for path in root.rglob("*.py"):
        own = rank.get(path.relative_to(root).parts[0].removesuffix(".py"), len(LAYERS))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("fishstan"):
                for name in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    if rank.get(name, len(LAYERS)) > own:
                        upward.append((path.name, name))
    assert upward == []


def test_everything_exported_can_be_had():
    assert all(getattr(fishstan, name) is not None for name in dir(fishstan))
    assert callable(fishstan.fit) and callable(fishstan.zoo)
