"""What the manual shows is what its code gives."""

import re

import jax
import numpy as np
import pytest
from matplotlib.image import imread

import covary as cv
from tests.manual.pages import BLOCK, PAGES, ROOT, agrees, figures, is_array, runs

pytestmark = pytest.mark.filterwarnings("default")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda path: str(path.relative_to(ROOT)))


def ink(path, cells=24):
    """How dark each part of a picture is, which a small change of font or data leaves alike."""
    dark = 1 - imread(path)[..., :3].mean(axis=2)
    rows = np.array_split(dark, cells)
    return np.ravel([[own.mean() for own in np.array_split(row, cells, axis=1)] for row in rows])


@each_page
def test_outputs(page, tmp_path, monkeypatch):
    """All that is printed or warned of is shown, and every result is finite."""
    monkeypatch.chdir(tmp_path)
    for block, printed, values in runs(page):
        assert agrees(printed, block["shown"] or "", roughly=block["rough"]), printed
        for leaf in jax.tree.leaves(values, lambda node: isinstance(node, cv.Model)):
            assert not is_array(leaf) or (leaf.size and np.isfinite(leaf).all()), block["code"]
    for figure in figures(page):
        assert np.corrcoef(ink(figure), ink(figure.name))[0, 1] > 0.7, figure.name


@each_page
def test_no_output_stands_without_its_code(page):
    text = page.read_text()
    assert text.count("```text") == sum(own["shown"] is not None for own in BLOCK.finditer(text))


@each_page
def test_links_lead_to_files(page):
    """MkDocs checks the anchors, but it cannot see the README or the examples."""
    for target in re.findall(r"\]\(([^)#:]+)[#)]", page.read_text()):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize(
    ("printed", "exactly", "roughly"),
    [
        ("queue  0.87* of 1,200", True, True),
        ("queue 0.88* of 1,200", True, True),
        ("queue 0.87* of 1,201", False, True),
        ("queue 0.95 of 1,300", False, True),
        ("queue 0.50 of 1,200", False, False),
        ("burst 0.87* of 1,200", False, False),
        ("queue 0.87* of", False, False),
    ],
)
def test_what_counts_as_stale(printed, exactly, roughly):
    assert agrees(printed, "queue 0.87* of 1,200", roughly=False) == exactly
    assert agrees(printed, "queue 0.87* of 1,200", roughly=True) == roughly
