"""The question of where a trajectory's returns are compared: its Poincaré section."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self, TypeVar

import jax.numpy as jnp
from jax import Array

from sweep._arrays import Ints
from sweep._engine.records import Integrator
from sweep._engine.stepping.motion import Motion, Trial
from sweep._engine.system.field import Field
from sweep._engine.system.system import System

Count = TypeVar("Count", int, Array, Ints)


class Crossing(NamedTuple):
    fraction: Array
    """Of the step."""
    squared_miss: Array
    """The distance from the anchor. Infinite if there is no crossing."""


@dataclass(frozen=True)
class Section(ABC):
    """It passes through `anchor`, and measures distances with a weight for each state."""

    anchor: Array
    weight: Array
    normal: Array

    keeps_time: ClassVar[bool]
    """Whether returns come at times that are known beforehand, and so exactly."""
    misses_equilibria: ClassVar[bool]
    """Whether a trajectory at rest never returns, so that sinks need a test of their own."""
    least_extent: ClassVar[float]
    """Misses are judged against the orbit's extent, or this if it is more."""
    finest: ClassVar[float]
    """The same for the solver's errors."""

    def squared_distance(self, w: Array) -> Array:
        offset = (w - self.anchor) * self.weight
        return offset @ offset

    def squared_miss(self, system: System, w: Array, peak: Array) -> Array:
        """The same, where stages may be empty."""
        anchor, w = (system.comparable(state, peak) for state in (self.anchor, w))
        weight = jnp.where(system.is_stage & system.is_log, 1.0, self.weight)
        return replace(self, anchor=anchor, weight=weight).squared_distance(w)

    @staticmethod
    @abstractmethod
    def dimension(states: Count) -> Count:
        """That of the return map."""

    @classmethod
    @abstractmethod
    def for_loop(
        cls, field: Field, at: Integrator[Array], weight: Array, extent: Array, period: Array
    ) -> tuple[Self, Array]:
        """One to shoot from, and the offset from there to any equilibrium that the loop circles."""

    @staticmethod
    @abstractmethod
    def longest_step(max_step: Array, forcing_period: Array) -> Array: ...

    @staticmethod
    @abstractmethod
    def time_left(next_landing: Array, t: Array) -> Array | None:
        """Until a step must end. None if time does not matter."""

    @abstractmethod
    def crossing(self, system: System, trial: Trial, counts: Array, peak: Array) -> Crossing:
        """Where a step meets the section, if it `counts` and does."""

    @abstractmethod
    def offsets(self) -> tuple[Array, Array]:
        """(copy, state): the state that each copy moves, and its offset within the section."""

    @abstractmethod
    def overshoot(self, field: Field, t: Array, now: Motion, apart: bool) -> tuple[Array, Array]:
        """The time by which each copy has passed the section, and the slope that leads back."""

    @staticmethod
    @abstractmethod
    def projected(offset: Array, flow: Array, normal: Array) -> Array:
        """The offset without what a mere shift in time would undo."""

    @staticmethod
    @abstractmethod
    def room(extent: Array) -> Array:
        """The length against which a Newton step along the return map is judged."""
