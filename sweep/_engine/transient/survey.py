"""A first look at each start, before any step is taken."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import linalg
from sweep._engine.records import Shared, Values
from sweep._engine.system.field import Field
from sweep._engine.system.system import System

_FIRST_STEP = 1e-2
_BLIND_STEP = 1e-6
_PHASES = 64
_ROUNDING = 1e-15


class Start(NamedTuple):
    swept: Values
    w: Values
    x: Values


class Survey(NamedTuple):
    h: Values
    finite: Values
    at_rest: Values
    forcing_period: Values
    """Zero where the forcing has no effect, as at zero amplitude."""


def survey(system: System, shared: Shared, start: Start) -> Survey:
    field = Field(system, shared.params, start.swept)
    t, x = jnp.zeros((), float), system.physical(start.w)
    slope = field.per_capita(t, x)
    f, jacobian = field.jacobian(t, start.x)
    relative = jnp.where(start.x == 0, 0.0, jnp.where(system.is_log, slope, slope / x))
    fastest = linalg.fastest_rate(jacobian)
    rate = jnp.abs(relative).max() + jnp.where(fastest < np.inf, fastest, 0.0)
    noise = _ROUNDING * (jnp.abs(jacobian) @ jnp.abs(start.x))
    period = _forcing_period(field, jnp.where(start.x == 0, 0.0, x)) if system.forcing_period else t
    return Survey(
        h=jnp.where(rate > 0, _FIRST_STEP / rate, _BLIND_STEP),
        finite=jnp.isfinite(slope).all() & (period >= 0),
        at_rest=((jnp.abs(f) <= noise) & jnp.isfinite(noise)).all() & (period == 0),
        forcing_period=period,
    )


def _forcing_period(field: Field, x: Array) -> Array:
    system = field.system
    assert system.forcing_period is not None
    period = jnp.abs(system.forcing_period(field.params))
    # The forcing may multiply a term that happens to vanish at the start itself.
    elsewhere = jnp.where((x == 0) & ~system.is_log, 1.0, x) * np.linspace(0.6, 1.3, system.size)
    span = jnp.where(jnp.isfinite(period), period, 1.0)

    def at(t: Array) -> Array:
        return jnp.stack([field.derivative(t, state) for state in (x, elsewhere)])

    first = at(0 * span)

    def differs(phase: Array, seen: Array) -> Array:
        change = jnp.abs(at(span * phase / _PHASES) - first)
        return seen | (change > 10 * _ROUNDING * jnp.abs(first)).any()

    varies = jax.lax.fori_loop(1, _PHASES, differs, np.False_)
    return jnp.where(varies, jnp.where(jnp.isfinite(period), period, jnp.nan), 0.0)
