"""Follow a trajectory until it nears an equilibrium, nearly repeats itself, or must pause.

The work goes in rounds: some steps, then one Newton step towards the nearest equilibrium and a look
at the returns to a section.
"""

import math
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import A, PerState
from sweep._engine import thresholds as limit
from sweep._engine.aperiodic import lyapunov
from sweep._engine.branching import choose, first_of
from sweep._engine.equilibrium.newton import outlook
from sweep._engine.records import Integrator, Segment, Shared, Track
from sweep._engine.stepping import control
from sweep._engine.stepping.motion import Accuracy, Motion, take, take_towards
from sweep._engine.system.field import Field
from sweep._engine.system.switches import only_sliding
from sweep._engine.system.system import System
from sweep._engine.transient import returns
from sweep._engine.transient.returns import Closest, Window

_ROUND, _OVERTIME = 24, 6
_JUST = 1e-3
"""Of a step."""
_LONGEST = 10.0
"""In a long run, the most that a step may add to the time, as a multiple of it."""
_TRACKED = 1e3 * limit.UNTRACKED
_SMALLEST_STEP = 1e-200


class Sign(IntEnum):
    NONE = 0
    NEAR_EQUILIBRIUM = 1
    NEAR_CYCLE = 2
    PAUSE = 3
    STALLED = 4
    DIVERGED = 5
    STUCK = 6
    STIMULUS_OVER = 7
    LOST = 8
    """It ran away while a population that should have checked it was too rare to track."""


class Sighting(NamedTuple, Generic[A]):
    track: Track[A]
    event: A
    closeness: A
    """The distance from the equilibrium, or the loop's miss as a share of its extent."""
    loop_time: A
    loop_steps: A
    loop_extent: A
    faded: PerState[A]


class _State(NamedTuple):
    track: Track[Array]
    window: Window
    returns: Array
    entered: Array
    """The track's steps when this kernel took it."""


_Carry = tuple[Motion, Closest, Segment[Array] | None, Array]
"""With each state's largest magnitude in the window."""


@dataclass(frozen=True)
class Follow:
    system: System
    method: str

    def start(self, _: Shared, track: Track[Array]) -> _State:
        # The first round ends this empty window, once there is a slope to set a section by.
        nothing = jnp.zeros_like(track.at.w)
        window = returns.open_window(self.system, track, nothing, nothing)
        window = window._replace(steps=window.steps - jnp.inf, high=track.at.peak)
        return _State(track, window, jnp.zeros_like(track.at.t), track.steps)

    def advance(self, shared: Shared, state: _State) -> tuple[_State, Sighting[Array], Array]:
        system, was, window = self.system, state.track, state.window
        field = Field(system, shared.params, was.at.swept)
        gate = returns.gate_for(was, window, state.returns)
        now, closest, segment, high = self._steps(field, shared, was, window, gate)
        w, slope = system.on_simplices(self._above_underflow(now.w[0], was.at.peak)), now.slope[0]
        high = jnp.maximum(high, system.magnitude(w))
        size, peak = jnp.maximum(was.at.size, high), jnp.maximum(was.at.peak, high)
        near = outlook(field.on(only_sliding(now.sides), 0.5 / now.h), now.t, w, peak)
        w = jnp.where(near.regrowing, _TRACKED, w)  # or a long implicit step would damp them
        track = was._replace(
            at=was.at._replace(t=now.t, h=now.h, w=w, size=size, peak=peak, sides=now.sides),
            steps=was.steps + _ROUND,
            followed_steps=was.followed_steps + _ROUND,
            stiff_steps=was.stiff_steps + _ROUND * (now.h * near.stiffness > limit.STIFF_STEP),
            risen=self._risen(was, now, near.fastest_rate) if segment else was.risen,
            segment=segment and lyapunov.renormalise(system, segment, was, now),
            resets=now.resets,
        )

        miss, extent = jnp.sqrt(closest.squared_miss), jnp.sqrt(closest.squared_extent)
        near_cycle = (miss < gate) & (extent > limit.JITTER * shared.rtol)
        near_equilibrium = (near.distance <= track.sink_gate) & (track.steps >= track.quiet_until)
        if now.surfaces is not None:  # a section on a surface would not know its side
            near_cycle &= ~now.surfaces.close_by
        if now.resets and was.resets:  # nor is a burst of resets at one instant a cycle
            fired = now.resets.count - was.resets.count
            near_cycle &= (fired == 0) | (now.resets.at_once - was.resets.at_once < fired)
        free, section = track.until is None, window.section
        may_cycle = section.dimension(system.size) > 0 or bool(system.resets)
        diverged = self._has_diverged(track.at, slope)
        event = first_of(
            (diverged & near.regrowing.any(), Sign.LOST),
            (diverged, Sign.DIVERGED),
            (~(now.h > _SMALLEST_STEP), Sign.STUCK),
            (np.False_ if track.until is None else now.t >= track.until, Sign.STIMULUS_OVER),
            (near_equilibrium & (free and section.misses_equilibria), Sign.NEAR_EQUILIBRIUM),
            (near_cycle & (free and may_cycle), Sign.NEAR_CYCLE),
            (now.t > limit.ETERNITY, Sign.STALLED),
            (track.steps >= track.pause_at, Sign.PAUSE),
        )
        sighting = Sighting(
            track,
            event,
            closeness=jnp.where(event == Sign.NEAR_CYCLE, miss, near.distance),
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
        return following, sighting, event != Sign.NONE

    def _steps(
        self, field: Field, shared: Shared, track: Track[Array], window: Window, gate: Array
    ) -> _Carry:
        system, section, at, until = self.system, window.section, track.at, track.until
        longest = section.longest_step(shared.max_step, at.forcing_period)
        if track.segment:  # or one round could span the whole of a slow rise
            longest = jnp.minimum(longest, _LONGEST * at.t)
        accuracy = Accuracy(shared.rtol, at.size, at.peak, at.noise, longest)
        attempt = partial(system.stepping.attempt, self.method, field)

        def step_in_stimulus(until: Array, _: int, carry: _Carry) -> _Carry:
            now = carry[0]
            later = take_towards(now, attempt(now, accuracy, until - now.t), until)
            later = later._replace(h=jnp.minimum(later.h, until))
            return choose(now.t < until, later, now), *carry[1:]

        def step(_: int, carry: _Carry) -> _Carry:
            now, closest, segment, high = carry
            trial = attempt(now, accuracy, section.time_left(closest.next_landing, now.t))
            taken = trial.accurate
            distance = section.squared_miss(system, trial.end[0], at.peak)
            crossing = section.crossing(system, trial, taken, at.peak)
            time = now.t - window.t + crossing.fraction * trial.h
            now = take(now, trial, taken, trial.next_h)
            segment = segment and lyapunov.observe(system, segment, trial)
            if trial.jumped is not None:  # the ends of rounds may all fall on one point of a cycle
                high = jnp.maximum(high, system.magnitude(now.w[0]))
            if system.stepping.strides and segment is not None:
                now, segment = lyapunov.pull_back(system, segment, at.peak, now)
            closest = closest.after(crossing, time, jnp.where(taken, distance, 0.0), gate)
            return now, closest.after_landing(trial.lands & taken, at.forcing_period), segment, high

        w = (
            lyapunov.with_twin(system, track.segment, at.w, at.peak)
            if track.segment
            else at.w[None]
        )
        now = control.launch(field, at, w)._replace(resets=track.resets)
        start = now, window.closest, track.segment, window.high
        body = step if until is None else partial(step_in_stimulus, until)
        if not system.resets:
            return jax.lax.fori_loop(0, _ROUND, body, start)

        def goes_on(state: tuple[int, _Carry]) -> Array:
            """A section at the very end of a jump would be missed, so a round ends after that."""
            steps, (now, *_) = state
            assert now.resets is not None
            has_just_jumped = now.t - now.resets.last <= _JUST * now.h
            return (steps < _ROUND) | (has_just_jumped & (steps < _ROUND + _OVERTIME))

        _, end = jax.lax.while_loop(goes_on, lambda was: (was[0] + 1, body(*was)), (0, start))
        return end

    def _with_new_window(
        self, track: Track[Array], high: Array, slope: Array, faded: Array
    ) -> tuple[Track[Array], Window]:
        """Each state's size becomes what the last window showed."""
        system = self.system
        size = jnp.maximum(high, limit.SIZE_MEMORY * track.at.peak)
        track = track.moved(size=jnp.where(system.is_log, track.at.peak, size))
        weight = jnp.where(faded, 0.0, lyapunov.metric(system, track.at.size))
        return track, returns.open_window(system, track, weight, slope)

    def _risen(self, was: Track[Array], now: Motion, fastest_rate: Array) -> Array:
        """A rise is over only if it stopped before rounding could have hidden it."""
        w, before, aged = now.w[0], was.at.peak, jnp.log(now.t / was.at.t)
        gain = jnp.where(self.system.is_log, w - before, jnp.log(jnp.abs(w) / before))
        rises = (gain > limit.POWER * aged).any()
        stopped = now.t * fastest_rate < 1 / limit.HYPERBOLIC
        return jnp.where(rises, was.risen + aged, jnp.where(stopped, 0.0, was.risen))

    def _above_underflow(self, w: Array, peak: Array) -> Array:
        sunk = self.system.is_linear_positive & (peak > 0) & (w < limit.LINEAR_FLOOR)
        sunk &= (w > -limit.UNDERFLOWED) & ((w != 0) | ~self.system.is_fed)
        return jnp.where(sunk, limit.LINEAR_FLOOR, w)

    def _has_diverged(self, at: Integrator[Array], slope: Array) -> Array:
        bound = jnp.where(self.system.is_log, math.log(limit.UNBOUNDED), limit.UNBOUNDED)
        # As in x' = exp(x), the slope may overflow while the state is still small.
        outward = jnp.where(self.system.is_log, slope, slope / at.w) * at.t
        at_peak = self.system.magnitude(at.w) >= at.peak
        explodes = at_peak & (outward > limit.UNBOUNDED) & (at.h * limit.UNBOUNDED < at.t)
        return (explodes | (at.peak > bound)).any()
