"""A record as one array, since a kernel pays for every array that it takes, moves or returns."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep._engine.fences import fence
from sweep._engine.records import Values


@partial(jax.tree_util.register_dataclass, data_fields=["rows"], meta_fields=["tree", "kinds"])
@dataclass(frozen=True)
class Packed:
    rows: Values
    """(row, point), in float64, which holds every flag and count exactly."""
    tree: Any
    kinds: tuple[tuple[tuple[int, ...], str], ...]
    """Each leaf's shape for one point, and its type."""

    def unpack(self) -> Any:
        leaves, first = [], 0
        for shape, dtype in self.kinds:
            rows = self.rows[first : (first := first + math.prod(shape))]
            leaves.append(rows.reshape(*shape, rows.shape[-1]).astype(dtype, copy=False))
        return jax.tree.unflatten(self.tree, fence(leaves))


def pack(record: Any) -> Packed:
    """Inside a kernel."""
    leaves, tree = jax.tree.flatten(record)
    rows = [leaf.reshape(-1, leaf.shape[-1]).astype(float) for leaf in leaves]
    return Packed(fence(jnp.concatenate(fence(rows))), tree, _kinds(leaves))


def pack_part(record: Any, part: slice, capacity: int, lanes: int) -> Packed:
    """One kernel's worth of points, whose last batch is filled up with the last point."""
    leaves, tree = jax.tree.flatten(record)
    rows = [leaf.reshape(-1, leaf.shape[-1])[:, part] for leaf in leaves]
    packed, count = np.empty((sum(map(len, rows)), capacity)), rows[0].shape[-1]
    np.concatenate(rows, out=packed[:, :count])
    packed[:, count : count + lanes] = packed[:, count - 1 : count]
    return Packed(packed, tree, _kinds(leaves))


def _kinds(leaves: list[Values]) -> tuple[tuple[tuple[int, ...], str], ...]:
    return tuple((leaf.shape[:-1], leaf.dtype.str) for leaf in leaves)
