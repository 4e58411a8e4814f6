"""A forced flow or a map is looked at once in each period, as by a stroboscope.

An orbit may then be a single point, so nothing is judged by its extent alone.
"""

from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array

from sweep._engine import thresholds as limit
from sweep._engine.kinds.section import Count, Crossing, Section
from sweep._engine.records import Integrator
from sweep._engine.stepping.motion import Motion, Trial
from sweep._engine.system.field import Field
from sweep._engine.system.system import System


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Strobe(Section):
    keeps_time = True
    misses_equilibria = False
    least_extent = 1.0
    finest = 1e-4

    @staticmethod
    def dimension(states: Count) -> Count:
        return states

    @classmethod
    def for_loop(
        cls, field: Field, at: Integrator[Array], weight: Array, extent: Array, period: Array
    ) -> tuple[Self, Array]:
        return cls(at.w, weight, jnp.zeros_like(weight)), jnp.zeros_like(weight)

    @staticmethod
    def longest_step(max_step: Array, forcing_period: Array) -> Array:
        return jnp.minimum(max_step, forcing_period / limit.STEPS_PER_FORCING)

    @staticmethod
    def time_left(next_landing: Array, t: Array) -> Array:
        return next_landing - t

    def crossing(self, system: System, trial: Trial, counts: Array, peak: Array) -> Crossing:
        miss = self.squared_miss(system, trial.end[0], peak)
        return Crossing(jnp.ones_like(miss), jnp.where(counts & trial.lands, miss, jnp.inf))

    def offsets(self) -> tuple[Array, Array]:
        return (jnp.eye(len(self.anchor)),) * 2

    def overshoot(self, field: Field, t: Array, now: Motion, apart: bool) -> tuple[Array, Array]:
        return jnp.zeros(len(now.w)), now.slope

    @staticmethod
    def projected(offset: Array, flow: Array, normal: Array) -> Array:
        return offset

    @staticmethod
    def room(extent: Array) -> Array:
        return jnp.ones_like(extent)
