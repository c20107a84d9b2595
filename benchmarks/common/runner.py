"""The one runner. A benchmark is a module whose `PARTS` take a `Run` and return tables.

A part may return sentences beside its tables. If a page of the manual has a marker for the part, a
run of all its cases writes them there. The module may name options of its own in `OPTIONS`.
"""

import argparse
import os
import re
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import pandas as pd
from joblib import Parallel, delayed

import bqrss
from common import pages

OUT = Path(__file__).parents[1] / "out"


def fit(model, taus=None, seed=1, **options):
    """Fit without a progress bar. The runner silences the package's warnings."""
    return model.fit(taus, seed=seed, progress=False, **options)


def _on_one_core(measure, arguments):
    warnings.simplefilter("ignore", bqrss.BqrssWarning)
    with mock.patch.dict(os.environ, BQRSS_NUM_THREADS="1"):
        return measure(*arguments)


@dataclass(frozen=True)
class Run:
    """The command line's options, and the file that keeps the figures of a part's samples."""

    options: argparse.Namespace
    file: Path

    def seeds(self, samples):
        """Return the seeds of this many samples, unless --samples asks for another number."""
        return range(self.options.samples or samples)

    def chosen(self, cases):
        """Return the arguments of the cases that --only keeps, by name. A tuple holds several."""
        arguments = [case if type(case) is tuple else (case,) for case in cases]
        named = {", ".join(map(str, each)): each for each in arguments}
        kept = {name: each for name, each in named.items() if re.search(self.options.only, name)}
        return kept or sys.exit("--only matches none of these cases:\n" + "\n".join(named))

    def rows(self, measure, cases, samples=None, timed=False):
        """Stack what `measure(*case, seed)` returns, a dict or a frame, under the cases' names.

        Without `samples` there is no seed. The calls run side by side on one core each, or if they
        are `timed`, in turn on all cores. Under --kept nothing is measured.
        """
        if self.options.kept:
            return self._kept_rows(list(self.chosen(cases)))
        seeds = [(seed,) for seed in self.seeds(samples)] if samples else [()]
        jobs = [(name, case + seed) for name, case in self.chosen(cases).items() for seed in seeds]
        if timed:
            found = [measure(*arguments) for _, arguments in jobs]
        else:
            calls = (delayed(_on_one_core)(measure, arguments) for _, arguments in jobs)
            found = Parallel(self.options.jobs, batch_size=1)(calls)
        frames = [pd.DataFrame([each]) if isinstance(each, dict) else each for each in found]
        table = pd.concat(frames, keys=[name for name, _ in jobs], names=["case"]).droplevel(1)
        table.to_csv(self.file)
        return table

    def _kept_rows(self, names):
        if not self.file.exists():
            sys.exit(f"--kept needs {self.file}, which a run without it writes.")
        table = pd.read_csv(self.file, converters={"case": str}).set_index("case")
        if lacking := [name for name in names if name not in table.index]:
            sys.exit(f"{self.file} lacks these cases:\n" + "\n".join(lacking))
        return table[table.index.isin(names)]

    def builds(self, find):
        """Return the peers' builds, as `find()` named them when the figures were measured."""
        file = self.file.with_suffix(".peers")
        if not self.options.kept:
            file.write_text(find(), "utf-8")
        return file.read_text("utf-8") if file.exists() else find()

    def means(self, measure, cases, samples):
        """Return each case's mean figures over its samples."""
        return by_case(self.rows(measure, cases, samples)).mean()


def by_case(rows, *columns):
    return rows.groupby(["case", *columns], sort=False)


def samples_in(rows, *columns):
    """Say how many samples the rows hold. A sample has one row for each value of the `columns`."""
    return f"Samples a case: {by_case(rows, *columns).size().max()}."


def _for_the_manual(found, command):
    """Return a part's tables as Markdown, above its sentences and its command."""
    tables = [pages.markdown(each) for each in found if not isinstance(each, str)]
    sentences = [each for each in found if isinstance(each, str) and each]
    return "\n\n".join([*tables, " ".join([*sentences, f"`python benchmarks {command}`"])])


def _run_part(benchmark, part, options, only_part):
    name = part.__name__
    marker = f"<!-- {benchmark} {name} -->"
    marked = pages.with_marker(marker)
    print(f"\n{name}: {part.__doc__.splitlines()[0]}", flush=True)
    if options.kept and not marked:
        print("This part has no table in the manual, so --kept leaves it out.")
        return
    found = part(Run(options, options.out / f"{benchmark}-{name}.csv"))
    found = found if isinstance(found, tuple) else (found,)
    if not marked:
        for table in found:
            print(table if isinstance(table, str) else table.round(4).to_string(), flush=True)
        return
    text = _for_the_manual(found, benchmark if only_part else f"{benchmark} {name}")
    print(text, flush=True)
    if not options.only:
        for page in marked:
            pages.write(page, marker, text)


def main(module, arguments):
    parts = {part.__name__: part for part in module.PARTS}
    parser = argparse.ArgumentParser(
        description=module.__doc__,
        epilog="\n".join(f"{name}: {part.__doc__.splitlines()[0]}" for name, part in parts.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", help="of those below; by default all")
    parser.add_argument("--samples", type=int, help="for each case; by default as in the manual")
    parser.add_argument("--only", default="", help="a pattern in cases' names; no page is written")
    parser.add_argument("--kept", action="store_true", help="tabulate the figures kept in --out")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one a core")
    parser.add_argument("--out", type=Path, default=OUT, help="a folder for every sample's figures")
    for option, text in getattr(module, "OPTIONS", {}).items():
        parser.add_argument(option, help=text)
    options = parser.parse_args(arguments)
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}; the parts are {', '.join(parts)}")
    options.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", bqrss.BqrssWarning)
    for name in options.parts or parts:
        _run_part(Path(module.__file__).stem, parts[name], options, only_part=len(parts) == 1)
