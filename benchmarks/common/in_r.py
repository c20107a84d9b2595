"""Running a peer in R."""

import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import pandas as pd

_START = """suppressMessages(for (each in c({packages})) library(each, character.only = TRUE))
d <- as.data.frame(matrix(readBin("numbers", "double", {n} * {p}), {n}, byrow = TRUE))
names(d) <- readLines("names")
"""
_BUILD = """cat(R.version$major, R.version$minor, R.version$platform,
  basename(extSoftVersion()["BLAS"]), sapply(c({packages}), function(p) format(packageVersion(p))))
"""
_TIMED = """job <- function(d, taus) for (tau in taus) {code}
for (one in split(d[-1], d$set)) {{
  one <- Filter(Negate(anyNA), one)  # drop the columns that only other frames have
  try(job(one[1:min(3000, nrow(one)), 1:min(30, ncol(one))], 0.5), silent = TRUE)
  cat(tryCatch(system.time(job(one, c({taus})))[3], error = function(e) NaN), "")
}}"""
START_UP = 10  # seconds beyond the patience, in which R loads its packages and the data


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


def build(*packages):
    """Return a sentence that names the versions of some packages, and R's build and BLAS."""
    if not installed():
        return ""
    script = _BUILD.format(packages=", ".join(map(repr, packages)))
    words = subprocess.check_output(["Rscript", "-e", script], text=True).split()
    major, minor, platform, blas, *versions = words
    named = " and ".join(map(" ".join, zip(packages, versions, strict=True)))
    return f"R {major}.{minor} ({platform}, {blas}) ran {named}."


def seconds(package, code, frames, taus, patience):
    """Return a peer's seconds for each frame: infinity past the `patience`, NaN if it fails.

    One warm process runs the code at each level `tau`, on each frame `d` with the response V1.
    """
    stacked = pd.concat(frames, keys=range(len(frames)), names=["set"]).reset_index("set")
    script = _TIMED.format(code=code, taus=", ".join(map(str, taus)))
    try:
        words = printed(script, stacked, package, patience=len(frames) * patience + START_UP)
    except subprocess.TimeoutExpired:
        return [float("inf")] * len(frames)
    except subprocess.CalledProcessError:
        return [float("nan")] * len(frames)
    return [float(word) for word in words[-len(frames) :]]
