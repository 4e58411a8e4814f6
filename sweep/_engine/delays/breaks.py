"""The times at which a step must end: impulses, and the echoes of each jump.

The slope jumps at the start. One delay later the second derivative does, and so on, each echo
smoother than the last. An impulse has echoes of its own.
"""

from itertools import combinations_with_replacement

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine.delays.field import DelayField

_MOST_ECHOES, _DEEPEST = 20, 4
_ROUNDING = 1e-13


def instant(field: DelayField, t: Array) -> Array:
    """Times closer than this are the same."""
    scale = jnp.abs(t) + jnp.abs(field.origin) + field.longest
    return _ROUNDING * (scale + _timetable(field)[0] if field.system.impulses else scale)


def next_break(field: DelayField, after: Array) -> Array:
    echoes = _echoes(field)
    times = field.origin + echoes
    nearest = jnp.where(times > after, times, np.inf).min()
    if field.system.impulses:
        period, firsts = _timetable(field)
        for first in jnp.unstack(firsts):
            nearest = jnp.minimum(nearest, _next_of(first + echoes, period, after).min())
    return nearest


def next_impulses(field: DelayField, after: Array) -> Array:
    period, firsts = _timetable(field)
    return _next_of(firsts, period, after)


def _next_of(first: Array, period: Array, after: Array) -> Array:
    return first + (jnp.floor((after - first) / period) + 1) * period


def _timetable(field: DelayField) -> tuple[Array, Array]:
    assert field.system.impulses
    timetable = field.system.impulses.timetable
    period, *times = timetable(field.origin, [field.origin], field.instant.params)
    return period, jnp.stack(times)


def _echoes(field: DelayField) -> Array:
    """Zero, each delay, and as many of their sums as are cheap. Error control finds the rest."""
    delays = list(jnp.unstack(field.delays))
    echoes = [0 * field.origin, *delays]
    for depth in range(2, _DEEPEST + 1):
        sums = list(combinations_with_replacement(delays, depth))
        if len(echoes) + len(sums) > _MOST_ECHOES:
            break
        echoes += [sum(rest, first) for first, *rest in sums]
    return jnp.stack(echoes)
