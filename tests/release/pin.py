"""Add whatever is not pinned yet: ``python -m tests.release.pin``. It changes no entry."""

import inspect
import json
from pathlib import Path

import jax
import numpy as np

import covary as cv
from tests.examples import EXAMPLES

HERE = Path(__file__).parent
#: In the request that the conformance suite makes, so that both share compiled code.
REQUEST = {"n": 50, "seed": 7, "replications": 40}
BUILT_IN = {
    type(e.model).__name__: e for e in EXAMPLES if type(e.model).__module__.startswith("covary.")
}


def first_values(model):
    return [np.ravel(x[-1, :3]).tolist() for x in jax.tree.leaves(model.sample(**REQUEST))]


def parameters_of(function):
    """Each one's name, its kind, and its default if it has one."""
    found = inspect.signature(function).parameters.values()
    return [
        f"{p.name} {p.kind.name}" + ("" if p.default is p.empty else f" = {shown(p.default)}")
        for p in found
    ]


def shown(default):
    return repr(default) if isinstance(default, str | int | float | tuple | None) else "…"


def interface():
    """The public names and each class's members, with the parameters of those that are called."""
    found = {}
    for name in cv.__all__:
        own, found[name] = getattr(cv, name), []
        if inspect.isfunction(own):
            found[name] = parameters_of(own)
        elif inspect.isclass(own) and not issubclass(own, Exception):
            found[name] = parameters_of(own.__init__) if issubclass(own, cv.Model) else []
            for member in {*dir(own), *getattr(own, "__dataclass_fields__", ())}:
                value = getattr(own, member, None)
                inherited = any(
                    own is not b and issubclass(own, b) and value is getattr(b, member, 0)
                    for b in (cv.Model, cv.Marginal, cv.Copula)
                )
                if not (member.startswith("_") or inherited):
                    found[f"{name}.{member}"] = (
                        parameters_of(value)
                        if inspect.isfunction(value) or inspect.ismethod(value)
                        else []
                    )
    return found


def pinned(name):
    path = HERE / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else {}


def write(name, entries):
    lines = (
        f"{json.dumps(key)}: {json.dumps(own, ensure_ascii=False)}"
        for key, own in sorted(entries.items())
    )
    (HERE / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    values = pinned("values")
    for name, example in BUILT_IN.items():
        if example.saved and not (path := HERE / "models" / f"{name}.json").exists():
            cv.save(example.model, path)
            path.write_text(json.dumps(json.loads(path.read_text())) + "\n")
        if name not in values:
            values[name] = first_values(example.model)
    write("values", values)
    write("interface", interface() | pinned("interface"))
