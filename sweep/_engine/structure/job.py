"""The structure of a job's equations at each of its points.

What holds at one point need not hold at the next: an inflow may be zero at one end of an axis. So
each point is read by itself, and the points that turn out alike share a `System` and its kernels.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import Flags, Floats, Ints, Parameters, States
from sweep._engine.records import take
from sweep._engine.structure import simplices
from sweep._engine.structure.gates import gates
from sweep._engine.structure.probe import SAMPLES, Probe, Samples
from sweep._engine.structure.signs import Inflows, Signs, patterns
from sweep._engine.structure.simplices import Simplex
from sweep._engine.structure.timing import Clock
from sweep._engine.structure.totals import running_totals, totals
from sweep._engine.system.conditions import comes_to_an_end
from sweep._engine.system.dynamics import Dynamics
from sweep._engine.system.equations import Equations, Function, Scalars
from sweep._engine.system.system import System

_RARE = 1e-6
"""The share of their starts up to which states are looked at, for what is only presumed."""


class Reading(NamedTuple):
    """(state, point), but for the last two."""

    populations: Flags
    positive: Flags
    logs: Flags
    invariant: Flags
    fed: Flags
    presumed: Flags
    """Taken as positive without proof, which the verdict must then bear out."""
    left_out: Flags
    """Running totals."""
    simplices: Flags
    """(candidate, point): whether the point must be held on it."""
    conserved: Ints
    """(1, point)"""


class Group(NamedTuple):
    points: np.ndarray
    system: System
    kept: np.ndarray
    """The states that `system` has."""
    presumes: bool


class Structure:
    def __init__(
        self,
        dynamics: Dynamics,
        forcing_period: Callable[[Scalars], Array] | None,
        swept: tuple[int, ...],
        listed: tuple[bool, ...] | None,
        samples: Samples,
    ) -> None:
        """`listed` marks the populations. Without it, each point infers its own."""
        self.dynamics, self.clock = dynamics, Clock.of(dynamics, forcing_period)
        equations = self.clock.equations
        self.equations, self.swept, self.listed, self.samples = equations, swept, listed, samples
        self._forcing_period = forcing_period
        self.fixed = samples.params[:, 0].copy()
        self._probe = Probe(equations, samples)
        resets, self._between_resets, self._lasting = dynamics.resets, equations, equations
        if resets:
            graph = resets.conditions.graph
            ending = [k for k, root in enumerate(graph.outputs) if comes_to_an_end(graph, root)]
            self._lasting = dynamics.changes(without=ending) if ending else equations
            self._between_resets = replace(dynamics, resets=None).changes()
        needed = resets.states_read() if resets else set()
        self._running = running_totals(equations.graph, needed) & ~np.array(listed or False)
        with np.errstate(all="ignore"):
            self._simplices = simplices.candidates(equations, samples)
        self._systems: dict[bytes, System] = {}

    def params(self, swept: Parameters) -> list[Floats]:
        return params_at(self.fixed, self.swept, swept)

    def groups(
        self,
        swept: Parameters,
        starts: States,
        since: Floats,
        whole: bool = False,
        presume: bool = True,
    ) -> Iterator[Group]:
        """The points that are alike from the time `since` on. `whole` leaves no state out."""
        reading = self.read(swept, starts, since, whole, presume)
        for column, points in patterns(np.concatenate([np.asarray(x, np.int8) for x in reading])):
            own = take(reading, points[0])
            if (key := column.tobytes()) not in self._systems:
                self._systems[key] = self._system(own, swept[:, points])
            yield Group(points, self._systems[key], ~own.left_out, bool(own.presumed.any()))

    @np.errstate(all="ignore")
    def read(
        self,
        swept: Parameters,
        starts: States,
        since: Floats,
        whole: bool = False,
        presume: bool = True,
    ) -> Reading:
        params, n = self.params(swept), self.equations.states
        since = since[:1] if (since == since[0]).all() else since
        listed = np.array(self.listed or [False] * n)[:, None]
        signs, presumed = self._signs(self._between_resets, params, starts, since, listed, presume)
        invariant = signs.invariant & (starts >= 0)
        populations = listed if self.listed is not None else invariant | signs.grouped
        if self.dynamics.resets:
            # A population is one by its own growth, but a reset may restock it from nothing.
            populations = populations & (listed | ~self.dynamics.is_held[:, None])
            restocked = self._signs(self.equations, params, starts, since, signs.positive, False)[0]
            invariant = invariant & restocked.invariant
            signs = signs._replace(drained=signs.drained & restocked.drained)
        if self.dynamics.jumps and self.listed is None:
            populations = populations & self.dynamics.are_read()[:, None]
        conserved, in_total, left_out = self._totals(params, starts, since, whole)
        # A state that starts on an invariant zero is absent only if it is a population.
        positive = populations | (signs.positive & ~(invariant & (starts == 0)))
        if not self.dynamics.jumps:
            fed = positive & ~(populations | invariant | signs.grouped)
            positive = positive & ~gates(self.equations.graph, params, positive, fed)
        # Runge-Kutta methods keep a linear total exactly, but only in linear coordinates.
        logs = positive & (invariant | (listed & signs.drained)) & ~in_total
        if self.dynamics.stepping.is_exact:
            positive = logs = populations | (positive & (invariant | signs.grouped))
        if self.dynamics.jumps:
            # A jump can pass over zero, so no sign is proven, and the verdict must bear it out.
            positive, populations = (
                (positive, populations) if presume else (listed & positive, listed)
            )
            logs, presumed = logs & positive, positive & ~listed
        held = [simplices.must_hold(self.equations, s, params, starts) for s in self._simplices]
        return Reading(
            np.broadcast_to(populations, starts.shape),
            positive,
            logs,
            invariant & positive,
            positive & ~logs & ~invariant & ~signs.grouped,
            presumed,
            left_out,
            np.array(held, bool).reshape(-1, starts.shape[-1]),
            conserved[None],
        )

    def _signs(
        self,
        equations: Equations,
        params: list[Floats],
        starts: States,
        since: Floats,
        listed: Flags,
        presume: bool,
    ) -> tuple[Signs, Flags]:
        nothing = np.zeros(starts.shape, bool)
        if equations.graph.hides_states:
            probed = Probe(equations, self.samples).inflows()
            invariant, drained = (nothing | flags[:, None] for flags in probed)
            return Signs(invariant & (starts >= 0) | listed, invariant, drained, nothing), nothing
        inflows = Inflows(equations.graph, params, since)
        proven = self._without_mirrored(inflows.signs(starts, listed))
        if not presume or (proven.positive | (starts < 0)).all():
            return proven, nothing
        # An inflow such as b*I*(1 - E - I) is positive only while its sources are not too common.
        size = np.where(starts == 0, np.abs(starts).max(axis=0), np.abs(starts))
        rare = self._without_mirrored(inflows.signs(starts, listed, _RARE * size))
        presumed = rare.grouped & ~proven.positive
        return proven._replace(
            positive=proven.positive | presumed, grouped=proven.grouped | presumed
        ), presumed

    def _without_mirrored(self, signs: Signs) -> Signs:
        mirrored = np.zeros(signs.grouped.shape, bool)
        for group, points in patterns(signs.grouped):
            if group.any() and self._probe.is_mirrored(group):
                mirrored[np.ix_(group, points)] = True
        return signs._replace(
            positive=signs.positive & ~mirrored, grouped=signs.grouped & ~mirrored
        )

    def _totals(
        self, params: list[Floats], starts: States, since: Floats, whole: bool
    ) -> tuple[Ints, Flags, Flags]:
        """The number of conserved totals, their members, and the running totals to leave out.

        One that the other states determine, as they do the recovered in a closed epidemic, stays.
        """
        equations = self.equations if whole else self._lasting
        given, running = (equations, params, self.swept, starts, since), self._running[:, None]
        of_all = totals(*given, np.ones(len(starts), bool))
        if whole or not running.any():
            return of_all.number, of_all.members, np.zeros(starts.shape, bool)
        of_rest = totals(*given, ~self._running)
        determined = (of_all.members & running).sum(axis=0) <= of_all.number - of_rest.number
        return (
            np.where(determined, of_all.number, of_rest.number),
            np.where(determined, of_all.members, of_rest.members),
            running & ~(of_all.members & determined),
        )

    def _system(self, own: Reading, swept: Parameters) -> System:
        kept = ~own.left_out
        held = _disjoint([s for s, on in zip(self._simplices, own.simplices, strict=True) if on])
        held = tuple(simplex for simplex in held if kept[list(simplex)].all())
        dynamics, clock = self.dynamics, self.clock
        if held or not kept.all():

            def reduced(function: Function) -> Function:
                return _without(simplices.held_on(function, held), kept)

            dynamics = dynamics.rewritten(reduced, partial(_of_kept, kept=kept), int(kept.sum()))
            clock = clock._replace(dynamics=dynamics, equations=dynamics.changes())
        logs, place = own.logs[kept], np.cumsum(kept) - 1
        probe = Probe(clock.equations, Samples(self.samples.params, self.samples.starts[kept]))
        with np.errstate(all="ignore"):
            return System(
                dynamics.kind,
                dynamics.equations,
                dynamics.impulses,
                self.swept,
                positive=tuple(own.positive[kept].tolist()),
                logs=tuple(logs.tolist()),
                cancels_below=tuple(probe.cancelling_levels(own.invariant[kept]).tolist()),
                ratio_dependent=probe.ratios_matter(logs),
                conserved=int(own.conserved[0]) + len(held),
                simplices=tuple(tuple(place[list(simplex)].tolist()) for simplex in held),
                stages=tuple((own.positive & ~own.invariant & bool(dynamics.jumps))[kept].tolist()),
                fed=tuple(own.fed[kept].tolist()),
                populations=tuple(own.populations[kept].tolist()),
                clock=clock,
                resets=dynamics.resets,
            )

    def with_only(self, kept: Flags) -> "Structure":
        """That of some states, with the others held at zero."""
        dynamics = self.dynamics.rewritten(
            partial(_without, kept=kept), partial(_of_kept, kept=kept), int(kept.sum())
        )
        listed = self.listed and tuple(np.array(self.listed)[kept].tolist())
        samples = Samples(self.samples.params, self.samples.starts[kept])
        return Structure(dynamics, self._forcing_period, self.swept, listed, samples)

    def throughout(self) -> tuple[System, Flags]:
        """For following branches, a system with only what holds at every sample, and its states."""
        params, starts = self.samples
        reading = self.read(params[list(self.swept)], starts, np.zeros(SAMPLES))
        common = Reading(*(part.min(axis=1) for part in reading))
        populations = common.populations if self.listed is not None else common.invariant
        common = common._replace(populations=populations, simplices=np.zeros_like(common.simplices))
        return self._system(common, params), ~common.left_out


def params_at(fixed: np.ndarray, positions: tuple[int, ...], swept: Parameters) -> list[Floats]:
    """Each parameter, as one number or as one for every point."""
    given = dict(zip(positions, swept, strict=True))
    return [given.get(index, value) for index, value in enumerate(fixed)]


def _disjoint(held: list[Simplex]) -> tuple[Simplex, ...]:
    chosen: list[Simplex] = []
    for simplex in held:
        if not any(set(simplex) & set(other) for other in chosen):
            chosen.append(simplex)
    return tuple(chosen)


def _of_kept(function: Function, kept: np.ndarray) -> Function:
    def of_kept(t: Array, x: Scalars, params: Scalars) -> Scalars:
        rest = iter(x)
        return function(t, [next(rest) if keep else jnp.zeros(()) for keep in kept], params)

    return of_kept


def _without(function: Function, kept: np.ndarray) -> Function:
    def reduced(t: Array, x: Scalars, params: Scalars) -> Scalars:
        f = _of_kept(function, kept)(t, x, params)
        return [value for value, keep in zip(f, kept, strict=True) if keep]

    return reduced
