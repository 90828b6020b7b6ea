"""What the binary formats share. Each is written out as cells, so one set of rules reads all."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from covary.errors import DataError
from covary.files.tables.reading import Reading, quoted


@contextmanager
def library(package: str, kind: str, reading: Reading) -> Iterator[None]:
    """While another package reads a binary file."""
    try:
        yield
    except ImportError as error:
        raise reading.error(f"reading {kind} needs {package}: pip install {package}") from error
    except DataError:
        raise
    except Exception as error:  # a damaged file fails in too many ways to list
        raise reading.error(f"cannot be read as {kind} ({quoted(str(error))}).") from error


def as_cell(value: Any, reading: Reading) -> str:
    """A value as text."""
    if isinstance(value, float):  # a true number must read as itself whatever the decimal mark
        text = repr(value).removesuffix(".0")
        text += "0" * bool(re.fullmatch(r"-?\d+\.\d{3}", text))  # or it could pass for thousands
        return text.replace(".", reading.decimal or ".")
    return "" if value is None else str(value).replace("\0", " ").strip()
