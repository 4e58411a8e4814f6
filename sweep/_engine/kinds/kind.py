"""A kind of system is its answers to a few questions. Each answer has a file in this folder."""

from dataclasses import dataclass, replace

from sweep._engine.kinds.continuous import Continuous
from sweep._engine.kinds.iterated import Iterated
from sweep._engine.kinds.plane import Plane
from sweep._engine.kinds.route import Route
from sweep._engine.kinds.section import Section
from sweep._engine.kinds.steady import Equilibria, FixedPoints, SteadyStates
from sweep._engine.kinds.stepping import Stepping
from sweep._engine.kinds.strobe import Strobe


@dataclass(frozen=True)
class Kind:
    stepping: Stepping
    """How is one step made, and what lies inside it?"""
    section: type[Section]
    """Where are returns compared?"""
    steady: SteadyStates
    """Which equation has the steady states, and what decides their stability?"""
    route: Route | None = None
    """What leads to a verdict, if the usual detectors cannot?"""

    def with_a_period(self) -> "Kind":
        """The kind of the points at which the equations repeat in time."""
        return replace(self, section=Strobe)


FLOW = Kind(Continuous(), Plane, Equilibria())
"""A forced flow is `FLOW.with_a_period()`."""
MAP = Kind(Iterated(), Strobe, FixedPoints())
