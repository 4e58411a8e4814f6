"""The kernel behind every measure: integrate for a given time, and keep some tallies on the way."""

from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import A, PerState
from sweep._backend.task import a_round
from sweep._engine import records
from sweep._engine import thresholds as limit
from sweep._engine.kernels import Kernels
from sweep._engine.records import Integrator, Shared
from sweep._engine.stepping import control
from sweep._engine.stepping.motion import Accuracy, Motion, Trial, take_towards
from sweep._engine.system.field import Field
from sweep._engine.system.system import System

_BESIDE_A_JUMP = 1e-7
"""Of a step: what sets the times of the two sides of a jump apart."""


class Tour(NamedTuple, Generic[A]):
    """What the kernel takes and gives back, so that it can be called again to go further."""

    at: Integrator[A]
    stiff: A
    rtol: A
    longest: A
    until: A
    steps_left: A
    low: PerState[A]
    high: PerState[A]
    tally: Any = None

    @property
    def has_arrived(self) -> A:
        return self.at.t >= self.until


class Observer(Protocol):
    """Keeps one kind of tally."""

    def copies(self, tour: Tour[Array]) -> Array:
        """(copy, state), to be integrated."""
        return tour.at.w[None]

    def longest_step(self, field: Field, now: Motion) -> Array | float:
        return np.inf

    def after_step(
        self, field: Field, tour: Tour[Array], trial: Trial, now: Motion
    ) -> tuple[Any, Motion]:
        """The tally and the motion, once `trial` has led from `tour` to `now`."""
        return tour.tally, now

    def has_enough(self, tour: Tour[Array]) -> Any:
        return np.False_


@dataclass(frozen=True)
class Extremes(Observer):
    """Every tour keeps those of the states."""


def visited(system: System, trial: Trial) -> list[tuple[Array, Array]]:
    """The states between which each component is monotone, each with its fraction of the step."""
    one = jnp.ones_like(trial.h)
    before = [*system.stepping.turning_points(trial.arc), (one, trial.arc.w1)]
    after = [(one + _BESIDE_A_JUMP, w[0]) for w in trial.around_jump()[1:]]
    return [(fraction - _BESIDE_A_JUMP, w[0]) for fraction, w in before] + after


def go(kernels: Kernels, observer: Observer, tours: Tour) -> Tour:
    result = records.take(tours, np.arange(len(tours.at.t)))
    for stiff in np.unique(tours.stiff):
        chosen, method = tours.stiff == stiff, kernels.method(stiff)
        kernel = _Kernel(kernels.system, method, observer)
        ended = kernels.run("tour", records.select(tours, chosen), kernel.start, kernel.advance)
        records.assign(result, chosen, ended)
    return result


_State = tuple[Tour[Array], Motion]


@dataclass(frozen=True)
class _Kernel:
    system: System
    method: str
    observer: Observer

    def start(self, shared: Shared, tour: Tour[Array]) -> _State:
        field = Field(self.system, shared.params, tour.at.swept)
        return tour, control.launch(field, tour.at, self.observer.copies(tour))

    def advance(self, shared: Shared, state: _State) -> tuple[_State, Tour[Array], Array]:
        field = Field(self.system, shared.params, state[0].at.swept)
        state = a_round(
            lambda state: self._goes_on(state[0]),
            lambda state: self._step(field, shared, *state),
            state,
        )
        return state, state[0], ~self._goes_on(state[0])

    def _goes_on(self, tour: Tour[Array]) -> Array:
        able = (tour.steps_left > 0) & (tour.at.h > 0)
        return able & ~tour.has_arrived & ~self.observer.has_enough(tour)

    def _step(self, field: Field, shared: Shared, tour: Tour[Array], now: Motion) -> _State:
        longest = jnp.minimum(shared.max_step, tour.longest)
        longest = jnp.minimum(longest, self.observer.longest_step(field, now))
        size = jnp.maximum(tour.at.size, limit.FORESIGHT * limit.SIZE_MEMORY * tour.at.peak)
        accuracy = Accuracy(tour.rtol, size, tour.at.peak, tour.at.noise, longest)
        trial = self.system.stepping.attempt(self.method, field, now, accuracy, tour.until - now.t)
        now = take_towards(now, trial, tour.until)

        def observed() -> _State:
            tally, later = self.observer.after_step(field, tour, trial, now)
            seen = jnp.stack([tour.low, tour.high, *(w for _, w in visited(self.system, trial))])
            return tour._replace(low=seen.min(axis=0), high=seen.max(axis=0), tally=tally), later

        tour, now = jax.lax.cond(trial.accurate, observed, lambda: (tour, now))
        peak = jnp.maximum(tour.at.peak, self.system.magnitude(now.w[0]))
        at = tour.at._replace(t=now.t, h=now.h, w=now.w[0], peak=peak, sides=now.sides)
        return tour._replace(at=at, steps_left=tour.steps_left - 1), now
