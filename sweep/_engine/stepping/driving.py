"""Drive a diffrax solver through one step of a trajectory and its copies."""

from dataclasses import replace
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine.stepping import solvers
from sweep._engine.system.field import Field


class Step(NamedTuple):
    w: Array
    error: Array
    k0: Array
    k1: Array
    """With `k0`, the step's length times the slope at each of its ends."""
    slope: Array


def step(
    method: str, field: Field, t: Array, h: Array, w: Array, slope: Array, size: Array
) -> Step:
    """`w` and `slope` are (copy, state)."""
    solver: Any = solvers.by_name(method)

    def own_step(slope_at: Any, w: Array, slope: Array) -> Step:
        # Time starts from zero in each step: `t1 - t0` would lose a short step late in a run.
        term = diffrax.ODETerm(lambda dt, w, _: slope_at(t + dt, w))
        w1, error, dense, slope1, _ = solver.step(term, np.float64(0), h, w, None, slope, False)
        return Step(w1, error, dense["k0"], dense["k1"], slope1)

    if method == "explicit":
        return own_step(field.slope_of_copies, w, slope)
    if method == "implicit":
        return jax.lax.map(lambda copy: own_step(field.slope, *copy), (w, slope))
    return jax.vmap(lambda w, slope: _stock_step(solver, field, t, h, w, slope, size))(w, slope)


def _stock_step(
    solver: Any, field: Field, t: Array, h: Array, w: Array, slope: Array, size: Array
) -> Step:
    """A stock solver's step, on states scaled to order one."""
    unit = jnp.where(field.system.is_log | (size == 0), 1.0, size)
    if isinstance(solver, diffrax.AbstractImplicitSolver):
        finder = replace(solver.root_finder, rtol=1e-9, atol=1e-9, norm=lambda v: jnp.abs(v).max())
        solver = eqx.tree_at(lambda s: s.root_finder, solver, finder)
    term, start = diffrax.ODETerm(lambda dt, y, _: field.slope(t + dt, y * unit) / unit), 0 * h
    state = solver.init(term, start, h, w / unit, None)
    y, error, _, _, result = solver.step(term, start, h, w / unit, None, state, False)
    error = jnp.where(result == diffrax.RESULTS.successful, error * unit, jnp.inf)
    slope1 = field.slope(t + h, y * unit)
    return Step(y * unit, error, h * slope, h * slope1, slope1)
