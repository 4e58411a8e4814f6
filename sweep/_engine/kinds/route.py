"""The question of what leads from a start to a verdict, for a kind whose state is not one vector.

The detectors hand a state from kernel to kernel, and shoot with a copy for each of its components.
A kind whose state is a history supplies its own methods instead.
"""

from typing import TYPE_CHECKING, Protocol

from sweep._arrays import Floats, Parameters, States

if TYPE_CHECKING:
    from sweep._engine.delays.system import Delays
    from sweep._engine.grouping import Classifier, Results
    from sweep._engine.kernels import Kernels
    from sweep._engine.structure.job import Structure
    from sweep._engine.trajectory import Path
    from sweep._engine.verdicts import Verdicts


class Route(Protocol):
    @property
    def delays(self) -> "Delays": ...

    @property
    def structure(self) -> "type[Structure]":
        """What reads a job's structure."""

    def require(
        self, structure: "Structure", method: str, measures: tuple[str, ...] | None
    ) -> None:
        """Refuse what it cannot do. With no `measures`, only a trajectory is wanted."""

    def results(self, classifier: "Classifier", swept: Parameters, starts: States) -> "Results":
        """All of a job's variables."""

    def classify(self, kernels: "Kernels", swept: Parameters, starts: States) -> "Verdicts": ...

    def trajectory(self, kernels: "Kernels", start: Floats, times: Floats) -> "Path": ...
