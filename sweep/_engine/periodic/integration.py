"""Integrate an orbit from a section back to it, and measure it on the way."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._backend.task import a_round
from sweep._engine import thresholds as limit
from sweep._engine.branching import choose
from sweep._engine.kinds.section import Crossing, Section
from sweep._engine.records import Integrator
from sweep._engine.stepping import control
from sweep._engine.stepping.dense import Arc
from sweep._engine.stepping.motion import Accuracy, Motion, Trial, take
from sweep._engine.system.field import Field
from sweep._engine.system.system import System

_OVERDUE = 2.5
"""A loop that takes this many times as long as expected is lost."""
_UNDER_WAY, _CLOSING, _RETURNED, _LOST = np.arange(4.0)


class Style(NamedTuple):
    method: str
    apart: bool
    """Whether each copy takes its own steps."""


class Plan(NamedTuple):
    start: Integrator[Array]
    section: Section
    scale: Array
    """The unit of each state's offsets. Zero for an absent population."""
    nudge: Array
    period: Array
    extent: Array
    miss: Array
    """Roughly how far from the anchor the loop should end, as a share of its extent."""
    max_steps: Array
    measured: Array
    """Whether the loop's extremes and means are wanted, which costs a third more."""
    rtol: Array
    max_step: Array

    @property
    def accuracy(self) -> Accuracy:
        return Accuracy(
            self.rtol, self.start.size, self.start.peak, self.start.noise, self.max_step
        )


class Progress(NamedTuple):
    phase: Array
    steps: Array
    last_return: Array
    returns: Array
    closest: Array
    closest_time: Array
    least: Array
    most: Array
    first_reset: tuple[Array, Array] | None
    """Its time, and the state after it."""

    @property
    def has_returned(self) -> Array:
        return self.phase == _RETURNED

    @property
    def is_over(self) -> Array:
        return self.phase >= _RETURNED


class Tally(NamedTuple):
    """For each copy."""

    low: Array
    high: Array
    area: Array
    divergence: Array
    narrowest: Array
    """The least squared distance so far of the last copy from the orbit."""
    sensitive: Array
    """Whether that distance has grown again by the factor `SENSITIVE`."""
    jumped: Array


class Passage(NamedTuple):
    motion: Motion
    """Its time counts from the start of the loop."""
    progress: Progress
    tally: Tally


def has_one_multiplier(system: System) -> bool:
    """Then Liouville's formula gives it from the divergence, however small it is."""
    return system.kind.section.dimension(system.size) == 1


def set_out(field: Field, plan: Plan, w: Array) -> Passage:
    zero, far = jnp.zeros_like(plan.period), jnp.full_like(w, jnp.inf)
    progress = Progress(
        phase=zero + _UNDER_WAY,
        steps=zero,
        last_return=zero,
        returns=zero,
        closest=zero + jnp.inf,
        closest_time=zero,
        least=w[0],
        most=w[0],
        first_reset=(zero + jnp.inf, w[0]) if field.system.resets else None,
    )
    tally = Tally(
        low=far,
        high=-far,
        area=jnp.zeros_like(w),
        divergence=zero,
        narrowest=zero + jnp.inf,
        sensitive=zero > 0,
        jumped=zero > 0,
    )
    return Passage(control.launch(field, plan.start, w)._replace(t=zero), progress, tally)


def integrate(field: Field, plan: Plan, style: Style, start: Passage) -> Passage:
    """Go on for a round of steps, or to the return nearest `plan.period`."""
    system, section = field.system, plan.section

    def step(passage: Passage) -> Passage:
        now, was, tally = passage
        remaining = section.time_left(was.last_return + plan.start.forcing_period, now.t)
        at = now._replace(t=plan.start.t + now.t)
        trial = system.stepping.attempt(style.method, field, at, plan.accuracy, remaining)
        counts = trial.accurate & (was.phase == _UNDER_WAY)
        crossing = section.crossing(system, trial, counts, plan.start.peak)
        progress, taken, next_h = _after_step(plan, now, was, trial, crossing)
        tally = jax.lax.cond(
            plan.measured & taken,
            lambda: _measured(
                field.on(now.sides, 0 * now.h), at.t, tally, trial, progress.has_returned
            ),
            lambda: tally,
        )
        tally = jax.lax.cond(
            plan.measured
            & taken
            & (was.steps.astype(np.int32) & 3 == 0)
            & (not section.keeps_time),
            lambda: _with_gap(plan, tally, trial.arc),
            lambda: tally,
        )
        return Passage(take(now, trial, taken, next_h), progress, tally)

    return a_round(lambda passage: ~passage.progress.is_over, step, start)


def _after_step(
    plan: Plan, now: Motion, was: Progress, trial: Trial, crossing: Crossing
) -> tuple[Progress, Array, Array]:
    """The progress, whether the step is taken, and the next one's length."""
    time = now.t + crossing.fraction * trial.h
    crosses, final = _meets_the_section(plan, crossing, time, was.last_return)
    # A step through the section is taken again, cut to end on it.
    retake = final & (not plan.section.keeps_time)
    taken = trial.accurate & ~retake
    returned = taken & (final | (was.phase == _CLOSING))
    lost = (was.steps > plan.max_steps) | ~(now.t < _OVERDUE * plan.period)
    unfinished = jnp.where(retake, _CLOSING, jnp.where(lost, _LOST, _UNDER_WAY))
    passes = crosses & ~final
    closer, w = passes & (crossing.squared_miss < was.closest), trial.end[0]
    progress = Progress(
        phase=jnp.where(returned, _RETURNED, unfinished),
        steps=was.steps + 1,
        last_return=jnp.where(passes, time, was.last_return),
        returns=was.returns + crosses,
        closest=jnp.where(closer, crossing.squared_miss, was.closest),
        closest_time=jnp.where(closer, time, was.closest_time),
        least=jnp.where(taken & (w < was.least), w, was.least),
        most=jnp.where(taken & (w > was.most), w, was.most),
        first_reset=was.first_reset,
    )
    if now.resets and trial.resets and not plan.section.keeps_time:
        fired = taken & (trial.resets.count > now.resets.count)
        progress = choose(fired, _after_reset(plan, progress, now.t + trial.h, w), progress)
    cut = trial.h * jnp.clip(crossing.fraction, 1e-6, 1.0)
    return progress, taken, jnp.where(retake, cut, trial.next_h)


def _after_reset(plan: Plan, was: Progress, time: Array, w: Array) -> Progress:
    """A reset may cut a loop off just short of the section, so repeats are looked for here too."""
    assert was.first_reset is not None
    since, first = was.first_reset
    miss = replace(plan.section, anchor=first).squared_distance(w)
    closer = (since < time) & (miss < was.closest)
    return was._replace(
        closest=jnp.where(closer, miss, was.closest),
        closest_time=jnp.where(closer, time - since, was.closest_time),
        first_reset=choose(since < time, was.first_reset, (time, w)),
    )


def _meets_the_section(
    plan: Plan, crossing: Crossing, time: Array, last_return: Array
) -> tuple[Array, Array]:
    """Whether a step returns, and does so nearer the expected period than the next is likely to.

    An orbit of many loops crosses a plane often. The better its return is known, the fewer of those
    crossings may pass for it.
    """
    reach = jnp.minimum(limit.RETURN, 2 * limit.SUBPERIOD + 10 * plan.miss) * plan.extent
    earliest = plan.period * (1 - 0.01 - 5 * plan.miss)
    if plan.section.keeps_time:
        reach, earliest = jnp.full_like(time, jnp.inf), jnp.zeros_like(time)
    crosses = crossing.squared_miss < reach**2
    return crosses, crosses & (1.5 * time - 0.5 * last_return > plan.period) & (time > earliest)


def _measured(field: Field, t: Array, tally: Tally, trial: Trial, returned: Array) -> Tally:
    system, stepping = field.system, field.system.stepping
    # The loop's two ends are no extremes: the gap between them closes when it is corrected.
    turning = [((at < 1) | ~returned, w) for at, w in stepping.turning_points(trial.arc)]
    for counts, w in turning + [(np.True_, side) for side in trial.around_jump()]:
        tally = tally._replace(
            low=jnp.where(counts & (w < tally.low), w, tally.low),
            high=jnp.where(counts & (w > tally.high), w, tally.high),
        )
    shrinking = stepping.divergence(field, t, trial) if has_one_multiplier(system) else 0.0
    return tally._replace(
        area=tally.area + stepping.area(system, trial),
        divergence=tally.divergence + shrinking,
        jumped=tally.jumped | trial.jumps,
    )


def _with_gap(plan: Plan, tally: Tally, arc: Arc) -> Tally:
    """Every fourth step is often enough to see a repelling stretch."""
    offset, flow = ((arc.w1[-1] - arc.w1[0]) * plan.section.weight, arc.k1[0] * plan.section.weight)
    across = plan.section.projected(offset, flow, flow)
    gap = across @ across
    return tally._replace(
        narrowest=jnp.minimum(tally.narrowest, gap),
        sensitive=tally.sensitive | (gap > limit.SENSITIVE**2 * tally.narrowest),
    )
