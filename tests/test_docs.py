import re
import runpy
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bqrss
from support.helpers import DATA

ROOT = Path(__file__).parents[1]
PAGES = {
    path.name: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
BLOCK = re.compile(r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", re.DOTALL)


def estimates(text):
    """Return the first decimal number of each line that starts with a name."""
    return {
        name: float(value)
        for name, value in re.findall(r"^([A-Za-z]\S*) +(-?\d+\.\d+)", text, re.MULTILINE)
    }


@pytest.mark.slow
@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if BLOCK.search(text)])
def test_the_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(DATA / "imports", tmp_path / "work"))
    namespace = {}
    for code, shown in BLOCK.findall(PAGES[page]):
        exec(code, namespace)
        printed, expected = estimates(capsys.readouterr().out), estimates(shown)
        common = [name for name in expected if name in printed]
        assert len(common) >= len(expected) - 1  # another platform's draws may tip one term
        np.testing.assert_allclose(
            [printed[k] for k in common], [expected[k] for k in common], rtol=0.1, atol=0.03
        )
    plt.close("all")


@pytest.mark.slow
def test_the_quickstart_prints_tables(capsys):
    runpy.run_path(str(ROOT / "docs/examples/quickstart.py"), run_name="__main__")
    assert "tau = 0.5" in capsys.readouterr().out


def test_the_api_page_has_every_public_name():
    classes = (bqrss.BayesQuantReg, bqrss.BayesQuantRegResults, bqrss.Draws)
    names = {*bqrss.__all__, *(name for cls in classes for name in dir(cls))}
    assert not {name for name in names if name[0] != "_"} - set(re.findall(r"\w+", PAGES["api.md"]))


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files(page):
    folder = ROOT if page == "README.md" else ROOT / "docs"
    assert [
        link
        for link in re.findall(r"\]\(([\w./]+)[#)]", PAGES[page])
        if not (folder / link).exists()
    ] == []
