"""Learn a model's structure by evaluating it: which zeros are invariant, and what is conserved."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from sweep._backend import jaxprs, kernel
from sweep._backend.task import Task, numerics
from sweep._engine import linalg
from sweep._engine.system.system import Equations, Scalars, System

Floats = NDArray[np.float64]
SAMPLES = 64
_RARE = 1e-100
_NO_INFLOW = 1e-20
"""A flow this small at a density of `_RARE` vanishes with it, if only as a fourth root."""
_CANCELLING = 1e-5
_DEPENDENT = 1e-11


class Samples(NamedTuple):
    """`SAMPLES` points of a job, which show what holds across all of it."""

    params: Floats
    starts: Floats


def describe(
    equations: Equations,
    forcing_period: Callable[[Scalars], Array] | None,
    swept: tuple[int, ...],
    populations: tuple[bool, ...] | None,
    samples: Samples,
) -> System:
    """The system for a job. With `populations` left out, they are inferred."""
    n = len(samples.starts)
    fingerprint = _fingerprint(equations, forcing_period, n, len(samples.params))
    probe = _Probe(equations, fingerprint, samples)
    non_negative = samples.starts.min(axis=1) >= 0
    invariant, drained = np.zeros(n, bool), np.zeros(n, bool)
    for i in range(n):
        flow = probe.flow_when_rare(i)
        invariant[i] = flow.size > 0 and np.all(np.abs(flow) < _NO_INFLOW)
        drained[i] = flow.size > 0 and np.all(flow < _NO_INFLOW)
    is_population = invariant & non_negative if populations is None else np.array(populations)
    # Runge-Kutta methods keep a linear total exactly, but only in linear coordinates.
    conserved, in_total = probe.conserved_totals()
    positive = samples.starts.min(axis=1) > 0
    logs = np.where(is_population, drained, invariant & positive) & ~in_total
    rows = np.flatnonzero(logs).tolist()
    return System(
        equations,
        forcing_period,
        fingerprint,
        swept,
        populations=tuple(is_population.tolist()),
        logs=tuple(logs.tolist()),
        cancels_below=tuple(
            probe.cancelling_level(i) if logs[i] and invariant[i] else 0.0 for i in range(n)
        ),
        ratio_dependent=any(probe.ratio_matters(i, j) for i in rows for j in rows if i != j),
        conserved=conserved,
    )


def _fingerprint(
    equations: Equations, period: Callable[[Scalars], Array] | None, states: int, params: int
) -> str:
    """A hash of the computation, which a changed global or helper changes too."""

    def both(t: Array, x: Scalars, p: Scalars) -> tuple[Scalars, Array | None]:
        return equations(t, x, p), period and period(p)

    scalar = jax.ShapeDtypeStruct((), np.float64)
    with numerics():
        return jaxprs.fingerprint(both, scalar, [scalar] * states, [scalar] * params)


def _task(equations: Equations, fingerprint: str) -> Task:
    def at_point(_: None, point: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        t, x, params = point[0], point[1], jnp.unstack(point[2])
        f, jacobian = linalg.jacobian(lambda x: jnp.stack(equations(t, jnp.unstack(x), params)), x)
        return f, linalg.diagonal(jacobian)

    return Task(f"probe {fingerprint}", at_point)


def evaluate(
    equations: Equations, fingerprint: str, t: Floats, x: Floats, params: Floats
) -> tuple[Floats, Floats]:
    """The field, and each state's derivative with respect to itself."""
    return kernel.run(_task(equations, fingerprint), None, (t, x, params))


def obstacle(system: System, params: int) -> str | None:
    """The operation in the equations, if any, that keeps them from the quick back end."""
    point = np.zeros(1), np.zeros((system.size, 1)), np.zeros((params, 1))
    return kernel.obstacle(_task(system.equations, system.fingerprint), None, point)


class _Probe:
    def __init__(self, equations: Equations, fingerprint: str, samples: Samples) -> None:
        self.equations, self.fingerprint, self.params = equations, fingerprint, samples.params
        random = np.random.default_rng(0)
        typical = np.median(samples.starts, axis=1, keepdims=True)
        self.unit = np.where(typical == 0, 1.0, typical)
        self.near = self.unit * 2 ** random.uniform(-1, 1, samples.starts.shape)
        self.wide = self.near * 10 ** (
            random.uniform(-1, 1, self.near.shape) * np.linspace(0, 3, SAMPLES)
        )
        self.t = 10 ** random.uniform(-2, 3, SAMPLES)

    def evaluate(self, x: Floats, params: Floats | None = None) -> tuple[Floats, Floats]:
        params = self.params if params is None else params
        return evaluate(self.equations, self.fingerprint, self.t, x, params)

    def with_rare(self, x: Floats, shares: dict[int, float]) -> Floats:
        x = x.copy()
        for i, share in shares.items():
            x[i] = share * self.unit[i]
        return x

    def flow_when_rare(self, i: int) -> Floats:
        flow = self.evaluate(self.with_rare(self.wide, {i: _RARE}))[0][i] / np.abs(self.unit[i])
        return flow[~np.isnan(flow)]

    def cancelling_level(self, i: int) -> float:
        """Where `f / x` stops being usable, if rounding spoils it as x tends to zero."""
        rare = self.with_rare(self.near, {i: _RARE})
        f, own = self.evaluate(rare)
        rate, own = f[i] / rare[i], own[i]
        with np.errstate(invalid="ignore"):
            # A root of x makes the two differ as well, but then both are huge and f / x is right.
            smooth = np.abs(own) < 1 / _NO_INFLOW
            spoilt = np.abs(rate - own) > 1e-9 * np.abs(own) + _NO_INFLOW
        if not np.any(smooth & spoilt):
            return 0.0
        return float(_CANCELLING * 10 ** np.floor(np.log10(self.unit[i, 0])))

    def ratio_matters(self, i: int, j: int) -> bool:
        """Whether the growth rate of a rare `i` still feels a rare `j`."""
        rates = []
        for share in (1e-90, 1e-110):
            x = self.with_rare(self.near, {i: _RARE, j: share})
            rates.append(self.evaluate(x)[0][i] / x[i])
        return not np.allclose(rates[0], rates[1], rtol=1e-6, atol=_NO_INFLOW, equal_nan=True)

    def conserved_totals(self) -> tuple[int, NDArray[np.bool_]]:
        """How many weighted sums of the states never change, and the states that are in them."""
        n = len(self.near)
        found = []
        for column in np.linspace(0, SAMPLES - 1, 5).astype(int):
            params = np.repeat(self.params[:, column, None], SAMPLES, axis=1)
            f = self.evaluate(self.near, params)[0]
            f = f[:, np.isfinite(f).all(axis=0)]
            if f.shape[1] > n:
                size = np.abs(f).max(axis=1, keepdims=True)
                vectors, values, _ = np.linalg.svd(f / np.where(size > 0, size, 1.0))
                found.append(vectors[:, values <= _DEPENDENT * values[0]])
        null = min(found, key=lambda basis: basis.shape[1], default=np.zeros((n, 0)))
        return null.shape[1], np.any(np.abs(null) > np.sqrt(_DEPENDENT), axis=1)
