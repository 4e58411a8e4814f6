"""How accurately each loop is integrated.

Far from an attracting orbit a rough loop will do, since it only steers the next Newton step. The
last loop gives the figures, and the more weakly the orbit attracts, the more it magnifies the
solver's error.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sweep._engine import thresholds as limit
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


def first(rtol: Array, miss: Array) -> Array:
    return jnp.where(miss > 2 * limit.closed(rtol), limit.ROUGH * rtol, rtol)


def span(extent: Array, forced: bool) -> Array:
    """Errors count against the loop's extent: those of a tiny loop would else hide its drift."""
    return jnp.clip(extent, 1e-4 if forced else limit.FLAT, 1.0)


def demands(rtol: Array, here: ReturnMap, may_be_neutral: Array) -> Demands:
    final = jnp.clip(10 * here.margin * rtol, limit.TIGHTEST_RTOL, rtol)
    final = jnp.where(may_be_neutral, limit.TIGHTEST_RTOL, final)
    weak = may_be_neutral | (here.margin < limit.WEAK)
    signal = jnp.where(weak, limit.SIGNAL, limit.SIGNAL / limit.ROUGH)
    for_drift = jnp.clip(here.relative_drift / signal, final, limit.ROUGH * rtol)
    rough = jnp.maximum(for_drift, limit.ROUGH * final)
    return Demands(final, for_drift, jnp.where(here.multiplier < 1, rough, for_drift))
