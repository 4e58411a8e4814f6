"""Choose devices, and share them among workers."""

import itertools
import math
import os
import threading
from collections.abc import Sequence
from functools import cache
from typing import Any

import jax
from dask.system import CPU_COUNT

from sweep._engine.kernels import Kernels
from sweep._errors import InputError, unknown

_KINDS = ("auto", "cpu", "gpu")
_TILES_PER_WORKER = 4
_CPU_TILE_SIZES, _GPU_TILE_SIZES = (2**11, 40_000), (2**16, 2**19)
"""Smaller tiles spend their time waiting on a few slow points. Larger ones cost memory."""
_MOST_CLIENTS = 4
"""Each loads its own copy of the kernels, which takes about 150 MB."""
_THREADS = "PJRT_NPROC"
_making_clients = threading.Lock()


def require_known(kind: str) -> None:
    if kind not in _KINDS:
        raise unknown("device", kind, _KINDS)


def choose(kind: str, workers: int = 1) -> list[Any]:
    require_known(kind)
    if kind != "cpu":
        try:
            return jax.local_devices(backend="gpu")
        except RuntimeError:
            if kind == "gpu":
                raise InputError(
                    "JAX finds no GPU. Install the cuda extra and check the driver with "
                    "nvidia-smi, or use the device cpu."
                ) from None
    return _cpu_devices(workers)


def _cpu_devices(workers: int) -> list[Any]:
    """JAX's own CPU device spreads each kernel over a pool of threads, which spin between steps.

    That costs up to half the CPU time. So each of a few workers gets a device with one thread, and
    more workers share one with a thread each.
    """
    shared = jax.local_devices(backend="cpu")
    try:
        with _making_clients:
            if len(shared) == 1 and workers <= _MOST_CLIENTS:
                return [_client(number, 1, 1).local_devices()[0] for number in range(workers)]
            return _client(0, workers, len(shared)).local_devices()
    except (ImportError, TypeError):
        return shared


@cache
def _client(_number: int, threads: int, devices: int) -> Any:
    from jaxlib.xla_client import make_cpu_client

    # The variable is the only way to size a client's pool, and is read once, here.
    before, os.environ[_THREADS] = os.environ.get(_THREADS), str(threads)
    try:
        return make_cpu_client(asynchronous=False, num_devices=devices)
    finally:
        del os.environ[_THREADS]
        if before is not None:
            os.environ[_THREADS] = before


def workers(devices: Sequence[Any]) -> int:
    """One for each GPU, or one for each core."""
    return max(CPU_COUNT, len(devices)) if devices[0].platform == "cpu" else len(devices)


def tile_size(platform: str, points: int, workers: int, parts: int, weight: float) -> int:
    """A few tiles for each worker, so that they finish together. `weight` is a point's bulk."""
    least, most = (
        size / weight for size in (_GPU_TILE_SIZES if platform == "gpu" else _CPU_TILE_SIZES)
    )
    even = points / (_TILES_PER_WORKER * workers * parts)
    return math.ceil(min(most, max(even, min(least, points / parts))))


class Rota:
    """Gives each worker thread a device of its own, in turn."""

    def __init__(self, kernels: Sequence[Kernels]) -> None:
        self._next = itertools.cycle(kernels)
        self._thread = threading.local()

    def mine(self) -> Kernels:
        if not hasattr(self._thread, "kernels"):
            self._thread.kernels = next(self._next)
        return self._thread.kernels
