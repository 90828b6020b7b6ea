"""Every example and every page's Python runs, as a user would run it."""

import re
import runpy
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SNIPPET = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    p
    for p in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if SNIPPET.search(p.read_text())
]


pytestmark = pytest.mark.filterwarnings("default")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """In an empty folder, so that nothing is written to the project."""
    monkeypatch.chdir(tmp_path)

    def run(script):
        monkeypatch.setattr(sys, "argv", [str(script)])
        runpy.run_path(str(script), run_name="__main__")

    return run


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_example(example, run):
    run(example)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_page(page, run, tmp_path):
    script = tmp_path / "page.py"
    script.write_text("\n".join(["import covary as cv", *SNIPPET.findall(page.read_text())]))
    run(script)
