"""Integrate an orbit from a section back to it, and measure it on the way."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import linalg
from sweep._engine import thresholds as limit
from sweep._engine.stepping import control, dense
from sweep._engine.stepping.control import Accuracy, Motion, Trial
from sweep._engine.stepping.section import Crossing, Section
from sweep._engine.system.field import Field
from sweep._engine.system.switches import SLIDING
from sweep._engine.system.system import System

_ROUND = 64
"""Steps. Fewer costs more in overheads, and more keeps short loops waiting for long ones."""
_OVERDUE = 2.5
"""A loop that takes this many times as long as expected is lost."""
_UNDER_WAY, _CLOSING, _RETURNED, _LOST = np.arange(4.0)
_GAUSS_NODES = 0.5 + np.array([[-0.5], [0.5]]) / np.sqrt(3)


class Style(NamedTuple):
    method: str
    forced: bool
    apart: bool
    """Whether each copy takes its own steps."""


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
    sides: Array | None


class Progress(NamedTuple):
    phase: Array
    steps: Array
    last_return: Array
    closest: Array
    closest_time: Array
    least: Array
    most: Array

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


class Passage(NamedTuple):
    motion: Motion
    """Its time counts from the start of the loop."""
    progress: Progress
    tally: Tally


def has_one_multiplier(system: System, forced: bool) -> bool:
    """Then Liouville's formula gives it from the divergence, however small it is."""
    return system.size + forced == 2 and not system.discrete


def set_out(field: Field, plan: Plan, w: Array) -> Passage:
    zero, far = jnp.zeros_like(plan.t), jnp.full_like(w, jnp.inf)
    return Passage(
        control.launch(field, plan.t, plan.h, w, plan.sides)._replace(t=zero),
        Progress(zero + _UNDER_WAY, zero, zero, zero + jnp.inf, zero, w[0], w[0]),
        Tally(far, -far, jnp.zeros_like(w), zero, zero + jnp.inf, zero > 0),
    )


def integrate(field: Field, plan: Plan, style: Style, start: Passage) -> Passage:
    """Go on for a round of steps, or to the return nearest `plan.period`."""

    def step(passage: Passage) -> Passage:
        now, was, tally = passage
        remaining = was.last_return + plan.forcing_period - now.t if style.forced else None
        at = now._replace(t=plan.t + now.t)
        trial = control.attempt(style.method, field, at, plan.accuracy, remaining)
        counts, arc = trial.accurate & (was.phase == _UNDER_WAY), trial.arc.base()
        if style.forced:
            miss = plan.section.squared_miss(field.system, trial.end[0], plan.accuracy.peak)
            miss = jnp.where(counts & trial.lands, miss, jnp.inf)
            crossing = Crossing(jnp.ones_like(now.h), miss)
        else:
            crossing = plan.section.crossing(arc, counts)
        progress, taken, next_h = _after_step(plan, style.forced, now, was, trial, crossing)
        tally = jax.lax.cond(
            plan.measured & taken,
            lambda: _measured(
                field.on(now.sides, 0 * now.h),
                at.t,
                tally,
                trial,
                progress.has_returned,
                style.forced,
            ),
            lambda: tally,
        )
        tally = jax.lax.cond(
            plan.measured & taken & (was.steps.astype(np.int32) & 3 == 0) & (not style.forced),
            lambda: _with_gap(plan, tally, trial.arc),
            lambda: tally,
        )
        return Passage(control.take(now, trial, taken, next_h), progress, tally)

    def goes_on(passage: Passage) -> Array:
        return ~passage.progress.is_over & (passage.progress.steps < start.progress.steps + _ROUND)

    return jax.lax.while_loop(goes_on, step, start)


def _after_step(
    plan: Plan, forced: bool, now: Motion, was: Progress, trial: Trial, crossing: Crossing
) -> tuple[Progress, Array, Array]:
    """The progress, whether the step is taken, and the next one's length."""
    time = now.t + crossing.fraction * trial.h
    crosses = crossing.squared_miss < (jnp.inf if forced else _squared_reach(plan))
    final = crosses & _is_due(plan, forced, time, was.last_return)
    # A step through the section is taken again, cut to end on it.
    retake = final & (not forced)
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
        closest=jnp.where(closer, crossing.squared_miss, was.closest),
        closest_time=jnp.where(closer, time, was.closest_time),
        least=jnp.where(taken & (w < was.least), w, was.least),
        most=jnp.where(taken & (w > was.most), w, was.most),
    )
    cut = trial.h * jnp.clip(crossing.fraction, 1e-6, 1.0)
    return progress, taken, jnp.where(retake, cut, trial.next_h)


def _squared_reach(plan: Plan) -> Array:
    """An orbit of many loops crosses the section often.

    The better its return is known, the fewer of those crossings may pass for it.
    """
    return (jnp.minimum(limit.RETURN, 2 * limit.SUBPERIOD + 10 * plan.miss) * plan.extent) ** 2


def _is_due(plan: Plan, forced: bool, time: Array, last_return: Array) -> Array:
    """Whether this crossing is nearer the expected period than the next is likely to be."""
    earliest = plan.period * (0 if forced else 1 - 0.01 - 5 * plan.miss)
    return (1.5 * time - 0.5 * last_return > plan.period) & (time > earliest)


def _measured(
    field: Field, t: Array, tally: Tally, trial: Trial, returned: Array, forced: bool
) -> Tally:
    arc, simple = trial.arc, has_one_multiplier(field.system, forced)
    fraction = arc.base().turning_fraction()
    reached = jnp.where(fraction < 1, arc.at(fraction), arc.w1)
    # The loop's two ends are no extremes: the gap between them closes when it is corrected.
    turning = [] if field.system.discrete else [((fraction < 1) | ~returned, reached)]
    for counts, w in turning + [(np.True_, side) for side in trial.around_jump()]:
        tally = tally._replace(
            low=jnp.where(counts & (w < tally.low), w, tally.low),
            high=jnp.where(counts & (w > tally.high), w, tally.high),
        )
    return tally._replace(
        area=tally.area + dense.area(field.system, arc, trial.h),
        divergence=tally.divergence + (divergence_over(field, t, trial) if simple else 0.0),
    )


def _with_gap(plan: Plan, tally: Tally, arc: dense.Arc) -> Tally:
    """Every fourth step is often enough to see a repelling stretch."""
    offset, flow = ((arc.w1[-1] - arc.w1[0]) * plan.section.weight, arc.k1[0] * plan.section.weight)
    across = offset - flow * (offset @ flow / (flow @ flow + linalg.TINY))
    gap = across @ across
    return tally._replace(
        narrowest=jnp.minimum(tally.narrowest, gap),
        sensitive=tally.sensitive | (gap > limit.SENSITIVE**2 * tally.narrowest),
    )


def divergence_over(field: Field, t: Array, trial: Trial) -> Array:
    """The divergence integrated over a step, by two-point Gauss quadrature."""
    nodes = trial.arc.base().at(jnp.asarray(_GAUSS_NODES))
    times = t + trial.h * _GAUSS_NODES[:, 0]
    rates = [linalg.trace(field.working_jacobian(*at)[1]) for at in zip(times, nodes, strict=True)]
    total = trial.h / 2 * sum(rates) + trial.log_stretch
    return (
        total if field.sides is None else jnp.where((field.sides == SLIDING).any(), -jnp.inf, total)
    )
