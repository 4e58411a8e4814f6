"""What an event is, and which events a system has."""

from typing import Any, Protocol

from jax import Array

from sweep._engine.events.crossings import Crossings
from sweep._engine.events.emptying import Emptying
from sweep._engine.events.impulses import Impulses
from sweep._engine.events.pulses import SUDDEN, Pulses
from sweep._engine.events.resets import Resets
from sweep._engine.events.switches import Switches
from sweep._engine.stepping.motion import Accuracy, Motion, Trial
from sweep._engine.system.field import Field
from sweep._engine.system.system import System


class Event(Protocol):
    def cut(self, field: Field, now: Motion, h: Array) -> tuple[Array, Any]:
        """When it is due: the step's length, at most about `h`, and a note of that for `act`."""

    def act(self, field: Field, now: Motion, trial: Trial, note: Any, accuracy: Accuracy) -> Trial:
        """What it does to the end of the step: to the state, and to the copies that perturb it.

        It may refuse the step instead. If it changes the field or the state, it sets `restarts`.
        """


def events_of(system: System, timed: bool) -> list[Event]:
    """In the order in which they act. Unless `timed`, nothing depends on time any longer."""
    candidates: list[tuple[Any, Event]] = [
        (timed and any(graph.signals for graph in system.watched), Pulses()),
        (system.resets, Crossings()),
        (system.flow.surfaces, Switches()),
        ((timed or system.flow.surfaces) and any(system.fed), Emptying()),
        (timed and system.impulses, Impulses()),
        (system.resets, Resets()),
    ]
    return [event for present, event in candidates if present]


def is_regular(system: System) -> bool:
    """Whether no event or past must be searched. On a GPU, every lane would join each search."""
    graph = system.flow.graph
    waves = not any(graph.nodes[index].op in SUDDEN for index in graph.signals)
    return not system.kind.route and all(
        isinstance(event, Impulses | Emptying) or (waves and isinstance(event, Pulses))
        for event in events_of(system, timed=True)
    )
