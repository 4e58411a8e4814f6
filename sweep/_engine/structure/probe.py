"""What only evaluating the equations can show: how they behave as a state becomes rare."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import Flags, Floats, Ints
from sweep._backend import kernel
from sweep._backend.task import Task
from sweep._engine.system.equations import MOST_SEPARATE, Equations, parameters

SAMPLES = 64
_RARE = 1e-100
_NO_INFLOW = 1e-20
"""A flow this small at a density of `_RARE` vanishes with it, if only as a fourth root."""
_CANCELLING = 1e-5
_RARER, _LESS_RARE = 1e-110, 1e-90
_MOST_PAIRED = 12
"""With more states, each is tried against halves of the others, and not against one at a time."""
_MOST_VALUES = 2**19
"""The states in one call of the kernel, which bounds its memory."""


class Samples(NamedTuple):
    """`SAMPLES` points of a job."""

    params: Floats
    starts: Floats


def table(params: list[Any], count: int) -> Floats:
    """(parameter, point), from values that are each one number or one for every point."""
    return np.array([np.broadcast_to(value, count) for value in params]).reshape(-1, count)


def _task(equations: Equations, varying: tuple[int, ...]) -> Task:
    def at_point(fixed: Array, point: tuple[Array, ...]) -> tuple[Array, Array]:
        t, x, direction, own = point
        params = parameters(fixed, varying, own)
        return jax.jvp(
            lambda x: jnp.stack(equations(t, jnp.unstack(x), params)), (x,), (direction,)
        )

    return Task("probe", at_point)


def _varying(params: Floats) -> tuple[int, ...]:
    """Those that each point carries. Few all go, so that one kernel serves every table."""
    varies = (params != params[:, :1]).any(axis=1) | (len(params) <= MOST_SEPARATE)
    return tuple(np.flatnonzero(varies).tolist())


def evaluate(
    equations: Equations, t: Floats, x: Floats, params: Floats, direction: Floats | None = None
) -> tuple[Floats, Floats]:
    """The field, and its derivative in a direction. The columns of `params` repeat as needed."""
    varying = _varying(params)
    own = np.tile(params[list(varying)], len(t) // max(params.shape[1], 1))
    points = t, x, np.zeros_like(x) if direction is None else direction, own
    return kernel.run(_task(equations, varying), params[:, :1].sum(axis=1), points)


def values(equations: Equations, t: Floats, x: Floats, params: Floats) -> Floats:
    """Those of any function of the time, the states and the parameters."""

    def at_point(_: None, point: tuple[Array, Array, Array]) -> Array:
        return jnp.stack(equations(point[0], jnp.unstack(point[1]), parameters(point[2])))

    return kernel.run(Task("values", at_point), None, (t, x, params))


def obstacle(equations: Equations, params: Floats) -> str | None:
    """The operation in the equations, if any, that keeps them from the quick back end."""
    varying, x = _varying(params), np.zeros((equations.states, 1))
    point = np.zeros(1), x, x, np.zeros((len(varying), 1))
    return kernel.obstacle(_task(equations, varying), params[:, 0], point)


def _parts(count: int, most: int) -> Iterator[slice]:
    return (slice(first, first + most) for first in range(0, count, most))


@cache
def _draws(states: int) -> tuple[Floats, Floats, Floats]:
    """Factors near one, factors that span decades, and times."""
    random, shape = np.random.default_rng(0), (states, SAMPLES)
    near = 2 ** random.uniform(-1, 1, shape)
    wide = 10 ** (random.uniform(-1, 1, shape) * np.linspace(0, 3, SAMPLES))
    return near, wide, 10 ** random.uniform(-2, 3, SAMPLES)


def _companies(count: int) -> Flags:
    """(set, member): sets such that for any two members, one has the first and not the second."""
    if count <= _MOST_PAIRED:
        return np.eye(count, dtype=bool)
    halves = np.arange(count) >> np.arange(count.bit_length())[:, None] & 1 == 1
    return np.concatenate([halves, ~halves])


class Probe:
    def __init__(self, equations: Equations, samples: Samples) -> None:
        self.equations, self.params = equations, samples.params
        typical = np.sort(samples.starts)[:, SAMPLES // 2 - 1 : SAMPLES // 2 + 1].sum(axis=1) / 2
        self.unit = np.where(typical == 0, 1.0, typical)[:, None]
        near, wide, self.t = _draws(len(typical))
        self.near = self.unit * near
        self.wide = self.near * wide

    def _evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        return evaluate(self.equations, self.t, x, self.params)

    def _when_rare(self, x: Floats, states: Ints, others: Floats | None = None) -> Floats:
        """For each of `states` in turn, its flow and that flow's derivative in it, at each sample.

        `others` has a column for each turn: the share to which any other state falls too, or 0.
        """
        found, size = np.empty((2, len(states), SAMPLES)), len(x)
        for part in _parts(len(states), _MOST_VALUES // x.size):
            own = np.arange(size)[:, None] == states[part]
            shares = np.where(own, _RARE, 0.0 if others is None else others[:, part])
            rare = np.where(shares[..., None] > 0, (shares * self.unit)[..., None], x[:, None])
            t, along = np.tile(self.t, own.shape[1]), own.repeat(SAMPLES, axis=1) * 1.0
            both = evaluate(self.equations, t, rare.reshape(size, -1), self.params, along)
            found[:, part] = [
                y.reshape(rare.shape)[states[part], range(own.shape[1])] for y in both
            ]
        return found

    def inflows(self) -> tuple[Flags, Flags]:
        """The states with no flow at zero in any sample, and those with no inflow."""
        flow = self._when_rare(self.wide, np.arange(len(self.unit)))[0] / np.abs(self.unit)
        seen = ~np.isnan(flow).all(axis=1)
        flows, feeds = ((y >= _NO_INFLOW).any(axis=1) for y in (np.abs(flow), flow))
        return seen & ~flows, seen & ~feeds

    def cancelling_levels(self, invariant: Flags) -> Floats:
        """Where `f / x` stops being usable, if rounding spoils it as x tends to zero; or 0."""
        f, own = self._when_rare(self.near, np.flatnonzero(invariant))
        rate, cancels = f / (_RARE * self.unit[invariant]), invariant.copy()
        # A root of x makes the two differ as well, but then both are huge and f / x is right.
        smooth = (np.abs(own) < 1 / _NO_INFLOW) & (np.abs(rate) < 1 / _NO_INFLOW)
        spoilt = np.abs(rate - own) > 1e-9 * np.abs(own) + _NO_INFLOW
        cancels[invariant] = (smooth & spoilt).any(axis=1)
        return cancels * _CANCELLING * 10 ** np.floor(np.log10(np.abs(self.unit[:, 0])))

    def ratios_matter(self, among: Flags) -> bool:
        """Whether the growth rate of any of these, when rare, still feels others that are rare."""
        if (count := int(among.sum())) < 2:
            return False
        sets = _companies(count)
        company, member = np.nonzero(sets.sum(axis=1, keepdims=True) > sets)
        states, others = np.flatnonzero(among)[member], np.zeros((len(among), len(member)))
        others[among] = sets[company].T
        shares = np.concatenate([_LESS_RARE * others, _RARER * others], axis=1)
        f = self._when_rare(self.near, np.concatenate([states, states]), shares)[0]
        first, second = f.reshape(2, -1, SAMPLES) / (_RARE * self.unit[states])
        return not np.allclose(first, second, rtol=1e-6, atol=_NO_INFLOW, equal_nan=True)

    def is_mirrored(self, group: Flags) -> bool:
        """Whether changing the group's signs only mirrors a nonlinear flow, as in Lorenz's model.

        Such states are no amounts: that they keep their sign is an accident of the start.
        """
        f, mirrored, doubled = (
            self._evaluate(np.where(group[:, None], factor, 1.0) * self.near)[0]
            for factor in (1, -1, 2)
        )
        odd = np.allclose(np.where(group[:, None], -mirrored, mirrored), f, rtol=1e-12, atol=0)
        return odd and not np.allclose(
            np.where(group[:, None], 2 * f, f), doubled, rtol=1e-12, atol=0
        )
