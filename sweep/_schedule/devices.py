"""Choose devices, and share them among workers."""

import itertools
import math
import os
import threading
from collections.abc import Sequence
from typing import Any

import jax
from dask.system import CPU_COUNT

from sweep._backend.kernel import NO_BACKEND
from sweep._errors import InputError, unknown

_KINDS = ("auto", "cpu", "gpu")
_TILES_PER_WORKER = 4
_CPU_TILE_SIZES, _GPU_TILE_SIZES = (2**11, 40_000), (2**16, 2**19)
"""Smaller tiles spend their time waiting on a few slow points. Larger ones cost memory."""


def require_known(kind: str) -> None:
    if kind not in _KINDS:
        raise unknown("device", kind, _KINDS)


def choose(kind: str) -> list[Any]:
    """JAX's devices of that kind. On a CPU there is only None, the thread that does the work."""
    require_known(kind)
    if kind != "cpu":
        try:
            return jax.local_devices(backend="gpu")
        except NO_BACKEND:
            if kind == "gpu":
                raise InputError(
                    "JAX finds no GPU. Install the cuda extra and check the driver with "
                    "nvidia-smi, or use the device cpu."
                ) from None
    return [None]


def keep_off_gpus() -> None:
    """For a process of our own, before its first array: JAX opens every GPU that it may use.

    Batch jobs inherit the environment, so that is left as it is.
    """
    jax.config.update("jax_platforms", "cpu")


def take_gpu_memory_as_needed() -> None:
    """Otherwise the first array takes three quarters of a GPU that others may share."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def keep_to_share_of_gpus(index: int, processes: int, gpus: int) -> None:
    """For process `index` of a batch job, before its first array: hide the others' GPUs."""
    granted = os.environ.get("CUDA_VISIBLE_DEVICES", ",".join(map(str, range(gpus)))).split(",")
    os.environ["CUDA_VISIBLE_DEVICES"] = ",".join(granted[index % len(granted) :: processes])


def workers(devices: Sequence[Any]) -> int:
    """One for each GPU, or one for each core."""
    return CPU_COUNT if devices[0] is None else len(devices)


def platform(devices: Sequence[Any]) -> str:
    return "cpu" if devices[0] is None else devices[0].platform


def call_sizes(platform: str, weight: float) -> tuple[int, int]:
    """The fewest and the most points that suit a call of the engine. `weight` is a point's bulk."""
    least, most = _GPU_TILE_SIZES if platform == "gpu" else _CPU_TILE_SIZES
    return math.ceil(least / weight), math.ceil(most / weight)


def tile_size(platform: str, points: int, workers: int, parts: int, weight: float) -> int:
    """A few tiles for each worker, so that they finish together."""
    least, most = call_sizes(platform, weight)
    even = points / (_TILES_PER_WORKER * workers * parts)
    return math.ceil(min(most, max(even, min(least, points / parts))))


class RoundRobin:
    """Gives each worker thread a device of its own, in turn."""

    def __init__(self, devices: Sequence[Any]) -> None:
        self._next = itertools.cycle(devices)
        self._thread = threading.local()

    def mine(self) -> Any:
        if not hasattr(self._thread, "device"):
            self._thread.device = next(self._next)
        return self._thread.device
