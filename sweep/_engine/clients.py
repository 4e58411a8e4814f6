"""CPU devices that compute in the thread that calls them."""

import os
import threading
from functools import cache
from typing import Any

import jax

_MOST_CLIENTS = 4
"""Each loads its own copy of the kernels, which takes about 150 MB."""
_THREADS = "PJRT_NPROC"
_making_clients = threading.Lock()


def cpu_devices(workers: int) -> list[Any]:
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
