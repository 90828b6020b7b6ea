"""A progress bar for long work, where standard error is a terminal."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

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

    def advance(self, amount: int) -> None:
        self.done += amount
        if self.display:
            self.display.update(self.display.task_ids[0], completed=self.done)


@contextmanager
def progress(
    description: str, total: int | None, *, wanted: bool = True
) -> Iterator[Callable[[int], None]]:
    """A function to call with each amount done. Work inside other work gets no bar of its own."""
    bar = _Bar(description, total)
    on_terminal = getattr(sys.stderr, "isatty", bool)()
    if not (wanted and on_terminal and _in_use.acquire(blocking=False)):
        yield bar.advance
        return
    timer = threading.Timer(_PATIENCE, bar.show)
    try:
        timer.start()
        yield bar.advance
    finally:
        timer.cancel()
        timer.join()
        if bar.display:
            bar.display.stop()
        _in_use.release()
