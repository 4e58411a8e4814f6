"""The kernels of one job, called with any number of points.

A point meets the same machine code whatever its neighbours are, and no number of points causes
compiling. Each kernel is compiled when a point first needs it.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from sweep._arrays import Flags, Floats, Parameters, States
from sweep._backend import kernel
from sweep._backend.offload import Offload
from sweep._backend.task import Check, Task
from sweep._engine.equilibrium import sink
from sweep._engine.events.event import is_regular
from sweep._engine.kinds.kind import FLOW, Kind
from sweep._engine.linalg import eigenvalues
from sweep._engine.periodic import search, shooting
from sweep._engine.periodic.integration import Style
from sweep._engine.records import Integrator, Shared, Track
from sweep._engine.structure.forcing import Forcing
from sweep._engine.structure.job import params_at
from sweep._engine.system.field import Field
from sweep._engine.system.switches import FREE
from sweep._engine.system.system import System
from sweep._engine.thresholds import LOOP_GATE, RETRIED_RTOL, Settings
from sweep._engine.transient import survey
from sweep._engine.transient.follow import Follow, Sighting

_FEW_STATES = 4
_IN_STEP = 4
"""Neighbours need much the same loops, and so take the dear, measured one together if they start
together. This is how many rounds one waits for that."""


class Mode(NamedTuple):
    """Which kernels a point needs."""

    kind: Kind
    stiff: bool = False
    long: bool = False
    """Whether it has a twin trajectory, for the Lyapunov exponent."""
    sheared: bool = False


@dataclass(frozen=True)
class Kernels:
    system: System
    params: Floats
    settings: Settings
    device: Offload | None = None
    """With it, wide calls go to GPUs. All others are done in the calling thread."""
    check: Check = field(default=lambda: None)
    loop_gate: float = LOOP_GATE
    """How nearly a loop must close before it is shot. 0 for points known to come to rest."""

    def start(self, swept: Parameters, t: Floats, x: States) -> tuple[Integrator, survey.Survey]:
        """Integrators at the states `x`, with no forcing, and a first look at each."""
        system, w = self.system, self.system.to_working(x)
        first = self.run("survey", survey.Start(swept, t, w, x), partial(survey.survey, system))
        size = np.where(system.is_log[:, None], w, np.abs(w))
        zero, sides = np.zeros_like(t), self.free_sides(len(t))
        return Integrator(swept, zero, t, first.h, w, size, size, zero, sides), first

    def settle(self, near: Integrator) -> sink.Equilibrium:
        return self.run("settle", near, partial(sink.settle, self.system))

    def eigenvalues(self, swept: Parameters, t: Floats, x: States, without: Flags) -> np.ndarray:
        """(order, point), with a zero for each state that is left out."""
        matrices = self.run("jacobian", (swept, t, x), partial(_jacobian, self.system))
        return eigenvalues(np.where(without | without[:, None], 0.0, matrices))

    def follow(self, mode: Mode, tracks: Track) -> Sighting:
        follow = Follow(replace(self.system, kind=mode.kind), self.method(mode.stiff))
        cheap = mode == Mode(FLOW) or mode.kind.stepping.is_exact
        light = cheap and self.system.size <= _FEW_STATES
        return self.run(
            f"follow {follow.method}", tracks, follow.start, follow.advance, light=light
        )

    def shoot(self, mode: Mode, guesses: search.Guess) -> shooting.Finding:
        method = self.method(mode.stiff)
        style = Style(method, apart=mode.sheared or _is_implicit(method))
        shoot = shooting.Shooting(replace(self.system, kind=mode.kind), style)
        return self.run(f"shoot {method}", guesses, shoot.start, shoot.advance, patience=_IN_STEP)

    def tighter(self) -> "Kernels | None":
        """For a second opinion, unless the tolerance is too tight for one."""
        rtol = self.settings.rtol / 100
        return (
            replace(self, settings=replace(self.settings, rtol=rtol))
            if rtol >= RETRIED_RTOL
            else None
        )

    def forcing(self, swept: Parameters, starts: States) -> Forcing:
        absent = (starts == 0) & (self.system.is_log & ~self.system.is_stage)[:, None]
        return self.system.clock.forcing(
            params_at(self.params, self.system.swept, swept), starts, absent
        )

    def free_sides(self, count: int) -> Floats | None:
        surfaces = self.system.flow.surfaces
        return np.full((surfaces, count), FREE) if surfaces else None

    def method(self, stiff: bool) -> str:
        if self.settings.method != "auto" and not self.system.stepping.is_exact:
            return self.settings.method
        return "implicit" if stiff else "explicit"

    def run(self, name: str, points: Any, *functions: Any, **options: Any) -> Any:
        given = self.settings.rtol, self.settings.max_steps, self.settings.max_step or np.inf
        shared = Shared._make([self.params, *np.array(given, float)])
        task = Task(name, *functions, **options)
        if (
            self.device
            and task.advance
            and self.settings.method == "auto"
            and is_regular(self.system)
        ):
            return self.device.run(task, shared, points, self.check)
        return kernel.run(task, shared, points, check=self.check)


def _jacobian(system: System, shared: Shared, point: tuple[Array, Array, Array]) -> Array:
    swept, t, x = point
    return Field(system, shared.params, swept).jacobian(t, x)[1]


def _is_implicit(method: str) -> bool:
    if method in ("explicit", "implicit"):
        return method == "implicit"
    from sweep._engine.stepping.solvers import is_implicit

    return is_implicit(method)
