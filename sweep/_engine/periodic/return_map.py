"""What one loop says about the return map: its drift, its multiplier and its fixed point."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import linalg
from sweep._engine import thresholds as limit
from sweep._engine.linalg import TINY, eye, norm, reciprocal
from sweep._engine.periodic.integration import Plan
from sweep._engine.periodic.loop import Loop
from sweep._engine.system.system import System

_SQUARINGS = 26
_EMPTIED = 4.0
"""The swing that is counted for a state that empties, whose logarithm has no bound."""


class ReturnMap(NamedTuple):
    """Vectors are in units of `Plan.scale`, and leave out the populations in `leaving`."""

    drift: Array
    """From the loop's start to its end."""
    remaining: Array
    """From the loop's start to the fixed point: the whole of the motion that follows the drift."""
    resolvent: Array
    """Takes the one to the other."""
    multiplier: Array
    margin: Array
    """How far the multiplier's modulus is from 1."""
    monotone: Array
    """Whether the slowest approach keeps to one side of the orbit."""
    flips: Array
    extent: Array
    faded: Array
    leaving: Array
    """Populations that are absent, or negligible and falling: a stage perhaps only here."""
    invasion: Array
    """The most e-folds that a leaving population gains in a loop, at the fixed point."""
    invasion_settled: Array
    recovering: Array
    """Whether a population is on its way out of a trough so deep that its drift looks like none."""

    @property
    def span(self) -> Array:
        """The length against which drifts are judged."""
        return jnp.clip(self.extent, limit.FLAT, 1.0)

    @property
    def relative_drift(self) -> Array:
        return norm(self.drift) / self.span


def damping(multiplier: Array) -> Array:
    """Beside a repelling orbit Newton's method would go to it. This factor turns the step round."""
    return 1 / (1 + 2 * jnp.maximum(multiplier - 1, 0.0) + limit.NO_DRIFT)


def linearise(system: System, plan: Plan, loop: Loop) -> ReturnMap:
    start, peak, per_unit = plan.section.anchor, plan.start.peak, reciprocal(plan.scale)
    whole, drift = loop.end.gradient * per_unit[:, None], (loop.end.value - start) * per_unit
    ratio = jnp.maximum(1 + drift, TINY)
    gain = jnp.where(system.is_log, loop.end.value - start, jnp.log(ratio))
    absent, faded = system.absent(start, peak), system.below(loop.most, peak, limit.FADED)
    run_out = system.has_run_out(start)
    absent |= run_out & faded
    rare = faded | _are_emptying(system, plan, loop, faded) if any(system.stages) else faded
    dying = ~absent & _is_dying(system, plan, whole, rare, gain, ratio)
    leaving = absent | dying
    # A stage that is empty at one end of the loop alone shows that the loop is no period.
    unclosed = ((absent != system.absent(loop.end.value, peak)) & system.is_stage & ~run_out).any()
    unclosed |= (run_out & (loop.end.value > limit.TRACE)).any()
    swing = jnp.where(faded, 0.0, (loop.most - loop.least) * per_unit)
    swing = jnp.where(system.is_stage & ~faded & (leaving | (swing > _EMPTIED)), _EMPTIED, swing)
    swing = jnp.where(
        system.below(start, peak, limit.FADED) & system.is_fed & ~faded, _EMPTIED, swing
    )

    idle = leaving
    if system.is_held.any():  # a state that no reset on this loop touches is a mere parameter
        untouched = jnp.abs(linalg.diagonal(whole) - 1) < limit.NEUTRAL_MULTIPLIER
        idle |= system.is_held & (drift == 0) & untouched
    derivative, extra_neutral = _without_totals(system, linalg.without(idle, whole))
    leading = linalg.dominant(derivative, _SQUARINGS)
    multiplier = jnp.where(extra_neutral, 1.0, jnp.exp(leading.log_modulus))
    margin, strong = jnp.abs(1 - multiplier), multiplier < limit.STRONG
    is_real = leading.imaginary < margin / 2 + limit.NEUTRAL_MULTIPLIER
    resolvent = linalg.inverse(eye(derivative) - derivative * damping(multiplier))
    drift = jnp.where(leaving, 0.0, drift)
    remaining = resolvent @ drift

    change = whole @ remaining * jnp.where(system.is_log, plan.scale, 1 / ratio)
    climbs = (gain > limit.SUSPECT) | (peak - start > limit.BOTTOMLESS)
    return ReturnMap(
        drift=jnp.where(unclosed, np.nan, drift),
        remaining=remaining,
        resolvent=resolvent,
        multiplier=multiplier,
        margin=margin,
        monotone=strong | extra_neutral | (is_real & (leading.real > 0)),
        flips=~strong & ~extra_neutral & is_real & (leading.real < 0),
        extent=norm(swing),
        faded=faded,
        leaving=leaving,
        invasion=jnp.where(dying, gain + change, -jnp.inf).max(),
        recovering=(faded & system.is_log & ~leaving & climbs).any(),
        invasion_settled=~(dying & (jnp.abs(change) > -gain / 2)).any(),
    )


def _are_emptying(system: System, plan: Plan, loop: Loop, faded: Array) -> Array:
    """Stages that are negligible at the section, and on which no maximum of the loop depends.

    They hold a cohort that has no part in the orbit, as the missing years of a periodical insect.
    """
    start, peak = plan.section.anchor, plan.start.peak
    rare = system.below(start, peak, limit.FADED) & system.is_stage
    per_efold = jnp.where(system.is_log, reciprocal(plan.scale), 1.0) * rare
    effect = loop.high.gradient @ per_efold / jnp.where(system.is_log, 1.0, loop.high.value)
    return rare & (faded | (jnp.abs(effect) < limit.WEAK)).all()


def _is_dying(
    system: System, plan: Plan, derivative: Array, faded: Array, gain: Array, ratio: Array
) -> Array:
    """Faded populations that fall, at a rate that their own densities no longer affect."""
    # Scaling all faded populations together must scale their descendants alike.
    per_efold = jnp.where(system.is_log, reciprocal(plan.scale), 1.0) * faded
    echo = derivative @ per_efold * jnp.where(system.is_log, plan.scale, 1.0)
    surprise = jnp.abs(echo - jnp.where(system.is_log, 1.0, ratio))
    return faded & (gain < -limit.JITTER * plan.rtol) & (surprise < -limit.SAME_RATE * gain)


def _without_totals(system: System, derivative: Array) -> tuple[Array, Array]:
    """Each conserved total holds a multiplier at 1 that says nothing about attraction.

    Gives the derivative without those, and whether it had more of them than there are totals.
    """
    if not system.conserved:
        return derivative, jnp.zeros((), bool)
    kept = linalg.null_projector(derivative - eye(derivative), limit.NEUTRAL_MULTIPLIER)
    # Another multiplier near 1 is caught in part, which would make it look well inside the circle.
    return derivative - kept, linalg.trace(kept) > system.conserved + limit.NEUTRAL_MULTIPLIER
