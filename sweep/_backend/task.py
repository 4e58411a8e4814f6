"""What a back end is asked to do for each point, and what it gives back."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from sweep._backend.table import Layout

Check = Callable[[], None]
"""Called now and then during long work. It raises to stop that work."""


class Task(NamedTuple):
    """Work on one point, as JAX functions. `shared` is what all points have in common.

    Its code is kept under the `identity` of those functions, so they may hold only plain records.
    """

    name: str
    start: Callable[[Any, Any], Any]
    """(shared, point) to the result, or to a state if there is `advance`."""
    advance: Callable[[Any, Any], tuple[Any, Any, Any]] | None = None
    """One round: (shared, state) to the next state, the result so far, and whether it is final."""
    alone: bool = False
    """Whether it is given one point at a time, so that a wide pool would be wasted."""
    light: bool = False
    """Whether its work is one long chain of few numbers, for which more lanes cost little more."""
    patience: int = 0
    """Rounds for which a free lane waits for the others before it takes a new point. More keeps
    neighbours in step with each other, and fewer leaves fewer lanes idle."""

    def round(self, shared: Any, state: Any) -> tuple[Any, Any, Any]:
        return self.advance(shared, state) if self.advance else (state, state, np.True_)


class Compiled(Protocol):
    results: Layout

    def __call__(self, shared: np.ndarray, points: np.ndarray, check: Check) -> np.ndarray:
        """The table of results for a table of points."""


@contextmanager
def numerics() -> Iterator[None]:
    """The JAX settings that tasks are traced under, for this thread alone."""
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.disable_jit(False),
    ):
        yield
