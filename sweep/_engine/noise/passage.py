"""Whether, and when, a state came down to a level between the two ends of a step.

Between them a path is nearly a Brownian bridge, once distance is measured in units of the noise.
A bridge from a to b above the level touches it with the chance exp(-2 a b), if a step's variance
is 1. The drift bends the path too, as at the trough of a cycle, and that scales the heights.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine.noise.scheme import Scheme, Step
from sweep._engine.noise.sde import AtZero
from sweep._engine.system.exponential import exp


class Bridge(NamedTuple):
    """For each state, the heights of the step's ends above the level."""

    before: Array
    after: Array
    sag: Array
    variance: Array
    """That of the step, in the same units."""
    to_zero: Array | None
    """How far the level is above a zero at which the noise fades, if any state has one."""

    @classmethod
    def of(cls, scheme: Scheme, t: Array, h: Array, w: Array, step: Step, level: Array) -> "Bridge":
        t, sde, end = t + h / 2, scheme.sde, step.end
        if not sde.varying_terms:
            return cls(w - level, end - level, step.sag, scheme.spread(t, w) ** 2 * h, None)
        varying = {sde.noise.states[term] for term in sde.varying_terms}
        at_level, ends = scheme.spread(t, w), (w, scheme.floored(end))
        for i in sorted(varying):
            own = np.arange(len(w)) == i
            there = scheme.spread(t, scheme.floored(jnp.where(own, level, w)))
            at_level = jnp.where(own, there, at_level)
        # The mean of the noise at an end and at the level is exact for a square root.
        first, last = ((scheme.spread(t, x) + at_level) / 2 for x in ends)
        is_shaken = (first > 0) & (last > 0)
        to_zero = jnp.where(level > 0, 2 * level / at_level, 0.0)
        return cls(
            (w - level) / jnp.where(is_shaken, first, 1.0),
            (end - level) / jnp.where(is_shaken, last, 1.0),
            step.sag / jnp.where(is_shaken, (first + last) / 2, 1.0),
            jnp.where(is_shaken, h, 0.0),
            jnp.where(sde.where(AtZero.FADES), to_zero, np.inf),
        )

    def chance(self) -> Array:
        a, b, rate = self.before, self.after, -2 / self.variance
        bent = jnp.maximum(1 - 2 * self.sag / self._reach(), 0.0)
        touched = jnp.where(bent == 0, 1.0, exp(rate * a * b * bent**2))
        if self.to_zero is not None:
            # The path is known not to have gone on down to zero, which the kick decides.
            emptied = exp(rate * (a + self.to_zero) * (b + self.to_zero))
            touched = (touched - emptied) / (1 - emptied)
        return jnp.where((a <= 0) | (b <= 0), 1.0, jnp.where(touched > 0, touched, 0.0))

    def share_of_step(self) -> Array:
        """The mean time of the first touch, given one."""
        return jnp.where(self.before > 0, self.before / self._reach(), 0.0)

    def _reach(self) -> Array:
        """The way to the level and on to the end, lengthened by Mills' ratio in Boyd's form."""
        way = self.before + jnp.abs(self.after)
        return (1 - 1 / math.pi) * way + jnp.sqrt(way**2 + 2 * math.pi * self.variance) * (
            1 / math.pi
        )
