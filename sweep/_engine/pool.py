"""The lane pool: a finished lane takes the next point, so that none waits for the slowest."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from sweep._engine.fences import fence

T = TypeVar("T")


class Task(Protocol):
    """Work on one point that takes an unknown number of short rounds."""

    def start(self, point: Any) -> Any:
        """A lane for a point."""

    def advance(self, lane: Any) -> tuple[Any, Any, Array]:
        """One round: the new lane, its result so far, and whether that result is final."""


class _Pool(NamedTuple):
    lane: Any
    serving: Array
    """The index of each lane's point. At or past `count`, the lane is idle."""
    free: Array
    handed_out: Array
    results: Any


def choose(condition: Array, chosen: T, other: T) -> T:
    """Lane by lane, one of two records."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


def first_of(*cases: tuple[Array, int]) -> Array:
    """Lane by lane, the code of the first case that holds, or 0."""
    code = jnp.zeros(cases[0][0].shape, jnp.int32)
    for holds, name in reversed(cases):
        code = jnp.where(holds, int(name), code)
    return code


def drain(task: Task, points: Any, count: Array, lanes: int) -> Any:
    """The results of `task` for the first `count` of `points`, in one loop on the device."""
    capacity = jax.tree.leaves(points)[0].shape[-1]

    def lanes_for(index: Array) -> Any:
        # Idle lanes repeat the last point, whose numbers are as harmless as any.
        index = fence(jnp.minimum(index, count - 1))
        gathered = jax.tree.map(lambda leaf: jnp.take(leaf, index, axis=-1, mode="clip"), points)
        return task.start(fence(gathered))

    def one_round(pool: _Pool) -> _Pool:
        queue = jax.lax.associative_scan(jnp.add, pool.free.astype(jnp.int32))
        serving = fence(jnp.where(pool.free, pool.handed_out + queue - 1, pool.serving))
        lane = fence(choose(pool.free, lanes_for(serving), pool.lane))
        lane, result, done = fence(task.advance(lane))
        slot = fence(jnp.where(done & (serving < count), serving, capacity))
        results = jax.tree.map(
            lambda store, value: store.at[..., slot].set(value, mode="drop"), pool.results, result
        )
        free = done | (serving >= count)
        return _Pool(lane, serving, free, jnp.minimum(pool.handed_out + queue[-1], count), results)

    def has_work(pool: _Pool) -> Array:
        return (pool.handed_out < count) | ~jnp.all(pool.free)

    nobody = jnp.zeros(lanes, jnp.int32)
    lane = jax.eval_shape(lanes_for, nobody)
    results = _blank(jax.eval_shape(task.advance, lane)[1], capacity)
    start = _Pool(_blank(lane, lanes), nobody, nobody == 0, jnp.int32(0), results)
    return jax.lax.while_loop(has_work, one_round, start).results


def in_batches(function: Callable[[Any], Any], points: Any, count: Array, lanes: int) -> Any:
    """The same for work of fixed length, which needs no refilling."""
    capacity = jax.tree.leaves(points)[0].shape[-1]
    function = jax.jit(function)  # traced once, though asked twice

    def batch(number: Array | int) -> Any:
        return jax.tree.map(
            lambda leaf: jax.lax.dynamic_slice_in_dim(leaf, number * lanes, lanes, -1), points
        )

    def one_batch(number: Array, results: Any) -> Any:
        return jax.tree.map(
            lambda store, value: jax.lax.dynamic_update_slice_in_dim(
                store, value, number * lanes, -1
            ),
            results,
            fence(function(fence(batch(number)))),
        )

    results = _blank(jax.eval_shape(function, batch(0)), capacity)
    return jax.lax.fori_loop(0, (count + lanes - 1) // lanes, one_batch, results)


def _blank(shapes: Any, width: int) -> Any:
    return jax.tree.map(lambda leaf: jnp.zeros((*leaf.shape[:-1], width), leaf.dtype), shapes)
