"""A first look at each start, before any step is taken."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import linalg
from sweep._engine.linalg import every, largest
from sweep._engine.records import Values
from sweep._engine.system import Field, Shared, System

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
    field = Field.of(system, shared.params, start.swept)
    t, x = jnp.zeros_like(start.w[0]), system.physical(start.w)
    slope = jnp.where(system.is_positive & (start.x == 0), 0.0, field.per_capita(t, x))
    f, jacobian = linalg.jacobian(partial(field.derivative, t), start.x)
    relative = jnp.where(system.is_log, slope, jnp.where(x == 0, 0.0, slope / x))
    rate = largest(jnp.abs(relative)) + jnp.nan_to_num(linalg.fastest_rate(jacobian), posinf=0.0)
    noise = _ROUNDING * linalg.matvec(jnp.abs(jacobian), jnp.abs(start.x))
    period = _forcing_period(field, jnp.where(start.x == 0, 0.0, x)) if system.forcing_period else t
    return Survey(
        h=jnp.where(rate > 0, _FIRST_STEP / rate, _BLIND_STEP),
        finite=every(jnp.isfinite(field.per_capita(t, x))) & (period >= 0),
        at_rest=every((jnp.abs(f) <= noise) & jnp.isfinite(noise)) & (period == 0),
        forcing_period=period,
    )


def _forcing_period(field: Field, x: Array) -> Array:
    system = field.system
    assert system.forcing_period is not None
    lanes = [jnp.broadcast_to(value, x.shape[1:]) for value in field.params]
    period = jnp.abs(jax.vmap(lambda p, _: system.forcing_period(p))(lanes, x[0]))  # type: ignore[misc]
    # The forcing may multiply a term that happens to vanish at the start itself.
    elsewhere = (
        jnp.where((x == 0) & ~system.is_log, 1.0, x) * np.linspace(0.6, 1.3, system.size)[:, None]
    )
    states = jnp.stack([x, elsewhere], axis=1)
    span = jnp.where(jnp.isfinite(period), period, 1.0)
    first = field.derivative(0 * span, states)

    def differs(phase: Array, seen: Array) -> Array:
        change = jnp.abs(field.derivative(span * phase / _PHASES, states) - first)
        return seen | ~every(every(~(change > 10 * _ROUNDING * jnp.abs(first))))

    varies = jax.lax.fori_loop(1, _PHASES, differs, jnp.zeros(period.shape, bool))
    return jnp.where(varies, jnp.where(jnp.isfinite(period), period, jnp.nan), 0.0)
