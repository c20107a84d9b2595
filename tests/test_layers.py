import ast
import collections
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

from bqrss._shared.compile import _SOURCES

PACKAGE = Path(__file__).parents[1] / "bqrss"
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in sorted(PACKAGE.rglob("*.py"))
}
LAYERS = [
    "_design",
    "_imputation",
    "_posterior",
    "_checkloss",
    "_instrumental",
    "_sampler",
    "_models",
    "_imports",
    "_decision",
    "_analysis",
    "_notes",
    "_questions",
    "_report",
    "_storage",
    "_draws",
    "_level",
    "_fitted",
    "_given",
    "_method",
    "_model",
    "_loading",
    "sklearn",
    "__init__",
]
NARROWER = {"_decision": [], "_imports": ["_design", "_posterior"]}
ABOVE_THE_SEAM = ("_decision", "_analysis", "_notes", "_questions", "_report", "_level", "_fitted")
KINDS_OF_DRAWS = ["LLLS", "AsymmetricLaplace", "LocationScale", "PerLevel", "Linear", "Stored"]
OWNERS = {
    "formulaic": "_design.formula.engines",
    "patsy": "_design.formula.engines",
    "emcee": "_sampler",
}


def imports(name):
    """Return the package's own modules that a module imports, and the libraries."""
    own, libraries = set(), set()
    for node in ast.walk(MODULES[name]):
        if isinstance(node, ast.Import):
            libraries |= {alias.name.split(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            libraries.add(node.module.split(".")[0])
        elif isinstance(node, ast.ImportFrom):
            stem = [*name.split(".")[: -node.level], *filter(None, [node.module])]
            own |= {".".join(stem), *(".".join([*stem, alias.name]) for alias in node.names)}
    return own & set(MODULES), libraries


@pytest.mark.parametrize("name", MODULES)
def test_imports_follow_the_layers(name):
    (own, libraries), layer = imports(name), name.split(".")[0]
    assert all(name.startswith(owner) for library, owner in OWNERS.items() if library in libraries)
    below = NARROWER.get(layer, LAYERS[: LAYERS.index(layer)] if layer in LAYERS else [])
    assert {module.split(".")[0] for module in own} & set(LAYERS) <= {layer, *below}


@pytest.mark.parametrize("name", [name for name in MODULES if name.startswith(ABOVE_THE_SEAM)])
def test_above_the_seam_nothing_asks_for_a_class_or_reads_the_response(name):
    code = ast.unparse(MODULES[name])
    assert not re.search(rf"(isinstance|type)\(.*\b({'|'.join(KINDS_OF_DRAWS)})\b", code)
    assert "response.values" not in code


def test_every_package_is_installed_and_every_room_has_tests():
    packages = {path.parent.relative_to(PACKAGE.parent) for path in PACKAGE.rglob("__init__.py")}
    declared = (PACKAGE.parent / "setup.cfg").read_text("utf-8").split()
    assert {".".join(path.parts) for path in packages} <= set(declared)
    rooms = {path.name.lstrip("_") for path in packages if len(path.parts) == 2}
    assert rooms <= {path.parent.name for path in Path(__file__).parent.glob("*/test_*.py")}


def test_no_test_imports_from_the_benchmarks():
    theirs = {path.stem for path in (PACKAGE.parent / "benchmarks").iterdir()} | {"benchmarks"}
    for path in Path(__file__).parent.rglob("*.py"):
        imported = re.findall(r"^ *(?:from|import) (\w+)", path.read_text("utf-8"), re.M)
        assert not theirs.intersection(imported), path


def test_no_import_cycle():
    order = graphlib.TopologicalSorter({name: imports(name)[0] for name in MODULES})
    assert set(order.static_order()) == set(MODULES)


def test_no_two_classes_share_a_name():
    classes = (node for tree in MODULES.values() for node in tree.body)
    names = collections.Counter(node.name for node in classes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_oldest_pins_are_the_declared_bounds():
    declared, pinned = (
        (PACKAGE.parent / name).read_text("utf-8") for name in ("setup.cfg", "tests/oldest.txt")
    )
    bounds = re.findall(r"^ +([\w-]+)>=([\d.]+)", declared[: declared.index("\ntest =")], re.M)
    pins = re.findall(r"^([\w-]+)==([\d.]+)", pinned, re.M)
    assert {name: (version + ".0").split(".")[:3] for name, version in bounds} == {
        name: version.split(".") for name, version in pins
    }


def test_importing_loads_nothing_heavy():
    heavy = {"numba", "emcee", "scipy", "statsmodels", "matplotlib", "formulaic"}
    code = f"import sys, bqrss; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("name", MODULES)
def test_kernels_take_nothing_from_outside_the_caches_checksum(name):
    own = imports(name)[0]
    if "_shared.compile" in own:
        assert {module.split(".")[0] for module in {name, *own}} <= set(_SOURCES)


@pytest.mark.parametrize("name", MODULES)
def test_no_array_has_the_platforms_own_integers(name):
    """They have 32 bits under NumPy 1 on Windows."""
    calls = [node for node in ast.walk(MODULES[name]) if isinstance(node, ast.Call)]
    of_arrays = [call for call in calls if isinstance(call.func, ast.Attribute)]
    given = [each for call in of_arrays for each in (*call.args, *(k.value for k in call.keywords))]
    assert "int" not in map(ast.unparse, given)


@pytest.mark.parametrize("name", [name for name in MODULES if name.startswith("_design.")])
def test_the_rooms_of_the_design_import_only_earlier_ones(name):
    order = ["__init__", "shape", "dummies", "columns", "formula", "response", "sampling", "matrix"]
    order += [
        "design",
        "new_rows",
        "left_side",
        "endogeneity",
        "random_slopes",
        "codes",
        "raw",
        "arrays",
        "build",
        "stacks",
        "copies",
        "defaults",
    ]
    rooms = [
        each.split(".")[1] for each in {name, *imports(name)[0]} if each.startswith("_design.")
    ]
    assert max(rooms, key=order.index) == name.split(".")[1]
