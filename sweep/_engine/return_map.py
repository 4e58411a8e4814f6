"""What one loop says about the return map: its drift, its multiplier and its fixed point."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sweep._engine import linalg
from sweep._engine import thresholds as limit
from sweep._engine.fences import fence
from sweep._engine.flight import Loop, Plan
from sweep._engine.linalg import TINY, dot, eye, largest, matvec, norm, total
from sweep._engine.section import Section, unit
from sweep._engine.system import Field, System

_SQUARINGS = 26
_SAME_RATE = 0.1
"""A fading population is leaving once its density changes its own fall by less than this share."""
_ROUND_LOOP = 3.0
"""Up to this extent a loop is near enough an ellipse for one Newton step to find its centre."""
_UNEVEN = 10.0
_GRAZING = 0.05
"""The least sine of the angle between the flow and a section."""


class ReturnMap(NamedTuple):
    """Vectors are in units of `Plan.scale`, and leave out the populations in `leaving`."""

    drift: Array
    derivative: Array
    multiplier: Array
    margin: Array
    """How far the multiplier's modulus is from 1."""
    monotone: Array
    """Whether the slowest approach keeps to one side of the orbit."""
    flips: Array
    resolvent: Array
    """Takes a drift to the whole of the motion that follows from it."""
    extent: Array
    faded: Array
    leaving: Array
    """Populations that are absent, or negligible and falling."""
    invasion: Array
    """The most e-folds that a leaving population gains in a loop, at the fixed point."""
    invasion_settled: Array


def inverse_scale(scale: Array) -> Array:
    return jnp.where(scale > 0, 1 / scale, 0.0)


def damping(multiplier: Array) -> Array:
    """Beside a repelling orbit Newton's method would go to it. This factor turns the step round."""
    return 1 / (1 + 2 * jnp.maximum(multiplier - 1, 0) + limit.NO_DRIFT)


def section_through(
    field: Field, t: Array, w: Array, weight: Array, extent: Array, period: Array
) -> tuple[Section, Array]:
    """A section at `w`, and the offset from there to the equilibrium that a small loop circles.

    A small loop's section holds that centre too. Any other would miss the loop as it shrank.
    """
    slope, jacobian = linalg.jacobian(partial(field.slope, t), w)
    flow = fence(slope * weight)
    matrix = fence(jacobian * weight[:, None] * inverse_scale(weight)[None])
    shift = limit.CONSERVED_RATE * linalg.fastest_rate(matrix)
    centre = fence(linalg.solve(shift * eye(matrix) - matrix, flow))
    across = flow - unit(centre) * dot(unit(centre), flow)
    usable = (
        (extent < _ROUND_LOOP) & (norm(centre) < extent) & (norm(across) > _GRAZING * norm(flow))
    )
    # A relaxation oscillation is no ellipse: it creeps, then leaps.
    pace = norm(flow) * period / (jnp.pi * extent)
    usable &= (pace > 1 / _UNEVEN) & (pace < _UNEVEN)
    return fence((Section(w, weight, unit(jnp.where(usable, across, flow))), centre))


def linearise(system: System, plan: Plan, loop: Loop) -> ReturnMap:
    start, peak, per_unit = plan.section.anchor, plan.accuracy.peak, inverse_scale(plan.scale)
    full = fence(loop.end.gradient * per_unit[:, None])
    drift = fence((loop.end.value - start) * per_unit)

    absent = system.absent(start, peak)
    faded = fence(system.below(loop.most, peak, limit.FADED))
    ratio = jnp.maximum(1 + drift, TINY)
    fall = jnp.where(system.is_log, loop.end.value - start, jnp.log(ratio))
    # Scaling all faded populations together must scale their descendants alike.
    per_efold = jnp.where(system.is_log, per_unit, 1.0) * faded
    echo = matvec(full, per_efold) * jnp.where(system.is_log, plan.scale, 1.0)
    surprise = jnp.abs(echo - jnp.where(system.is_log, 1.0, ratio))
    noise = limit.JITTER * plan.accuracy.rtol
    leaving = fence(absent | (faded & (fall < -noise) & (surprise < -_SAME_RATE * fall)))

    derivative = fence(jnp.where(leaving[None] | leaving[:, None], 0.0, full))
    drift = fence(jnp.where(leaving, 0.0, drift))
    deflated, extra_neutral = derivative, jnp.zeros(plan.t.shape, bool)
    if system.conserved:
        # Each conserved total holds a multiplier at 1 that says nothing about attraction.
        kept = linalg.null_projector(derivative - eye(derivative), limit.NEUTRAL_MULTIPLIER)
        deflated = fence(derivative - kept)
        extra_neutral = linalg.trace(kept) > system.conserved + 0.5
    leading = linalg.dominant(deflated, _SQUARINGS)
    multiplier = fence(jnp.where(extra_neutral, 1.0, jnp.exp(leading.log_modulus)))
    margin = jnp.abs(1 - multiplier)
    is_real = leading.imaginary < margin / 2 + limit.NEUTRAL_MULTIPLIER
    strong = multiplier < limit.STRONG
    resolvent = linalg.inverse(eye(deflated) - deflated * damping(multiplier))

    change = matvec(full, matvec(resolvent, drift))
    change = change * jnp.where(system.is_log, plan.scale, 1 / ratio)
    dying = leaving & ~absent
    reach = (loop.most - loop.least) * per_unit
    return ReturnMap(
        drift=drift,
        derivative=deflated,
        multiplier=multiplier,
        margin=margin,
        monotone=strong | extra_neutral | (is_real & (leading.real > 0)),
        flips=~strong & is_real & (leading.real < 0),
        resolvent=resolvent,
        extent=norm(jnp.where(faded, 0.0, reach)),
        faded=faded,
        leaving=leaving,
        invasion=largest(jnp.where(dying, fall + change, -jnp.inf)),
        invasion_settled=total(jnp.where(dying, jnp.abs(change) > -fall / 2, False) * 1) == 0,
    )
