"""The kernels, in which a lane follows one sample path.

Time is cut into stretches, which end at each impulse and before whatever the equations do suddenly.
A stretch has a whole number of equal steps. So two runs of a path, one with each step halved, meet
the same events, and can feel the same noise.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import A, PerState
from sweep._backend.task import in_rounds
from sweep._engine import thresholds as limit
from sweep._engine.events.impulses import Impulses
from sweep._engine.events.pulses import Pulses
from sweep._engine.noise.passage import Bridge
from sweep._engine.noise.randomness import Stream, normals, uniforms
from sweep._engine.noise.scheme import Scheme, Step
from sweep._engine.noise.sde import AtZero, Sde
from sweep._engine.records import Shared
from sweep._engine.system.field import Field

_STEPS_IN_A_STRETCH = 64
_STEPS_IN_A_PULSE = 4
"""The fewest in a stretch over which a wave turns by up to a quarter, or a pulse rises."""
_ROUNDING = 1e-9
_OVERRUN = 4
"""Halving and events add to a path's steps. Past this multiple of `max_steps`, it has failed."""
_SCOUTING = 0.5
"""A scout's step times the pace."""
_FEWEST_SCOUTING_STEPS = 32


class Route(NamedTuple, Generic[A]):
    """What stays the same along a path."""

    stream: Stream[A]
    swept: A
    level: PerState[A]
    since: A
    until: A
    h: A
    """The longest step."""
    parts: A
    """Into how many steps each of those is cut."""
    paired: A
    """Whether a step feels the noise of the two that it would be if it were halved."""


class Path(NamedTuple, Generic[A]):
    t: A
    steps: A
    w: PerState[A]
    """NaN once the path has failed."""
    spared: PerState[A]
    """The chance that the state has stayed above its level, given the ends of the steps."""
    lost_at: PerState[A]
    """When it first did not, or NaN. That is once `spared` falls below the path's own lot."""
    lot: PerState[A]
    """A uniform number, which decides what happens inside steps."""
    lot_at_zero: PerState[A]
    """The same for being absorbed, scaled after each step to be uniform again."""


class Scouting(NamedTuple, Generic[A]):
    path: Path[A]
    size: PerState[A]
    """Each state's largest magnitude so far."""
    action: A
    """The integral of the pace's square."""
    quickest: A


@dataclass(frozen=True)
class Sampler:
    sde: Sde

    def start(
        self, _: Shared, given: tuple[Route[Array], Array]
    ) -> tuple[Route[Array], Path[Array]]:
        route, w = given
        lot, is_lost = uniforms(route.stream, len(w)), w <= route.level
        spared, lost_at = jnp.where(is_lost, 0.0, 1.0), jnp.where(is_lost, route.since, np.nan)
        return route, Path(route.since, jnp.zeros((), np.int64), w, spared, lost_at, lot, lot)

    def resume(
        self, _: Shared, given: tuple[Route[Array], Path[Array]]
    ) -> tuple[Route[Array], Path[Array]]:
        return given

    def advance(
        self, shared: Shared, state: tuple[Route[Array], Path[Array]]
    ) -> tuple[Any, Any, Array]:
        route, path = state
        path = self._stretch(self._scheme(shared, route), route, path, _STEPS_IN_A_STRETCH)
        path = _within_budget(shared, path)
        return (route, path), path, _is_over(route, path)

    def start_scout(
        self, shared: Shared, given: tuple[Route[Array], Array]
    ) -> tuple[Route[Array], Any]:
        route, path = self.start(shared, given)
        return route, Scouting(path, jnp.abs(path.w), jnp.zeros(()), jnp.zeros(()))

    def scout(
        self, shared: Shared, state: tuple[Route[Array], Scouting[Array]]
    ) -> tuple[Any, Any, Array]:
        """One step of a path that adapts its steps to the pace, and keeps a record of that."""
        route, (path, size, action, quickest) = state
        scheme = self._scheme(shared, route)
        pace = scheme.pace(path.t, path.w, size)
        duration = route.until - route.since
        h = jnp.minimum(_SCOUTING / pace, duration / _FEWEST_SCOUTING_STEPS)
        h = jnp.maximum(h, duration / shared.max_steps)
        later = _within_budget(shared, self._stretch(scheme, route._replace(h=h), path, 1))
        found = Scouting(
            later,
            jnp.maximum(size, jnp.abs(later.w)),
            action + pace**2 * (later.t - path.t),
            jnp.maximum(quickest, pace),
        )
        return (route, found), found, _is_over(route, later)

    def _scheme(self, shared: Shared, route: Route[Array]) -> Scheme:
        return Scheme(self.sde, Field(self.sde.system, shared.params, route.swept))

    def _stretch(
        self, scheme: Scheme, route: Route[Array], path: Path[Array], most: int
    ) -> Path[Array]:
        system, field, left = self.sde.system, scheme.field, route.until - path.t
        now: Any = path  # of which events need only the time
        length, fewest = jnp.minimum(most * route.h, left), jnp.ones(())
        if self.sde.timed.flow.graph.signals:
            clear = Pulses().cut(Field(self.sde.timed, field.fixed, field.swept), now, length)[0]
            length, fewest = clear, jnp.where(clear < length, _STEPS_IN_A_PULSE, fewest)
        if system.impulses:
            length, timetable = Impulses().cut(field, now, length)
        steps = jnp.maximum(jnp.ceil(length / route.h - _ROUNDING), fewest) * route.parts
        last, began = path.steps + steps.astype(np.int64), path.t
        step = self._iterate if system.stepping.is_exact else self._step
        path = in_rounds(
            lambda path: path.steps < last, partial(step, scheme, route, length / steps), path
        )
        path = path._replace(t=jnp.where(length >= left, route.until, began + length))
        if system.impulses:
            for k, is_due in enumerate(timetable.due(length)):
                path = jax.lax.cond(is_due, partial(self._jump, field, route, k), lambda x: x, path)
        bound = np.where(system.is_log, math.log(limit.UNBOUNDED), limit.UNBOUNDED)
        return path._replace(w=jnp.where((system.magnitude(path.w) < bound).all(), path.w, np.nan))

    def _step(
        self, scheme: Scheme, route: Route[Array], h: Array, path: Path[Array]
    ) -> Path[Array]:
        t, w, level = path.t, path.w, route.level
        step = scheme.step(t, w, h, self._normals(route, path.steps))
        bridge = Bridge.of(scheme, t, h, w, step, level)
        chance = jnp.maximum(bridge.chance(), jnp.where(level >= 0, step.touched_zero, 0.0))
        # An end that is not finite tells nothing, and no floored state gets below zero.
        counts = jnp.isfinite(step.end) & ~(self.sde.is_floored & (level < 0))
        spared = path.spared * (1 - jnp.where(counts, chance, 0.0))
        is_new = (spared < path.lot) & (path.spared >= path.lot)
        lost_at = jax.lax.cond(
            is_new.any(),
            lambda: jnp.where(is_new, t + h * bridge.share_of_step(), path.lost_at),
            lambda: path.lost_at,
        )
        end, lot = self._at_zero(scheme, path, h, step)
        return Path(t + h, path.steps + 1, end, spared, lost_at, path.lot, lot)

    def _at_zero(
        self, scheme: Scheme, path: Path[Array], h: Array, step: Step
    ) -> tuple[Array, Array]:
        """The end of a step after each state's rule for zero, and the next `lot_at_zero`."""
        end, lot, absorbs = step.end, path.lot_at_zero, self.sde.where(AtZero.IS_ABSORBED)
        if absorbs.any():
            missed = 1 - Bridge.of(scheme, path.t, h, path.w, step, jnp.zeros_like(end)).chance()
            is_absorbed = absorbs & (lot > missed)
            end = jnp.where(is_absorbed & (path.w > 0) & jnp.isfinite(end), 0.0, end)
            lot = jnp.where(is_absorbed, (lot - missed) / (1 - missed), lot / missed)
        end = jnp.where(self.sde.where(AtZero.IS_REFLECTED), jnp.abs(end), end)
        return scheme.floored(end), lot

    def _iterate(
        self, scheme: Scheme, route: Route[Array], h: Array, path: Path[Array]
    ) -> Path[Array]:
        x = scheme.iterate(path.t, path.w, self._normals(route, path.steps))
        return _landed(route, path._replace(t=path.t + h, steps=path.steps + 1), x)

    def _jump(self, field: Field, route: Route[Array], k: int, path: Path[Array]) -> Path[Array]:
        system = self.sde.system
        x = system.physical(path.w)
        new = jnp.stack(system.jumps[k](path.t, jnp.unstack(x), field.params))
        # The equations see a very rare population as less so, and only its change is right.
        log = jnp.where(new > limit.TRACE, jnp.log(new), path.w + jnp.log(new / x))
        log = jnp.where(new <= 0, limit.ABSENT, log)
        plain = jnp.where(self.sde.is_floored & (new < limit.TRACE), 0.0, new)
        return _landed(route, path, jnp.where(system.is_log, log, plain))

    def _normals(self, route: Route[Array], step: Array) -> list[Array]:
        if not (size := self.sde.noise.size):
            return []
        first = jnp.where(route.paired, 2 * step, step)
        z = normals(route.stream, first, size)

        def with_the_next() -> list[Array]:
            following = normals(route.stream, first + 1, size)
            return [(a + b) * math.sqrt(0.5) for a, b in zip(z, following, strict=True)]

        return jax.lax.cond(route.paired, with_the_next, lambda: z)


def _landed(route: Route[Array], path: Path[Array], w: Array) -> Path[Array]:
    """After a jump to `w`, which has nothing inside it."""
    is_new = (w <= route.level) & jnp.isnan(path.lost_at)
    spared = jnp.where(w <= route.level, 0.0, path.spared)
    return path._replace(w=w, spared=spared, lost_at=jnp.where(is_new, path.t, path.lost_at))


def _within_budget(shared: Shared, path: Path[Array]) -> Path[Array]:
    return path._replace(w=jnp.where(path.steps > _OVERRUN * shared.max_steps, np.nan, path.w))


def _is_over(route: Route[Array], path: Path[Array]) -> Array:
    return ~(path.t < route.until) | jnp.isnan(path.w[0])
