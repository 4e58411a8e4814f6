"""Follow trajectories until each nears an equilibrium, nearly repeats itself, or must pause."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sweep._engine import lyapunov, sink, stepping
from sweep._engine import thresholds as limit
from sweep._engine.fences import fence
from sweep._engine.linalg import TINY, every
from sweep._engine.pool import choose, first_of
from sweep._engine.records import Segment, Track, Values
from sweep._engine.section import Section, unit
from sweep._engine.stepping import Accuracy, Motion
from sweep._engine.system import Field, Shared, System

_ROUND = 24
_SHORTEST_WINDOW = 96
_EAGER_STEPS = 1024
"""Until here every return starts a new window, which suits a cycle of one loop."""
_IMPATIENCE = 0.25
"""How fast the gate widens with each return, since slow convergence is cheaper by shooting."""
_SMALLEST_STEP = 1e-200


class Event(IntEnum):
    NONE = 0
    NEAR_EQUILIBRIUM = 1
    NEAR_CYCLE = 2
    PAUSE = 3
    STALLED = 4
    DIVERGED = 5
    STUCK = 6


class Sighting(NamedTuple):
    track: Track
    event: Values
    closeness: Values
    """The distance from the equilibrium, or the loop's miss as a share of its extent."""
    loop_time: Values
    loop_steps: Values
    loop_extent: Values
    faded: Values


class _Search(NamedTuple):
    """The search for a return, updated at every step."""

    squared_extent: Array
    squared_miss: Array
    """The best return so far, as a share of the extent."""
    return_time: Array
    next_landing: Array


class _Window(NamedTuple):
    """A stretch of trajectory compared with its start. Windows double, as in Brent's method."""

    section: Section
    t: Array
    steps: Array
    high: Array
    search: _Search


class _Lane(NamedTuple):
    track: Track
    window: _Window
    returns: Array
    entered: Array
    """The track's steps when it took this lane."""


@dataclass(frozen=True)
class Follow:
    system: System
    shared: Shared
    method: str
    forced: bool

    def start(self, track: Track) -> _Lane:
        # The first round ends this empty window, once there is a slope to set a section by.
        nothing = jnp.zeros_like(track.w)
        window = self._window(track, nothing, nothing, track.peak)
        window = window._replace(steps=window.steps - jnp.inf)
        return _Lane(track, window, jnp.zeros_like(track.t), track.steps)

    def advance(self, lane: _Lane) -> tuple[_Lane, Sighting, Array]:
        system, track, window = self.system, lane.track, lane.window
        field = Field.of(system, self.shared.params, track.swept)
        gate = track.loop_gate * (1 + lane.returns**2 * _IMPATIENCE)
        gate = jnp.where((track.steps >= track.quiet_until) & (window.steps >= 0), gate, 0.0)
        gate = fence(jnp.minimum(gate, limit.LOOP_GATE_RANGE[1]))
        now, search, segment = self._round(field, track, window, gate)

        w, slope = now.w[:, 0], now.slope[:, 0]
        sunk = (
            system.is_population & ~system.is_log & (track.peak > 0) & (abs(w) < limit.LINEAR_FLOOR)
        )
        w = jnp.where(sunk, limit.LINEAR_FLOOR, w)
        high = jnp.maximum(window.high, system.magnitude(w))
        near = sink.outlook(field, now.t, w, fence(jnp.maximum(track.peak, high)))
        track = track._replace(
            t=now.t,
            h=now.h,
            w=w,
            size=jnp.maximum(track.size, high),
            peak=jnp.maximum(track.peak, high),
            steps=track.steps + _ROUND,
            followed_steps=track.followed_steps + _ROUND,
            stiff_steps=track.stiff_steps + _ROUND * (now.h * near.fastest_rate > limit.STIFF_STEP),
            segment=segment and lyapunov.renormalise(system, segment, track, now, self.forced),
        )
        miss, extent = jnp.sqrt(search.squared_miss), jnp.sqrt(search.squared_extent)
        near_cycle = (miss < gate) & (extent > limit.JITTER * self.shared.rtol)
        near_equilibrium = (near.distance <= track.sink_gate) & (track.steps >= track.quiet_until)
        event = first_of(
            (self._diverged(track, slope), Event.DIVERGED),
            (~(now.h > _SMALLEST_STEP), Event.STUCK),
            (near_equilibrium & (not self.forced), Event.NEAR_EQUILIBRIUM),
            (near_cycle & (self.forced or system.size > 1), Event.NEAR_CYCLE),
            (now.t > limit.ETERNITY, Event.STALLED),
            (track.steps >= track.pause_at, Event.PAUSE),
        )
        faded = system.below(high, track.peak, limit.FADED)
        age = track.steps - window.steps
        closeness = jnp.where(event == Event.NEAR_CYCLE, miss, near.distance)
        loop_steps = age * search.return_time / (now.t - window.t)
        sighting = Sighting(track, event, closeness, search.return_time, loop_steps, extent, faded)

        returned = (miss < limit.RETURN) & (track.steps < _EAGER_STEPS)
        expired = age > jnp.maximum(_SHORTEST_WINDOW, window.steps - lane.entered)
        size = jnp.maximum(high, limit.SIZE_MEMORY * track.peak)
        renewed = track._replace(size=jnp.where(system.is_log, track.peak, size))
        weight = jnp.where(faded, 0.0, lyapunov.metric(system, renewed.size))
        fresh = self._window(renewed, weight, slope, system.magnitude(w))
        renew = fence(returned | expired)
        window = choose(renew, fresh, window._replace(high=high, search=search))
        track = track._replace(size=jnp.where(renew, renewed.size, track.size))
        return (
            _Lane(track, window, lane.returns + returned, lane.entered),
            sighting,
            event != Event.NONE,
        )

    def _window(self, track: Track, weight: Array, slope: Array, high: Array) -> _Window:
        zero = jnp.zeros_like(track.t)
        # A forced orbit may be a single point, so its misses are not judged by its extent alone.
        search = _Search(zero + self.forced, zero + jnp.inf, zero, track.t + track.forcing_period)
        section = Section(track.w, weight, unit(slope * weight))
        return _Window(section, track.t, track.steps, high, search)

    def _round(
        self, field: Field, track: Track, window: _Window, gate: Array
    ) -> tuple[Motion, _Search, Segment | None]:
        accuracy = Accuracy(self.shared.rtol, track.size, track.peak)
        section, period = window.section, track.forcing_period
        Carry = tuple[Motion, _Search, Segment | None]

        def step(_: int, carry: Carry) -> Carry:
            now, search, segment = carry
            h, landing = now.h, search.next_landing
            if self.forced:
                h, lands = stepping.forced_step(h, landing - now.t, period)
            trial = stepping.attempt(self.method, field, now, h, accuracy)
            taken, next_h, arc = trial.accurate, trial.next_h, trial.arc.base()
            distance = section.squared_distance(arc.w1)
            if self.forced:
                returns, miss, fraction = taken & lands, distance, jnp.ones_like(h)
                landing = jnp.where(returns, landing + period, landing)
                next_h = jnp.where(returns, jnp.maximum(next_h, now.h), next_h)
            else:
                rises, fraction, miss = section.crossing(arc)
                returns = taken & rises
            miss = fence(jnp.where(returns, miss / (search.squared_extent + TINY), jnp.inf))
            # The first return inside the gate stands, since a later one would multiply the period.
            better = (miss < search.squared_miss) & (search.squared_miss >= gate**2)
            return_time = jnp.where(better, now.t - window.t + fraction * h, search.return_time)
            miss = jnp.where(better, miss, search.squared_miss)
            extent = jnp.where(taken, distance, 0.0)
            return (
                stepping.take(now, trial, taken, next_h),
                _Search(jnp.maximum(search.squared_extent, extent), miss, return_time, landing),
                segment and lyapunov.observe(self.system, segment, trial),
            )

        w = lyapunov.with_twin(self.system, track) if track.segment else track.w[:, None]
        start = stepping.launch(field, track.t, track.h, w)
        return jax.lax.fori_loop(0, _ROUND, step, (start, window.search, track.segment))

    def _diverged(self, track: Track, slope: Array) -> Array:
        bound = jnp.where(self.system.is_log, math.log(limit.UNBOUNDED), limit.UNBOUNDED)
        # As in x' = exp(x), the slope may overflow while the state is still small.
        outward = jnp.where(self.system.is_log, slope, slope / track.w) * track.t
        at_peak = self.system.magnitude(track.w) >= track.peak
        explodes = at_peak & (outward > limit.UNBOUNDED) & (track.h * limit.UNBOUNDED < track.t)
        return ~every(~explodes & ~(track.peak > bound))
