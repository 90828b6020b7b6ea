"""Running the manual's pages. ``python -m tests.manual.pages [PAGE ...]`` renews what they show."""

import ast
import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from matplotlib import pyplot

import covary as cv
from covary.text import paragraph

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
#: Code, and any output that the page shows for it.
BLOCK = re.compile(
    r"^```(?P<language>python|sh)\n(?P<code>.*?)^```\n"
    r"(?:\n(?P<rough><!-- roughly -->\n)?```text\n(?P<shown>.*?)^```)?",
    re.MULTILINE | re.DOTALL,
)
SCRIPT = re.compile(r"# (\w+\.py)\n")  # a first line, for code that is saved and not run
FIGURE = re.compile(r"^!\[.*\]\((.*\.png)\)$", re.MULTILINE)
NUMBER = re.compile(r"(-?\d[\d,]*(?:\.\d+)?)")
STAR = re.compile(r"\*|A star marks a miss by more than 15% and by more than chance\.")
SHARE, LEAST = 0.25, 0.1  # by which a trained model's figure may differ between processors


class Run(NamedTuple):
    block: re.Match
    printed: str
    values: list


def in_python(code, names):
    """What was printed or warned of, and each result but those to which the code gives gaps."""
    values, printed = [], io.StringIO()
    with contextlib.redirect_stdout(printed), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for category in (cv.FitWarning, cv.RepairWarning):
            warnings.simplefilter("always", category)
        # Training rounds differently on each processor, which decides a narrow miss.
        warnings.filterwarnings("ignore", "The model misses some")
        warnings.showwarning = lambda text, category, *_: print(
            paragraph([f"{category.__name__}: {text}"])
        )
        for statement in ast.parse(code).body:
            if isinstance(statement, ast.Expr):
                values.append(eval(compile(ast.Expression(statement.value), "page", "eval"), names))
            else:
                before = dict(names)
                exec(compile(ast.Module([statement], []), "page", "exec"), names)
                if "np.nan" not in ast.unparse(statement):
                    new = (own for name, own in names.items() if own is not before.get(name))
                    values += filter(is_array, new)
    pyplot.close("all")
    return printed.getvalue(), values


def in_shell(code):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    settings = os.environ | {"PATH": path, "COVARY_CACHE_DIR": "", "PYTHONUNBUFFERED": "1"}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    done = subprocess.run(["sh", "-ec", code], env=settings, timeout=300, **options)
    assert done.returncode == 0, done.stdout
    return done.stdout


def runs(page):
    """Each block in turn, in this folder. Commands are run only if their output is shown."""
    names = {"__name__": "__main__"}
    for block in BLOCK.finditer(page.read_text()):
        if script := SCRIPT.match(block["code"]):
            Path(script[1]).write_text(block["code"])
        elif block["language"] == "python":
            yield Run(block, *in_python(block["code"], names))
        elif block["shown"] is not None:
            yield Run(block, in_shell(block["code"]), [])


def is_array(value):
    is_one = isinstance(value, np.ndarray | np.generic | jax.Array)
    return is_one and jax.numpy.issubdtype(value.dtype, np.floating)


def agrees(printed, shown, *, roughly):
    """Word for word. A figure's last decimal may round the other way, or `roughly` be far off."""
    found, wanted = (
        NUMBER.split(STAR.sub("", own) if roughly else own) for own in (printed, shown)
    )
    if [own.split() for own in found[::2]] != [own.split() for own in wanted[::2]]:
        return False
    for own, text in zip(found[1::2], wanted[1::2], strict=True):
        a, b = (float(number.replace(",", "")) for number in (own, text))
        decimals = len(text.partition(".")[2])
        rounding = 1.01 * 0.1**decimals if decimals else 0
        if abs(a - b) > (max(SHARE * max(abs(a), abs(b)), LEAST) if roughly else rounding):
            return False
    return True


def figures(page):
    """Those that it shows. Its code must save each, under the same name."""
    return [page.parent / name for name in FIGURE.findall(page.read_text())]


def wrapped(line):
    """A line of prose, and not one of a table."""
    return paragraph([line]) if len(line) > 100 and "  " not in line else line.rstrip()


def renew(page):
    text = page.read_text()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block, printed, _ in reversed(list(runs(page))):
            if block["shown"] is not None:
                lines = "".join(f"{wrapped(line)}\n" for line in printed.splitlines())
                text = text[: block.start("shown")] + lines + text[block.end("shown") :]
            elif printed:
                print(f"{page.name} does not show:\n{printed}")
        for figure in figures(page):
            shutil.copy(figure.name, figure)
    page.write_text(text)


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        renew(page)
