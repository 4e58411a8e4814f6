"""A flow with no forcing returns to a plane across it, at times of its own."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import linalg
from sweep._engine import thresholds as limit
from sweep._engine.kinds.section import Count, Crossing, Section
from sweep._engine.linalg import TINY, eye, norm, reciprocal, unit
from sweep._engine.records import Integrator
from sweep._engine.stepping.dense import Arc
from sweep._engine.stepping.motion import Motion, Trial
from sweep._engine.system.field import Field
from sweep._engine.system.system import System

_ROUND_LOOP = 3.0
"""Up to this extent a loop is near enough an ellipse for one Newton step to find its centre."""
_UNEVEN = 10.0
_GRAZING = 0.05
"""The least sine of the angle between the flow and a section."""
_MOST_ROOM = 2.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Plane(Section):
    keeps_time = False
    misses_equilibria = True
    least_extent = 0.0
    finest = limit.FLAT

    @staticmethod
    def dimension(states: Count) -> Count:
        return states - 1

    @classmethod
    def for_loop(
        cls, field: Field, at: Integrator[Array], weight: Array, extent: Array, period: Array
    ) -> tuple[Self, Array]:
        """A small loop's section holds its centre too. Any other would miss it as it shrank."""
        slope, jacobian = field.on(at.sides, 0 * at.t).working_jacobian(at.t, at.w)
        flow, matrix = slope * weight, jacobian * weight[:, None] * reciprocal(weight)
        shift = limit.CONSERVED_RATE * linalg.fastest_rate(matrix)
        centre = linalg.solve(shift * eye(matrix) - matrix, flow)
        inward, speed = unit(centre), norm(flow)
        across = flow - inward * (inward @ flow)
        usable = (extent < _ROUND_LOOP) & (norm(centre) < extent)
        # A relaxation oscillation is no ellipse: it creeps, then leaps.
        pace = speed * period / (jnp.pi * extent)
        usable &= (norm(across) > _GRAZING * speed) & (pace > 1 / _UNEVEN) & (pace < _UNEVEN)
        return cls(at.w, weight, unit(jnp.where(usable, across, flow))), centre

    @staticmethod
    def longest_step(max_step: Array, forcing_period: Array) -> Array:
        return max_step

    @staticmethod
    def time_left(next_landing: Array, t: Array) -> None:
        return None

    def crossing(self, system: System, trial: Trial, counts: Array, peak: Array) -> Crossing:
        return self._rising_through(trial.arc.base(), counts)

    @jax.jit
    def _rising_through(self, arc: Arc, counts: Array) -> Crossing:
        before, after = self._height(arc.w0), self._height(arc.w1)

        def located() -> Crossing:
            path = Arc(before, after, self._rise(arc.k0), self._rise(arc.k1))
            guess = before / (before - after)
            fraction = jnp.abs(guess - path.at(guess) / path.tangent(guess))
            return Crossing(fraction, self.squared_distance(arc.at(fraction)))

        none = Crossing(jnp.ones_like(before), jnp.full_like(before, np.inf))
        return jax.lax.cond(counts & (before < 0) & (after >= 0), located, lambda: none)

    def _height(self, w: Array) -> Array:
        return self._rise(w - self.anchor)

    def _rise(self, change: Array) -> Array:
        return change @ (self.normal * self.weight)

    def offsets(self) -> tuple[Array, Array]:
        # One state, that most nearly normal to the section, moves only to keep the others on it.
        normal = self.normal
        if len(normal) == 1:  # the section is a point, so its one copy stays there
            return (jnp.zeros((1, 1)),) * 2
        state, copy = np.arange(len(normal)), np.arange(len(normal) - 1)[:, None]
        pivot = jnp.abs(normal).argmax()
        picks, is_pivot = ((copy >= pivot) + copy == state) * 1.0, (pivot == state) * 1.0
        return picks, picks - (picks @ normal)[:, None] * (is_pivot / (is_pivot @ normal))

    def overshoot(self, field: Field, t: Array, now: Motion, apart: bool) -> tuple[Array, Array]:
        def lateness(slope: Array) -> Array:
            return self._height(now.w) / (self._rise(slope) + TINY)

        if apart:
            return lateness(now.slope), now.slope
        # Copies that share steps arrive at different times. Slid back along a straight line, they
        # would give a neutral orbit a false multiplier.
        halfway = now.w - lateness(now.slope)[:, None] / 2 * now.slope
        slope = linalg.each(partial(field.on(now.sides, 0 * now.h).slope, t), halfway)
        return lateness(slope), slope

    @staticmethod
    def projected(offset: Array, flow: Array, normal: Array) -> Array:
        return offset - flow * ((normal @ offset) / (normal @ flow + TINY))

    @staticmethod
    def room(extent: Array) -> Array:
        return jnp.minimum(extent, _MOST_ROOM)
