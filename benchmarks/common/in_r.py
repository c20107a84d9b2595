"""Running a peer in R."""

import subprocess
import tempfile
from pathlib import Path

_START = """suppressMessages(for (each in c({packages})) library(each, character.only = TRUE))
d <- as.data.frame(matrix(readBin("numbers", "double", {n} * {p}), {n}, byrow = TRUE))
names(d) <- readLines("names")
"""


def printed(code, data, *packages, patience=None):
    """Return the words that some code prints. It finds the data, as numbers, in a frame `d`."""
    n, p = data.shape
    script = _START.format(packages=", ".join(map(repr, packages)), n=n, p=p) + code
    with tempfile.TemporaryDirectory() as folder:
        data.to_numpy(float).tofile(Path(folder, "numbers"))
        Path(folder, "names").write_text("".join(f"{name}\n" for name in data), encoding="utf-8")
        command = ["Rscript", "-e", f"options(warn = -1)\n{script}"]
        return subprocess.check_output(command, cwd=folder, text=True, timeout=patience).split()
