"""Follow a trajectory until it nears an equilibrium, nearly repeats itself, or must pause.

The work goes in rounds: some steps, then one Newton step towards the nearest equilibrium and a look
at the returns to a section.
"""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import thresholds as limit
from sweep._engine.aperiodic import lyapunov
from sweep._engine.branching import choose, first_of
from sweep._engine.equilibrium.newton import outlook
from sweep._engine.records import Segment, Shared, Track, Values
from sweep._engine.stepping import control
from sweep._engine.stepping.control import Accuracy, Motion
from sweep._engine.stepping.section import Crossing
from sweep._engine.system.field import Field
from sweep._engine.system.switches import only_sliding
from sweep._engine.system.system import System
from sweep._engine.transient import returns
from sweep._engine.transient.returns import Closest, Window

_ROUND = 24
_SMALLEST_STEP = 1e-200


class Event(IntEnum):
    NONE = 0
    NEAR_EQUILIBRIUM = 1
    NEAR_CYCLE = 2
    PAUSE = 3
    STALLED = 4
    DIVERGED = 5
    STUCK = 6
    STIMULUS_OVER = 7


class Sighting(NamedTuple):
    track: Track
    event: Values
    closeness: Values
    """The distance from the equilibrium, or the loop's miss as a share of its extent."""
    loop_time: Values
    loop_steps: Values
    loop_extent: Values
    faded: Values


class _State(NamedTuple):
    track: Track
    window: Window
    returns: Array
    entered: Array
    """The track's steps when this kernel took it."""


_Carry = tuple[Motion, Closest, Segment | None, Array]
"""With each state's largest magnitude in the window."""


@dataclass(frozen=True)
class Follow:
    system: System
    method: str
    forced: bool

    def start(self, _: Shared, track: Track) -> _State:
        # The first round ends this empty window, once there is a slope to set a section by.
        nothing = jnp.zeros_like(track.w)
        window = returns.open_window(track, nothing, nothing, track.peak, self.forced)
        window = window._replace(steps=window.steps - jnp.inf)
        return _State(track, window, jnp.zeros_like(track.t), track.steps)

    def advance(self, shared: Shared, state: _State) -> tuple[_State, Sighting, Array]:
        system, was, window = self.system, state.track, state.window
        field = Field(system, shared.params, was.swept)
        gate = returns.gate_for(was, window, state.returns)
        now, closest, segment, high = self._steps(field, shared, was, window, gate)
        w, slope = system.on_simplices(self._above_underflow(now.w[0], was.peak)), now.slope[0]
        high = jnp.maximum(high, system.magnitude(w))
        peak = jnp.maximum(was.peak, high)
        near = outlook(field.on(only_sliding(now.sides), 0.5 / now.h), now.t, w, peak)
        track = was._replace(
            t=now.t,
            h=now.h,
            w=w,
            size=jnp.maximum(was.size, high),
            peak=peak,
            sides=now.sides,
            steps=was.steps + _ROUND,
            followed_steps=was.followed_steps + _ROUND,
            stiff_steps=was.stiff_steps + _ROUND * (now.h * near.fastest_rate > limit.STIFF_STEP),
            segment=segment and lyapunov.renormalise(system, segment, was, now, self.forced),
        )

        miss, extent = jnp.sqrt(closest.squared_miss), jnp.sqrt(closest.squared_extent)
        near_cycle = (miss < gate) & (extent > limit.JITTER * shared.rtol)
        near_equilibrium = (near.distance <= track.sink_gate) & (track.steps >= track.quiet_until)
        if now.switches is not None:  # a section on a surface would not know its side
            near_cycle &= ~now.switches.close_by
        free = track.until is None
        event = first_of(
            (self._has_diverged(track, slope), Event.DIVERGED),
            (~(now.h > _SMALLEST_STEP), Event.STUCK),
            (np.False_ if free else now.t >= track.until, Event.STIMULUS_OVER),
            (near_equilibrium & (free and not self.forced), Event.NEAR_EQUILIBRIUM),
            (near_cycle & (free and (self.forced or system.size > 1)), Event.NEAR_CYCLE),
            (now.t > limit.ETERNITY, Event.STALLED),
            (track.steps >= track.pause_at, Event.PAUSE),
        )
        sighting = Sighting(
            track,
            event,
            closeness=jnp.where(event == Event.NEAR_CYCLE, miss, near.distance),
            loop_time=closest.return_time,
            loop_steps=(track.steps - window.steps) * closest.return_time / (now.t - window.t),
            loop_extent=extent,
            faded=system.below(high, peak, limit.FADED),
        )

        returned = returns.has_returned(track, miss)
        track, window = choose(
            returned | returns.has_expired(track, window, state.entered),
            self._with_new_window(track, high, slope, sighting.faded),
            (track, window._replace(high=high, closest=closest)),
        )
        following = _State(track, window, state.returns + returned, state.entered)
        return following, sighting, event != Event.NONE

    def _steps(
        self, field: Field, shared: Shared, track: Track, window: Window, gate: Array
    ) -> _Carry:
        section, period, until = window.section, track.forcing_period, track.until
        longest = control.longest_step(shared.max_step, period) if self.forced else shared.max_step
        accuracy = Accuracy(shared.rtol, track.size, track.peak, longest)

        def step_in_stimulus(_: int, carry: _Carry) -> _Carry:
            now = carry[0]
            trial = control.attempt(self.method, field, now, accuracy, until - now.t)
            later = control.take(now, trial, trial.accurate, jnp.minimum(trial.next_h, until))
            later = later._replace(t=jnp.where(trial.accurate & trial.lands, until, later.t))
            return choose(now.t < until, later, now), *carry[1:]

        def step(_: int, carry: _Carry) -> _Carry:
            now, closest, segment, high = carry
            landing = closest.next_landing
            remaining = landing - now.t if self.forced else None
            trial = control.attempt(self.method, field, now, accuracy, remaining)
            taken, h, arc = trial.accurate, trial.h, trial.arc.base()
            distance = section.squared_miss(self.system, trial.end[0], track.peak)
            if self.forced:
                lands = trial.lands & taken
                crossing = Crossing(jnp.ones_like(h), jnp.where(lands, distance, jnp.inf))
                closest = closest._replace(next_landing=jnp.where(lands, landing + period, landing))
            else:
                crossing = section.crossing(arc, taken)
            time = now.t - window.t + crossing.fraction * h
            now = control.take(now, trial, taken, trial.next_h)
            segment = segment and lyapunov.observe(self.system, segment, trial)
            if self.system.jumps:  # the ends of rounds may all fall on one point of a cycle
                high = jnp.maximum(high, self.system.magnitude(now.w[0]))
            if self.system.discrete and segment is not None:
                now, segment = lyapunov.pull_back(self.system, segment, track, now)
            closest = closest.after(crossing, time, jnp.where(taken, distance, 0.0), gate)
            return now, closest, segment, high

        w = lyapunov.with_twin(self.system, track) if track.segment else track.w[None]
        start = control.launch(field, track.t, track.h, w, track.sides)
        body = step if until is None else step_in_stimulus
        return jax.lax.fori_loop(
            0, _ROUND, body, (start, window.closest, track.segment, window.high)
        )

    def _with_new_window(
        self, track: Track, high: Array, slope: Array, faded: Array
    ) -> tuple[Track, Window]:
        """Each state's size becomes what the last window showed."""
        system = self.system
        size = jnp.maximum(high, limit.SIZE_MEMORY * track.peak)
        track = track._replace(size=jnp.where(system.is_log, track.peak, size))
        weight = jnp.where(faded, 0.0, lyapunov.metric(system, track.size))
        magnitude = system.magnitude(track.w)
        return track, returns.open_window(track, weight, slope, magnitude, self.forced)

    def _above_underflow(self, w: Array, peak: Array) -> Array:
        sunk = self.system.is_linear_positive & (peak > 0) & (w < limit.LINEAR_FLOOR)
        sunk &= w > -limit.UNDERFLOWED
        return jnp.where(sunk, limit.LINEAR_FLOOR, w)

    def _has_diverged(self, track: Track, slope: Array) -> Array:
        bound = jnp.where(self.system.is_log, math.log(limit.UNBOUNDED), limit.UNBOUNDED)
        # As in x' = exp(x), the slope may overflow while the state is still small.
        outward = jnp.where(self.system.is_log, slope, slope / track.w) * track.t
        at_peak = self.system.magnitude(track.w) >= track.peak
        explodes = at_peak & (outward > limit.UNBOUNDED) & (track.h * limit.UNBOUNDED < track.t)
        return (explodes | (track.peak > bound)).any()
