"""End a step on a switching surface, and take the trajectory across it or along it.

A step that ends on the wrong side of a surface is tried again, cut to pass it only just. Each copy
then gets the saltation: the difference between the two fields, for the time since it crossed. That
carries the return map's derivative and the Lyapunov exponent across the switch.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import linalg
from sweep._engine.records import Integrator
from sweep._engine.stepping.dense import Arc
from sweep._engine.stepping.motion import Accuracy, Motion, Surfaces, Trial
from sweep._engine.system.field import Field
from sweep._engine.system.switches import ABOVE, BELOW, FREE, SLIDING

_BISECTIONS = 30
_ROUNDING = 1e-13
_OVERSHOOT = 0.03
"""Times the root of `rtol`, the share of a step by which it may pass a surface."""


class Switches:
    def cut(self, field: Field, now: Motion, h: Array) -> tuple[Array, Array]:
        assert now.surfaces is not None
        return jnp.minimum(h, now.surfaces.cut), now.surfaces.cut < jnp.inf

    def act(
        self, field: Field, now: Motion, trial: Trial, note: Array, accuracy: Accuracy
    ) -> Trial:
        slack = _OVERSHOOT * jnp.sqrt(accuracy.rtol) * accuracy.wished(now)
        met = _after_step(field, now.t, trial.h, trial.arc, trial.accurate, slack)
        retakes, switches = met.cut < jnp.inf, (met.sides != now.sides).any()
        return trial._replace(
            arc=trial.arc._replace(w1=met.w),
            accurate=trial.accurate & ~retakes,
            next_h=jnp.where(retakes, now.h, trial.next_h),
            surfaces=Surfaces(met.sides, met.cut, close_by=retakes | note | switches),
            log_stretch=met.log_stretch,
            restarts=switches | trial.restarts,
        )


def on_surfaces(field: Field, at: Integrator[Array], w: Array) -> Surfaces | None:
    if at.sides is None:
        return None
    sides = held_sides(field.on(at.sides, 1 / at.h), at.t, w)
    return Surfaces(sides, jnp.full_like(at.h, jnp.inf), jnp.zeros((), bool))


def after_a_jump(
    field: Field, t: Array, w: Array, surfaces: Surfaces | None, jumped: Array
) -> Surfaces | None:
    """A jump may cross any of them."""
    if surfaces is None:
        return None
    anew = field.on(jnp.full_like(surfaces.sides, FREE), field.pull)
    return surfaces._replace(sides=jnp.where(jumped, held_sides(anew, t, w), surfaces.sides))


class _Switching(NamedTuple):
    """What the surfaces make of one step."""

    cut: Array
    """The length with which to try again. Infinite if the step stands."""
    w: Array
    sides: Array
    log_stretch: Array
    """The logarithm of the factor by which the switch changes areas."""


@jax.jit
def held_sides(field: Field, t: Array, w: Array) -> Array:
    """The field's sides, with each free switch held where it now is."""
    guards = field.switched.guards(t, field.system.physical(w), field.sides)
    return jnp.where(field.sides == FREE, jnp.where(guards > 0, ABOVE, BELOW), field.sides)


@jax.jit
def _after_step(
    field: Field, t: Array, h: Array, arc: Arc, accurate: Array, slack: Array
) -> _Switching:
    """`slack` is the time by which a step may pass a surface."""
    base = arc.base()
    standing = _Switching(
        jnp.full_like(h, jnp.inf), arc.w1, _after_sliding(field, t + h, base.w1), 0 * h
    )

    def is_wrong(fraction: Array) -> Array:
        return _wrong_sides(field, t + fraction * h, base.at(fraction))

    def located() -> _Switching:
        def halve(_: int, bracket: Array) -> Array:
            middle = bracket.mean()
            return jnp.where(is_wrong(middle).any() == np.array([False, True]), middle, bracket)

        first = jax.lax.fori_loop(0, _BISECTIONS, halve, jnp.stack([0 * h, reach]))[1]
        surface = np.arange(len(field.sides)) == is_wrong(first).argmax()
        passing = jnp.maximum(slack, h * _blur(field, t + first * h, h, base, first, surface))
        return jax.lax.cond(
            (1 - first) * h <= passing,
            lambda: _across(field, t + h, arc.w1, surface, passing),
            lambda: standing._replace(cut=first * h + passing / 2),
        )

    dip = _first_dip(field, t, h, base)
    grazes = is_wrong(dip).any()
    reach = jnp.where(grazes, dip, 1.0)
    ends_wrong = _wrong_sides(field, t + h, base.w1).any()
    return jax.lax.cond(accurate & (grazes | ends_wrong), located, lambda: standing)


def _blur(field: Field, t: Array, h: Array, arc: Arc, fraction: Array, surface: Array) -> Array:
    """The share of the step it takes to cross by more than rounding. Any less never arrives."""

    def guard(time: Array, w: Array) -> Array:
        guards = field.switched.guards(time, field.system.physical(w), field.sides)
        return jnp.where(surface, guards, 0.0).sum()

    w = arc.at(fraction)
    change = jax.linearize(guard, t, w)[1]
    rounding = _ROUNDING * (jnp.abs(w) + field.system.is_log) * linalg.generic_direction(len(w))
    blur = jnp.abs(change(0 * t, rounding) / change(h, arc.tangent(fraction)))
    return jnp.where(blur < 1, blur, jnp.where(blur >= 1, 1.0, 0.0))


def _inward(sides: Array) -> Array:
    """The sign that each guard should have, or 0 while sliding."""
    return 2 * sides - 1


def _wrong_sides(field: Field, t: Array, w: Array) -> Array:
    guards = field.switched.guards(t, field.system.physical(w), field.sides)
    return _inward(field.sides) * guards < 0


def _first_dip(field: Field, t: Array, h: Array, arc: Arc) -> Array:
    """The fraction of the step at which a guard may have gone wrong and come back, or 1."""

    def guards(time: Array, w: Array) -> Array:
        return _inward(field.sides) * field.switched.guards(
            time, field.system.physical(w), field.sides
        )

    before, k0 = jax.jvp(guards, (t, arc.w0), (h, arc.k0))
    after, k1 = jax.jvp(guards, (t + h, arc.w1), (h, arc.k1))
    path = Arc(before, after, k0, k1)
    turn = path.turning_fraction()
    return jnp.where((before > 0) & (path.at(turn) < 0), turn, 1.0).min()


def _after_sliding(field: Field, t: Array, w: Array) -> Array:
    """A slide ends smoothly, once the field of one side alone leads away from the surface."""
    sliding = field.sides == SLIDING

    def checked() -> Array:
        share = field.switched.mixture(t, field.system.physical(w), field.sides, field.pull)[1]
        side = jnp.where(share >= 1, ABOVE, jnp.where(share <= 0, BELOW, SLIDING))
        return jnp.where(sliding, side, field.sides)

    return jax.lax.cond(sliding.any(), checked, lambda: field.sides)


def _across(field: Field, t: Array, w: Array, surface: Array, slack: Array) -> _Switching:
    system, switched, sides = field.system, field.switched, field.sides
    x = system.physical(w)
    _, (below, above), guard = switched.both_sides(t, x[0], sides, surface)
    came_from_above = jnp.where(surface, sides, 0.0).sum() == ABOVE
    before, after = jnp.where(came_from_above, jnp.stack([above, below]), jnp.stack([below, above]))
    # The guard itself may have jumped, with the time or with another switch.
    crossed = (jnp.abs(guard) <= 4 * slack * jnp.abs(before)) & (guard * before >= 0)
    slides = crossed & (below > 0) & (above < 0) & ~(sides == SLIDING).any()
    side = jnp.where(slides, SLIDING, jnp.where(guard > 0, ABOVE, BELOW))
    new_sides = jnp.where(surface, side, sides)

    guards = linalg.each(partial(switched.guards, t, sides=sides), x)
    late = jnp.where(crossed, jnp.where(surface, guards, 0.0).sum(axis=1) / before, 0.0)
    slopes = jax.lax.map(
        lambda held: field.on(held, 0 * t).slope(t, w[0]), jnp.stack([sides, new_sides])
    )
    stretch = jnp.where(slides, 0.0, jnp.where(crossed, jnp.abs(after / before), 1.0))
    saltation = late[:, None] * (slopes[1] - slopes[0])
    return _Switching(jnp.full_like(t, jnp.inf), w + saltation, new_sides, jnp.log(stretch))
