"""Keeping compiled code between runs of the command line. The library itself changes no setting."""

import os
import warnings
from pathlib import Path

import jax


def keep_compiled_code() -> None:
    """Use JAX's persistent cache, in COVARY_CACHE_DIR or the user's cache folder.

    An empty COVARY_CACHE_DIR turns it off. The cache only saves time, so a folder that cannot be
    used is no error.
    """
    chosen = os.environ.get("COVARY_CACHE_DIR")
    if chosen == "":
        return
    try:
        folder = Path(
            chosen or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "covary")
        )
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
