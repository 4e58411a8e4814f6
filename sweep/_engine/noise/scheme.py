"""One step of a sample path.

The drift takes a step of the classical Runge-Kutta method, and the noise is one kick in the middle
of it, which the last two stages feel. So with no noise the order is 4, and with noise that is
additive in the working coordinates the weak order is 2. Other noise gets Milstein's term. Near a
zero at which the noise fades, the kick is Andersen's (2008) quadratic-exponential one, which has
the right mean and variance, and ends on zero about as often as the equation does.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import thresholds as limit
from sweep._engine.noise.sde import AtZero, Sde
from sweep._engine.system.equations import Scalars
from sweep._engine.system.field import Field

_NEAR_ZERO = 0.1
"""A kick's variance over the state's square. Below this, Milstein's kick all but never passes 0."""
_MAY_EMPTY = 1.5
"""The same ratio, above which a kick is exponential with a weight on zero."""
_FIRST_ORDER = 8.0
"""Noise that depends on the state counts this much more in the pace, since its order is lower."""


class Step(NamedTuple):
    end: Array
    """It may lie below a zero that the state cannot pass."""
    sag: Array
    """How far the drift bends the middle of the path below the chord between its ends."""
    touched_zero: Array
    """The chance that it did, where the kick emptied a state that an inflow then revived."""


class Scheme(NamedTuple):
    """At one point's parameters, in the working coordinates."""

    sde: Sde
    field: Field

    def step(self, t: Array, w: Array, h: Array, z: Scalars) -> Step:
        """`z` has a standard normal number for each process."""
        halfway = t + h / 2
        k1 = self.drift(t, w)
        middle = self.floored(w + h / 2 * k1)
        k2 = self.drift(halfway, middle)
        kick, emptied = self._kick(halfway, middle, h, z)
        kick = self._unless_absorbed(w, kick)
        k3 = self.drift(halfway, jnp.where(emptied, 0.0, w + kick + h / 2 * k2))
        k4 = self.drift(t + h, jnp.where(emptied, 0.0, w + kick + h * k3))
        end = w + kick + h / 6 * (k1 + 2 * (k2 + k3) + k4)
        # By Feller's test, an inflow of half the variance per head keeps a state from zero.
        reachable = 1 - 2 * k4 * middle / self.spread(halfway, middle) ** 2
        return Step(
            jnp.where(emptied, h / 2 * k4, end),
            h / 4 * (k2 - k1),
            jnp.where(emptied, jnp.clip(reachable, 0.0, 1.0), 0.0),
        )

    def iterate(self, t: Array, x: Array, z: Scalars) -> Array:
        """A map's next state."""
        following = jnp.stack(self.sde.system.equations(t, jnp.unstack(x), self.field.params))
        return self.floored(following + self._unless_absorbed(x, self._push(t, x, z)))

    def drift(self, t: Array, w: Array) -> Array:
        """In Itô's sense."""
        w = self.floored(w)
        slope = self.field.slope(t, w)
        if self.sde.noise.stratonovich:
            return slope + self._own_slopes(t, w) / 2
        variance = self._by_state([g * g for g in self.amplitudes(t, w)])
        return slope - jnp.where(self.sde.system.is_log, variance / 2, 0.0)

    def floored(self, w: Array) -> Array:
        return jnp.where(self.sde.is_floored, jnp.maximum(w, 0.0), w)

    def amplitudes(self, t: Array, w: Array) -> list[Array]:
        """Each term's. That of a logarithm is the term at a state of 1."""
        system, noise, params = self.sde.system, self.sde.noise, self.field.params
        plain = noise.amplitudes(t, jnp.unstack(system.physical(w)), params)
        per_head = noise.amplitudes(t, [jnp.ones(())] * system.size, params)
        return [(per_head if system.logs[i] else plain)[k] for k, i in enumerate(noise.states)]

    def spread(self, t: Array, w: Array) -> Array:
        """Each state's standard deviation in unit time."""
        return jnp.sqrt(self._by_state([g * g for g in self.amplitudes(t, w)]))

    def pace(self, t: Array, w: Array, size: Array) -> Array:
        """The quickest rate at which anything changes, whatever the states' units.

        The Jacobian's part bounds its eigenvalues, but for loops through three states or more.
        """
        slope, jacobian = self.field.working_jacobian(t, w)
        feedback = jnp.sqrt(_finite(jnp.abs(jacobian * jacobian.T)).sum(axis=1))
        is_log = self.sde.system.is_log
        varies = np.isin(np.arange(len(w)), np.take(self.sde.noise.states, self.sde.varying_terms))
        shaken = _finite((self.spread(t, w) / jnp.where(is_log, 1.0, size)) ** 2)
        rates = jnp.maximum(feedback, jnp.where(is_log, slope, 0.0))
        rates += np.where(is_log, 1.0, _FIRST_ORDER * varies) * shaken
        return jnp.where(w > limit.ABSENT / 2, rates, 0.0).max()

    def _kick(self, t: Array, w: Array, h: Array, z: Scalars) -> tuple[Array, Array]:
        """What the noise alone adds over a step, and the states that it takes to zero."""
        increments, nowhere = [jnp.sqrt(h) * each for each in z], jnp.zeros(len(w), bool)
        first = self._push(t, w, increments)
        if not self.sde.varying_terms:
            return first, nowhere
        changes = self._changes(t, w, first)
        second = [c * increments[k] for c, k in zip(changes, self.sde.noise.processes, strict=True)]
        kick = first + (self._by_state(second) - h * self._own_slopes(t, w)) / 2
        deviation = self.spread(t, w) * jnp.sqrt(h)
        ratio = (deviation / w) ** 2
        near = (ratio > _NEAR_ZERO) & self.sde.where(AtZero.FADES)

        def near_zero() -> tuple[Array, Array]:
            factor = _quadratic_exponential(ratio, first / deviation)
            return jnp.where(near, w * (factor - 1), kick), near & (factor == 0)

        return jax.lax.cond(near.any(), near_zero, lambda: (kick, nowhere))

    def _push(self, t: Array, w: Array, increments: Scalars) -> Array:
        terms = zip(self.amplitudes(t, w), self.sde.noise.processes, strict=True)
        return self._by_state([g * increments[k] for g, k in terms])

    def _own_slopes(self, t: Array, w: Array) -> Array:
        """How each state's terms change along their own processes: twice Stratonovich's drift."""
        processes, amplitudes = self.sde.noise.processes, self.amplitudes(t, w)
        slopes = [jnp.zeros(())] * len(processes)
        for process in sorted({processes[term] for term in self.sde.varying_terms}):
            own = [term for term, k in enumerate(processes) if k == process]
            column = [g if term in own else jnp.zeros(()) for term, g in enumerate(amplitudes)]
            changes = self._changes(t, w, self._by_state(column))
            slopes = [changes[term] if term in own else was for term, was in enumerate(slopes)]
        return self._by_state(slopes)

    def _changes(self, t: Array, w: Array, direction: Array) -> list[Array]:
        """Each term's derivative. A root has none at zero, where it is still."""
        slopes = jax.jvp(lambda w: self.amplitudes(t, w), (w,), (direction,))[1]
        return list(map(_finite, slopes))

    def _by_state(self, terms: Scalars) -> Array:
        sums = [[terms[k] for k in self.sde.noise.terms_of(i)] for i in range(self.sde.system.size)]
        return jnp.stack([sum(own[1:], own[0]) if own else jnp.zeros(()) for own in sums])

    def _unless_absorbed(self, w: Array, kick: Array) -> Array:
        return jnp.where(self.sde.where(AtZero.IS_ABSORBED) & (w == 0), 0.0, kick)


def _quadratic_exponential(variance: Array, z: Array) -> Array:
    """From a standard normal number, one that is 0 or more, with mean 1 and this variance."""
    inverse = 2 / jnp.minimum(variance, _MAY_EMPTY)
    square = inverse - 1 + jnp.sqrt(inverse * (inverse - 1))
    quadratic = (jnp.sqrt(square) + z) ** 2 / (1 + square)

    def either() -> Array:
        survives, tail = 2 / (variance + 1), jax.lax.erfc(z / math.sqrt(2)) / 2
        exponential = jnp.where(tail < survives, jnp.log(survives / tail) / survives, 0.0)
        return jnp.where(variance > _MAY_EMPTY, exponential, quadratic)

    return jax.lax.cond((variance > _MAY_EMPTY).any(), either, lambda: quadratic)


def _finite(x: Array) -> Array:
    return jnp.where(jnp.isfinite(x), x, 0.0)
