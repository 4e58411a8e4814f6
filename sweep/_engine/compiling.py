"""Compile a kernel once, and keep it in memory and on disk.

JAX's own persistent cache is a global setting, and must trace a function before it can look it
up. Tracing takes seconds here, so executables are stored under a key that needs none.
"""

import hashlib
import os
import pickle
import platform
import tempfile
import threading
import zlib
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import Enum
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental import serialize_executable

from sweep._engine.fences import fences

_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_copy_insertion_use_region_analysis": True,
    # Some JAX versions drop the fences before fusion, or fail on one inside a very small loop,
    # unless these passes are off.
    "xla_disable_hlo_passes": (
        "cse_barrier_expander,optimization-barrier-expander,small-while-loop-hoisting"
    ),
}
_OLDER_EMITTERS = {"xla_cpu_use_fusion_emitters": False}
_KEPT_IN_MEMORY = 48
"""Each executable maps memory regions, of which a process may have only so many."""
_KEPT_ON_DISK = 500 * 2**20

_memory: OrderedDict[tuple[str, Any], Any] = OrderedDict()
_locks: dict[object, threading.Lock] = {}
_registry_lock = threading.Lock()


class Effort(Enum):
    """How hard the CPU compiler works. Each level roughly halves the time of the one before."""

    FULL = _CPU_OPTIONS
    LIGHT = _CPU_OPTIONS | _OLDER_EMITTERS
    """Slows the stepping loops, but not the kernels that take no steps."""
    LEAST = _CPU_OPTIONS | _OLDER_EMITTERS | {"xla_backend_optimization_level": 0}
    """Nothing is vectorised, which costs a single lane little."""


@contextmanager
def numerics() -> Iterator[None]:
    """The JAX settings that the engine needs, for this thread alone."""
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.disable_jit(False),
    ):
        yield


def trace(function: Callable[..., Any], args: tuple[Any, ...], platform: str) -> Any:
    with numerics(), fences(jax.lax.optimization_barrier if platform == "cpu" else None):
        return jax.jit(lambda *values: function(*values)).trace(*args)


def executable(
    name: str,
    function: Callable[..., Any],
    args: tuple[Any, ...],
    device: Any,
    effort: Effort = Effort.LIGHT,
) -> Any:
    """`function` compiled for `args` on `device`. `name` must identify the function."""
    shapes = [(leaf.shape, str(leaf.dtype)) for leaf in jax.tree.leaves(args)]
    identity = (name, shapes, effort.name, _environment(), device.device_kind, device.id)
    key = hashlib.sha256(repr(identity).encode()).hexdigest()[:32]
    # Clients load side by side, but only one of them builds.
    with _lock(slot := (key, device.client)):
        if not (compiled := _memory.get(slot) or _load(key, device)):
            with _lock(key):
                compiled = _load(key, device) or _build(key, function, args, device, effort)
        with _registry_lock:
            _memory[slot] = compiled
            _memory.move_to_end(slot)
            if len(_memory) > _KEPT_IN_MEMORY:
                _memory.popitem(last=False)
    return compiled


def _lock(name: object) -> threading.Lock:
    with _registry_lock:
        return _locks.setdefault(name, threading.Lock())


def _build(
    key: str, function: Callable[..., Any], args: tuple[Any, ...], device: Any, effort: Effort
) -> Any:
    with numerics(), jax.default_device(device):
        lowered = trace(function, args, device.platform).lower()
        try:
            compiled = lowered.compile(effort.value if device.platform == "cpu" else None)
        except jax.errors.JaxRuntimeError:
            compiled = lowered.compile(_accepted(effort.value))
    # The cache is a convenience: a full disk, or a model that calls the host, only disables it.
    with suppress(Exception):
        _store(key, compiled)
    return compiled


def _accepted(options: dict[str, Any]) -> dict[str, Any]:
    accepted = {}
    for name, value in options.items():
        with suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda x: x).lower(0.0).compile({name: value})
            accepted[name] = value
    return accepted


def _folder() -> Path:
    root = os.environ.get("SWEEP_CACHE_DIR") or platformdirs.user_cache_dir("odesweep")
    return Path(root) / "kernels"


def _store(key: str, compiled: Any) -> None:
    folder = _folder()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    payload = zlib.compress(pickle.dumps(serialize_executable.serialize(compiled)), 1)
    with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
        file.write(payload)
    os.replace(file.name, folder / key)
    used = 0
    for path in sorted(folder.iterdir(), key=lambda path: -path.stat().st_mtime):
        used += path.stat().st_size
        if used > _KEPT_ON_DISK:
            path.unlink()


def _load(key: str, device: Any) -> Any:
    """A stored executable, or None. A damaged one fails zlib's checksum and is built again."""
    try:
        path = _folder() / key
        # An executable is code, so only the user's own files are trusted.
        if hasattr(os, "getuid") and path.stat().st_uid != os.getuid():
            return None
        code, inputs, outputs = pickle.loads(zlib.decompress(path.read_bytes()))
        path.touch()
        return serialize_executable.deserialize_and_load(
            code, inputs, outputs, backend=device.client, execution_devices=[device]
        )
    except Exception:
        return None


@cache
def _environment() -> str:
    """Everything but the kernel itself that decides whether an executable is still right."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    # Nodes of a cluster share a home folder but not always an instruction set.
    processor = platform.processor() if platform.system() != "Linux" else ""
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    versions = [version(name) for name in ("jax", "jaxlib", "diffrax")]
    host = (platform.machine(), platform.python_version(), os.environ.get("XLA_FLAGS"))
    return repr((digest.hexdigest(), processor, versions, host))
