"""The XLA back end: a task under `jax.vmap`, in a pool of lanes that loops on the device.

A finished lane takes the next point, so that none waits for the slowest. The pool has a fixed width
and capacity, so that no number of points causes compiling.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental import serialize_executable

from sweep._backend.table import Layout
from sweep._backend.task import Check, Task, numerics

_CPU_LANES, _GPU_LANES, _FEWEST_LANES = 32, 32768, 16
_NARROW_ROWS = 128
"""Points with more numbers than this get a narrower pool, to fit the device's memory."""
_CPU_DEPTH, _GPU_DEPTH = 32, 4


class Pool(NamedTuple):
    lanes: int
    capacity: int

    @classmethod
    def on(cls, platform: str, task: Task, points: Layout) -> "Pool":
        if task.alone:
            return cls(1, 1)
        if platform == "cpu":
            return cls(_CPU_LANES, _CPU_LANES * _CPU_DEPTH)
        lanes = max(_FEWEST_LANES, _GPU_LANES // max(1, points.rows // _NARROW_ROWS) ** 2)
        return cls(lanes, lanes * _GPU_DEPTH)


class _Lanes(NamedTuple):
    state: Any
    serving: Array
    """The index of each lane's point. At or past the count, the lane is idle."""
    free: Array
    handed_out: Array
    results: Array


def trace(task: Task, shared: Layout, points: Layout, pool: Pool) -> tuple[Any, Layout]:
    """The traced function of (shared, table, count), and the layout of the table it gives."""
    start, advance = jax.jit(lambda *args: task.start(*args)), jax.jit(task.round)
    state = Layout.of_one(jax.eval_shape(start, shared.example(), points.example()))
    results = Layout.of_one(jax.eval_shape(advance, shared.example(), state.example())[1])

    def one_round(common: Any, column: Array, was: Any, fresh: Array) -> tuple[Any, Array, Array]:
        new = start(common, points.unpack(column))
        now, result, done = advance(common, jax.tree.map(partial(jnp.where, fresh), new, was))
        rows = [jnp.ravel(leaf).astype(float) for leaf in jax.tree.leaves(result)]
        return now, jnp.concatenate(rows), done

    def drain(common: Array, table: Array, count: Array) -> Array:
        def advance_all(lanes: _Lanes) -> _Lanes:
            queue = jnp.cumsum(lanes.free, dtype=np.int32)
            serving = jnp.where(lanes.free, lanes.handed_out + queue - 1, lanes.serving)
            # Idle lanes repeat the last point, whose numbers are as harmless as any.
            columns = table[:, jnp.minimum(serving, count - 1)]
            now, result, done = jax.vmap(one_round, (None, 1, -1, 0), (-1, 1, 0))(
                shared.unpack(common), columns, lanes.state, lanes.free
            )
            slot = jnp.where(done & (serving < count), serving, pool.capacity)
            return _Lanes(
                now,
                serving,
                done | (serving >= count),
                jnp.minimum(lanes.handed_out + queue[-1], count),
                lanes.results.at[:, slot].set(result, mode="drop"),
            )

        def has_work(lanes: _Lanes) -> Array:
            return (lanes.handed_out < count) | ~jnp.all(lanes.free)

        nobody = jnp.zeros(pool.lanes, np.int32)
        blank = state.unpack(jnp.zeros((state.rows, pool.lanes)))
        empty = _Lanes(
            blank, nobody, nobody == 0, 0 * count, jnp.zeros((results.rows, pool.capacity))
        )
        return jax.lax.while_loop(has_work, advance_all, empty).results

    shapes = ((shared.rows,), float), ((points.rows, pool.capacity), float), ((), np.int32)
    return jax.jit(drain).trace(*(jax.ShapeDtypeStruct(*each) for each in shapes)), results


class Executable:
    def __init__(self, compiled: Any, results: Layout, capacity: int) -> None:
        self._compiled, self.results, self._capacity = compiled, results, capacity

    @classmethod
    def build(cls, task: Task, shared: Layout, points: Layout, device: Any) -> "Executable":
        pool = Pool.on(device.platform, task, points)
        with jax.default_device(device):
            traced, results = trace(task, shared, points, pool)
            return cls(traced.lower().compile(), results, pool.capacity)

    def saved(self) -> tuple[Any, ...]:
        return serialize_executable.serialize(self._compiled), self.results, self._capacity

    @classmethod
    def restore(cls, saved: tuple[Any, ...], device: Any) -> "Executable":
        code, inputs, outputs = saved[0]
        compiled = serialize_executable.deserialize_and_load(
            code, inputs, outputs, backend=device.platform, execution_devices=[device]
        )
        return cls(compiled, *saved[1:])

    def __call__(self, shared: np.ndarray, points: np.ndarray, check: Check) -> np.ndarray:
        results = np.empty((self.results.rows, points.shape[-1]))
        for first in range(0, points.shape[-1], self._capacity):
            check()
            part = points[:, first : first + self._capacity]
            count = part.shape[-1]
            table = np.pad(part, ((0, 0), (0, self._capacity - count)))
            with numerics():
                done = self._compiled(shared, table, np.int32(count))
            results[:, first : first + count] = np.asarray(done)[:, :count]
        return results
