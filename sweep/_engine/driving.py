"""Drive a diffrax solver through one step of every lane."""

from dataclasses import replace
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from sweep._engine import solvers
from sweep._engine.system import Field


def step(
    method: str, field: Field, t: Array, h: Array, w: Array, slope: Array, size: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """The new state, its error, `h` times the slope at each end of the step, and the new slope."""
    solver: Any = solvers.by_name(method)
    if not isinstance(solver, solvers.LaneSolver):
        w1, error = _stock_step(solver, field, t, h, w, size)
        slope1 = field.slope(t + h, w1)
        return w1, error, h * slope, h * slope1, slope1
    # Time starts from zero in each step: `t1 - t0` would lose a short step late in a run.
    slope_at = field.slope_of_copies if method == "explicit" else field.slope
    term = diffrax.ODETerm(lambda dt, w, _: slope_at(t + dt, w))
    result: Any = solver.step(term, jnp.zeros_like(h), h, w, None, slope, False)
    w1, error, dense, slope1, _ = result
    return w1, error, dense["k0"], dense["k1"], slope1


def _stock_step(
    solver: Any, field: Field, t: Array, h: Array, w: Array, size: Array
) -> tuple[Array, Array]:
    """A stock solver's step under vmap, on states scaled to order one."""
    system = field.system
    unit = jnp.where(system.is_log | (size == 0), 1.0, size)
    if isinstance(solver, diffrax.AbstractImplicitSolver):
        finder = replace(solver.root_finder, rtol=1e-9, atol=1e-9, norm=lambda v: jnp.abs(v).max())
        solver = eqx.tree_at(lambda s: s.root_finder, solver, finder)

    def one(t: Array, h: Array, w: Array, unit: Array, params: Any) -> tuple[Array, Array]:
        def slope(dt: Any, y: Array, _: None) -> Array:
            return Field(system, params).slope(t + dt, (y * unit)[:, None])[:, 0] / unit

        term, start = diffrax.ODETerm(slope), jnp.zeros_like(h)
        state = solver.init(term, start, h, w / unit, None)
        y, error, _, _, result = solver.step(term, start, h, w / unit, None, state, False)
        return y * unit, jnp.where(result == diffrax.RESULTS.successful, error * unit, jnp.inf)

    varying = [0 if jnp.ndim(value) else None for value in field.params]
    lanes = jax.vmap(one, in_axes=(0, 0, 1, 1, varying), out_axes=1)
    copies = jax.vmap(lanes, in_axes=(None, None, 1, None, None), out_axes=1)
    return copies(t, h, w, unit, list(field.params))
