"""What a finished window shows: rest, a cycle, or with those before it, chaos or a torus."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import thresholds as limit
from sweep._engine.branching import choose, first_of
from sweep._engine.delays import windows
from sweep._engine.delays.system import DelaySystem
from sweep._engine.delays.windows import Gauge, Returns, Stretch
from sweep._engine.linalg import TINY, reciprocal


class Sign(IntEnum):
    NONE = 0
    QUIET = 1
    CYCLE = 2
    CHAOS = 3
    TORUS = 4
    DIVERGED = 5
    STUCK = 6
    SPENT = 7
    OUTGROWN = 8
    """The history no longer fits its ring."""


class Record(NamedTuple):
    """What earlier windows showed. A run is the latest unbroken series of similar ones."""

    last: Stretch[Array]
    growth: Array
    """The tangent's e-folds at the end of `last`."""
    run: Stretch[Array]
    run_growth: Array
    always_fell: Array
    flat_windows: Array
    flat_growth: Array
    peak: Array


@dataclass(frozen=True)
class Evidence:
    system: DelaySystem
    past: Record
    gauge: Gauge
    seen: Stretch[Array]
    returns: Returns
    t: Array
    growth: Array
    rtol: Array

    @cached_property
    def size(self) -> Array:
        return windows.size_of(self.system, self.seen)

    @cached_property
    def peak(self) -> Array:
        return jnp.maximum(self.past.peak, self.size)

    @cached_property
    def _depth(self) -> Array:
        return windows.efolds(self.system, self.peak) - windows.efolds(self.system, self.size)

    @cached_property
    def _fall(self) -> Array:
        return windows.efolds(self.system, self.gauge.size) - windows.efolds(self.system, self.size)

    @property
    def _is_amount(self) -> np.ndarray:
        return self.system.is_positive | self.system.is_population

    @cached_property
    def leaving(self) -> Array:
        """A state that is no logarithm may be fed, and so must fall much further."""
        is_log = self.system.is_log
        dying = is_log & (self._depth > -np.log(limit.GONE)) & (self._fall > limit.FALLING)
        gone = ~is_log & ((self._depth > -np.log(limit.RARE)) | (self.peak == 0))
        return dying | (gone & self._is_amount)

    def _reach(self, seen: Stretch[Array]) -> Array:
        unit = windows.unit_of(self.system, self.size, self.peak)
        return jnp.where(self.system.is_counted, (seen.high - seen.low) * reciprocal(unit), 0.0)

    def vanishing(self, gate: Array) -> Array:
        sinks = (self._depth > -jnp.log(gate)) & (self._fall > 0) & (self._reach(self.seen) > gate)
        return (sinks & self._is_amount & self.system.is_counted) | self.leaving

    def is_quiet(self, gate: Array) -> Array:
        """Whether a whole history has hardly moved, and less than the one before."""
        unit = jnp.where(self._is_amount, 1.0, self.size * reciprocal(self.peak))
        unit = jnp.where(self._is_amount, 1.0, jnp.maximum(unit, limit.SIZE_MEMORY))
        now, before = (
            jnp.where(self.vanishing(gate), 0.0, self._reach(seen) * unit).max()
            for seen in (self.seen, self.past.last)
        )
        return (now < gate) & ((now < before) | (now < limit.SOLVED))

    # Cycles

    @cached_property
    def _length(self) -> Array:
        return self.returns.loop.since - self.returns.anchor.t

    @cached_property
    def _invasion(self) -> Array:
        """Each state's rate of growth, over the last loop."""
        latest = windows.efolds(self.system, windows.size_of(self.system, self.returns.last_loop))
        return (latest - self.returns.earlier_size) / self.returns.period

    @cached_property
    def _has_shed_its_dying(self) -> Array:
        """Those that were left out must still fall, and no more slowly as they grow rare."""
        returns, dying = self.returns, self.gauge.leaving & self.system.is_log
        fall = returns.earlier_size + self._invasion * returns.period - returns.first_size
        mean = fall / (self._length - returns.period)
        steady = jnp.abs(self._invasion - mean) <= -limit.SAME_RATE * mean
        return (self.leaving == self.gauge.leaving).all() & (steady | ~dying).all()

    @property
    def is_cycle(self) -> Array:
        """Beside a period doubling, a loop that dies away passes as near as it drifts."""
        returns, contraction = self.returns, self.returns.anchor.growth - self.growth
        attracts = (contraction > limit.CONTRACTION) | (self.gauge.weight == 0).all()
        if self.system.conserved:  # a total's own multiplier is 1, and hides the others
            gate = windows.closeness(self.rtol) * self.gauge.span
            attracts |= (returns.drift < gate / 10) & (contraction > -1)
        is_least = returns.passed > limit.DISTINCT * returns.drift
        return attracts & is_least & self._has_shed_its_dying

    @property
    def floquet_exponent(self) -> Array:
        own = (self.growth - self.returns.anchor.growth) / self._length
        own = jnp.where((self.gauge.weight == 0).all(), -np.inf, own)
        invasion = jnp.where(self.gauge.leaving & self.system.is_log, self._invasion, -np.inf)
        return jnp.maximum(own + (np.nan if self.system.conserved else 0.0), invasion.max())

    # Long runs

    @cached_property
    def _moved(self) -> Array:
        """The most that an extreme has moved, as a share of its state's range."""
        seen, last = self.seen, self.past.last
        moved = jnp.maximum(jnp.abs(seen.high - last.high), jnp.abs(seen.low - last.low) / 2)
        unit = windows.unit_of(self.system, self.size, self.peak)
        reach = seen.high - seen.low + limit.CONSTANT * unit + TINY
        return jnp.where(self.gauge.weight > 0, moved / reach, 0.0).max()

    @cached_property
    def _always_fell(self) -> Array:
        """A population that sinks slowly under its own swings looks steady in any one window."""
        fell = (self._fall > limit.CONSTANT) & (self.seen.low < self.past.last.low)
        return self.past.always_fell & fell

    @cached_property
    def _is_settled(self) -> Array:
        staying = (self.gauge.weight > 0) & self._is_amount
        same = (self.leaving == self.gauge.leaving).all()
        return same & ~(self._always_fell & staying).any() & (self.gauge.span > limit.CONSTANT)

    @cached_property
    def run(self) -> Stretch[Array]:
        return windows.joined(self.past.run, self.seen)

    @property
    def lyapunov_exponent(self) -> Array:
        return (self.growth - self.past.run_growth) / (self.t - self.run.since)

    def is_chaos(self, efolds: Array) -> Array:
        expected = self.lyapunov_exponent * (self.t - self.seen.since)
        lasts = self.growth - self.past.growth > limit.STILL_CHAOTIC * expected
        steady = self._is_settled & (self._moved < limit.STEADY)
        repeats = (self.returns.closes > 1) & self.returns.are_promising(self.t)
        return steady & lasts & ~repeats & (self.growth - self.past.run_growth >= efolds)

    @cached_property
    def _flat_windows(self) -> Array:
        """On a torus the crossings fill a curve. Beside a bifurcation they crowd a few points."""
        spread = self.returns.crossings > limit.TORUS_SPREAD * (self.returns.nears + 1)
        bounded = jnp.abs(self.growth - self.past.flat_growth) < limit.TORUS_SWING
        steady = self._is_settled & (self._moved < limit.STEADY_TORUS / 3)
        return (self.past.flat_windows + 1) * (spread & bounded & steady)

    def sign_of_long_run(self, efolds: Array, steps: Array) -> Array:
        is_torus = (self._flat_windows >= 3) & (steps >= limit.TORUS_STEPS)
        return first_of((is_torus, Sign.TORUS), (self.is_chaos(efolds), Sign.CHAOS))

    def record(self, w: Array) -> Record:
        past, flat = self.past, self._flat_windows
        converging = (self.growth < past.growth) & (flat == 0)
        broken = ~(self._moved < 1) | converging | (self.leaving != self.gauge.leaving).any()
        return Record(
            last=self.seen,
            growth=self.growth,
            run=choose(broken, Stretch.at(self.t, w), self.run),
            run_growth=jnp.where(broken, self.growth, past.run_growth),
            always_fell=self._always_fell | broken,
            flat_windows=flat,
            flat_growth=jnp.where(flat > 0, past.flat_growth, self.growth),
            peak=self.peak,
        )
