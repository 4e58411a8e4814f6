"""Compile a task once, with the back end that suits it and the device, and run it on points."""

import threading
from collections import OrderedDict
from contextlib import suppress
from typing import Any

import jax

from sweep._backend import cache, xla
from sweep._backend.identity import identity
from sweep._backend.simd import machine
from sweep._backend.simd.ir import Unsupported
from sweep._backend.table import Layout, pack_many, pack_one
from sweep._backend.task import Check, Compiled, Task, numerics
from sweep._collector import collector_paused
from sweep._errors import InputError

NO_BACKEND = (RuntimeError, AssertionError)
"""JAX raises the second if JAX_PLATFORMS names only cuda, on a machine with no GPU."""
_KEPT_IN_MEMORY = 256
"""Each kernel maps memory regions, of which a process may have only so many."""

_memory: OrderedDict[object, Compiled] = OrderedDict()
_locks: dict[object, threading.Lock] = {}
_registry_lock = threading.Lock()


def run(
    task: Task, shared: Any, points: Any, device: Any = None, check: Check = lambda: None
) -> Any:
    """The results for `points`, which like them have the points on the last axis of each array.

    With no `device`, the work is done on the CPU, in the calling thread.
    """
    kernel = compiled(task, Layout.of_one(shared), Layout.of_many(points), device and (device,))
    return kernel.results.unpack(kernel(pack_one(shared), pack_many(points), check))


def obstacle(task: Task, shared: Any, points: Any) -> str | None:
    """What keeps a task from the CPU's own back end, if anything does."""
    layouts = Layout.of_one(shared), Layout.of_many(points)
    if isinstance(compiled(task, *layouts), machine.Loaded):
        return None
    try:
        with numerics():
            machine.build(task, *layouts, machine.host())
    except Unsupported as error:
        return str(error)
    return None


def compiled(
    task: Task,
    shared: Layout,
    points: Layout,
    devices: tuple[Any, ...] | None = None,
    pool: xla.Pool | None = None,
) -> Compiled:
    built_from = identity(task), shared, points, machine.host()
    slot = (built_from, devices, pool)
    with _registry_lock:
        if slot in _memory:
            _memory.move_to_end(slot)
            return _memory[slot]
        lock = _locks.setdefault(slot, threading.Lock())
    with lock, numerics(), collector_paused():
        kernel = _memory.get(slot)
        if kernel is None and devices is None:
            kernel = _by_simd(cache.key_for(built_from), task, shared, points)
        if kernel is None:
            devices, pool = devices or (_nearest_device(),), pool or xla.Pool.for_a_cpu(task)
            key = cache.key_for((built_from, pool, devices[0].device_kind, len(devices)))
            kernel = _by_xla(key, task, shared, points, pool, devices)
        with _registry_lock:
            _memory[slot] = kernel
            _locks.pop(slot, None)
            if len(_memory) > _KEPT_IN_MEMORY:
                _memory.popitem(last=False)
    return kernel


def _by_simd(key: str, task: Task, shared: Layout, points: Layout) -> Compiled | None:
    """None if it cannot be translated, which is kept too, as finding out takes a trace."""
    if (stored := cache.load(key)) is None:
        with cache.building(key):
            if (stored := cache.load(key)) is None:
                try:
                    stored = machine.build(task, shared, points, machine.host())
                except Unsupported as error:
                    stored = str(error)
                cache.store(key, stored)
    return machine.Loaded(stored) if isinstance(stored, machine.ObjectCode) else None


def _by_xla(
    key: str, task: Task, shared: Layout, points: Layout, pool: xla.Pool, devices: tuple[Any, ...]
) -> Compiled:
    # A model that calls the host cannot be saved, and a new driver may refuse what was.
    with cache.building(key):
        if (stored := cache.load(key)) is not None:
            with suppress(Exception):
                return xla.Executable.restore(stored, devices)
        executable = xla.Executable.build(task, shared, points, pool, devices)
        with suppress(Exception):
            cache.store(key, executable.saved())
    return executable


def _nearest_device() -> Any:
    """The CPU, unless JAX_PLATFORMS leaves it out."""
    for backend in ("cpu", None):
        with suppress(*NO_BACKEND):
            return jax.local_devices(backend=backend)[0]
    raise InputError(
        f"JAX finds no device among its platforms, {jax.config.values['jax_platforms']!r}. "
        "Unset JAX_PLATFORMS, or add cpu to it."
    )
