"""Keep compiled code on disk, under a key that needs no tracing to work out."""

import hashlib
import os
import pickle
import platform
import tempfile
import zlib
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import platformdirs

from sweep._backend.identity import source_behind

_KEPT_ON_DISK = 500 * 2**20


def key_for(identity: Hashable) -> str:
    whole = identity, source_behind(identity), _software()
    return hashlib.sha256(repr(whole).encode()).hexdigest()[:32]


@cache
def _software() -> tuple[object, ...]:
    versions = [version(name) for name in ("jax", "jaxlib", "diffrax", "llvmlite")]
    return versions, platform.python_version(), os.environ.get("XLA_FLAGS")


def _folder() -> Path:
    root = os.environ.get("SWEEP_CACHE_DIR") or platformdirs.user_cache_dir("odesweep")
    return Path(root) / "kernels"


@contextmanager
def building(key: str) -> Iterator[None]:
    """Of the processes that need this kernel, one compiles it while the others wait."""
    with ExitStack() as stack:
        # Without locks, as on Windows and some network disks, each compiles for itself.
        with suppress(ImportError, OSError):
            import fcntl

            (folder := _folder().with_name("locks")).mkdir(mode=0o700, parents=True, exist_ok=True)
            fcntl.flock(stack.enter_context((folder / key[:3]).open("a")), fcntl.LOCK_EX)
        yield


def store(key: str, content: Any) -> None:
    """The cache is a convenience, so a full or read-only disk only disables it."""
    with suppress(OSError):
        folder = _folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
            file.write(zlib.compress(pickle.dumps(content), 1))
        os.replace(file.name, folder / key)
        used = 0
        for entry in sorted(os.scandir(folder), key=lambda entry: -entry.stat().st_mtime):
            used += entry.stat().st_size
            if used > _KEPT_ON_DISK:
                os.unlink(entry)


def load(key: str) -> Any:
    """What was stored, or None. A damaged file fails zlib's checksum and is built again."""
    try:
        path = _folder() / key
        # It is code, so only the user's own files are trusted.
        if hasattr(os, "getuid") and path.stat().st_uid != os.getuid():
            return None
        content = pickle.loads(zlib.decompress(path.read_bytes()))
    except (OSError, zlib.error):
        return None
    with suppress(OSError):
        path.touch()
    return content
