"""Add whatever is not pinned yet: ``python -m tests.release.pin``. It changes no entry."""

import inspect
import json
from pathlib import Path

import jax
import numpy as np

import covary as cv
from tests.examples import EXAMPLES, STACKS, Example

HERE = Path(__file__).parent
#: In the request that the conformance suite makes, so that both share compiled code.
REQUEST = {"n": 50, "seed": 7, "replications": 40}
BUILT_IN = {e.name: e for e in EXAMPLES if type(e.model).__module__.startswith("covary.")}
BUILT_IN |= {name: Example(model, None, None) for name, model in STACKS.items()}


def first_values(model):
    return [np.ravel(x[-1, :3]).tolist() for x in jax.tree.leaves(model.sample(**REQUEST))]


def first_frame(model):
    known = {own.name: [(own.levels or own.knots)[-1]] * 3 for own in getattr(model, "terms", ())}
    return model.sample_frame(3, seed=7, covariates=known or None)


def first_rows(model):
    """For the fitted models in files/, which have each kind of calendar, grid and map."""
    frame = first_frame(model)
    dates = [str(date) for date in frame.pop("date")]
    return {"column": getattr(model, "column", None), "dates": dates, "rows": frame.values.tolist()}


def first_events(model):
    """For the fitted arrivals in logs/."""
    return model.events(86_400, seed=7, start=0)[:5].astype({"time": str}).values.tolist()


def parameters_of(function):
    """Each one's name, its kind, and its default if it has one."""
    found = inspect.signature(function).parameters.values()
    return [
        f"{p.name} {p.kind.name}" + ("" if p.default is p.empty else f" = {shown(p.default)}")
        for p in found
    ]


def shown(default):
    return repr(default) if isinstance(default, str | int | float | tuple | None) else "…"


def parameters_at(path):
    """Those of a public function, constructor or method; none for anything else that exists."""
    name, _, member = path.partition(".")
    own = getattr(cv, name)
    if member:
        own = None if member in getattr(own, "__dataclass_fields__", ()) else getattr(own, member)
    elif inspect.isclass(own) and issubclass(own, cv.Model):
        own = own.__init__
    return parameters_of(own) if inspect.isfunction(own) or inspect.ismethod(own) else []


def public_names():
    """Those that covary exports, and each class's members but for those of covary's bases."""
    for name in cv.__all__:
        yield name
        if inspect.isclass(own := getattr(cv, name)) and not issubclass(own, Exception):
            bases = [b for b in (cv.Model, cv.Marginal, cv.Copula) if b in own.__mro__[1:]]
            for member in {*dir(own), *getattr(own, "__dataclass_fields__", ())}:
                inherited = any(getattr(own, member, None) is getattr(b, member, 0) for b in bases)
                if not (member.startswith("_") or inherited):
                    yield f"{name}.{member}"


def pinned(name):
    path = HERE / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else {}


def signatures():
    """Each name's first signature, and every later one that added an argument."""
    later = pinned("later_interface")
    return {name: [first, *later.get(name, [])] for name, first in pinned("interface").items()}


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
    files = {path.stem: first_rows(cv.load(path)) for path in HERE.glob("files/*.json")}
    write("frames", files | pinned("frames"))
    logs = {path.stem: first_events(cv.load(path)) for path in HERE.glob("logs/*.json")}
    write("events", logs | pinned("events"))
    write("interface", {name: parameters_at(name) for name in public_names()} | pinned("interface"))
    later = pinned("later_interface")
    for name, known in signatures().items():
        if parameters_at(name) not in known:
            later.setdefault(name, []).append(parameters_at(name))
    write("later_interface", later)
