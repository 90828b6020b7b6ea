"""Every public function has real types, and a docstring that is complete and whose example runs."""

import ast
import doctest
import inspect
import re
import textwrap

import numpy as np
import pytest
from matplotlib import pyplot

import covary as cv

FUNCTIONS = {name: own for name in cv.__all__ if inspect.isfunction(own := getattr(cv, name))} | {
    f"Model.{name}": own
    for name, own in inspect.getmembers(cv.Model, inspect.isfunction)
    if not name.startswith("_")
}
#: A default is of the field's own type, and the result stands in for a value of that type.
MAY_BE_ANYTHING = {"parameter": ["default", "return"]}

each_function = pytest.mark.parametrize("name", FUNCTIONS)


def section(function, title):
    """The indented lines under a title of the docstring."""
    found = re.search(rf"^{title}:\n((?: .*\n|\n)*)", f"{inspect.getdoc(function)}\n", re.MULTILINE)
    return textwrap.dedent(found[1]).strip() if found else ""


def annotations(function):
    """Those of the parameters and of "return", as the source has them; None for a missing one."""
    [node] = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    found = {own.arg: own.annotation for own in ast.walk(node.args) if isinstance(own, ast.arg)}
    found.pop("self", None)
    return found | {"return": node.returns}


def is_vague(node):
    """Whether an annotation is missing, or is `Any`, quoted or in a union as it may be."""
    match node:
        case ast.Constant(str(text)):
            return is_vague(ast.parse(text, mode="eval").body)
        case ast.BinOp(left, _, right):
            return is_vague(left) or is_vague(right)
    return node is None or ast.unparse(node) in ("Any", "typing.Any")


def test_examples(tmp_path, monkeypatch):
    """One test runs them all, so that they share one process's compiled code."""
    failures = []
    for name, function in FUNCTIONS.items():
        (tmp_path / name).mkdir()
        monkeypatch.chdir(tmp_path / name)
        if ">>>" not in section(function, "Examples"):
            failures.append(f"{name} has no example.\n")
        test = doctest.DocTestParser().get_doctest(
            inspect.getdoc(function) or "", {"cv": cv, "np": np}, name, None, None
        )
        runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
        runner.run(test, out=failures.append)
        pyplot.close("all")
    if failures:
        pytest.fail("".join(failures), pytrace=False)


@each_function
def test_args_names_every_parameter_and_no_other(name):
    entries = re.findall(r"^([\w*][\w*, ]*):", section(FUNCTIONS[name], "Args"), re.MULTILINE)
    described = re.findall(r"\w+", " ".join(entries))
    assert sorted(described) == sorted(annotations(FUNCTIONS[name]).keys() - {"return"})


@each_function
def test_returns_describes_any_result(name):
    result = inspect.signature(FUNCTIONS[name]).return_annotation
    assert result in (None, "None") or section(FUNCTIONS[name], "Returns")


@each_function
def test_no_type_is_a_bare_any(name):
    vague = [place for place, node in annotations(FUNCTIONS[name]).items() if is_vague(node)]
    assert vague == MAY_BE_ANYTHING.get(name, [])
