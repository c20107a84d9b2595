import functools
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import bqrss
from bqrss._shared import helper
from bqrss._shared.products import dot
from bqrss._shared.runtime import Runtime


@pytest.mark.slow
def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "__pycache__").write_text("a file, so that no folder can be made here")
    (tmp_path / "tiny.py").write_text(
        "from bqrss._shared.compile import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
    )
    blocked = dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "__pycache__/below")
    )
    command = [sys.executable, "-c", "import tiny; print(tiny.twice(21))"]
    assert (
        subprocess.check_output(command, cwd=tmp_path, env=os.environ | blocked, text=True)
        == "42\n"
    )


@pytest.mark.slow
def test_kernels_run_on_a_numba_without_the_private_options():
    code = """
import numba.core.cpu as cpu, numpy as np
options = cpu.CPUTargetOptions
del cpu.CPUTargetOptions
import sys; sys.modules["bqrss._shared.linking"] = None
from bqrss._shared import compile as _compile
cpu.CPUTargetOptions = options
from bqrss._shared.products import combine
out = np.empty(4)
combine(np.ones((5, 4)), np.arange(5.0), out)
print(_compile._UNCOUNTED, _compile._ROUTINE == _compile._OPTIONS, out.sum())"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "{} True 40.0\n"


def test_a_fit_that_shows_progress_says_once_that_it_compiles(capsys):
    for progress in (True, False):
        with Runtime(progress):
            for _ in range(2):
                numba.njit(dot.py_func)(np.ones(2), np.ones(2))
        assert capsys.readouterr().err.count("is compiling") == progress


@pytest.mark.slow
def test_an_edit_to_a_routine_in_another_file_starts_a_new_cache(tmp_path):
    copy = shutil.copytree(Path(bqrss.__file__).parent / "_shared", tmp_path / "other/_shared")
    code = "import other._shared.compile as c; print(c.kernel(lambda: 0).py_func.__qualname__)"
    (tmp_path / "name.py").write_text(code)
    before = subprocess.check_output([sys.executable, "name.py"], cwd=tmp_path)
    (copy / "products.py").write_text("")
    assert subprocess.check_output([sys.executable, "name.py"], cwd=tmp_path) != before


def _zeroed_in_the_middle(content):
    return content[: len(content) // 2] + bytes(64) + content[len(content) // 2 + 64 :]


DAMAGES = {
    "emptied": lambda _: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "zeroed": _zeroed_in_the_middle,
}


@pytest.fixture
def fresh(tmp_path):
    """Return what makes a kernel anew, as a new process would, with its cache in `tmp_path`."""
    (tmp_path / "tiny.py").write_text(
        "from bqrss._shared.compile import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
    )
    return lambda: runpy.run_path(str(tmp_path / "tiny.py"), run_name=__name__)["twice"]


def cached(kernel, ending):
    return sorted(Path(kernel.stats.cache_path).glob(f"tiny.*.{ending}"))


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_damaged_cache_is_made_again(fresh, ending, damage):
    first, second, third = fresh(), fresh(), fresh()
    assert first(21) == 42
    (path,) = cached(first, ending)
    path.write_bytes(DAMAGES[damage](path.read_bytes()))
    assert second(21) == third(21) == 42
    assert not second.stats.cache_hits and third.stats.cache_hits


def test_a_cache_that_holds_another_signatures_code_is_not_used(fresh):
    first = fresh()
    assert (first(21), first(0.25)) == (42, 0.5)
    of_integers, of_floats = cached(first, "nbc")
    of_floats.write_bytes(of_integers.read_bytes())
    assert fresh()(0.25) == 0.5


def test_a_disk_that_fills_leaves_the_kernel_working(fresh, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    kernel = fresh()
    monkeypatch.setattr(os, "replace", full)
    assert kernel(21) == 42 and not cached(kernel, "nbc")


@pytest.mark.parametrize(
    ("threads", "program", "starts"), [("2", "python3", 1), ("1", "python3", 0), ("2", "uwsgi", 0)]
)
def test_a_missing_kernel_starts_one_helper_if_it_can_help(
    fresh, monkeypatch, threads, program, starts
):
    commands, at_exit = [], []
    monkeypatch.setenv("BQRSS_NUM_THREADS", threads)
    monkeypatch.setattr(sys, "executable", program)
    monkeypatch.setattr(helper, "start", functools.cache(helper.start.__wrapped__))
    monkeypatch.setattr(subprocess, "Popen", lambda command, **_: commands.append(command))
    monkeypatch.setattr(helper.atexit, "register", lambda *call: at_exit.append(call))
    kernel = fresh()
    assert (kernel(21), kernel(0.25)) == (42, 0.5)
    assert len(commands) == len(at_exit) == starts


@pytest.mark.slow
def test_the_helper_compiles_the_types_that_fits_use(tmp_path):
    code = """
import bqrss, numpy as np, types
from bqrss._shared import helper
started = []
helper.atexit = types.SimpleNamespace(register=lambda _, process: started.append(process))
helper.start()
assert started[0].wait() == 0
from bqrss._decision.branch import advance
from bqrss._sampler.grouped import rows
from bqrss._sampler.wide.sweep import sweep
data = bqrss.datasets.simulate(60, 12, seed=1).data.assign(g=np.arange(60) // 6)
formula = "y ~ " + " + ".join(data.columns[1:-1]) + " + (1|g)"
bqrss.quantreg(formula, data).fit(0.5, posterior=bqrss.LLLS(draws=50), seed=1)
for each in advance, rows.draw_effects, rows.group_terms, rows.take_stand, sweep:
    print(len(each.stats.cache_hits), len(each.stats.cache_misses), end=" ")"""
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "BQRSS_NUM_THREADS": "2"}
    printed = subprocess.check_output([sys.executable, "-Wignore", "-c", code], env=env, text=True)
    assert printed.split() == ["1", "0"] * 5
