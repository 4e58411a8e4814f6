"""A first look at each start, before any step is taken."""

from typing import Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import A, PerState
from sweep._engine import linalg
from sweep._engine.records import Shared
from sweep._engine.system.field import Field
from sweep._engine.system.system import System

_FIRST_STEP = 1e-2
_BLIND_STEP = 1e-6
_ROUNDING = 1e-15


class Start(NamedTuple, Generic[A]):
    swept: A
    t: A
    w: PerState[A]
    x: PerState[A]


class Survey(NamedTuple, Generic[A]):
    h: A
    finite: A
    at_rest: A


def survey(system: System, shared: Shared, start: Start[Array]) -> Survey[Array]:
    field, x = Field(system, shared.params, start.swept), system.physical(start.w)
    slope = field.per_capita(start.t, x)
    f, jacobian = field.jacobian(start.t, start.x)
    relative = jnp.where(start.x == 0, 0.0, jnp.where(system.is_log, slope, slope / x))
    fastest = linalg.fastest_rate(jacobian)
    rate = jnp.abs(relative).max() + jnp.where(fastest < np.inf, fastest, 0.0)
    noise = _ROUNDING * (jnp.abs(jacobian) @ jnp.abs(start.x))
    return Survey(
        h=jnp.where(rate > 0, _FIRST_STEP / rate, _BLIND_STEP),
        finite=jnp.isfinite(slope).all(),
        at_rest=((jnp.abs(f) <= noise) & jnp.isfinite(noise)).all(),
    )
