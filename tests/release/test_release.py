"""What a release promises: its files open, its seeds give the same values, and its calls work."""

import numpy as np
import pytest

import covary as cv
from tests.release.pin import BUILT_IN, HERE, first_values, interface, pinned

VALUES = pinned("values")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=pytest.mark.xdist_group(n)) for n in BUILT_IN]
)
def test_a_saved_model_opens_and_gives_the_same_values(name):
    example = BUILT_IN[name]
    model = cv.load(HERE / "models" / f"{name}.json") if example.saved else example.model
    np.testing.assert_allclose(first_values(model), VALUES[name], rtol=1e-8)


def test_every_name_and_argument_is_still_there():
    now, before = interface(), pinned("interface")
    assert now.keys() == before.keys()
    for name, parameters in before.items():
        positional = [
            own for own in parameters if "KEYWORD_ONLY" not in own and "VAR_KEYWORD" not in own
        ]
        assert now[name][: len(positional)] == positional, name
        assert set(parameters) <= set(now[name]), name
        assert all(" = " in own or "VAR_" in own for own in set(now[name]) - set(parameters)), name


def test_every_public_name_is_in_the_manual():
    manual = " ".join(page.read_text() for page in HERE.parents[1].glob("docs/*.md"))
    assert [name for name in cv.__all__ if name not in manual] == []
