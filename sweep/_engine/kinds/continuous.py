"""A flow moves by adaptive Runge-Kutta steps, with a cubic for the trajectory inside each."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import Floats
from sweep._codes import Reason
from sweep._engine import linalg
from sweep._engine.kinds.stepping import Quantity
from sweep._engine.stepping import control
from sweep._engine.stepping.dense import Arc
from sweep._engine.stepping.motion import Trial
from sweep._engine.structure.forcing import Forcing
from sweep._engine.system.equations import Equations
from sweep._engine.system.field import Field
from sweep._engine.system.switches import SLIDING
from sweep._engine.system.system import System

_TWO_NODES = 0.5 + np.array([[-0.5], [0.5]]) / np.sqrt(3)
_SPACING = 0.15**0.5
_THREE_NODES_AND_ENDS = np.array([0.5 - _SPACING, 0.5, 0.5 + _SPACING, 0.0, 1.0])
_THREE_WEIGHTS = np.array([5, 8, 5]) / 18
"""These are of Gauss's rules."""


@dataclass(frozen=True)
class Continuous:
    fault: ClassVar[Reason] = Reason.STEP_UNDERFLOW
    is_exact: ClassVar[bool] = False
    strides: ClassVar[bool] = False
    attempt = staticmethod(control.attempt)

    def flow(self, equations: Equations) -> Equations:
        return equations

    def jumps(self, equations: Equations) -> tuple[Equations, ...]:
        return ()

    def forcing(self, found: Forcing) -> Forcing:
        return found

    def whole(self, duration: Floats) -> Floats:
        return duration

    def turning_points(self, arc: Arc) -> list[tuple[Array, Array]]:
        fraction = arc.base().turning_fraction()
        return [(fraction, jnp.where(fraction < 1, arc.at(fraction), arc.w1))]

    def area(self, system: System, trial: Trial) -> Array:
        """By a rule that is exact for quintics."""
        arc = trial.arc
        x0, middle, x1 = map(system.physical_of_copies, (arc.w0, arc.middle(), arc.w1))
        lean = jnp.where(system.is_log, x0 * arc.k0 - x1 * arc.k1, arc.k0 - arc.k1)
        mean = (7 / 30) * (x0 + x1) + (16 / 30) * middle + (1 / 60) * lean
        if trial.lateness is None or trial.jumped is None or len(mean) == 1:
            return trial.h * mean
        since_reset = trial.lateness[:, None]
        return trial.h * mean + since_reset * (system.physical_of_copies(trial.jumped) - mean)

    def sampled(self, quantity: Quantity, trial: Trial, smooth: Array) -> tuple[Array, Array]:
        arc, nodes = trial.arc.base(), jnp.asarray(_THREE_NODES_AND_ENDS)
        seen = linalg.each(lambda fraction: quantity(fraction, arc.at(fraction)), nodes)
        vertex = jnp.where(smooth, _vertex(*seen[:3]), seen[1])
        return jnp.concatenate([seen, vertex[None]]), trial.h * (_THREE_WEIGHTS @ seen[:3])

    def divergence(self, field: Field, t: Array, trial: Trial) -> Array:
        """Liouville's formula."""
        nodes = zip(t + trial.h * _TWO_NODES[:, 0], trial.arc.base().at(_TWO_NODES), strict=True)
        rates = [linalg.trace(field.working_jacobian(*node)[1]) for node in nodes]
        total = trial.h / 2 * sum(rates) + trial.log_stretch
        slides = field.sides is not None and (field.sides == SLIDING).any()
        return jnp.where(slides, -jnp.inf, total)


def _vertex(before: Array, middle: Array, after: Array) -> Array:
    """The turning value of the parabola through the nodes, if it lies within the step."""
    slope, bend = (after - before) / 2, before - 2 * middle + after
    inside = jnp.abs(slope) * _SPACING < jnp.abs(bend) / 2
    return jnp.where(inside, middle - slope**2 / (2 * bend), middle)
