"""Run a benchmark by its name, as in: python benchmarks sweep --help."""

import importlib
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
PATHS = [FOLDER / "grid.py", FOLDER / "ladder.py", *sorted(FOLDER.glob("*/[a-z]*.py"))]
MODULES = {
    path.stem: ".".join(path.relative_to(FOLDER).with_suffix("").parts)
    for path in PATHS
    if path.parent.name != "common"
}

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in MODULES:
        sys.exit(f"{__doc__}\nThe names are {', '.join(MODULES)}.")
    sys.path.append(str(FOLDER.parent / "tests"))  # for the package `support`
    from common.runner import main

    main(importlib.import_module(MODULES[sys.argv[1]]), sys.argv[2:])
