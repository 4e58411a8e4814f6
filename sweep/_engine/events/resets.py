"""Resets: jumps of the state, at the instant at which a condition turns from false to true.

`Crossings` has ended the step there, and an impulse or another reset may turn a condition too. Each
copy jumps where it met the threshold, and then moves with the new field for the time by which it
was early. To first order that is the saltation matrix, which carries perturbations across a reset.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import thresholds as limit
from sweep._engine.events.switches import after_a_jump
from sweep._engine.stepping.jumping import Jump, after
from sweep._engine.stepping.motion import ZENO, Accuracy, Motion, Trial
from sweep._engine.system.field import Field

_LEAST_SHARE = 1e-6
_COLLAPSED = 1e-6
"""A reset that shrinks volumes by this factor leaves nothing of an offset but rounding."""


class Resets:
    def cut(self, field: Field, now: Motion, h: Array) -> tuple[Array, None]:
        return h, None

    def act(self, field: Field, now: Motion, trial: Trial, note: None, accuracy: Accuracy) -> Trial:
        trial = trial._replace(
            jumped=trial.end,
            caught_up=trial.end,
            log_stretch=trial.log_stretch + 0 * trial.h,
            accurate=trial.accurate & (now.h > 0),
            next_h=jnp.where(now.h <= 0, now.h, trial.next_h),
        )
        changes = jax.lax.cond(
            trial.accurate & trial.restarts,
            lambda: _changes(_with_resets(field, now, trial)),
            lambda: _changes(trial),
        )
        return trial._replace(**changes)


def _changes(trial: Trial) -> dict[str, Array]:
    names = ("jumped", "caught_up", "log_stretch", "accurate", "next_h", "resets", "surfaces")
    return {name: getattr(trial, name) for name in names}


def _with_resets(field: Field, now: Motion, trial: Trial) -> Trial:
    was, late, t = trial.resets, trial.lateness, now.t + trial.h
    assert was is not None and late is not None and trial.blur is not None
    jump, count = fire(field, t - late, trial.end, field.conditions(now.t, now.w[0]).holds)
    fires, gap = count > 0, t - was.last
    reading = field.conditions(t, jump.w[0])
    blur = jnp.where(jnp.abs(reading.guards) <= 2 * reading.blurs, trial.blur, 0.0).max()
    at_once = gap <= limit.SAME_INSTANT * (jnp.abs(t) + now.h) + limit.CHATTER * blur
    resets = was._replace(
        count=was.count + count,
        last=jnp.where(fires, t, was.last),
        gap=jnp.where(fires, gap, was.gap),
        at_once=jnp.where(fires & ~at_once, 0.0, was.at_once) + count,
    )
    zeno = has_no_end(field, resets.at_once)
    surfaces = after_a_jump(field, t, jump.w[0], trial.surfaces, fires)
    caught_up, stretch = jump.w, jnp.full_like(t, np.nan)
    if len(late) > 1:
        slope = field.on(surfaces and surfaces.sides, field.pull).slope(t, jump.w[0])
        caught_up = jump.w + late[:, None] * slope
        stretch = _log_stretch(trial, jump.w, slope, late[1]) if field.system.size <= 2 else stretch
    longest = jnp.maximum(gap / limit.STEPS_BETWEEN_RESETS, _LEAST_SHARE * trial.next_h)
    next_h = jnp.where(fires, jnp.minimum(trial.next_h, longest), trial.next_h)
    return trial._replace(
        jumped=jump.w,
        caught_up=caught_up,
        log_stretch=trial.log_stretch + jnp.where(fires, stretch, 0.0),
        accurate=jump.stands & ~zeno,
        next_h=jnp.where(zeno, ZENO, jnp.where(jump.stands, next_h, jump.fault)),
        resets=resets,
        surfaces=surfaces,
    )


def _log_stretch(trial: Trial, jumped: Array, slope: Array, late: Array) -> Array:
    """The saltation matrix's determinant, from what it does to one copy and to the flow."""

    def volume(w: Array, slope: Array) -> Array:
        offset = w[1] - w[0] + late * slope
        return offset[0] if len(slope) == 1 else offset[0] * slope[1] - offset[1] * slope[0]

    ratio = jnp.abs(volume(jumped, slope) / volume(trial.end, trial.arc.k1[0] / trial.h))
    return jnp.log(jnp.where(ratio < _COLLAPSED, 0.0, ratio))


def has_no_end(field: Field, at_once: Array) -> Array:
    return at_once > limit.MOST_AT_ONCE * len(field.system.jumps)


class _Cascade(NamedTuple):
    jump: Jump
    holds: Array
    waiting: Array
    triggered_at: Array
    """(reset, copy, state)"""
    fired: Array


def fire(field: Field, t: Array, w: Array, held: Array) -> tuple[Jump, Array]:
    """The copies after each reset whose condition holds and had not `held`, and how many fired.

    `t` has each copy's time. Resets go one by one, by priority and then as listed, and each may
    trigger others.
    """
    resets, zero = field.system.resets, jnp.zeros(())
    assert resets is not None
    offset, order = len(field.system.jumps) - len(resets.maps), np.arange(len(resets.maps))

    def applied(k: int, cascade: _Cascade) -> Jump:
        was = cascade.jump
        source = was.w if resets.rules[k].reads_late else cascade.triggered_at[k]
        new, negative = after(field, offset + k, t, source)
        return was._replace(
            w=jnp.where(resets.assigned(k), new, was.w), negative=was.negative | negative
        )

    def one_more(cascade: _Cascade) -> _Cascade:
        jump, rank = cascade.jump, jnp.zeros(len(order))
        if resets.priorities:
            x = jnp.unstack(field.system.physical(jump.w[0]))
            rank = jnp.maximum(jnp.stack(resets.priorities(t[0], x, field.params)), -1e300)
        chosen = order == jnp.where(cascade.waiting, rank, -np.inf).argmax()
        for k in range(len(order)):
            jump = jax.lax.cond(chosen[k], partial(applied, k, cascade), lambda same=jump: same)
        holds = field.conditions(t[0], jump.w[0]).holds
        turned = holds & ~cascade.holds
        stays = cascade.waiting & ~chosen & (holds | np.array([r.persists for r in resets.rules]))
        triggered_at = jnp.where(turned[:, None, None], jump.w, cascade.triggered_at)
        return _Cascade(jump, holds, stays | turned, triggered_at, cascade.fired + 1)

    def goes_on(cascade: _Cascade) -> Array:
        return cascade.waiting.any() & ~has_no_end(field, cascade.fired)

    holds, nothing = field.conditions(t[0], w[0]).holds, Jump(w, zero > 0, zero)
    start = _Cascade(nothing, holds, holds & ~held, jnp.stack([w] * len(order)), zero)
    if len(order) == 1:  # which cannot trigger itself
        fires = start.waiting[0]
        return jax.lax.cond(fires, partial(applied, 0, start), lambda: nothing), zero + fires
    end = jax.lax.while_loop(goes_on, one_more, start)
    return end.jump, end.fired
