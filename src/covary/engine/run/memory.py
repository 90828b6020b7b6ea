"""Output arrays, refused before they are allocated if they cannot fit."""

import math
import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from covary.errors import CovaryError
from covary.numerics import Array

_ALWAYS_FITS = 1 << 26
_ALIGNMENT = 64  # lets JAX adopt the array without a copy
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_IN_PIECES = (
    "Take them in pieces: model.chunks(n, seed=..., size=...) with a smaller size, "
    "replications=range(a, b), or `covary sample -o FILE`, which writes in chunks."
)


def available_bytes() -> float:
    """The least of the machine's memory, its free memory and any limit that is set on it."""
    limits = [float(np.iinfo(np.intp).max)]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError):
        free = re.findall(r"MemAvailable:\s*(\d+) kB", Path("/proc/meminfo").read_text())
        limits.extend(1024 * int(kilobytes) for kilobytes in free)
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    with suppress(ImportError):
        import resource

        own = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
        limits.extend(limit for limit in own if limit != resource.RLIM_INFINITY)
    return min(limits)


def _refusal(values: int, size: int, limit: str, remedy: str = _IN_PIECES) -> CovaryError:
    whole, tenths = divmod(size // 10**8, 10)  # it may be past any float
    return CovaryError(f"{values:,} values need {whole:,}.{tenths} GB, {limit}. {remedy}")


def require_memory(values: int, each: np.dtype[np.generic] | int, remedy: str = _IN_PIECES) -> None:
    """Refuse a request for more values than memory holds, of this type or so many bytes `each`."""
    size = values * (each if isinstance(each, int) else each.itemsize)
    if size > _ALWAYS_FITS and size > (available := available_bytes()):
        raise _refusal(
            values, size, f"and {available / 1e9:,.1f} GB of memory is available", remedy
        )


def allocate(shape: tuple[int, ...], dtype: np.dtype[np.generic]) -> Array:
    """An empty, aligned array."""
    values = math.prod(shape)
    require_memory(values, dtype)
    size = values * dtype.itemsize
    try:
        raw = np.empty(size + _ALIGNMENT, np.uint8)
    except MemoryError:
        raise _refusal(values, size, "which the system refused") from None
    offset = -raw.ctypes.data % _ALIGNMENT
    return raw[offset : offset + size].view(dtype).reshape(shape)
