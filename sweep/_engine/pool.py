"""The lane pool: a finished lane takes the next point, so that none waits for the slowest."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from sweep._engine.fences import fence
from sweep._engine.packing import Packed, pack
from sweep._engine.welding import welded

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


def choose(condition: Array, chosen: T, other: T) -> T:
    """Lane by lane, one of two records."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


def first_of(*cases: tuple[Array, int]) -> Array:
    """Lane by lane, the code of the first case that holds, or 0."""
    code = jnp.zeros(cases[0][0].shape, jnp.int32)
    for holds, name in reversed(cases):
        code = jnp.where(holds, int(name), code)
    return code


def drain(task: Task, points: Packed, count: Array, lanes: int, weld: bool) -> Packed:
    """The results of `task` for the first `count` of `points`, in one loop on the device."""
    capacity = points.rows.shape[-1]

    def lanes_for(index: Array) -> Any:
        # Idle lanes repeat the last point, whose numbers are as harmless as any.
        index = fence(jnp.minimum(index, count - 1))
        rows = fence(jnp.take(points.rows, index, axis=-1, mode="clip"))
        return task.start(replace(points, rows=rows).unpack())

    @jax.jit  # traced once, though asked twice
    def one_round(pool: _Pool) -> tuple[_Pool, Packed, Array]:
        """The pool after it, its results, and where each of those belongs."""
        return welded(advance, pool) if weld else advance(pool)

    def advance(pool: _Pool) -> tuple[_Pool, Packed, Array]:
        queue = jax.lax.associative_scan(jnp.add, pool.free.astype(jnp.int32))
        serving = fence(jnp.where(pool.free, pool.handed_out + queue - 1, pool.serving))
        lane = fence(choose(pool.free, lanes_for(serving), pool.lane))
        lane, result, done = fence(task.advance(lane))
        slot = fence(jnp.where(done & (serving < count), serving, capacity))
        handed_out = jnp.minimum(pool.handed_out + queue[-1], count)
        return _Pool(lane, serving, done | (serving >= count), handed_out), pack(result), slot

    def stored_round(carry: tuple[_Pool, Array]) -> tuple[_Pool, Array]:
        pool, result, slot = one_round(carry[0])
        return pool, carry[1].at[:, slot].set(result.rows, mode="drop")

    def has_work(carry: tuple[_Pool, Array]) -> Array:
        return (carry[0].handed_out < count) | ~jnp.all(carry[0].free)

    nobody = jnp.zeros(lanes, jnp.int32)
    start = _Pool(_blank(jax.eval_shape(lanes_for, nobody), lanes), nobody, nobody == 0, count * 0)
    results = _blank(jax.eval_shape(one_round, start)[1], capacity)
    return replace(
        results, rows=jax.lax.while_loop(has_work, stored_round, (start, results.rows))[1]
    )


def in_batches(function: Callable[[Any], Any], points: Packed, count: Array, lanes: int) -> Packed:
    """The same for work of fixed length, which needs no refilling."""

    @jax.jit  # traced once, though asked twice
    def one_batch(first: Array) -> Packed:
        rows = fence(jax.lax.dynamic_slice_in_dim(points.rows, first, lanes, -1))
        return pack(function(replace(points, rows=rows).unpack()))

    def stored_batch(number: Array, results: Array) -> Array:
        first = number * lanes
        return jax.lax.dynamic_update_slice_in_dim(results, one_batch(first).rows, first, -1)

    results = _blank(jax.eval_shape(one_batch, count), points.rows.shape[-1])
    batches = (count + lanes - 1) // lanes
    return replace(results, rows=jax.lax.fori_loop(0, batches, stored_batch, results.rows))


def _blank(shapes: Any, width: int) -> Any:
    return jax.tree.map(lambda leaf: jnp.zeros((*leaf.shape[:-1], width), leaf.dtype), shapes)
