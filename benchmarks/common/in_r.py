"""Running a peer in R."""

import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

_START = """suppressMessages(for (each in c({packages})) library(each, character.only = TRUE))
d <- as.data.frame(matrix(readBin("numbers", "double", {n} * {p}), {n}, byrow = TRUE))
names(d) <- readLines("names")
"""
_TIMED = """job <- function(d, taus) for (tau in taus) {code}
invisible(try(job(d[1:min(3000, nrow(d)), 1:min(30, ncol(d))], 0.5), silent = TRUE))
cat(system.time(job(d, c({taus})))[3])"""


@functools.cache
def installed():
    if not (found := shutil.which("Rscript")):
        print("R is not installed, so the peers in R are left out.")
    return bool(found)


def printed(code, data, *packages, patience=None):
    """Return the words that some code prints. It finds the data, as numbers, in a frame `d`."""
    n, p = data.shape
    script = _START.format(packages=", ".join(map(repr, packages)), n=n, p=p) + code
    with tempfile.TemporaryDirectory() as folder:
        data.to_numpy(float).tofile(Path(folder, "numbers"))
        Path(folder, "names").write_text("".join(f"{name}\n" for name in data), encoding="utf-8")
        command = ["Rscript", "-e", f"options(warn = -1)\n{script}"]
        return subprocess.check_output(command, cwd=folder, text=True, timeout=patience).split()


def seconds(code, data, taus, patience=180):
    """Return the seconds of a peer's code: infinity past the `patience`, NaN if it fails.

    The code runs at each level `tau`, on a frame `d` whose first column V1 is the response.
    """
    numbered = data.set_axis([f"V{j + 1}" for j in range(data.shape[1])], axis=1)
    script = _TIMED.format(code=code, taus=", ".join(map(str, taus)))
    try:
        return float(printed(script, numbered, "quantreg", "conquer", patience=patience)[-1])
    except subprocess.TimeoutExpired:
        return float("inf")
    except subprocess.CalledProcessError:
        return float("nan")
