import ast
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "bqrss"
LAYERS = [
    "_design",
    "_posterior",
    "_decision",
    "_results",
    "_report",
    "_storage",
    "_fitted",
    "_model",
]
OWNERS = {"formulaic": "_design/engines", "patsy": "_design/engines", "emcee": "_posterior/sampler"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level in (
            0,
            len(path.relative_to(PACKAGE).parts),
        ):
            yield from (
                [node.module.split(".")[0]] if node.module else (alias.name for alias in node.names)
            )


@pytest.mark.parametrize(
    "path", sorted(PACKAGE.rglob("*.py")), ids=lambda path: path.relative_to(PACKAGE).as_posix()
)
def test_imports_follow_the_layers(path):
    name, used = path.relative_to(PACKAGE).as_posix(), set(imports(path))
    layer = name.split("/")[0].removesuffix(".py")
    assert all(name.startswith(owner) for library, owner in OWNERS.items() if library in used)
    allowed = LAYERS[: LAYERS.index(layer) + 1] if layer in LAYERS else []
    allowed = {"_decision": ["_decision"], "__init__": LAYERS, "_fitted": LAYERS}.get(
        layer, allowed
    )
    assert used & set(LAYERS) <= set(allowed)


def test_importing_loads_nothing_heavy():
    heavy = {"numba", "emcee", "scipy", "statsmodels", "matplotlib", "formulaic"}
    code = f"import sys, bqrss; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
