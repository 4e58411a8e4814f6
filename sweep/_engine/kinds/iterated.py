"""A map's equations give its next state. A step is one iteration, with nothing inside it."""

import math
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import Floats
from sweep._codes import Reason
from sweep._engine import thresholds as limit
from sweep._engine.kinds.stepping import Quantity
from sweep._engine.stepping import jumping
from sweep._engine.stepping.dense import Arc
from sweep._engine.stepping.motion import Accuracy, Motion, Trial
from sweep._engine.structure.forcing import MOST_BEATS, Forcing, is_multiple
from sweep._engine.system.equations import Equations
from sweep._engine.system.field import Field
from sweep._engine.system.system import System
from sweep._errors import InputError

_WHOLE = 1e-9


@dataclass(frozen=True)
class Iterated:
    fault: ClassVar[Reason] = Reason.NOT_FINITE
    is_exact: ClassVar[bool] = True
    strides: ClassVar[bool] = True

    def flow(self, equations: Equations) -> Equations:
        return _no_flow(equations.states, equations.params)

    def jumps(self, equations: Equations) -> tuple[Equations, ...]:
        return (equations,)

    def forcing(self, found: Forcing) -> Forcing:
        """The period is the least whole number that is a multiple of the equations' own."""
        if not found.period.any():
            return Forcing(np.ceil(found.settles_at), found.period + 1)
        beats = np.arange(1.0, MOST_BEATS + 1)[:, None]
        periods = np.where(found.period == 0, 1.0, found.period) * beats
        whole = is_multiple(periods, 1.0, _WHOLE)
        if not (fits := whole.any(axis=0) | np.isnan(found.period)).all():
            raise InputError(
                f"The model is forced with the period {found.period[~fits][0]:.10g}, which no "
                "small whole number of iterations is a multiple of. Give the forcing a whole "
                "period, or make its wave two more states of its own."
            )
        least = np.take_along_axis(periods, whole.argmax(axis=0)[None], axis=0)[0]
        return Forcing(np.ceil(found.settles_at), np.round(least))

    def whole(self, duration: Floats) -> Floats:
        return np.ceil(duration)

    def attempt(
        self, method: str, field: Field, now: Motion, accuracy: Accuracy, remaining: Array | None
    ) -> Trial:
        """A state that has diverged is held, since the next iteration would overflow."""
        assert remaining is not None
        system = field.system
        bound = np.where(system.is_log, math.log(limit.UNBOUNDED), limit.UNBOUNDED)
        escaped = (system.magnitude(now.w[0]) > bound).any()
        w, negative = jumping.after(field, 0, now.t, now.w)
        w = jnp.clip(w, np.where(system.is_log, -np.inf, -2 * bound), 2 * bound)
        jump = jumping.Jump(jnp.where(escaped, now.w, w), negative & ~escaped)
        return Trial(
            h=jnp.ones_like(now.h),
            arc=Arc.still(now.w),
            slope=now.slope,
            accurate=jump.stands,
            excess=now.excess,
            next_h=jnp.where(jump.stands, 1.0, jump.fault),
            left=remaining - 1.5,
            jumped=jump.w,
        )

    def turning_points(self, arc: Arc) -> list[tuple[Array, Array]]:
        return []

    def area(self, system: System, trial: Trial) -> Array:
        return system.physical_of_copies(trial.arc.w0)

    def sampled(self, quantity: Quantity, trial: Trial, smooth: Array) -> tuple[Array, Array]:
        value = quantity(0.0, trial.arc.w0[0])
        return value[None], value

    def divergence(self, field: Field, t: Array, trial: Trial) -> Array:
        return jnp.full_like(t, np.nan)


@cache
def _no_flow(states: int, params: int) -> Equations:
    return Equations.of(lambda _t, x, _params: [jnp.zeros(()) for _ in x], states, params)
