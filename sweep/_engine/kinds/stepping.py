"""The question of how a system moves: what its equations mean, and how one step is made."""

from collections.abc import Callable
from typing import ClassVar, Protocol

from jax import Array

from sweep._arrays import Floats
from sweep._codes import Reason
from sweep._engine.stepping.dense import Arc
from sweep._engine.stepping.motion import Accuracy, Motion, Trial
from sweep._engine.structure.forcing import Forcing
from sweep._engine.system.equations import Equations
from sweep._engine.system.field import Field
from sweep._engine.system.system import System

Quantity = Callable[[Array | float, Array], Array]
"""A function of the fraction of a step, and of the working state there."""


class Stepping(Protocol):
    fault: ClassVar[Reason]
    """Why a trajectory could take no further step."""
    is_exact: ClassVar[bool]
    """Whether a step errs by rounding alone. It is then cheap, and needs no solver."""
    strides: ClassVar[bool]
    """Whether a single step may stretch an offset, or dig a trough, without bound."""

    # What the equations mean

    def flow(self, equations: Equations) -> Equations:
        """The vector field between jumps."""

    def jumps(self, equations: Equations) -> tuple[Equations, ...]:
        """Those that give the state after a jump."""

    def forcing(self, found: Forcing) -> Forcing:
        """The equations' own dependence on time, in times at which the system has a state."""

    def whole(self, duration: Floats) -> Floats:
        """The least such length of time that is no shorter."""

    # One step

    def attempt(
        self, method: str, field: Field, now: Motion, accuracy: Accuracy, remaining: Array | None
    ) -> Trial:
        """With `remaining`, time matters: the step ends there at the latest."""

    def turning_points(self, arc: Arc) -> list[tuple[Array, Array]]:
        """Each state's extreme inside the step: its fraction of the step, and the copies there."""

    def area(self, system: System, trial: Trial) -> Array:
        """The integral of each copy's physical state over the step."""

    def sampled(self, quantity: Quantity, trial: Trial, smooth: Array) -> tuple[Array, Array]:
        """Values of a quantity within the step, among them its extremes; and its integral."""

    def divergence(self, field: Field, t: Array, trial: Trial) -> Array:
        """The logarithm of the factor by which the step changes volumes. NaN if not known."""
