"""Set up .venv and run a task in it: python run.py demo | test | lint [arguments]."""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PYTHON = ROOT / ".venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
TASKS = {
    "demo": (".", [["docs/examples/quickstart.py"]]),
    "test": (".[test]", [["-m", "pytest", "-q", "-nauto", "--maxprocesses=4", "--dist=loadfile"]]),
    "lint": (
        ".[lint]",
        [["-m", "ruff", "check"], ["-m", "ruff", "format", "--check"], ["-m", "mypy"]],
    ),
}


def main(task: str = "", *arguments: str) -> int:
    """Install what the task needs, and return the status of its first failing command."""
    if task not in TASKS or sys.version_info < (3, 10):
        sys.exit(f"{__doc__} It needs Python 3.10 or later.")
    if not PYTHON.exists():
        venv.create(ROOT / ".venv", with_pip=True)
    requirement, commands = TASKS[task]
    if task == "test":  # its workers already fill the cores
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    install = ["-m", "pip", "install", "-q", "--disable-pip-version-check", "-e", requirement]
    for command in (install, *([*command, *arguments] for command in commands)):
        if status := subprocess.call([PYTHON, *command], cwd=ROOT):
            return status
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
