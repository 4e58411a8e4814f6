"""What a back end is asked to do for each point, and what it gives back."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._backend.table import Layout

Check = Callable[[], None]
"""Called now and then during long work. It raises to stop that work."""
T = TypeVar("T")
_MOST_STEPS, STEPS_IN_LOCKSTEP = 64, 16
"""In a round. Fewer cost more in overheads, and more keep finished lanes waiting for the others."""
_in_lockstep = ContextVar("in_lockstep", default=False)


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


def a_round(goes_on: Callable[[T], Array], step: Callable[[T], T], state: T) -> T:
    """Some steps, while `goes_on`. The back end chooses how many, so no result may hang on it."""
    if _in_lockstep.get():

        def guarded(_: int, state: T) -> T:
            return jax.tree.map(partial(jnp.where, goes_on(state)), step(state), state)

        return jax.lax.fori_loop(0, STEPS_IN_LOCKSTEP, guarded, state)
    return jax.lax.while_loop(
        lambda carry: goes_on(carry[1]) & (carry[0] < _MOST_STEPS),
        lambda carry: (carry[0] + 1, step(carry[1])),
        (0, state),
    )[1]


def in_rounds(goes_on: Callable[[T], Array], step: Callable[[T], T], state: T) -> T:
    """All the steps, while `goes_on`."""
    return jax.lax.while_loop(
        goes_on, partial(a_round, goes_on, step) if _in_lockstep.get() else step, state
    )


@contextmanager
def lockstep() -> Iterator[None]:
    """Trace rounds of a fixed length, since a GPU asks the host about any other at every step."""
    token = _in_lockstep.set(True)
    try:
        yield
    finally:
        _in_lockstep.reset(token)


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
