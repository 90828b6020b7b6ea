"""What a release promises: its files open, its seeds give the same values, and its calls work."""

import inspect
import re

import numpy as np
import pytest

import covary as cv
from tests.release.pin import (
    BUILT_IN,
    HERE,
    first_events,
    first_frame,
    first_values,
    parameters_at,
    parameters_of,
    pinned,
    public_names,
    signatures,
)

VALUES = pinned("values")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=pytest.mark.xdist_group(n)) for n in BUILT_IN]
)
def test_a_saved_model_opens_and_gives_the_same_values(name):
    example = BUILT_IN[name]
    model = cv.load(HERE / "models" / f"{name}.json") if example.saved else example.model
    np.testing.assert_allclose(first_values(model), VALUES[name], rtol=1e-8)


def signature(parameters):
    """From their pinned form. A default stays as its text."""
    found = []
    for own in parameters:
        name, kind, default = re.fullmatch(r"(\w+) (\w+)(?: = (.*))?", own).groups()
        default = inspect.Parameter.empty if default is None else default
        found.append(inspect.Parameter(name, getattr(inspect.Parameter, kind), default=default))
    return inspect.Signature(found).parameters


def breaks(before, now):
    """The parameters for which a call that worked before would now fail, or mean something else."""
    before, now = signature(before), signature(now)
    found = []
    for place, (name, old) in enumerate(before.items()):
        new = now.get(name)
        moved = new and old.kind < old.KEYWORD_ONLY and list(now).index(name) != place
        if not new or moved or new.kind != old.kind or old.default not in (old.empty, new.default):
            found.append(name)
    optional = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    added = (own for name, own in now.items() if name not in before and own.kind not in optional)
    return found + [own.name for own in added if own.default is own.empty]


@pytest.mark.parametrize(
    ("later", "broken"),
    [
        (lambda a, b=1, c=0, *, seed=2, more=3: 0, []),
        (lambda a=0, b=1, *, seed=2: 0, []),
        (lambda a, b=10, *, seed=2: 0, ["b"]),
        (lambda a, c=0, b=1, *, seed=2: 0, ["b"]),
        (lambda a, *, b=1, seed=2: 0, ["b"]),
        (lambda a, b=1, *, seeds=2: 0, ["seed"]),
        (lambda a, b=1, *, seed: 0, ["seed"]),
        (lambda a, b=1, *, seed=2, VAR_more: 0, ["VAR_more"]),
    ],
)
def test_the_comparison_finds_each_kind_of_break(later, broken):
    assert breaks(parameters_of(lambda a, b=1, *, seed=2: 0), parameters_of(later)) == broken


def test_every_name_and_argument_is_still_there():
    found = {
        name: [broken for own in known for broken in breaks(own, parameters_at(name))]
        for name, known in signatures().items()
    }
    assert {name: own for name, own in found.items() if own} == {}


def test_every_public_name_and_argument_is_pinned():
    known = signatures()
    assert [name for name in public_names() if parameters_at(name) not in known.get(name, [])] == []


def test_every_public_name_is_in_the_manual():
    manual = " ".join(page.read_text() for page in HERE.parents[1].glob("docs/**/*.md"))
    assert set(cv.__all__) - set(re.findall(r"\w+", manual)) == set()


@pytest.mark.parametrize("path", sorted((HERE / "files").glob("*.json")), ids=lambda p: p.stem)
def test_a_fitted_model_opens_with_its_name_dates_and_values(path):
    model, expected = cv.load(path), pinned("frames")[path.stem]
    frame = first_frame(model)
    assert getattr(model, "column", None) == expected["column"]
    assert [str(date) for date in frame.pop("date")] == expected["dates"]
    np.testing.assert_allclose(frame.to_numpy(), expected["rows"], rtol=1e-8)


@pytest.mark.parametrize("name", pinned("events"))
def test_saved_arrivals_give_the_same_log(name):
    found = first_events(cv.load(HERE / "logs" / f"{name}.json"))
    assert found == pinned("events")[name]
