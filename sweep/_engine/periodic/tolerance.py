"""How accurately each loop is integrated.

Far from an attracting orbit a rough loop will do, since it only steers the next Newton step. The
last loop gives the figures, and the more weakly the orbit attracts, the more it magnifies the
solver's error.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sweep._engine import thresholds as limit
from sweep._engine.branching import choose
from sweep._engine.kinds.section import Section
from sweep._engine.periodic.return_map import ReturnMap


class Demands(NamedTuple):
    """Tolerances that one loop calls for."""

    final: Array
    """For a loop that may close the orbit."""
    for_drift: Array
    """For this loop's drift to stand out from the solver's error."""
    steering: Array
    """For a loop that only steers."""

    def next(self, trusted: Array, nearly_closed: Array) -> Array:
        tighter = jnp.maximum(self.for_drift / 4, self.final)
        steering = jnp.where(self.steering == self.for_drift, tighter, self.steering)
        return jnp.where(trusted, jnp.where(nearly_closed, self.final, steering), self.for_drift)


class PeriodCheck(NamedTuple):
    """An orbit that runs along a repelling stretch, as a canard does, magnifies errors.

    Its multiplier does not show that. So its period is compared with that of a rougher loop.
    """

    rough_period: Array
    rough_rtol: Array
    period: Array
    rtol: Array
    """With `period`, those of the last trusted loop."""
    ceiling: Array
    """The loosest tolerance that has not been found wanting."""

    @classmethod
    def none(cls) -> "PeriodCheck":
        zero = jnp.zeros((), float)
        return cls(zero, zero, zero, zero, zero + jnp.inf)

    def after(self, period: Array, rtol: Array) -> "PeriodCheck":
        tighter = self.rtol > 3 * rtol
        rough = choose(tighter, (self.period, self.rtol), (self.rough_period, self.rough_rtol))
        return PeriodCheck(*rough, period, rtol, self.ceiling)

    def passes(self, wanted: Array) -> Array:
        error = jnp.abs(self.rough_period / self.period - 1) * self.rtol / self.rough_rtol
        at_the_limit = self.rtol < 10 * limit.TIGHTEST_RTOL
        return (error < limit.PERIOD_ERROR * wanted) | at_the_limit


def first(rtol: Array, miss: Array) -> Array:
    return jnp.where(miss > 2 * limit.closed(rtol), limit.ROUGH * rtol, rtol)


def span(section: Section, extent: Array) -> Array:
    """Errors count against the loop's extent: those of a tiny loop would else hide its drift."""
    return jnp.clip(extent, section.finest, 1.0)


def demands(rtol: Array, here: ReturnMap, may_be_neutral: Array, ceiling: Array) -> Demands:
    final = jnp.clip(10 * here.margin * rtol, limit.TIGHTEST_RTOL, rtol)
    final = jnp.where(may_be_neutral, limit.TIGHTEST_RTOL, jnp.minimum(final, ceiling))
    weak = may_be_neutral | (here.margin < limit.WEAK)
    signal = jnp.where(weak, limit.SIGNAL, limit.SIGNAL / limit.ROUGH)
    for_drift = jnp.clip(here.relative_drift / signal, final, limit.ROUGH * rtol)
    rough = jnp.maximum(for_drift, limit.ROUGH * final)
    return Demands(final, for_drift, jnp.where(here.multiplier < 1, rough, for_drift))
