"""A trajectory in the middle of a kernel, and the step that it is about to take."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine.records import ResetLog
from sweep._engine.stepping.dense import Arc

LEFT_THE_DOMAIN, WENT_NEGATIVE, ZENO = 0.0, -1.0, -2.0
"""The step length of a trajectory that a jump has ended."""


class Surfaces(NamedTuple):
    """Where a trajectory is among the surfaces at which its field switches."""

    sides: Array
    cut: Array
    """The length of the next step, if it must end on a surface."""
    close_by: Array
    """Whether the last step ended at a surface."""


class Motion(NamedTuple):
    """A trajectory, and copies that start beside it and take the steps chosen for it."""

    t: Array
    h: Array
    w: Array
    """(copy, state), with the trajectory itself first."""
    slope: Array
    excess: Array
    """The logarithm of the last step's squared error, relative to what was allowed."""
    surfaces: Surfaces | None
    resets: ResetLog[Array] | None = None

    @property
    def sides(self) -> Any:
        return self.surfaces and self.surfaces.sides


class Accuracy(NamedTuple):
    rtol: Array
    size: Array
    peak: Array
    noise: Array
    max_step: Array

    def wished(self, now: Motion) -> Array:
        """The length of the next step, if nothing interrupts it."""
        return jnp.minimum(now.h, self.max_step)


class Trial(NamedTuple):
    """A step that has been computed but not yet taken."""

    h: Array
    arc: Arc
    slope: Array
    accurate: Array
    """Whether it may be taken."""
    excess: Array
    next_h: Array
    left: Array | float = np.inf
    """From its end to the time that was asked for."""
    surfaces: Surfaces | None = None
    log_stretch: Array | float = 0.0
    """The logarithm of the factor by which its events change volumes."""
    jumped: Array | None = None
    """The state after any jump at the end of the step, in a model that has jumps."""
    restarts: Array | np.bool_ = np.False_
    """Whether an event has outdated the slope at its end."""
    resets: ResetLog[Array] | None = None
    on_threshold: Array | np.bool_ = np.False_
    """Whether it ends where a reset's condition may turn."""
    blur: Array | None = None
    """For each threshold that it ends on, the time that crossing its rounding takes."""
    lateness: Array | None = None
    """The time by which each copy got there first. Its `arc` and `jumped` are at its own time."""
    caught_up: Array | None = None
    """`jumped`, with each copy taken on to the trajectory's time."""

    @property
    def lands(self) -> Any:
        return np.False_ if isinstance(self.left, float) else self.left <= 0

    @property
    def end(self) -> Array:
        return next(w for w in (self.caught_up, self.jumped, self.arc.w1) if w is not None)

    @property
    def jumps(self) -> Any:
        """Whether a jump at a set time changes the state."""
        if self.jumped is None:
            return np.False_
        return (self.jumped[0] != self.arc.w1[0]).any() & ~self.on_threshold

    def around_jump(self) -> list[Array]:
        """Both sides of it, which may each be an extreme."""
        return [] if self.jumped is None else [self.arc.w1, self.jumped]


def take(now: Motion, trial: Trial, taken: Array, next_h: Array) -> Motion:
    pick, surfaces = partial(jax.lax.select, taken), trial.surfaces
    return Motion(
        pick(now.t + trial.h, now.t),
        next_h,
        pick(trial.end, now.w),
        pick(trial.slope, now.slope),
        pick(trial.excess, now.excess),
        surfaces and surfaces._replace(sides=pick(surfaces.sides, now.sides)),
        jax.tree.map(pick, trial.resets, now.resets),
    )


def take_towards(now: Motion, trial: Trial, time: Array) -> Motion:
    """Take the step if it is accurate. One that lands on `time` ends exactly there."""
    now = take(now, trial, trial.accurate, trial.next_h)
    return now._replace(t=jnp.where(trial.accurate & trial.lands, time, now.t))
