"""A delay equation's structure, and the coordinates it is integrated in.

With each earlier state taken as the present one, a delay equation is an ODE. That has the same
equilibria, totals and forcing, but not the same signs: x' = -x(t - 1) passes through zero. So signs
are read from the equations with each earlier state as a state of its own.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from sweep._arrays import Flags, Floats, Parameters, States
from sweep._engine.kinds.kind import FLOW
from sweep._engine.structure import probe
from sweep._engine.structure.job import Reading, Structure
from sweep._engine.structure.signs import Inflows
from sweep._engine.system.dynamics import Dynamics
from sweep._engine.system.equations import Equations, Scalars
from sweep._engine.system.system import System
from sweep._errors import InputError

_HISTORY_SAMPLES = np.linspace(-1, 0, 33)


class Lag(NamedTuple):
    """One state at one earlier time."""

    state: int
    delay: int


@dataclass(frozen=True)
class Delays:
    equations: Equations
    """The derivatives, from the states followed by the `lags`."""
    lags: tuple[Lag, ...]
    times: Equations
    """Each delay, from the parameters."""
    history: Equations | None
    """The states at a time before the start, from the start. Without it they are constant."""

    @property
    def states(self) -> list[int]:
        """That of each lag."""
        return [lag.state for lag in self.lags]

    @property
    def parts(self) -> tuple[Equations | None, ...]:
        return self.equations, self.times, self.history

    @property
    def count(self) -> int:
        return len(self.times.graph.outputs)

    def at(self, params: Floats) -> Floats:
        """(delay, point), from (parameter, point)."""
        zero = np.zeros(params.shape[-1])
        return probe.values(self.times, zero, zero[None], params)

    def checked(self, params: Floats) -> Floats:
        times = self.at(params)
        if not (usable := (times >= 0) & np.isfinite(times)).all():
            raise InputError(
                f"A delay is {times[~usable][0]:g}. Negative delays, which read the future, are "
                "not supported. Keep each delay finite, and at 0 or above."
            )
        return times


@dataclass(frozen=True)
class DelaySystem(System):
    """What it inherits is the system with no delay, in the coordinates that the delay allows."""

    delays: Delays
    kin: tuple[tuple[int, ...], ...]
    """The logarithms, in sets that feed each other."""
    counted: tuple[bool, ...]
    """All states but running totals, which nothing depends on."""

    @property
    def is_counted(self) -> Flags:
        return np.array(self.counted)


class DelayStructure(Structure):
    def __init__(self, dynamics: Dynamics, *job: Any) -> None:
        super().__init__(dynamics, *job)
        assert dynamics.kind.route
        self.delays = delays = dynamics.kind.route.delays
        self.instant = Structure(replace(dynamics, kind=FLOW), *job)
        """That of the same job with no delay."""
        n = self.equations.states

        def chained(t: Array, x: Scalars, params: Scalars) -> Scalars:
            followers = [x[state] - x[n + k] for k, state in enumerate(delays.states)]
            return [*delays.equations(t, x, params), *followers]

        self._chain = Equations.of(chained, delays.equations.states, delays.equations.params)

    def table(self, swept: Parameters) -> Floats:
        return probe.table(self.params(swept), swept.shape[-1])

    @np.errstate(all="ignore")
    def read(
        self,
        swept: Parameters,
        starts: States,
        since: Floats,
        whole: bool = False,
        presume: bool = True,
    ) -> Reading:
        n, origin = len(starts), float(since.min())
        plain = super().read(swept, starts, since, whole, presume)
        lowest = np.minimum(starts, self._lowest_before(swept, starts, origin))
        lowest = np.concatenate([lowest, lowest[self.delays.states]])
        inflows = Inflows(self._chain.graph, self.params(swept), np.array([origin]))
        signs = inflows.signs(lowest, np.zeros((len(lowest), 1), bool))
        positive, invariant = signs.positive[:n], signs.invariant[:n]
        unfed = positive & (invariant | signs.grouped[:n])
        if self._chain.graph.hides_states:
            positive = unfed = np.zeros(starts.shape, bool)
        populations = plain.populations & (unfed | (self.listed is not None))
        logs = unfed & (starts > 0)
        if self.dynamics.jumps:
            positive, logs = positive & plain.positive, logs & invariant & plain.logs
        return plain._replace(
            populations=populations,
            positive=positive & (populations | ~(unfed & (starts == 0))),
            logs=logs,
            invariant=logs,
            fed=positive & ~unfed,
            simplices=np.zeros_like(plain.simplices),
        )

    def _lowest_before(self, swept: Parameters, starts: States, origin: float) -> States:
        if (history := self.delays.history) is None:
            return starts
        table = self.table(swept)
        longest = self.delays.at(table).max(axis=0)
        times = (origin + share * longest for share in _HISTORY_SAMPLES)
        return np.min([probe.values(history, t, starts, table) for t in times], axis=0)

    def _system(self, own: Reading, swept: Parameters) -> DelaySystem:
        plain = super()._system(own._replace(left_out=np.zeros_like(own.left_out)), swept)
        return DelaySystem(
            **{field.name: getattr(plain, field.name) for field in fields(System)},
            delays=self.delays,
            kin=self._kin(own.logs),
            counted=tuple((~own.left_out).tolist()),
        )

    @np.errstate(all="ignore")
    def _kin(self, logs: Flags) -> tuple[tuple[int, ...], ...]:
        feeds = Inflows(self._chain.graph, list(self.fixed), np.zeros(1)).feeders()
        reaches = feeds | np.eye(len(feeds), dtype=bool)
        for _ in range(len(feeds).bit_length()):
            reaches = reaches @ reaches
        mutual = (reaches & reaches.T)[: len(logs), : len(logs)] & logs
        return tuple(sorted({tuple(np.flatnonzero(row).tolist()) for row in mutual[logs]}))
