"""Impulses: jumps of the state at set times.

A step never passes an impulse: it ends there, and the jump is part of that step. So a trajectory
is never found just before a jump, and rounding in the time can neither repeat nor miss one.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine.events.switches import after_a_jump
from sweep._engine.stepping.jumping import Jump, after
from sweep._engine.stepping.motion import Accuracy, Motion, Trial
from sweep._engine.system.field import Field

_SAME_INSTANT, _ROUNDING = 1e-10, 1e-13
"""As shares of the period and of the time."""


class _Timetable(NamedTuple):
    waits: Array
    """The time until each impulse next comes."""
    slack: Array

    def due(self, h: Array) -> Array:
        return self.waits <= h + 2 * self.slack


class Impulses:
    def cut(self, field: Field, now: Motion, h: Array) -> tuple[Array, _Timetable]:
        """A step that would pass the next impulse, or all but reach it, ends on it."""
        assert field.system.impulses
        period, *times = field.system.impulses.timetable(now.t, [now.t], field.params)
        slack, first = _SAME_INSTANT * period + _ROUNDING * jnp.abs(now.t), jnp.stack(times)
        turns = jnp.floor((now.t + slack - first) / period) + 1
        timetable = _Timetable(first + turns * period - now.t, slack)
        return jnp.where(timetable.due(h).any(), timetable.waits.min(), h), timetable

    def act(
        self, field: Field, now: Motion, trial: Trial, note: _Timetable, accuracy: Accuracy
    ) -> Trial:
        """Those that are due act in the order in which they are listed."""
        t, due, jump = now.t + trial.h, note.due(trial.h) & trial.accurate, Jump(trial.end)
        for k in range(len(due)):
            jump = jax.lax.cond(due[k], partial(_one_more, field, k, t), lambda same: same, jump)
        ended, ends = now.h <= 0, due.any() & ~jump.stands
        return trial._replace(
            accurate=trial.accurate & ~ends & ~ended,
            next_h=jnp.where(ended, now.h, jnp.where(ends, jump.fault, trial.next_h)),
            left=trial.left - 2 * note.slack,
            surfaces=after_a_jump(field, t, jump.w[0], trial.surfaces, due.any()),
            log_stretch=trial.log_stretch + jump.log_stretch,
            jumped=jump.w,
            restarts=due.any() | trial.restarts,
        )


def _one_more(field: Field, k: int, t: Array, before: Jump) -> Jump:
    w, negative = after(field, k, t, before.w)
    stretch = before.log_stretch
    if field.system.size == 1:
        slope = jax.jvp(lambda w: after(field, k, t, w)[0], (before.w[:1],), (np.ones((1, 1)),))[1]
        stretch += jnp.log(jnp.abs(slope[0, 0]))
    return Jump(w, negative | before.negative, stretch)
