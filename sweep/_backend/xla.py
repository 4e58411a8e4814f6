"""The XLA back end: a task under `jax.vmap`, in a pool of lanes that loops on the device.

A finished lane takes the next point, so that none waits for the slowest. Pools come in a few fixed
sizes, so that no number of points causes compiling. Points travel in blocks of a pool's width, and
only the blocks that are in use are moved. Several devices run one program, each with its own pool.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental import serialize_executable
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from sweep._backend.table import Layout
from sweep._backend.task import Check, Task, lockstep, numerics

GPU_WIDTHS = (2**15, 2**18)
"""Fewer lanes are slower than a core, since a step takes as many launches whatever its width."""
_CPU_LANES, _FEWEST_LANES = 32, 16
_NARROW_ROWS = 128
"""Points with more numbers than this get a narrower pool, to fit the device's memory."""
_CPU_DEPTH, _GPU_DEPTH = 8, 4
_STRAGGLING = 4
"""A GPU's pool stops when fewer than one lane in so many are busy."""


class Pool(NamedTuple):
    lanes: int
    depth: int
    """The blocks of points that one call can take."""
    fewest_busy: int = 1

    @property
    def capacity(self) -> int:
        return self.lanes * self.depth

    @classmethod
    def for_a_cpu(cls, task: Task) -> "Pool":
        return cls(1, 1) if task.alone else cls(_CPU_LANES, _CPU_DEPTH)

    @classmethod
    def filled_by(cls, points: Layout, count: int) -> "Pool | None":
        """A GPU's widest pool that the points fill twice, or its narrowest if they fill that."""
        bulk = max(1, points.rows // _NARROW_ROWS) ** 2
        widths = [max(_FEWEST_LANES, width // bulk) for width in GPU_WIDTHS]
        lanes = max([widths[0], *(width for width in widths if count >= 2 * width)])
        depth = max(_GPU_DEPTH, 2 * widths[-1] // lanes)
        return cls(lanes, depth, lanes // _STRAGGLING) if count >= lanes else None


class Drained(NamedTuple):
    results: np.ndarray
    finished: np.ndarray
    """The points that have results. The others were left as stragglers."""
    rounds: int
    """Those of all devices together, at each of which one asked the host whether to go on."""


class _Lanes(NamedTuple):
    state: Any
    serving: Array
    """The index of each lane's point. At or past the count, the lane is idle."""
    free: Array
    handed_out: Array
    results: Array
    rounds: Array


def draining(
    task: Task, shared: Layout, points: Layout, pool: Pool
) -> tuple[Callable[..., Any], Layout]:
    """One device's function of (shared, blocks, count), and the layout of its results.

    It gives their blocks, with a last row that marks the finished points, and its rounds.
    """
    start, advance = jax.jit(lambda *args: task.start(*args)), jax.jit(lockstep()(task.round))
    state = Layout.of_one(jax.eval_shape(start, shared.example(), points.example()))
    results = Layout.of_one(jax.eval_shape(advance, shared.example(), state.example())[1])

    def one_round(common: Any, column: Array, was: Any, fresh: Array) -> tuple[Any, Array, Array]:
        new = start(common, points.unpack(column))
        now, result, done = advance(common, jax.tree.map(partial(jnp.where, fresh), new, was))
        rows = [jnp.ravel(leaf).astype(float) for leaf in jax.tree.leaves(result)]
        return now, jnp.concatenate([*rows, jnp.ones(1)]), done

    def drain(common: Array, blocks: Sequence[Array], counts: Array) -> tuple[list[Array], Array]:
        table, count = jnp.concatenate(blocks, axis=1), counts[0]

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
                lanes.rounds + 1,
            )

        def has_work(lanes: _Lanes) -> Array:
            return (lanes.handed_out < count) | ((~lanes.free).sum() >= pool.fewest_busy)

        nobody = jnp.zeros(pool.lanes, np.int32)
        blank = state.unpack(jnp.zeros((state.rows, pool.lanes)))
        nothing = jnp.zeros((results.rows + 1, pool.capacity))
        empty = _Lanes(blank, nobody, nobody == 0, 0 * count, nothing, 0 * counts)
        ended = jax.lax.while_loop(has_work, advance_all, empty)
        return jnp.split(ended.results, pool.depth, axis=1), ended.rounds

    return drain, results


def traced(
    task: Task, shared: Layout, points: Layout, pool: Pool, devices: Sequence[Any]
) -> tuple[Any, Layout]:
    drain, results = draining(task, shared, points, pool)
    whole, columns, each = placings = _placings(devices)
    specs = [placing.spec for placing in placings]
    if len(devices) > 1:  # and only then: diffrax's implicit solvers cannot be traced inside it
        drain = jax.shard_map(
            drain, mesh=whole.mesh, in_specs=(*specs,), out_specs=(*specs[1:],), check_vma=False
        )
    block = jax.ShapeDtypeStruct((points.rows, pool.lanes * len(devices)), float, sharding=columns)
    common = jax.ShapeDtypeStruct((shared.rows,), float, sharding=whole)
    counts = jax.ShapeDtypeStruct((len(devices),), np.int32, sharding=each)
    return jax.jit(drain).trace(common, [block] * pool.depth, counts), results


def _placings(devices: Sequence[Any]) -> list[NamedSharding]:
    """For what all devices share, for a block of points, and for a number of each device's own."""
    mesh = Mesh(np.array(devices), ("device",))
    return [
        NamedSharding(mesh, PartitionSpec(*axes)) for axes in ((), (None, "device"), ("device",))
    ]


class Executable:
    def __init__(self, compiled: Any, results: Layout, pool: Pool, devices: Sequence[Any]) -> None:
        self._compiled, self.results, self.pool, self._devices = compiled, results, pool, devices

    @classmethod
    def build(
        cls, task: Task, shared: Layout, points: Layout, pool: Pool, devices: Sequence[Any]
    ) -> "Executable":
        program, results = traced(task, shared, points, pool, devices)
        return cls(program.lower().compile(), results, pool, devices)

    def saved(self) -> tuple[Any, ...]:
        return serialize_executable.serialize(self._compiled), self.results, self.pool

    @classmethod
    def restore(cls, saved: tuple[Any, ...], devices: Sequence[Any]) -> "Executable":
        (code, inputs, outputs), results, pool = saved
        compiled = serialize_executable.deserialize_and_load(
            code, inputs, outputs, backend=devices[0].platform, execution_devices=devices
        )
        return cls(compiled, results, pool, devices)

    def __call__(self, shared: np.ndarray, points: np.ndarray, check: Check) -> np.ndarray:
        """For a pool that leaves no stragglers."""
        results = np.empty((self.results.rows, points.shape[-1]))
        for first in range(0, points.shape[-1], self.pool.capacity):
            check()
            part = slice(first, first + self.pool.capacity)
            results[:, part] = self.drain(shared, points[:, part]).results
        return results

    def drain(self, shared: np.ndarray, points: np.ndarray) -> Drained:
        """One call, of at most each device's capacity."""
        lanes, count = self.pool.lanes, points.shape[-1]
        width = lanes * len(self._devices)
        counts = (
            np.clip(count % width - np.arange(0, width, lanes), 0, lanes) + count // width * lanes
        )
        parts = [points[:, first : first + width] for first in range(0, count, width)]
        parts[-1] = np.pad(parts[-1], ((0, 0), (0, -count % width)))
        with numerics():
            blocks = jax.device_put(parts, self._by_columns)
            unused = blocks[:1] * (self.pool.depth - len(blocks))
            done, rounds = self._compiled(shared, blocks + unused, counts.astype(np.int32))
        table = np.concatenate(done[: len(blocks)], axis=1)[:, :count]
        return Drained(table[:-1], table[-1] > 0, int(np.sum(np.asarray(rounds))))

    @cached_property
    def _by_columns(self) -> NamedSharding:
        return _placings(self._devices)[1]
