"""What only evaluating the equations can show: how they behave as a state becomes rare."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import Flags, Floats
from sweep._backend import kernel
from sweep._backend.task import Task
from sweep._engine import linalg
from sweep._engine.system.equations import Equations, parameters

SAMPLES = 64
_RARE = 1e-100
_NO_INFLOW = 1e-20
"""A flow this small at a density of `_RARE` vanishes with it, if only as a fourth root."""
_CANCELLING = 1e-5


class Samples(NamedTuple):
    """`SAMPLES` points of a job."""

    params: Floats
    starts: Floats


def table(params: list[Any], count: int) -> Floats:
    """(parameter, point), from values that are each one number or one for every point."""
    return np.array([np.broadcast_to(value, count) for value in params]).reshape(-1, count)


def _task(equations: Equations) -> Task:
    def at_point(_: None, point: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        t, x, params = point[0], point[1], parameters(point[2])
        f, jacobian = linalg.jacobian(lambda x: jnp.stack(equations(t, jnp.unstack(x), params)), x)
        return f, linalg.diagonal(jacobian)

    return Task("probe", at_point)


def evaluate(equations: Equations, t: Floats, x: Floats, params: Floats) -> tuple[Floats, Floats]:
    """The field, and each state's derivative with respect to itself."""
    return kernel.run(_task(equations), None, (t, x, params))


def values(equations: Equations, t: Floats, x: Floats, params: Floats) -> Floats:
    """Those of any function of the time, the states and the parameters."""

    def at_point(_: None, point: tuple[Array, Array, Array]) -> Array:
        return jnp.stack(equations(point[0], jnp.unstack(point[1]), parameters(point[2])))

    return kernel.run(Task("values", at_point), None, (t, x, params))


def obstacle(equations: Equations) -> str | None:
    """The operation in the equations, if any, that keeps them from the quick back end."""
    point = np.zeros(1), np.zeros((equations.states, 1)), np.zeros((equations.params, 1))
    return kernel.obstacle(_task(equations), None, point)


class Probe:
    def __init__(self, equations: Equations, samples: Samples) -> None:
        self.equations, self.params = equations, samples.params
        random = np.random.default_rng(0)
        typical = np.median(samples.starts, axis=1, keepdims=True)
        self.unit = np.where(typical == 0, 1.0, typical)
        self.near = self.unit * 2 ** random.uniform(-1, 1, samples.starts.shape)
        self.wide = self.near * 10 ** (
            random.uniform(-1, 1, self.near.shape) * np.linspace(0, 3, SAMPLES)
        )
        self.t = 10 ** random.uniform(-2, 3, SAMPLES)

    def _evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        return evaluate(self.equations, self.t, x, self.params)

    def _with_rare(self, x: Floats, shares: dict[int, float]) -> Floats:
        x = x.copy()
        for i, share in shares.items():
            x[i] = share * self.unit[i]
        return x

    def inflows(self) -> tuple[Flags, Flags]:
        """The states with no flow at zero in any sample, and those with no inflow."""
        invariant, drained = np.zeros((2, len(self.unit)), bool)
        for i, unit in enumerate(self.unit):
            flow = self._evaluate(self._with_rare(self.wide, {i: _RARE}))[0][i] / np.abs(unit)
            flow = flow[~np.isnan(flow)]
            invariant[i] = flow.size > 0 and np.all(np.abs(flow) < _NO_INFLOW)
            drained[i] = flow.size > 0 and np.all(flow < _NO_INFLOW)
        return invariant, drained

    def cancelling_level(self, i: int) -> float:
        """Where `f / x` stops being usable, if rounding spoils it as x tends to zero."""
        rare = self._with_rare(self.near, {i: _RARE})
        f, own = self._evaluate(rare)
        rate, own = f[i] / rare[i], own[i]
        with np.errstate(invalid="ignore"):
            # A root of x makes the two differ as well, but then both are huge and f / x is right.
            smooth = (np.abs(own) < 1 / _NO_INFLOW) & (np.abs(rate) < 1 / _NO_INFLOW)
            spoilt = np.abs(rate - own) > 1e-9 * np.abs(own) + _NO_INFLOW
        if not np.any(smooth & spoilt):
            return 0.0
        return float(_CANCELLING * 10 ** np.floor(np.log10(np.abs(self.unit[i, 0]))))

    def ratios_matter(self, states: list[int]) -> bool:
        """Whether the growth rate of any of these, when rare, still feels another that is rare."""
        return any(self._feels(i, j) for i in states for j in states if i != j)

    def _feels(self, i: int, j: int) -> bool:
        rates = []
        for share in (1e-90, 1e-110):
            x = self._with_rare(self.near, {i: _RARE, j: share})
            rates.append(self._evaluate(x)[0][i] / x[i])
        return not np.allclose(rates[0], rates[1], rtol=1e-6, atol=_NO_INFLOW, equal_nan=True)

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
