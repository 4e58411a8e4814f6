"""Choose devices, and the sizes of the work that suits them."""

import math
import os
from typing import Any

import jax

from sweep._backend.kernel import NO_BACKEND
from sweep._backend.offload import Offload
from sweep._errors import InputError

_TILES_PER_WORKER = 4
_CPU_TILE_SIZES, _GPU_TILE_SIZES = (2**11, 40_000), (2**16, 2**20)
"""Smaller tiles spend their time waiting on a few slow points. Larger ones cost memory."""


def choose(kind: str) -> list[Any]:
    """The GPUs that may be used."""
    if kind != "cpu":
        try:
            return jax.local_devices(backend="gpu")
        except NO_BACKEND:
            if kind == "gpu":
                raise InputError(
                    "JAX finds no GPU. Install the cuda extra and check the driver with "
                    "nvidia-smi, or use the device cpu."
                ) from None
    return []


def offload(kind: str) -> Offload | None:
    return Offload(gpus, insists=kind == "gpu") if (gpus := choose(kind)) else None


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


def call_sizes(platform: str, weight: float) -> tuple[int, int]:
    """The fewest and the most points that suit a call of the engine. `weight` is a point's bulk."""
    least, most = _GPU_TILE_SIZES if platform == "gpu" else _CPU_TILE_SIZES
    return math.ceil(least / weight), math.ceil(most / weight)


def tile_size(platform: str, points: int, workers: int, parts: int, weight: float) -> int:
    """A few tiles for each worker, so that they finish together."""
    least, most = call_sizes(platform, weight)
    even = points / (_TILES_PER_WORKER * workers * parts)
    return math.ceil(min(most, max(even, min(least, points / parts))))
