"""Set up .venv and run a task: python run.py TASK [arguments].

The tasks are demo, test, slow, oldest, examples, lint, docs and check.
`slow` runs the tests that `test` leaves out, and `oldest` tries the oldest supported dependencies.
`examples` runs those that need bambi and stochtree, and `docs` builds the manual into site/.
`check` does lint, docs, test and slow with one set-up.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PYTEST = ["-m", "pytest", "-q", "-nauto", "--maxprocesses=4", "--dist=worksteal"]
LINT = [["-m", "ruff", "check"], ["-m", "ruff", "format", "--check"], ["-m", "mypy"]]
DOCS, DEMO = ["-m", "mkdocs", "build"], ["docs/examples/quickstart.py"]
APART = ("oldest", "examples")  # these need other versions of the dependencies
TASKS = {
    "demo": (["-e", "."], [DEMO]),
    "test": (["-e", ".[test]"], [[*PYTEST, "-m", "not slow"]]),
    "slow": (["-e", ".[test]"], [[*PYTEST, "-m", "slow"]]),
    "oldest": (
        ["-r", "tests/oldest.txt"],
        [["-m", "pytest", "-q", "--disable-warnings", "tests/each_kind.py"]],
    ),
    "examples": (
        ["-e", ".[examples]"],
        [["docs/examples/from_bambi.py"], ["docs/examples/from_bart.py"]],
    ),
    "lint": (["-e", ".[lint]"], LINT),
    "docs": (["-e", ".[docs]"], [DOCS]),
    # The demo compiles the main kernels, which each of the tests' workers would otherwise do.
    "check": (["-e", ".[lint,docs,test]"], [*LINT, DOCS, DEMO, PYTEST]),
}


def main(task: str = "", *arguments: str) -> int:
    """Install what the task needs, and return the status of its first failing command."""
    if task not in TASKS or sys.version_info < (3, 10):
        sys.exit(f"{__doc__}It needs Python 3.10 or later.")
    folder = ROOT / (f".venv-{task}" if task in APART else ".venv")
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        venv.create(folder, with_pip=True)
    if task in APART:  # their numba must not replace the others' kernels
        os.environ["NUMBA_CACHE_DIR"] = str(folder / "kernels")
    if task != "demo":  # the tests' workers already fill the cores
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    wanted, commands = TASKS[task]
    install = ["-m", "pip", "install", "-q", "--disable-pip-version-check", "--no-compile"]
    for command in ([*install, *wanted], *([*command, *arguments] for command in commands)):
        if status := subprocess.call([python, *command], cwd=ROOT):
            return status
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
