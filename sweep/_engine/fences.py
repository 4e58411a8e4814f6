"""Fusion fences. On CPU, XLA recomputes an unfenced value inside each of its consumers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
Fence = Callable[[Any], Any]
_current: ContextVar[Fence | None] = ContextVar("fence", default=None)


def fencing() -> Fence | None:
    return _current.get()


def fence(values: T) -> T:
    """Have `values` computed once and stored, where the device gains from that."""
    chosen = fencing()
    return chosen(values) if chosen else values


@contextmanager
def fences(chosen: Fence | None) -> Iterator[None]:
    """Choose the fence, if any, for the code traced inside."""
    token = _current.set(chosen)
    try:
        yield
    finally:
        _current.reset(token)
