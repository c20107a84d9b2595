import ast
import errno
import gc
import os
import re
import shutil
from pathlib import Path

import numba
import pytest

import bqrss
from bqrss._shared import compile as compiling
from bqrss._shared.runtime import Runtime

PACKAGE = Path(bqrss.__file__).parent
TINY = """
from bqrss._shared.compile import kernel
@kernel
def twice(x):
    return FACTOR * x
@kernel
def four_times(x):
    return twice(twice(x))
"""
DOCUMENTED = {
    "numba.__version__",
    "numba.njit",
    "numba.typeof",
    "numba.core.event",
    "numba.extending.overload",
    "numba.extending.typeof_impl",
}
DOCUMENTED_OPTIONS = {"cache", "error_model", "fastmath", "forceinline", "inline", "nogil"}


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Return what makes two kernels anew, as a new process would, with a cache in `tmp_path`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "tiny.py").write_text(TINY)

    def made(factor=2):
        names = {"__name__": __name__, "FACTOR": factor}
        exec(compile(TINY, tmp_path / "tiny.py", "exec"), names)
        return names["twice"], names["four_times"]

    return made


def fill_the_disk(patch, ending):
    """Let no file with this ending be saved. A nearly full disk has room for an index alone."""
    replace = os.replace

    def failing(source, target):
        if str(target).endswith(ending):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    patch.setattr(os, "replace", failing)


def test_a_kernel_is_compiled_once_and_says_so_once(fresh, capsys):
    for said in (1, 0):
        with Runtime(progress=True):
            assert [each(21) for each in fresh()] == [42, 84]
        assert capsys.readouterr().err.count("is compiling") == said
    assert gc.isenabled()


def test_nothing_is_said_of_a_quiet_fit_or_of_the_users_own_functions(fresh, capsys):
    with Runtime(progress=False):
        assert fresh()[0](21) == 42
    with Runtime(progress=True):
        assert numba.njit(lambda: 1)() == 1
    assert not capsys.readouterr().err


def test_kernels_run_where_no_cache_can_be_written(fresh, tmp_path, monkeypatch):
    def refused(*_, **__):
        raise PermissionError

    monkeypatch.setattr(os, "makedirs", refused)
    assert [each(21) for each in fresh()] == [42, 84]
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize("ending", [".nbi", ".nbc"])
def test_kernels_run_on_a_full_disk_and_afterwards(fresh, tmp_path, monkeypatch, ending):
    with monkeypatch.context() as patch:
        fill_the_disk(patch, ending)
        assert [each(21) for each in fresh()] == [42, 84]
    assert not list(tmp_path.rglob("*.nbc"))
    assert [each(21) for each in fresh()] == [42, 84]
    assert len(list(tmp_path.rglob("*.nbc"))) == 2


def test_a_full_disk_leaves_no_other_code_in_force(fresh, monkeypatch):
    assert fresh()[0](21) == 42
    with monkeypatch.context() as patch:
        fill_the_disk(patch, ".nbc")
        assert fresh()[0](0.25) == 0.5
    twice = fresh()[0]
    assert (twice(0.25), twice(21)) == (0.5, 42)


def test_a_full_disk_leaves_no_other_cpus_code_in_force(fresh, monkeypatch):
    """That CPU's code is known by its factor, which numba compiles in."""
    with monkeypatch.context() as patch:
        patch.setattr("numba.core.codegen.JITCPUCodegen.magic_tuple", lambda _: ("another",))
        assert fresh(factor=3)[0](21) == 63
    with monkeypatch.context() as patch:
        fill_the_disk(patch, ".nbc")
        assert fresh()[0](21) == 42
    assert fresh()[0](21) == 42


@pytest.mark.parametrize("share", [0, 0.5])
@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_kernels_run_from_a_cache_that_is_cut_short(fresh, tmp_path, ending, share):
    assert fresh()[0](21) == 42
    (path,) = tmp_path.rglob(f"*.{ending}")
    os.truncate(path, int(share * path.stat().st_size))
    assert [each(21) for each in fresh()] == [42, 84]


def test_an_edit_a_new_date_or_another_numba_starts_a_new_cache(tmp_path, monkeypatch):
    copy = shutil.copytree(PACKAGE / "_shared", tmp_path / "_shared")
    monkeypatch.setattr(compiling, "__file__", str(copy / "compile.py"))
    edition, routines = compiling._edition.__wrapped__, copy / "products.py"
    os.utime(routines, (1e9, 1e9))
    seen = {edition(), edition()}
    routines.write_text("")
    for date in (1e9, 2e9):
        os.utime(routines, (date, date))
        seen.add(edition())
    monkeypatch.setattr(numba, "__version__", "0.1")
    assert len(seen | {edition()}) == 4


def test_a_kernels_files_are_named_by_the_checksum(fresh, tmp_path):
    fresh()[0](21)
    (path,) = tmp_path.rglob("*.nbi")
    assert compiling._edition() in path.name


def modules_that_import(*libraries):
    pattern = rf"^\s*(from|import) ({'|'.join(libraries)})\b"
    files = PACKAGE.rglob("*.py")
    return [each.name for each in files if re.search(pattern, each.read_text("utf-8"), re.M)]


def test_no_second_process_is_started_that_could_outlive_a_fit():
    assert not modules_that_import("subprocess", "multiprocessing")


def test_only_documented_names_of_numba_are_used():
    assert modules_that_import("numba", "llvmlite") == ["compile.py"]
    used, private = set(), set()
    for node in ast.walk(ast.parse(Path(compiling.__file__).read_text("utf-8"))):
        if isinstance(node, ast.Import):
            used |= {each.name for each in node.names}
        elif isinstance(node, ast.ImportFrom):
            used |= {f"{node.module}.{each.name}" for each in node.names}
        elif isinstance(node, ast.Attribute):
            used.add(ast.unparse(node))
            if re.match("_[^_]", node.attr) and ast.unparse(node.value) != "self":
                private.add(node.attr)
    assert {name for name in used if name.startswith(("numba.", "llvmlite"))} == DOCUMENTED
    assert not private


def test_only_documented_options_of_numba_are_used(monkeypatch):
    given = set()

    def spy(*_, jit_options=None, **options):
        given.update(jit_options or options)
        return lambda function: function

    monkeypatch.setattr(numba, "njit", spy)
    monkeypatch.setattr(compiling, "overload", spy)
    for decorator in compiling.kernel, compiling.routine, compiling.step:
        decorator(lambda: 0)
    assert given == DOCUMENTED_OPTIONS
