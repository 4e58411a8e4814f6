"""What is known of a point between kernels, and how records of many points are sorted."""

from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from sweep._arrays import A, Flags, Ints, PerState

T = TypeVar("T")


class Shared(NamedTuple):
    """What every point of a job has in common. New values need no compiling."""

    params: Array
    rtol: Array
    max_steps: Array
    max_step: Array


class Integrator(NamedTuple, Generic[A]):
    """All that it takes to go on along a trajectory."""

    swept: A
    """The parameters that differ from point to point."""
    forcing_period: A
    t: A
    h: A
    w: PerState[A]
    size: PerState[A]
    """Each state's recent magnitude."""
    peak: PerState[A]
    """Each state's largest magnitude so far."""
    noise: A
    """The least size against which errors count, if rounding has been seen to need one."""
    sides: A | None
    """Where each switch in the state is held, if the model has any."""


class Segment(NamedTuple, Generic[A]):
    """What a long run has seen since its last pause."""

    direction: PerState[A]
    """The unit offset of the twin trajectory."""
    counted: PerState[A]
    """The states in which that offset is measured."""
    growth: A
    """E-folds by which the offset has grown since the twin started."""
    growth_area: A
    low: PerState[A]
    high: PerState[A]
    area: PerState[A]
    jumped: A
    """Whether any jump has changed the state."""


class ResetLog(NamedTuple, Generic[A]):
    """What a trajectory has met of its resets."""

    count: A  # type: ignore[assignment]
    last: A
    """The time of the latest."""
    gap: A
    """The time between the latest two."""
    at_once: A
    """How many have come at what is, to rounding, that same instant."""
    margin: A
    """The least relative change in the state that would have made or undone a crossing."""

    @classmethod
    def empty(cls, t: Any) -> "ResetLog[Any]":
        zero = 0 * t
        return cls(count=zero, last=zero - np.inf, gap=zero, at_once=zero, margin=zero + np.inf)


class Track(NamedTuple, Generic[A]):
    """A trajectory that has no verdict yet."""

    point: A
    """Its place in the batch."""
    at: Integrator[A]
    steps: A
    pause_at: A
    quiet_until: A
    """After a false alarm, no candidate is raised before this many steps."""
    sink_gate: A
    loop_gate: A
    followed_steps: A
    """Steps since the last pause, shooting aside."""
    stiff_steps: A
    """Those of them that stability held back."""
    risen: A
    """E-folds of time through which a state has gone on growing as a power of it."""
    segment: Segment[A] | None
    until: A | None
    """The end of the stimulus, while it lasts."""
    resets: ResetLog[A] | None = None

    def moved(self: Any, **changes: Any) -> Any:
        return self._replace(at=self.at._replace(**changes))


def select(record: T, mask: Flags) -> T:
    return record if mask.all() else take(record, np.flatnonzero(mask))


def take(record: T, index: Ints | int) -> T:
    return jax.tree.map(lambda leaf: leaf.take(index, axis=-1), record)


def join(records: Sequence[T]) -> T:
    if len(records) == 1:
        return records[0]
    return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis=-1), *records)


def assign(record: T, index: Ints | Flags | slice, values: T) -> None:
    """Write `values` into some points of `record`."""
    for store, value in zip(jax.tree.leaves(record), jax.tree.leaves(values), strict=True):
        store[..., index] = value
