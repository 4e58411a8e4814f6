"""The kernels of one job, called with any number of points.

A point meets the same machine code whatever its neighbours are, and no number of points causes
compiling. Each kernel is compiled when a point first needs it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from sweep._backend import kernel
from sweep._backend.task import Check, Task
from sweep._engine.equilibrium import sink
from sweep._engine.periodic import search, shooting
from sweep._engine.periodic.integration import Style
from sweep._engine.records import Mode, Shared, Track, Values
from sweep._engine.structure.forcing import Forcing
from sweep._engine.structure.job import params_at
from sweep._engine.system.switches import FREE
from sweep._engine.system.system import System
from sweep._engine.thresholds import Settings
from sweep._engine.transient import survey
from sweep._engine.transient.follow import Follow, Sighting

_FEW_STATES = 4
_IN_STEP = 4
"""Neighbours need much the same loops, and so take the dear, measured one together if they start
together. This is how many rounds one waits for that."""


@dataclass(frozen=True)
class Kernels:
    system: System
    params: np.ndarray
    settings: Settings
    device: Any = None
    """A JAX device, or None for the calling thread."""
    check: Check = field(default=lambda: None)
    seeks_cycles: bool = True
    """False for points that are known to come to rest."""

    def survey(self, starts: survey.Start) -> survey.Survey:
        return self.run("survey", starts, partial(survey.survey, self.system))

    def settle(self, approaches: sink.Approach) -> sink.Equilibrium:
        return self.run("settle", approaches, partial(sink.settle, self.system))

    def follow(self, mode: Mode, tracks: Track) -> Sighting:
        follow = Follow(self.system, self.method(mode), mode.forced)
        name = f"follow {follow.method} {mode.forced} {mode.long} {mode.stimulated}"
        light = (mode == Mode() or self.system.discrete) and self.system.size <= _FEW_STATES
        return self.run(name, tracks, follow.start, follow.advance, light=light)

    def shoot(self, mode: Mode, guesses: search.Guess) -> shooting.Finding:
        method = self.method(mode)
        style = Style(method, mode.forced, apart=mode.sheared or _is_implicit(method))
        shoot = shooting.Shooting(self.system, style)
        return self.run(f"shoot {style}", guesses, shoot.start, shoot.advance, patience=_IN_STEP)

    def forcing(self, swept: Values, starts: Values) -> Forcing:
        absent = (starts == 0) & (self.system.is_log & ~self.system.is_stage)[:, None]
        return self.system.clock.forcing(
            params_at(self.params, self.system.swept, swept), starts, absent
        )

    def free_sides(self, count: int) -> Values:
        surfaces = self.system.equations.surfaces
        return np.full((surfaces, count), FREE) if surfaces else None

    def method(self, mode: Mode) -> str:
        if self.settings.method != "auto" and not self.system.discrete:
            return self.settings.method
        return "implicit" if mode.stiff else "explicit"

    def run(self, name: str, points: Any, *functions: Callable[..., Any], **options: int) -> Any:
        given = self.settings.rtol, self.settings.max_steps, self.settings.max_step or np.inf
        shared = Shared(self.params, *np.array(given, float))
        task = Task(f"{name} {self.system!r}", *functions, **options)  # type: ignore[arg-type]
        return kernel.run(task, shared, points, self.device, self.check)


def _is_implicit(method: str) -> bool:
    if method in ("explicit", "implicit"):
        return method == "implicit"
    from sweep._engine.stepping.solvers import is_implicit

    return is_implicit(method)
