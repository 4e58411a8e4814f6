"""Records of many points as one table of numbers, which is what a compiled kernel reads and writes.

A record is a pytree of arrays with the points on their last axis. Its table has a column for each
point, in float64, which holds every flag and count exactly.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np


class Layout(NamedTuple):
    """How one point's record maps to the rows of a table."""

    tree: Any
    leaves: tuple[tuple[tuple[int, ...], str], ...]
    """Each leaf's shape for one point, and its type."""

    @classmethod
    def of_one(cls, record: Any) -> "Layout":
        leaves, tree = jax.tree.flatten(record)
        return cls(tree, tuple((leaf.shape, leaf.dtype.str) for leaf in leaves))

    @classmethod
    def of_many(cls, record: Any) -> "Layout":
        leaves, tree = jax.tree.flatten(record)
        return cls(tree, tuple((leaf.shape[:-1], leaf.dtype.str) for leaf in leaves))

    @property
    def rows(self) -> int:
        return sum(math.prod(shape) for shape, _ in self.leaves)

    def spans(self) -> Iterator[tuple[slice, tuple[int, ...], str]]:
        first = 0
        for shape, dtype in self.leaves:
            yield slice(first, first := first + math.prod(shape)), shape, dtype

    def example(self) -> Any:
        """A record of one point to trace with."""
        return self.tree.unflatten(jax.ShapeDtypeStruct(*leaf) for leaf in self.leaves)

    def unpack(self, table: Any) -> Any:
        """The record in a table, or in one column of it."""
        return self.tree.unflatten(
            table[span].reshape(shape + table.shape[1:]).astype(dtype, copy=False)
            for span, shape, dtype in self.spans()
        )


def pack_many(record: Any) -> np.ndarray:
    leaves = jax.tree.leaves(record)
    rows = [leaf.reshape(math.prod(leaf.shape[:-1]), leaf.shape[-1]) for leaf in leaves]
    table = np.empty((sum(map(len, rows)), rows[0].shape[-1]))
    return np.concatenate(rows, out=table)


def pack_one(record: Any) -> np.ndarray:
    return np.concatenate([np.zeros(0), *map(np.ravel, jax.tree.leaves(record))])
