"""The errors and warnings that covary raises."""

import re
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple, cast


class CovaryError(ValueError):
    """An argument, a parameter or a file cannot be used. The message says what to change."""


class DataError(CovaryError):
    """The data cannot be read or fitted as they are."""


class InfeasibleError(CovaryError):
    """No model of the kind asked for has these correlations or moments."""


class ReplicationError(CovaryError):
    """A simulation raised an error in one replication. That error is its `__cause__`.

    Attributes:
        replication: Its number.
        inputs: What the simulation was given, afresh, to rerun it alone.
        finished: The results so far, as `replicate` would return them; or None if there are none.
    """

    replication: int | None = None
    inputs: Any = None
    finished: Any = None


class RepairWarning(UserWarning):
    """A model delivers correlations that differ from those asked for."""


class FitWarning(UserWarning):
    """A fit did not converge, or does not represent the data well."""


class NumericalWarning(FitWarning, RuntimeWarning):
    """Some values are only approximate, or are not finite."""


class Held(NamedTuple):
    """A warning that has not been given: the arguments of `warn`."""

    message: str
    category: type[Warning]


_HELD: ContextVar[list[Held] | None] = ContextVar("held", default=None)


@contextmanager
def held_warnings() -> Iterator[list[Held]]:
    """Collect this thread's warnings from covary, which are then not given."""
    held: list[Held] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


class _InThread(threading.local):
    """A filter's pattern, which matches nothing in other threads."""

    match: Any = re.compile("(?!)").match


@contextmanager
def quietly(pattern: str = "") -> Iterator[None]:
    """Drop the warnings of other libraries that begin so, in this thread alone.

    `warnings.catch_warnings` would silence every thread, and on leaving put back filters that
    another has since changed. This adds one entry, and removes that entry.
    """
    if getattr(sys.flags, "context_aware_warnings", False):  # where Python has mended that
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", pattern)
            yield
        return
    here, filters = _InThread(), cast(list[Any], warnings.filters)
    here.match = re.compile(pattern).match
    filters.insert(0, entry := ("ignore", here, Warning, None, 0))
    try:
        yield
    finally:
        del here.match
        for own in (filters, cast(list[Any], warnings.filters)):
            with suppress(ValueError):
                own.remove(entry)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's line: the caller of the outermost frame inside covary."""
    if (held := _HELD.get()) is not None:
        held.append(Held(message, category))
        return
    package = str(Path(__file__).parent)
    frame, level, outermost = sys._getframe(), 1, 1
    while frame.f_back is not None:
        # A constructor is called through Equinox, whose frames are not the user's either.
        module = frame.f_globals.get("__name__", "")
        building = level == outermost + 1 and module.startswith("equinox.")
        if building or frame.f_code.co_filename.startswith(package):
            outermost = level
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=outermost + 1)
