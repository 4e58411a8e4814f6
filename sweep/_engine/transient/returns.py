"""Watch for a trajectory's return to a section, which is the sign of a cycle.

A window is a stretch of trajectory that is compared with its own start. As in Brent's method for
finding cycles, windows double in length, so that in time one holds a whole period.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sweep._engine import thresholds as limit
from sweep._engine.kinds.section import Crossing, Section
from sweep._engine.linalg import TINY, unit
from sweep._engine.records import Track
from sweep._engine.system.system import System

_SHORTEST_WINDOW = 96
_EAGER_STEPS = 1024
"""Until here every return starts a new window, which suits a cycle of one loop."""
_IMPATIENCE = 0.25
"""How fast the gate widens with each return, since slow convergence is cheaper by shooting."""


class Closest(NamedTuple):
    """The best return so far, updated at every step."""

    squared_extent: Array
    squared_miss: Array
    """As a share of the extent."""
    return_time: Array
    next_landing: Array
    """Under forcing, the section is in time: the end of each period."""

    def after(self, crossing: Crossing, time: Array, distance: Array, gate: Array) -> "Closest":
        miss = crossing.squared_miss / (self.squared_extent + TINY)
        # The first return inside the gate stands, since a later one would multiply the period.
        better = (miss < self.squared_miss) & (self.squared_miss >= gate**2)
        return self._replace(
            squared_extent=jnp.maximum(self.squared_extent, distance),
            squared_miss=jnp.where(better, miss, self.squared_miss),
            return_time=jnp.where(better, time, self.return_time),
        )

    def after_landing(self, lands: Array, period: Array) -> "Closest":
        landing = self.next_landing
        return self._replace(next_landing=jnp.where(lands, landing + period, landing))


class Window(NamedTuple):
    section: Section
    t: Array
    steps: Array
    high: Array
    closest: Closest


def open_window(system: System, track: Track[Array], weight: Array, slope: Array) -> Window:
    at, zero = track.at, jnp.zeros((), float)
    section = system.kind.section(at.w, weight, unit(slope * weight))
    closest = Closest(
        squared_extent=zero + section.least_extent**2,
        squared_miss=zero + jnp.inf,
        return_time=zero,
        next_landing=at.t + at.forcing_period,
    )
    return Window(section, at.t, track.steps, system.magnitude(at.w), closest)


def gate_for(track: Track[Array], window: Window, returns: Array) -> Array:
    """The miss within which a return is worth shooting from."""
    gate = jnp.minimum(track.loop_gate * (1 + returns**2 * _IMPATIENCE), limit.LOOP_GATE_RANGE[1])
    return jnp.where((track.steps >= track.quiet_until) & (window.steps >= 0), gate, 0.0)


def has_returned(track: Track[Array], miss: Array) -> Array:
    return (miss < limit.RETURN) & (track.steps < _EAGER_STEPS)


def has_expired(track: Track[Array], window: Window, entered: Array) -> Array:
    return track.steps - window.steps > jnp.maximum(_SHORTEST_WINDOW, window.steps - entered)
