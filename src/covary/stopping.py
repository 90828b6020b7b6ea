"""How the command line stops on a signal. A program that imports covary keeps its own handlers.

A handler that raises is not enough. Python drops an exception that strikes a callback of the
garbage collector, such as JAX's, and an import may turn it into another. So this one undoes what is
half done, and ends the process itself.
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

_SIGNALS = [own for own in signal.Signals if own.name in ("SIGINT", "SIGTERM", "SIGHUP")]
_GRACE = 0.2  # seconds for the main thread to take a signal
_to_undo: list[Callable[[], Any]] = []


@contextmanager
def if_stopped(undo: Callable[[], Any]) -> Iterator[None]:
    """Have `undo` called if a signal ends the command during this block."""
    _to_undo.append(undo)
    try:
        yield
    finally:
        _to_undo.remove(undo)


def _stop(number: int, _: Any = None) -> NoReturn:
    for undo in _to_undo[::-1]:
        with suppress(Exception):
            undo()
    if number == signal.SIGINT:
        with suppress(OSError):
            os.write(2, b"Interrupted.\n")
    os._exit(128 + number)


def stop_on_signals() -> None:
    """Handle each, unless it is ignored, as under `nohup`."""
    for number in _SIGNALS:
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, _stop)


def _watch(pipe: int) -> None:
    """The main thread takes no signal while it is in compiled code."""
    while (number := os.read(pipe, 1)[0]) not in _SIGNALS:
        pass
    time.sleep(_GRACE)
    _stop(number)


def _is_the_command() -> bool:
    program = (getattr(sys, "argv", None) or [""])[0]
    if program == "-m":  # as it is until the module has been found
        return sys.orig_argv[-len(sys.argv)] in ("covary", "-mcovary")
    return os.path.basename(program) in ("covary", "covary.exe")


# The package imports this first, since importing JAX takes a second.
if _is_the_command() and threading.current_thread() is threading.main_thread():
    stop_on_signals()
    if os.name == "posix":
        _ends = os.pipe()
        os.set_blocking(_ends[1], False)
        signal.set_wakeup_fd(_ends[1])
        threading.Thread(target=_watch, args=_ends[:1], daemon=True).start()
