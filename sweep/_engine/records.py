"""What is known of a point between kernels, and how records of many points are sorted."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

T = TypeVar("T")
Values = Any
"""One point's JAX array inside a kernel. Between kernels, a NumPy array with an axis of points."""


class Mode(NamedTuple):
    """The kind of kernels that a point needs."""

    forced: bool = False
    stiff: bool = False
    long: bool = False
    """Whether it has a twin trajectory, for the Lyapunov exponent."""
    sheared: bool = False
    stimulated: bool = False
    """Whether it is still on its way through a stimulus."""


class Shared(NamedTuple):
    """What every point of a job has in common. New values need no compiling."""

    params: Values
    rtol: Values
    max_steps: Values
    max_step: Values


class Segment(NamedTuple):
    """What a long run has seen since its last pause."""

    direction: Values
    """The unit offset of the twin trajectory."""
    counted: Values
    """The states in which that offset is measured."""
    growth: Values
    """E-folds by which the offset has grown since the twin started."""
    growth_area: Values
    low: Values
    high: Values
    area: Values


class Track(NamedTuple):
    """A trajectory that has no verdict yet."""

    index: Values
    swept: Values
    forcing_period: Values
    t: Values
    h: Values
    w: Values
    size: Values
    """Each state's recent magnitude."""
    peak: Values
    """Each state's largest magnitude so far."""
    steps: Values
    pause_at: Values
    quiet_until: Values
    """After a false alarm, no candidate is raised before this many steps."""
    sink_gate: Values
    loop_gate: Values
    followed_steps: Values
    """Steps since the last pause, shooting aside."""
    stiff_steps: Values
    """Those of them that stability held back."""
    segment: Segment | None
    sides: Values | None
    """Where each switch in the state is held, if the model has any."""
    until: Values
    """The end of the stimulus, while it lasts. Otherwise None."""


def count(record: Any) -> int:
    return int(jax.tree.leaves(record)[0].shape[-1])


def select(record: T, mask: Values) -> T:
    return record if mask.all() else take(record, np.flatnonzero(mask))


def take(record: T, index: Values) -> T:
    return jax.tree.map(lambda leaf: leaf.take(index, axis=-1), record)


def join(records: Sequence[T]) -> T:
    if len(records) == 1:
        return records[0]
    return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis=-1), *records)


def assign(record: T, index: Values, values: T) -> None:
    """Write `values` into some points of `record`."""
    for store, value in zip(jax.tree.leaves(record), jax.tree.leaves(values), strict=True):
        store[..., index] = value
