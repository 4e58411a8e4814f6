"""Impulses and iterations, as parts of a step.

A step never passes an impulse: it ends there, and the jump is part of that step. So a trajectory
is never found just before a jump, and rounding in the time can neither repeat nor miss one.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import linalg
from sweep._engine import thresholds as limit
from sweep._engine.system.field import Field
from sweep._engine.system.log_jumps import jumped

LEFT_THE_DOMAIN, WENT_NEGATIVE = 0.0, -1.0
"""The step length of a trajectory that a jump has ended."""
_SAME_INSTANT, _ROUNDING = 1e-10, 1e-13
"""As shares of the period and of the time."""


class Timetable(NamedTuple):
    waits: Array
    """The time until each impulse next comes."""
    slack: Array

    def cut(self, h: Array) -> Array:
        """A step that would pass the next impulse, or all but reach it, ends on it."""
        return jnp.where(self.due(h).any(), self.waits.min(), h)

    def due(self, h: Array) -> Array:
        return self.waits <= h + 2 * self.slack


class Jump(NamedTuple):
    w: Array
    """(copy, state)"""
    negative: Array
    log_stretch: Array

    @property
    def stands(self) -> Array:
        return ~self.negative & ~jnp.isnan(self.w[0]).any()

    @property
    def fault(self) -> Array:
        return jnp.where(self.negative, WENT_NEGATIVE, LEFT_THE_DOMAIN)


def timetable(field: Field, t: Array) -> Timetable:
    assert field.system.jumps and field.system.jumps.timetable
    period, *times = field.system.jumps.timetable(t, [t], field.params)
    slack, first = _SAME_INSTANT * period + _ROUNDING * jnp.abs(t), jnp.stack(times)
    return Timetable(first + (jnp.floor((t + slack - first) / period) + 1) * period - t, slack)


def apply(field: Field, t: Array, w: Array, due: Array) -> Jump:
    """The impulses that are due, in the order in which they are listed."""
    jump = Jump(w, np.False_, np.float64(0))  # type: ignore[arg-type]
    for k in range(len(due)):
        jump = jax.lax.cond(due[k], partial(_one_more, field, k, t), lambda same: same, jump)
    return jump


def _one_more(field: Field, k: int, t: Array, before: Jump) -> Jump:
    w, negative = _after(field, k, t, before.w)
    stretch = before.log_stretch
    if field.system.size == 1:
        slope = jax.jvp(lambda w: _after(field, k, t, w)[0], (before.w[:1],), (np.ones((1, 1)),))[1]
        stretch += jnp.log(jnp.abs(slope[0, 0]))
    return Jump(w, before.negative | negative, stretch)


def iterate(field: Field, t: Array, w: Array) -> Jump:
    """A state that has diverged is held, since the next iteration would overflow."""
    system = field.system
    bound = np.where(system.is_log, math.log(limit.UNBOUNDED), limit.UNBOUNDED)
    escaped = (system.magnitude(w[0]) > bound).any()
    new, negative = _after(field, 0, t, w)
    new = jnp.clip(new, np.where(system.is_log, -np.inf, -2 * bound), 2 * bound)
    return Jump(jnp.where(escaped, w, new), negative & ~escaped, np.float64(0))  # type: ignore[arg-type]


@partial(jax.jit, static_argnums=1)
def _after(field: Field, k: int, t: Array, w: Array) -> tuple[Array, Array]:
    system = field.system
    assert system.jumps
    jump = partial(jumped, system, system.jumps.maps[k], field.params, t)
    both = jnp.stack([w, system.physical_of_copies(w)], axis=1)
    new, negative = linalg.each(lambda copy: jump(*copy), both)
    return new, negative[0]
