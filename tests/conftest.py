import gc
from pathlib import Path

import jax
import pytest

# JAX's 64-bit mode stays off, as it is for most users. Warnings are errors (pyproject.toml).
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_num_cpu_devices", 4)
# Recording where each operation came from, and searching traced code for cycles, only take time.
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(200_000)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Compiling takes most of the time, so tests that share compiled code go to one worker."""
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            package = item.path.relative_to(Path(__file__).parent.parent).parent.parts[:2][-1]
            item.add_marker(pytest.mark.xdist_group(package))
