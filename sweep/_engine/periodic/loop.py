"""One loop of an orbit, with the return map's derivatives.

Derivatives come from copies that start slightly apart. That costs less than tangent equations on a
CPU, and works with any solver. Copies normally take the same steps, so that the solver's error
cancels. Where the orbit leaps or shears, a copy needs steps of its own and a larger offset.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sweep._engine.periodic.integration import Passage, Plan, Style, integrate, set_out
from sweep._engine.records import ResetLog
from sweep._engine.system.field import Field
from sweep._engine.system.switches import only_sliding
from sweep._engine.thresholds import SHALLOW


class Linear(NamedTuple):
    """A quantity of the loop, and its derivative for offsets of the start within the section."""

    value: Array
    gradient: Array
    """(..., state), per unit of `Plan.scale`."""

    def at(self, offset: Array) -> Array:
        return self.value + self.gradient @ offset


class Loop(NamedTuple):
    returned: Array
    steps: Array
    end: Linear
    end_slope: Array
    period: Linear
    least: Array
    most: Array
    low: Linear
    """As `least`, but without the two ends of the loop. Only if it was measured."""
    high: Linear
    mean: Linear
    divergence: Array
    """The field's divergence integrated over the loop. Only with one multiplier."""
    sensitive: Array
    """Whether a repelling stretch of the orbit may magnify the solver's error."""
    jumped: Array
    returns: Array
    closest_pass: Array
    """The least distance from the start at an earlier crossing of the section."""
    closest_time: Array
    sides: Array | None
    resets: ResetLog[Array] | None


def begin(field: Field, plan: Plan, style: Style) -> Passage:
    """From the section's anchor. If the copies go apart, each array has an axis for them."""
    offsets, anchor = plan.section.offsets()[1], plan.section.anchor[None]
    w = jnp.concatenate([anchor, anchor + plan.nudge * plan.scale * offsets])
    if style.apart:
        return jax.lax.map(partial(set_out, field, plan), w[:, None])
    return set_out(field, plan, w)


def go_on(field: Field, plan: Plan, style: Style, passage: Passage) -> Passage:
    step = partial(integrate, field, plan, style)
    return jax.lax.map(step, passage) if style.apart else step(passage)


def finish(field: Field, plan: Plan, style: Style, passage: Passage) -> Loop:
    picks = plan.section.offsets()[0]
    passage = _together(passage) if style.apart else passage
    now, progress, tally = passage
    late, slope = plan.section.overshoot(field, plan.start.t, now, style.apart)
    period = now.t - late
    mean = (tally.area - late[:, None] * field.system.physical_of_copies(now.w)) / period[:, None]

    grazes = now.resets is not None and now.resets.margin < SHALLOW

    def linear(copies: Array) -> Linear:
        return Linear(copies[0], (copies[1:] - copies[0]).T @ picks * (1 / plan.nudge))

    return Loop(
        returned=progress.has_returned,
        steps=progress.steps,
        end=linear(now.w - late[:, None] * slope),
        end_slope=now.slope[0],
        period=linear(period),
        least=jnp.minimum(progress.least, tally.low[0]),
        most=jnp.maximum(progress.most, tally.high[0]),
        low=linear(tally.low),
        high=linear(tally.high),
        mean=linear(mean),
        divergence=tally.divergence,
        sensitive=tally.sensitive | style.apart | grazes,
        jumped=tally.jumped,
        returns=progress.returns,
        closest_pass=jnp.sqrt(progress.closest),
        closest_time=progress.closest_time,
        sides=only_sliding(now.sides),
        resets=now.resets,
    )


def _together(each: Passage) -> Passage:
    passage = jax.tree.map(lambda leaf: leaf[:, 0] if leaf.ndim == 3 else leaf[0], each)
    return passage._replace(
        motion=passage.motion._replace(t=each.motion.t),
        progress=passage.progress._replace(phase=each.progress.phase.max()),
    )
