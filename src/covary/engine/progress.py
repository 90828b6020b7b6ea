"""A progress bar for long work, in a terminal or a notebook."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from covary.stopping import if_stopped

_PATIENCE = 1.0  # seconds; quicker work shows nothing
_in_use = threading.Lock()


class _Bar:
    def __init__(self, description: str, total: int | None) -> None:
        self.description, self.total, self.done = description, total, 0
        self.display: Any = None

    def show(self) -> None:
        from rich.console import Console
        from rich.progress import Progress

        display = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
        display.add_task(self.description, total=self.total, completed=self.done)
        display.start()
        self.display = display

    def erase(self) -> None:
        """Clear the line and show the cursor again, with none of the display's locks."""
        if self.display:
            os.write(2, b"\r\x1b[2K\x1b[?25h")

    def advance(self, amount: int) -> None:
        self.done += amount
        if self.display:
            self.display.update(self.display.task_ids[0], completed=self.done)


class _Line(_Bar):
    """For a notebook, which can rewrite a line but cannot move a cursor."""

    written = 0.0

    def show(self) -> None:
        self.display, self.written = self, time.monotonic()
        share = f" {min(self.done / self.total, 1):.0%}" if self.total else ""
        print(f"\r{self.description}...{share}", end="", file=sys.stderr, flush=True)

    def advance(self, amount: int) -> None:
        self.done += amount
        if self.display and time.monotonic() > self.written + 0.2:
            self.show()

    def stop(self) -> None:
        print("\r" + " " * (len(self.description) + 8), end="\r", file=sys.stderr, flush=True)


@contextmanager
def progress(
    description: str, total: int | None = None, *, wanted: bool = True
) -> Iterator[Callable[[int], None]]:
    """A function to call with each amount done. Work inside other work gets no bar of its own."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    bar = (_Line if in_notebook else _Bar)(description, total)
    watched = in_notebook or getattr(sys.stderr, "isatty", bool)()
    if not (wanted and watched and _in_use.acquire(blocking=False)):
        yield bar.advance
        return
    timer = threading.Timer(_PATIENCE, bar.show)
    try:
        timer.start()
        with if_stopped(bar.erase):
            yield bar.advance
    finally:
        try:
            timer.cancel()
            if timer.is_alive():
                timer.join()
            if bar.display:
                bar.display.stop()
        finally:
            _in_use.release()
