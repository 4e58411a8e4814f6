"""Fusion fences. On CPU, XLA recomputes an unfenced value inside each of its consumers."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import jax

T = TypeVar("T")
_enabled = ContextVar("fences", default=False)


def fencing() -> bool:
    return _enabled.get()


def fence(values: T) -> T:
    """Have `values` computed once and stored, where the device gains from that."""
    return jax.lax.optimization_barrier(values) if fencing() else values


@contextmanager
def fences(enabled: bool) -> Iterator[None]:
    """Turn fences on or off for the code traced inside."""
    token = _enabled.set(enabled)
    try:
        yield
    finally:
        _enabled.reset(token)
