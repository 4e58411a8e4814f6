"""The kernel behind every measure: integrate for a given time, and keep some tallies on the way."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import records
from sweep._engine import thresholds as limit
from sweep._engine.kernels import Kernels
from sweep._engine.records import Mode, Shared, Values
from sweep._engine.stepping import control
from sweep._engine.stepping.control import Accuracy, Motion, Trial
from sweep._engine.system.field import Field
from sweep._engine.system.system import System

_ROUND = 64


class Tour(NamedTuple):
    """What the kernel takes and gives back, so that it can be called again to go further."""

    swept: Values
    stiff: Values
    rtol: Values
    longest: Values
    size: Values
    peak: Values
    t: Values
    h: Values
    w: Values
    sides: Values | None
    until: Values
    steps_left: Values
    low: Values
    high: Values
    tally: Any = None

    @property
    def has_arrived(self) -> Values:
        return self.t >= self.until


class Observer(Protocol):
    """Keeps one kind of tally. Its `repr` names its kernel."""

    def copies(self, tour: Tour) -> Array:
        """(copy, state), to be integrated."""
        return tour.w[None]

    def longest_step(self, field: Field, now: Motion) -> Array | float:
        return np.inf

    def after_step(self, field: Field, tour: Tour, trial: Trial, now: Motion) -> tuple[Any, Motion]:
        """The tally and the motion, once `trial` has led from `tour` to `now`."""
        return tour.tally, now

    def has_enough(self, tour: Tour) -> Any:
        return np.False_


@dataclass(frozen=True)
class Extremes(Observer):
    """Every tour keeps those of the states."""


def visited(system: System, trial: Trial) -> list[Array]:
    """The states in a step between which each component rises or falls throughout."""
    arc = trial.arc.base()
    if system.discrete:
        return [trial.end[0]]
    return [arc.at(arc.turning_fraction()), arc.w1, *(w[0] for w in trial.around_jump()[1:])]


def go(kernels: Kernels, observer: Observer, tours: Tour) -> Tour:
    result = records.take(tours, np.arange(len(tours.t)))
    for stiff in np.unique(tours.stiff):
        chosen, method = tours.stiff == stiff, kernels.method(Mode(stiff=bool(stiff)))
        kernel = _Kernel(kernels.system, method, observer)
        name = f"tour {method} {observer!r}"
        ended = kernels.run(name, records.select(tours, chosen), kernel.start, kernel.advance)
        records.assign(result, chosen, ended)
    return result


_State = tuple[Tour, Motion]


@dataclass(frozen=True)
class _Kernel:
    system: System
    method: str
    observer: Observer

    def start(self, shared: Shared, tour: Tour) -> _State:
        field = Field(self.system, shared.params, tour.swept)
        return tour, control.launch(field, tour.t, tour.h, self.observer.copies(tour), tour.sides)

    def advance(self, shared: Shared, state: _State) -> tuple[_State, Tour, Array]:
        field, pause = (
            Field(self.system, shared.params, state[0].swept),
            state[0].steps_left - _ROUND,
        )
        state = jax.lax.while_loop(
            lambda state: self._goes_on(state[0]) & (state[0].steps_left > pause),
            lambda state: self._step(field, shared, *state),
            state,
        )
        return state, state[0], ~self._goes_on(state[0])

    def _goes_on(self, tour: Tour) -> Array:
        able = (tour.steps_left > 0) & (tour.h > 0)
        return able & ~tour.has_arrived & ~self.observer.has_enough(tour)

    def _step(self, field: Field, shared: Shared, tour: Tour, now: Motion) -> _State:
        longest = jnp.minimum(shared.max_step, tour.longest)
        longest = jnp.minimum(longest, self.observer.longest_step(field, now))
        size = jnp.maximum(tour.size, limit.FORESIGHT * limit.SIZE_MEMORY * tour.peak)
        accuracy = Accuracy(tour.rtol, size, tour.peak, longest)
        trial = control.attempt(self.method, field, now, accuracy, tour.until - now.t)
        now = control.take(now, trial, trial.accurate, trial.next_h)
        now = now._replace(t=jnp.where(trial.accurate & trial.lands, tour.until, now.t))

        def observed() -> _State:
            tally, later = self.observer.after_step(field, tour, trial, now)
            seen = jnp.stack([tour.low, tour.high, *visited(self.system, trial)])
            return tour._replace(low=seen.min(axis=0), high=seen.max(axis=0), tally=tally), later

        tour, now = jax.lax.cond(trial.accurate, observed, lambda: (tour, now))
        peak = jnp.maximum(tour.peak, self.system.magnitude(now.w[0]))
        moved = {"t": now.t, "h": now.h, "w": now.w[0], "sides": now.sides, "peak": peak}
        return tour._replace(**moved, steps_left=tour.steps_left - 1), now
