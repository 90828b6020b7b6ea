"""Sharing replications among the devices of a mesh, which may be on many hosts."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from covary.engine.arrays import brief
from covary.errors import CovaryError
from covary.numerics import Array, part


def as_mesh(mesh: Any) -> Mesh | None:
    """The same devices with automatic axes, along which any count may be cut."""
    if mesh is None:
        return None
    if not isinstance(mesh, Mesh) or mesh.empty:
        raise CovaryError(
            "mesh must be a jax.sharding.Mesh, such as jax.make_mesh((jax.device_count(),), "
            f"('replications',)); found {brief(mesh)}."
        )
    return Mesh(mesh.devices, mesh.axis_names)


def share_of(count: int, mesh: Mesh | None) -> int:
    """The replications for each device. The last may work out a few that are not wanted."""
    return -(-count // (mesh.size if mesh else 1))


def on_each(
    work: Callable[[Array, Any, Any], tuple[Any, Any]], mesh: Mesh | None, shared: Any, own: Any
) -> tuple[Any, Any]:
    """Call ``work(device's number, shared, own)`` on each device, with no communication.

    It returns the device's next `own`, and rows of results, which are laid end to end.
    """
    if mesh is None:
        return work(jnp.uint32(0), shared, own)

    def here(shared: Any, own: Any) -> tuple[Any, Any]:
        number = lax.axis_index(mesh.axis_names).astype(jnp.uint32)
        own, rows = work(number, shared, part(own, 0))
        return jax.tree.map(lambda x: jnp.asarray(x)[None], own), rows

    split = PartitionSpec(mesh.axis_names)
    specs = PartitionSpec(), split
    sharded = jax.shard_map(here, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    return sharded(shared, own)
