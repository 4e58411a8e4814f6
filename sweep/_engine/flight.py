"""One loop of an orbit, with the return map's derivatives.

Derivatives come from copies that start slightly apart. That costs less than tangent equations on a
CPU, and works with any solver. Copies normally take the same steps, so that the solver's error
cancels. Where the orbit leaps or shears, a copy needs steps of its own and a larger offset.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import linalg, stepping
from sweep._engine import thresholds as limit
from sweep._engine.fences import fence
from sweep._engine.linalg import TINY, dot, largest, total
from sweep._engine.section import Section
from sweep._engine.stepping import Accuracy, Motion, Trial
from sweep._engine.system import Field

_OVERDUE = 2.5
"""A loop that takes this many times as long as expected is lost."""


class Plan(NamedTuple):
    t: Array
    h: Array
    section: Section
    scale: Array
    """The unit of each state's offsets. Zero for an absent population."""
    nudge: Array
    period: Array
    extent: Array
    miss: Array
    """Roughly how far from the anchor the loop should end, as a share of its extent."""
    forcing_period: Array
    max_steps: Array
    measured: Array
    """Whether the loop's extremes and means are wanted, which costs a third more."""
    accuracy: Accuracy


class Linear(NamedTuple):
    """A quantity of the loop, and its derivative for offsets of the start within the section."""

    value: Array
    gradient: Array
    """(..., state, lane), per unit of `Plan.scale`."""

    def at(self, offset: Array) -> Array:
        return self.value + total(jnp.moveaxis(self.gradient * offset, -2, 0))


class Loop(NamedTuple):
    landed: Array
    steps: Array
    end: Linear
    end_slope: Array
    period: Linear
    least: Array
    most: Array
    low: Linear
    """As `least`, but without the two ends of the loop."""
    high: Linear
    mean: Linear
    divergence: Array
    """The field's divergence integrated over the loop. Planar systems only."""
    closest_pass: Array
    """The least distance from the start at an earlier crossing of the section."""
    closest_time: Array


class _Progress(NamedTuple):
    phase: Array
    steps: Array
    last_return: Array
    closest: Array
    closest_time: Array


class _Tally(NamedTuple):
    low: Array
    high: Array
    area: Array
    divergence: Array


class _Flight(NamedTuple):
    motion: Motion
    progress: _Progress
    tally: _Tally


_FLYING, _CLOSING, _LANDED, _LOST = range(4)


class Style(NamedTuple):
    method: str
    forced: bool
    apart: bool
    """Whether each copy takes its own steps."""
    two_loops: bool
    """Whether to compile a leaner loop too, for the lanes that are not measured."""


def fly(field: Field, plan: Plan, style: Style) -> Loop:
    """Integrate from the section's anchor to the return nearest `plan.period`."""
    picks, offsets = _offsets(plan.section.normal, style.forced)
    anchor = plan.section.anchor[:, None]
    w = fence(jnp.concatenate([anchor, anchor + plan.nudge * plan.scale[:, None] * offsets], 1))
    if not style.apart:
        return _loop(field, plan, _integrate(field, plan, w, style), picks, style)

    n, copies, lanes = w.shape
    spread = jax.tree.map(lambda a: jnp.tile(a, copies) if jnp.ndim(a) else a, (field, plan))
    flight = _integrate(spread[0], spread[1], w.reshape(n, 1, -1), style)
    times, phases = (a.reshape(copies, lanes) for a in (flight.motion.t, flight.progress.phase))
    flight = jax.tree.map(lambda a: a.reshape(w.shape) if a.ndim == 3 else a[:lanes], flight)
    flight = flight._replace(
        motion=flight.motion._replace(t=times),
        progress=flight.progress._replace(phase=largest(phases)),
    )
    return _loop(field, plan, flight, picks, style)


def _integrate(field: Field, plan: Plan, w: Array, style: Style) -> _Flight:
    section, method, forced = plan.section, style.method, style.forced
    # An orbit of many loops crosses the section often. The better its return is known, the fewer
    # of those crossings may pass for it.
    near = (jnp.minimum(limit.RETURN, 2 * limit.SUBPERIOD + 10 * plan.miss) * plan.extent) ** 2
    earliest = plan.period * (0 if forced else 1 - 0.01 - 5 * plan.miss)

    def aloft(measure: bool, flight: _Flight) -> Array:
        flying = flight.progress.phase < _LANDED
        return flying & (plan.measured == measure) if style.two_loops else flying

    def step(measure: bool, flight: _Flight) -> _Flight:
        now, was = flight.motion, flight.progress
        active, h = aloft(measure, flight), now.h
        if forced:
            remaining = was.last_return + plan.forcing_period - now.t
            h, lands = stepping.forced_step(h, remaining, plan.forcing_period)
        trial = stepping.attempt(method, field, now._replace(t=plan.t + now.t), h, plan.accuracy)
        accurate, arc = trial.accurate & active, trial.arc.base()
        if forced:
            crosses, fraction, miss = lands, jnp.ones_like(h), section.squared_distance(arc.w1)
        else:
            crosses, fraction, miss = section.crossing(arc)
        # Infinite without a crossing. One number then carries both facts to the kernels below.
        miss = fence(jnp.where(crosses & accurate & (was.phase == _FLYING), miss, jnp.inf))
        crosses, time = miss < (jnp.inf if forced else near), now.t + fraction * h
        final = crosses & (1.5 * time - 0.5 * was.last_return > plan.period) & (time > earliest)
        final = fence(final * 1.0) > 0
        # A step through the section is taken again, cut to end on it.
        retake = final & (not forced)
        taken = accurate & ~retake
        landed = taken & (final | (was.phase == _CLOSING))
        lost = (was.steps > plan.max_steps) | ~(now.t < _OVERDUE * plan.period)
        phase = jnp.where(retake, _CLOSING, jnp.where(lost, _LOST, _FLYING))
        phase = fence(jnp.where(active, jnp.where(landed, _LANDED, phase), was.phase))
        closer = crosses & ~final & (miss < was.closest)
        progress = _Progress(
            phase,
            was.steps + active,
            jnp.where(crosses & ~final, time, was.last_return),
            jnp.where(closer, miss, was.closest),
            jnp.where(closer, time, was.closest_time),
        )
        next_h = jnp.where(retake, h * jnp.clip(fraction, 1e-6, 1), trial.next_h)
        next_h = jnp.where(crosses & forced, jnp.maximum(next_h, now.h), next_h)
        taken, next_h = fence(taken * 1.0) > 0, jnp.where(active, next_h, now.h)
        tally, trial = flight.tally, trial._replace(accurate=taken)
        # The loop's two ends are no extremes: the gap between them closes when it is corrected.
        if measure:
            tally = _measured(field, plan, tally, trial, phase == _LANDED, forced)
        else:
            tally = _with_extremes(tally, taken & (phase != _LANDED), trial.arc.w1[:, :1])
        return _Flight(stepping.take(now, trial, taken, next_h), progress, tally)

    zero = jnp.zeros_like(plan.t)
    motion = stepping.launch(field, plan.t, plan.h, w)._replace(t=zero)
    progress = _Progress(zero + _FLYING, zero, zero, zero + jnp.inf, zero)
    blank = _Tally(w + jnp.inf, w - jnp.inf, jnp.zeros_like(w), zero)

    def run(measure: bool, flight: _Flight) -> _Flight:
        return jax.lax.while_loop(
            lambda flight: jnp.any(aloft(measure, flight)), partial(step, measure), flight
        )

    if not style.two_loops:
        return run(True, _Flight(motion, progress, blank))
    # A lane flies in its own kind of loop alone, since the two may round differently.
    lean = blank._replace(low=blank.low[:, :1], high=blank.high[:, :1])
    flight = run(False, _Flight(motion, progress, lean))
    low, high = (jnp.broadcast_to(extreme, w.shape) for extreme in flight.tally[:2])
    return run(True, flight._replace(tally=blank._replace(low=low, high=high)))


def _offsets(normal: Array, forced: bool) -> tuple[Array, Array]:
    """(state, copy, lane): the state that each copy moves, and its offset within the section."""
    n = len(normal)
    state = np.arange(n)[:, None, None]
    if forced:
        picks = jnp.broadcast_to(state == np.arange(n)[:, None], (n, *normal.shape)) * 1.0
        return picks, picks
    # One state, that most nearly normal to the section, moves only to keep the others on it.
    pivot = largest(jnp.where(jnp.abs(normal) == largest(jnp.abs(normal)), state[:, 0], 0))
    copy = np.arange(n - 1)[:, None]
    picks, is_pivot = fence(((state == copy + (copy >= pivot)) * 1.0, (state == pivot) * 1.0))
    return picks, picks - is_pivot * dot(normal[:, None], picks) / dot(normal[:, None], is_pivot)


def _measured(
    field: Field, plan: Plan, tally: _Tally, trial: Trial, landed: Array, forced: bool
) -> _Tally:
    planar = field.system.size == 2 and not forced
    taken, arc = trial.accurate, trial.arc
    fraction = arc.base().turning_fraction()[:, None]
    turns = plan.measured & (fraction < 1)
    reached = fence(jnp.where(turns, arc.at(fraction), arc.w1))
    spread = jnp.where(taken, _divergence(field, plan.t, trial), 0.0) if planar else 0.0
    return _with_extremes(tally, taken & (turns | ~landed), reached)._replace(
        area=tally.area + jnp.where(taken, stepping.area(field.system, trial), 0.0),
        divergence=tally.divergence + spread,
    )


def _with_extremes(tally: _Tally, taken: Array, w: Array) -> _Tally:
    return tally._replace(
        low=jnp.where(taken & (w < tally.low), w, tally.low),
        high=jnp.where(taken & (w > tally.high), w, tally.high),
    )


def _divergence(field: Field, t: Array, trial: Trial) -> Array:
    """The divergence integrated over a step, by two-point Gauss quadrature."""
    arc, node = trial.arc.base(), 0.5 / np.sqrt(3)
    w = jnp.stack([arc.at(0.5 - node), arc.at(0.5 + node)], axis=1)
    return trial.h / 2 * total(linalg.trace(linalg.jacobian(partial(field.slope, t), w)[1]))


def _loop(field: Field, plan: Plan, flight: _Flight, picks: Array, style: Style) -> Loop:
    now, progress = flight.motion, flight.progress
    section = Section(*(part[:, None] for part in plan.section))
    late, slope = jnp.zeros(now.w.shape[1:]), now.slope
    if not style.forced:

        def lateness(slope: Array) -> Array:
            return fence(section.height(now.w) / (section.rise(slope) + TINY))

        late = lateness(slope)
        # Copies that share steps land at different times. Slid back along a straight line, they
        # would give a neutral orbit a false multiplier.
        if not style.apart:
            slope = field.slope(plan.t, now.w - late / 2 * slope)
            late = lateness(slope)
    period = now.t - late
    mean = (flight.tally.area - late * field.system.physical(now.w)) / period

    def linear(copies: Array) -> Linear:
        copies = jnp.moveaxis(fence(copies), -2, 0)
        slopes = (copies[1:] - copies[0]) / plan.nudge
        gradient = linalg.sum_of(slopes[k][..., None, :] * picks[:, k] for k in range(len(slopes)))
        return Linear(copies[0], fence(gradient))

    tally, ends = flight.tally, (plan.section.anchor, now.w[:, 0])
    return Loop(
        least=jnp.minimum(tally.low[:, 0], jnp.minimum(*ends)),
        most=jnp.maximum(tally.high[:, 0], jnp.maximum(*ends)),
        landed=progress.phase == _LANDED,
        steps=progress.steps,
        end=linear(now.w - late * slope),
        end_slope=now.slope[:, 0],
        period=linear(period),
        low=linear(flight.tally.low),
        high=linear(flight.tally.high),
        mean=linear(mean),
        divergence=flight.tally.divergence,
        closest_pass=jnp.sqrt(progress.closest),
        closest_time=progress.closest_time,
    )
