"""Refusing to use JAX in a process that was forked after JAX had started.

The fork copies JAX's runtime without its threads, so the first compile or computation would wait
for ever. Work on the host is not affected, and a child whose parent had not started JAX starts its
own.
"""

import os
import sys
import threading
from contextlib import AbstractContextManager, suppress
from typing import Any, NoReturn

import jax
import jax.extend

from covary.errors import CovaryError


def has_started() -> bool:
    """Whether JAX's runtime exists. Every public way to ask would start it."""
    bridge = sys.modules.get("jax._src.xla_bridge")
    return bool(getattr(bridge, "backends_are_initialized", bool)())


def _lacks_native_threads() -> bool:
    """The only sign of a fork that came before this import."""
    with suppress(OSError):
        return len(os.listdir("/proc/self/task")) <= threading.active_count()
    return False


class _Process:
    had_started = False  # at the latest fork
    is_stranded = has_started() and _lacks_native_threads()


def is_stranded() -> bool:
    """Whether this process has its parent's runtime, which it cannot use."""
    return _Process.is_stranded


def _before_fork() -> None:
    _Process.had_started = has_started()


def _in_child() -> None:
    _Process.is_stranded = _Process.had_started


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)


def _refuse(*_: Any, **__: Any) -> NoReturn:
    raise CovaryError(
        "This process was forked after its parent had started JAX, as sampling and fitting do, and "
        "JAX would hang here. Start the workers with 'spawn': multiprocessing.get_context('spawn') "
        "for a pool, or multiprocessing_context='spawn' for a DataLoader. Or fork before the "
        "parent first samples or fits."
    )


def require_runtime() -> None:
    """Refuse to go on in a stranded process."""
    if _Process.is_stranded:
        _refuse()


class _Refusing(jax.core.Trace):
    """What JAX hands each operation to, in place of running it."""

    process_primitive = process_call = stage_value = _refuse
    process_custom_jvp_call = process_custom_vjp_call = _refuse


def at_once() -> AbstractContextManager[Any]:
    """Run JAX's operations as they come, even inside a trace; or if stranded, refuse each."""
    if _Process.is_stranded:
        return jax.extend.core.set_current_trace(_Refusing())
    return jax.core.eval_context()
